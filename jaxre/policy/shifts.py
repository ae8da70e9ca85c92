"""The announced shifts of a policy rule that minimise a loss, or that make another rule hold.

Each period's news gets a plan of its own, which is announced in that period. Without a floor the
plans simply add up. With one, each plan takes over the multipliers of the last, and so keeps its
promises. Paths are deviations [row, variable, column], whose first rows precede the plan.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.linalg import factors
from jaxre.linalg.arrays import scan, stop_gradient, xp
from jaxre.linalg.complementarity import complementary
from jaxre.model.arguments import positions
from jaxre.policy.departures import Departures, LinearRule
from jaxre.policy.loss import Weights

#: The loss is summed, and the floor is watched, for this many periods after the last shift.
PERIODS_AFTER = 40
# Shifts whose system has a larger condition number are not determined.
_WORST_CONDITION = 1e13


class Planner(NamedTuple):
    """A loss or a rule at given parameters, for paths with `past` rows before the plan."""

    departures: Departures
    #: What the departures' `aim` gives at those parameters.
    weights: Any
    horizon: int
    past: int

    def terms(self, paths: Array) -> Float[Array, "period z column"]:
        """The dated variables of the loss or the rule, in each period that counts."""
        model, aim = self.departures
        columns = positions([s.name for s in aim.symbols], model.variables)
        dated = np.arange(self.horizon + PERIODS_AFTER)[:, None] + [s.shift for s in aim.symbols]
        return paths[self.past + dated, columns[None]]

    def losses(self, paths: Array) -> Float[Array, " column"]:
        """The discounted loss of each path."""
        return xp.diagonal(_as_a_form(self.weights, self.terms(paths), np.ones(paths.shape[2])))

    def plans(self, news: Array, effects: Array) -> tuple[Float[Array, "shift plan"], Array, Array]:
        """The shifts for each column of news, the inverse of their system, and if it is regular.

        The first column of the news is the path as it is first expected, and the others are changes
        in it. `effects` has a column for each shift.
        """
        count, terms = news.shape[2], self.terms(xp.concatenate([news, effects], axis=2))
        is_whole = np.eye(1, terms.shape[2])[0]
        is_a_rule = isinstance(self.departures.aim, LinearRule)
        if is_a_rule:
            constant, slope = self.weights
            residuals = slope[None] @ terms[: self.horizon] + xp.outer(constant, is_whole)[None]
            system = residuals.reshape(-1, terms.shape[2])
        else:
            system = _as_a_form(self.weights, terms, is_whole)[count:]
        inverse, is_regular = _inverse(system[:, count:], not is_a_rule)
        return -inverse @ system[:, :count], inverse, is_regular

    def pushes(self, inverse: Array, slopes: Array, instrument: str) -> Array:
        """The shifts that a floor's multipliers cause. `slopes` are shifts' effects on the gap."""
        aim = self.departures.aim
        if not isinstance(aim, LinearRule):
            return inverse @ slopes[: self.horizon].T
        # At the floor, the instrument is above what the rule asks for. A rule that does not hold
        # the instrument is missed in the direction that raises it.
        own = [s.name == instrument and not s.shift for s in aim.symbols]
        slope = self.weights[1][0] @ np.array(own, float)
        return inverse * xp.sign(xp.where(slope != 0, slope, slopes[0] @ inverse[:, 0]))


def at_a_floor(
    gaps: Float[Array, "period plan"], effects: Float[Array, "period horizon"]
) -> tuple[Float[Array, "horizon plan"], Bool[Array, ""], Bool[Array, ""]]:
    """What each plan adds to a floor's multipliers; if all were found; if the horizon is too short.

    The first column of `gaps` is the distance from the floor, and the others are later changes in
    it, each from its own period on. `effects` are those of the multipliers on that distance.
    """
    periods, horizon = effects.shape
    least = -1e-8 * xp.abs(gaps).max()

    def step(carried: Array, change: Array) -> tuple[Array, Array]:
        gap, before = carried[:periods] + change, carried[periods:]
        multipliers, binds, is_found = complementary(
            effects[:horizon], (gap - effects @ before)[:horizon]
        )
        gap = gap + effects @ (multipliers - before)
        flags = xp.stack([is_found, binds[-1] | (gap[horizon:] < least).any()]).astype(float)
        following = xp.concatenate([gap[1:], gap[-1:], multipliers[1:], xp.zeros(1)])
        return following, xp.concatenate([multipliers - before, flags])

    found = scan(step, np.zeros(periods + horizon), gaps.T)[1]
    return found[:, :-2].T, (found[:, -2] > 0).all(), (found[:, -1] > 0).any()


def _as_a_form(weights: Weights, terms: Array, is_whole: np.ndarray) -> Array:
    """The discounted loss as a quadratic form in the columns.

    `is_whole` is one for a column that is a whole path, and zero for a change in one.
    """
    discounts = weights.discount ** np.arange(len(terms), dtype=float)
    weighted = discounts[:, None, None] * terms
    linear = (
        weights.slope.sum(0) @ weighted.sum(0) + weights.constant.sum() * discounts.sum() * is_whole
    )
    form = xp.tensordot(weighted, weights.curvature.sum(0)[None] @ terms, ((0, 1), (0, 1)))
    form = form + xp.outer(is_whole, linear)
    return (form + form.T) / 2


def _inverse(matrix: Array, is_symmetric: bool) -> tuple[Array, Array]:
    """The inverse, and whether it can be trusted. Discounting only scales the rows and columns."""
    sizes = xp.abs(xp.diagonal(stop_gradient(matrix))) if is_symmetric else xp.ones(len(matrix))
    scales = xp.sqrt(xp.outer(sizes, sizes))
    scales = xp.where(scales > 0, scales, 1.0)
    trial = stop_gradient(matrix) / scales
    condition = xp.abs(trial).sum(1).max() * xp.abs(factors.inverse(trial)).sum(1).max()
    is_regular = condition < _WORST_CONDITION
    return factors.inverse(
        xp.where(is_regular, matrix / scales, np.eye(len(matrix)))
    ) / scales, is_regular
