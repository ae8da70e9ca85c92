"""Responses under past expectations, by the method of Meyer-Gohde (2010)."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxre.linalg.dense import product
from jaxre.linalg.lanes import masked
from jaxre.linalg.tridiagonal import solve_tridiagonal
from jaxre.model.lagged import Ages
from jaxre.model.system import Layout
from jaxre.solvers.pencil import overruled
from jaxre.solvers.rule import Rule
from jaxre.status import Status


def responses_by_age(
    layout: Layout, ages: Ages, limit: Rule, forcing: Float[Array, "age n column"]
) -> tuple[Float[Array, "age n column"], Int[Array, ""]]:
    """Solve lead(j) y(j+1) + current(j) y(j) + lag(j) y(j-1) + forcing(j) = 0 from y(-1) = 0.

    After the last age y follows the limiting rule, which is the terminal condition. The solution
    is unique if that rule is and the system in the ages is regular; otherwise it is zero.
    """
    ending = product(ages.lead_columns[-1], limit.transition[layout.forward])
    y, regular = solve_tridiagonal(
        layout.widen(ages.lead_columns, layout.forward),
        ages.current.at[-1].add(layout.widen(ending, layout.states)),
        layout.widen(ages.lag_columns, layout.states),
        -forcing,
    )
    status = overruled(Status.UNIQUE, ~regular, Status.RANK_FAILURE)
    status = overruled(status, ~ages.settled, Status.AGES_TOO_SHORT)
    status = jnp.where(limit.status == Status.UNIQUE, status, limit.status)
    return masked(status == Status.UNIQUE, y, 0.0), status
