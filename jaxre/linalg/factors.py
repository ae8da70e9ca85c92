"""Factorisations that are safe in a batch of any size: traced code uses these, not `jnp.linalg`.

See `in_pieces` for the reason.
"""

import jax
import jax.numpy as jnp
import jax.scipy.linalg
from jax import lax
from jaxtyping import Array, Complex, Float

from jaxre.linalg.pieces import in_pieces
from jaxre.linalg.products import product


def _cost(matrix: Array, columns: int = 0) -> int:
    return max(matrix.shape) ** 2 * max(*matrix.shape, columns)


@jax.custom_jvp
def solve(matrix: Float[Array, "n n"], sides: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """matrix^-1 sides, by LU with pivoting."""
    return in_pieces(
        lambda x: jnp.linalg.solve(*x), (matrix, sides), _cost(matrix, sides.shape[-1])
    )


@solve.defjvp
def _solve_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x = solve(*primals)
    return x, inverse(primals[0]) @ (tangents[1] - tangents[0] @ x)


def inverse(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The inverse."""
    return inverse_and_log_det(matrix)[0]


def _inverted(matrix: Array) -> tuple[Array, Array]:
    # LAPACK wants columns, so the transpose is what it can factor without a copy.
    lu, _, order = lax.linalg.lu(matrix.T)
    x = (order[:, None] == jnp.arange(len(matrix))).astype(matrix.dtype)
    x = lax.linalg.triangular_solve(lu, x, left_side=True, lower=True, unit_diagonal=True)
    x = lax.linalg.triangular_solve(lu, x, left_side=True)
    return x.T, jnp.log(jnp.abs(jnp.diagonal(lu))).sum()


@jax.custom_jvp
def inverse_and_log_det(
    matrix: Float[Array, "n n"],
) -> tuple[Float[Array, "n n"], Float[Array, ""]]:
    """The inverse and ln |det|, from one factorisation that also serves their derivatives."""
    if matrix.size == 0:
        return matrix, jnp.zeros(())
    return in_pieces(_inverted, matrix, _cost(matrix))


@inverse_and_log_det.defjvp
def _inverse_and_log_det_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    (change,) = tangents
    found, log_det = inverse_and_log_det(*primals)
    return (found, log_det), (-product(found, change, found), (found.T * change).sum().real)


def solve_lower(root: Float[Array, "n n"], sides: Array) -> Array:
    """root^-1 sides, for a lower triangular root. Not differentiable."""
    return in_pieces(
        lambda x: jax.scipy.linalg.solve_triangular(*x, lower=True),
        (root, sides),
        _cost(root, sides.shape[-1]),
    )


@jax.custom_jvp
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular root of a symmetric matrix; NaN unless it is positive definite."""
    return in_pieces(jnp.linalg.cholesky, matrix, _cost(matrix))


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = cholesky(*primals)
    whitener = inverse(root)
    inner = product(whitener, (tangents[0] + tangents[0].T) / 2, whitener.T)
    return root, product(root, jnp.tril(inner) - jnp.eye(len(root)) * inner / 2)


def qr(matrix: Float[Array, "m n"], mode: str = "reduced") -> tuple[Array, Array]:
    """The QR factors. Not differentiable."""
    return in_pieces(lambda x: tuple(jnp.linalg.qr(x, mode)), matrix, 2 * _cost(matrix))  # type: ignore[arg-type, return-value]


def eig(matrix: Float[Array, "n n"]) -> tuple[Complex[Array, " n"], Complex[Array, "n n"]]:
    """The eigenvalues and right eigenvectors. Not differentiable."""
    return in_pieces(lambda x: tuple(jnp.linalg.eig(x)), matrix, 10 * _cost(matrix))  # type: ignore[arg-type, return-value]


def eigenvalues(matrix: Float[Array, "n n"]) -> Complex[Array, " n"]:
    """The eigenvalues. Not differentiable."""
    return in_pieces(jnp.linalg.eigvals, matrix, 10 * _cost(matrix))


def schur(matrix: Array) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """(triangle, basis) of the complex Schur form, on a CPU. Not differentiable."""
    return in_pieces(
        lambda x: tuple(lax.linalg.schur(x)), matrix.astype(complex), 25 * _cost(matrix)
    )  # type: ignore[arg-type, return-value]
