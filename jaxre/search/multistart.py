"""The distinct peaks that a set of starts leads to."""

from collections.abc import Callable

import numpy as np

from jaxre.search.bfgs import climb
from jaxre.search.newton import Ending, Peak, polish
from jaxre.search.problem import Box, Objective

_MOST_DRAWS = 60


def scattered(
    objective: Objective, box: Box, centre: np.ndarray, count: int, seed: int, drop: float
) -> np.ndarray:
    """Up to `count` random points around the centre, each with a finite value.

    In unbounded coordinates they spread by up to one unit, or by less in a coordinate where that
    alone would lower the function by more than `drop`.
    """
    origin, n = box.unbounded(centre), len(centre)
    (level,), _ = objective.evaluate(centre[None])
    spread = np.ones(n)
    for _ in range(12):
        probes = box.bounded(origin + np.vstack([np.diag(spread), -np.diag(spread)]))[0]
        best_side = objective.evaluate(probes)[0].reshape(2, n).max(0)
        spread = np.where(best_side > level - drop, spread, spread / 2)
    random = np.random.default_rng(seed)
    points, missing = np.empty((count, n)), np.arange(count)
    for attempt in range(_MOST_DRAWS):
        if not len(missing):
            break
        reach = random.uniform(0.5, 2, (len(missing), 1)) * 0.8 ** max(attempt - 20, 0)
        points[missing] = box.bounded(
            origin + reach * spread * random.normal(size=(len(missing), n))
        )[0]
        missing = missing[~np.isfinite(objective.evaluate(points[missing])[0])]
    return np.delete(points, missing, axis=0)


def find_peaks(
    objective: Objective, box: Box, starts: np.ndarray, advance: Callable[[int], None]
) -> list[tuple[Peak, int]]:
    """The distinct ends, highest first, each with the number of starts that reached it.

    Every start must have a finite value. `advance` is told of two units of work for each.
    """
    ends, values = climb(objective, box, starts, advance)
    peaks: list[Peak] = []
    counts: list[int] = []

    def known(point: np.ndarray, value: float) -> int | None:
        return next((k for k, peak in enumerate(peaks) if _reaches(peak, box, point, value)), None)

    for lane in np.argsort(-values, kind="stable"):
        if (place := known(ends[lane], values[lane])) is None:
            peak = polish(objective, box, ends[lane])
            if peak.ending is not Ending.MAXIMUM and peak.value > values[lane] + 1e-3:
                # Newton's method has found a way on, which BFGS follows more cheaply.
                (further,), _ = climb(objective, box, peak.point[None], lambda units: None)
                peak = polish(objective, box, further)
            if (place := known(peak.point, peak.value)) is None:
                place = len(peaks)
                peaks.append(peak)
                counts.append(0)
        counts[place] += 1
        advance(1)
    return sorted(zip(peaks, counts, strict=True), key=lambda pair: -pair[0].value)


def _reaches(peak: Peak, box: Box, point: np.ndarray, value: float) -> bool:
    """Whether a point is at this peak, apart from coordinates that the function does not fix."""
    width = 1e-3 * box.scale
    if peak.ending is Ending.MAXIMUM:
        width = np.maximum(width, 0.1 * np.sqrt(np.diagonal(peak.inverse)))
        width[np.linalg.norm(peak.flat, axis=1) > 1e-3] = np.inf
    return -1e-6 < peak.value - value < 1e-3 and bool((np.abs(point - peak.point) <= width).all())
