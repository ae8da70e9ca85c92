"""The linear systems of all leading blocks of one matrix, in NumPy."""

from typing import Any

import numpy as np

from jaxre.linalg import factors

# A larger matrix is halved. The blocks of a smaller one are solved one by one.
_LARGEST_WHOLE = 12


def leading_solutions(matrix: Any, sides: Any) -> np.ndarray:
    """Row k solves matrix[:k, :k] x = sides[:k], with zeros after x. It is NaN if that is singular.

    The blocks beyond the middle share the elimination of the first half, so the work grows with the
    cube of the size, as that of a single system does.
    """
    size = len(sides)
    found = np.zeros((size + 1, size))
    half = size // 2
    both: Any = np.column_stack([matrix, sides])
    if size > _LARGEST_WHOLE:
        eliminated = factors.solve(matrix[:half, :half], both[:half, half:])
        if np.isfinite(eliminated).all():
            rest = both[half:, half:] - matrix[half:, :half] @ eliminated
            found[:half, :half] = leading_solutions(matrix[:half, :half], sides[:half])[:-1]
            found[half:, half:] = leading_solutions(rest[:, :-1], rest[:, -1])
            found[half:, :half] = (
                eliminated[None, :, -1] - found[half:, half:] @ eliminated[:, :-1].T
            )
            return found
    for k in range(1, size + 1):
        found[k, :k] = factors.solve(matrix[:k, :k], sides[:k])
    return found
