"""Factorisations that are safe in a batch of any size: traced code uses these, not `jnp.linalg`.

A large batch of jaxlib's own LAPACK calls can hang on a CPU, as `lapack_batches.py` explains.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from jax import lax
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import mlir
from jaxtyping import Array, Complex, Float, Inexact

from jaxre.kernels.kernel import NUMBER, Kernel, Result, define_batching
from jaxre.linalg.arrays import in_numpy, with_numpy_version, xp
from jaxre.linalg.lapack_batches import in_pieces
from jaxre.linalg.products import batch_first, product

# Up to this size the kernels solve a system faster than LAPACK does, and leave nothing to compile.
_SMALL_SYSTEM = 64


def _factored(factorisation: Callable[..., Any], *matrices: Array, **options: Any) -> list[Array]:
    """The results of one of the factorisations below. Not differentiable.

    Each is a function of some matrices, of `on_cpu`, and of its own options. It is traced only when
    a program is compiled, and so can suit the device.
    """
    arrays = [jnp.asarray(matrix, jnp.result_type(matrix, float)) for matrix in matrices]
    return _primitive.bind(*arrays, factorisation=factorisation, options=tuple(options.items()))


# Each argument is [*batch, row, column], with one batch shape for all.
_primitive = Primitive("jaxre_solve")
_primitive.multiple_results = True


def _lowered(on_cpu: bool, *matrices: Array, factorisation: Any, options: tuple) -> list[Array]:
    def one(*matrices: Array) -> list[Array]:
        return list(factorisation(*matrices, on_cpu=on_cpu, **dict(options)))

    for _ in matrices[0].shape[:-2]:
        one = jax.vmap(one)
    return one(*matrices)


@_primitive.def_abstract_eval
def _shapes(*matrices: Any, factorisation: Any, options: tuple) -> list[Any]:
    single = tuple(jax.ShapeDtypeStruct(x.shape[-2:], x.dtype) for x in matrices)
    results = _shapes_for_one(single, factorisation, options)
    return [ShapedArray(matrices[0].shape[:-2] + x.shape, x.dtype) for x in results]


@functools.lru_cache(maxsize=1024)
def _shapes_for_one(matrices: tuple, factorisation: Any, options: tuple) -> Sequence[Any]:
    return jax.eval_shape(
        functools.partial(factorisation, on_cpu=False, **dict(options)), *matrices
    )


@_primitive.def_impl
@jax.disable_jit(False)
@functools.partial(jax.jit, static_argnames=("factorisation", "options"))
def _at_once(*matrices: Array, factorisation: Any, options: tuple) -> list[Array]:
    return _primitive.bind(*matrices, factorisation=factorisation, options=options)


def _batched(matrices: Sequence[Array], axes: Sequence[Any], **how: Any) -> tuple[Any, list[int]]:
    results = _primitive.bind(*batch_first(matrices, axes), **how)
    return results, [0] * len(results)


define_batching(_primitive, _batched)
mlir.register_lowering(_primitive, mlir.lower_fun(functools.partial(_lowered, False)))
mlir.register_lowering(
    _primitive, mlir.lower_fun(functools.partial(_lowered, True)), platform="cpu"
)


def _by_jax(
    *matrices: Array, on_cpu: bool, routine: Callable[..., Any], cost: int, **options: Any
) -> list[Array]:
    """One of JAX's own routines, which takes about `cost` times n^3 operations."""

    def compute(matrices: Sequence[Array]) -> list[Array]:
        return jax.tree.leaves(routine(*matrices, **options))

    size = max(matrices[0].shape)
    operations = cost * size**2 * max(size, matrices[-1].shape[1])
    return in_pieces(compute, matrices, operations) if on_cpu else compute(matrices)


def _or_nan(operation: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
    """A NumPy operation that fails as JAX does: not with an error, but with an array of NaN."""

    def without_raising(*matrices: np.ndarray) -> np.ndarray:
        try:
            return operation(*matrices)
        except np.linalg.LinAlgError:
            return np.full(matrices[-1].shape, np.nan)

    return without_raising


def _by_lu(matrix: Array, *given: Array, on_cpu: bool) -> Sequence[Array]:
    """matrix^-1 sides, or the inverse if no sides are given; and ln |det|."""
    if on_cpu:
        if jnp.iscomplexobj(matrix) or len(matrix) > _SMALL_SYSTEM:
            return _by_wide_lu(matrix, *given)
        return (_solve_kernel if given else _inverse_kernel)(matrix, *given)
    sides = given[0] if given else None
    # Factoring the transpose makes an inverse independent of the units of the rows.
    lu, _, order = lax.linalg.lu(matrix.T if sides is None else matrix)
    if sides is None:
        x = (order[:, None].astype(int) == jnp.arange(len(matrix))[None]).astype(matrix.dtype)
    else:
        x = sides.at[order].get(mode="promise_in_bounds", wrap_negative_indices=False)
    x = lax.linalg.triangular_solve(lu, x, left_side=True, lower=True, unit_diagonal=True)
    x = lax.linalg.triangular_solve(lu, x, left_side=True)
    return x.T if sides is None else x, jnp.log(jnp.abs(jnp.diagonal(lu))).sum()


def _by_wide_lu(matrix: Array, sides: Array | None = None) -> tuple[Array, Array]:
    """The result of `_by_lu` for a CPU, which compiles slowly the loop that finds the rows' order.

    The sides are factored beside the matrix, so that LAPACK itself reorders and eliminates them.
    """
    n = len(matrix)
    wide = [matrix.T, jnp.eye(n, dtype=matrix.dtype)] if sides is None else [matrix, sides]

    def eliminated(wide: Array) -> tuple[Array, Array]:
        lu = lax.linalg.lu(wide)[0]
        x = lax.linalg.triangular_solve(lu[:, :n], lu[:, n:], left_side=True)
        pivots = jnp.where(np.eye(n, dtype=bool), jnp.abs(lu[:, :n]), 0.0).sum(0)
        return x, jnp.log(pivots).sum()

    both = jnp.hstack(wide)
    x, log_det = in_pieces(eliminated, both, n * both.size)
    return x.T if sides is None else x, log_det


_solve_kernel = Kernel("solve", _by_wide_lu, lambda _, sides: [Result(sides), NUMBER])
_inverse_kernel = Kernel("inverse", _by_wide_lu, lambda matrix: [Result(matrix), NUMBER])


@with_numpy_version(_or_nan(np.linalg.solve))
def solve(matrix: Inexact[Array, "n n"], sides: Inexact[Array, "n *k"]) -> Inexact[Array, "n *k"]:
    """matrix^-1 sides, by elimination with pivoting."""
    return _solved(matrix, sides)


@jax.custom_jvp
def _solved(matrix: Inexact[Array, "n n"], sides: Inexact[Array, "n *k"]) -> Inexact[Array, "n *k"]:
    dtype = complex if jnp.iscomplexobj(matrix) or jnp.iscomplexobj(sides) else float
    matrix, sides = jnp.asarray(matrix, dtype), jnp.asarray(sides, dtype)
    if sides.ndim == 1:
        return solve(matrix, sides[:, None])[:, 0]
    return _factored(_by_lu, matrix, sides)[0] if sides.size else sides


@_solved.defjvp
def _solve_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    x = _solved(*primals)
    return x, inverse(primals[0]) @ (tangents[1] - tangents[0] @ x)


@with_numpy_version(_or_nan(lambda matrix: np.linalg.inv(matrix.T).T))
def inverse(matrix: Inexact[Array, "n n"]) -> Inexact[Array, "n n"]:
    """The inverse."""
    return inverse_and_log_det(matrix)[0]


@jax.custom_jvp
def inverse_and_log_det(
    matrix: Inexact[Array, "n n"],
) -> tuple[Inexact[Array, "n n"], Float[Array, ""]]:
    """The inverse and ln |det|, from one factorisation that also serves their derivatives."""
    if matrix.size == 0:
        return matrix, jnp.zeros(())
    found, log_det = _factored(_by_lu, matrix)
    return found, log_det


@inverse_and_log_det.defjvp
def _inverse_and_log_det_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    (change,) = tangents
    found, log_det = inverse_and_log_det(*primals)
    return (found, log_det), (-product(found, change, found), (found.T * change).sum().real)


def solve_lower(root: Float[Array, "n n"], sides: Array) -> Array:
    """root^-1 sides, for a lower triangular root. Not differentiable."""
    if sides.ndim == 1:
        return solve_lower(root, sides[:, None])[:, 0]
    routine = jax.scipy.linalg.solve_triangular
    return _factored(_by_jax, root, sides, routine=routine, cost=1, lower=True)[0]


@with_numpy_version(_or_nan(lambda matrix: np.linalg.cholesky((matrix + matrix.T) / 2)))
def cholesky(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """The lower triangular root of a symmetric matrix; NaN unless it is positive definite."""
    return _cholesky(matrix)


@jax.custom_jvp
def _cholesky(matrix: Array) -> Array:
    return _factored(_by_jax, matrix, routine=jnp.linalg.cholesky, cost=1)[0]


@_cholesky.defjvp
def _cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root = _cholesky(*primals)
    whitener = inverse(root)
    inner = product(whitener, (tangents[0] + tangents[0].T) / 2, whitener.T)
    return root, product(root, jnp.tril(inner) - jnp.eye(len(root)) * inner / 2)


def pseudo_inverse(matrix: Float[Array, "m n"], cutoff: float) -> Float[Array, "n m"]:
    """The Moore-Penrose inverse, without singular values below `cutoff` times the largest."""
    if in_numpy(matrix):
        finite = np.isfinite(matrix).all()
        return xp.linalg.pinv(matrix, rtol=cutoff) if finite else matrix.T * np.nan
    return _pseudo_inverse(matrix, cutoff)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _pseudo_inverse(matrix: Array, cutoff: float) -> Array:
    return _factored(_by_jax, matrix, routine=jnp.linalg.pinv, cost=10, rtol=cutoff)[0]


@_pseudo_inverse.defjvp
def _pseudo_inverse_jvp(cutoff: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # At a constant rank (Golub and Pereyra, 1973).
    (a,), (da,) = primals, tangents
    p = _pseudo_inverse(a, cutoff)
    left, right = jnp.eye(len(a)) - a @ p, jnp.eye(len(p)) - p @ a
    return p, -p @ da @ p + p @ p.T @ da.T @ left + right @ da.T @ p.T @ p


@with_numpy_version(np.linalg.qr)
def qr(matrix: Inexact[Array, "m n"], mode: str = "reduced") -> tuple[Array, Array]:
    """The QR factors. Not differentiable."""
    q, r = _factored(_by_jax, matrix, routine=jnp.linalg.qr, cost=2, mode=mode)
    return q, r


def eig(matrix: Float[Array, "n n"]) -> tuple[Complex[Array, " n"], Complex[Array, "n n"]]:
    """The eigenvalues and right eigenvectors. Not differentiable."""
    values, vectors = _factored(_by_jax, matrix, routine=jnp.linalg.eig, cost=10)
    return values, vectors


@with_numpy_version(lambda matrix: np.linalg.eigvals(matrix).astype(complex))
def eigenvalues(matrix: Inexact[Array, "n n"]) -> Complex[Array, " n"]:
    """The eigenvalues. Not differentiable."""
    return _factored(_by_jax, matrix, routine=jnp.linalg.eigvals, cost=10)[0]


def schur(matrix: Array) -> tuple[Complex[Array, "n n"], Complex[Array, "n n"]]:
    """(triangle, basis) of the complex Schur form, on a CPU. Not differentiable."""
    triangle, basis = _factored(_by_jax, matrix.astype(complex), routine=lax.linalg.schur, cost=25)
    return triangle, basis
