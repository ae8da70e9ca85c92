"""`forecast`: the distribution of the variables after the sample, perhaps under conditions."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, Unsupported, listing, notice, within_memory
from jaxre.filtering.calendar import periods_in_a_year
from jaxre.filtering.inference import Question, asked, inference_program, inferred
from jaxre.filtering.joint_draws import JointDraws
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.observations import Data, observations
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.series import OfVariables, Paths, Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.forecasting.bounded_forecast import Simulations, simulated_futures, warn_of_lost_futures
from jaxre.forecasting.conditions import ForecastRows, Pin, pins_of
from jaxre.forecasting.outlook import Plan, outlook, shifts
from jaxre.forecasting.plausibility import Plausibility
from jaxre.linalg.arrays import jit_unless_known, replaced, to_jax, xp
from jaxre.linalg.batches import concrete, masked
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions, random_key, whole_number
from jaxre.model.declarations import NameList
from jaxre.model.model import Model
from jaxre.model.parameters import Params
from jaxre.paths.slack_bounds import warn_if_crossed
from jaxre.paths.switches import switches_of
from jaxre.solvers.rule import Method

# A fan chart starts with this many periods of data.
_PAST_PERIODS_SHOWN = 16
# Conditions that move a series by more standard deviations than this get a warning. The second
# limit is for announced ones, whose effects grow explosively with their length.
_ABSURD_SHIFT, _ABSURD_IF_ANNOUNCED = 10.0, 5.0


class ForecastOrigin(Record):
    """What a forecast was made from."""

    question: Question
    #: The values of the plan's pins, and their standard deviations.
    numbers: Float[Array, "2 pin"]
    plan: Plan = eqx.field(static=True)
    rows: ForecastRows = eqx.field(static=True)

    def reaching_back(self, past: int) -> Plan:
        """The plan with so many of the sample's last rows, or else with all that there are."""
        most = len(self.question.data) - (self.question.lik_init == 2)
        return self.plan._replace(past=max(self.plan.past, min(past, most)))


class Forecast(OfVariables, Record):
    """The periods after the sample, from `forecast`. Its table and plot are those of `variables`.

    Attributes:
        variables: the variables in the data's units, without measurement errors.
        shocks: the innovations, whose means are zero unless conditions call for them.
        at_bound: for a model from `piecewise`, the probability that each bound binds, as its `mean`
            [period, bound]. For any other model it is None.
        plausibility: how unlikely the shocks are that meet the conditions; None without any.
        nowcast: if conditions lie in last rows of the data that are only partly published, the
            variables in those rows; otherwise None.
    """

    variables: Paths
    shocks: Paths
    at_bound: Paths | None = None
    plausibility: Plausibility | None = None
    nowcast: Paths | None = None
    _origin: ForecastOrigin | None = None

    @within_memory
    def draws(self, count: int, key: int | Array, *, past: int = 0) -> JointDraws:
        """Draw whole futures from their joint distribution, given the data and any conditions.

        Each continues its own draw of the recent history, so that annual and year-on-year figures
        can reach back into the sample. It works under `jit`, `vmap` and `grad`.

        Args:
            count: the number of draws.
            key: a seed or a JAX random key.
            past: the number of the sample's last rows to show before the forecast.

        Returns:
            `JointDraws` of the variables and the shocks, in which `draws["y"]` is [draw, period]. A
            series is NaN where its `std` is not finite. For a model from `piecewise`, a draw with
            no path is NaN.

        Raises:
            JaxreError: this is a batch of forecasts, or `past` exceeds the sample.
        """
        if self._batch_axes():
            raise JaxreError("This is a batch of forecasts. Call `draws` under jax.vmap.")
        origin, count = self._origin, whole_number("count", count, 1)
        assert origin
        question, model = origin.question, origin.question.model
        past = whole_number("past", past, 0)
        # Two years are enough for the growth of an annual average.
        plan = origin.reaching_back(past + 2 * (periods_in_a_year(origin.rows.past) or 4))
        if past > plan.past:
            raise JaxreError(f"`past` is {past}, but only {plan.past} rows can be drawn.")
        key_data = jax.random.key_data(random_key(key))
        if model.definition.bounds.piecewise:
            sizes = plan.horizon, plan.past, count
            found = inferred(_simulated_draws, model, question, *sizes, key_data)
            warn_of_lost_futures(found)
            values = found.earlier, found.draws
        else:
            values = inferred(
                _forecast_draws, model, question, plan, count, origin.numbers, key_data
            )
        names = *model.variables, *model.shocks
        earlier, shown = to_jax(_split(values, len(names), plan.past - past))
        periods, heading = origin.rows.spanned(plan.past), f"the {self._title().lower()}"
        return JointDraws(shown, names, periods, heading, self._naming, earlier)

    def _notes(self) -> list[str]:
        own = [] if self.plausibility is None else [repr(self.plausibility)]
        return [*super()._notes(), *own]


@jit_unless_known((1, 2))
def _split(parts: tuple[Array, ...], series: int, hidden: int) -> tuple[Array, Array]:
    """Draws of consecutive periods, as those of the first periods and those of the rest."""
    values = xp.concatenate([x[:, :, :series] for x in parts], axis=1)
    return values[:, :hidden], values[:, hidden:]


@within_memory
def forecast(
    model: Model,
    data: Data,
    params: Params = None,
    *,
    periods: int = 12,
    conditions: Mapping[str, Any] | None = None,
    controlled: NameList | None = None,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
    simulations: int = 1000,
    key: int | Array = 0,
) -> Forecast:
    """Forecast from the end of the data, with the uncertainty of the state and of future shocks.

    Under `jit` or `vmap`, parameters at which the data have no likelihood, or the conditions cannot
    be met, give NaN, not an error.

    Args:
        model: the model, which must name its observables.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the model's defaults.
        periods: the number of periods to forecast.
        conditions: by the name of a variable or a shock, a `Condition`, a list of them, or just
            the values that it will take. Values run from the first period after the data, and NaN
            or None leaves a period free. A dated table is matched by date, and may reach into last
            rows of the data that are only partly published.
        controlled: the shocks that meet the conditions that name none of their own, in the periods
            that have any. By default those are like more data: every shock and the state move.
        lik_init: how the Kalman filter starts. 1 is the stationary distribution of the state. 2
            gives every state and observable a variance of 10 in the first period, as Dynare does. 3
            is the exact diffuse start, Dynare's `diffuse_filter`. Only 2 and 3 allow a unit root in
            an observable, and only 1 allows past expectations.
        method: the solver: "doubling", "eigen" (eigenvectors), "qz" (SciPy's ordered QZ), or
            "auto", which is doubling and then an ordered decomposition where that fails.
        shock_scales: multiples of the shocks' standard deviations: an array [period, shock]; a dict
            by date or row, such as {"2020Q2": {"demand": 10}}, where a parameter's name may stand
            for a number; or a JAX function of the dict of parameters that returns one of these.
            They may go on into the forecast, where they are otherwise one.
        simulations: for a model from `piecewise`, how many futures are simulated. Such a model
            takes no conditions.
        key: the seed of those simulations, or a JAX random key.

    Returns:
        A `Forecast`. Its `variables` and `shocks` each have a `mean` and a `std` of shape [period,
        series]. A variable with a unit root is NaN under lik_init=1. Its `draws` gives whole paths.

    Raises:
        DataError: the data do not match the observables, or hold an infinite value.
        SolveError: the model has no unique stable solution at these parameters.
        ModelError: the model is stochastically singular, or an observable has a unit root under
            lik_init=1.
        JaxreError: a condition lies outside the forecast or cannot be met, or `controlled` is given
            without conditions.

    Warns:
        JaxreWarning: the conditions move some series by more than ten standard deviations; or, if
            one is announced, by more than five, or they widen a band more than fivefold.

    Examples:
        >>> import jaxre
        >>> model, data = jaxre.load("ireland"), jaxre.ireland_data()
        >>> baseline = jaxre.forecast(model, data, periods=3)
        >>> [round(float(r), 3) for r in baseline.variables["r"]]
        [0.019, 0.023, 0.025]
        >>> pegged = jaxre.forecast(model, data, periods=3, conditions={"r": [0.01, 0.01]})
        >>> [round(float(r), 3) for r in pegged.variables["r"]]
        [0.01, 0.01, 0.013]
    """
    sample = observations(model, data)
    horizon = whole_number("periods", periods, 1)
    past = Periods.of(data, len(sample))
    rows = ForecastRows(past, past.following(horizon))
    given = {} if conditions is None else conditions
    pins, numbers = pins_of(model, given, controlled, sample, rows)
    plan = Plan(horizon, pins, -min([0, *(pin.period for pin in pins)]))
    longer = SampleRows(len(sample) + horizon) if shock_scales is None else rows.whole
    question = asked(model, data, params, lik_init, method, shock_scales, longer)
    # Later draws must not change with the user's own arrays.
    question = jax.tree.map(lambda x: x.copy() if isinstance(x, np.ndarray) else x, question)
    origin = ForecastOrigin(question, numbers, plan, rows)
    # Labels that start again from one cannot share an axis with those of the data.
    shown = Periods(past.labels[-_PAST_PERIODS_SHOWN:]) if rows.are_continued else None
    if model.definition.bounds.piecewise:
        if pins:
            raise Unsupported("The forecast of a piecewise model cannot be given conditions.")
        return _simulated(origin, shown, simulations, key)
    mean, std, recent, met, squares, moves = inferred(_forecast, model, question, plan, numbers)
    _require_met(model, plan.pins, met, rows)
    split, kind = len(model.variables), "Conditional forecast" if pins else "Forecast"
    paths = functools.partial(Paths, _naming=Naming.of(model))
    plausibility = nowcast = None
    if pins:
        _warn_if_absurd(model, plan, moves, rows)
        plausibility = Plausibility(squares, len(pins), xp.abs(moves[0]).max())
    if plan.past:
        before = mean[: plan.past, :split], std[: plan.past, :split]
        nowcast = paths(*before, model.variables, rows.last(plan.past), "Nowcast")
        mean, std = mean[plan.past :], std[plan.past :]
    warn_if_crossed(model, question.theta, mean[:, :split], mean[:, split:], "The forecast")
    future = rows.future
    variables = paths(mean[:, :split], std[:, :split], model.variables, future, kind, recent, shown)
    shocks = paths(mean[:, split:], std[:, split:], model.shocks, future, f"{kind} of the shocks")
    return to_jax(Forecast(variables, shocks, None, plausibility, nowcast, origin))


def observables_ahead(
    model: Model,
    data: Data,
    params: Params,
    horizon: int,
    lik_init: int,
    method: Method,
    shock_scales: GivenScales,
) -> tuple[Array, Array]:
    """The means and standard deviations [period, observable] of later data, with their errors."""
    longer = SampleRows(len(observations(model, data)) + horizon)
    question = asked(model, data, params, lik_init, method, shock_scales, longer)
    return inferred(_observables, model, question, Plan(horizon))


def _require_met(model: Model, pins: tuple[Pin, ...], met: Array, rows: ForecastRows) -> None:
    known = concrete(met)
    if known is None or known.all():
        return
    series, pin = (*model.variables, *model.shocks), pins[known.argmin()]
    names = dict.fromkeys(series[x.output] for x in pins)
    shocks = listing(model.shocks[k] for k in pin.shocks) if pin.shocks else "the shocks"
    raise JaxreError(
        f"The conditions on {listing(names)} cannot be met independently, first that on "
        f"'{series[pin.output]}' in {rows.name(pin.period)}. Either the model ties them to one "
        f"another or to the data, or {shocks} cannot move them in time, or they concern a unit "
        "root of unknown level."
    )


def _warn_if_absurd(model: Model, plan: Plan, moves: Array, rows: ForecastRows) -> None:
    known = concrete(moves)
    if known is None:
        return
    is_announced = any(pin.announced for pin in plan.pins)
    # An announced path can also make the economy explode at each surprise, while its mean is tame.
    sizes = np.abs(known if is_announced else known[:1])
    sizes[1:, :, len(model.variables) :] = 0.0
    if not sizes.max() > (_ABSURD_IF_ANNOUNCED if is_announced else _ABSURD_SHIFT):
        return
    part, row, output = np.unravel_index(sizes.argmax(), sizes.shape)
    effect = (
        "widen the band of {} to {:.3g} times its size"
        if part
        else "move {} by {:.3g} standard deviations of its forecast"
    )
    series = f"'{(*model.variables, *model.shocks)[output]}' in {rows.name(int(row) - plan.past)}"
    advice = "Check their units, or soften them with `sd`."
    if is_announced:
        advice = (
            "A path that is announced far ahead has huge effects in most models, and they may even "
            "have the wrong sign. Announce fewer periods, or let the later ones be surprises."
        )
    notice(
        f"The conditions {effect.format(series, sizes.max())}, which is more than the model can be "
        f"trusted with. {advice}"
    )


def _simulated(
    origin: ForecastOrigin, shown: Periods | None, simulations: int, key: int | Array
) -> Forecast:
    """The forecast of a model from `piecewise`."""
    question, future = origin.question, origin.rows.future
    model, count = question.model, whole_number("simulations", simulations, 2)
    key_data = jax.random.key_data(random_key(key))
    found = inferred(simulated_futures, model, question, len(future.labels), 0, count, key_data)
    warn_of_lost_futures(found)
    groups = model.variables, model.shocks, switches_of(model, ()).bounds
    ends = np.cumsum([0, *map(len, groups)])

    def paths(group: int, heading: str, *past: Any) -> Paths:
        draws, mean, std = (x[..., ends[group] : ends[group + 1]] for x in found[1:4])
        own: Any = mean, std, groups[group], future, heading, *past
        return Paths(*own, _naming=Naming.of(model), _draws=draws)  # type: ignore[misc]

    variables = paths(0, "Forecast", _recent(model, question.data), shown)
    at_bound = paths(2, "Probability of being at the bound")
    # The bands of a flag would say nothing, so its plot has only the probability.
    at_bound = dataclasses.replace(at_bound, std=xp.zeros_like(at_bound.std), _draws=None)
    return to_jax(Forecast(variables, paths(1, "Forecast of the shocks"), at_bound, _origin=origin))


def _recent(model: Model, data: Array) -> Array:
    """The last data, as [period, variable]."""
    recent = xp.full((min(len(data), _PAST_PERIODS_SHOWN), len(model.variables)), np.nan)
    observed = positions(model.observables, model.variables)
    return replaced(recent, np.s_[:, observed], data[-_PAST_PERIODS_SHOWN:])


@inference_program((1,))
def _forecast(question: Question, plan: Plan, numbers: Array) -> tuple[tuple, Evaluation]:
    """The means and standard deviations, the latest data, and how the conditions are met."""
    model, found = question.model, outlook(question, plan, numbers)
    kept = len(model.variables) + len(model.shocks)
    mean, std = (x[:, :kept] for x in found.reported())
    exists = found.exists & (found.verdict.value == 0)
    squares, moves = masked(exists, (found.found.squares, shifts(found)[:, :, :kept]), np.nan)
    return (
        mean,
        std,
        _recent(model, question.data),
        found.found.met,
        squares,
        moves,
    ), found.verdict


@inference_program((1,))
def _observables(question: Question, plan: Plan) -> tuple[tuple[Array, Array], Evaluation]:
    model, found = question.model, outlook(question, plan, np.zeros((2, 0)))  # type: ignore[arg-type]
    (mean, std), observed = found.reported(), positions(model.observables, model.variables)
    return (mean[:, observed], std[:, -len(observed) :]), found.verdict


@inference_program((1, 2, 3))
def _simulated_draws(question: Question, *options: Any) -> tuple[Simulations, Evaluation]:
    """`simulated_futures`, under a name by which `across_draws` knows that its draws are used."""
    return simulated_futures(question, *options)


@inference_program((1, 2))
def _forecast_draws(
    question: Question, plan: Plan, count: int, numbers: Array, key_data: Array
) -> tuple[tuple, Evaluation]:
    found = outlook(question, plan, numbers, count, key_data)
    return (found.draws(),), found.verdict
