"""How the filter starts, and the inputs that a model and its data give it."""

import numbers
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.analysis.moving_average import MovingAverage
from jaxre.analysis.solution import Solution, standardised, whole
from jaxre.analysis.state_space import StateSpace
from jaxre.errors import DataError, JaxreError, ModelError, counted
from jaxre.linalg.lanes import masked
from jaxre.model.model import Model
from jaxre.status import Status

# A moving average with more past shocks than this is not filtered: its data are stacked instead.
_MOST_PAST_SHOCKS = 48

# The first period's variance of every state and observable under lik_init=2, as in Dynare.
_WIDE_VARIANCE = 10.0


class Start(NamedTuple):
    """The options of `log_likelihood` that concern the first periods."""

    presample: int = 0
    lik_init: int = 1


PLAIN_START = Start()


def checked_start(presample: Any, lik_init: Any, periods: int) -> Start:
    """The options, if they make sense for a sample of this length."""
    if not isinstance(lik_init, numbers.Integral) or lik_init not in (1, 2):
        raise JaxreError(
            "lik_init is 1, for the stationary distribution, or 2, for a variance of 10 in every "
            f"state; not {lik_init!r}."
        )
    presample = (
        presample if type(presample) is int and presample >= 0 else whole("presample", presample, 0)
    )
    if presample >= periods:
        raise DataError(
            f"A presample of {presample} leaves none of the {counted(periods, 'period')}."
        )
    return Start(presample, int(lik_init))


class Sample(NamedTuple):
    """The data less their means, zero where missing, and what is seen."""

    deviations: Float[Array, "period observable"]
    seen: Bool[Array, "period observable"]

    def rows(self, first: int, last: int | None = None) -> "Sample":
        """Some of the periods."""
        return Sample(self.deviations[first:last], self.seen[first:last])


class Filtered(NamedTuple):
    """A system for the observables, with the distribution of its state before the sample."""

    space: StateSpace
    mean: Float[Array, " state"] | None  # None is zero
    covariance: Float[Array, "state state"]
    #: The log densities of the periods that have gone into that distribution.
    before: Float[Array, " period"]


class Stacked(NamedTuple):
    """The autocovariances of the observables, at every lag within the sample."""

    autocovariances: Float[Array, "period observable observable"]


def prepare(
    solution: Solution, data: Array, lik_init: int
) -> tuple[Filtered | Stacked, Sample, Bool[Array, " observable"]]:
    """The observables' law, the sample, and the observables that a unit root leaves without one."""
    model, solved = solution.model, solution.status == Status.UNIQUE
    space, mean = standardised(solution, model.observables)
    errors = masked(solved, solution._system.measurement_errors, 0.0)
    seen = ~jnp.isnan(data)
    if model.definition.observation_trends:
        mean += masked(solved, model.linearizer.trends(solution._theta, len(data)), 0.0)
    sample = Sample(jnp.where(seen, data - mean, 0.0), seen)
    trending = jnp.zeros(len(errors), bool)
    if lik_init == 1:
        space, stationary = space.without_unit_roots()
        trending = ~stationary & seen.any(0)
    # White noise stands in for a failed lane, and keeps its batch on the fastest filter.
    if isinstance(space, MovingAverage):
        if lik_init != 1:
            raise ModelError("With past expectations the state has no finite size: use lik_init=1.")
        if len(space.head) * len(model.shocks) > _MOST_PAST_SHOCKS:
            noise = jnp.diag(jnp.where(solved, errors**2, 1.0))
            return Stacked(space.autocovariances(len(data) - 1).at[0].add(noise)), sample, trending
        space = space.as_state_space() if space.head.size else space.tail
    noisy = np.flatnonzero([k in model.definition.measurement_errors for k in model.observables])
    impact = jnp.pad(space.impact, ((0, 0), (0, len(noisy))))
    direct = jnp.hstack([space.direct, jnp.diag(errors)[:, noisy]])
    direct = jnp.where(solved, direct, jnp.eye(len(direct), direct.shape[1]))
    space = StateSpace(space.transition, impact, space.loading, direct)
    if lik_init == 1:
        return Filtered(space, None, space.state_covariance(), jnp.zeros(0)), sample, trending
    return _after_a_wide_period(model, space, errors, sample), sample, trending


def _after_a_wide_period(
    model: Model, space: StateSpace, errors: Array, sample: Sample
) -> Filtered:
    """The first period's variables are independent, so each observable informs only on itself."""
    layout = model.linearizer.layout
    same = layout.states[:, None] == [model.variables.index(name) for name in model.observables]
    first, seen = sample.deviations[0], sample.seen[0]
    variance = _WIDE_VARIANCE + errors**2
    gain = seen * _WIDE_VARIANCE / variance
    density = -0.5 * (seen * (jnp.log(2 * np.pi * variance) + first**2 / variance)).sum()
    covariance = jnp.diag(_WIDE_VARIANCE * (1 - same @ gain))
    return Filtered(space, same @ (gain * first), covariance, density[None])
