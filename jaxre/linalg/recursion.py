"""Linear recursions with a fixed matrix."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxre.linalg.arrays import in_numpy, scan
from jaxre.linalg.products import product


def _scan(matrix: Array, inputs: Array, reverse: bool) -> Array:
    transposed = matrix.T

    def step(state: Array, now: Array) -> tuple[Array, Array]:
        state = product(state[None], transposed)[0] + now
        return state, state

    return scan(step, np.zeros(len(matrix)), inputs, reverse=reverse)[1]


def recurse(
    matrix: Float[Array, "n n"], inputs: Float[Array, "period n"], reverse: bool = False
) -> Float[Array, "period n"]:
    """x(t) = matrix x(t-1) + inputs(t) from x = 0; with `reverse`, x(t+1) in place of x(t-1).

    Treated as one linear solve, so that the derivative in the matrix is a single product and not
    an outer product in every period.
    """
    if inputs.size == 0:
        return inputs
    if in_numpy(matrix, inputs):
        return _scan(matrix, inputs, reverse)

    def residual(x: Array) -> Array:
        shifted = jnp.pad(x[1:], ((0, 1), (0, 0))) if reverse else jnp.pad(x[:-1], ((1, 0), (0, 0)))
        return x - shifted @ matrix.T

    return lax.custom_linear_solve(
        residual,
        inputs,
        solve=lambda _, b: _scan(matrix, b, reverse),
        transpose_solve=lambda _, b: _scan(matrix.T, b, not reverse),
    )
