"""What the textbook forms have in common: endogenous variables, driven by a VAR(1).

lead v(+1) + current v + lag v_s(-1) + ahead z(+1) + now z = 0,    z = process z(-1) + eps
"""

from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxre.linalg import factors
from jaxre.linalg.batches import masked
from jaxre.linalg.products import product
from jaxre.linalg.stein import UNIT_ROOT_MARGIN, is_stationary, solve_stein
from jaxre.linalg.sylvester import solve_stein_directly
from jaxre.model.system import Layout, LinearSystem
from jaxre.solvers.pencil import STABLE_UP_TO, overruled
from jaxre.solvers.rule import decision_rule
from jaxre.solvers.selection import REPEATED_WITHIN, Places, selected_rule
from jaxre.status import Status, has_rule

#: How to find the rule: "auto" and "qz" are methods of `decision_rule`, and "selected" calls
#: `selected_rule`.
Way = Literal["auto", "qz", "selected"]


class Equations(NamedTuple):
    """The module docstring's matrices. `lead` and `lag` have only the layout's columns."""

    lead: Float[Array, "n forward"]
    current: Float[Array, "n n"]
    lag: Float[Array, "n state"]
    ahead: Float[Array, "n shock"]
    now: Float[Array, "n shock"]
    process: Float[Array, "shock shock"]


class DrivenRule(NamedTuple):
    """v = transition v_s(-1) + loading z. All zero if there is no solution."""

    status: Int[Array, ""]
    transition: Float[Array, "n state"]
    loading: Float[Array, "n shock"]
    #: The response of v to a unit added to each equation's residual, for one period.
    response: Float[Array, "n n"]
    process: Float[Array, "shock shock"]
    #: The endogenous part, whose roots are counted. It has no shocks.
    system: LinearSystem


def homogeneous(
    layout: Layout, lead: Array, current: Array, lag: Array, finite: Array
) -> LinearSystem:
    """The system without shocks. Where `finite` is false, its status is NOT_FINITE."""
    n, status = len(current), overruled(Status.UNIQUE, ~finite, Status.NOT_FINITE)
    lead, current, lag = masked(finite, (lead, current, lag), jnp.nan)
    nothing = jnp.zeros((n, 0)), jnp.zeros((0, 0)), jnp.zeros(0), jnp.zeros(n)
    return LinearSystem(lead, current, lag, *nothing, status, layout)


def all_finite(tree: object) -> Bool[Array, ""]:
    """Whether every entry of every array is finite."""
    return jnp.stack([jnp.isfinite(leaf).all() for leaf in jax.tree.leaves(tree)]).all()


def driven_rule(layout: Layout, equations: Equations, way: Way, places: Places) -> DrivenRule:
    """Solve for the rule of the endogenous part, and then for the loading Q on z.

        Q = response (lead Q_f process + ahead process + now)

    This is a Stein equation in the rows Q_f of the forward variables. An explosive process leaves
    no stable solution.
    """
    finite = all_finite(equations)
    system = homogeneous(layout, *equations[:3], finite)
    lead, _, _, ahead, now, process = masked(finite, equations, 0.0)
    rule = selected_rule(system, places) if way == "selected" else decision_rule(system, way)
    status, response = rule.status, rule.response
    explosive = ~is_stationary(process * (1 - UNIT_ROOT_MARGIN) / STABLE_UP_TO)
    feedback = product(response, lead)
    if way == "selected":
        status = overruled(status, explosive & has_rule(status), Status.SELECTED)
        resonant = _resonant(*lax.stop_gradient((feedback[layout.forward], process)))
        status = overruled(status, resonant, Status.SELECTION_FAILED)
    else:
        counted = (status == Status.UNIQUE) | (status == Status.INDETERMINATE)
        status = overruled(status, explosive & counted, Status.NO_STABLE_SOLUTION)
    transition, response, feedback, process = masked(
        has_rule(status), (rule.transition, response, feedback, process), 0.0
    )
    direct = product(response, product(ahead, process) + now)
    stein = solve_stein_directly if way == "selected" else solve_stein
    forward = stein(feedback[layout.forward], process, direct[layout.forward])
    loading = direct + product(feedback, forward, process)
    return DrivenRule(status, transition, loading, response, process, system)


def _resonant(feedback: Array, process: Array) -> Bool[Array, ""]:
    """Whether a root of the process is one of the roots that the rule leaves out."""
    if not (feedback.size and process.size):
        return jnp.array(False)
    products = jnp.outer(factors.eigenvalues(feedback), factors.eigenvalues(process))
    return (jnp.abs(products - 1) < REPEATED_WITHIN).any()
