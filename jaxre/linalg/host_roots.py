"""Roots of nonlinear systems in NumPy, for a search that runs once and compiles nothing.

Each method returns the best point that it finds, for the caller to judge. A system may be singular
or have spare equations, and a step that leaves its domain is shortened.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg

Function = Callable[[np.ndarray], np.ndarray]

_MOST_STEPS = 400
_MOST_TRIALS = 40
_PATIENCE = 12


def _size(f: np.ndarray) -> float:
    square = float(f @ f)
    return square**0.5 if square >= 0 else np.inf


def newton_step(slopes: np.ndarray, f: np.ndarray) -> np.ndarray:
    """The shortest s that minimises |f + slopes s|, with rows scaled to one size."""
    rows = np.abs(slopes).max(1, initial=0.0)
    rows = np.where(rows > 0, rows, 1.0)
    return -scipy.linalg.lstsq(slopes / rows[:, None], f / rows, 1e-13, lapack_driver="gelsy")[0]


def _stalled(sizes: list[float]) -> bool:
    return len(sizes) > _PATIENCE and min(sizes[-_PATIENCE:]) > 0.95 * min(sizes[:-_PATIENCE])


def _finite(jacobian: Function, x: np.ndarray) -> np.ndarray:
    return np.nan_to_num(jacobian(x), nan=0.0, posinf=0.0, neginf=0.0)


def dogleg(residual: Function, jacobian: Function, x: np.ndarray) -> np.ndarray:
    """Powell's trust region, with a first radius of the size of the guess."""
    f, units, radius = residual(x), np.zeros(len(x)), None
    sizes: list[float] = []
    for _ in range(_MOST_STEPS):
        sizes.append(size := _size(f))
        if not 0 < size < np.inf or _stalled(sizes):
            break
        slopes = _finite(jacobian, x)
        units = np.maximum(0.1 * units, np.linalg.norm(slopes, axis=0))
        scale = np.where(units > 0, units, 1.0)
        slopes = slopes / scale
        radius = radius or max(_size(scale * x), 1.0)
        newton, descent = newton_step(slopes, f), -slopes.T @ f
        cauchy = descent * (descent @ descent) / _size(slopes @ descent) ** 2
        for _ in range(_MOST_TRIALS):
            step = _within(newton, cauchy, radius)
            if not 1e-15 * _size(scale * x) < _size(step) < np.inf:
                return x
            new = residual(x + step / scale)
            gain = (size - _size(new)) / max(size - _size(f + slopes @ step), 1e-300)
            radius = max(radius, 2 * _size(step)) if gain > 0.5 else radius
            radius = radius if gain > 0.1 else _size(step) / 2
            if _size(new) < size:
                break
        else:
            break
        x, f = x + step / scale, new
    return x


def _within(newton: np.ndarray, cauchy: np.ndarray, radius: float) -> np.ndarray:
    if _size(newton) <= radius:
        return newton
    if _size(cauchy) >= radius:
        return cauchy * radius / _size(cauchy)
    leg = newton - cauchy
    a, b, c = leg @ leg, cauchy @ leg, cauchy @ cauchy - radius * radius
    return cauchy + leg * (np.sqrt(b * b - a * c) - b) / a


def damped_newton(residual: Function, jacobian: Function, x: np.ndarray) -> np.ndarray:
    """Newton's steps, halved until the residual falls below the worst of the last few."""
    f = residual(x)
    best, sizes = x, [_size(f)]
    for _ in range(_MOST_STEPS // 4):
        if not 0 < sizes[-1] < np.inf or _stalled(sizes):
            break
        step = newton_step(_finite(jacobian, x), f)
        if _size(step) <= 1e-15 * _size(x):
            break
        for _ in range(_MOST_TRIALS):
            if _size(f := residual(x + step)) < max(sizes[-5:]):
                break
            step = step / 2
        else:
            break
        x = x + step
        best = x if _size(f) < min(sizes) else best
        sizes.append(_size(f))
    return best
