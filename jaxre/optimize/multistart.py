"""The distinct peaks that a set of starts leads to."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxre.optimize.bfgs import climb
from jaxre.optimize.bounded_problem import Box, Objective
from jaxre.optimize.jumps import polish_over_jumps
from jaxre.optimize.newton import Ending, Peak, polish

_MOST_DRAWS = 60
# The second set of random starts is drawn around this many of the best end points of the first.
_LEADERS = 6
# The most Newton steps for the highest end point, and for the others. A maximum needs two or three.
_STEPS_FOR_BEST, _STEPS_FOR_OTHERS = 40, 5


def find_peaks(
    objective: Objective,
    box: Box,
    starts: np.ndarray,
    advance: Callable[[int], None],
    draws: int = 0,
    seed: int = 0,
    drop: float = np.inf,
    climb_all: Callable[..., tuple[np.ndarray, np.ndarray]] = climb,
) -> list[tuple[Peak, int]]:
    """The distinct end points, highest first, each with the number of starts that reached it.

    Args:
        objective: the function.
        box: its bounds.
        starts: points with a finite value.
        advance: reports progress. It is called with the units of work done, two for each start.
        draws: random starts to add. Two thirds spread widely around the first start; the rest
            are drawn afterwards, close to the best end points so far.
        seed: the seed of the draws.
        drop: how far a typical move in one coordinate may lower the function.
        climb_all: the function that climbs from a set of starts: `climb`, or a parallel version.
    """
    random, later = np.random.default_rng(seed), draws // 3
    # The draws' standard deviations in unbounded coordinates, by the number of bounds. With none,
    # twice the typical size can change a parameter's sign. With one, a unit multiplies the distance
    # from the bound by e. With two, three units of the logit cover most of the interval.
    sides = np.isfinite(box.lower).astype(int) + np.isfinite(box.upper)
    wide = np.array([2.0, 1.0, 3.0])[sides]
    drawn = _scattered(objective, box, starts[0], draws - later, random, wide, drop)
    ends, values = climb_all(objective, box, np.vstack([starts, drawn]), advance)
    if later:
        _, distinct = np.unique(np.round(-values, 2), return_index=True)
        leaders = distinct[:_LEADERS]
        near = [
            _scattered(objective, box, ends[end], len(share), random, wide / 4, drop / 10)
            for end, share in zip(leaders, np.array_split(range(later), len(leaders)), strict=True)
        ]
        more_ends, more_values = climb_all(objective, box, np.vstack(near), advance)
        ends, values = np.vstack([ends, more_ends]), np.hstack([values, more_values])
    return _distinct_peaks(objective, box, ends, values, advance)


def _scattered(
    objective: Objective,
    box: Box,
    centre: np.ndarray,
    count: int,
    random: np.random.Generator,
    spread: np.ndarray,
    drop: float,
) -> np.ndarray:
    """Up to `count` points with a finite value, drawn around the centre.

    The draws are normal in unbounded coordinates. A coordinate's `spread` is first halved until a
    move of that size, in one direction or the other, lowers the function by less than `drop`.
    """
    origin, n = box.unbounded(centre), len(centre)
    points, missing = np.empty((count, n)), np.arange(count)
    if not count:
        return points
    (level,), _ = objective.evaluate(centre[None])
    for _ in range(14):
        probes = box.bounded(origin + np.vstack([np.diag(spread), -np.diag(spread)]))[0]
        tolerable = objective.evaluate(probes)[0].reshape(2, n).max(0) > level - drop
        if tolerable.all():
            break
        spread = np.where(tolerable, spread, spread / 2)
    for attempt in range(_MOST_DRAWS):
        steps = spread * 0.8 ** max(attempt - 20, 0) * random.normal(size=(len(missing), n))
        points[missing] = box.bounded(origin + steps)[0]
        missing = missing[~np.isfinite(objective.evaluate(points[missing])[0])]
        if not len(missing):
            break
    return np.delete(points, missing, axis=0)


def _distinct_peaks(
    objective: Objective,
    box: Box,
    ends: np.ndarray,
    values: np.ndarray,
    advance: Callable[[int], None],
) -> list[tuple[Peak, int]]:
    """Refine each end point by Newton steps, unless it is at a peak that is already known."""
    peaks: list[Peak] = []
    counts: list[int] = []

    def known(point: np.ndarray, value: float) -> int | None:
        for k, peak in enumerate(peaks):
            if _is_at_peak(peak, box, point, value):
                return k
        return None

    for end in np.argsort(-values, kind="stable"):
        place = known(ends[end], values[end])
        if place is None:
            highest = max((peak.value for peak in peaks), default=None)
            peak = _finished(objective, box, ends[end], highest)
            place = known(peak.point, peak.value)
            if place is None:
                place = len(peaks)
                peaks.append(peak)
                counts.append(0)
        counts[place] += 1
        advance(1)
    return sorted(zip(peaks, counts, strict=True), key=lambda pair: -pair[0].value)


def _finished(objective: Objective, box: Box, end: np.ndarray, highest: float | None) -> Peak:
    """The peak above an end point. Only one that beats the `highest` so far gets every effort."""
    has_jumps = getattr(objective, "has_jumps", False)
    finish: Any = polish_over_jumps if has_jumps else polish
    if highest is not None:
        peak = finish(objective, box, end, _STEPS_FOR_OTHERS)
        if peak.value <= highest or peak.ending is Ending.MAXIMUM:
            return peak
        end = peak.point
    peak = finish(objective, box, end, _STEPS_FOR_BEST)
    if not has_jumps and peak.ending is not Ending.MAXIMUM:
        (further,), _ = climb(objective, box, peak.point[None], lambda units: None)
        peak = polish(objective, box, further, _STEPS_FOR_BEST)
    return peak


def _is_at_peak(peak: Peak, box: Box, point: np.ndarray, value: float) -> bool:
    """Whether a point is at this peak, apart from coordinates that the function does not fix."""
    width = 1e-3 * box.scale
    if peak.ending is Ending.EDGE:
        # Searches stop at slightly different distances from an edge, so the test is looser.
        near = np.abs(point - peak.point) <= 0.05 * np.maximum(box.scale, np.abs(point))
        return abs(peak.value - value) < 1e-2 and bool(near.all())
    if peak.ending is Ending.MAXIMUM:
        width = np.maximum(width, 0.1 * np.sqrt(np.diagonal(peak.inverse)))
        width[np.linalg.norm(peak.flat, axis=1) > 1e-3] = np.inf
    return -1e-6 < peak.value - value < 1e-3 and bool((np.abs(point - peak.point) <= width).all())
