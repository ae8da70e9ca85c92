"""The matrix product, compiled in the way that suits its size.

A primitive of its own lets that choice wait until `vmap` and `grad` have done their work.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, mlir
from jaxtyping import Array

from jaxre.kernels.kernel import define_batching
from jaxre.linalg.arrays import with_numpy_version

# On a CPU a product of up to this many multiplications is fused with its neighbours. A larger one
# goes to a library, which runs as fast and leaves nothing to compile.
_SMALL_PRODUCT = 200
# On a GPU so is one whose sums have up to this many terms, which would leave its matrix units idle.
_SHORT_SUM = 8


@with_numpy_version(lambda *matrices: functools.reduce(np.matmul, matrices))
def product(*matrices: Array) -> Array:
    """The product of matrices, from left to right."""
    dtype = jnp.result_type(*matrices)
    return functools.reduce(_product.bind, (jnp.asarray(matrix, dtype) for matrix in matrices))


# Both factors are [*batch, row, column], with one batch shape.
_product = Primitive("jaxre_product")
_product.def_impl(jnp.matmul)


@_product.def_abstract_eval
def _shape(a: Any, b: Any) -> Any:
    if a.ndim < 2 or (*a.shape[:-2], a.shape[-1]) != b.shape[:-1]:
        raise TypeError(f"Matrices of the shapes {a.shape} and {b.shape} have no product.")
    return jax.core.ShapedArray((*a.shape[:-1], b.shape[-1]), a.dtype)


def _transposed(cotangent: Array, a: Any, b: Any) -> tuple:
    if type(cotangent) is ad.Zero:
        return None, None
    if ad.is_undefined_primal(a):
        return _product.bind(cotangent, b.mT), None
    return None, _product.bind(a.mT, cotangent)


def batch_first(arguments: Sequence[Array], axes: Sequence[Any]) -> list[Array]:
    """For a batching rule: every argument with the batch as its first axis."""
    pairs = list(zip(arguments, axes, strict=True))
    size = next(x.shape[axis] for x, axis in pairs if axis is not None)
    return [
        jax.lax.broadcast(x, (size,)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in pairs
    ]


def _batched(factors: Sequence[Array], axes: Sequence[Any]) -> tuple[Array, int]:
    return _product.bind(*batch_first(factors, axes)), 0


def _fused(a: Array, b: Array) -> Array:
    return (a[..., None] * b[..., None, :, :]).sum(-2)


def _on_cpu(a: Array, b: Array) -> Array:
    return _fused(a, b) if 0 < a.size * b.shape[-1] <= _SMALL_PRODUCT else a @ b


def _on_gpu(a: Array, b: Array) -> Array:
    return _fused(a, b) if 0 < a.shape[-1] <= _SHORT_SUM else a @ b


ad.defjvp(_product, lambda da, a, b: _product.bind(da, b), lambda db, a, b: _product.bind(a, db))
ad.primitive_transposes[_product] = _transposed
define_batching(_product, _batched)
mlir.register_lowering(_product, mlir.lower_fun(jnp.matmul, multiple_results=False))
mlir.register_lowering(_product, mlir.lower_fun(_on_cpu, multiple_results=False), platform="cpu")
mlir.register_lowering(_product, mlir.lower_fun(_on_gpu, multiple_results=False), platform="cuda")
