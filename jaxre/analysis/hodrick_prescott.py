"""The Hodrick-Prescott filter, applied to a solution instead of a sample."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.analysis.moving_average import Dynamics, MovingAverage
from jaxre.analysis.state_space import StateSpace


def hp_filtered(
    dynamics: Dynamics, smoothing: Float[Array, ""] | float, passes: int = 2
) -> tuple[MovingAverage, Bool[Array, " variable"]]:
    """A stationary system with the second moments of the HP cycles, and where those exist.

    The two-sided filter has the gain |h|^2 for the one-sided h(L) = |r| (1 - L)^2 / p(L), where
    p(L) = (1 - r L)(1 - conj(r) L), r + 1/r = 2 + i/sqrt(smoothing) and |r| < 1. Two passes of h
    therefore give the cycles' moments from a Lyapunov equation, with no grid of frequencies. One
    pass gives the covariances of a cycle with an unfiltered series.
    """
    half = 1 + 0.5j / jnp.sqrt(smoothing)
    r = 1 / (half + jnp.sqrt(half - 1) * jnp.sqrt(half + 1))
    pole = jnp.array([2 * r.real, -(jnp.abs(r) ** 2)])
    if isinstance(dynamics, StateSpace):
        dynamics = MovingAverage(jnp.zeros((0, *dynamics.direct.shape)), dynamics)
    # The first differences are taken in closed form, so that they cancel unit roots exactly.
    filtered, stationary = _differenced(_differenced(dynamics)).without_unit_roots()
    for numerator in ([1.0, 0.0, 0.0], [1.0, -2.0, 1.0])[:passes]:
        filtered = _through(filtered, jnp.abs(r) * np.array(numerator), pole)
    return filtered, stationary


def _differenced(system: MovingAverage) -> MovingAverage:
    tail = system.tail
    first = jnp.concatenate([system.head, tail.direct[None]])
    loading = tail.loading @ tail.transition - tail.loading
    later = StateSpace(
        tail.transition, tail.impact, loading, tail.loading @ tail.impact - tail.direct
    )
    return MovingAverage(jnp.diff(first, axis=0, prepend=0.0), later)


def _through(system: MovingAverage, numerator: Array, pole: Array) -> MovingAverage:
    """Every variable filtered by (n0 + n1 L + n2 L^2) / (1 - p0 L - p1 L^2).

    The filter's two states f follow f = a f(-1) + b y, and its output is f(-1)[0] + n0 y.
    """
    tail, eye = system.tail, np.eye(len(system.tail.loading))
    a = jnp.kron(jnp.column_stack([pole, np.array([1.0, 0.0])]), eye)
    b = jnp.kron((numerator[1:] + numerator[0] * pole)[:, None], eye)
    first = np.eye(len(eye), 2 * len(eye))

    def step(f: Array, y: Array) -> tuple[Array, Array]:
        return a @ f + b @ y, f[: len(eye)] + numerator[0] * y

    start = jnp.zeros((len(a), tail.direct.shape[1]))
    f, outputs = lax.scan(step, start, jnp.concatenate([system.head, tail.direct[None]]))
    upper = jnp.pad(tail.transition, ((0, 0), (0, len(a))))
    later = StateSpace(
        jnp.vstack([upper, jnp.hstack([b @ tail.loading, a])]),
        jnp.vstack([tail.impact, f]),
        jnp.hstack([numerator[0] * tail.loading, first]),
        outputs[-1],
    )
    return MovingAverage(outputs[:-1], later)
