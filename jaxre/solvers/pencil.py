"""The matrix quadratic that all solvers share, and its companion pencil."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Bool, Complex, Float, Int, Real

from jaxre.linalg import factors
from jaxre.linalg.arrays import xp
from jaxre.linalg.dense import SINGULAR_ABOVE, equilibrate, norm
from jaxre.linalg.products import product
from jaxre.linalg.record import Record
from jaxre.linalg.stein import UNIT_ROOT_MARGIN
from jaxre.model.system import Layout
from jaxre.status import Status

#: Roots up to this modulus count as stable.
STABLE_UP_TO = 1 + UNIT_ROOT_MARGIN

#: A scaled decision rule with an entry above this fails the rank condition.
RANK_FAILS_ABOVE = 1e9

#: The shift in `shifted_inverse`. It is arbitrary, but must not be a root of the model.
SHIFT = -0.7390851332


class Quadratic(Record):
    """lead y_f(+1) + current y + lag y_s(-1) = 0, with forward variables f and states s.

    Solvers look for the rule y_f = x y_s(-1), from which all else follows.
    """

    lead: Float[Array, "n forward"]
    current: Float[Array, "n n"]
    lag: Float[Array, "n state"]
    layout: Layout = eqx.field(static=True)

    def scaled(self) -> tuple["Quadratic", Float[Array, " n"], Float[Array, " n"]]:
        """The problem with equilibrated rows and columns, and the factors of each."""
        layout = self.layout
        size = (
            xp.abs(self.current)
            + layout.widen(xp.abs(self.lead), layout.forward)
            + layout.widen(xp.abs(self.lag), layout.states)
        )
        rows, columns = equilibrate(size)
        scaled = Quadratic(
            rows[:, None] * self.lead * columns[layout.forward][None],
            rows[:, None] * self.current * columns[None],
            rows[:, None] * self.lag * columns[layout.states][None],
            layout,
        )
        return scaled, rows, columns

    def given(self, x: Float[Array, "forward state"]) -> Float[Array, "n n"]:
        """The coefficients on y once expectations follow the rule x."""
        return self.current + self.layout.widen(product(self.lead, x), self.layout.states)

    def tangent_equation(self, change: "Quadratic", x: Array, inverse: Array) -> tuple[Array, ...]:
        """(K, P_s, R_f) of the Stein equation dx = K dx P_s + R_f, for a change in the matrices.

        With W = given(x) and its inverse, the rule satisfies W P + lag = 0 and x = P_f. Then
        K = -(W^-1 lead)_f, and R = -W^-1 (dW P + dlag) at a fixed x, however x was found.
        """
        transition, rows = -product(inverse, self.lag), -inverse[self.layout.forward]
        residual = product(change.given(x), transition) + change.lag
        return product(rows, self.lead), transition[self.layout.states], product(rows, residual)

    def pencil(self) -> tuple[Float[Array, "m m"], Float[Array, "m m"], Bool[Array, ""]]:
        """(left, right, regular), with right z(+1) = left z for z = [y_s(-1); y_f].

        Static variables, which have neither a lead nor a lag, are eliminated by a QR decomposition.
        `regular` is false if the equations do not determine them, or if left - root right is
        singular whatever the root.
        """
        forward, states = self.layout.forward, self.layout.states
        static = np.setdiff1d(np.arange(len(self.current)), np.union1d(forward, states))
        both, as_state, as_forward = np.intersect1d(states, forward, return_indices=True)
        right = xp.hstack([self.current[:, states], self.lead])
        only_forward = xp.where(np.isin(forward, both)[None], 0.0, self.current[:, forward])
        left = -xp.hstack([self.lag, only_forward])
        regular = xp.array(True)
        if len(static):
            q, r = factors.qr(self.current[:, static], mode="complete")
            left, right = (product(q[:, len(static) :].T, side) for side in (left, right))
            regular = (xp.abs(xp.diagonal(r)) > 1 / SINGULAR_ABOVE).all()
        eye = np.eye(len(states) + len(forward))
        # A variable with both a lead and a lag is in z twice, and an identity links the copies.
        left = xp.vstack([left, eye[len(states) + as_forward]])
        right = xp.vstack([right, eye[as_state]])
        regular = regular & (norm(factors.inverse(left - SHIFT * right)) < 10 * SINGULAR_ABOVE)
        return left, right, regular


def shifted_inverse(left: Array, right: Array) -> Array:
    """A matrix with the pencil's eigenvectors, which is finite even at infinite roots."""
    return factors.solve(left - SHIFT * right, right)


def unshifted(eigenvalues: Complex[Array, " m"]) -> Complex[Array, " m"]:
    """The pencil's roots, from the eigenvalues of its shifted inverse."""
    infinite = xp.abs(eigenvalues) < 1e-13
    return xp.where(infinite, np.inf, SHIFT + 1 / xp.where(infinite, 1.0, eigenvalues))


def by_modulus(roots: Complex[Array, " m"]) -> Int[Array, " m"]:
    """The order of the roots by rising modulus. Moduli that differ only by rounding are tied."""
    return xp.lexsort((roots.imag, roots.real, xp.round(xp.log(xp.abs(roots)), 11)))


def verdict(stable: Real[Array, ""], needed: int, full_rank: Bool[Array, ""]) -> Int[Array, ""]:
    """Blanchard and Kahn's conditions: one stable root for each state, then the rank."""
    counted = xp.where(stable > needed, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION)
    ranked = xp.where(full_rank, Status.UNIQUE, Status.RANK_FAILURE)
    return xp.where(stable == needed, ranked, counted).astype(np.int32)


def overruled(status: Array | Status, condition: Array, by: Status) -> Int[Array, ""]:
    """The status, or `by` where the condition holds."""
    return xp.where(condition, by, status).astype(np.int32)
