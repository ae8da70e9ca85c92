"""The size that is natural to each variable, so that no test of a residual depends on units.

A variable's unit is its steady state, unless that is zero. Rounding leaves such a variable at 1e-17
or at 1e-5, as its scale may be, and only the equations tell what is small for it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxre.linalg.dense import generalised_inverse

# A level is zero if it is this small beside the terms that determine it, or if one Newton step
# would leave only the second share of it.
_NOISE, _VANISHING = 1e-9, 1e-6


class StaticEquations(NamedTuple):
    """The static equations at some levels. An entry that is not finite counts as zero."""

    residuals: np.ndarray
    #: The sum of each equation's terms, without their signs.
    terms: np.ndarray
    #: The slopes [equation, variable], and their sum over leads and lags without their signs.
    jacobian: np.ndarray
    slopes: np.ndarray
    #: How far the shocks move each equation: at their standard deviations, and at size one.
    shaken: Any = 0.0
    pushed: Any = 0.0

    def sizes(self, levels: np.ndarray) -> np.ndarray:
        """The size of each equation's terms, and of the variables' parts in them."""
        return self.terms + self.slopes @ np.abs(levels)


class Units(NamedTuple):
    """By variable: its unit, and the size of all the terms that determine it, in its own units."""

    units: np.ndarray
    reach: np.ndarray


@np.errstate(all="ignore")
def units_at(equations_at: Callable[[np.ndarray], StaticEquations], levels: np.ndarray) -> Units:
    """The variables' units, judged at a steady state or at a candidate for one."""
    if not np.isfinite(levels).all():
        return Units(np.ones(len(levels)), np.ones(len(levels)))
    here = _finite(equations_at(levels))
    inverse = np.nan_to_num(generalised_inverse(here.jacobian), posinf=0.0, neginf=0.0)
    reach, size = np.abs(inverse) @ (here.sizes(levels) + here.shaken), np.abs(levels)
    corrected = np.abs(levels - inverse @ here.residuals)
    unknown = (size <= _NOISE * reach) | (corrected <= _VANISHING * size)
    units = np.where(unknown, 0.0, size)
    if (unknown & (size > 0)).any():
        here = _finite(equations_at(np.where(unknown, 0.0, levels)))
    # A zero takes its unit from what determines it, or from the least change in it that would be as
    # large as the other terms of some equation. That is passed on from one equation to the next.
    for shocks in (here.shaken, here.pushed):
        upstream = np.abs(inverse) @ (here.sizes(units) + shocks)
        while unknown.any():
            sizes = (here.sizes(units) + shocks)[:, None]
            ratios = np.where(sizes > 0, sizes / here.slopes[:, unknown], np.inf)
            least = ratios.min(0, initial=np.inf)
            if not len(found := np.flatnonzero(unknown)[least < np.inf]):
                break
            units[found], unknown[found] = np.maximum(least[least < np.inf], upstream[found]), False
    units[unknown] = 1.0
    return Units(units, np.maximum(units, reach))


def _finite(equations: StaticEquations) -> StaticEquations:
    return StaticEquations(*(np.where(np.isfinite(x), x, 0.0) for x in equations))
