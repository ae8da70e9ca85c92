"""Control flow that stays cheap under `vmap`, where a plain `cond` runs both branches."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Bool

from jaxre.linalg.arrays import in_numpy, with_numpy_version, xp

Operand = TypeVar("Operand")
Result = TypeVar("Result")

# `repair` works through a batch in at most this many pieces. A CPU pays for each element of a
# piece, and an accelerator for each piece.
_CPU_PIECES, _ACCELERATOR_PIECES = 64, 4


def concrete(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None where it is known only when the program runs."""
    if isinstance(value, jax.core.Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def choose(flag: Bool[Array, ""], chosen: Result, other: Result) -> Result:
    """`chosen` if the flag is true and `other` if not, for nested containers of arrays."""
    return jax.tree.map(lambda a, b: xp.where(flag, a, b), chosen, other)


def masked(keep: Bool[Array, "..."], tree: Result, fill: float) -> Result:
    """The tree where `keep` is true, and elsewhere `fill` with derivatives of exactly zero.

    The axes of `keep`, if it has any, are the last axes of each array.
    """

    def filled(leaf: Any) -> Any:
        missing = np.ndim(leaf) - np.ndim(keep)
        where = keep[(None,) * missing] if np.ndim(keep) and missing > 0 else keep
        is_whole = getattr(leaf, "dtype", np.dtype(float)).kind in "biu"
        return xp.where(where, leaf.astype(float) if is_whole else leaf, fill)

    return jax.tree.map(filled, tree)


@custom_vmap
def _any_in_batch(flag: Array) -> Array:
    return flag


@_any_in_batch.def_vmap
def _any_in_batch_rule(size: int, batched: Any, flags: Array) -> tuple[Array, bool]:
    return _any_in_batch(jnp.any(flags)), False


@with_numpy_version(lambda flag: flag)
def any_in_batch(flag: Bool[Array, ""]) -> Bool[Array, ""]:
    """The flag; under `vmap`, one flag for the batch, which is set if any element's is.

    A `cond` on it stays a branch. A loop on it goes on for all elements until the last has
    finished, which spares it the work of holding the others still.
    """
    return _any_in_batch(flag)


def fallback(needed: Bool[Array, ""], compute: Callable[[], Result], otherwise: Result) -> Result:
    """`compute()` where needed, else `otherwise`.

    A batch computes it only if some element needs it. Derivatives pass through, so `compute` must
    also be finite for the elements that do not need it.
    """
    if in_numpy(needed):
        return compute() if needed else otherwise
    return lax.cond(
        any_in_batch(needed), lambda: choose(needed, compute(), otherwise), lambda: otherwise
    )


def repair(
    needed: Bool[Array, ""],
    compute: Callable[[Operand], Result],
    operand: Operand,
    otherwise: Result,
) -> Result:
    """`compute(operand)` where needed, else `otherwise`.

    A batch gathers the elements that need it, so its cost follows their number, not the batch's
    size. `compute` must take every traced value through `operand`. A derivative is that of
    `fallback`, which gathers nothing.
    """
    return _repair(compute, needed, operand, otherwise)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _repair(compute: Callable[[Any], Any], needed: Array, operand: Any, otherwise: Any) -> Any:
    @custom_vmap
    def one(needed: Array, operand: Any, otherwise: Any) -> Any:
        return lax.cond(needed, lambda: compute(operand), lambda: otherwise)

    @one.def_vmap
    def many(size: int, batched: Any, *arguments: Any) -> tuple[Any, Any]:
        *given, results = jax.tree.map(
            lambda leaf, mapped: leaf if mapped else jnp.broadcast_to(leaf, (size, *leaf.shape)),
            list(arguments),
            list(batched),
        )
        if size:
            results = lax.platform_dependent(
                *given,
                results,
                cpu=functools.partial(_gathered, compute, _CPU_PIECES),
                default=functools.partial(_gathered, compute, _ACCELERATOR_PIECES),
            )
        return results, jax.tree.map(lambda _: True, results)

    return one(needed, operand, otherwise)


@_repair.defjvp
def _repair_jvp(compute: Callable[[Any], Any], primals: tuple, tangents: tuple) -> tuple:
    def for_all(operand: Any, otherwise: Any) -> Any:
        return fallback(primals[0], lambda: compute(operand), otherwise)

    return jax.jvp(for_all, primals[1:], tangents[1:])


def _gathered(
    compute: Callable[[Any], Any], pieces: int, needed: Array, operand: Any, results: Any
) -> Any:
    """The batch of results, with those that are needed computed a piece at a time."""
    size, count = len(needed), needed.sum()
    width = -(-size // pieces)
    # The last piece is filled up with an element that is needed, and so is no harder than the rest.
    (order,) = jnp.nonzero(needed, size=size, fill_value=needed.argmax())

    def piece(number: Array, results: Any) -> Any:
        indices = lax.dynamic_slice_in_dim(order, number * width, width)
        found = jax.vmap(compute)(jax.tree.map(lambda leaf: leaf[indices], operand))
        return jax.tree.map(lambda leaf, rows: leaf.at[indices].set(rows), results, found)

    return lax.fori_loop(0, -(-count // width), piece, results)
