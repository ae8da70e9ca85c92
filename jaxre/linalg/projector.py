"""Projectors on the subspace of the roots inside a circle, without eigenvectors."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.kernels.kernel import Kernel, Result
from jaxre.linalg import factors
from jaxre.linalg.arrays import in_numpy, stop_gradient
from jaxre.linalg.dense import equilibrate, norm
from jaxre.linalg.products import product
from jaxre.linalg.stein import UNIT_ROOT_MARGIN, solve_stein

# A spectral radius comes from the power 2^this, and so has an error of about 2^-this.
_SQUARINGS = 42


def inner_projector(
    left: Float[Array, "n n"], right: Float[Array, "n n"]
) -> tuple[Float[Array, "n n"], Bool[Array, ""], Bool[Array, ""]]:
    """The spectral projector on the roots of left v = root right v inside the unit circle.

    Its trace counts those roots. Two flags follow it. The first says that the iteration converged.
    The second says that it was slow and passed through large iterates, so that rounding may have
    moved a root across the circle. Not differentiable.

    The iterate has the eigenvalues 1/(1 + root^(2^k)), which tend to one or zero: this is the
    matrix sign iteration, and repeated or defective roots do not trouble it.
    """
    eye = jnp.eye(len(left))

    def step(carry: tuple) -> tuple:
        count, y, _, peak = carry
        square = product(y, y)
        # The distance from a projector before the step; the step squares it.
        gap = norm(square - y)
        return count + 1, factors.solve(2 * (square - y) + eye, square), gap, jnp.maximum(peak, gap)

    def settled(carry: tuple) -> Array:
        size = norm(carry[1])
        return (carry[2] <= 1e-9 * jnp.maximum(size, 1)) & (size < 1e7)

    def unfinished(carry: tuple) -> Array:
        return (carry[0] < 45) & ~settled(carry) & (carry[2] < jnp.inf)

    start = 0, factors.solve(right + left, right), jnp.array(1e300), jnp.array(0.0)
    last = lax.while_loop(unfinished, step, start)
    return last[1], settled(last), (last[0] > 20) & (last[3] > 1e4)


def nearest_moduli(
    left: Float[Array, "n n"], right: Float[Array, "n n"], inner: Float[Array, "n n"]
) -> Float[Array, " 2"]:
    """The moduli of the largest root that `inner` projects on, and of the smallest other one.

    The roots are those of left v = root right v, and `inner` is a spectral projector. A side that
    has no root gives NaN. Not differentiable.

    One matrix has the inner roots and the reciprocals of the others as its eigenvalues. The largest
    modulus on each side is the limit of the k-th root of the norm of the k-th power.
    """
    outer, count = jnp.eye(len(inner)) - inner, jnp.trace(inner)
    across = product(left - right, inner)
    folded = factors.solve(left - across, right + across)

    def squared(level: Array, carry: tuple) -> tuple:
        power, log_radius = carry
        size = jnp.maximum(norm(power), 1e-150)
        return product(power / size, power / size), log_radius + jnp.log(size) / (
            1 << level
        ).astype(float)

    def radius(side: Array) -> Array:
        start = product(folded, side), jnp.zeros(())
        return jnp.exp(lax.fori_loop(0, _SQUARINGS, squared, start)[1])

    inside, outside = jax.vmap(radius)(jnp.stack([inner, outer]))
    exists = jnp.stack([count > 0.5, count < len(inner) - 0.5])
    return jnp.where(exists, jnp.stack([inside, 1 / outside]), jnp.nan)


def stationary_projector(a: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The projector that commutes with a and removes its unit roots. NaN if it is not found."""
    return as_projector_of(a, _kernel(stop_gradient(a))[0])


def as_projector_of(a: Float[Array, "n n"], known: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """`known`, which is the `stationary_projector` of a, with its derivative in a."""
    return known if in_numpy(a, known) else _differentiable(a, known)


def _widening_circles(a: Array) -> list[Array]:
    eye = jnp.eye(len(a))
    _, units = equilibrate(jnp.abs(a) + eye)
    balanced = a * units[None] / units[:, None]

    # A circle close to a repeated or seasonal unit root costs most of the digits. So the circle
    # starts well inside the unit circle, and widens only while a stationary root is outside it.
    # That is so if the product of the roots outside it has a modulus below one.
    def attempt(carry: tuple) -> tuple:
        level = carry[0] - 1
        inner, found, _ = inner_projector(balanced / (1 - UNIT_ROOT_MARGIN * 30.0**level), eye)
        _, log_product = factors.inverse_and_log_det(product(balanced, eye - inner) + inner)
        return level, inner, found & ((log_product > -UNIT_ROOT_MARGIN) | (level == 0))

    _, inner, found = lax.while_loop(lambda c: (c[0] > 0) & ~c[2], attempt, (4, eye, False))
    return [jnp.where(found, units[:, None] * inner / units[None], jnp.nan)]


_kernel = Kernel("stationary_projector", _widening_circles, lambda a: [Result(a)])


@jax.custom_jvp
def _differentiable(a: Array, known: Array) -> Array:
    return known


@_differentiable.defjvp
def _stationary_projector_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # Differentiating a P = P a leaves two off-diagonal blocks, each a Stein equation.
    (a, known), (da, _) = primals, tangents
    inner = _differentiable(a, known)
    outer = jnp.eye(len(a)) - inner
    stable = product(a, inner)
    backward = factors.solve(product(a, outer) + inner, outer)
    upper = solve_stein(stable, backward, -product(inner, da, backward))
    lower = solve_stein(backward, stable, -product(backward, da, inner))
    return inner, upper + lower
