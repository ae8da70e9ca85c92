"""Stein (discrete Sylvester) and Lyapunov equations, by Smith's doubling."""

import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.kernels.kernel import FLAG, Kernel, Result
from jaxre.linalg.arrays import in_numpy, stop_gradient, while_loop, xp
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


def _doubling(a: Array, b: Array | None, c: Array) -> Array:
    """The sum of a^k c b^k; b = None stands for a', which saves a product in every step.

    If c is a stack of quadratic forms, a mixes them and b is substituted into them.
    """

    def step(carry: tuple) -> tuple:
        count, a, b, x = carry
        if x.ndim == 3:
            x = x + mixed(a, substituted(x, b))
        else:
            x = x + product(a, x, a.T if b is None else b)
        return count + 1, product(a, a), None if b is None else product(b, b), x

    def remainder(carry: tuple) -> Array:
        _, a, b, _ = carry
        return norm(a) * norm(a if b is None else b) ** (c.ndim - 1)

    def unfinished(carry: tuple) -> Array:
        size = remainder(carry)
        return (carry[0] < _MOST_DOUBLINGS) & (size > _NEGLIGIBLE) & (size < np.inf)

    last = while_loop(unfinished, step, (0, a, b, c))
    return xp.where(remainder(last) <= _NEGLIGIBLE, last[3], np.nan)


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


def solve_lyapunov(a: Float[Array, "n n"], c: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """Solve x = a x a' + c for a symmetric c. NaN unless a is stable."""
    if c.size == 0:
        return c
    if in_numpy(a, c):
        return _lyapunov(a, c)[0]
    # Only symmetric parts count, in c and in its derivatives, so the solver may drop the rest.
    x = lax.custom_linear_solve(
        lambda x: x - product(a, x, a.T),
        c,
        solve=lambda _, c: _lyapunov(a, c)[0],
        transpose_solve=lambda _, c: _lyapunov(a.T, c)[0],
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
    def unfinished(carry: tuple[Array, Array]) -> Array:
        size = norm(carry[1])
        return (carry[0] < 36) & (size > _CONTRACTED) & (size < 1e100)

    start = 0, a / (1 - UNIT_ROOT_MARGIN)
    _, power = while_loop(unfinished, lambda c: (c[0] + 1, product(c[1], c[1])), start)
    return [norm(power) <= _CONTRACTED]


_stationary = Kernel("is_stationary", _powers_vanish, lambda a: [FLAG])
