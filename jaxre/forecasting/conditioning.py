"""A normal distribution of paths, under conditions on some of its entries.

A path is its mean plus loadings on independent sources, and so is its miss of each condition. The
conditions that name shocks are met first, by the smallest such shocks. The others are then like
more data on the system that results. The noise of a soft condition is one more source, and one more
way to meet it.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.filtering.smoother import Normal, remainder
from jaxre.linalg import factors
from jaxre.linalg.arrays import for_rows, replaced, stop_gradient, xp
from jaxre.solution.solution import Solution

# A condition is implied by the earlier ones if they leave less than this share of its variance; or,
# under controlled shocks, of the effect that those have on it.
_LEAST_VARIANCE_SHARE, _LEAST_EFFECT_SHARE = 1e-11, 1e-10
#: The responses over this many further periods give a series its typical size.
SIZING_PERIODS = 40


class Targets(NamedTuple):
    """Some conditions."""

    #: The pairs (row, output) that they concern.
    chosen: np.ndarray
    values: Float[Array, " condition"]
    #: The standard deviations of their noise, which are zero for hard conditions.
    noise: Float[Array, " condition"]


class Controls(NamedTuple):
    """The shocks that meet some conditions. A lever is one such shock in one period.

    Agents foresee an announced shock, but not the surprises to which it will have to respond. So
    with announcements there is a plan for each period, which offsets that period's news.
    """

    #: The outputs' responses to one standard deviation of each lever, under each plan.
    effects: Float[Array, "plan row output lever"]
    #: The levers of each condition. One that has none is like more data.
    own: Bool[np.ndarray, "condition lever"]
    #: The conditions that are still to come under each plan.
    pending: Bool[np.ndarray, "plan condition"]
    #: Which levers are announced, if any are.
    announced: Bool[np.ndarray, " lever"] | None = None


class UnderConditions(NamedTuple):
    """The distribution under the conditions."""

    marginal: Normal
    #: What they add to the loadings on the sources, followed by the loadings on their own noise.
    change: Float[Array, "row output source"]
    #: Whether each can be met, given those before it.
    met: Bool[Array, " condition"]
    #: The sum of the squares of the means that they give to the sources and the levers.
    squares: Float[Array, ""]
    #: The levers' means under each plan, in standard deviations.
    moves: Float[Array, "plan lever"] | None = None


def own_responses(solution: Solution, horizon: int) -> Float[Array, "period output shock"]:
    """The variables and then the shocks, after each shock alone, at the size of `shock_sizes`."""
    count = len(solution.shock_root)
    of_shocks = replaced(np.zeros((horizon, count, count)), 0, np.eye(count))
    responses = xp.concatenate([solution.dynamics(unit=True).responses(horizon), of_shocks], axis=1)
    return responses * shock_sizes(solution)[None, None]


def shock_sizes(solution: Solution) -> Float[Array, " shock"]:
    """Each shock's standard deviation or, if it has none, one."""
    variances = (solution.shock_root**2).sum(1)
    return xp.sqrt(xp.where(variances > 0, variances, 1.0))


def delayed(responses: Array, delays: np.ndarray) -> Float[Array, "... period output lever"]:
    """Responses [period, output, lever], each begun later by its entry of `delays` [..., lever]."""
    ages = np.arange(len(responses))[:, None] - delays[..., None, :]
    by_age = xp.pad(responses, ((1, 0), (0, 0), (0, 0))).swapaxes(1, 2)
    return by_age[np.maximum(ages + 1, 0), np.arange(delays.shape[-1])].swapaxes(-1, -2)


def conditioned(
    marginal: Normal,
    loadings: Float[Array, "row output source"],
    dates: np.ndarray,
    targets: Targets,
    sizes: Float[Array, "output shock"],
    controls: Controls | None = None,
) -> UnderConditions:
    """Impose the conditions.

    Args:
        marginal: the means and variances without them.
        loadings: the loadings on sources that wholly explain the chosen entries.
        dates: the period in which each source becomes known.
        targets: the conditions.
        sizes: each output's sum of squared responses to each shock.
        controls: the shocks that meet some of them.
    """
    (mean, variance), pinned, count = marginal, tuple(targets.chosen.T), len(targets.chosen)
    # An output that the data have already fixed, or that no shock moves, has a variance made only
    # of rounding errors, and cannot be conditioned on. Whether a shock moves it is judged relative
    # to that shock's own largest effect, so that a large shock does not hide a small one.
    reached = (sizes > 1e-28 * sizes.max(0, keepdims=True)).any(1)[pinned[1]]
    typical = sizes.sum(1)[pinned[1]]
    # The first column of `paths` is the mean, and the others are loadings.
    before = xp.pad(loadings, ((0, 0), (0, 0), (0, count)))
    paths = xp.concatenate([mean[:, :, None], before], axis=2)
    wanted = xp.hstack([targets.values[:, None], xp.zeros((count, len(dates)))])
    wanted = xp.hstack([wanted, xp.diag(targets.noise)])
    met, squares = reached & xp.isfinite(variance[pinned]), xp.zeros(())
    is_controlled = np.zeros(count, bool) if controls is None else controls.own.any(1)
    moves = np.zeros((1, count, paths.shape[2]))
    if controls is not None:
        own = np.flatnonzero(is_controlled)
        plans = np.minimum(np.pad(dates, (1, count)), len(controls.pending) - 1)
        gaps = (wanted - paths[pinned])[own]
        added, moves, free = _by_levers(controls, own, targets, gaps, plans, typical[own])
        paths, met = paths + added, replaced(met, own, met[own] & free)
    if not is_controlled.all():
        own = np.flatnonzero(~is_controlled)
        gaps = (wanted - paths[pinned])[own]
        slopes = -gaps[:, 1:]
        basis, free = _basis(slopes, _LEAST_VARIANCE_SHARE, typical[own])
        amounts = factors.solve(_or_identity(free, slopes @ basis), gaps)
        paths, moves = (x + x[..., 1:] @ basis @ amounts for x in (paths, moves))
        met, squares = replaced(met, own, met[own] & free), ((basis @ amounts[:, 0]) ** 2).sum()
    finite = xp.where(xp.isinf(variance), 0.0, variance)
    left = remainder(variance - (before**2).sum(2), finite) + (paths[:, :, 1:] ** 2).sum(2)
    left = remainder(left, finite)
    left = replaced(left, pinned, xp.where(targets.noise > 0, left[pinned], 0.0))
    squares = squares + (moves[:, :, 0].sum(0) ** 2).sum()
    means: Any = None if controls is None else moves[:, : controls.own.shape[1], 0]
    return UnderConditions(
        Normal(paths[:, :, 0], left), paths[:, :, 1:] - before, met, squares, means
    )


def _by_levers(
    controls: Controls,
    own: np.ndarray,
    targets: Targets,
    gaps: Array,
    plans: np.ndarray,
    typical: Array,
) -> tuple[Array, Any, Array]:
    """What levers add to the paths to close the gaps [condition, column], and their own moves.

    Each column is closed under its entry of `plans`. The last result flags the conditions that can
    be met.
    """
    count, levers = len(own), controls.own.shape[1]
    may_act = np.hstack([controls.own[own], np.eye(count, dtype=bool)])
    # A condition that has passed is left to a noise of its own, which moves nothing.
    noise = xp.where(controls.pending[:, own], targets.noise[own][None], xp.sqrt(typical)[None])

    def gain(effects: Array, noise: Array) -> Array:
        """The moves that close a gap of one in each condition, and a row with the flags."""
        slopes = xp.hstack([effects, xp.diag(noise)])
        share, least = _LEAST_EFFECT_SHARE**2, _LEAST_VARIANCE_SHARE * typical
        basis, free = _basis(xp.where(may_act, slopes, 0.0), share, least)
        square = _or_identity(free, slopes @ basis)
        if not controls.own[own].all():
            # Each condition's own shocks may undo the work of another's.
            free = free & _basis(square, share, least)[1]
        return xp.vstack([basis @ factors.inverse(_or_identity(free, square)), free.astype(float)])

    gains = for_rows(gain, controls.effects[:, *targets.chosen[own].T], noise)
    is_under = (plans[None] == np.arange(len(gains))[:, None]).astype(float)
    moves = gains[:, :-1] @ gaps * is_under[:, None]
    added = xp.tensordot(controls.effects, moves[:, :levers], ((0, 3), (0, 1)))
    return added, moves, (gains[:, -1] > 0).all(0)


def _basis(slopes: Array, share: float, typical: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the rows, and flags on the rows that add to those before them.

    Only the space that it spans affects any result, so the triangle needs no derivative.
    """
    triangle = xp.linalg.qr(stop_gradient(slopes).T, mode="r")
    pivots, squares = xp.diagonal(triangle) ** 2, (slopes**2).sum(1)
    free = (squares > _LEAST_VARIANCE_SHARE * typical) & (pivots > share * squares)
    return slopes.T @ factors.inverse(_or_identity(free, triangle)), free


def _or_identity(free: Array, matrix: Array) -> Array:
    return xp.where(free.all(), matrix, xp.eye(*matrix.shape))
