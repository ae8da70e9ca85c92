"""`smooth`: what the data say about the variables, shocks and measurement errors."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxre.display.naming import Naming
from jaxre.errors import listing, notice, within_memory
from jaxre.filtering.bounded_rules import BoundsInRows
from jaxre.filtering.bounds_history import BoundsHistory
from jaxre.filtering.bounds_verdict import doubts_about_bounds
from jaxre.filtering.filter_start import CentredData, FilterSetting
from jaxre.filtering.history import History, history_of
from jaxre.filtering.inference import (
    Inference,
    Question,
    asked,
    inference,
    inference_program,
    inferred,
)
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.observations import Data
from jaxre.filtering.observed_model import WIDE_VARIANCE, noisy
from jaxre.filtering.regression import projected
from jaxre.filtering.series import Paths, Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.filtering.smoother import Normal, smoothed_states
from jaxre.filtering.smoothing_errors import normal_draws, projection_errors, smoothing_errors
from jaxre.filtering.varying_dynamics import VaryingDynamics
from jaxre.linalg.arrays import is_traced, replaced, to_jax, xp
from jaxre.linalg.dense import safe_sqrt
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions
from jaxre.model.model import Model
from jaxre.model.parameters import Params
from jaxre.paths.slack_bounds import warn_if_crossed
from jaxre.paths.switches import switches_of
from jaxre.solution.moving_average import MovingAverage
from jaxre.solvers.rule import Method


@within_memory
def smooth(
    model: Model,
    data: Data,
    params: Params = None,
    *,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
) -> History:
    """Estimate every variable, shock and measurement error in every period, given all the data.

    This is the Kalman smoother. Under `jit` or `vmap`, parameters at which the data have no
    likelihood give NaN, not an error.

    Args:
        model: the model, which must name its observables.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the model's defaults.
        lik_init: how the Kalman filter starts. 1 is the stationary distribution of the state. 2
            gives every state and observable a variance of 10 in the first period, as Dynare does. 3
            is the exact diffuse start, Dynare's `diffuse_filter`. Only 2 and 3 allow a unit root in
            an observable, and only 1 allows past expectations.
        method: the solver: "doubling", "eigen" (eigenvectors), "qz" (SciPy's ordered QZ), or
            "auto", which is doubling and then an ordered decomposition where that fails.
        shock_scales: multiples of the shocks' standard deviations: an array [period, shock]; a dict
            by date or row, such as {"2020Q2": {"demand": 10}}, where a parameter's name may stand
            for a number; or a JAX function of the dict of parameters that returns one of these.

    Returns:
        A `History`. Its `variables`, `shocks` and `measurement_errors` each have a `mean` and a
        `std` of shape [period, series], and its `filtered` has the same given only the data up to
        each period. A variable with a unit root is NaN under lik_init=1. Under lik_init=2 the first
        period has no shocks, so they are NaN there. Its `draws` gives whole paths.

    Raises:
        DataError: the data do not match the observables, or hold an infinite value.
        SolveError: the model has no unique stable solution at these parameters.
        ModelError: the model is stochastically singular, or an observable has a unit root under
            lik_init=1.

    Examples:
        >>> import jaxre
        >>> model, data = jaxre.load("ireland"), jaxre.ireland_data()
        >>> history = jaxre.smooth(model, data)
        >>> history.shocks.mean.shape
        (86, 5)
        >>> round(float(history.variables["y"][-1]), 3)  # log output, which is not observed
        8.026
    """
    question = asked(model, data, params, lik_init, method, shock_scales)
    smoothed, filtered, at_bounds = inferred(_history, model, question)
    names = model.variables, model.shocks, noisy(model)
    periods = Periods.of(data, len(smoothed[0]))
    history = history_of(
        smoothed, filtered, names, periods, _ModelErrors(question), Naming.of(model)
    )
    if at_bounds:
        return dataclasses.replace(history, bounds=_bounds_history(question, *at_bounds))
    warn_if_crossed(
        model, question.theta, history.variables.mean, history.shocks.mean, "The smoothed history"
    )
    return history


@inference_program()
def _history(question: Question) -> tuple[tuple, Evaluation]:
    known = inference(question, is_thorough=True)
    smoothed, filtered, verdict = smoothed_and_filtered(known)
    baseline = known.baseline(len(question.data))
    both = [known.reported(x, baseline, verdict) for x in (smoothed, filtered)]
    if known.bounds is None:
        return (*both, None), verdict
    switches, own = switches_of(question.model, ()), known.outputs_of(question.model)
    mean, std = (x[:, switches.shadows] for x in both[0])
    at_rest = known.bounds.at_rest
    to_bind, _ = switches.margins_along(
        at_rest.levels, at_rest.constants, smoothed.mean[:, switches.watched]
    )
    should_bind = to_bind > 1e-6 * xp.abs(to_bind).max(0, keepdims=True)
    crossed = should_bind & ~known.bounds.expected[:, 0]
    at_bounds = known.bounds, at_rest.shadows[None] + mean, std, crossed.any(1)
    return (*jax.tree.map(lambda x: x[:, own], both), at_bounds), verdict


def _bounds_history(
    question: Question, found: BoundsInRows, mean: Array, std: Array, crossed: Array
) -> BoundsHistory:
    """The result for these moments of the shadow values, with warnings of any doubt about it."""
    model, periods = question.model, question.periods
    assert periods
    if not is_traced((found, crossed)):
        for doubt in doubts_about_bounds(model, found, question.rows):
            notice(doubt)
        if crossed.any():
            rows = listing(map(question.rows.name, np.flatnonzero(crossed)), 4)
            notice(
                f"The smoothed history passes a bound in {rows}. The smoother keeps the regimes "
                "that held in the filter, where that bound was slack."
            )
    names = switches_of(model, ()).bounds
    shadow = Paths(mean, std, names, periods, "Smoothed shadow values")
    return to_jax(BoundsHistory(names, found.expected, shadow, found.several))


def smoothed_and_filtered(known: Inference) -> tuple[Normal, Normal, Evaluation]:
    """The outputs' deviations, smoothed and filtered."""
    setting, outputs = known.setting, known.outputs
    if isinstance(outputs, MovingAverage):
        smoothed, filtered, singular = projected(outputs, known.sample)
    else:
        assert isinstance(setting, FilterSetting)
        if len(setting.before):
            smoothed, filtered, singular = _smoothed_from_wide_start(known, setting)
        else:
            smoothed, filtered, singular = smoothed_states(setting, outputs, known.sample)
    return smoothed, filtered, known.verdict(singular)


def after_the_first_row(known: Inference) -> tuple[FilterSetting, VaryingDynamics, CentredData]:
    """What the smoother takes under lik_init=2, where the first row has gone into the start.

    An empty row at the end leaves something to smooth even if there is no other. The last state is
    added to the outputs.
    """
    setting: Any = known.setting
    periods = len(known.sample.seen)
    space, outputs = (
        VaryingDynamics.of(x, periods).continued(1).rows(1)  # type: ignore[arg-type]
        for x in (setting.space, known.outputs)
    )
    later = CentredData(*(xp.pad(x[1:], ((0, 1), (0, 0))) for x in known.sample))
    return setting._replace(space=space), outputs.with_last_state(), later


def _smoothed_from_wide_start(
    known: Inference, setting: FilterSetting
) -> tuple[Normal, Normal, Array]:
    """`smoothed_states` under lik_init=2.

    The first period then has states and observables, but no shocks behind them. So the later
    periods are smoothed as usual, and the first is put in front, with NaN for its other outputs.
    """
    model, sample, count = known.solution.model, known.sample, len(known.defined)
    smoothed, filtered, singular = smoothed_states(*after_the_first_row(known))
    observed = positions(model.observables, model.variables)
    held = model.linearizer.layout.states
    declared = np.flatnonzero(held < len(model.variables))
    errors = positions(noisy(model), model.observables)
    first_error = len(model.variables) + len(model.shocks)
    value, seen = sample.deviations[0], sample.seen[0]
    noise = known.solution.system.measurement_errors**2
    gain = seen.astype(float) * WIDE_VARIANCE / (WIDE_VARIANCE + noise)
    alone = xp.stack([gain * value, WIDE_VARIANCE * (1 - gain)])

    def joined(rest: Normal, state: Array) -> Normal:
        first = replaced(np.full((2, count), np.nan), np.s_[:, observed], alone)
        first = replaced(first, np.s_[:, held[declared]], state[:, declared])
        mean, variance = first[:, observed]
        error = xp.stack([seen.astype(float) * (value - mean), xp.where(seen, variance, noise)])
        first = replaced(first, np.s_[:, first_error : first_error + len(errors)], error[:, errors])
        return Normal(*xp.concatenate([first[:, None], xp.stack(rest)[:, :-1, :count]], axis=1))

    at_first = xp.stack([setting.distribution.mean, xp.diagonal(setting.covariance)])
    return joined(smoothed, xp.stack(smoothed)[:, 0, count:]), joined(filtered, at_first), singular


class _ModelErrors(Record):
    """The `SmoothingErrors` of a model's history."""

    question: Question

    def __call__(self, count: int, key_data: Array) -> Array:
        return inferred(_smoothing_errors, self.question.model, self.question, count, key_data)


@inference_program((1,))
def _smoothing_errors(question: Question, count: int, key_data: Array) -> tuple[Array, Evaluation]:
    known = inference(question)
    setting, outputs, seen = known.setting, known.outputs, known.sample.seen
    if isinstance(outputs, MovingAverage):
        errors = projection_errors(outputs, seen, count, key_data)
    else:
        assert isinstance(setting, FilterSetting)
        if len(setting.before):
            errors = _errors_from_wide_start(known, count, key_data)
        else:
            errors = smoothing_errors(setting, outputs, seen, count, key_data)
    if known.bounds is not None:
        errors = errors[:, known.outputs_of(question.model)]
    # Where the model is singular, the means to which these are added are NaN.
    return errors, known.verdict(xp.zeros(seen.shape[1], bool))


def _errors_from_wide_start(known: Inference, count: int, key_data: Array) -> Array:
    """`smoothing_errors` under lik_init=2, in the manner of `_smoothed_from_wide_start`."""
    model, outputs = known.solution.model, len(known.defined)
    setting, wider, later = after_the_first_row(known)
    errors = smoothing_errors(setting, wider, later.seen, count, key_data)
    observed = positions(model.observables, model.variables)
    held = model.linearizer.layout.states
    declared = np.flatnonzero(held < len(model.variables))
    seen = known.sample.seen[0][:, None]
    noise = known.solution.system.measurement_errors[:, None]
    own, apart = normal_draws(key_data, (2, len(observed), count), stream=1)
    share = xp.where(seen, noise**2 / (WIDE_VARIANCE + noise**2), 1.0)
    first = replaced(np.zeros((outputs, count)), observed, safe_sqrt(WIDE_VARIANCE * share) * own)
    first = replaced(first, held[declared], errors[0, outputs:][declared])
    of_errors = xp.where(seen, -first[observed], noise * apart)
    places = positions(noisy(model), model.observables)
    first_error = len(model.variables) + len(model.shocks)
    first = replaced(first, np.s_[first_error : first_error + len(places)], of_errors[places])
    return xp.concatenate([first[None], errors[:-1, :outputs]])
