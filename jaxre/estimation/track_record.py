"""`track_record`: how well a model would have forecast, had it been estimated again each period."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from threadpoolctl import threadpool_limits

from jaxre.display.naming import Naming
from jaxre.errors import (
    DataError,
    JaxreError,
    Unsupported,
    counted,
    listing,
    notice,
    unknown,
    within_memory,
)
from jaxre.estimation.autoregressions import autoregressive_forecast
from jaxre.estimation.joint_prior import JointPrior, Priors, joint_prior
from jaxre.estimation.kalman_likelihood import likelihood_for
from jaxre.estimation.problem import Problem, known_inputs
from jaxre.estimation.search import SearchOptions, free_names, maximise, with_room_to_search
from jaxre.estimation.track_scores import TrackRecord
from jaxre.filtering.observations import Data, observations
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.shock_scales import GivenScales, ShockScales, scales_for
from jaxre.forecasting.forecast import observables_ahead
from jaxre.model.arguments import whole_number
from jaxre.model.declarations import NameList
from jaxre.model.fingerprint import fingerprint
from jaxre.model.model import Model
from jaxre.model.parameters import Params
from jaxre.optimize.bfgs import climb
from jaxre.optimize.bounded_problem import Box
from jaxre.optimize.newton import Ending, polish
from jaxre.parallel.chunks import Folder, fill
from jaxre.parallel.tasks import Identity, digest
from jaxre.parallel.workers import Devices, Workers, workers_of
from jaxre.solvers.free_parameters import Bounds
from jaxre.solvers.rule import Method

_ESTIMATORS = ("auto", "posterior_mode", "estimate")
# Each search starts where the last one ended, within runs of this many origins. Those runs are
# independent of one another, so the results do not depend on how they are shared out.
_RUN = 8
_NEWTON_STEPS = 20


@within_memory
def track_record(
    model: Model,
    data: Data,
    params: Params = None,
    *,
    start: Any,
    periods: int = 8,
    window: int | None = None,
    step: int = 1,
    estimator: Literal["auto", "posterior_mode", "estimate"] | None = "auto",
    priors: Priors = None,
    free: NameList | None = None,
    fixed: NameList | Mapping[str, float] = (),
    bounds: Bounds = None,
    starts: int = 2,
    lags: int = 2,
    presample: int = 0,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
    progress: bool = False,
    devices: Devices = None,
    checkpoint: Folder = None,
) -> TrackRecord:
    """Estimate and forecast from each of many past origins, and score the forecasts.

    Each origin uses only the rows up to its own, of the one vintage that is given. The model's
    forecasts are at its point estimates, beside those of an autoregression and a VAR on the same
    rows. It cannot run inside `jit`, `vmap` or `grad`.

    Args:
        model: the model. It cannot be from `piecewise`, and any break must precede `start`.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the model's defaults. They give the first start, and
            the values of the parameters that are not estimated.
        start: the first row or date to be forecast.
        periods: the longest horizon.
        window: the number of latest rows on which to estimate; by default all up to the origin.
        step: the number of periods from one origin to the next.
        estimator: "posterior_mode"; "estimate", for maximum likelihood; "auto", which is the first
            if there are priors; or None, to keep `params` throughout.
        priors: a `Prior` or a NumPyro distribution for each of some parameters, by name.
        free: the names of the parameters to estimate; by default all that are not fixed.
        fixed: parameters to leave out of `free`: their names, or a dict of values to hold them at.
        bounds: (lower, upper) by name, in place of the model's own bounds.
        starts: the number of starts at the first origin. Later ones start from earlier estimates.
        lags: the number of lags in the autoregression and the VAR.
        presample: the number of first rows of each sample that are left out of its likelihood.
        lik_init: how the Kalman filter starts: 1 is the stationary distribution of the state, 2 a
            variance of 10 in every state, and 3 the exact diffuse start.
        method: the solver: "doubling", "eigen", "qz" or "auto".
        shock_scales: multiples of the shocks' standard deviations in the whole sample: an array
            [period, shock], a dict by date or row, or a function of the parameters. No forecast
            knows of those after its origin.
        progress: show progress on standard error.
        devices: the devices that share the origins: "all" for every device of every process that
            `jax.distributed` has joined; a number of this process's devices; or a list of devices.
            Each process works on its cores, since one search is too little work for a GPU.
        checkpoint: a folder that keeps the finished origins. The same call resumes from it.

    Returns:
        A `TrackRecord`, with errors, log scores and calibration by horizon.

    Raises:
        DataError: the data do not match the observables, or leave no rows before `start`.
        SolveError: the model has no unique stable solution at the start.
        ModelError: the first estimation fails, or the model is of a kind that is not supported.
        JaxreError: an option is invalid, or the checkpoint is damaged or is from another run.

    Warns:
        JaxreWarning: the search did not reach a maximum at some origins.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == p.rho * v.y(-1) + e.u]
        >>> model = jaxre.Model(
        ...     equations, variables="y", shocks="u", parameters={"rho": 0.5}, observables="y"
        ... )
        >>> data = jaxre.solve(model).simulate(60, key=0, observed=True)
        >>> record = jaxre.track_record(model, data, start=40, periods=2)
        >>> record.errors.shape
        (3, 20, 2, 1)
    """
    import pandas as pd

    if estimator is not None and estimator not in _ESTIMATORS:
        raise JaxreError(unknown("estimator", estimator, _ESTIMATORS))
    if_traced = "`track_record` runs outside jit and grad."
    rows, theta = known_inputs(model, observations(model, data), params, fixed, if_traced)
    dates = SampleRows.of(data, len(rows))
    first = int(dates.chosen(start, "The start of the track record")[0])
    horizon, lags = whole_number("periods", periods, 1), whole_number("lags", lags, 1)
    window = None if window is None else whole_number("window", window, 1)
    step = whole_number("step", step, 1)
    _require_possible(model, dates, first, window)
    has_priors = bool(priors or model.definition.knowledge.priors)
    if priors and estimator in ("estimate", None):
        raise JaxreError("`priors` are for estimator='posterior_mode'.")
    prior, names = None, []
    if estimator == "posterior_mode" or (estimator == "auto" and has_priors):
        prior = joint_prior(model, priors, free, fixed, bounds)
        names = [*prior.names]
    elif estimator is not None:
        names = free_names(model, free, fixed)
    scales = scales_for(model, shock_scales, dates)
    filtering = presample, lik_init, method
    origins = _Origins(model, rows, dates, window, scales, filtering, theta, names, prior)
    ends: Any = np.arange(first, len(rows), step)

    box, point = None, np.zeros(0)
    if names:
        options = SearchOptions(starts, 0, False, None)
        box, peaks = maximise(origins.problem(first), None if prior else bounds, options)
        point = peaks[0][0].point
    else:
        origins.forecasts(first, point, horizon)  # This raises if the model cannot forecast.

    def work(indices: np.ndarray) -> list[np.ndarray]:
        found, latest = [], point
        for index in indices:
            latest, converged = origins.estimates(
                ends[index], box, latest if index % _RUN else point
            )
            try:
                ahead = origins.forecasts(ends[index], latest, horizon)
            except JaxreError as error:
                raise type(error)(
                    f"With the data up to {dates.name(ends[index] - 1)}: {error}"
                ) from None
            found.append((latest, converged, ahead))
        return [np.array(part) for part in zip(*found, strict=True)]

    def identity() -> Identity:
        described = prior and [(m.label, m.lower, m.upper) for m in prior.marginals]
        return {
            "another model": fingerprint(model),
            "another data set": digest(rows),
            "other parameters, priors or bounds": digest(theta, names, described, bounds),
            "other origins or options": digest(
                ends, horizon, window, starts, filtering, scales and scales.digest(model)
            ),
        }

    count, series = len(ends), rows.shape[1]
    estimates, converged = np.empty((count, len(names))), np.empty(count, bool)
    ahead = np.empty((count, 2, horizon, series))
    workers = dataclasses.replace(workers_of(devices), devices=(), width=1, on_cpu=True)
    with threadpool_limits(1, "blas"):
        title = "Estimating and forecasting" if progress else None
        fill([estimates, converged, ahead], work, _RUN, workers, identity, checkpoint, title)
        rivals = np.array([_rivals(rows[origins.span(end)], lags, horizon) for end in ends])
    mean, std = np.concatenate([ahead[:, None], rivals], axis=1).transpose(2, 1, 0, 3, 4)
    padded = np.pad(rows, ((0, horizon), (0, 0)), constant_values=np.nan)
    labels = pd.RangeIndex(len(rows)) if dates.labels is None else dates.labels
    if not converged.all():
        notice(
            f"The search reached no maximum at {counted(int((~converged).sum()), 'origin')}: "
            f"{listing(labels[ends[~converged] - 1], 4)}. The forecasts there are from where it "
            "ended."
        )
    return TrackRecord(
        mean,
        std,
        padded[ends[:, None] + np.arange(horizon)],
        model.observables,
        pd.DataFrame(estimates, labels[ends - 1].rename("origin"), names),
        converged,
        step,
        f"Track record of '{model.name}' from {counted(count, 'origin')}",
        Naming.of(model),
    )


def _require_possible(model: Model, dates: SampleRows, first: int, window: int | None) -> None:
    definition = model.definition
    if definition.bounds.piecewise:
        raise Unsupported(
            "A track record scores normal forecasts, which those of a piecewise model are not."
        )
    if first < (window or 1):
        raise DataError(
            f"The start, {dates.name(first)}, has {counted(first, 'row')} before it, and the first "
            f"estimation needs {window or 'some'}."
        )
    for each in definition.breaks:
        if dates.chosen(each.date, "A break")[0] >= first:
            raise Unsupported(
                f"The first forecast of a track record would have to know of the break in "
                f"{each.label}. Start after it."
            )
    dated = {
        "breaks": definition.breaks,
        "observation trends": definition.measurement.trends,
        "an initial state": definition.measurement.initial_state,
    }
    for what, has_some in dated.items():
        if window is not None and has_some:
            raise Unsupported(
                f"A model with {what} is tied to its first row, so it cannot have a `window`."
            )


@dataclasses.dataclass(frozen=True)
class _Origins:
    """The work at an origin, which is named by the number of the rows up to it."""

    model: Model
    rows: np.ndarray
    dates: SampleRows
    window: int | None
    scales: ShockScales | None
    #: `presample`, `lik_init` and `method`.
    filtering: tuple[int, int, Method]
    theta: np.ndarray
    free: list[str]
    prior: JointPrior | None

    def span(self, end: int) -> slice:
        """The rows of the sample."""
        return slice(0 if self.window is None else end - self.window, end)

    def problem(self, end: int) -> Problem:
        """The estimation."""
        data, scales = self._known(end)
        likelihood, rows = likelihood_for(self.model, data, *self.filtering, scales)
        known = np.asarray(rows)
        likelihood = with_room_to_search(likelihood, self.theta, known)
        return Problem(likelihood, known, self.theta, self.free, self.prior)

    def estimates(self, end: int, box: Box | None, start: np.ndarray) -> tuple[np.ndarray, bool]:
        """The estimates from a start that is near them, and whether they are a maximum."""
        if box is None:
            return start, True
        problem = self.problem(end)
        # The other cores have origins of their own.
        problem.work_with(Workers(cores=1))
        (point,), _ = climb(
            problem, box, start[None], lambda _: None, own=lambda _, x: problem.evaluate(x)
        )
        peak = polish(problem, box, point, _NEWTON_STEPS)
        return peak.point, peak.ending is Ending.MAXIMUM

    def forecasts(self, end: int, point: np.ndarray, horizon: int) -> np.ndarray:
        """The observables' means and standard deviations, [2, horizon, observable]."""
        data, scales = self._known(end)
        params = dict(zip(self.model.parameters, self.theta, strict=True)) | dict(
            zip(self.free, point, strict=True)
        )
        if scales is not None:
            scales = scales.at(self.model, np.array([*params.values()]))[0]
        return np.array(
            observables_ahead(self.model, data, params, horizon, *self.filtering[1:], scales)
        )

    def _known(self, end: int) -> tuple[Any, Any]:
        """The data and the scales of the sample."""
        import pandas as pd

        span, labels = self.span(end), self.dates.labels
        data = self.rows[span] if labels is None else pd.DataFrame(self.rows[span], labels[span])
        return data, self.scales and self.scales.within(self.model, span.start, end)


def _rivals(data: np.ndarray, lags: int, horizon: int) -> np.ndarray:
    """The forecasts of each series' own autoregression, and then of the VAR."""
    alone = [autoregressive_forecast(column[:, None], lags, horizon) for column in data.T]
    return np.array([np.dstack(alone), autoregressive_forecast(data, lags, horizon)])
