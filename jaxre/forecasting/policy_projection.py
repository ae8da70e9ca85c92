"""`policy_projection`: a forecast under optimal policy, or under another rule.

Policy departs from the model's own rule by shifts that are announced at once, one for each period
of a horizon. A path is then the baseline plus a linear function of those shifts, and choosing them
is a small quadratic program (Svensson and Tetlow, 2005).
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.errors import (
    JaxreError,
    ModelError,
    SolveError,
    Unsupported,
    counted,
    listing,
    notice,
    within_memory,
)
from jaxre.filtering.inference import Question, inference_program, inferred
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.series import Paths
from jaxre.forecasting.alternative import Alternative
from jaxre.forecasting.conditioning import delayed
from jaxre.forecasting.forecast import Forecast
from jaxre.forecasting.outlook import Plan, later_news, outlook
from jaxre.linalg.arrays import to_jax, xp
from jaxre.linalg.batches import concrete, masked
from jaxre.model.arguments import finite_numbers, positions, whole_number
from jaxre.model.declarations import Equations, NameList, Quantity, name_list
from jaxre.model.model import Model
from jaxre.paths.news import announced_responses, law_at
from jaxre.paths.pegs import doubt_about_a_peg
from jaxre.policy.departures import Departures, departures
from jaxre.policy.loss import Loss
from jaxre.policy.shifts import PERIODS_AFTER, Planner, at_a_floor

_SHORTEST_HORIZON = 40


class _ProjectionPlan(NamedTuple):
    """The static description of a projection."""

    departures: Departures
    instruments: tuple[str, ...]
    horizon: int
    #: The variable that has a floor, if any.
    floored: str | None
    #: The number of periods to report.
    periods: int


class _Projected(NamedTuple):
    #: The baseline and the projection, in the data's units.
    paths: Float[Array, "2 period variable"]
    losses: Float[Array, " 2"]
    is_determined: Bool[Array, ""]
    respects_the_floor: Bool[Array, ""]
    #: Whether the floor binds at the horizon, or is passed after it.
    needs_longer: Bool[Array, ""]
    #: The steady state and the parameters at which the loss was expanded.
    point: tuple[Array, Array]


@within_memory
def policy_projection(
    baseline: Forecast,
    *,
    loss: Any = None,
    rule: Equations | None = None,
    discount: Quantity | None = None,
    instruments: NameList | None = None,
    floor: Any = None,
    parameters: Mapping[str, Any] | None = None,
    horizon: int | None = None,
) -> Alternative:
    """Find the path of policy that minimises a loss under commitment, or that follows another rule.

    The policy is announced in the forecast's first period, with no earlier promises. It holds for
    `horizon` periods, and the model's own rule then returns. The shocks behind any conditions of
    the baseline stay, but the conditions are not imposed again. If such a shock is a surprise, the
    plan is revised when it arrives. The function works under `jit`, `vmap` and `grad`, where a
    projection that does not exist is NaN.

    Args:
        baseline: a forecast. Its model must have a policy rule, and cannot be from `piecewise` or
            have past expectations. After a break, the last regime holds.
        loss: a function of `(v, p)`, the variables and parameters, that gives the period loss; by
            default the model's own.
        rule: in place of a loss, a function of `(v, e, p)` that gives an equation for each
            instrument. Its shocks are taken to be zero.
        discount: the loss's discount factor: a number, a parameter's name or a function of `p`; by
            default the model's own.
        instruments: the variables that policy sets; by default the model's own. Each must have its
            rule named by the model, or be alone on the left of one equation.
        floor: the least level of the only instrument, in the data's units; or a dict with one
            variable and its least level, such as the observed rate.
        parameters: values by name for new parameters of the loss or the rule. They may be traced.
        horizon: the number of periods in which policy may depart from the model's rule. By default
            it is 40, or twice the forecast's length if that is more.

    Returns:
        An `Alternative` for the forecast's periods. Its paths are means, without bands.

    Raises:
        ModelError: there is no instrument, loss or discount factor; the loss is not positive
            semi-definite; or the baseline is of a model that cannot be projected.
        SolveError: the loss or the rule does not determine the path, or none respects the floor.

    Warns:
        JaxreWarning: the floor still matters at the end of the horizon.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.pi == 0.5 * v.pi(-1) - v.i + e.u, v.i == 0.1 * v.pi + e.m]
        >>> model = jaxre.Model(equations, variables="pi i", shocks="u m", observables="pi")
        >>> ahead = jaxre.forecast(model, [-2.0], periods=3)
        >>> best = jaxre.policy_projection(
        ...     ahead, loss=lambda v, p: v.pi**2, discount=0.99, instruments="i", floor=-0.5
        ... )
        >>> best["i"][:2].round(3).tolist()
        [-0.5, -0.25]
    """
    if not isinstance(baseline, Forecast) or baseline._origin is None or baseline._batch_axes():
        raise JaxreError("The baseline of a projection is one result of jaxre.forecast.")
    origin = baseline._origin
    model, periods = origin.question.model, origin.plan.horizon
    if model.definition.bounds.piecewise:
        raise Unsupported(
            "A policy projection cannot start from the forecast of a piecewise model. Forecast "
            "without `piecewise`, and give the projection a `floor`."
        )
    if model.linearizer.lagged or model.definition.surprises or model.definition.policy.regime:
        raise Unsupported(
            "A policy projection needs a model under a rule, without sunspots or past expectations."
        )
    if rule is not None and (loss is not None or discount is not None):
        raise JaxreError("Give a `loss` and its `discount`, or a `rule`, but not both.")
    if not isinstance(parameters, Mapping | None) or any(map(np.ndim, (parameters or {}).values())):
        raise JaxreError("`parameters` is a dict with one number for each name.")
    given = dict(parameters or {})
    taken = [name for name in given if name in model.parameters]
    if taken:
        raise JaxreError(
            f"`parameters` is for new ones, and the model has {listing(taken)} already. Set those "
            "in the forecast, or choose other names."
        )
    chosen = tuple(model.instruments if instruments is None else name_list(instruments))
    positions(chosen, model.variables)
    if not chosen:
        raise ModelError(f"Model '{model.name}' names no instruments. Give `instruments`.")
    for doubt in (
        doubt_about_a_peg(model.definition, name)
        for name in chosen
        if name not in model.instruments
    ):
        if doubt:
            notice(doubt.replace("The peg of", "The projection of").replace("peg its", "name its"))
    floored, level = _floor(model, chosen, floor, rule is not None)
    longest = max(_SHORTEST_HORIZON, 2 * periods)
    horizon = longest if horizon is None else whole_number("horizon", horizon, 1)
    if isinstance(discount, np.ndarray) or hasattr(discount, "aval"):
        given["the discount factor"], discount = discount, "the discount factor"
    shifted = departures(model, chosen, tuple(given), loss, rule, discount)
    setting = _ProjectionPlan(shifted, chosen, horizon, floored, periods)
    values = xp.array([finite_numbers(f"The value of '{k}'", x) for k, x in given.items()], float)

    shifts = [s.shift for s in shifted.aim.symbols]
    length = horizon + PERIODS_AFTER + periods + max([0, *shifts])
    plan = origin.reaching_back(-min([0, *shifts]))._replace(horizon=length)
    if plan.past < -min(shifts):
        raise JaxreError(
            f"The policy looks {counted(-min(shifts), 'period')} back, beyond the data."
        )
    found = inferred(
        _projection, model, origin.question, plan, setting, origin.numbers, values, level
    )
    _check(setting, found)
    before, projected = found.paths
    paths = functools.partial(
        Paths,
        std=0 * before,
        names=model.variables,
        _periods=origin.rows.future,
        _naming=baseline._naming,
    )
    heading = "Projection under another rule" if rule else "Projection under optimal policy"
    return to_jax(
        Alternative(
            paths(projected, _heading=heading),
            paths(before, _heading="Baseline"),
            paths(projected - before, _heading="Projection less baseline"),
            None if rule else found.losses,
            "These are means. They leave out later shocks, and the uncertainty of the state.",
        )
    )


def _floor(
    model: Model, instruments: tuple[str, ...], floor: Any, is_a_rule: bool
) -> tuple[str | None, Any]:
    """The variable that has a floor, and its level."""
    if floor is None:
        return None, np.zeros(())
    is_named = isinstance(floor, Mapping)
    if len(instruments) > 1 and (is_a_rule or not is_named):
        raise JaxreError(
            "With several instruments, a floor needs a loss and the name of its variable, as in "
            "floor={'i': 0}."
        )
    named = floor if is_named else {instruments[0]: floor}
    if len(named) != 1:
        raise JaxreError("`floor` is one level, or a dict with one variable and its level.")
    ((name, level),) = named.items()
    positions([name], model.variables)
    level = finite_numbers("`floor`", level)
    if level.ndim:
        raise JaxreError("`floor` is one level for all periods.")
    return name, level


def _check(setting: _ProjectionPlan, found: _Projected) -> None:
    """Raise or warn of what has gone wrong, as far as that is known."""
    levels, theta = map(concrete, found.point)
    flags = [
        concrete(x) for x in (found.is_determined, found.respects_the_floor, found.needs_longer)
    ]
    if levels is None or theta is None or any(flag is None for flag in flags):
        return
    aim = setting.departures.aim
    fault = aim.fault(levels, theta) if isinstance(aim, Loss) else None
    if isinstance(aim, Loss) and not fault and not aim.expandable(aim(levels, theta)):
        fault = (
            "The model is not linear, and its loss has a slope at the steady state, which a "
            "projection of first order cannot weigh. Write the loss in deviations from the steady "
            "state, as in (v.y - jaxre.steady(v.y))**2."
        )
    if fault:
        raise ModelError(fault)
    if not flags[0]:
        what, advice = "The rule", "Check that it is determinate"
        if isinstance(aim, Loss):
            what, advice = "The loss", "Give a small weight to the instrument or its change"
        raise SolveError(
            f"{what} does not determine the path of {listing(setting.instruments)}, or uses a "
            f"level that the data do not determine. {advice}, or shorten the `horizon`."
        )
    if not flags[1]:
        raise SolveError(f"No projection was found that keeps '{setting.floored}' above its floor.")
    if flags[2]:
        notice(
            f"The floor on '{setting.floored}' still matters after {setting.horizon} periods, "
            "where the model's own rule returns and ignores it. Give a longer `horizon`."
        )


@inference_program((1, 2))
def _projection(
    question: Question,
    plan: Plan,
    setting: _ProjectionPlan,
    numbers: Array,
    values: Array,
    floor: Array,
) -> tuple[_Projected, Evaluation]:
    (model, aim), horizon = setting.departures, setting.horizon
    forecast = outlook(question, plan, numbers)
    solution, count = forecast.known.solution, len(model.variables)
    theta = xp.concatenate([solution.theta, values])
    rest = masked(solution.solved, solution.system.steady_state, 1.0)
    planner = Planner(setting.departures, aim(rest, theta), horizon, plan.past)
    means = (forecast.baseline + forecast.found.marginal.mean)[:, :count]
    # An observation trend is no part of the economy.
    trends = (forecast.known.regimes or solution).trends(len(question.data) + plan.horizon)
    observed = np.eye(count)[positions(model.observables, model.variables)]
    resting = solution.centre()[None] + trends[-len(means) :] @ observed

    def with_the_past(paths: Array) -> Array:
        return xp.pad(paths, ((plan.past, 0), (0, 0), (0, 0)))

    def in_turn(paths: Array) -> Array:
        """The sum of some paths [period, variable, plan], each from the period of its plan."""
        return with_the_past(delayed(paths, np.arange(paths.shape[2]))).sum(2)

    later = later_news(forecast, plan)
    first = means - resting - in_turn(later)
    news = with_the_past(later) + first[:, :, None] * np.eye(1, later.shape[2])[None]
    arrivals, shifts = np.indices((horizon, len(setting.instruments))).reshape(2, -1)
    law = law_at(model, theta, question.method)
    effects = announced_responses(law, plan.horizon, arrivals, len(question.model.shocks) + shifts)
    chosen, inverse, is_determined = planner.plans(news, with_the_past(effects))
    respects, needs_longer = xp.array(True), xp.array(False)
    if setting.floored is not None:
        place = model.variables.index(setting.floored)
        room = xp.outer(resting[plan.past :, place] - floor, np.eye(1, later.shape[2])[0])
        slopes = effects[:, place]
        pushes = planner.pushes(inverse, slopes, setting.instruments[0])
        gaps = room + news[plan.past :, place] + slopes @ chosen
        multipliers, respects, needs_longer = at_a_floor(gaps, slopes @ pushes)
        chosen = chosen + pushes @ multipliers

    both = xp.stack([means, means + in_turn(effects @ chosen)], axis=2)
    losses, is_allowed = xp.zeros(2), xp.array(True)
    if isinstance(aim, Loss):
        losses = planner.losses(both - resting[:, :, None])
        is_allowed = aim.allowed(rest, theta) & aim.expandable(planner.weights)
    defined = forecast.known.defined[:count]
    is_determined = (
        is_determined & defined[positions([s.name for s in aim.symbols], model.variables)].all()
    )
    exists = is_determined & respects & is_allowed & forecast.exists & (forecast.verdict.value == 0)
    paths = masked(
        defined & exists, xp.moveaxis(both[plan.past :][: setting.periods], 2, 0), np.nan
    )
    flags = is_determined, respects, needs_longer
    return _Projected(
        paths, masked(exists, losses, np.nan), *flags, (rest, theta)
    ), forecast.verdict
