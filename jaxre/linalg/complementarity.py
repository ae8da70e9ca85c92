"""Linear complementarity: x >= 0 and gaps + matrix x >= 0, with one of each pair zero."""

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.linalg import factors
from jaxre.linalg.arrays import stop_gradient, while_loop, xp

# At first every wrong entry changes sides at once. That is quick but may cycle, so later only the
# first one does, which ends for any matrix with positive principal minors (Murty, 1974).
_BOLD_STEPS, _STEPS_FOR_AN_ENTRY = 12, 20
_ROUNDING = 1e-10


def complementary(
    matrix: Float[Array, "n n"], gaps: Float[Array, " n"]
) -> tuple[Float[Array, " n"], Bool[Array, " n"], Bool[Array, ""]]:
    """The x that is reached from zero, the entries whose gaps it closes, and whether it was found.

    Its derivative holds those entries fixed.
    """
    count = len(gaps)

    def closing(matrix: Array, gaps: Array, closed: Array) -> Array:
        system = xp.where(closed[:, None] & closed[None], matrix, np.eye(count))
        return factors.solve(system, xp.where(closed, -gaps, 0.0))

    known = stop_gradient((matrix, gaps))
    least = _ROUNDING * xp.abs(known[1]).max()

    def wrong_entries(closed: Array) -> Array:
        x = closing(*known, closed)
        own = xp.where(closed, x * xp.abs(xp.diagonal(known[0])), known[1] + known[0] @ x)
        return ~(own >= -least)

    def step(carry: tuple) -> tuple:
        steps, closed, wrong = carry
        is_first = np.arange(count) == wrong.argmax()
        closed = closed ^ (wrong & (is_first | (steps < _BOLD_STEPS)))
        return steps + 1, closed, wrong_entries(closed)

    def unfinished(carry: tuple) -> Array:
        is_possible = xp.isfinite(least) & xp.isfinite(known[0]).all()
        return carry[2].any() & (carry[0] < _BOLD_STEPS + _STEPS_FOR_AN_ENTRY * count) & is_possible

    start = np.int32(0), np.zeros(count, bool), ~(known[1] >= -least)
    _, closed, wrong = while_loop(unfinished, step, start)
    return closing(matrix, gaps, closed), closed, ~wrong.any()
