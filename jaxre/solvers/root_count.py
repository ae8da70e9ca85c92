"""A system's status from its roots alone, without its decision rule: the fast path of a map.

Roots are counted by a spectral projector, which takes only products and solves. An accelerator
would find eigenvalues for one point at a time.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxre.linalg import closed_forms, factors
from jaxre.linalg.batches import masked
from jaxre.linalg.dense import norm
from jaxre.linalg.products import product
from jaxre.linalg.projector import inner_projector, nearest_moduli
from jaxre.model.linearizer import Linearizer, pattern_plan
from jaxre.model.system import LinearSystem
from jaxre.solvers import diagnosis
from jaxre.solvers.blocks import Blocks
from jaxre.solvers.pencil import SHIFT, STABLE_UP_TO, Quadratic, overruled, verdict
from jaxre.solvers.rule import decision_rule
from jaxre.status import Status

# These limits are much stricter than the solver's, so the solver agrees with any verdict that
# passes them.
_WELL_CONDITIONED, _CLEAR_OF_THE_LIMIT = 1e6, 1e-7


class Verdict(NamedTuple):
    """A status, and the nearest root's distance from the unit circle (NaN if undefined)."""

    status: Int[Array, ""]
    distance: Float[Array, ""]


class _Count(NamedTuple):
    spare: Int[Array, ""]  # the number of stable roots minus the number of states
    distance: Float[Array, ""]
    sure: Bool[Array, ""]  # well conditioned, and no root is near the limit of stability
    full_rank: Bool[Array, ""]  # the count is right, and the rank condition is proved to hold


def by_counting(system: LinearSystem, blocks: list[Blocks]) -> Verdict:
    """The verdict where it is clear, and METHOD_FAILED where only `by_solving` can tell.

    A system is determinate if each diagonal block is. Near a singularity, a failure of the rank
    condition or the limit of stability, this gives no verdict of its own. Nor does it where
    sunspots may select a solution.
    """
    matrices = system.lead_columns, system.current, system.lag_columns
    counts = [jax.vmap(_count)(group.of(system.layout, *matrices)) for group in blocks]
    spare, distance, sure, full_rank = jax.tree.map(lambda *x: jnp.concatenate(x), *counts)
    # A state whose lag appears only in other blocks adds a root of zero.
    inner = sum(len(group.rows) * len(group.layout.states) for group in blocks)
    nearest = distance.min(initial=1.0 if inner < len(system.layout.states) else np.inf)
    status = verdict(spare.sum(), 0, full_rank.all())
    doubtful = (status == Status.RANK_FAILURE) | ~sure.all()
    if system.layout.surprised:
        doubtful |= status == Status.INDETERMINATE
    status = overruled(status, doubtful, Status.METHOD_FAILED)
    usable = system.status == Status.UNIQUE
    return Verdict(jnp.where(usable, status, system.status), masked(usable, nearest, jnp.nan))


def plan(linearizer: Linearizer, blocks: list[Blocks]) -> list[Any]:
    """The system and its blocks, as kernels/cpp/count.h reads them."""
    each = []
    for group in blocks:
        places: Any = group.of(linearizer.layout, *linearizer.sources[:3])
        for matrices in zip(places.lead, places.current, places.lag, strict=True):
            each.append([group.layout.plan(), *map(pattern_plan, matrices)])
    return [linearizer.plan(), len(each), each]


def by_solving(system: LinearSystem) -> Verdict:
    """The verdict of the default solver, and METHOD_FAILED where only `by_qz` can tell."""
    status = decision_rule(system, "auto").status
    left, right, _ = diagnosis.scaled_pencil(system)
    distance = jnp.array(np.inf)
    defined = (system.status == Status.UNIQUE) & (status != Status.SINGULAR)
    if len(left):
        *_, moduli, counted = _split_at_the_limit(left, right)
        distance = _distance(moduli)
        status = overruled(status, defined & ~counted, Status.METHOD_FAILED)
    return Verdict(status, masked(defined, distance, jnp.nan))


@np.errstate(all="ignore")
def by_qz(system: LinearSystem) -> Verdict:
    """The verdict of SciPy's QZ on one system of NumPy arrays. Nothing is compiled for it."""
    status = decision_rule(system, "qz").status
    distance = np.abs(np.abs(diagnosis.roots_of(system)) - 1).min(initial=np.inf)
    defined = (system.status == Status.UNIQUE) & (status != Status.SINGULAR)
    return Verdict(status, masked(defined, distance, np.nan))


def _distance(moduli: Array) -> Float[Array, ""]:
    """The least distance from one, among the moduli that are not NaN."""
    return jnp.where(jnp.isnan(moduli), np.inf, jnp.abs(moduli - 1)).min()


def _split_at_the_limit(left: Array, right: Array) -> tuple[Array, Array, Array, Array]:
    """The projector on the stable roots, their number, their `nearest_moduli`, and if all hold."""
    inner, settled, delicate = inner_projector(left / STABLE_UP_TO, right)
    trace = jnp.trace(inner)
    counted = settled & ~delicate & (jnp.abs(trace - jnp.round(trace)) < 1e-4)
    stable = jnp.where(counted, jnp.round(trace), 0.0).astype(jnp.int32)
    return inner, stable, nearest_moduli(left, right, inner), counted


def _count(block: Quadratic) -> _Count:
    layout = block.layout
    states, forward = layout.states, layout.forward
    if len(block.current) > 1:
        block = block.scaled()[0]
    ahead, behind = block.lead * SHIFT, block.lag / SHIFT
    terms = layout.widen(ahead, forward), block.current, layout.widen(behind, states)
    inverse = closed_forms.inverse(terms[0] + terms[1] + terms[2])
    # The condition number of the determinant, which no scaling changes.
    regular = (jnp.abs(inverse.T) * sum(map(jnp.abs, terms))).sum() < _WELL_CONDITIONED
    if not len(states) + len(forward):
        return _Count(jnp.int32(0), jnp.array(np.inf), regular, regular)
    # The pencil's shifted inverse on [y_s(-1); y_f], with eigenvalues 1/(root - shift).
    solved = product(inverse, jnp.hstack([behind, -block.lead]))
    upper = (solved[states] - np.eye(len(states), solved.shape[1])) / SHIFT
    matrix = masked(regular, jnp.vstack([upper, solved[forward]]), 0.0)
    has_rank_condition = len(states) and len(forward) and len(block.current) > 1
    full_rank = jnp.array(True)
    if len(matrix) <= 2 and not has_rank_condition:
        values = closed_forms.eigenvalues(matrix)
        real, imaginary = values.real, values.imag
        moduli = jnp.sqrt(
            ((1 + SHIFT * real) ** 2 + (SHIFT * imaginary) ** 2) / (real**2 + imaginary**2)
        )
        stable = (moduli <= STABLE_UP_TO).sum(dtype=jnp.int32)
    else:
        left = jnp.eye(len(matrix)) + SHIFT * matrix
        inner, stable, moduli, counted = _split_at_the_limit(left, matrix)
        regular &= counted
        if has_rank_condition:
            full_rank = _reaches_all_states(inner, len(states))
    sure = regular & ~(jnp.abs(moduli - STABLE_UP_TO) <= _CLEAR_OF_THE_LIMIT).any()
    spare = stable - len(states)
    return _Count(spare, _distance(moduli), sure, full_rank & (spare == 0))


def _reaches_all_states(inner: Float[Array, "m m"], states: int) -> Bool[Array, ""]:
    """The rank condition: a stable path starts from any values of the states.

    The projector's columns span the stable paths, so its rows for the states must be independent.
    """
    arbitrary = np.random.default_rng(0).uniform(-1, 1, (len(inner), states))
    inverse = factors.inverse(product(inner[:states], jnp.asarray(arbitrary)))
    return norm(inverse) * norm(inner) < _WELL_CONDITIONED
