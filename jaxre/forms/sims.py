"""The form of Sims's gensys, with expectational errors."""

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int

from jaxre.display import tables
from jaxre.errors import ModelError
from jaxre.forms.form_solution import FormSolution, solve_form
from jaxre.forms.matrices import conformed, entries, layout_of
from jaxre.kernels.host import jit_on_host
from jaxre.linalg import factors
from jaxre.linalg.batches import concrete, masked
from jaxre.linalg.dense import SINGULAR_ABOVE, equilibrate
from jaxre.linalg.products import product
from jaxre.solvers import diagnosis
from jaxre.solvers.driven import Equations, Way, all_finite, driven_rule
from jaxre.solvers.rule import decision_rule
from jaxre.solvers.selection import Places, Select, places_of
from jaxre.status import Status

if TYPE_CHECKING:
    import pandas as pd


class Gensys(FormSolution):
    """The result of `gensys`, with the sum from s = 1:

        y = G1 y(-1) + C + impact z + ywt sum_s fmat^(s-1) fwt z(+s)

    The sum is zero unless z is serially correlated or announced. Its three factors differ from
    those of Sims's program, but their product is the same. Unless `status` is UNIQUE or SELECTED,
    the coefficients are NaN.
    """

    _constant: Float[Array, " y"]
    _fmat: Float[Array, "y y"]
    _fwt: Float[Array, "y z"]
    _errors: Int[Array, ""]  # the rank of pi
    _verdict_by_count: Int[Array, ""]

    _form, _exogenous_name = "Sims's form", "z"

    @property
    def G1(self) -> Float[Array, "*batch y y"]:
        """The coefficients of y on y(-1)."""
        return self._nan_unless_solved(self._rule.transition)

    @property
    def C(self) -> Float[Array, "*batch y"]:
        """The constant in the solution for y."""
        return self._nan_unless_solved(self._constant)

    @property
    def impact(self) -> Float[Array, "*batch y z"]:
        """The coefficients of y on z."""
        return self._nan_unless_solved(self._rule.loading)

    @property
    def ywt(self) -> Float[Array, "*batch y y"]:
        """The first factor of ywt fmat^(s-1) fwt, the weights on z(+s)."""
        return self._nan_unless_solved(self._rule.response)

    @property
    def fmat(self) -> Float[Array, "*batch y y"]:
        """The middle factor of ywt fmat^(s-1) fwt, the weights on z(+s)."""
        return self._nan_unless_solved(self._fmat)

    @property
    def fwt(self) -> Float[Array, "*batch y z"]:
        """The last factor of ywt fmat^(s-1) fwt, the weights on z(+s)."""
        return self._nan_unless_solved(self._fwt)

    @property
    def eu(self) -> Int[Array, "*batch 2"]:
        """Sims's flags for existence and uniqueness, which do not depend on `select`.

        They are [1, 1] for one stable solution, [1, 0] for many, and [0, 0] otherwise.
        """
        unique = self._verdict_by_count == Status.UNIQUE
        exists = unique | (self._verdict_by_count == Status.INDETERMINATE)
        return jnp.stack([exists, unique], -1).astype(int)

    @property
    def roots(self) -> Complex[Array, "*batch root"]:
        """The roots of det(g1 - root g0), by rising modulus."""
        return self._for_each(_roots)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the decision rule.

        Returns:
            A DataFrame with a row for each variable, and the columns of `C`, `G1` and `impact`.
        """
        columns = "constant", *self._rule.system.layout.state_names, *self._shocks()
        values = np.column_stack([self.C, self.G1, self.impact])
        return tables.labelled(values + 0.0, self.variables, columns, "variable")


def gensys(
    g0: ArrayLike,
    g1: ArrayLike,
    c: ArrayLike | None = None,
    psi: ArrayLike | None = None,
    pi: ArrayLike | None = None,
    *,
    select: Select | None = None,
    throw: bool = True,
) -> Gensys:
    """Solve the form of Sims (2002).

        g0 y = g1 y(-1) + c + psi z + pi eta

    The shocks z are exogenous white noise. The expectational errors eta are unforecastable, and the
    solution determines them. A matrix that is left out is zero, a number is a 1 by 1 matrix, and a
    vector is the row or column that fits.

    Args:
        g0: the coefficients on y, [equation, y]. The matrix is square, and may be singular.
        g1: the coefficients on y(-1), [equation, y].
        c: the constants, [equation].
        psi: the coefficients on z, [equation, z].
        pi: the coefficients on eta, [equation, eta].
        select: None for the unique stable solution; "msv" for the minimal-state-variable solution;
            "smallest" for the roots of smallest modulus; or positions in the result's `roots`,
            counted from 0, which leave out one root for each independent error.
        throw: whether to raise an error if there is no such solution. If False, the result's
            `status` gives the reason, and its coefficients are NaN.

    Returns:
        A `Gensys`, with the matrices of y = G1 y(-1) + C + impact z, and Sims's flags `eu`.

    Raises:
        SolveError: with `throw`, if there is no unique stable solution or, with `select`, none with
            the selected roots.
        ModelError: if a matrix is not real, or the shapes do not agree.
        JaxreError: if `select` is not one of the choices above.

    Examples:
        p = 0.5 w + 0.3 p(-1) + z, where w is the expectation of p(+1), so that p = w(-1) + eta:

        >>> import jaxre
        >>> g0, g1 = [[1, -0.5], [1, 0]], [[0.3, 0], [0, 1]]
        >>> solution = jaxre.forms.gensys(g0, g1, psi=[1, 0], pi=[0, 1])
        >>> solution.eu.tolist(), round(float(solution.impact[0, 0]), 3)
        ([1, 1], 1.225)
    """
    y = "variable in y"
    given = conformed(
        g0=(g0, y, y),
        g1=(g1, y, y),
        c=(c, y, "constant"),
        psi=(psi, y, "variable in z"),
        pi=(pi, y, "error in eta"),
    )
    n, constants = given["c"].shape
    if constants > 1:
        raise ModelError(f"c has the shape {given['c'].shape}, but must be one column.")

    def places(select: Any) -> Places:
        if isinstance(select, str):
            return places_of(select, n, n)
        known = [concrete(given[name]) for name in ("g0", "g1", "pi")]
        with jax.core.eval_context():
            traced = any(matrix is None for matrix in known)
            errors = min(given["pi"].shape) if traced else int(_projector(*known)[2])
        chosen = jnp.asarray(places_of(select, n - errors, n))
        # The solver's system also has a root of zero for each error. These come first, and are
        # always selected.
        return jnp.concatenate([jnp.arange(errors), errors + chosen])

    return solve_form(_gensys, given, select, places, throw)


@jit_on_host()
def _projector(g0: Array, g1: Array, pi: Array) -> tuple[Array, Array, Array]:
    """The equations' scale factors, the projector on the range of the scaled pi, and its rank."""
    rows, _ = equilibrate(jnp.abs(g0) + jnp.abs(g1))
    if not pi.size:
        return rows, jnp.zeros_like(g0), jnp.array(0)
    pi = rows[:, None] * pi
    lengths = jax.lax.stop_gradient(jnp.abs(pi).max(0))
    pi /= jnp.where(lengths > 0, lengths, 1.0)[None]
    projector = product(pi, factors.pseudo_inverse(pi, 1 / SINGULAR_ABOVE))
    return rows, projector, jnp.round(jnp.trace(projector)).astype(int)


@jit_on_host(1)
def _gensys(m: dict[str, Array], way: Way, places: Places) -> Gensys:
    # The combinations of equations that contain no expectational error hold exactly today. The
    # others are shifted one period ahead and hold in expectation, which removes the errors. This
    # adds a root of zero for each error, and some infinite roots.
    finite, n = all_finite(m), len(m["g0"])
    m = masked(finite, m, 0.0)
    rows, ahead, errors = _projector(m["g0"], m["g1"], m["pi"])
    now = jnp.eye(n) - ahead
    g0, g1, c, psi = (rows[:, None] * m[name] for name in ("g0", "g1", "c", "psi"))
    lead, shocks = product(ahead, g0), psi.shape[1]
    # The constant is one more exogenous variable, with a root of one.
    exogenous = -jnp.hstack([psi, c])
    equations = Equations(
        lead=lead,
        current=masked(finite, product(now, g0) - product(ahead, g1), jnp.nan),
        lag=-product(now, g1),
        ahead=product(ahead, exogenous),
        now=product(now, exogenous),
        process=jnp.diag(jnp.concatenate([jnp.zeros(shocks), jnp.ones(c.shape[1])])),
    )
    layout = layout_of(entries("y", n), range(n), dict(enumerate(entries("y", n, "(-1)"))))
    rule = driven_rule(layout, equations, way, places)
    impact, constant = rule.loading[:, :shocks], rule.loading[:, shocks:].sum(1)
    fwt = product(lead, impact) + equations.ahead[:, :shocks]
    by_count = rule.status
    if way == "selected":
        by_count = decision_rule(jax.lax.stop_gradient(rule.system), "auto").status
    rule = rule._replace(loading=impact, process=rule.process[:shocks, :shocks])
    return Gensys(rule, constant, product(lead, rule.response), fwt, errors, by_count)


def _roots(solution: Gensys) -> Array:
    roots = diagnosis.roots(solution._rule.system)
    # Leave out the zero and infinite roots that `_gensys` adds.
    return jax.lax.dynamic_slice_in_dim(roots, solution._errors, len(solution.variables))
