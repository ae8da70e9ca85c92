"""Block-tridiagonal systems, by orthogonal cyclic reduction (Wright, 1992).

Each block row becomes a link between the unknowns that it shares with the row before and those that
it shares with the row after. Runs of links are joined into one, all runs at once, until a single
link is left. So the steps that follow one another are few, while the work is linear in the length.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxre.linalg.arrays import block_diagonal
from jaxre.linalg.batches import masked
from jaxre.linalg.dense import SINGULAR_ABOVE, norm
from jaxre.linalg.factors import qr, solve_lower
from jaxre.linalg.products import product

Blocks = Float[Array, "age n n"]
Sides = Float[Array, "age n column"]

# The most links in a run. Longer runs take more steps, and shorter ones more code to compile.
_LONGEST_RUN = 9


class _Elimination(NamedTuple):
    """How the unknowns x were removed from the equations `inner` x + `outer` z = sides.

    The first rows of `mix` sides are x + `on_outer` z. The others are the sides of the equations
    that remain for z.
    """

    mix: Array
    on_outer: Array
    #: The norm of the inverse of the pivot, which is huge if the equations do not determine x.
    size: Array


class _Factors(NamedTuple):
    """The eliminations, in their order."""

    #: Of each block row's own unknowns.
    rows: _Elimination
    #: For each round, of the joints within the runs, as [joint, run].
    rounds: list[_Elimination]
    #: Of the unknowns at both ends of the last link.
    ends: _Elimination


def solve_tridiagonal(
    upper: Blocks,
    diagonal: Blocks,
    lower: Blocks,
    sides: Sides,
    led: np.ndarray | None = None,
    lagged: np.ndarray | None = None,
) -> tuple[Sides, Bool[Array, ""]]:
    """Solve upper(j) x(j+1) + diagonal(j) x(j) + lower(j) x(j-1) = sides(j), x being 0 outside.

    Returns x, and whether the system is regular; x is zero if not. No single block need be
    invertible. The caller scales rows and columns to order one. `led` and `lagged` list the columns
    of `upper` and `lower` that may be nonzero, by default all.
    """
    every = np.arange(diagonal.shape[1])
    led, lagged = (every if columns is None else columns for columns in (led, lagged))
    # A link must hold something, even if the rows are independent.
    lagged = lagged if len(led) + len(lagged) else every[:1]
    factors = _factorise(*lax.stop_gradient((upper, diagonal, lower)), led, lagged)
    parts = factors.rows, *factors.rounds, factors.ends
    regular = (jnp.concatenate([part.size.ravel() for part in parts]) < SINGULAR_ABOVE).all()

    def times(x: Array) -> Array:
        padded = jnp.pad(x, ((1, 1), (0, 0), (0, 0)))
        return upper @ padded[2:] + diagonal @ x + lower @ padded[:-2]

    def substitute(b: Array) -> Array:
        return _substitute(factors, b, len(lagged))

    def solve(_: Any, b: Array) -> Array:
        return masked(regular, substitute(b), 0.0)

    def solve_transposed(_: Any, b: Array) -> Array:
        return masked(regular, jax.linear_transpose(substitute, b)(b)[0], 0.0)

    x = lax.custom_linear_solve(times, sides, solve, solve_transposed)
    return x, regular


def _eliminate(inner: Array, outer: Array) -> tuple[_Elimination, Array]:
    """The elimination of the inner unknowns, and the equations that remain for the outer ones."""
    count = inner.shape[1]
    q, r = qr(inner, mode="complete")
    inverse = solve_lower(r[:count].T, jnp.eye(count)).T
    mix = jnp.vstack([product(inverse, q.T[:count]), q.T[count:]])
    rest = product(mix, outer)
    return _Elimination(mix, rest[:count], norm(inverse)), rest[count:]


def _factorise(
    upper: Blocks, diagonal: Blocks, lower: Blocks, led: np.ndarray, lagged: np.ndarray
) -> _Factors:
    """Joint j holds the lagged entries of x(j-1), then the led ones of x(j)."""
    n, m = diagonal.shape[1], len(lagged) + len(led)

    def link(upper: Array, diagonal: Array, lower: Array) -> tuple[_Elimination, Array]:
        # Below the block row, m equations copy entries of x(j) into the joints j and j + 1.
        on_joints = jnp.hstack([lower[:, lagged], jnp.zeros((n, m)), upper[:, led]])
        copies = np.eye(n)[np.concatenate([led, lagged])]
        return _eliminate(
            jnp.vstack([diagonal, copies]), jnp.vstack([on_joints, -np.eye(m, 2 * m, len(lagged))])
        )

    def join(so_far: Array, following: Array) -> tuple[Array, _Elimination]:
        shared = jnp.vstack([so_far[:, m:], following[:, :m]])
        found, joined = _eliminate(shared, block_diagonal(so_far[:, :m], following[:, m:]))
        return joined, found

    rows, links = jax.vmap(link)(upper, diagonal, lower)
    rounds = []
    for rounds_left in range(math.ceil(math.log(len(links), _LONGEST_RUN)), 0, -1):
        length = max(math.ceil(len(links) ** (1 / rounds_left)), 2)
        # The last run is filled up with links that only hand a joint on.
        runs = _in_runs(links, length, np.hstack([np.eye(m), -np.eye(m)]))
        links, found = lax.scan(jax.vmap(join), runs[0], runs[1:])
        rounds.append(found)
    # The entries of the outer joints that lie beyond the system are zero.
    ends, _ = _eliminate(links[0][:, len(lagged) : len(lagged) + m], jnp.zeros((m, 0)))
    # The equations that copy have sides of zero.
    return _Factors(rows._replace(mix=rows.mix[:, :, :n]), rounds, ends)


def _in_runs(items: Array, length: int, filler: Any) -> Array:
    """Consecutive items as [place in the run, run, ...]."""
    spare = jnp.broadcast_to(filler, (-len(items) % length, *items.shape[1:]))
    whole = jnp.concatenate([items, spare])
    return whole.reshape(len(whole) // length, length, *items.shape[1:]).swapaxes(0, 1)


def _substitute(factors: _Factors, sides: Sides, lagged: int) -> Sides:
    n, m = sides.shape[1], len(factors.ends.mix)

    def join(so_far: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        mixed = product(now[0], jnp.concatenate([so_far, now[1]], 1))
        return mixed[:, m:], mixed[:, :m]

    def joints_within(found: _Elimination, partial: Array, outer: Array) -> Array:
        """All joints of the runs, from the first and last joint of each."""

        def earlier(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
            joint = now[1] - product(now[0], jnp.concatenate([outer[:-1], later], 1))
            return joint, joint

        _, inner = lax.scan(earlier, outer[1:], (found.on_outer, partial), reverse=True)
        runs = jnp.concatenate([outer[None, :-1], inner]).swapaxes(0, 1)
        return jnp.concatenate(
            [runs.reshape(len(runs) * runs.shape[1], *runs.shape[2:]), outer[-1:]]
        )

    own, links = jnp.split(product(factors.rows.mix, sides), [n], axis=1)
    partials = []
    for found in factors.rounds:
        count, runs = len(links), _in_runs(links, len(found.mix) + 1, 0.0)
        links, partial = lax.scan(join, runs[0], (found.mix, runs[1:]))
        partials.append((found, partial, count))
    joints = jnp.pad(product(factors.ends.mix, links[0]), ((lagged, m - lagged), (0, 0)))
    joints = joints.reshape(2, m, sides.shape[2])
    for found, partial, count in reversed(partials):
        joints = joints_within(found, partial, joints)[: count + 1]
    return own - product(factors.rows.on_outer, jnp.concatenate([joints[:-1], joints[1:]], 1))
