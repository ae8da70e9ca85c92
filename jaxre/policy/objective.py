"""The loss as a function of a rule's coefficients, in the form that the search maximises."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import Array

from jaxre.model.model import Model
from jaxre.policy.scenario import USUAL_BITS, Scenario
from jaxre.policy.value import Plan
from jaxre.policy.welfare import loss_at
from jaxre.search.differences import differenced_hessian
from jaxre.solvers.margin import margin_and_gradient

#: A coefficient goes no further than this many times its start, or one: the solver needs digits.
FARTHEST = 1e6

# The search takes a change of 1e-6 as nothing, which this makes a relative change of 1e-9.
_MAGNIFIED = 1e3


@functools.partial(jax.jit, static_argnums=(0, 1))
def _value_and_gradient(model: Model, plan: Plan, theta: Array, known: Scenario) -> tuple:
    return jax.value_and_grad(lambda x: loss_at(model, plan, x, known).total)(theta)


class RuleObjective:
    """-asinh(loss / unit), magnified: like a logarithm, but defined at zero and below."""

    def __init__(
        self, model: Model, plan: Plan, theta: np.ndarray, known: Scenario, names: list[str]
    ) -> None:
        self._margin = functools.partial(margin_and_gradient, model, "auto")
        self._program = functools.partial(_value_and_gradient, model, plan)
        # One program then serves a surprise and the usual values of tau.
        known = dataclasses.replace(known, bits=max(known.bits, USUAL_BITS))
        self._theta, self._known = theta, jax.device_put(known)
        self._places = [list(model.parameters).index(name) for name in names]
        self.start = theta[self._places]
        self.size = np.maximum(np.abs(self.start), 1.0)
        self.unit = 1.0

    def losses(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The loss itself and its gradient at each point; infinite where it is not known."""
        values, gradients = self._at(points, lambda theta: self._program(theta, self._known))
        return np.where(np.isfinite(values), values, np.inf), gradients

    def barrier(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the distance from losing the unique solution, and its gradient."""
        return self._at(points, self._margin)

    def _at(self, points: np.ndarray, program: Callable) -> tuple[np.ndarray, np.ndarray]:
        thetas = np.tile(self._theta, (len(points), 1))
        thetas[:, self._places] = points
        values, gradients = (np.array(part) for part in zip(*map(program, thetas), strict=True))
        return values, gradients[:, self._places]

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and gradients at a batch of points."""
        values, gradients = self.losses(points)
        values[~(np.abs(points) <= FARTHEST * self.size).all(1)] = np.inf
        slopes = -_MAGNIFIED / np.hypot(values, self.unit)
        return -_MAGNIFIED * np.arcsinh(values / self.unit), slopes[:, None] * gradients

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The second derivatives, from differences of the gradient."""
        return differenced_hessian(self, point, np.maximum(np.abs(point), 0.1))
