"""`log_likelihood`: from a model, its parameters and data to a number."""

import functools
import warnings
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxre.analysis.moving_average import MovingAverage
from jaxre.analysis.solution import standardised
from jaxre.analysis.solve import needs_qz, solution_at
from jaxre.analysis.state_space import StateSpace
from jaxre.errors import JaxreWarning, ModelError, listing
from jaxre.filtering.density import Inputs, log_density
from jaxre.filtering.observations import observations
from jaxre.filtering.singularity import may_be_singular, refuse_surplus, singular_message
from jaxre.filtering.stepwise import stepwise_likelihood
from jaxre.filtering.toeplitz import toeplitz_contributions, toeplitz_density
from jaxre.linalg.lanes import concrete, masked
from jaxre.model.model import Model
from jaxre.model.parameters import Params, Theta, parameter_vector, sized
from jaxre.solvers.rule import Method, check_method
from jaxre.status import Status

# A moving average with more past shocks than this is not filtered: its data are stacked instead.
_MOST_PAST_SHOCKS = 48


class _Toeplitz(NamedTuple):
    autocovariances: Float[Array, "period observable observable"]
    deviations: Float[Array, "period observable"]


class Likelihood(NamedTuple):
    """A log likelihood, with the observables that are to blame if it is -inf."""

    value: Float[Array, ""]
    singular: Bool[Array, " observable"]
    trending: Bool[Array, " observable"]
    status: Int[Array, ""]


def log_likelihood(
    model: Model, data: Any, params: Params = None, *, method: Method = "auto", throw: bool = True
) -> Float[Array, ""]:
    """The exact Gaussian log likelihood, with the state starting from its stationary distribution.

    It is -inf, with a zero gradient, where `solve` would give another status than UNIQUE, or an
    observable has a unit root.

    Args:
        model: the model.
        data: an array [period, observable], or a DataFrame with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values that override the model's defaults.
        method: the solver, as in `solve`.
        throw: raise if the model ties some observables exactly to others, so that the data have
            no density. If False, that too gives -inf; so does, under `jit` or `vmap`, a model
            that is singular only at special parameters, such as a variance of zero.
    """
    check_method(method)
    data = observations(model, data)
    if throw:
        refuse_surplus(model, data)
    theta = parameter_vector(model, params)
    model = sized(model, params)
    result = likelihood_at(model, theta, data, method)
    value = concrete(result.value)
    if value == -np.inf and needs_qz(method, result.status):
        result = likelihood_at(model, theta, data, "qz")
        value = concrete(result.value)
    if not throw:
        return result.value
    if value is None:
        # The check costs a call to the host, which only a suspect model is made to pay.
        if not may_be_singular(model):
            return result.value
        messages = [singular_message(model, name) for name in model.observables]
        culprit = result.singular.argmax()
        return eqx.branched_error_if(result.value, result.singular.any(), culprit, messages)
    if value == -np.inf and (reason := obstacle(model, result)):
        if np.any(concrete(result.singular)):
            raise ModelError(reason)
        warnings.warn(reason, JaxreWarning, stacklevel=2)
    return result.value


@functools.partial(jax.jit, static_argnums=(0, 3))
def likelihood_at(model: Model, theta: Theta, data: Array, method: Method) -> Likelihood:
    """The likelihood at a vector of all parameters. Never raises."""
    inputs, seen, status, trending = _prepare(model, theta, data, method)
    wanted = (status == Status.UNIQUE) & ~trending.any()
    if isinstance(inputs, _Toeplitz):
        value, singular = toeplitz_density(*inputs, seen)
    else:
        value, singular = log_density(inputs, seen, wanted)
    singular &= wanted
    valid = wanted & ~singular.any() & jnp.isfinite(value)
    return Likelihood(jnp.where(valid, value, -jnp.inf), singular, trending, status)


def contributions_at(
    model: Model, theta: Theta, data: Array, method: Method
) -> Float[Array, " period"]:
    """Each period's log density given the earlier ones, at a point with a finite likelihood."""
    inputs, seen, _, _ = _prepare(model, theta, data, method)
    if isinstance(inputs, _Toeplitz):
        return toeplitz_contributions(*inputs, seen)
    return stepwise_likelihood(*inputs, seen)[0]


def obstacle(model: Model, result: Likelihood) -> str | None:
    """Why a solved model has no likelihood, if one of its observables is the cause."""
    names = np.array(model.observables)
    if len(singular := names[concrete(result.singular)]):
        return singular_message(model, singular[-1])
    if result.status == Status.AGES_TOO_SHORT:
        return (
            f"The log likelihood is -inf: {Status.AGES_TOO_SHORT.description}. `solve` says more."
        )
    if len(trending := names[concrete(result.trending)]):
        return (
            f"The log likelihood is -inf: a unit root leaves {listing(trending)} without a "
            "stationary distribution. Observe a growth rate or another stationary series."
        )
    return None


def _prepare(
    model: Model, theta: Theta, data: Array, method: Method
) -> tuple[Inputs | _Toeplitz, Array, Array, Array]:
    solution = solution_at(model, theta, method)
    solved = solution.status == Status.UNIQUE
    space, mean = standardised(solution, model.observables)
    space, stationary = space.without_unit_roots()
    errors = masked(solved, solution._system.measurement_errors, 0.0)
    seen = ~jnp.isnan(data)
    deviations = jnp.where(seen, data - mean, 0.0)
    rest = seen, solution.status, ~stationary & seen.any(0)
    # White noise stands in for a failed lane, and keeps its batch on the fastest filter.
    if isinstance(space, MovingAverage):
        if len(space.head) * len(model.shocks) > _MOST_PAST_SHOCKS:
            noise = jnp.diag(jnp.where(solved, errors**2, 1.0))
            return _Toeplitz(
                space.autocovariances(len(data) - 1).at[0].add(noise), deviations
            ), *rest
        space = space.as_state_space() if space.head.size else space.tail
    noisy = np.flatnonzero([k in model.definition.measurement_errors for k in model.observables])
    impact = jnp.pad(space.impact, ((0, 0), (0, len(noisy))))
    direct = jnp.hstack([space.direct, jnp.diag(errors)[:, noisy]])
    direct = jnp.where(solved, direct, jnp.eye(len(direct), direct.shape[1]))
    space = StateSpace(space.transition, impact, space.loading, direct)
    return (space, space.state_covariance(), deviations), *rest
