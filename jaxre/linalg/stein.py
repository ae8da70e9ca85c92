"""Stein (discrete Sylvester) and Lyapunov equations, by Smith's doubling."""

import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.kernels.kernel import FLAG, Kernel, Result
from jaxre.linalg.arrays import in_numpy, stop_gradient, while_loop, xp
from jaxre.linalg.batches import any_in_batch
from jaxre.linalg.dense import norm, symmetric
from jaxre.linalg.products import product
from jaxre.linalg.quadratic_forms import mixed, substituted

#: Roots whose modulus is within this distance of one are unit roots.
UNIT_ROOT_MARGIN = 1e-6

_NEGLIGIBLE = 1e-18
_MOST_DOUBLINGS = 60
# A matrix is stable if the norm of one of its powers is below one, since no root exceeds the norm.
# This smaller bound leaves room for rounding.
_CONTRACTED = 1e-3
# The power is squared this often between two tests of its norm.
_SQUARINGS = 4


def _doubling(a: Array, b: Array | None, c: Array, doublings: int | None = None) -> Array:
    """The sum of a^k c b^k; b = None stands for a', which saves a product in every step.

    If c is a stack of quadratic forms, a mixes them and b is substituted into them. With
    `doublings`, the sum ends after 2^doublings terms.
    """

    def remainder(a: Array, b: Array | None) -> Array:
        return norm(a) * norm(a if b is None else b) ** (c.ndim - 1)

    def step(carry: tuple) -> tuple:
        count, a, b, x, _ = carry
        if x.ndim == 3:
            a, b, added = product(a, a), product(b, b), mixed(a, substituted(x, b))
        else:
            # Products with a common factor are made as one.
            square, half = xp.split(product(a, xp.hstack([a, x])), [len(a)], axis=1)
            if b is None:
                a, added = square, product(half, a.T)
            else:
                a, (b, added) = square, xp.split(product(xp.vstack([b, half]), b), [len(b)])
        return count + 1, a, b, x + added, remainder(a, b)

    def unfinished(carry: tuple) -> Array:
        count, *_, size = carry
        going = (size > _NEGLIGIBLE) & (size < np.inf)
        return any_in_batch(going & (count < (doublings or _MOST_DOUBLINGS)))

    # Every sum takes a first step, which costs less than compiling the test that might spare it.
    *_, x, size = while_loop(unfinished, step, (0, a, b, c, np.float64(1)))
    return x if doublings else xp.where(size <= _NEGLIGIBLE, x, np.nan)


_stein = Kernel("stein", lambda a, b, c: [_doubling(a, b, c)], lambda a, b, c: [Result(c)])
_lyapunov = Kernel(
    "lyapunov", lambda a, c: [symmetric(_doubling(a, None, c))], lambda a, c: [Result(c)]
)


def solve_stein(
    a: Float[Array, "m m"], b: Float[Array, "n n"], c: Float[Array, "m n"]
) -> Float[Array, "m n"]:
    """Solve x = a x b + c. NaN unless the spectral radii of a and b multiply to less than one.

    Derivatives of any order are further Stein equations.
    """
    if c.size == 0:
        return c
    if in_numpy(a, b, c):
        return _stein(a, b, c)[0]
    return lax.custom_linear_solve(
        lambda x: x - product(a, x, b),
        c,
        solve=lambda _, c: _stein(a, b, c)[0],
        transpose_solve=lambda _, c: _stein(a.T, b.T, c)[0],
    )


def solve_lyapunov(
    a: Float[Array, "n n"], c: Float[Array, "n n"], doublings: int | None = None
) -> Float[Array, "n n"]:
    """Solve x = a x a' + c for a symmetric c. NaN unless a is stable.

    With `doublings`, x is the sum of at most 2^doublings terms a^k c a'^k. Then a may have unit
    roots, provided that c is zero along them.
    """

    def summed(a: Array, c: Array) -> Array:
        return _doubling(a, None, c, doublings) if doublings else _lyapunov(a, c)[0]

    if c.size == 0:
        return c
    if in_numpy(a, c):
        return summed(a, c)
    # Only symmetric parts count, in c and in its derivatives, so the solver may drop the rest.
    x = lax.custom_linear_solve(
        lambda x: x - product(a, x, a.T),
        c,
        solve=lambda _, c: summed(a, c),
        transpose_solve=lambda _, c: summed(a.T, c),
    )
    return symmetric(x)


def solve_quadratic_stein(
    a: Float[Array, "m m"], b: Float[Array, "n n"], c: Float[Array, "m n n"]
) -> Float[Array, "m n n"]:
    """Solve x[i] = sum_j a[i, j] b' x[j] b + c[i], for a stack of symmetric matrices c.

    This is the Sylvester equation x = a x kron(b, b) + c. The result is NaN unless the spectral
    radius of a, times the square of that of b, is less than one.
    """
    if c.size == 0:
        return c
    if in_numpy(a, b, c):
        return _doubling(a, b, c)
    # As in a Lyapunov equation, only symmetric parts count.
    x = lax.custom_linear_solve(
        lambda x: x - mixed(a, substituted(x, b)),
        c,
        solve=lambda _, c: _doubling(a, b, c),
        transpose_solve=lambda _, c: _doubling(a.T, b.T, c),
    )
    return (x + x.mT) / 2


def is_stationary(a: Float[Array, "n n"]) -> Bool[Array, ""]:
    """Whether every root of a lies inside the unit circle by more than the unit-root margin."""
    return _stationary(stop_gradient(a))[0]


def _powers_vanish(a: Array) -> list[Array]:
    def step(carry: tuple) -> tuple:
        count, power, _ = carry
        for _ in range(_SQUARINGS):
            power = product(power, power)
        return count + _SQUARINGS, power, norm(power)

    def unfinished(carry: tuple) -> Array:
        count, _, size = carry
        return any_in_batch((count < 36) & (size > _CONTRACTED) & (size < 1e100))

    *_, size = while_loop(unfinished, step, (0, a / (1 - UNIT_ROOT_MARGIN), np.float64(1)))
    return [size <= _CONTRACTED]


_stationary = Kernel("is_stationary", _powers_vanish, lambda a: [FLAG])
