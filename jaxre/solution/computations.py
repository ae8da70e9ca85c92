"""What is computed from a solved model. `Solution` checks arguments and calls these."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from jaxre.display.naming import Naming
from jaxre.linalg.arrays import in_numpy, jit_unless_known, to_jax, xp
from jaxre.linalg.batches import masked
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions
from jaxre.model.model import Model
from jaxre.model.system import LinearSystem
from jaxre.solution.hodrick_prescott import hp_filtered
from jaxre.solution.moments import Moments
from jaxre.solution.moving_average import Dynamics
from jaxre.solution.spectra import Spectrum, spectral_density
from jaxre.solution.variance_decomposition import VarianceDecomposition
from jaxre.solution.verdicts import for_each
from jaxre.solvers import diagnosis
from jaxre.status import has_rule


class SolvedModel(Record):
    """The arrays of a solution. `Solution` adds the methods that users call."""

    status: Int[Array, ""]
    _system: LinearSystem
    _theta: Float[Array, " parameter"]
    # The responses to shocks of size one. They are zero if there is no solution.
    _dynamics: Dynamics
    model: Model

    @property
    def _solved(self) -> Array:
        return has_rule(self.status)

    @property
    def _error_root(self) -> Array:
        """The Cholesky factor of the measurement errors' covariance; zero without a solution."""
        root = self.model.linearizer.error_root(self._system, self._theta)
        return masked(self._solved, root, 0.0)


def labels(model: Model, names: Iterable[str]) -> tuple[str, ...]:
    """The long names, where the model has them."""
    return Naming.of(model)(names)


def standardised(solution: SolvedModel, variables: tuple[str, ...]) -> tuple[Dynamics, Array]:
    """Some variables' dynamics in orthogonal shocks of variance one, and their means.

    Both are zero if there is no solution. The mean of a variable in logs is a log.
    """
    model, system = solution.model, solution._system
    rows = positions(variables, model.variables)
    root, levels = masked(solution._solved, (system.shock_root, system.steady_state[rows]), 0.0)
    in_logs = (
        np.array([name in model.definition.logs for name in variables], bool) & solution._solved
    )
    mean = xp.where(in_logs, xp.log(xp.where(in_logs, levels, 1.0)), levels)
    return solution._dynamics.select(rows).driven_by(root), mean


def always_compiled(compute: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator that compiles `compute(solution, *options, **arrays)` for any batch of solutions.

    The options are static, so each new value of them compiles again.
    """
    return lambda solution, *options, **arrays: for_each(compute, solution, options, arrays)


def compiled_unless_known(compute: Callable[..., Any]) -> Callable[..., Any]:
    """A decorator like `always_compiled`, but a single untraced solution is computed in NumPy."""
    return lambda solution, *options, **arrays: to_jax(
        _evaluate(compute, solution, options, arrays)
    )


@jit_unless_known((0, 2), unless=lambda _, solution, *rest: solution.status.ndim)
def _evaluate(compute: Callable[..., Any], solution: Any, options: tuple, arrays: dict) -> Any:
    if in_numpy(solution):
        return compute(solution, *options, **arrays)
    return for_each(compute, solution, options, arrays)


@compiled_unless_known
def roots(solution: SolvedModel) -> Array:
    return diagnosis.roots(solution._system)


@compiled_unless_known
def irf(solution: SolvedModel, periods: int, unit: bool) -> Array:
    dynamics = solution._dynamics if unit else standardised(solution, solution.model.variables)[0]
    return masked(solution._solved, dynamics.responses(periods), np.nan)


def stationary_dynamics(
    solution: SolvedModel, variables: tuple[str, ...], smoothing: Array | None
) -> tuple[Dynamics, Array, Array]:
    """The stationary or HP-filtered dynamics, the means, and which variables have moments."""
    dynamics, mean = standardised(solution, variables)
    part, exists = (
        dynamics.without_unit_roots() if smoothing is None else hp_filtered(dynamics, smoothing)
    )
    return part, mean, exists & solution._solved


@compiled_unless_known
def spectrum(
    solution: SolvedModel, variables: tuple[str, ...], *, frequencies: Array, smoothing: Any = None
) -> Spectrum:
    dynamics, _, defined = stationary_dynamics(solution, variables, smoothing)
    density = masked(
        defined[:, None] & defined[None], spectral_density(dynamics, frequencies), np.nan
    )
    return Spectrum(frequencies, density, variables, labels(solution.model, variables))


@compiled_unless_known
def moments(
    solution: SolvedModel, lags: int, variables: tuple[str, ...], *, smoothing: Any = None
) -> Moments:
    dynamics, mean, defined = stationary_dynamics(solution, variables, smoothing)
    autocovariances = masked(
        defined[:, None] & defined[None], dynamics.autocovariances(lags), np.nan
    )
    mean = masked(defined, mean, np.nan)
    return Moments(mean, autocovariances, variables, labels(solution.model, variables))


@compiled_unless_known
def decomposition(
    solution: SolvedModel, horizon: float | tuple[float, ...], variables: tuple[str, ...]
) -> VarianceDecomposition:
    dynamics, _ = standardised(solution, variables)
    horizons = horizon if isinstance(horizon, tuple) else (horizon,)
    several = isinstance(horizon, tuple)
    longest = max((int(h) for h in horizons if h < math.inf), default=1)
    cumulative = xp.cumsum(dynamics.responses(longest) ** 2, axis=0)
    if math.inf in horizons:
        part, stationary = dynamics.without_unit_roots()
        limit = masked(stationary[:, None], part.variances_by_shock(), np.nan)
    variances = xp.stack([limit if h == math.inf else cumulative[int(h) - 1] for h in horizons])
    return VarianceDecomposition(
        masked(solution._solved, variances if several else variances[0], np.nan),
        horizon,
        variables,
        labels(solution.model, variables),
        solution.model.shocks,
        Naming.of(solution.model),
    )


@always_compiled
def simulation(
    solution: SolvedModel, drawn: bool, burn_in: int, observed: bool, *, shocks: Array, key: Array
) -> Array:
    model = solution.model
    variables = model.observables if observed else model.variables
    dynamics, mean = standardised(solution, variables)
    # Drawn shocks are standard normal, but given shocks are in their own units.
    if not drawn:
        dynamics = solution._dynamics.select(positions(variables, model.variables))
    path = mean[None] + dynamics.path(shocks)[burn_in:]
    if observed:
        path = with_trends_and_errors(solution, path, key)
    return masked(solution._solved, path, np.nan)


def with_trends_and_errors(solution: SolvedModel, path: Array, key: Array) -> Array:
    """A path of the observables [period, observable], as the data would show it."""
    path += solution.model.linearizer.trends(solution._theta, len(path))
    return path + jax.random.normal(key, path.shape) @ solution._error_root.T
