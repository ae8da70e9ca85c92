"""BFGS in unbounded coordinates, for a batch of starts in step with one another."""

from collections.abc import Callable, Generator
from typing import NamedTuple

import numpy as np

from jaxre.search.problem import Box, Objective


class _State(NamedTuple):
    u: np.ndarray
    value: float
    gradient: np.ndarray
    #: Whether the last step was cut short by a point with no value.
    blocked: bool = False


#: Yields the points it wants evaluated, is sent (value, gradient), and returns its result.
_Asking = Generator[np.ndarray, tuple[float, np.ndarray], _State]

_MOST_SLIDES = 6
_MOST_TRIALS = 25
_STEPS_PER_COORDINATE = 20
# Newton's method finishes the work, so these are loose: a predicted gain, and the gain that the
# last several steps must make together.
_PREDICTED, _STALLED, _PATIENCE = 1e-7, 1e-3, 20


def climb(
    objective: Objective, box: Box, starts: np.ndarray, finished: Callable[[int], None]
) -> tuple[np.ndarray, np.ndarray]:
    """Where each start ends, and the value there. No start ends lower than it began.

    Each round evaluates one trial point of every unfinished start, as one batch.
    """
    if not len(starts):
        return starts, np.zeros(0)
    ends, values = starts.copy(), objective.evaluate(starts)[0].copy()
    lanes = {}
    for lane, start in enumerate(starts):
        u = box.unbounded(start)
        curvature = np.abs(np.diagonal(objective.hessian(start))) * box.bounded(u)[1] ** 2
        lanes[lane] = _search(u, 1 / np.maximum(np.nan_to_num(curvature), 1.0))
    trials = {lane: next(search) for lane, search in lanes.items()}
    while trials:
        points, slopes = box.bounded(np.array([*trials.values()]))
        heights, gradients = objective.evaluate(points)
        with np.errstate(all="ignore"):
            gradients = gradients * slopes
            heights = np.where(np.isfinite(gradients).all(1), heights, -np.inf)
            for lane, height, gradient in zip(list(trials), heights, gradients, strict=True):
                try:
                    trials[lane] = lanes[lane].send((height, gradient))
                except StopIteration as stop:
                    u, value, *_ = stop.value
                    if value > values[lane]:
                        ends[lane], values[lane] = box.bounded(u)[0], value
                    del trials[lane]
                    finished(1)
    return ends, values


def _search(u: np.ndarray, diagonal: np.ndarray) -> _Asking:
    """BFGS that slides along the edge of the function's domain instead of stopping at it.

    At an edge it holds the coordinates that push across, climbs in the others, and tries again.
    """
    value, gradient = yield u
    if not np.isfinite(value):
        return _State(u, value, gradient)
    state = yield from _bfgs(_State(u, value, gradient), diagonal)
    for _ in range(_MOST_SLIDES):
        if not state.blocked:
            break
        free, before = np.ones(len(u)), state.value
        for k, step in enumerate(np.diag(0.05 * np.sign(state.gradient))):
            free[k] = np.isfinite((yield state.u + step)[0])
        state = yield from _bfgs(state, diagonal * free)
        state = yield from _bfgs(state, diagonal)
        if state.value < before + 1e-2:
            break
    return state


def _bfgs(state: _State, diagonal: np.ndarray) -> _Asking:
    n = len(diagonal)
    inverse, fresh, history, blows = np.diag(diagonal), True, [state.value], 0
    for _ in range(_STEPS_PER_COORDINATE * (n + 5)):
        direction = inverse @ state.gradient
        if abs(state.gradient @ direction) < _PREDICTED:
            return state._replace(blocked=False)
        old, state = state, (yield from _line_search(state, direction))
        blows = blows + 1 if state.blocked else 0
        if blows == 3 or (fresh and state.value <= old.value):
            break
        fresh = state.value <= old.value
        step, turn = state.u - old.u, (old.gradient - state.gradient) * (diagonal > 0)
        if fresh:
            inverse = np.diag(diagonal)
        elif (curvature := step @ turn) > 1e-12 * np.linalg.norm(step) * np.linalg.norm(turn):
            left = np.eye(n) - np.outer(step, turn) / curvature
            inverse = left @ inverse @ left.T + np.outer(step, step) / curvature
        history.append(state.value)
        if len(history) > _PATIENCE and state.value - history[-_PATIENCE] < _STALLED:
            break
    return state


def _line_search(start: _State, direction: np.ndarray) -> _Asking:
    """A point that meets the weak Wolfe conditions, or else the best one seen.

    A point with no value counts as a step too long, so the search steps back from it.
    """
    u, value, rate = start.u, start.value, start.gradient @ direction
    best, short, long, blocked = start, 0.0, np.inf, False
    length = min(1.0, 1 / np.abs(direction).max())
    for trial in range(_MOST_TRIALS if rate > 0 else 0):
        point = u + length * direction
        height, slope = yield point
        if not height >= value + 1e-4 * length * rate:
            long, blocked = length, height == -np.inf
        else:
            best, short = _State(point, height, slope), length
            if slope @ direction <= 0.9 * rate:
                return best
        if short and long < np.inf and trial >= 6:
            break
        if long == np.inf:
            length *= 3
        elif short or not np.isfinite(height):
            length = short + (long - short) * (0.5 if short else 0.25)
        else:
            # The top of the parabola through what is known.
            length *= np.clip(rate * length / (2 * (value + rate * length - height)), 0.1, 0.5)
    return best._replace(blocked=blocked)
