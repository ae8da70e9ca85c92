"""A model's forecast under its conditions, from which moments, draws and policies all start."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.errors import JaxreError
from jaxre.filtering.inference import Inference, Question, inference
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.shock_scales import are_allowed
from jaxre.filtering.smoother import Normal
from jaxre.filtering.varying_dynamics import VaryingDynamics
from jaxre.forecasting.conditioning import (
    SIZING_PERIODS,
    Controls,
    Targets,
    UnderConditions,
    conditioned,
    delayed,
    own_responses,
    shock_sizes,
)
from jaxre.forecasting.conditions import Pin
from jaxre.forecasting.span import Span, rows_to_revisit, span_of
from jaxre.linalg.arrays import stop_gradient, xp
from jaxre.linalg.batches import masked
from jaxre.linalg.dense import safe_sqrt
from jaxre.paths.news import announced_responses, law_at


class Plan(NamedTuple):
    """The static description of a forecast."""

    horizon: int
    pins: tuple[Pin, ...] = ()
    #: The number of the sample's last rows that are inferred along with it.
    past: int = 0


class Outlook(NamedTuple):
    """The outputs in the rows of a plan, as deviations from the `baseline`."""

    known: Inference
    baseline: Float[Array, "row output"]
    #: Their distribution without the conditions, and with them.
    span: Span
    found: UnderConditions
    verdict: Evaluation
    #: Whether the scales are allowed and the conditions can be met.
    exists: Bool[Array, ""]
    controls: Controls | None

    def reported(self) -> tuple[Array, Array]:
        """The means in the data's units and the standard deviations, or NaN."""
        moments = self.known.reported(self.found.marginal, self.baseline, self.verdict)
        return masked(self.exists, moments, np.nan)

    def draws(self) -> Float[Array, "draw row output"]:
        """Whole paths in the data's units. They are NaN where a variance is not finite."""
        errors = self.span.errors + self.found.change @ self.span.sources
        variance = self.span.marginal.variance
        # What the data have fixed is the same in every draw, and not only up to rounding.
        errors = masked(variance > 0, xp.moveaxis(errors, 2, 0), 0.0)
        return masked(xp.isfinite(variance), self.reported()[0][None] + errors, np.nan)


def future_scales(question: Question, horizon: int) -> Float[Array, "period scaled"]:
    """The shocks' scales after the sample. They are one beyond those that were given."""
    if question.variation is None or not question.variation.scales.shape[1]:
        return np.zeros((horizon, 0))  # type: ignore[return-value]
    given = question.variation.scales[len(question.data) :][:horizon]
    return xp.pad(given, ((0, horizon - len(given)), (0, 0)), constant_values=1.0)


def outlook(
    question: Question, plan: Plan, numbers: Array, count: int = 0, key_data: Any = None
) -> Outlook:
    """The forecast. `numbers` has the values of the plan's pins, and their standard deviations.

    `count` is the number of draws to make, from the data of a random key.
    """
    known, periods = inference(question), len(question.data)
    if plan.past > rows_to_revisit(known):
        raise JaxreError("Under lik_init=2, a condition cannot lie in the first row of the data.")
    scales = future_scales(question, plan.horizon)
    chosen = np.array([(plan.past + x.period, x.output) for x in plan.pins], int).reshape(-1, 2)
    span = span_of(known, plan.past, scales, chosen, count, key_data)
    baseline = known.baseline(periods + plan.horizon)[periods - plan.past :]
    nothing: Any = np.zeros(0, bool), np.zeros(())
    found = UnderConditions(span.marginal, span.loadings, *nothing)
    controls = _controls(question, known, plan, scales)
    if plan.pins:
        outputs = known.outputs
        if isinstance(outputs, VaryingDynamics):
            outputs = outputs.at_scale_one(outputs.which[-1])
        responses = outputs.responses(plan.horizon + SIZING_PERIODS)
        sizes = (stop_gradient(responses) ** 2).sum(0)
        targets = Targets(chosen, numbers[0] - baseline[*chosen.T], numbers[1])
        found = conditioned(span.marginal, span.loadings, span.dates, targets, sizes, controls)
        found = found._replace(met=found.met & known.defined[chosen[:, 1]])
    exists = found.met.all() & are_allowed(scales)
    return Outlook(known, baseline, span, found, known.verdict(span.singular), exists, controls)


def shifts(found: Outlook) -> Float[Array, "2 row output"]:
    """How far the conditions move each mean, and each standard deviation under them.

    Both are in standard deviations of the forecast without them, or zero where it has next to none.
    """
    before: Normal = found.span.marginal
    variance = xp.where(xp.isfinite(before.variance), before.variance, 0.0)
    moves = (variance > 1e-6 * variance.max(0, keepdims=True)) & (variance > 1e-24 * variance.max())
    after, sizes = found.found.marginal, xp.sqrt(xp.where(moves, variance, 1.0))
    both = xp.stack([after.mean - before.mean, safe_sqrt(xp.where(moves, after.variance, 0.0))])
    return masked(moves & found.known.defined[None], both / sizes[None], 0.0)


def later_news(found: Outlook, plan: Plan) -> Float[Array, "period variable plan"]:
    """What agents learn of the mean path in each period, up to the last that has a condition.

    Each column counts its periods from that of its news. The first, of the first period, is zero.
    """
    solution, controls = found.known.solution, found.controls
    variables, shocks = len(solution.model.variables), len(solution.model.shocks)
    dates = np.arange(max([0, *(pin.period for pin in plan.pins)]) + 1)
    of_shocks = np.s_[variables : variables + shocks]
    surprises, foreseen = found.found.marginal.mean[plan.past + dates, of_shocks], 0.0
    if controls is not None and any(pin.announced for pin in plan.pins):
        moves = xp.where(controls.announced[None], found.found.moves, 0.0)  # type: ignore[index]
        by_plan = (controls.effects[:, plan.past :] @ moves[:, None, :, None])[..., 0]
        surprises = surprises - by_plan.sum(0)[dates, of_shocks]
        rows = np.minimum(np.arange(plan.horizon)[:, None] + dates[None], plan.horizon - 1)
        foreseen = by_plan[dates[None], rows, :variables].swapaxes(1, 2)
    news = solution.dynamics(unit=True).responses(plan.horizon) @ surprises.T + foreseen
    return xp.where(dates[None, None] > 0, news, 0.0)


def _controls(question: Question, known: Inference, plan: Plan, scales: Array) -> Controls | None:
    """The levers of the conditions. Those with the same shocks and notice share their levers."""
    levers = sorted({(x.period, k, x.shocks, x.announced) for x in plan.pins for k in x.shocks})
    if not levers:
        return None
    dates, shocks, is_announced = (np.array([x[k] for x in levers]) for k in (0, 1, 3))
    own = np.array([[x[2:] == (pin.shocks, pin.announced) for x in levers] for pin in plan.pins])
    solution, horizon = known.solution, plan.horizon
    if not is_announced.any():
        plans = np.zeros((1, 1), int)
        effects = delayed(own_responses(solution, horizon)[:, :, shocks], dates[None])
    else:
        plans = np.arange(max(x.period for x in plan.pins) + 1)[:, None]
        learnt = np.where(is_announced[None], plans, dates[None])
        notice = np.maximum(dates[None] - learnt, 0)
        # A lever whose period has passed does nothing more.
        delays = np.where(dates[None] >= plans, learnt, horizon)
        pairs, places = np.unique(
            np.column_stack([notice.ravel(), np.tile(shocks, len(plans))]),
            axis=0,
            return_inverse=True,
        )
        law = law_at(solution.model, solution.theta, question.method)
        of_shocks = np.zeros((horizon, len(solution.model.shocks), len(pairs)))
        of_shocks[*pairs.T, np.arange(len(pairs))] = 1.0
        responses = xp.concatenate([announced_responses(law, horizon, *pairs.T), of_shocks], axis=1)
        responses = responses * shock_sizes(solution)[pairs[:, 1]][None, None]
        effects = delayed(responses[:, :, places.ravel()], delays.ravel())
        effects = xp.moveaxis(effects.reshape(*effects.shape[:2], *delays.shape), 2, 0)
    if scales.size:
        multiples = scales[dates, shocks]
        effects = effects * xp.where(multiples > 0, multiples, 1.0)[None, None, None]
    # The further outputs are measurement errors and observables, which are not reported.
    further = len(known.defined) - effects.shape[2]
    effects = xp.pad(effects, ((0, 0), (plan.past, 0), (0, further), (0, 0)))
    return Controls(
        effects, own, np.array([x.period for x in plan.pins])[None] >= plans, is_announced
    )
