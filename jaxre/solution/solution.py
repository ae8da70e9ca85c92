"""`Solution`: a solved model, and what can be computed from it."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float

from jaxre.display import charts, tables
from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, within_memory
from jaxre.linalg.arrays import is_traced, jit_unless_known, to_jax, xp
from jaxre.linalg.batches import concrete, masked
from jaxre.model.arguments import Initial, past_values, positions, random_key, whole_number
from jaxre.model.declarations import NameList
from jaxre.model.system import LinearSystem
from jaxre.solution import computations
from jaxre.solution.band_pass import frequency_band
from jaxre.solution.lost_digits import warn_of_inexact_variances
from jaxre.solution.moments import Moments
from jaxre.solution.moving_average import MovingAverage
from jaxre.solution.spectra import Spectrum
from jaxre.solution.variance_decomposition import VarianceDecomposition
from jaxre.solution.verdicts import headline, single_status
from jaxre.solvers import diagnosis
from jaxre.solvers.rule import known_rule
from jaxre.status import Status, has_rule

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Solution(tables.Readable, computations.SolvedModel):
    """A solved model: the decision rule y = transition s + impact e.

    y holds the variables' deviations from the steady state, s the lagged values that `states`
    names, and e the shocks. Unless `status` is UNIQUE or SELECTED, every result that needs the rule
    is NaN and has a zero derivative. For a batch of solutions, as `jax.vmap` returns, the arrays
    have the batch axes first.

    Attributes:
        status: the outcome of the solve, as an integer array that compares equal to a `Status`.
        model: the model that was solved.
        system: the `LinearSystem` that was solved.
        theta: the parameters that were given, as one vector in the order of `model.parameters`.
    """

    @property
    def params(self) -> dict[str, Float[Array, "*batch"]]:
        """All parameters by name. One that the steady state sets has the value found for it."""
        values = computations.all_parameters(self)
        if not is_traced(values):
            values = np.asarray(values)
        return {name: to_jax(values[..., k]) for k, name in enumerate(self.model.parameters)}

    @property
    def order(self) -> int:
        """The order of the approximation."""
        return 1

    @property
    def steady_state(self) -> Float[Array, "*batch variable"]:
        """The steady state in levels, also for variables that are linearised in logs."""
        return to_jax(self.system.steady_state)

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the columns of `transition`, such as "k(-1)"."""
        return self.system.layout.state_names

    @property
    def transition(self) -> Float[Array, "*batch variable state"]:
        """The coefficients on the states, [variable, state].

        A model with past expectations has no such rule, and raises `JaxreError`.
        """
        if isinstance(self._dynamics, MovingAverage):
            raise JaxreError(
                "With past expectations the solution is a moving average, with no rule in a few "
                "states. Its coefficients are irf(periods, unit=True)."
            )
        return to_jax(_nan_unless_solved(self.status, self._dynamics.loading))

    @property
    def impact(self) -> Float[Array, "*batch variable shock"]:
        """The coefficients on shocks of size one, [variable, shock]."""
        if isinstance(self._dynamics, MovingAverage):
            return self.irf(1, unit=True)[..., 0, :, :]
        return to_jax(_nan_unless_solved(self.status, self._dynamics.direct))

    @property
    def roots(self) -> Complex[Array, "*batch root"]:
        """The roots by rising modulus. A unique solution has one stable root for each state.

        There is one root for each state and each forward-looking variable, and some may be
        infinite. Roots carry no derivative.
        """
        return computations.roots(self)

    @within_memory
    def irf(
        self, periods: int = 40, unit: bool = False
    ) -> Float[Array, "*batch period variable shock"]:
        """Compute the impulse responses, as deviations from the steady state.

        Args:
            periods: the number of periods, of which period 0 is the impact.
            unit: if False, shocks are of one standard deviation, and correlated shocks are
                orthogonalised in their declared order. If True, each is an innovation of size one
                in that shock alone.

        Returns:
            The responses [period, variable, shock], in the order of the model's variables and
            shocks.

        Raises:
            JaxreError: if `periods` is not a positive whole number.
        """
        return computations.irf(self, whole_number("periods", periods, 1), bool(unit))

    @within_memory
    def moments(
        self,
        lags: int = 5,
        variables: NameList | None = None,
        *,
        hp_filter: float | None = None,
        band_pass: tuple[float, float] | None = None,
    ) -> Moments:
        """Compute the exact means and autocovariances. Variables in logs stay in logs.

        Args:
            lags: the longest lag of the autocovariances.
            variables: the names of the variables to include; by default all.
            hp_filter: the smoothing parameter of the Hodrick-Prescott filter, such as 1600. If
                given, the result describes the filtered cycles, which are stationary under a unit
                root too. The means are not filtered.
            band_pass: the lengths of the shortest and the longest cycle, such as (6, 32). If given,
                the result describes those cycles alone, under the ideal filter. Under `jit` it is
                NaN for a variable with a root so near that band that its integral is in doubt.

        Returns:
            `Moments`, with `mean` [variable] and `autocovariances` [lag, variable, variable] at
            lags 0 to `lags`. They are NaN for a variable that is not stationary.

        Raises:
            JaxreError: if a variable is unknown, `lags` is negative, `hp_filter` is not positive,
                the band is empty, or both filters are given.
        """
        if band_pass is not None:
            if hp_filter is not None:
                raise JaxreError("Give hp_filter or band_pass, but not both.")
            lags = whole_number("lags", lags, 0)
            band = frequency_band(band_pass)
            return computations.band_pass_moments(self, lags, self._chosen(variables), band)
        if hp_filter is None:
            warn_of_inexact_variances(self, self._chosen(variables))
        return computations.moments(
            self,
            whole_number("lags", lags, 0),
            self._chosen(variables),
            **checked_smoothing(hp_filter),
        )

    @within_memory
    def spectrum(
        self,
        frequencies: Float[ArrayLike, " frequency"] | None = None,
        variables: NameList | None = None,
        *,
        hp_filter: float | None = None,
    ) -> Spectrum:
        """Compute the exact spectral density of the variables.

        Args:
            frequencies: the frequencies in radians a period; by default 129 from zero to pi.
            variables: the names of the variables to include; by default all.
            hp_filter: the smoothing parameter of the Hodrick-Prescott filter, such as 1600. If
                given, the result describes the filtered cycles, which are stationary under a unit
                root too.

        Returns:
            A `Spectrum`, with `density` [frequency, variable, variable] and `power` [frequency,
            variable]. They are NaN for a variable that is not stationary.

        Raises:
            JaxreError: if a variable is unknown, `frequencies` is empty or not one-dimensional, or
                `hp_filter` is not positive.
        """
        grid = np.linspace(0, np.pi, 129) if frequencies is None else xp.asarray(frequencies, float)
        if grid.ndim != 1 or not grid.size:
            raise JaxreError(f"Frequencies are one list of numbers, not of shape {grid.shape}.")
        return computations.spectrum(
            self, self._chosen(variables), frequencies=grid, **checked_smoothing(hp_filter)
        )

    @within_memory
    def variance_decomposition(
        self, horizon: float | Iterable[float] = math.inf, variables: NameList | None = None
    ) -> VarianceDecomposition:
        """Split each variable's forecast-error variance among the shocks.

        Correlated shocks are orthogonalised in their declared order.

        Args:
            horizon: one forecast horizon, or a list of them. Horizon 1 is the period of impact, and
                `math.inf` gives the unconditional variance, which is NaN under a unit root.
            variables: the names of the variables to include; by default all.

        Returns:
            A `VarianceDecomposition`, whose `variances` and `shares` are [variable, shock] for one
            horizon and [horizon, variable, shock] for a list.

        Raises:
            JaxreError: if a variable is unknown, the list is empty, or a horizon is neither a
                positive whole number nor infinite.
        """

        def checked(h: Any) -> float:
            # An array that holds infinity holds its other horizons as floats too.
            if isinstance(h, float) and h.is_integer():
                h = int(h)
            return math.inf if h == math.inf else whole_number("horizon", h, 1)

        if np.any(np.asarray(horizon, object) == math.inf):
            warn_of_inexact_variances(self, self._chosen(variables))
        if np.ndim(horizon) == 0:  # type: ignore[arg-type]
            return computations.decomposition(self, checked(horizon), self._chosen(variables))
        horizons = tuple(map(checked, horizon))  # type: ignore[arg-type]
        if not horizons:
            raise JaxreError("The list of horizons is empty.")
        return computations.decomposition(self, horizons, self._chosen(variables))

    @within_memory
    def simulate(
        self,
        shocks: int | Float[ArrayLike, "period shock"],
        key: int | Array | None = None,
        *,
        burn_in: int = 0,
        observed: bool = False,
        initial: Initial = None,
    ) -> Float[Array, "*batch period variable"]:
        """Simulate the model, from its steady state or from a given state.

        Args:
            shocks: a number of periods, for which normal shocks are drawn with the model's
                covariance; or the innovations themselves [period, shock], in their own units. The
                columns of a DataFrame are matched by name, and a shock that it lacks is zero.
            key: a seed or a JAX random key. It is needed to draw shocks or measurement errors.
            burn_in: the number of periods to run first and leave out. They are drawn in addition to
                a number of periods, and are the first rows of given innovations.
            observed: whether to return only the observables, with their trends and measurement
                errors. These are data that `log_likelihood` takes.
            initial: deviations from the steady state before the first period, such as
                {"k(-1)": 0.1}, in logs for the model's `logs`. The others are zero.

        Returns:
            The path [period, variable], or [period, observable] with `observed`. It is in levels,
            or in logs for the variables in logs.

        Raises:
            JaxreError: if a needed `key` is missing, `shocks` has the wrong shape or an unknown
                column, `observed` is set and the model has no observables, or `initial` has an
                unknown name or is given for a model with past expectations.
        """
        options, arrays = self._simulation_inputs(shocks, key, burn_in, observed, initial)
        return computations.simulation(self, *options, **arrays)

    def explain(self) -> str:
        """Explain the status in words.

        Returns:
            A few lines of text: the status, the roots and the number of stable ones needed, and, if
            the solution failed, what to look at.

        Raises:
            JaxreError: for a batch of solutions, and under `jit` or `vmap`.
        """
        status = single_status(self.status)
        system, theta = jax.tree.map(concrete, (self.system, self.theta))
        if system.status != Status.UNIQUE:
            detail = self.model.linearizer.explain(theta)
        elif status == Status.AGES_TOO_SHORT:
            detail = self.model.linearizer.explain_ages(theta)  # type: ignore[attr-defined]
        elif status == Status.RANK_FAILURE and self._fails_only_early(system):
            detail = _FREE_RESPONSE
        else:
            detail = diagnosis.explain(system, status)
        return headline(f"Model '{self.model.name}'", status) + f"\n{detail}"

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the steady state and the decision rule.

        Returns:
            A DataFrame with a row for each variable, and columns for the steady state, the states
            and the shocks. With past expectations, the coefficients are those on the shocks of this
            period and the last two.
        """
        rule, terms = self.coefficients()
        values = np.column_stack([shown_steady_state(self), rule])
        return tables.labelled(values, self.model.variables, ["steady state", *terms], "variable")

    def plot(
        self, periods: int = 40, variables: NameList | None = None, shocks: NameList | None = None
    ) -> "Figure":
        """Draw the responses to shocks of one standard deviation.

        Args:
            periods: the number of periods, of which period 0 is the impact.
            variables: the names of the variables to draw; by default all.
            shocks: the names of the shocks to draw; by default all.

        Returns:
            A Matplotlib figure.

        Raises:
            JaxreError: if a name is unknown, or the model has no shock.
        """
        model, naming = self.model, self._naming
        rows = positions(variables, model.variables)
        columns = positions(shocks, model.shocks, "shock")
        if not model.shocks:
            raise JaxreError(f"Model '{model.name}' has no shock, so there is nothing to draw.")
        names = [model.variables[i] for i in rows]
        return charts.responses(
            np.asarray(self.irf(periods))[:, rows][:, :, columns],
            naming(names),
            naming(model.shocks[i] for i in columns),
            y_label=naming.deviation(names),
        )

    def _simulation_inputs(
        self, shocks: Any, key: int | Array | None, burn_in: int, observed: bool, initial: Initial
    ) -> tuple[tuple, dict[str, Any]]:
        """Check the arguments of `simulate`, and return the static options and the arrays."""
        burn_in = whole_number("burn_in", burn_in, 0)
        names = self.model.shocks
        if observed and not self.model.observables:
            raise JaxreError(f"Model '{self.model.name}' names no observables.")
        if any(isinstance(label, str) for label in getattr(shocks, "columns", ())):
            places = positions([str(label) for label in shocks.columns], names, "shock")
            shocks = shocks.to_numpy(float) @ np.eye(len(names))[places]
        drawn = np.ndim(shocks) == 0
        if key is None and (drawn or (observed and self.model.definition.measurement.errors)):
            raise JaxreError("Random draws need a seed: simulate(200, key=0).")
        shock_key, error_key = jax.random.split(random_key(0 if key is None else key))
        if drawn:
            shape = whole_number("The number of periods", shocks, 1) + burn_in, len(names)
            shocks = jax.random.normal(shock_key, shape)
        shocks = jnp.asarray(shocks, float)
        if shocks.ndim != 2 or shocks.shape[1] != len(names) or len(shocks) <= burn_in:
            raise JaxreError(
                f"Shocks are [period, shock], with more periods than burn_in and the columns "
                f"{', '.join(names)}; these have the shape {shocks.shape}."
            )
        arrays = {"shocks": shocks, "key": error_key, "start": self._first_state(initial)}
        return (drawn, burn_in, observed), arrays

    def _first_state(self, initial: Initial) -> Array | None:
        """The states that `initial` gives. A lag that is no state has no effect on any path."""
        given = past_values(self.model, initial)
        if not given:
            return None
        if self.model.linearizer.lagged:
            raise JaxreError(
                f"Model '{self.model.name}' has past expectations, so its state is the whole "
                "history of shocks. Give that history as the first rows of `shocks`, and drop them "
                "with `burn_in`."
            )
        return xp.array([given.get(name, 0.0) for name in self.states], float)

    def coefficients(self) -> tuple[np.ndarray, list[str]]:
        """The decision rule as `to_frame` shows it, with rounding errors set to zero.

        Returns:
            The coefficients [variable, term], and the names of the terms. These are the states and
            the shocks or, with past expectations, the shocks of this period and the last two.
        """
        if isinstance(self._dynamics, MovingAverage):
            rule = np.column_stack([*np.asarray(self.irf(3, unit=True))])
            terms = [name + lag for lag in ("", "(-1)", "(-2)") for name in self.model.shocks]
        else:
            rule = np.column_stack([self.transition, self.impact])
            terms = [*self.states, *self.model.shocks]
        # A coefficient that is rounding error, relative to both its row and its column, is shown as
        # zero.
        size = np.abs(rule)
        beside = np.minimum(size.max(0), size.max(1, keepdims=True, initial=0))
        return np.where(size <= 1e-14 * beside, 0.0, rule), terms

    @property
    def _naming(self) -> Naming:
        return Naming.of(self.model)

    def _batch_axes(self) -> int:
        return np.ndim(self.status)

    def _title(self) -> str:
        return f"Solution of '{self.model.name}': {Status(int(self.status)).description}"

    def _notes(self) -> list[str]:
        return [] if has_rule(np.asarray(self.status)) else [self.explain()]

    def _fails_only_early(self, system: LinearSystem) -> bool:
        """Whether a model with past expectations fails although its limiting system is solved."""
        lagged = isinstance(self._dynamics, MovingAverage)
        return lagged and known_rule(system) is not None

    def _chosen(self, variables: NameList | None) -> tuple[str, ...]:
        return tuple(self.model.variables[i] for i in positions(variables, self.model.variables))


@jit_unless_known()
def _nan_unless_solved(status: Array, coefficients: Array) -> Array:
    return masked(has_rule(status)[..., None, None], coefficients, np.nan)


_FREE_RESPONSE = (
    "The model is determinate once every expectation knows of a shock, but before that its "
    "equations do not fix the response. Look for a variable that appears only inside past "
    "expectations, and for an equation that holds only in past expectation."
)


def checked_smoothing(hp_filter: Any) -> dict[str, Any]:
    """Check `hp_filter`, and return it as the keyword argument that `computations` takes."""
    if hp_filter is None:
        return {}
    known = concrete(hp_filter)
    if known is not None and not (known.ndim == 0 and 0 < known < np.inf):
        raise JaxreError(f"hp_filter is a positive number, such as 1600, not {hp_filter!r}.")
    return {"smoothing": xp.asarray(hp_filter, float)}


def shown_steady_state(solution: Solution) -> np.ndarray:
    """The steady state for a table, without the rounding error that a search leaves at a zero."""
    levels, model = np.asarray(solution.steady_state), solution.model
    # The level of a variable in logs is never zero, and its responses are in other units.
    in_levels = ~np.isin(model.variables, model.definition.logs)
    responses = np.abs(np.asarray(Solution.irf(solution, 3))).max((0, 2), initial=0)
    return tables.shown_levels(levels, np.where(in_levels, responses, 0.0))
