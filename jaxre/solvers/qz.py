"""The decision rule from SciPy's ordered QZ decomposition, on the host (Klein, 2000)."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Bool, Float, Int

from jaxre.linalg.arrays import in_numpy
from jaxre.solvers.pencil import RANK_FAILS_ABOVE, STABLE_UP_TO, Quadratic, overruled, verdict
from jaxre.status import Status


def _is_stable(alpha: np.ndarray, beta: np.ndarray) -> np.ndarray:
    return np.abs(alpha) <= STABLE_UP_TO * np.abs(beta)


def ordered_basis(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, int] | None:
    """An orthonormal basis that starts with the stable subspace, and that subspace's dimension."""
    try:
        _, _, alpha, beta, _, basis = scipy.linalg.ordqz(left, right, sort=_is_stable)
    except (ValueError, np.linalg.LinAlgError):
        return None
    return basis, int(_is_stable(alpha, beta).sum())


def _on_host(states: int, *arguments: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each wanted lane: the rule, the count of stable roots (-1 on failure), and the rank."""
    wanted, left, right = map(np.asarray, arguments)
    x = np.zeros((*wanted.shape, left.shape[-1] - states, states))
    stable, full_rank = np.full(wanted.shape, -1, np.int32), np.zeros(wanted.shape, bool)
    for lane in map(tuple, np.argwhere(wanted)):
        if (found := ordered_basis(left[lane], right[lane])) is None:
            continue
        basis, stable[lane] = found
        top, bottom = basis[:states, :states], basis[states:, :states]
        if stable[lane] == states and (scipy.linalg.svdvals(top) > 1 / RANK_FAILS_ABOVE).all():
            x[lane], full_rank[lane] = np.linalg.solve(top.T, bottom.T).T, True
    return x, stable, full_rank


def by_qz(
    problem: Quadratic, wanted: Bool[Array, ""]
) -> tuple[Float[Array, "forward state"], Int[Array, ""]]:
    """The rule and its status. The host skips the lanes that are not wanted."""
    states, forward = len(problem.layout.states), len(problem.layout.forward)
    left, right, regular = problem.pencil()
    shapes = (
        jax.ShapeDtypeStruct((forward, states), left.dtype),
        jax.ShapeDtypeStruct((), jnp.int32),
        jax.ShapeDtypeStruct((), bool),
    )
    on_host: Callable[..., Any] = functools.partial(_on_host, states)
    arguments = wanted & regular, left, right
    if in_numpy(arguments):
        x, stable, full_rank = on_host(*arguments)
    else:
        x, stable, full_rank = jax.pure_callback(
            on_host, shapes, *arguments, vmap_method="broadcast_all"
        )
    status = overruled(verdict(stable, states, full_rank), stable < 0, Status.METHOD_FAILED)
    return x, overruled(status, ~regular, Status.SINGULAR)
