"""The Kalman filter from a state that is partly unknown, with all that a smoother needs."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.filtering.stepwise import CANCELLED, ROUNDING
from jaxre.filtering.varying_dynamics import AnyDynamics, VaryingDynamics
from jaxre.linalg import factors
from jaxre.linalg.arrays import xp
from jaxre.linalg.dense import symmetric
from jaxre.linalg.products import product
from jaxre.linalg.projector import stationary_projector
from jaxre.linalg.stein import solve_lyapunov
from jaxre.solution.state_dynamics import StateDynamics

#: A loading on the diffuse part of the state is zero if it is this small relative to the terms that
#: it was computed from.
ZERO_LOADING = 1e-10
# A state whose coefficients are all below this has no effect on the next period. The threshold is
# Dynare's.
_ZERO_COEFFICIENT = 1e-10


class StateDistribution(NamedTuple):
    """The state is mean + N(0, covariance) + unknown d, where d has a flat prior."""

    mean: Float[Array, " state"]
    covariance: Float[Array, "state state"]
    unknown: Float[Array, "state direction"]


class Update(NamedTuple):
    """Conditioning x = (last state, shocks) on one observation. All zero if it is missing.

    With d of variance k, the gain is `gain` + `second_gain`/k, and the inverse of the forecast
    variance is the sum of precision[j]/k^j, up to terms that vanish in the limit.
    """

    surprise: Float[Array, ""]
    precision: Float[Array, " 3"]
    gain: Float[Array, " x"]
    second_gain: Float[Array, " x"]
    density: Float[Array, ""]
    singular: Bool[Array, ""]


class Period(NamedTuple):
    """One period of the filter: the last state's distribution before the data, and x's after."""

    before: StateDistribution
    updates: Update
    after: StateDistribution
    #: The size that the unknown part of x would have without any data.
    size: Float[Array, ""]


def diffuse_distribution(space: StateDynamics) -> StateDistribution:
    """A flat prior on the invariant subspace of the unit roots; the rest is stationary.

    The likelihood's constant depends on how that subspace is measured. As in Dynare, it has an
    orthonormal basis in the first period's states, among those that affect the next period.
    """
    states = len(space.transition)
    transition = space.transition
    if not states:
        return StateDistribution(xp.zeros(0), transition, transition)
    eye = xp.eye(states)
    keep = stationary_projector(transition)
    impact = product(keep, space.impact)
    covariance = solve_lyapunov(product(transition, keep), product(impact, impact.T))
    # The trace of `keep` counts the stationary roots. If all are, nothing is diffuse.
    outer = xp.where(xp.trace(keep) < states - 0.5, eye - keep, 0.0)
    carried = xp.abs(xp.vstack([transition, space.loading])).max(0) >= _ZERO_COEFFICIENT
    oblique = carried[:, None].astype(float) * outer
    # The orthogonal projector with the range of e is e (I + e - e')^-1.
    orthogonal = product(oblique, factors.inverse(eye + oblique - oblique.T))
    backward = product(factors.inverse(product(transition, outer) + keep), outer)
    return StateDistribution(xp.zeros(states), covariance, product(backward, orthogonal))


def sees_unknown(rows: Array, loadings: Array, size: Array) -> Array:
    """Whether `loadings`, which are `rows` times the unknown part, are more than rounding."""
    least = ZERO_LOADING**2 * xp.maximum((rows**2).sum(-1), 1e-6) * size**2
    return (loadings**2).sum(-1) > least


def widened(distribution: StateDistribution, shocks: int) -> StateDistribution:
    """The distribution of x = (last state, shocks), where the shocks are independent N(0, 1)."""
    return StateDistribution(
        jnp.pad(distribution.mean, (0, shocks)),
        jax.scipy.linalg.block_diag(distribution.covariance, jnp.eye(shocks)),
        jnp.pad(distribution.unknown, ((0, shocks), (0, 0))),
    )


def diffuse_filter(
    space: AnyDynamics,
    start: StateDistribution,
    deviations: Float[Array, "period observable"],
    seen: Bool[Array, "period observable"],
) -> tuple[Period, StateDistribution]:
    """Every period's updates, and the distribution of the last state.

    This is the exact initial filter of Koopman and Durbin (2000), one observable at a time. An
    observation with the loading f on d fixes one direction of d, and has the log density
    -1/2 ln(2 pi f'f). As in `stepwise`, what is updated is the loadings, not their variances.
    """
    rows = VaryingDynamics.of(space, len(seen))
    states, shocks = rows.impact.shape[1:]
    typical = jnp.abs(jnp.diagonal(widened(start, shocks).covariance))

    def period(carry: tuple[StateDistribution, Array], now: tuple) -> tuple[tuple, Period]:
        before, unconditioned = carry
        values, present, which, scales = now
        measure = rows.on_white_noise(rows.measure, which, scales)
        advance = rows.on_white_noise(rows.advance, which, scales)
        floors = ROUNDING * (measure**2 @ typical)
        mean, weights, unknown = widened(before, shocks)
        size = jnp.sqrt(lax.stop_gradient(unconditioned**2).sum())

        def condition(carry: tuple, one: tuple) -> tuple[tuple, Update]:
            mean, errors, unknown = carry
            row, value, present, floor = one
            error, loading = row @ errors, row @ unknown
            weighted = weights @ error
            covariances = errors @ weighted
            variance = error @ weighted
            flat = present & sees_unknown(row, loading, size)
            least = jnp.maximum(floor, CANCELLED * (error**2 @ jnp.abs(jnp.diagonal(weights))))
            regular = present & ~flat & (variance > least)
            if_flat = flat.astype(float)
            if_regular = regular.astype(float)
            scale = jnp.where(flat, loading @ loading, jnp.where(regular, variance, 1.0))
            gain = jnp.where(flat, unknown @ loading, if_regular * covariances) / scale
            surprise = jnp.where(flat | regular, value - row @ mean, 0.0)
            terms = math.log(2 * math.pi) + jnp.log(scale) + if_regular * surprise**2 / scale
            update = Update(
                surprise,
                jnp.stack([if_regular / scale, if_flat / scale, if_flat * -variance / scale**2]),
                gain,
                if_flat * (covariances - gain * variance) / scale,
                jnp.where(flat | regular, -0.5 * terms, 0.0),
                present & ~flat & ~regular,
            )
            errors = errors - gain[:, None] * error[None]
            unknown = unknown - if_flat * gain[:, None] * loading[None]
            return (mean + gain * surprise, errors, unknown), update

        first = mean, jnp.eye(len(mean)), unknown
        (mean, errors, unknown), updates = lax.scan(
            condition, first, (measure, values, present, floors)
        )
        moved = product(advance, errors)
        distribution = StateDistribution(
            advance @ mean + rows.own(rows.constant, which),
            symmetric(product(moved, weights, moved.T)),
            product(advance, unknown),
        )
        after = StateDistribution(mean, product(errors, weights, errors.T), unknown)
        return (distribution, product(advance[:, :states], unconditioned)), Period(
            before, updates, after, size
        )

    step = jax.checkpoint(period, prevent_cse=False)
    (end, _), periods = lax.scan(
        step, (start, start.unknown), (deviations, seen, rows.which, rows.scales)
    )
    return periods, end
