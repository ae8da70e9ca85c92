"""Uhlig's form, from the method of undetermined coefficients."""

import functools

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxre.errors import ModelError, counted
from jaxre.forms.form_solution import FormSolution, solve_form
from jaxre.forms.matrices import conformed, entries, layout_of
from jaxre.kernels.host import jit_on_host
from jaxre.solvers.driven import Equations, Way, driven_rule
from jaxre.solvers.selection import Places, Select, places_of


class Uhlig(FormSolution):
    """The result of `uhlig`: x = P x(-1) + Q z, and y = R x(-1) + S z.

    The variables of `irf` are x, then y. Unless `status` is UNIQUE or SELECTED, the coefficients
    are NaN.
    """

    _form, _exogenous_name = "Uhlig's form", "z"

    @property
    def P(self) -> Float[Array, "*batch x x"]:
        """The coefficients of x on x(-1)."""
        return self._nan_unless_solved(self._rule.transition[..., : self._states, :])

    @property
    def Q(self) -> Float[Array, "*batch x z"]:
        """The coefficients of x on z."""
        return self._nan_unless_solved(self._rule.loading[..., : self._states, :])

    @property
    def R(self) -> Float[Array, "*batch y x"]:
        """The coefficients of y on x(-1)."""
        return self._nan_unless_solved(self._rule.transition[..., self._states :, :])

    @property
    def S(self) -> Float[Array, "*batch y z"]:
        """The coefficients of y on z."""
        return self._nan_unless_solved(self._rule.loading[..., self._states :, :])

    @property
    def _states(self) -> int:
        return len(self._rule.system.layout.states)


def uhlig(
    A: ArrayLike | None = None,
    B: ArrayLike | None = None,
    C: ArrayLike | None = None,
    D: ArrayLike | None = None,
    F: ArrayLike | None = None,
    G: ArrayLike | None = None,
    H: ArrayLike | None = None,
    J: ArrayLike | None = None,
    K: ArrayLike | None = None,
    L: ArrayLike | None = None,
    M: ArrayLike | None = None,
    N: ArrayLike | None = None,
    *,
    select: Select | None = None,
    throw: bool = True,
) -> Uhlig:
    """Solve the form of Uhlig (1999).

        0 = A x + B x(-1) + C y + D z
        0 = F x(+1) + G x + H x(-1) + J y(+1) + K y + L z(+1) + M z
        z = N z(-1) + eps

    The variables x are the endogenous states, y are the other endogenous variables, and z are
    exogenous. C may have more rows than columns. A matrix that is left out is zero, a number is a 1
    by 1 matrix, and a vector is the row or column that fits.

    Args:
        A: the coefficients on x in the equations without expectations, [equation, x].
        B: the coefficients on x(-1) in the equations without expectations, [equation, x].
        C: the coefficients on y in the equations without expectations, [equation, y].
        D: the coefficients on z in the equations without expectations, [equation, z].
        F: the coefficients on x(+1) in the equations with expectations, [equation, x].
        G: the coefficients on x in the equations with expectations, [equation, x].
        H: the coefficients on x(-1) in the equations with expectations, [equation, x].
        J: the coefficients on y(+1) in the equations with expectations, [equation, y].
        K: the coefficients on y in the equations with expectations, [equation, y].
        L: the coefficients on z(+1) in the equations with expectations, [equation, z].
        M: the coefficients on z in the equations with expectations, [equation, z].
        N: the autoregressive coefficients of z, [z, z].
        select: None for the unique stable solution; "msv" for the minimal-state-variable solution;
            "smallest" for the roots of smallest modulus; or positions in the result's `roots`,
            counted from 0, one for each variable in x.
        throw: whether to raise an error if there is no such solution. If False, the result's
            `status` gives the reason, and its coefficients are NaN.

    Returns:
        An `Uhlig`, with the matrices of x = P x(-1) + Q z and y = R x(-1) + S z.

    Raises:
        SolveError: with `throw`, if there is no unique stable solution or, with `select`, none with
            the selected roots.
        ModelError: if a matrix is not real, the shapes do not agree, or the number of equations is
            not that of the variables in x and y.
        JaxreError: if `select` is not one of the choices above.

    Examples:
        x = 0.4 x(+1) + 0.4 x(-1) + z, where z has the autocorrelation 0.5:

        >>> import jaxre
        >>> solution = jaxre.forms.uhlig(F=0.4, G=-1.0, H=0.4, M=1.0, N=0.5)
        >>> round(float(solution.P[0, 0]), 3), round(float(solution.Q[0, 0]), 3)
        (0.5, 1.667)
    """
    x, y, z = (f"variable in {vector}" for vector in "xyz")
    exact, expected = "equation without expectations", "equation with expectations"
    given = conformed(
        N=(N, z, z),
        A=(A, exact, x),
        B=(B, exact, x),
        C=(C, exact, y),
        D=(D, exact, z),
        F=(F, expected, x),
        G=(G, expected, x),
        H=(H, expected, x),
        J=(J, expected, y),
        K=(K, expected, y),
        L=(L, expected, z),
        M=(M, expected, z),
    )
    (first, states), (second, others) = given["A"].shape, given["J"].shape
    if first + second != states + others:
        raise ModelError(
            f"The matrices have {counted(first, 'equation')} without expectations and {second} "
            f"with them, for {counted(states, 'variable')} in x and {others} in y; the two "
            "totals must be equal."
        )
    places = functools.partial(places_of, needed=states, available=2 * states + others)
    return solve_form(_uhlig, given, select, places, throw)


@jit_on_host(1)
def _uhlig(m: dict[str, Array], way: Way, places: Places) -> Uhlig:
    # Solving both sets of equations as one needs no inverse of C, so a tall C is no special case.
    (exact, states), others = m["A"].shape, m["C"].shape[1]
    variables = entries("x", states) + entries("y", others)
    layout = layout_of(
        variables, range(len(variables)), dict(enumerate(entries("x", states, "(-1)")))
    )
    equations = Equations(
        lead=jnp.pad(jnp.hstack([m["F"], m["J"]]), ((exact, 0), (0, 0))),
        current=jnp.block([[m["A"], m["C"]], [m["G"], m["K"]]]),
        lag=jnp.vstack([m["B"], m["H"]]),
        ahead=jnp.pad(m["L"], ((exact, 0), (0, 0))),
        now=jnp.vstack([m["D"], m["M"]]),
        process=m["N"],
    )
    return Uhlig(driven_rule(layout, equations, way, places))
