"""One equation in one variable, which looks only ahead."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxre.errors import JaxreError
from jaxre.forms.form_solution import FormSolution, solve_form
from jaxre.forms.matrices import layout_of, number, real_array
from jaxre.kernels.host import jit_on_host
from jaxre.linalg.batches import masked
from jaxre.linalg.recursion import recurse
from jaxre.model.arguments import whole_number
from jaxre.solvers.driven import Equations, Way, all_finite, driven_rule
from jaxre.solvers.selection import Places, Select, places_of


class Scalar(FormSolution):
    """The result of `scalar`: the fundamental solution y = c sum_i a^i x(+i), from i = 0.

    Unless `status` is UNIQUE or SELECTED, the coefficients are NaN.
    """

    _a: Float[Array, ""]
    _c: Float[Array, ""]

    _form, _exogenous_name = "Scalar form", "x"

    @property
    def coefficient(self) -> Float[Array, "*batch"]:
        """The coefficient of y on x, which is c/(1 - a rho)."""
        return self._nan_unless_solved(self._rule.loading[..., 0, 0])

    def weights(self, periods: int = 40) -> Float[Array, "*batch period"]:
        """Compute the weights of y on the expectations x(+i).

        Args:
            periods: the number of weights, from i = 0.

        Returns:
            The weights c a^i, [period].
        """
        return self._for_each(_weights, whole_number("periods", periods, 1))

    def announced(
        self, at: int, periods: int = 40, *, before: ArrayLike = 0.0, after: ArrayLike = 1.0
    ) -> Float[Array, "*batch period"]:
        """Compute the path of y after the news, in period 0, that x will change permanently.

        Args:
            at: the first period in which x has its new value.
            periods: the length of the path.
            before: the value of x before period `at`.
            after: the value of x from period `at` on.

        Returns:
            The path of y [period], from period 0. It is NaN if a is one.
        """
        levels = {"before": number("before", before), "after": number("after", after)}
        return self._for_each(
            _announced, whole_number("at", at, 0), whole_number("periods", periods, 1), **levels
        )

    def bubble(self, noise: Float[ArrayLike, " period"]) -> Float[Array, "*batch period"]:
        """Compute the bubble b = b(-1)/a + noise, which may be added to any solution.

        It starts from b(-1) = 0, and explodes if |a| < 1.

        Args:
            noise: the bubble's unforecastable innovations, [period].

        Returns:
            The path of b [period]. With a = 0 there is no bubble, and the path is NaN.

        Raises:
            JaxreError: if `noise` is not one list of real numbers.
        """
        noise = real_array("noise", noise)
        if noise.ndim != 1:
            raise JaxreError(f"noise has one number a period, not the shape {noise.shape}.")
        return self._for_each(_bubble, noise=noise)

    def _shocks(self) -> tuple[str, ...]:
        return ("x",)


def scalar(
    a: ArrayLike,
    c: ArrayLike = 1.0,
    rho: ArrayLike = 0.0,
    *,
    select: Select | None = None,
    throw: bool = True,
) -> Scalar:
    """Solve y = a y(+1) + c x, with x = rho x(-1) + eps.

    There is a unique stable solution if |a| < 1 and x does not explode.

    Args:
        a: the coefficient on this period's expectation of next period's y.
        c: the coefficient on the exogenous variable x.
        rho: the autoregressive coefficient of x.
        select: None for the unique stable solution. The model has no state, so "msv", "smallest"
            and an empty list of roots all give the fundamental solution, unique or not.
        throw: whether to raise an error if there is no such solution. If False, the result's
            `status` gives the reason, and its coefficients are NaN.

    Returns:
        A `Scalar`, with the `coefficient` of y on x. Its methods give the weights on expected x,
        the effect of an announcement, and bubbles.

    Raises:
        SolveError: with `throw`, if there is no unique stable solution; or, with `select`, if a rho
            = 1.
        ModelError: if a coefficient is not one real number.
        JaxreError: if `select` is not one of the choices above.

    Examples:
        >>> import jaxre
        >>> price = jaxre.forms.scalar(a=0.8, c=2.0, rho=0.5)
        >>> round(float(price.coefficient), 3)
        3.333
        >>> [round(float(x), 3) for x in price.weights(3)]
        [2.0, 1.6, 1.28]
    """
    given = number("a", a), number("c", c), number("rho", rho)
    return solve_form(_scalar, given, select, lambda s: places_of(s, 0, 1), throw)


def one_by_one(*numbers: Any) -> list[Array]:
    """Each number as a matrix."""
    return [jnp.full((1, 1), x, float) for x in numbers]


@jit_on_host(1)
def _scalar(given: tuple[Array, ...], way: Way, places: Places) -> Scalar:
    a, c, rho = given
    lead, current, *exogenous = one_by_one(a, -1, 0, c, rho)
    equations = Equations(lead, current, jnp.zeros((1, 0)), *exogenous)
    rule = driven_rule(layout_of(("y",), [0], {}), equations, way, places)
    return Scalar(rule, *masked(all_finite(given), (a, c), 0.0))


def powers(base: Array, count: int) -> Array:
    """base^i from i = 0, with derivatives that are finite at a base of zero."""
    return recurse(base.reshape(1, 1), jnp.eye(count, 1))[:, 0]


def _weights(solution: Scalar, periods: int) -> Array:
    return solution._nan_unless_solved(solution._c * powers(solution._a, periods))


def _announced(solution: Scalar, at: int, periods: int, *, before: Array, after: Array) -> Array:
    a, c = solution._a, solution._c
    arrived = powers(a, at + 1)[jnp.maximum(at - jnp.arange(periods), 0)]
    path = c / jnp.where(a == 1, 1.0, 1 - a) * (before + (after - before) * arrived)
    return solution._nan_unless_solved(masked(a != 1, path, jnp.nan))


def _bubble(solution: Scalar, *, noise: Array) -> Array:
    a = solution._a
    growth = 1 / jnp.where(a == 0, 1.0, a)
    return masked(a != 0, recurse(growth.reshape(1, 1), noise[:, None])[:, 0], jnp.nan)
