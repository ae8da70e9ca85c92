"""The log likelihood as a function of the free parameters, with NumPy arrays in and out."""

import copy
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from jaxre.determinacy.sunspot_model import degrees_at
from jaxre.errors import ModelError, SolveError
from jaxre.estimation import restricted
from jaxre.filtering.filter_start import PLAIN_START, Start
from jaxre.filtering.likelihood import (
    Likelihood,
    contributions_at,
    contributions_kernel,
    in_kernels,
    kernel,
    likelihood_at,
)
from jaxre.filtering.likelihood_result import TOO_FAR, obstacle
from jaxre.linalg.arrays import xp
from jaxre.model.model import Model
from jaxre.optimize.differences import default_scale, differenced_hessian, differenced_jacobian
from jaxre.parallel.device_program import DeviceProgram
from jaxre.parallel.team import Team
from jaxre.solution.solve import solve
from jaxre.solvers.free_parameters import FreeParameters
from jaxre.solvers.rule import Method
from jaxre.status import Status, has_rule

# Samples are padded with missing rows to a multiple of this, so that samples of similar length
# share a compiled program.
_ROW_MULTIPLE = 32
# An accelerator evaluates points in batches of this many.
_ACCELERATOR_BATCH = 64
# The kernels get at most this many points in one call, so that cores can share a batch and Ctrl-C
# can interrupt it.
_KERNEL_BATCH = 16


class Setup(NamedTuple):
    """What a compiled likelihood depends on, besides the shapes of its arguments."""

    model: Model
    method: Method = "auto"
    start: Start = PLAIN_START

    def likelihood(self, theta: Array | np.ndarray, data: Array | np.ndarray) -> Likelihood:
        """The likelihood at a vector of all parameters, with what the model's restrictions add."""
        found = likelihood_at(self.model, theta, data, self.method, self.start)
        if self.model.definition.restrictions is None:
            return found
        value = found.value + restricted.log_weight(self.model, theta, self.method)
        return found._replace(value=xp.where(xp.isfinite(value), value, -np.inf))

    def likelihood_at_start(self, start: dict[str, float], data: np.ndarray) -> Likelihood:
        """The likelihood at a start. If the model or the data allow none, raises with the cause.

        A failure of the solver alone is returned as its status, since another solver may succeed.
        """
        solution = solve(self.model, start, self.method, throw=False)
        if not has_rule(solution.status):
            raise SolveError(f"The start has no unique solution. {solution.explain()}")
        theta = np.array([*start.values()])
        if self.model.definition.restrictions and not np.isfinite(
            restricted.log_weight(self.model, theta, self.method)
        ):
            cause = restricted.unmet(self.model, theta, self.method)
            raise ModelError(f"The start does not meet the model's restrictions: {cause}")
        result = self.likelihood(theta, data)
        if not (np.isfinite(result.value) or result.status == Status.METHOD_FAILED):
            reason = obstacle(self.model, result) or TOO_FAR
            raise ModelError(f"The start has no likelihood. {reason}")
        return result

    @property
    def in_kernels(self) -> bool:
        """Whether the kernels can be called at known points, with nothing compiled."""
        return in_kernels(self.model, self.method) and not self.model.definition.restrictions


# Each program differentiates in all parameters, so that fixing one needs no new program.
@functools.partial(jax.jit, static_argnums=0)
def _value_and_gradient(setup: Setup, data: Array, theta: Array) -> tuple:
    def value_and_status(theta: Array) -> tuple[Array, Array]:
        found = setup.likelihood(theta, data)
        return found.value, found.status

    (value, status), gradient = jax.value_and_grad(value_and_status, has_aux=True)(theta)
    return value, gradient, status


@functools.partial(jax.jit, static_argnums=0)
def _values_and_gradients(setup: Setup, data: Array, thetas: Array) -> tuple:
    return jax.vmap(lambda theta: _value_and_gradient(setup, data, theta))(thetas)


@functools.partial(jax.jit, static_argnums=0)
def _contributions(setup: Setup, data: Array, theta: Array) -> tuple[Array]:
    return (contributions_at(setup.model, theta, data, setup.method, setup.start)[None],)


def _kernel_gradients(setup: Setup, data: np.ndarray, thetas: np.ndarray) -> tuple:
    found = kernel(setup.model, setup.start, (0,)).in_numpy([thetas, data], [0])
    values, _, _, statuses, gradients, _ = found
    return values, gradients, statuses


def _kernel_contributions(setup: Setup, data: np.ndarray, thetas: np.ndarray) -> list[np.ndarray]:
    return contributions_kernel(setup.model, setup.start).in_numpy([thetas, data], [0])


class LogLikelihood(FreeParameters):
    """The objective of a fit: `theta` with the entries named `free` replaced by a point."""

    #: For a model with sunspots, the one degree of indeterminacy at which it has a value, if any.
    degree: int | None = None

    def __init__(
        self, setup: Setup, data: np.ndarray, theta: np.ndarray, free: Sequence[str]
    ) -> None:
        super().__init__(setup.model, theta, free)
        self.setup, self.data = setup, data
        padding = ((0, -len(data) % _ROW_MULTIPLE), (0, 0))
        self._padded = jax.device_put(np.pad(data, padding, constant_values=np.nan))
        self.work_with(Team())

    def at_degree(self, degree: int) -> "LogLikelihood":
        """The same objective on one side of the edge of determinacy, and -inf elsewhere."""
        side = copy.copy(self)
        side.degree = degree
        return side

    def work_with(self, team: Team) -> None:
        """Spread batches of points over these devices."""
        self._team = team
        self._programs: dict[tuple, DeviceProgram] = {}
        # On a CPU a vmapped program would take extra time to compile, and would use only one core.
        # So there the cores share out calls to the program for one point.
        self.vectorised = not team.on_cpu

    def _calls(self, function: Callable[..., Any], blocks: Iterable[np.ndarray]) -> list[Any]:
        """`function(setup, data, block)` for each block of parameters, on all cores."""
        if (key := (function, self.setup)) not in self._programs:
            team, data = self._team, self._padded
            if function in (_kernel_gradients, _kernel_contributions):
                team, data = Team(cores=team.cores), self.data
            self._programs[key] = DeviceProgram(team, function, (self.setup,), (data,))
        return self._programs[key].on_all_cores([(block,) for block in blocks])

    def _blocks(self, points: np.ndarray) -> list[np.ndarray]:
        """The vectors of all parameters, in batches for the kernels."""
        count = max(-(-len(points) // _KERNEL_BATCH), min(len(points), self._team.cores), 1)
        return np.array_split(self.thetas(points), count)

    def evaluate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values and gradients at a batch of points."""
        thetas = self.thetas(points)
        program: Callable[..., Any]
        if self.vectorised and len(points) > 1:
            blocks = np.pad(thetas, ((0, -len(points) % _ACCELERATOR_BATCH), (0, 0)), mode="edge")
            program, inputs = (
                _values_and_gradients,
                np.split(blocks, len(blocks) // _ACCELERATOR_BATCH),
            )
        elif self.setup.in_kernels:
            program, inputs = _kernel_gradients, self._blocks(points)
        else:
            program, inputs = _value_and_gradient, list(thetas)
        results = self._calls(program, inputs)
        values, gradients = (x[: len(points)] for x in self.gathered(x[:2] for x in results))
        if self.degree is not None:
            statuses = np.hstack([x[2] for x in results])[: len(points)]
            elsewhere = self._degrees(thetas, statuses) != self.degree
            values[elsewhere], gradients[elsewhere] = -np.inf, 0.0
        return values, gradients

    def _degrees(self, thetas: np.ndarray, statuses: np.ndarray) -> np.ndarray:
        """The degrees of indeterminacy. With one sunspot, the statuses already tell them."""
        degrees = (selected := statuses == Status.SELECTED).astype(int)
        if len(self.model.definition.surprises) > 1:
            degrees[selected] = degrees_at(self.model, thetas[selected], self.setup.method)
        return degrees

    def barrier(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log of the distance from losing the unique solution, and its gradient.

        The logs of the distances from the ends of the model's restrictions are added to it.
        """
        values, gradients = self.margins(points, self.setup.method)
        for k, theta in enumerate(
            self.thetas(points) if self.model.definition.restrictions else ()
        ):
            with np.errstate(all="ignore"):
                value, gradient = restricted.barrier(
                    self.model, theta, self.places, self.setup.method
                )
            values[k], gradients[k] = values[k] + value, gradients[k] + gradient
        return values, gradients

    def hessian(self, point: np.ndarray) -> np.ndarray:
        """The second derivatives, from differences of the exact gradient."""
        return differenced_hessian(self, point, default_scale(point))

    def scores(self, point: np.ndarray) -> np.ndarray:
        """The gradient of each period's log density, [period, parameter], by differences."""
        return differenced_jacobian(self.contributions, point, default_scale(point))

    def contributions(self, points: np.ndarray) -> np.ndarray:
        """Each period's log density at a batch of points; NaN where there is no likelihood."""
        if self.setup.in_kernels:
            results = self._calls(_kernel_contributions, self._blocks(points))
        else:
            results = self._calls(_contributions, self.thetas(points))
        densities = np.vstack([rows for (rows,) in results])
        return np.where(np.isfinite(self.evaluate(points)[0])[:, None], densities, np.nan)
