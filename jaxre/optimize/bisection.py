"""The root of one equation between two points at which its sign differs."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Array

from jaxre.linalg.arrays import while_loop, xp

_MOST_HALVINGS = 200
#: Beside the residuals at the ends, one this small at the first cut is rounding error.
LANDED = 1e-14


def first_cut(first: Array, last: Array, at_first: Array, at_last: Array) -> Array:
    """Where the line through both ends crosses zero, unless that is very near one of them.

    MATLAB's and Octave's `fzero` begin so too, and the step decides among several roots.
    """
    share = at_first / (at_first - at_last)
    return first + xp.where(xp.abs(share - 0.5) < 0.499, share, 0.5) * (last - first)


def bisect(residual: Callable[[Array], Array], first: Array, last: Array) -> Array:
    """Where the residual changes sign, to full precision. Not differentiable.

    The result is NaN if the ends have the same sign, or if the sign changes at a pole.
    """
    at_first, at_last = residual(first), residual(last)
    side, rounding = xp.sign(at_first), LANDED * xp.minimum(xp.abs(at_first), xp.abs(at_last))

    def unfinished(carry: tuple) -> Array:
        count, a, b = carry
        return (count < _MOST_HALVINGS) & ((a - (a + b) / 2) * (b - (a + b) / 2) < 0)

    def halved(carry: tuple) -> tuple:
        count, a, b = carry
        middle = xp.where(count == 0, first_cut(first, last, at_first, at_last), (a + b) / 2)
        value = residual(middle) * side
        value = xp.where((count == 0) & (xp.abs(value) <= rounding), 0.0, value)
        return count + 1, xp.where(value >= 0, middle, a), xp.where(value > 0, b, middle)

    start = 0, xp.where(at_last == 0, last, first), xp.where(at_first == 0, first, last)
    changes = side * xp.sign(at_last) <= 0
    x = while_loop(lambda carry: changes & unfinished(carry), halved, start)[1]
    bounded = xp.abs(residual(x)) <= xp.maximum(xp.abs(at_first), xp.abs(at_last))
    return xp.where(changes & bounded, x, np.nan)
