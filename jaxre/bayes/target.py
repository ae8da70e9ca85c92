"""The log posterior, in coordinates without bounds."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxre.bayes.priors import JointPrior, PriorDensity
from jaxre.estimation.objective import Setup
from jaxre.filtering.likelihood import contributions_at
from jaxre.parallel.program import Program
from jaxre.parallel.team import Team
from jaxre.search.differences import differenced_hessian
from jaxre.search.problem import Box
from jaxre.status import Status

#: In place of a status: the model is solved, but the data or the prior have no density.
NO_DENSITY = -1

# The points that one call of a program evaluates.
_BLOCK = 32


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
def _contributions(setup: Setup, inputs: Inputs, x: Array) -> tuple[Array]:
    theta = inputs.theta.at[inputs.places].set(x, unique_indices=True)
    return (contributions_at(setup.model, theta, inputs.data, setup.method, setup.start),)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _each(function: Any, setup: Setup, inputs: Inputs, rows: Array, count: Array) -> tuple:
    """A function at the first rows. Under vmap, every lane would take the slowest one's path."""
    shapes = function.eval_shape(setup, inputs, rows[0])

    def fill(k: Array, results: tuple) -> tuple:
        return jax.tree.map(lambda x, y: x.at[k].set(y), results, function(setup, inputs, rows[k]))

    empty = jax.tree.map(lambda x: jnp.zeros((len(rows), *x.shape), x.dtype), shapes)
    return lax.fori_loop(0, count, fill, empty)


class Target:
    """A posterior on the host. It is an `Objective` in the unbounded coordinates."""

    def __init__(
        self, setup: Setup, prior: JointPrior, theta: np.ndarray, data: np.ndarray, team: Team
    ) -> None:
        self.setup, self.prior, self.theta, self.data, self.team = setup, prior, theta, data, team
        self.places = np.array([list(setup.model.parameters).index(k) for k in prior.names])
        self.box = prior.box(theta[self.places])
        inputs = Inputs(self._chart(), prior.density, theta, self.places, data)
        self.inputs = jax.device_put(inputs)
        # On one device, so that the chains begin at the same bits on any number of them.
        self._single = team.singles()[0]
        self._programs = {
            function: Program(self._single, _each, (function, setup), (self.inputs,))
            for function in (log_posterior, _contributions)
        }

    def thetas(self, points: np.ndarray) -> np.ndarray:
        """The vectors of all parameters, at some values of the free ones."""
        thetas = np.tile(self.theta, (len(points), 1))
        thetas[:, self.places] = points
        return thetas

    def in_parameters(self) -> "Target":
        """The same posterior as a density of the parameters themselves."""
        return _InParameters(self.setup, self.prior, self.theta, self.data, self.team)

    def _chart(self) -> Chart:
        return Chart.of(self.box)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """The values, gradients and statuses at a batch of points."""
        return self._mapped(log_posterior, points)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and gradients at a batch of points."""
        values, gradients, _ = self.at(points)
        return values, gradients

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The second derivatives, from differences of the gradient."""
        return differenced_hessian(self, point, self._scale(point))

    def _scale(self, x: np.ndarray) -> np.ndarray:
        return np.ones_like(x)

    def pointwise(self, points: np.ndarray) -> np.ndarray:
        """Each period's log density given the earlier ones, at values of the free parameters."""
        return self._mapped(_contributions, points)[0]

    def _mapped(self, function: Any, rows: np.ndarray) -> tuple[np.ndarray, ...]:
        size = min(-(-len(rows) // self._single.threads), _BLOCK) or 1
        blocks = [rows[first : first + size] for first in range(0, len(rows) or 1, size)]
        calls = [(np.zeros((_BLOCK, rows.shape[1])), len(block)) for block in blocks]
        for (padded, count), block in zip(calls, blocks, strict=True):
            padded[:count] = block
        results = self._programs[function].on_all_cores(calls)
        return tuple(
            np.concatenate([x[: len(block)] for x, block in zip(parts, blocks, strict=True)])
            for parts in zip(*results, strict=True)
        )


class _InParameters(Target):
    """Its chart is the identity. Since a chart is data, it needs no programs of its own."""

    def _chart(self) -> Chart:
        far = np.full(len(self.places), np.inf)
        return Chart.of(Box(-far, far, np.ones_like(far)))

    def _scale(self, x: np.ndarray) -> np.ndarray:
        return self.box.bounded(self.box.unbounded(x))[1]
