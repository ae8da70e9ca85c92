"""Two models' histories under the same shocks, as one state-space system.

The other model's state is put beside the first one's. It copies the history up to the start, and
then follows its own rule. The smoother of that system gives exact bands.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool

from jaxre.filtering.filter_start import FilterSetting
from jaxre.filtering.inference import Inference, Question, inference, inference_program
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.smoother import smoothed_states
from jaxre.filtering.varying_dynamics import VaryingDynamics
from jaxre.linalg.arrays import stop_gradient, xp
from jaxre.linalg.batches import masked
from jaxre.linalg.dense import safe_sqrt
from jaxre.linalg.projector import stationary_projector
from jaxre.model.arguments import positions
from jaxre.model.model import Model
from jaxre.solution.solution import Solution
from jaxre.solution.solve import solution_at
from jaxre.solution.state_dynamics import StateDynamics


def _matching(wanted: Any, given: Any) -> np.ndarray:
    """The matrix that picks each wanted item from the given ones, or zero if it is not there."""
    return np.array([[x == y for y in given] for x in wanted], float).reshape(
        len(wanted), len(given)
    )


class _Links(NamedTuple):
    """How the other model's terms are read from the first one's, as matrices of ones and zeros."""

    #: Its variables and its shocks, from the first model's outputs.
    variables: np.ndarray
    shocks: np.ndarray
    #: Its states, from the first model's states.
    states: np.ndarray
    #: Each next state that is not among those: from the outputs, or from a shorter lag of its own.
    first_lags: np.ndarray
    further_lags: np.ndarray
    #: For each of its states: the variable of either model whose steady state it deviates from.
    our_rest: np.ndarray
    their_rest: np.ndarray

    @classmethod
    def of(cls, model: Model, other: Model, outputs: int) -> "_Links":
        ours, theirs = (x.linearizer.layout.state_symbols for x in (model, other))
        names = [*model.variables, *model.shocks]
        names += [""] * (outputs - len(names))
        states = _matching(theirs, ours)
        is_new = 1 - states.sum(1, keepdims=True)
        lagged = [s.name if s.kind == "variable" and s.name in names else None for s in theirs]
        return cls(
            _matching(other.variables, names),
            _matching(other.shocks, names),
            states,
            is_new * _matching([s.name if s.shift == -1 else None for s in theirs], names),
            is_new * _matching([s._replace(shift=s.shift + 1) for s in theirs], theirs),
            _matching(lagged, model.variables),
            _matching(lagged, other.variables),
        )


@inference_program((1,))
def both_histories(question: Question, start: int, solution: Solution) -> tuple[tuple, Evaluation]:
    """The means and standard deviations [part, period, variable], for the parts of `Alternative`.

    They are followed by the shocks, and by the shocks' sizes [model, shock].
    """
    known, model, other = inference(question), question.model, solution.model
    setting: Any = known.setting
    periods, used, count = len(question.data), len(setting.before), len(other.variables)
    links = _Links.of(model, other, len(known.defined))
    levels = known.solution.centre()[None] if known.regimes is None else known.regimes.levels
    rest = (known.regimes.first if known.regimes else known.solution).centre()
    is_after = (np.arange(periods) >= start).astype(float)
    system, outputs = _side_by_side(known, solution, links, levels, rest, is_after)
    own = setting.distribution
    widen = np.vstack([np.eye(len(own.mean)), links.states])
    shift = links.states.sum(1) * (links.our_rest @ rest - links.their_rest @ solution.centre())
    wider = FilterSetting(
        system.rows(used),
        widen @ own.mean + xp.pad(shift, (len(own.mean), 0)),
        widen @ own.covariance @ widen.T,
        xp.zeros(0),
        None if setting.unknown is None else widen @ own.unknown,
    )
    found, _, singular = smoothed_states(wider, outputs.rows(used), known.sample.rows(used))
    verdict = known.verdict(singular)
    mean, variance = (xp.pad(x, ((used, 0), (0, 0)), constant_values=np.nan) for x in found)
    shocks = mean[:, 3 * count :]
    mean, variance = (
        x[:, : 3 * count].reshape(periods, 3, count).swapaxes(0, 1) for x in (mean, variance)
    )

    is_shared: Any = links.variables.any(1)
    history = (
        known.baseline(periods) @ links.variables.T
        + (1.0 - is_shared)[None] * solution.centre()[None]
    )
    later = (
        solution.centre()[None] + _continued_trends(known, solution, is_after) @ links.variables.T
    )
    changed = xp.where(is_after[:, None] > 0, later, history)
    mean = mean + xp.stack([changed, history, changed - history])
    in_history = links.variables @ known.defined.astype(float) == is_shared.astype(float)
    afterwards = _free_of_trends(question, solution, links) & solution.solved
    in_other = xp.where(is_after[:, None] > 0, afterwards[None], in_history[None])
    in_history = xp.broadcast_to((in_history & is_shared)[None], in_other.shape)
    exists = xp.stack([in_other, in_history, in_other & in_history]) & (verdict.value == 0)
    ours = links.shocks[:, len(model.variables) :][:, : len(model.shocks)]
    sizes = [
        ours @ (known.solution.shock_root**2).sum(1),
        ours.sum(1) * (solution.shock_root**2).sum(1),
    ]
    if model.definition.breaks:
        sizes = sizes[:1] * 2
    moments = masked(exists & solution.solved, (mean, safe_sqrt(variance)), np.nan)
    return (*moments, shocks, safe_sqrt(xp.stack(sizes))), verdict


def _side_by_side(
    known: Inference,
    solution: Solution,
    links: _Links,
    levels: Array,
    rest: Array,
    is_after: np.ndarray,
) -> tuple[VaryingDynamics, VaryingDynamics]:
    """The systems of the observables and of the results, with the states of both models.

    Each of the first model's systems comes twice: before the start, and from it on. The results are
    the counterfactual, the history, their difference, and the other model's shocks.
    """
    setting: Any = known.setting
    space, outputs = (VaryingDynamics.of(x, len(is_after)) for x in (setting.space, known.outputs))  # type: ignore[arg-type]
    rule: Any = solution.dynamics(unit=True)
    (systems, ours), theirs = space.constant.shape, len(links.states)

    # Loadings [system, row, term] have the terms: our states, their states, and the shocks.
    def widened(loadings: Array) -> Array:
        blank = xp.zeros((*loadings.shape[:2], theirs))
        return xp.concatenate([loadings[..., :ours], blank, loadings[..., ours:]], axis=2)

    advance, measure = widened(space.advance), widened(outputs.measure)
    their_states = np.eye(theirs, measure.shape[2], ours)[None]
    shocks, history = (x[None] @ measure for x in (links.shocks, links.variables))
    copied = (
        links.states[None] @ advance
        + links.first_lags[None] @ measure
        + links.further_lags[None] @ their_states
    )
    moved = rule.transition[None] @ their_states + rule.impact[None] @ shocks
    changed = rule.loading[None] @ their_states + rule.direct[None] @ shocks
    # What is copied in levels deviates from the other model's steady state.
    gap = links.our_rest @ rest - links.their_rest @ solution.centre()
    is_copied = links.states.sum(1) + links.first_lags.sum(1)
    from_rest = (levels - rest[None]) @ links.first_lags[:, : len(rest)].T
    offsets = space.constant @ links.states.T + from_rest + (is_copied * gap)[None]

    def twice(before: list[Array], after: list[Array]) -> Array:
        return xp.concatenate([xp.concatenate(x, axis=1) for x in (before, after)])

    both = twice([advance, copied], [advance, moved])
    observed = xp.concatenate([widened(space.measure)] * 2)
    results = twice(
        [history, history, 0 * history, shocks], [changed, history, changed - history, shocks]
    )
    states = ours + theirs
    system = space.changed(
        transition=both[..., :states],
        impact=both[..., states:],
        loading=observed[..., :states],
        direct=observed[..., states:],
        root=xp.concatenate([space.root] * 2),
        constant=twice([space.constant, offsets], [space.constant, 0 * offsets]),
        which=space.which + systems * is_after,
    )
    return system, system.changed(loading=results[..., :states], direct=results[..., states:])


def _continued_trends(known: Inference, solution: Solution, is_after: np.ndarray) -> Array:
    """The observables' trends [period, output], which rise by any slopes of the other model."""
    model, other = known.solution.model, solution.model
    trends = (known.regimes or known.solution).trends(len(is_after))
    same = _matching(model.observables, other.observables)
    slopes = same @ other.linearizer.trend_slopes(solution.theta)
    if known.regimes is None:
        own = model.linearizer.trend_slopes(known.solution.theta)[None]
    else:
        own = known.regimes.by_row(known.regimes.slopes, len(is_after))
    trends = trends + xp.cumsum(np.outer(is_after, same.sum(1)) * (slopes[None] - own), axis=0)
    return trends @ np.eye(len(known.defined))[positions(model.observables, model.variables)]


def _free_of_trends(
    question: Question, solution: Solution, links: _Links
) -> Bool[Array, " variable"]:
    """The other model's variables that do not depend on the level of one of the first's trends.

    Under the stationary start, the data say nothing of such a level.
    """
    rule: Any = stop_gradient(solution.dynamics(unit=True))
    if question.lik_init != 1 or not links.states.shape[1] or not len(links.states):
        return np.ones(len(rule.loading), bool)  # type: ignore[return-value]
    theta = stop_gradient(question.theta)
    ours: Any = solution_at(question.model, theta, question.method).dynamics(unit=True)
    trends = xp.eye(len(ours.transition)) - stationary_projector(ours.transition)
    lags = links.states + links.first_lags[:, : len(ours.loading)] @ ours.loading
    probe = StateDynamics(
        rule.transition, lags @ trends, rule.loading, xp.zeros((len(rule.loading), len(trends)))
    )
    effects, sizes = (xp.abs(x.responses(len(lags) + 1)).max((0, 2)) for x in (probe, rule))
    return effects <= 1e-8 * xp.maximum(sizes, xp.abs(rule.loading).max(1))
