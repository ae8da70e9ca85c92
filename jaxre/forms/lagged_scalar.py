"""One equation in one variable, with a lagged expectation."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxre.display import tables
from jaxre.forms.form_solution import FormSolution, solve_form
from jaxre.forms.matrices import layout_of, number
from jaxre.forms.scalars import one_by_one, powers
from jaxre.kernels.host import jit_on_host
from jaxre.linalg.batches import concrete, masked
from jaxre.linalg.dense import SINGULAR_ABOVE
from jaxre.model.arguments import whole_number
from jaxre.model.system import LinearSystem
from jaxre.solvers.driven import Equations, Way, all_finite, driven_rule, homogeneous
from jaxre.solvers.pencil import overruled
from jaxre.solvers.selection import Places, Select, places_of
from jaxre.status import Status, has_rule

if TYPE_CHECKING:
    import pandas as pd


class ScalarLagged(FormSolution):
    """The result of `scalar_lagged`, with both sums from i = 0:

        p = root p(-1) + sum_i weights[i] x(+i) + sum_i lagged_weights[i] E[-1] x(+i)

    Unless `status` is UNIQUE or SELECTED, the coefficients are NaN.
    """

    # `_rule` describes E[-1] p, the anticipated part of p. A surprise in x has a different effect
    # on p, which is scaled by `_surprise` = 1/(1 - a0 root).
    _surprise: Float[Array, ""]
    _a0: Float[Array, ""]
    _a2: Float[Array, ""]
    _with_expectation: LinearSystem

    _form, _exogenous_name = "Scalar form with a lagged expectation", "x"

    @property
    def root(self) -> Float[Array, "*batch"]:
        """The coefficient on p(-1): the stable, or selected, root of a0 L^2 + (a2 - 1) L + a1."""
        return self._nan_unless_solved(self._rule.transition[..., 0, 0])

    @property
    def coefficients(self) -> Float[Array, "*batch 2"]:
        """The coefficients on x and x(-1), to which the two sums reduce for the given rho."""
        return self._for_each(_coefficients)

    def weights(self, periods: int = 40) -> Float[Array, "*batch period"]:
        """Compute the weights of p on this period's expectations x(+i).

        Args:
            periods: the number of weights, from i = 0.

        Returns:
            The weights [period], which do not depend on rho.
        """
        return self._for_each(_lagged_weights, whole_number("periods", periods, 1))[..., 0, :]

    def lagged_weights(self, periods: int = 40) -> Float[Array, "*batch period"]:
        """Compute the weights of p on last period's expectations E[-1] x(+i).

        Args:
            periods: the number of weights, from i = 0.

        Returns:
            The weights [period], which do not depend on rho.
        """
        return self._for_each(_lagged_weights, whole_number("periods", periods, 1))[..., 1, :]

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the decision rule.

        Returns:
            A DataFrame with the one row "p", and the columns "p(-1)", "x" and "x(-1)".
        """
        values = [[self.root, *self.coefficients]]
        return tables.labelled(values, ["p"], ["p(-1)", "x", "x(-1)"], "variable")

    def _impact(self) -> Array:
        return self._surprise * (1 + self._a0 * self._rule.loading * self._rule.process)

    def _sunspot_system(self) -> LinearSystem:
        return self._with_expectation

    def _shocks(self) -> tuple[str, ...]:
        return ("x",)

    def _detail(self, status: Status) -> str:
        if status == Status.RANK_FAILURE and concrete(self._a0) != 0:
            return "With a0 root = 1, the equation does not determine the response to a surprise."
        return super()._detail(status)


def scalar_lagged(
    a0: ArrayLike,
    a1: ArrayLike,
    a2: ArrayLike,
    rho: ArrayLike = 0.0,
    *,
    select: Select | None = None,
    throw: bool = True,
) -> ScalarLagged:
    """Solve p = a0 p(+1) + a1 p(-1) + a2 E[-1] p + x, with x = rho x(-1) + eps.

    Args:
        a0: the coefficient on this period's expectation of next period's p.
        a1: the coefficient on last period's p.
        a2: the coefficient on last period's expectation of this period's p.
        rho: the autoregressive coefficient of the exogenous variable x.
        select: None for the unique stable solution; "msv" for the minimal-state-variable solution;
            "smallest" for the roots of smallest modulus; or [0] or [1] for the smaller or the
            larger root.
        throw: whether to raise an error if there is no such solution. If False, the result's
            `status` gives the reason, and its coefficients are NaN.

    Returns:
        A `ScalarLagged`, with the `root` on p(-1) and the two `coefficients` on x and x(-1).

    Raises:
        SolveError: with `throw`, if there is no unique stable solution or, with `select`, none with
            the selected roots.
        ModelError: if a coefficient is not one real number.
        JaxreError: if `select` is not one of the choices above.

    Examples:
        >>> import jaxre
        >>> solution = jaxre.forms.scalar_lagged(a0=0.4, a1=0.3, a2=0.2, rho=0.5)
        >>> round(float(solution.root), 3)
        0.5
        >>> [round(float(x), 4) for x in solution.coefficients]
        [1.875, 0.3125]
    """
    given = number("a0", a0), number("a1", a1), number("a2", a2), number("rho", rho)
    return solve_form(_scalar_lagged, given, select, lambda s: places_of(s, 1, 2), throw)


@jit_on_host(1)
def _scalar_lagged(given: tuple[Array, ...], way: Way, places: Places) -> ScalarLagged:
    a0, a1, a2, rho = given
    equations = Equations(*one_by_one(a0, a2 - 1, a1, 0, 1, rho))
    rule = driven_rule(layout_of(("p",), [0], {0: "p(-1)"}), equations, way, places)
    # With w = p(+1) as a variable, E[-1] p is its lag.
    with_expectation = homogeneous(
        layout_of(("p", "p(+1)"), [0], {0: "p(-1)", 1: "E[-1] p"}),
        jnp.array([[0.0], [1.0]]),
        jnp.array([[-1, a0], [0, -1]]),
        jnp.array([[a1, a2], [0, 0]]),
        all_finite(given),
    )
    a0, a2 = masked(all_finite(given), (a0, a2), 0.0)
    own = 1 - a0 * rule.transition[0, 0]
    free = jnp.abs(own) < 1 / SINGULAR_ABOVE
    rule = rule._replace(status=overruled(rule.status, free, Status.RANK_FAILURE))
    surprise = 1 / masked(has_rule(rule.status), own, 1.0)
    return ScalarLagged(rule, surprise, a0, a2, with_expectation)


def _coefficients(solution: ScalarLagged) -> Array:
    rule = solution._rule
    lagged = solution._surprise * solution._a2 * rule.loading * rule.process
    return solution._nan_unless_solved(jnp.concatenate([solution._impact()[0], lagged[0]]))


def _lagged_weights(solution: ScalarLagged, periods: int) -> Array:
    response = solution._rule.response[0, 0]
    weights = solution._surprise * powers(solution._a0 * response, periods)
    return solution._nan_unless_solved(jnp.stack([weights, solution._a2 * response * weights]))
