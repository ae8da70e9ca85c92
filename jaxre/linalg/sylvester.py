"""Stein equations with roots anywhere, solved directly (Bartels and Stewart, 1972)."""

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxre.linalg import factors
from jaxre.linalg.products import product


def complex_schur(matrix: Array) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """(triangle, basis), with matrix = basis triangle basis^H. Not differentiable."""

    def in_scipy(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return scipy.linalg.schur(np.nan_to_num(matrix), output="complex")

    def by_callback(matrix: Array) -> tuple[Array, Array]:
        shape = jax.ShapeDtypeStruct(matrix.shape, matrix.dtype)
        return jax.pure_callback(in_scipy, (shape, shape), matrix, vmap_method="sequential")

    # JAX has the Schur form on a CPU only.
    return lax.platform_dependent(matrix.astype(complex), cpu=factors.schur, default=by_callback)


def _by_columns(a: Array, b: Array, c: Array) -> Array:
    """In the Schur basis of b, each column of x follows from those before it."""
    triangle, basis = complex_schur(b)
    a, rotated = a.astype(complex), c.astype(complex) @ basis

    def column(j: Array, x: Array) -> Array:
        known = rotated[:, j] + a @ (x @ triangle[:, j])
        matrix = jnp.eye(len(a), dtype=complex) - triangle[j, j] * a
        return x.at[:, j].set(factors.solve(matrix, known))

    return (lax.fori_loop(0, len(b), column, jnp.zeros_like(rotated)) @ basis.conj().T).real


def solve_stein_directly(
    a: Float[Array, "m m"], b: Float[Array, "n n"], c: Float[Array, "m n"]
) -> Float[Array, "m n"]:
    """Solve x = a x b + c, where no eigenvalue of a times one of b is one.

    Slower than `solve_stein`, which needs all those products inside the unit circle.
    """
    if c.size == 0:
        return c
    fixed_a, fixed_b = lax.stop_gradient((a, b))
    return lax.custom_linear_solve(
        lambda x: x - product(a, x, b),
        c,
        solve=lambda _, c: _by_columns(fixed_a, fixed_b, c),
        transpose_solve=lambda _, c: _by_columns(fixed_a.T, fixed_b.T, c),
    )
