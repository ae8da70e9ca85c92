"""A system's status from its roots alone, without its decision rule: the fast path of a map."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from jaxre.linalg import closed_forms
from jaxre.linalg.batches import masked, repair
from jaxre.linalg.dense import norm
from jaxre.linalg.lapack_batches import in_pieces
from jaxre.linalg.products import product
from jaxre.model.linearizer import Linearizer, pattern_plan
from jaxre.model.system import LinearSystem
from jaxre.solvers import diagnosis
from jaxre.solvers.blocks import Blocks
from jaxre.solvers.doubling import by_doubling
from jaxre.solvers.pencil import SHIFT, STABLE_UP_TO, Quadratic, overruled, verdict
from jaxre.solvers.rule import Method, decision_rule
from jaxre.status import Status

# These limits are much stricter than the solver's, so the solver agrees with any verdict that
# passes them.
_WELL_CONDITIONED, _CLEAR_OF_THE_LIMIT = 1e6, 1e-7

# Beyond this many roots, a polynomial in the matrix loses too many digits to prove its rank.
_FEW_ROOTS = 8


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


def by_solving(system: LinearSystem, method: Method) -> Verdict:
    """The verdict of the solver itself."""
    status = decision_rule(system, method).status
    distance = jnp.abs(jnp.abs(diagnosis.roots(system)) - 1).min(initial=np.inf)
    defined = (system.status == Status.UNIQUE) & (status != Status.SINGULAR)
    return Verdict(status, masked(defined, distance, jnp.nan))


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
    values = closed_forms.eigenvalues(matrix)
    real, imaginary = values.real, values.imag
    moduli = jnp.sqrt(
        ((1 + SHIFT * real) ** 2 + (SHIFT * imaginary) ** 2) / (real**2 + imaginary**2)
    )
    stable = moduli <= STABLE_UP_TO
    spare = stable.sum(dtype=jnp.int32) - len(states)
    sure = regular & (jnp.abs(moduli - STABLE_UP_TO) > _CLEAR_OF_THE_LIMIT).all()
    full_rank = spare == 0
    if len(states) and len(forward) and len(block.current) > 1:
        if len(values) <= _FEW_ROOTS:
            full_rank &= _reaches_all_states(matrix, values, stable, len(states))
        else:
            full_rank = repair(sure & full_rank, _doubling_finds_rule, block, jnp.array(False))
    return _Count(spare, jnp.abs(moduli - 1).min(), sure, full_rank)


def _reaches_all_states(
    matrix: Float[Array, "m m"],
    values: Complex[Array, " m"],
    stable: Bool[Array, " m"],
    states: int,
) -> Bool[Array, ""]:
    """The rank condition: no stable path starts from states of zero.

    The product of (matrix - value) over the stable values has the stable subspace as its null
    space, so its columns for the forward variables must be independent.
    """
    m = len(matrix)

    def with_factor(coefficients: Array, root: tuple[Array, Array]) -> tuple[Array, None]:
        value, wanted = root
        shifted = jnp.pad(coefficients[:-1], (1, 0))
        return coefficients - wanted.astype(complex) * value * shifted, None

    first = jnp.asarray(np.eye(states + 1, dtype=complex)[0])
    coefficients = lax.scan(with_factor, first, (values, stable))[0].real
    columns = start = jnp.eye(m)[:, states:]
    # The same sum in absolute values bounds the rounding error.
    bound = start.sum(1, keepdims=True)
    for k in range(1, states + 1):
        columns = product(matrix, columns) + coefficients[k] * start
        bound = product(jnp.abs(matrix), bound) + jnp.abs(coefficients[k])
    arbitrary = jnp.asarray(np.random.default_rng(0).uniform(-1, 1, (m - states, m)))
    square = product(arbitrary, columns)
    # The closed-form inverse of a matrix of rank one can be small, and wrong, so it is checked.
    inverse = closed_forms.inverse(square)
    inverted = norm(product(inverse, square) - np.eye(m - states)) < 1e-3
    return inverted & (norm(inverse) * bound.max() < 100 * _WELL_CONDITIONED)


def _doubling_finds_rule(block: Quadratic) -> Bool[Array, ""]:
    """The rank condition for a block with many roots: doubling finds a rule of moderate size."""
    size = max(len(block.current), block.lead.shape[1] + block.lag.shape[1])
    x, status = in_pieces(by_doubling, block, len(block.current) ** 2 * size)
    return (status == Status.UNIQUE) & (norm(x) < _WELL_CONDITIONED)
