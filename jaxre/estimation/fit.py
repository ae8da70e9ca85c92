"""`Fit`: some estimates, with their standard errors and the data from which they came."""

import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxre.determinacy.sunspot_model import (
    borders_on_indeterminacy,
    idle_parameters,
    side_name,
)
from jaxre.display import figures, tables
from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, counted, listing, notice
from jaxre.estimation import fit_file, fit_messages
from jaxre.estimation.chi_square import HypothesisTest
from jaxre.estimation.derived import Derived, interval_figure
from jaxre.estimation.fit_record import MINIMUM_DISTANCE, POSTERIOR_MODE, End, FitRecord
from jaxre.estimation.likelihood import Likelihood
from jaxre.estimation.restricted import margins
from jaxre.filtering.history import History
from jaxre.filtering.observations import Data
from jaxre.filtering.shock_scales import GivenScales
from jaxre.filtering.smooth import smooth
from jaxre.forecasting.forecast import Forecast, forecast
from jaxre.forecasting.historical_decomposition import (
    HistoricalDecomposition,
    historical_decomposition,
)
from jaxre.model.declarations import NameList
from jaxre.model.model import Model
from jaxre.model.parameters import with_computed
from jaxre.optimize.differences import default_scale, differenced_jacobian
from jaxre.optimize.newton import Ending, laplace

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Result = TypeVar("Result")

# A quantity is not identified if more than this share of its gradient lies in directions in which
# the likelihood is flat.
_FLAT_SHARE = 1e-3


class Fit(tables.Readable):
    """The estimates from `estimate`, `posterior_mode` or `minimum_distance`.

    A standard error is NaN where it has no meaning: if the search did not converge, or if the
    estimate is on a bound or is not identified. A fit keeps its data and its options, so `smooth`
    and `forecast` start the filter as the estimation did.

    Attributes:
        model: the model.
        params: all parameters by name, estimated and fixed, to pass to `solve` and the like.
        estimates: the estimated parameters by name.
        log_likelihood: the log likelihood at the estimates; NaN for minimum distance.
        log_posterior: for a posterior mode, the log likelihood plus the log prior; otherwise NaN.
        log_marginal_laplace: for a posterior mode, Laplace's approximation of the log marginal
            likelihood. It is NaN for any other fit, and unless every estimate has a standard error.
        distance: for minimum distance, the weighted sum of squared gaps; otherwise NaN.
        converged: whether the point is a local optimum within the bounds.
        at_bound: the names of the estimates on a bound. The other standard errors hold these fixed.
        unidentified: the names of the estimates that can move without changing the likelihood.
        indeterminacy_degree: zero if the estimates are determinate, as they always are without
            `with_sunspots`, and otherwise the number of sunspots in use. The parameters of the
            other sunspots have no effect, and no standard errors.
        starts: how many starts ended here.
        maxima: the fits at all the distinct points where starts ended, the best first.
    """

    def __init__(self, record: FitRecord, end: End) -> None:
        problem, peak = record.problem, end.peak
        self._record, self._end = record, end
        self._estimator, self._problem, self._peak = record.estimator, problem, peak
        limits = zip(record.box.lower, record.box.upper, strict=True)
        self._bounds = dict(zip(problem.free, limits, strict=True))
        self._theta = problem.thetas(peak.point[None])[0]
        self.model: Model = problem.model
        values = with_computed(self.model, self._theta).tolist()
        self.params: dict[str, float] = dict(zip(self.model.parameters, values, strict=True))
        self.estimates = dict(zip(problem.free, peak.point.tolist(), strict=True))

        is_a_mode = record.estimator == POSTERIOR_MODE
        self.log_likelihood = end.log_likelihood
        self.log_posterior = peak.value if is_a_mode else math.nan
        self.log_marginal_laplace = laplace(peak) if is_a_mode else math.nan
        self.distance = end.distance
        self.converged = peak.ending is Ending.MAXIMUM
        self.starts = end.starts
        self.maxima = Maxima([self])

        self.indeterminacy_degree = 0
        if self.model.definition.surprises:
            self.indeterminacy_degree = int(problem.likelihood.degree(self._theta))
        names = np.array(problem.free)
        flat = (np.linalg.norm(peak.flat, axis=1) > _FLAT_SHARE) & self.converged
        idle = np.isin(names, idle_parameters(self.model, self.indeterminacy_degree))
        self._idle = names[idle].tolist()
        self.at_bound = tuple(names[peak.held].tolist())
        self.unidentified = tuple(names[flat & ~idle].tolist())

    @property
    def data(self) -> "pd.DataFrame":
        """The observables to which the model was fitted, with the labels that their rows had."""
        import pandas as pd

        self._require_data()
        columns = list(self.model.observables)
        return pd.DataFrame(self._problem.data, self._record.labels, columns, copy=True)

    @property
    def options(self) -> dict[str, Any]:
        """The options of the likelihood, such as `presample` and `lik_init`, by name."""
        return dict(self._problem.likelihood.options)

    @property
    def j_test(self) -> HypothesisTest:
        """For minimum distance, the test that the gaps which remain are only sampling error.

        Its statistic is NaN if the search did not converge, or if there are no more entries to
        match than estimates. Any other fit has no such test, and raises `JaxreError`.
        """
        if self._estimator != MINIMUM_DISTANCE:
            raise JaxreError("Only a fit from minimum_distance has a J test.")
        has_meaning = self.converged and self._end.j_df > 0
        statistic = self._end.j_statistic if has_meaning else math.nan
        return HypothesisTest("J test", statistic, self._end.j_df)

    @property
    def message(self) -> str:
        """How the search ended, in words."""
        has_sunspots = bool(self.model.definition.surprises)
        edge = fit_messages.AT_THE_EDGE_OF_A_SIDE if has_sunspots else fit_messages.AT_THE_EDGE
        if self._at_a_restriction:
            edge = fit_messages.AT_A_RESTRICTION
        sentences = [fit_messages.about_the_ending(self._estimator, self._peak.ending, edge)]
        if has_sunspots:
            sentences += self._about_the_side()
        elif self._borders_on_indeterminacy:
            sentences.append(fit_messages.BEYOND_THE_EDGE)
        if self._problem.has_jumps:
            sentences.append(fit_messages.WITH_JUMPS)
        if self.at_bound:
            use = ", and held fixed for standard errors" if self.converged else ""
            sentences.append(f"On a bound{use}: {listing(self.at_bound)}.")
        if self.unidentified:
            how = "separately identified" if len(self.unidentified) > 1 else "identified"
            sentences.append(
                f"Not {how}: {listing(self.unidentified)}. The {self._estimator.function} is flat "
                "in them, so they have no standard errors; fix one of them."
            )
        return " ".join(sentences)

    @property
    def standard_errors(self) -> dict[str, float]:
        """The standard errors by name, from the inverse Hessian or minimum distance's sandwich."""
        return self._errors(robust=False)

    @property
    def robust_standard_errors(self) -> dict[str, float]:
        """White's (1982) sandwich standard errors by name, which allow for non-Gaussian shocks."""
        return self._errors(robust=True)

    def covariance(self, robust: bool = False) -> np.ndarray:
        """The asymptotic covariance matrix of the estimates.

        Args:
            robust: use White's (1982) sandwich covariance instead of the inverse Hessian.

        Returns:
            An array [parameter, parameter] in the order of `estimates`. It is NaN in the row and
            column of an estimate that is on a bound or is not identified, and everywhere if the
            search did not converge.
        """
        covariance = self._propagate(np.eye(len(self.estimates)), robust)
        return np.where(self._peak.held | self._peak.held[:, None], np.nan, covariance)

    def delta(self, function: Callable[[dict[str, Any]], Any], robust: bool = False) -> Derived:
        """Evaluate a function at the estimates, with standard errors by the delta method.

        Args:
            function: a JAX function that takes a dict of all parameters by name, and returns a
                number or an array.
            robust: use White's (1982) sandwich covariance instead of the inverse Hessian.

        Returns:
            A `Derived`, with `value`, `standard_error` and `covariance`. Estimates on a bound count
            as fixed. An entry's standard error is NaN if that entry is not identified, or if the
            search did not converge.
        """

        def value_and_copy(theta: jax.Array) -> tuple[jax.Array, jax.Array]:
            params = dict(zip(self.params, with_computed(self.model, theta), strict=True))
            value = jnp.asarray(function(params), float)
            return value, value

        slopes, value = jax.jacfwd(value_and_copy, has_aux=True)(jnp.asarray(self._theta))
        jacobian = np.asarray(slopes).reshape(value.size, -1)[:, self._problem.places]
        return Derived(np.asarray(value), self._propagate(jacobian, robust))

    def _differenced_delta(self, function: Callable[[dict[str, float]], Any]) -> Derived:
        """`delta` by differences, for a function that is far quicker to call than to compile."""
        value = np.asarray(function(self.params), float)

        def at(points: np.ndarray) -> np.ndarray:
            return np.array([np.ravel(function(self._problem.params(point))) for point in points])

        jacobian = np.zeros((value.size, len(self.estimates)))
        if self.converged:
            jacobian = differenced_jacobian(at, self._peak.point, default_scale(self._peak.point))
        return Derived(value, self._propagate(jacobian, robust=False))

    def smooth(self) -> History:
        """Estimate every variable, shock and measurement error in every period of the fit's data.

        Returns:
            A `History` at the estimates, with the filter started as it was in the estimation.

        Raises:
            JaxreError: the fit is of minimum distance, and so has no data.
        """
        return self._with_the_data(smooth)

    def forecast(
        self,
        periods: int = 12,
        *,
        conditions: Mapping[str, Any] | None = None,
        controlled: NameList | None = None,
    ) -> Forecast:
        """Forecast from the end of the fit's data, at the estimates.

        Args:
            periods: the number of periods to forecast.
            conditions: by the name of a variable or a shock, a `Condition`, or the values that it
                will take from the first period after the data; NaN or None leaves a period free.
            controlled: the shocks that meet the conditions that name none of their own. By default
                all shocks and the state are revised.

        Returns:
            A `Forecast`. Its bands leave out the uncertainty about the parameters.

        Raises:
            JaxreError: a condition cannot be met, or the fit is of minimum distance.
        """
        options = {"periods": periods, "conditions": conditions, "controlled": controlled}
        return self._with_the_data(forecast, **options)

    def historical_decomposition(
        self, variables: NameList | None = None, groups: Mapping[str, NameList] | None = None
    ) -> HistoricalDecomposition:
        """Split each variable's path in the fit's data among the shocks and the initial state.

        Args:
            variables: the variables to decompose; by default the observables.
            groups: shocks to add up, such as {"demand": "e_a e_g"}. The others stay apart.

        Returns:
            A `HistoricalDecomposition` at the estimates.

        Raises:
            JaxreError: the groups name a shock twice, or the fit is of minimum distance.
        """
        return self._with_the_data(historical_decomposition, variables=variables, groups=groups)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, its data and its `maxima` as JSON, for `Fit.load` to read.

        Args:
            path: the file to write or replace.

        Raises:
            JaxreError: the file cannot be written. An existing file is then left as it was.
        """
        fit_file.write(path, self._record, self.maxima.index(self))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        model: Model | Likelihood,
        *,
        shock_scales: GivenScales = None,
    ) -> "Fit":
        """Read a fit that `Fit.save` wrote.

        Args:
            path: the JSON file.
            model: the model that was estimated, which is needed because the file holds no code.
            shock_scales: the function that gave the scales, if one did. The file holds any others.

        Returns:
            The `Fit`, with its data and its `maxima`.

        Raises:
            ModelError: the file is a fit of another model.
            JaxreError: the file cannot be read, is damaged, or has a newer format than this jaxre
                reads.
        """
        record, chosen = fit_file.read(path, model, shock_scales)
        return maxima_of(record, cls)[chosen]

    def to_frame(self, robust: bool = False) -> "pd.DataFrame":
        """The estimates and their standard errors as a table.

        Args:
            robust: add the column "robust std. error", from White's (1982) sandwich covariance.

        Returns:
            A DataFrame with a row for each estimated parameter, and the columns "estimate" and
            "std. error".
        """
        columns = {"estimate": self.estimates, "std. error": self.standard_errors}
        if robust:
            columns["robust std. error"] = self.robust_standard_errors
        values = np.column_stack([list(column.values()) for column in columns.values()])
        return tables.labelled(values, self.estimates, columns, "parameter")

    def plot(self, robust: bool = False) -> "Figure":
        """Draw each estimate with its 95% confidence interval.

        Args:
            robust: use White's (1982) sandwich covariance instead of the inverse Hessian.

        Returns:
            A matplotlib figure.
        """
        frame = tables.with_long_names(self.to_frame(robust), self._naming)
        return interval_figure(frame, f"Estimates of '{self.model.name}'")

    def _require_data(self) -> None:
        if self._estimator == MINIMUM_DISTANCE:
            raise JaxreError(
                "A fit of minimum distance has no data. Pass its `params` to jaxre.smooth or "
                "jaxre.forecast."
            )

    def _with_the_data(self, function: Callable[..., Result], **options: Any) -> Result:
        """Call a function of a model, data and parameters, as the estimation saw those."""
        self._require_data()
        data: Data = self._problem.data
        if self._record.labels is not None:
            # Columns with numbers for labels are taken in their order.
            data = self.data.set_axis(range(len(self.model.observables)), axis=1)
        options |= self._problem.likelihood.smoother_arguments
        return function(self.model, data, self.params, **options)

    @property
    def _height(self) -> float:
        """What the estimator judges a fit by."""
        return self.distance if self._estimator == MINIMUM_DISTANCE else self._peak.value

    @property
    def _at_a_restriction(self) -> bool:
        """Whether the search ended where a response or a moment reaches the end of its range."""
        if self._peak.ending is not Ending.EDGE:
            return False
        return bool((margins(self._problem.likelihood.solutions(self._theta)) < 1e-4).any())

    @property
    def _borders_on_indeterminacy(self) -> bool:
        """Whether the search ended at an edge beyond which one more sunspot is needed."""
        if self._peak.ending is not Ending.EDGE or self._at_a_restriction:
            return False
        if self.model.definition.breaks:  # Such a model cannot have sunspots.
            return False
        return borders_on_indeterminacy(self._problem.likelihood.solution(self._theta))

    def _about_the_side(self) -> list[str]:
        """On which side the search of a model with sunspots ended."""
        degree = self.indeterminacy_degree
        sentences = [f"The estimates imply {side_name(self.model, degree)}."]
        if self._idle:
            sentences.append(f"Without effect there: {listing(self._idle)}.")
        if degree == len(self.model.definition.surprises) and self._borders_on_indeterminacy:
            sentences.append("To search beyond that edge, name one more variable in `surprises`.")
        return sentences

    def _about_all_sides(self) -> str:
        """The best fit that the search found on each side."""
        best = {fit.indeterminacy_degree: fit._height for fit in reversed(self.maxima)}
        heights = (
            (f"{best[degree]:.4f}" if degree in best else "no point found")
            + f" under {side_name(self.model, degree)}"
            for degree in range(len(self.model.definition.surprises) + 1)
        )
        what = f"{self._estimator.best.capitalize()} {self._estimator.measure}"
        return f"{what} on each side: {'; '.join(heights)}."

    @property
    def _naming(self) -> Naming:
        return Naming.of(self.model)

    def _title(self) -> str:
        title, measure, *_ = self._estimator
        return f"{title} for '{self.model.name}': {measure} {self._height:.4f}"

    def _notes(self) -> list[str]:
        notes = [self.message]
        if math.isfinite(self.log_marginal_laplace):
            value = self.log_marginal_laplace
            notes.append(f"Log marginal likelihood by Laplace's approximation: {value:.4f}")
        if self._estimator == MINIMUM_DISTANCE and math.isfinite(self.j_test.statistic):
            test = self.j_test
            df = counted(test.df, "degree")
            notes.append(
                f"J test: {test.statistic:.4f} with {df} of freedom, p = {test.p_value:.4f}."
            )
        if self.model.definition.surprises:
            notes.append(self._about_all_sides())
        if len(self.maxima) > 1:
            notes.append(f"The starts ended at {counted(len(self.maxima), 'point')}: see `maxima`.")
        return notes

    @functools.cached_property
    def _sandwich(self) -> np.ndarray:
        if self._estimator == MINIMUM_DISTANCE:
            return self._peak.inverse  # which is a sandwich already
        scores = np.where(self._peak.held, 0.0, self._problem.scores(self._peak.point))
        weighted = scores @ self._peak.inverse
        return weighted.T @ weighted

    def _propagate(self, jacobian: np.ndarray, robust: bool) -> np.ndarray:
        """The covariance of quantities with this Jacobian in the estimates."""
        if not self.converged:
            return np.full((len(jacobian),) * 2, np.nan)
        peak = self._peak
        jacobian = np.where(peak.held, 0.0, jacobian)
        scaled = jacobian * peak.units
        along_flat = np.linalg.norm(scaled @ peak.flat, axis=1)
        unidentified = along_flat > _FLAT_SHARE * np.linalg.norm(scaled, axis=1)
        covariance = jacobian @ (self._sandwich if robust else peak.inverse) @ jacobian.T
        return np.where(unidentified | unidentified[:, None], np.nan, covariance)

    def _errors(self, robust: bool) -> dict[str, float]:
        errors = np.sqrt(np.diagonal(self.covariance(robust)))
        return dict(zip(self.estimates, errors.tolist(), strict=True))


class Maxima(tables.Readable, tuple[Fit, ...]):
    """A tuple with a `Fit` for each distinct point at which starts ended, the best first.

    Not every one need be an optimum: each fit's `converged` says whether it is.
    """

    def to_frame(self, estimates: bool = True) -> "pd.DataFrame":
        """The points at which the starts ended, as a table.

        Args:
            estimates: add a column for each estimated parameter.

        Returns:
            A DataFrame with a row for each point: its "log likelihood", "log posterior" or
            "distance", the number of "starts" that ended there, and its "kind", such as an interior
            maximum. A model with sunspots also has its "degree" of indeterminacy.
        """
        import pandas as pd

        rows = [
            {fit._estimator.measure: fit._height, "starts": fit.starts, "kind": _kind(fit)}
            | ({"degree": fit.indeterminacy_degree} if fit.model.definition.surprises else {})
            | (fit.estimates if estimates else {})
            for fit in self
        ]
        return pd.DataFrame(rows, index=pd.RangeIndex(len(rows), name="rank"))

    def plot(self) -> "Figure":
        """Draw how well each start did, the best first.

        Returns:
            A matplotlib figure.
        """
        heights = np.repeat([fit._height for fit in self], [fit.starts for fit in self])
        figure, ((panel,),) = figures.panels(1, 1, self._title(), (5.5, 2.8))
        panel.plot(np.arange(1, len(heights) + 1), heights, "o", color=figures.COLOURS[0])
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
        figures.label(panel, x="starts, best first", y=self[0]._estimator.measure)
        return figure

    def _printed(self) -> "pd.DataFrame":
        # The log likelihoods are large, and may differ only in their later decimals.
        frame = self.to_frame(estimates=False)
        measure = self[0]._estimator.measure
        return frame.assign(**{measure: frame[measure].map("{:.4f}".format)})

    def _title(self) -> str:
        return "Where the starts ended"


def best_fit(record: FitRecord) -> Fit:
    """The fit that an estimator returns, with a warning if it has no full standard errors."""
    fit = maxima_of(record)[0]
    if fit.unidentified or not fit.converged:
        notice(fit.message)
    for doubt in record.problem.likelihood.doubts(fit._theta, record.problem.data):
        notice(f"At the estimates: {doubt}")
    return fit


def maxima_of(record: FitRecord, kind: type[Fit] = Fit) -> Maxima:
    """The fits at the end points of a search, each of which knows of all the others."""
    maxima = Maxima(kind(record, end) for end in record.ends)
    for fit in maxima:
        fit.maxima = maxima
    return maxima


def _kind(fit: Fit) -> str:
    optimum = fit._estimator.optimum
    kind = {
        Ending.MAXIMUM: optimum if fit.at_bound else f"interior {optimum}",
        Ending.EDGE: "edge of a restriction" if fit._at_a_restriction else "edge of determinacy",
        Ending.UNFINISHED: "not converged",
    }[fit._peak.ending]
    more = ", ..." if len(fit.at_bound) > 1 else ""
    return f"{kind}; bound: {fit.at_bound[0]}{more}" if fit.at_bound else kind
