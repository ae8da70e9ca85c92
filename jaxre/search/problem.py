"""What a search needs to know: the function, and the box in which it is maximised."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np
from scipy.special import expit, logit


class Objective(Protocol):
    """A smooth function that is -inf where it is not defined.

    Tolerances assume the scale of a log likelihood, on which a change of 1e-6 does not matter.
    """

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values [point] and gradients [point, coordinate] at a batch of points."""

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The second derivatives at one point."""


@runtime_checkable
class Fenced(Protocol):
    """An objective that can tell how near a point is to the edge of its domain."""

    def barrier(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and gradients of a function that falls like the log of that distance."""


@dataclass(frozen=True)
class Box:
    """Bounds, with a map between the box and unbounded coordinates of order one."""

    lower: np.ndarray
    upper: np.ndarray
    #: A typical distance for each coordinate.
    scale: np.ndarray

    @classmethod
    def around(cls, lower: np.ndarray, upper: np.ndarray, *typical: np.ndarray) -> "Box":
        """The box with these bounds, scaled by some typical points."""
        origin = np.where(np.isfinite(lower), lower, np.where(np.isfinite(upper), upper, 0.0))
        distance = np.abs(np.nan_to_num(np.array(typical) - origin)).max(0)
        bounded = np.isfinite(lower) | np.isfinite(upper)
        scale = np.where(distance > 0, np.where(bounded, distance, np.maximum(distance, 0.1)), 1.0)
        return cls(lower, upper, np.where(np.isfinite(upper - lower), upper - lower, scale))

    def _by_kind(
        self, both: np.ndarray, low: np.ndarray, high: np.ndarray, none: np.ndarray
    ) -> np.ndarray:
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        return np.where(below, np.where(above, both, low), np.where(above, high, none))

    @np.errstate(all="ignore")
    def unbounded(self, x: np.ndarray) -> np.ndarray:
        """The coordinates of a point. One that is on a bound is first moved a little inside."""
        rise, fall = (x - self.lower) / self.scale, (self.upper - x) / self.scale
        rise, fall = np.where(rise > 0, rise, 1e-3), np.where(fall > 0, fall, 1e-3)
        return self._by_kind(
            logit(rise / (rise + fall)), np.log(rise), -np.log(fall), x / self.scale
        )

    @np.errstate(all="ignore")
    def bounded(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The point with these coordinates, and its derivative in each."""
        lower, upper, scale = self.lower, self.upper, self.scale
        rise, fall = scale * np.exp(u), scale * np.exp(-u)
        x = self._by_kind(lower + scale * expit(u), lower + rise, upper - fall, scale * u)
        slope = self._by_kind(scale * expit(u) * expit(-u), rise, fall, scale)
        return np.clip(x, lower, upper), slope
