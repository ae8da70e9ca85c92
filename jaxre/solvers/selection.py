"""The decision rule that has some chosen roots, whether or not they are the stable ones."""

from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Complex, Float, Int

from jaxre.errors import JaxreError, counted, unknown
from jaxre.linalg import factors
from jaxre.linalg.arrays import is_traced
from jaxre.linalg.batches import choose, concrete, masked
from jaxre.linalg.dense import SINGULAR_ABOVE, norm
from jaxre.linalg.products import product
from jaxre.linalg.sylvester import complex_schur, solve_stein_directly
from jaxre.model.system import LinearSystem
from jaxre.solvers.continuation import distances, msv_roots, to_groups
from jaxre.solvers.pencil import (
    RANK_FAILS_ABOVE,
    STABLE_UP_TO,
    Quadratic,
    by_modulus,
    overruled,
    shifted_inverse,
    unshifted,
)
from jaxre.solvers.rule import Rule
from jaxre.solvers.schur import reordered
from jaxre.status import Status, has_rule

#: "msv", "smallest", or places among the roots by rising modulus, one for each state.
Select = Literal["msv", "smallest"] | Sequence[int] | Int[ArrayLike, " state"]

#: `Select` as compiled functions take it: the positions of the roots, or None for the MSV solution.
Places = Int[Array | np.ndarray, " state"] | None

#: Two roots nearer than this are one repeated root, which rounding splits by about as much.
REPEATED_WITHIN = 1e-7

_TOLERANCE = 1e-8

WHY_SELECTION_FAILS = (
    "A selection needs finite roots, both roots of a complex pair or neither, and all copies of a "
    "repeated root or none. The MSV rule also needs a regular matrix of coefficients on the "
    "current variables. Look at `roots`, and give other places in it."
)


def places_of(select: Any, needed: int, available: int) -> Places:
    """Check a user's selection of `needed` among `available` roots."""
    if isinstance(select, str):
        if select not in ("msv", "smallest"):
            raise JaxreError(unknown("selection", select, ("msv", "smallest")))
        return None if select == "msv" else np.arange(needed)
    advice = (
        f"Select 'msv', 'smallest', or {counted(needed, 'different place')} among the "
        f"{counted(available, 'root')}, counted from 0 by rising modulus"
    )
    try:
        places = jnp.asarray(select)
    except (TypeError, ValueError):
        raise JaxreError(f"{advice}; not {select!r}.") from None
    known = concrete(places) if is_traced(select) else select
    valid = places.shape == (needed,) and (places.dtype.kind in "iu" or not needed)
    if valid and known is not None:
        valid = len(set(np.asarray(known).tolist()) & set(range(available))) == needed
    if not valid:
        raise JaxreError(f"{advice}; not {select!r}.")
    return places.astype(int)


def selected_rule(system: LinearSystem, places: Places) -> Rule:
    """Solve lead P^2 + current P + lag = 0 for the P with the selected roots.

    The status is UNIQUE if that is the only stable solution, and SELECTED otherwise. A failure
    yields zeros, so that no NaN reaches a derivative.
    """
    layout, usable = system.layout, system.status == Status.UNIQUE
    lead, current, lag, shock = masked(
        usable, (system.lead_columns, system.current, system.lag_columns, system.shock), 0.0
    )
    problem, rows, columns = Quadratic(lead, current, lag, layout).scaled()
    x, status = _find(lax.stop_gradient(problem), places)
    status = jnp.where(usable, status, system.status)
    solved = has_rule(status)
    # A failed problem is replaced by y = 0, whose derivatives are finite.
    harmless = Quadratic(jnp.zeros_like(lead), jnp.eye(len(current)), jnp.zeros_like(lag), layout)
    problem = choose(solved, problem, harmless)
    inverse = factors.inverse(
        problem.given(_with_implicit_derivative(problem, masked(solved, x, 0.0)))
    )
    response = masked(solved, -columns[:, None] * inverse * rows[None], 0.0)
    return Rule(product(response, lag), product(response, shock), response, status)


def _find(problem: Quadratic, places: Places) -> tuple[Float[Array, "forward state"], Array]:
    layout = problem.layout
    states, forward = len(layout.states), len(layout.forward)
    x = jnp.zeros((forward, states))
    found = full_rank = regular = unique = jnp.array(True)
    if states + forward:
        left, right, regular = problem.pencil()
        matrix = masked(regular, shifted_inverse(left, right), 0.0)
        # The order of the places is that of `diagnosis.roots`, ties included.
        values = factors.eigenvalues(matrix)
        values = values[by_modulus(unshifted(values))]
        if not (states and forward):
            chosen = jnp.full(len(values), states > 0)
        elif places is None:
            start = regular & (norm(factors.inverse(problem.current)) < SINGULAR_ABOVE)
            values, chosen, found = msv_roots(left, right, states, start)
        else:
            chosen = (jnp.arange(len(values))[:, None] == places[None]).any(1)
        found &= (chosen.sum() == states) & _can_be_separated(values, chosen)
        unique = (chosen == (jnp.abs(unshifted(values)) <= STABLE_UP_TO)).all()
        if states and forward:
            x, full_rank = _rule_of_subspace(matrix, values, chosen & found, states)
            x = _refined(problem, x)
    inverse = factors.inverse(problem.given(x))
    transition, size = -product(inverse, problem.lag), norm(inverse)
    error = transition[layout.forward] - x
    residual = norm(product(problem.lead, error, transition[layout.states]))
    small = jnp.maximum(residual, norm(error) / size) <= _TOLERANCE * (1 + norm(x)) ** 2
    status = overruled(Status.SELECTED, unique, Status.UNIQUE)
    status = overruled(status, ~small, Status.SELECTION_FAILED)
    singular = Status.RANK_FAILURE if states + forward else Status.SINGULAR
    status = overruled(status, ~full_rank | (size > SINGULAR_ABOVE), singular)
    status = overruled(status, ~found, Status.SELECTION_FAILED)
    return x, overruled(status, ~regular, Status.SINGULAR)


def _can_be_separated(values: Complex[Array, " m"], chosen: Bool[Array, " m"]) -> Bool[Array, ""]:
    """Whether the chosen roots are finite, and split no repeated root and no complex pair."""
    apart = jnp.minimum(distances(values, values), distances(values.conj(), values))
    close = (apart < REPEATED_WITHIN) & ~chosen[None]
    return ~(chosen & (close.any(1) | (jnp.abs(values) < REPEATED_WITHIN))).any()


def _rule_of_subspace(
    matrix: Array, values: Array, chosen: Array, states: int
) -> tuple[Array, Array]:
    """The x for which [I; x] spans the chosen eigenvalues' subspace, and whether there is one."""
    triangle, basis = complex_schur(matrix)
    to_chosen, to_other = to_groups(jnp.diagonal(triangle), values, chosen)
    basis = reordered(triangle, basis, to_chosen < to_other)
    inverse = factors.inverse(basis[:states, :states])
    return (basis[states:, :states] @ inverse).real, norm(inverse) < RANK_FAILS_ABOVE


def _refined(problem: Quadratic, x: Array) -> Array:
    """The rule after one Newton step, which restores the digits of its small entries."""
    inverse = -factors.inverse(problem.given(x))
    transition, layout = product(inverse, problem.lag), problem.layout
    step = solve_stein_directly(
        product(inverse[layout.forward], problem.lead),
        jnp.nan_to_num(transition[layout.states], posinf=0, neginf=0),
        transition[layout.forward] - x,
    )
    return x + masked(norm(step) < 1e-6 * norm(x), step, 0.0)


@jax.custom_jvp
def _with_implicit_derivative(problem: Quadratic, x: Float[Array, "forward state"]) -> Array:
    """Return the solution x unchanged, but give it its derivative with respect to the problem."""
    return x


@_with_implicit_derivative.defjvp
def _implicit_derivative(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    # The Stein equation is solved directly, because doubling would diverge on it unless the chosen
    # roots were the smallest.
    (problem, _), (change, _) = primals, tangents
    x = _with_implicit_derivative(*primals)
    inverse = factors.inverse(problem.given(x))
    return x, solve_stein_directly(*problem.tangent_equation(change, x, inverse))
