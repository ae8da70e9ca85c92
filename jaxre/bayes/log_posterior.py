"""The log posterior, in coordinates without bounds."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxre.estimation.joint_prior import PriorDensity
from jaxre.estimation.likelihood import Likelihood
from jaxre.estimation.problem import Problem
from jaxre.kernels import owner
from jaxre.optimize.bounded_problem import ParameterTransform
from jaxre.optimize.differences import differenced_hessian
from jaxre.parallel.workers import Workers
from jaxre.status import Status, has_rule

#: A code beside those of `Status`: the model is solved, but the likelihood or the prior is zero.
NO_DENSITY = -1


class Inputs(NamedTuple):
    """All that differs between posteriors of one model.

    These are arguments of the compiled programs, so such posteriors share one compilation.
    """

    transform: ParameterTransform
    prior: PriorDensity
    #: All parameters, and the places of the free ones among them.
    theta: Array
    places: Array
    data: Array


@functools.partial(owner.jit, static_argnums=0)
def log_posterior(likelihood: Likelihood, inputs: Inputs, u: Array) -> tuple[Array, Array, Array]:
    """The log density of the coordinates, its gradient, and the status. Never NaN.

    The status is UNIQUE wherever there is a density, also if sunspots select the solution.
    """

    def density(u: Array) -> tuple[Array, Array]:
        x, log_slopes = inputs.transform(u)
        theta = inputs.theta.at[inputs.places].set(x, unique_indices=True)
        value, status = likelihood.restricted(theta, inputs.data)
        return value + inputs.prior(x) + log_slopes.sum(), status

    (value, status), gradient = jax.value_and_grad(density, has_aux=True)(u)
    valid = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    of_solved = jnp.where(valid, Status.UNIQUE, NO_DENSITY)
    status = jnp.where(has_rule(status), of_solved, status).astype(jnp.int32)
    return jnp.where(valid, value, -jnp.inf), jnp.where(valid, gradient, 0.0), status


class Target:
    """A problem with a prior, as a density of unbounded coordinates. It is an `Objective`."""

    def __init__(self, problem: Problem, workers: Workers) -> None:
        assert problem.prior
        self.problem = problem
        self.prior = problem.prior
        self.model = problem.model
        self.workers = workers
        self.box = self.prior.box(problem.start)
        arrays: list[Any] = [problem.theta, problem.places, problem.data]
        self.inputs = Inputs(self.box.transform, self.prior.density, *arrays)
        # The host does this work, so that the chains' starts are the same whatever the devices.
        problem.work_with(workers.at_home())

    @functools.cached_property
    def stand_in(self) -> "Target":
        """The posterior under a smooth likelihood that is like this one, should this one jump."""
        problem = self.problem
        if not problem.has_jumps:
            return self
        likelihood, data = problem.likelihood.stand_in(problem.theta, problem.data)
        smooth = Problem(likelihood, data, problem.theta, problem.free, self.prior)
        return Target(smooth, self.workers)

    @np.errstate(all="ignore")
    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and gradients at a batch of points, as `log_posterior` gives them."""
        transform = self.box.transform
        x, log_slopes = transform(points)
        values, gradients = self.problem.evaluate(x)
        values = values + log_slopes.sum(1)
        gradients = gradients * np.exp(log_slopes) + transform.bend(points)
        valid = np.isfinite(values) & np.isfinite(gradients).all(1)
        return np.where(valid, values, -np.inf), np.where(valid[:, None], gradients, 0.0)

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The second derivatives, from differences of the gradient."""
        return differenced_hessian(self, point, np.ones_like(point))
