"""Sunspot solutions: an indeterminate system becomes determinate once some surprises are given.

The method is that of Farmer, Khramov and Nicolò (2015). The expectation w of a variable y becomes a
state, with the equation y = w(-1) + forecast error, where that error is made of shocks. Each such
equation adds a state and no stable root, and so removes one degree of indeterminacy.

As in Bianchi and Nicolò (2021), the system has one shape on both sides of the edge of determinacy.
A model with sunspots always has the variables w, and they affect nothing until they are needed.
"""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float, Int

from jaxre.kernels.host import jit_on_host
from jaxre.linalg.arrays import block_diagonal, jit_unless_known, xp
from jaxre.linalg.batches import masked
from jaxre.model.system import LinearSystem
from jaxre.solvers import diagnosis
from jaxre.solvers.pencil import STABLE_UP_TO, Quadratic
from jaxre.solvers.qz import ordered_basis


@jit_unless_known()
def degree(system: LinearSystem) -> Int[Array, ""]:
    """The number of independent sunspots: the stable roots beyond one for each state."""
    stable = (xp.abs(diagnosis.roots(system)) <= STABLE_UP_TO).sum()
    return xp.maximum(stable - len(diagnosis.without_sunspots(system).layout.states), 0)


def with_idle_sunspots(
    system: LinearSystem,
    surprised: Sequence[int],
    sizes: Float[Array, " sunspot"],
    loadings: Float[Array, "sunspot shock"],
) -> LinearSystem:
    """The system that `with_sunspots` would give, for the forecast errors sunspot + loadings e.

    The sunspots follow the other shocks, with standard deviations `sizes`.
    """
    old, added = system.layout, len(surprised)
    shocks = (*old.shocks, *(f"sunspot_{old.variables[i]}" for i in surprised))
    return dataclasses.replace(
        system,
        lead_columns=xp.pad(system.lead_columns, ((0, added), (0, 0))),
        current=block_diagonal(system.current, np.eye(added)),
        lag_columns=xp.pad(system.lag_columns, (0, added)),
        shock=xp.vstack(
            [xp.pad(system.shock, ((0, 0), (0, added))), -xp.hstack([loadings, np.eye(added)])]
        ),
        shock_root=block_diagonal(system.shock_root, xp.diag(xp.abs(sizes))),
        layout=dataclasses.replace(old, shocks=shocks).with_sunspots(surprised),
    )


def with_surprises(system: LinearSystem, count: Array | int) -> LinearSystem:
    """The ordinary system in which sunspots set the first `count` of the layout's surprises."""
    layout = system.layout
    n, added = len(layout.variables), len(layout.surprised)
    own, rows = np.eye(n)[n - added :], np.arange(n)[:, None]
    in_use = (rows >= n - added) & (rows < n - added + count)
    return dataclasses.replace(
        system,
        current=xp.where(in_use, own.T @ np.eye(n)[[*layout.surprised]], system.current),
        lag_columns=xp.where(in_use, -np.eye(n)[:, layout.states], system.lag_columns),
        shock=xp.where(rows < n - added + count, system.shock, 0.0),
        layout=dataclasses.replace(layout, surprised=()),
    )


@jit_on_host()
def _pencil(system: LinearSystem) -> tuple[Array, Array]:
    matrices = system.lead_columns, system.current, system.lag_columns
    left, right, regular = Quadratic(*matrices, system.layout).scaled()[0].pencil()
    return masked(regular, (left, right), 0.0)


def free_surprises(system: LinearSystem, count: int) -> tuple[int, ...]:
    """The first `count` forward variables whose surprises can be set independently.

    The system must not be traced, and `count` is its degree of indeterminacy. The result is shorter
    if there are not so many such variables.
    """
    states = len(system.layout.states)
    with jax.core.eval_context():
        found = ordered_basis(*map(np.asarray, _pencil(system)))
    if found is None:
        return ()
    stable = found[0][:, : found[1]]
    # The stable paths that start from states of zero, in the forward variables.
    free = stable[states:] @ (
        np.linalg.svd(stable[:states])[2][states:].T if states else np.eye(count)
    )
    rows: list[int] = []
    # Prefer variables that are clearly independent, and then accept nearly dependent ones.
    for least in (1e-3, 1e-7):
        for row in range(len(free)):
            wanted = len(rows) < count and row not in rows
            if wanted and scipy.linalg.svdvals(free[[*rows, row]]).min() > least:
                rows.append(row)
    return tuple(system.layout.forward[sorted(rows)].tolist())
