"""`Likelihood`: all that an estimator, a sampler or a test knows of how data are weighed."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxre.determinacy.sunspot_model import degree_at
from jaxre.errors import JaxreError, ModelError, SolveError
from jaxre.estimation import restricted
from jaxre.filtering.likelihood_result import TOO_FAR
from jaxre.filtering.observations import Data, observations
from jaxre.linalg.arrays import stop_gradient, xp
from jaxre.linalg.record import Record
from jaxre.model.model import Model, all_regimes
from jaxre.model.parameters import Theta
from jaxre.parallel.tasks import digest
from jaxre.solution.solution import Solution
from jaxre.solution.solve import solution_at, solve
from jaxre.solvers.rule import Method, retried
from jaxre.status import has_rule

STALLS_AT_JUMPS = (
    "The likelihood jumps where an expected duration changes, and its gradient knows nothing of "
    "that. NUTS may then take tiny steps, or stay on one side of a jump."
)

#: The data as a likelihood has accepted them.
Rows = Float[Array | np.ndarray, "period observable"]


class Value(NamedTuple):
    """A log likelihood, which is -inf where there is none, and the `Status` of the solve."""

    value: Float[Array, ""]
    status: Int[Array, ""]


class BatchKernels(NamedTuple):
    """A likelihood at parameters [point, parameter], from the C++ library with nothing compiled."""

    #: Gives the values, their gradients in all parameters, and the statuses.
    with_gradients: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
    #: Gives the parts [point, period].
    by_period: Callable[[np.ndarray], np.ndarray]


class Likelihood(Record):
    """A model, with a way to weigh data at a vector `theta` of all its parameters.

    A subclass needs only `by_period`. Any estimator then takes an instance in place of a model.
    The other methods of the first two groups below may be overridden, for speed or for clearer
    messages. Compiled programs hold the instance as static, so its fields never change.
    """

    model: Model
    #: The solver of the model.
    method: Method = eqx.field(static=True, default="auto", kw_only=True)

    # What a likelihood is. These are JAX functions of `theta` and the data, and never raise.

    def by_period(self, theta: Theta, data: Rows) -> Float[Array, " period"]:
        """The log likelihood's parts, one for each of the last rows of the data that count."""
        raise NotImplementedError(f"{type(self).__name__} must define `by_period`.")

    def at(self, theta: Theta, data: Rows) -> Value:
        """The sum of those parts, or -inf if the model is not solved."""
        statuses = xp.stack([each.status for each in self.solutions(stop_gradient(theta))])
        status = statuses[xp.argmin(has_rule(statuses))]
        value = self.by_period(theta, data).sum()
        return Value(xp.where(has_rule(status) & xp.isfinite(value), value, -np.inf), status)

    # What it may add.

    def accepting(self, data: Data) -> tuple[Self, Rows]:
        """The likelihood as it best serves a user's data, and those data as an array."""
        return self, observations(self.model, data)

    def kernels(self, data: np.ndarray) -> BatchKernels | None:
        """Quicker ways to `at` and `by_period` on a CPU, if there are any."""
        return None

    def padded(self, data: np.ndarray) -> np.ndarray:
        """The data with rows that change nothing, so that similar samples share a program."""
        return data

    def obstacle(self, theta: np.ndarray, data: np.ndarray) -> str:
        """Why the data have no density at a point where the model is solved."""
        return TOO_FAR

    def drawn(self, theta: Theta, periods: int, key: Array) -> Float[Array, "period observable"]:
        """Data from the distribution that this likelihood gives them, as a JAX function."""
        raise JaxreError(f"The likelihood {self.kind} cannot draw data.")

    @property
    def has_jumps(self) -> bool:
        """Whether it is smooth only piece by piece. It must then define `piece_at`."""
        return False

    def piece_at(self, theta: np.ndarray, data: np.ndarray) -> Self:
        """The smooth likelihood that equals this one near a point."""
        return self

    def stand_in(self, theta: np.ndarray, data: np.ndarray) -> tuple["Likelihood", np.ndarray]:
        """A smooth likelihood, with its data, that is roughly like this one at all points.

        It guides a sampler, and does not change the posterior. It must have a value wherever this
        one does.
        """
        return self.piece_at(theta, data), data

    def check_before_estimating(
        self, theta: np.ndarray, data: np.ndarray, free: np.ndarray
    ) -> None:
        """Raise or warn of what would spoil estimates of the parameters at the places `free`."""

    def doubts(self, theta: np.ndarray, data: np.ndarray) -> list[str]:
        """What a user should know of its value at some estimates."""
        return []

    @property
    def kind(self) -> str:
        """The name by which saved files and messages tell this likelihood from others."""
        return type(self).__name__

    @property
    def options(self) -> dict[str, str | int]:
        """All that decides its values besides the model, the data and the parameters."""
        own = {
            k: repr(_comparable(x)) for k, x in vars(self).items() if k not in ("model", "method")
        }
        return {"likelihood": self.kind, **own, "method": self.method}

    @property
    def smoother_arguments(self) -> dict[str, Any]:
        """The arguments with which `smooth` and `forecast` treat data as this likelihood does."""
        raise JaxreError(f"The likelihood {self.kind} has no smoother.")

    @property
    def presample(self) -> int:
        """The number of first rows that have no part of their own."""
        return 0

    # What every likelihood gets from this class.

    def params(self, theta: Theta) -> dict[str, Any]:
        """The parameters by name."""
        return dict(zip(self.model.parameters, theta, strict=True))

    def solution(self, theta: Theta) -> Solution:
        """The model's solution, whose status says whether there is one."""
        return solution_at(self.model, theta, self.method)

    def solutions(self, theta: Theta) -> list[Solution]:
        """The same for each regime of a model with breaks."""
        return [solution_at(regime, theta, self.method) for regime in all_regimes(self.model)]

    def degree(self, theta: Theta) -> Int[Array, ""]:
        """For a model with sunspots, how many are in use; -1 if there is no solution."""
        return degree_at(self.model, theta, self.method)

    def restricted(self, theta: Theta, data: Rows) -> Value:
        """`at`, with what the model's restrictions add. This is what estimators maximise."""
        value, status = self.at(theta, data)
        if self.model.definition.knowledge.restrictions is None:
            return Value(value, status)
        value = value + restricted.log_weight(self.solutions(stop_gradient(theta)), theta)
        return Value(xp.where(xp.isfinite(value), value, -np.inf), status)

    def surest(self, theta: Theta, data: Rows) -> tuple[Self, Value]:
        """`restricted`, by the last-resort solver if the usual one fails, and who computed it."""

        def attempt(method: Method) -> tuple[Self, Value]:
            likelihood = self if method == self.method else dataclasses.replace(self, method=method)
            return likelihood, likelihood.restricted(theta, data)

        return retried(attempt, self.method, lambda found: found[1].status)

    def starting_at(self, theta: np.ndarray, data: np.ndarray, subject: str = "The start") -> Self:
        """The likelihood with a solver that succeeds here. Raises the cause if it has no value."""
        solutions = [
            solve(regime, self.params(theta), self.method, throw=False)
            for regime in all_regimes(self.model)
        ]
        for solution in solutions:
            if not has_rule(solution.status):
                raise SolveError(f"{subject} has no unique solution. {solution.explain()}")
        cause = restricted.unmet(solutions)
        if cause:
            raise ModelError(f"{subject} does not meet the model's restrictions: {cause}")
        likelihood, found = self.surest(theta, data)
        if not np.isfinite(found.value):
            raise ModelError(f"{subject} has no likelihood. {likelihood.obstacle(theta, data)}")
        return likelihood

    def __eq__(self, other: object) -> bool:  # type: ignore[override]
        return isinstance(other, Likelihood) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple:
        return type(self), *map(_comparable, vars(self).values())


def _comparable(field: Any) -> Any:
    """A field in a form that can be hashed and compared. An array goes by a digest."""
    if isinstance(field, str | int | float | Model | None):
        return field
    if isinstance(field, Mapping):
        return tuple((key, _comparable(item)) for key, item in field.items())
    if isinstance(field, list | tuple):
        return tuple(map(_comparable, field))
    return digest(field) if hasattr(field, "shape") else field
