"""Responses under past expectations, by the method of Meyer-Gohde (2010).

The age of a shock is the number of periods since it occurred. The coefficients depend on the age,
because only the expectations formed since then know of the shock. In the limiting system, all of
them do.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxre.linalg.arrays import stop_gradient
from jaxre.linalg.batches import fallback, masked
from jaxre.linalg.dense import equilibrate
from jaxre.linalg.products import product
from jaxre.linalg.tridiagonal import solve_tridiagonal
from jaxre.model.lagged_linearizer import Ages
from jaxre.model.system import Layout, LinearSystem
from jaxre.solvers.pencil import Quadratic, overruled
from jaxre.solvers.rule import Method, Rule, decision_rule
from jaxre.status import Status


class StablePaths(NamedTuple):
    """The stable paths of the limiting system, as pairs z = [y_s(-1); y].

    They are the z with constraint z = 0. On them k = coordinates z moves as k(+1) = transition k,
    and y = loading k.
    """

    constraint: Float[Array, "n z"]
    coordinates: Float[Array, "state z"]
    transition: Float[Array, "state state"]
    loading: Float[Array, "n state"]
    status: Int[Array, ""]


def stable_paths(system: LinearSystem, method: Method) -> StablePaths:
    """The stable paths, which need the right count of roots but not the rank condition.

    If the rank condition fails, most values of the states start no stable path. Under past
    expectations there can still be a solution, because the first responses to a shock can move the
    states to values that do.
    """
    paths = _paths_of_rule(system.layout, decision_rule(system, method))
    needed = paths.status == Status.RANK_FAILURE
    return fallback(needed, lambda: _in_mixed_coordinates(system, needed, method), paths)


def responses_by_age(
    layout: Layout, ages: Ages, limit: StablePaths | Rule, forcing: Float[Array, "age n column"]
) -> tuple[Float[Array, "age n column"], Int[Array, ""]]:
    """Solve lead(j) y(j+1) + current(j) y(j) + lag(j) y(j-1) + forcing(j) = 0 from y(-1) = 0.

    The terminal condition is that, after the last age, y is on a stable path of the limiting
    system. The solution is unique if the equations of all ages, stacked, are nonsingular; otherwise
    zeros are returned. If `limit` is a `StablePaths`, the result has one more period, the first of
    that path.
    """
    paths = _paths_of_rule(layout, limit) if isinstance(limit, Rule) else limit
    lead = layout.widen(ages.lead_columns, layout.forward)
    lag = layout.widen(ages.lag_columns, layout.states)
    rows, columns = equilibrate((jnp.abs(lead) + jnp.abs(ages.current) + jnp.abs(lag)).max(0))
    on_past, on_now = jnp.split(paths.constraint, [len(layout.states)], axis=1)
    last = jnp.stack([jnp.zeros_like(on_now), on_now, layout.widen(on_past, layout.states)])
    last_sizes = stop_gradient((jnp.abs(last) * columns[None, None]).sum((0, 2)))
    last_rows = 1 / jnp.where(last_sizes > 0, last_sizes, 1.0)
    blocks = jnp.stack([lead, ages.current, lag]) * rows[None, None, :, None]
    blocks = jnp.concatenate([blocks, (last * last_rows[None, :, None])[:, None]], axis=1)
    blocks = blocks * columns[None, None, None]
    sides = jnp.pad(-rows[None, :, None] * forcing, ((0, 1), (0, 0), (0, 0)))
    upper, diagonal, lower = blocks
    y, regular = solve_tridiagonal(upper, diagonal, lower, sides, layout.forward, layout.states)
    status = overruled(Status.UNIQUE, ~regular, Status.RANK_FAILURE)
    status = overruled(status, ~ages.settled, Status.AGES_TOO_SHORT)
    status = jnp.where(paths.status == Status.UNIQUE, status, paths.status)
    y = masked(status == Status.UNIQUE, columns[None, :, None] * y, 0.0)
    return y[:-1] if isinstance(limit, Rule) else y, status


def _paths_of_rule(layout: Layout, rule: Rule) -> StablePaths:
    n, states = rule.transition.shape
    constraint = jnp.hstack([-rule.transition, jnp.eye(n)])
    transition = rule.transition[layout.states]
    coordinates = jnp.eye(states, states + n)
    return StablePaths(constraint, coordinates, transition, rule.transition, rule.status)


def _in_mixed_coordinates(system: LinearSystem, needed: Array, method: Method) -> StablePaths:
    """Find the stable paths of a limiting system that fails the rank condition.

    The system is solved with k = y_s(-1) + mixing y_f as its states, for an arbitrary mixing. For
    those the rank condition holds. Next period's k joins the variables.
    """
    layout = system.layout
    n, states = len(layout.variables), len(layout.states)
    lead, current, lag = masked(
        needed, (system.lead_columns, system.current, system.lag_columns), 0
    )
    _, _, units = Quadratic(lead, current, lag, layout).scaled()
    arbitrary = np.random.default_rng(0).uniform(-1, 1, (states, len(layout.forward)))
    mixing = units[layout.states][:, None] * arbitrary / units[layout.forward][None]
    on_now, names = layout.widen(mixing, layout.forward), ("",) * (n + states)
    mixed = dataclasses.replace(
        system,
        lead_columns=jnp.vstack([lead, mixing]),
        current=jnp.block(
            [
                [current - product(lag, on_now), jnp.zeros((n, states))],
                [jnp.eye(n)[layout.states], -jnp.eye(states)],
            ]
        ),
        lag_columns=jnp.pad(lag, ((0, states), (0, 0))),
        shock=jnp.zeros((n + states, 0)),
        status=overruled(Status.UNIQUE, ~needed, Status.NOT_FINITE),
        layout=Layout(names, (), names, 0, layout.with_lead, (*range(n, n + states),), ()),
    )
    rule = decision_rule(mixed, method)
    loading, transition = rule.transition[:n], rule.transition[n:]
    coordinates = jnp.hstack([jnp.eye(states), on_now])
    constraint = jnp.eye(n, states + n, states) - product(loading, coordinates)
    return StablePaths(constraint, coordinates, transition, loading, rule.status)
