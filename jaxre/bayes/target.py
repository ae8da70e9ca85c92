"""The log posterior, in coordinates without bounds."""

import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxre.bayes.priors import JointPrior, PriorDensity
from jaxre.estimation.objective import Setup
from jaxre.filtering.likelihood import contributions_at
from jaxre.search.problem import Box
from jaxre.status import Status

#: In place of a status: the model is solved, but the data or the prior have no density.
NO_DENSITY = -1


class Chart(NamedTuple):
    """The map of `Box.bounded`, as arrays: x = origin + scale f(u), f a logistic, exp or line."""

    origin: Any
    scale: Any
    logistic: Any
    #: One above a lower bound, minus one below an upper bound, and zero otherwise.
    side: Any

    @classmethod
    def of(cls, box: Box) -> "Chart":
        """The chart of a box."""
        below, above = np.isfinite(box.lower), np.isfinite(box.upper)
        origin = np.where(below, box.lower, np.where(above, box.upper, 0.0))
        return cls(origin, box.scale, below & above, 1.0 * below - above)

    def __call__(self, u: Array) -> tuple[Array, Array]:
        """The point, and the log of the map's Jacobian determinant."""
        exponent = self.side * u
        low = jax.nn.log_sigmoid(u)
        unit = jnp.where(self.side == 0, u, self.side * jnp.exp(exponent))
        x = self.origin + self.scale * jnp.where(self.logistic, jnp.exp(low), unit)
        return x, (jnp.log(self.scale) + jnp.where(self.logistic, 2 * low - u, exponent)).sum()


class Inputs(NamedTuple):
    """All that differs between posteriors of one model, so that they share programs."""

    chart: Chart
    prior: PriorDensity
    #: All parameters, and the places of the free ones among them.
    theta: Any
    places: Any
    data: Any


@functools.partial(jax.jit, static_argnums=0)
def log_posterior(setup: Setup, inputs: Inputs, u: Array) -> tuple[Array, Array, Array]:
    """The log density of the coordinates, its gradient, and the status. Never NaN."""

    def density(u: Array) -> tuple[Array, Array]:
        x, log_jacobian = inputs.chart(u)
        theta = inputs.theta.at[inputs.places].set(x, unique_indices=True)
        likelihood = setup.likelihood(theta, inputs.data)
        return likelihood.value + inputs.prior(x) + log_jacobian, likelihood.status

    (value, status), gradient = jax.value_and_grad(density, has_aux=True)(u)
    valid = jnp.isfinite(value) & jnp.isfinite(gradient).all()
    status = jnp.where(valid | (status != Status.UNIQUE), status, NO_DENSITY).astype(jnp.int32)
    return jnp.where(valid, value, -jnp.inf), jnp.where(valid, gradient, 0.0), status


@functools.partial(jax.jit, static_argnums=0)
def _contributions(setup: Setup, theta: Array, data: Array) -> Array:
    return contributions_at(setup.model, theta, data, setup.method, setup.start)


class Target:
    """A posterior on the host. It is an `Objective` in the unbounded coordinates."""

    def __init__(
        self, setup: Setup, prior: JointPrior, theta: np.ndarray, data: np.ndarray, cores: int = 1
    ) -> None:
        self.setup, self.prior, self.theta, self.data, self.cores = setup, prior, theta, data, cores
        self.places = np.array([list(setup.model.parameters).index(k) for k in prior.names])
        self.box = prior.box(theta[self.places])
        inputs = Inputs(Chart.of(self.box), prior.density, theta, self.places, data)
        self.inputs = jax.device_put(inputs)

    def thetas(self, points: np.ndarray) -> np.ndarray:
        """The vectors of all parameters, at some values of the free ones."""
        thetas = np.tile(self.theta, (len(points), 1))
        thetas[:, self.places] = points
        return thetas

    def in_parameters(self) -> "Target":
        """The same posterior as a density of the parameters themselves."""
        plain = object.__new__(Target)
        plain.__dict__.update(self.__dict__)
        unbounded = np.full(len(self.places), np.inf)
        chart = Chart.of(Box(-unbounded, unbounded, np.ones_like(unbounded)))
        plain.inputs = self.inputs._replace(chart=jax.device_put(chart))
        plain._steps = lambda x: self.box.bounded(self.box.unbounded(x))[1]  # type: ignore[method-assign]
        return plain

    def at(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values, gradients and statuses at a batch of points."""
        results = self._mapped(lambda u: log_posterior(self.setup, self.inputs, u), points)
        return tuple(np.array(column) for column in zip(*results, strict=True))

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and gradients at a batch of points."""
        values, gradients, _ = self.at(points)
        return values, gradients

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """Differences of exact gradients: central, or one-sided beside a point with no density.

        They are good to about seven digits, and cost far less than compiling second derivatives.
        """
        steps, n = 1e-5 * self._steps(point), len(point)
        values, gradients = self.evaluate(
            point + np.vstack([np.diag(steps), -np.diag(steps), 0 * steps])
        )
        valid = np.isfinite(values[:-1]).reshape(2, n)
        up, down = np.where(valid[..., None], gradients[:-1].reshape(2, n, n), gradients[-1])
        hessian = (up - down) / (np.maximum(valid.sum(0), 1) * steps)[:, None]
        return (hessian + hessian.T) / 2

    def _steps(self, x: np.ndarray) -> np.ndarray:
        return np.ones_like(x)

    def pointwise(self, points: np.ndarray) -> np.ndarray:
        """Each period's log density given the earlier ones, at values of the free parameters."""
        data = self.inputs.data
        return np.array(
            self._mapped(lambda x: _contributions(self.setup, x, data), self.thetas(points))
        )

    def _mapped(self, program: Callable[[Any], Any], rows: np.ndarray) -> Sequence[Any]:
        # On a CPU, threads beat vmap, which makes every lane take the slowest lane's filter.
        def run(block: np.ndarray) -> list[Any]:
            return [jax.device_get(program(row)) for row in block]

        if self.cores == 1 or len(rows) < 100:
            return run(rows)
        with ThreadPoolExecutor(self.cores) as pool:
            first, rest = run(rows[:1]), np.array_split(rows[1:], len(rows) // 25)
            return first + [result for block in pool.map(run, rest) for result in block]
