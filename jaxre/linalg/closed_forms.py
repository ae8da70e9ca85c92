"""Inverses and eigenvalues in closed form, for tiny matrices.

In a large batch, a library call for each matrix costs many times the arithmetic.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxre.linalg import factors


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The inverse. It is accurate only for a well-conditioned matrix, which the caller checks."""
    n = len(matrix)
    if n == 1:
        return 1 / matrix
    if n == 2:
        cofactors = matrix[::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    elif n == 3:
        cofactors = jnp.cross(matrix[np.array([1, 2, 0])], matrix[np.array([2, 0, 1])])
    else:
        return factors.inverse(matrix)
    return cofactors.T / (cofactors[0] * matrix[0]).sum()


def eigenvalues(matrix: Float[Array, "n n"]) -> Complex[Array, " n"]:
    """The eigenvalues of a finite matrix of one or two rows, in no order."""
    if len(matrix) == 1:
        return matrix[0].astype(complex)
    (a, b), (c, d) = matrix
    square = ((a - d) / 2) ** 2 + b * c
    half = jnp.sqrt(jnp.abs(square)) * np.array([1.0, -1.0])
    middle, half = ((a + d) / 2).astype(complex), half.astype(complex)
    return middle + jnp.where(square < 0, 1j * half, half)
