"""Roots of nonlinear systems, by Powell's dogleg."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxre.linalg.dense import equilibrate, generalised_inverse
from jaxre.linalg.lanes import masked

_MOST_JACOBIANS = 300
_MOST_TRIALS = 40


def _dogleg(newton: Array, cauchy: Array, radius: Array) -> Array:
    """The point where the path from zero by `cauchy` to `newton` leaves the radius."""
    leg = newton - cauchy
    a, b, c = leg @ leg, cauchy @ leg, cauchy @ cauchy - radius**2
    bent = cauchy + leg * (jnp.sqrt(b * b - a * c) - b) / a
    inside = jnp.where(c >= 0, cauchy * radius / jnp.linalg.norm(cauchy), bent)
    return jnp.where(jnp.linalg.norm(newton) <= radius, newton, inside)


def find_root(
    residual: Callable[[Array], Array],
    jacobian: Callable[[Array], Array],
    guess: Float[Array, " n"],
) -> Float[Array, " n"]:
    """The best point found for residual(x) = 0; the caller judges it. Not differentiable.

    The system may be singular or have spare equations. A step that leaves the residual's domain
    is shortened. The search ends when no step helps, so a root has full precision.
    """
    first = jacobian(guess)
    weights, _ = equilibrate(jnp.where(jnp.isfinite(first), first, 0.0))

    def misfit(x: Array) -> Array:
        return jnp.linalg.norm(weights * residual(x))

    def improve(carry: tuple) -> tuple:
        count, x, size, units, radius, _ = carry
        f, slopes = weights * residual(x), weights[:, None] * jacobian(x)
        slopes = masked(jnp.isfinite(slopes).all(), slopes, 0.0)
        units = jnp.maximum(units, jnp.linalg.norm(slopes, axis=0))
        scale = jnp.where(units > 0, units, 1.0)
        slopes = slopes / scale
        newton, descent = -generalised_inverse(slopes) @ f, -slopes.T @ f
        cauchy = descent * (descent @ descent) / jnp.sum((slopes @ descent) ** 2)

        def attempt(trial: tuple) -> tuple:
            tries, radius, *_ = trial
            step = _dogleg(newton, cauchy, radius)
            new = misfit(x + step / scale)
            gain = (size - new) / (size - jnp.linalg.norm(f + slopes @ step))
            length = jnp.linalg.norm(step)
            kept = jnp.where(gain > 0.5, jnp.maximum(radius, 2 * length), radius)
            return tries + 1, jnp.where((gain > 0.1) & (new < size), kept, length / 2), step, new

        # A step lost in rounding needs no shorter trials.
        tiny = jnp.linalg.norm(newton) <= 1e-13 * jnp.linalg.norm(scale * x)
        _, radius, step, new = lax.while_loop(
            lambda trial: (trial[0] < jnp.where(tiny, 1, _MOST_TRIALS)) & ~(trial[3] < size),
            attempt,
            (0, radius, jnp.zeros_like(x), size),
        )
        better = new < size
        x = jnp.where(better, x + step / scale, x)
        return count + 1, x, jnp.where(better, new, size), units, radius, better

    start = 0, guess, misfit(guess), jnp.zeros_like(guess), jnp.array(1e100), jnp.array(True)
    return lax.while_loop(lambda c: (c[0] < _MOST_JACOBIANS) & (c[2] > 0) & c[5], improve, start)[1]
