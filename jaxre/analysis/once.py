"""A solution in NumPy arrays, for commands: compiling would take longer than all their work."""

import copy
from dataclasses import dataclass, replace

import jax
import numpy as np

from jaxre.analysis.moving_average import Dynamics, MovingAverage
from jaxre.analysis.solve import linearize, solve
from jaxre.analysis.state_space import StateSpace
from jaxre.errors import SolveError
from jaxre.model.graph import ZERO, constant
from jaxre.model.linearizer import Linearizer
from jaxre.model.model import Model
from jaxre.model.parameters import Params, parameter_vector
from jaxre.model.program import Program
from jaxre.model.steady_state import SteadyState, residuals_and_tolerances
from jaxre.model.system import LinearSystem
from jaxre.solvers.host import clear_rule
from jaxre.solvers.rule import Method
from jaxre.status import Status

# A residual this far inside its tolerance is rounding error, which no search would lessen.
_EXACT = 1e-5


@dataclass(frozen=True)
class Solved:
    """What `Solution` holds. `dynamics` is in shocks of size one."""

    model: Model
    system: LinearSystem
    roots: np.ndarray
    dynamics: Dynamics
    status: Status = Status.UNIQUE
    #: Why the status is not UNIQUE.
    failure: str = ""

    @property
    def means(self) -> np.ndarray:
        """The steady state, in logs for the variables in logs."""
        levels = np.asarray(self.system.steady_state)
        in_logs = np.isin(self.model.variables, self.model.definition.logs)
        return np.where(in_logs, np.log(np.where(in_logs, levels, 1.0)), levels)

    @property
    def shock_root(self) -> np.ndarray:
        """The lower Cholesky factor of the shocks' covariance."""
        return np.asarray(self.system.shock_root)

    def rule(self) -> tuple[np.ndarray, list[str]]:
        """The coefficients [variable, term], and the terms: states and shocks, or past shocks."""
        shocks = self.model.shocks
        if isinstance(self.dynamics, MovingAverage):
            rule = np.column_stack([*responses(self.dynamics, 3)])
            terms = [name + lag for lag in ("", "(-1)", "(-2)") for name in shocks]
        else:
            rule = np.column_stack([self.dynamics.loading, self.dynamics.direct])
            terms = [*self.system.layout.state_names, *shocks]
        # What is lost in rounding beside both its row and its column shows as zero.
        size = np.abs(rule)
        beside = np.minimum(size.max(0), size.max(1, keepdims=True, initial=0))
        return np.where(size <= 1e-14 * beside, 0.0, rule), terms

    def standardised(self, rows: np.ndarray) -> Dynamics:
        """Some variables' dynamics in orthogonal shocks of variance one."""
        head, (a, b, c, d) = parts(self.dynamics)
        root = self.shock_root
        tail = space(a, b @ root, c[rows], d[rows] @ root)
        return MovingAverage(head[:, rows] @ root, tail) if len(head) else tail  # type: ignore[arg-type]

    def irf(self, periods: int, rows: np.ndarray) -> np.ndarray:
        """Responses to one standard deviation, [period, variable, shock]."""
        return responses(self.standardised(rows), periods)


def system_once(model: Model, params: Params) -> LinearSystem:
    """`linearize`, with nothing compiled where that can be avoided."""
    system = _host_system(model, params)
    return jax.tree.map(np.asarray, linearize(model, params)) if system is None else system


def solve_once(
    model: Model,
    params: Params = None,
    method: Method = "auto",
    throw: bool = True,
    system: LinearSystem | None = None,
) -> Solved:
    """`solve`. Only a clearly unique solution is taken from the host; `solve` judges all others.

    A caller that has linearised the model on the host, and checked the result, passes `system`.
    """
    if system is None and method == "auto":
        system = _host_system(model, params)
    if system is not None and (rule := clear_rule(system)):
        states, declared = system.layout.states, system.layout.declared
        p, q, roots = rule
        return Solved(model, system, roots, space(p[states], q[states], p[:declared], q[:declared]))
    solution = solve(model, params, method, throw=False)
    status = Status(int(solution.status))
    failure = "" if status == Status.UNIQUE else solution.explain()
    if failure and (throw or solution._system.status != Status.UNIQUE):
        raise SolveError(failure)
    arrays = jax.tree.map(np.asarray, (solution._system, solution.roots, solution._dynamics))
    return Solved(model, *arrays, status, failure)  # type: ignore[call-arg]


def _host_system(model: Model, params: Params) -> LinearSystem | None:
    theta = np.asarray(parameter_vector(model, params))
    # The other linearizers make checks of their own, which only their compiled form has.
    plain = type(model.linearizer) is Linearizer
    return on_host(model.linearizer, theta) if plain else None


def on_host(linearizer: Linearizer, theta: np.ndarray) -> LinearSystem | None:
    """`linearizer.on_host`, with no search for a steady state that is known already."""
    if linearizer.steady_state.numerical:
        linearizer = _at_guess(linearizer, theta) or linearizer
    return linearizer.on_host(theta)


def _at_guess(linearizer: Linearizer, theta: np.ndarray) -> Linearizer | None:
    """One with no search to compile, if the guess is exact, as that of a Dynare file is."""
    definition = linearizer.definition
    inputs = definition.steady_nodes(), definition.parameter_nodes()
    guess = [definition.initial_guess.get(name, ZERO) for name in definition.variables]
    nodes = [
        definition.steady_state.get(k, x) for k, x in zip(definition.variables, guess, strict=True)
    ]
    (start,) = Program(inputs[1:], [guess]).on_host(theta)
    (levels,) = Program(inputs, [nodes]).on_host(start, theta)
    known = dict(zip(definition.variables, map(constant, levels.tolist()), strict=True))
    closed = replace(definition, steady_state=known, steady_tolerance=0.0)
    checks = Program(inputs, residuals_and_tolerances(closed, linearizer.slopes))
    residuals, tolerances = checks.on_host(levels, theta)
    if not (np.abs(residuals) <= _EXACT * tolerances).all():
        return None
    twin = copy.copy(linearizer)
    twin.steady_state = SteadyState(closed)
    return twin


def space(*matrices: np.ndarray) -> StateSpace:
    """A state space of NumPy arrays."""
    return StateSpace(*matrices)  # type: ignore[arg-type]


def parts(dynamics: Dynamics) -> tuple[np.ndarray, list[np.ndarray]]:
    """The first responses, if they are listed, and the four matrices that give the rest."""
    tail = dynamics.tail if isinstance(dynamics, MovingAverage) else dynamics
    head = getattr(dynamics, "head", np.zeros((0, *tail.direct.shape)))
    matrices = tail.transition, tail.impact, tail.loading, tail.direct
    return np.asarray(head), [np.asarray(matrix) for matrix in matrices]


def responses(dynamics: Dynamics, periods: int) -> np.ndarray:
    """The moving-average coefficients, [period, variable, shock]."""
    head, (transition, state, loading, direct) = parts(dynamics)
    found = [*head[:periods], direct]
    while len(found) < periods:
        found.append(loading @ state)
        state = transition @ state
    return np.array(found)[:periods]
