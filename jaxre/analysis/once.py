"""A solution in NumPy arrays, for commands: compiling would take longer than all their work."""

from dataclasses import dataclass

import jax
import numpy as np

from jaxre.analysis.moving_average import Dynamics, MovingAverage
from jaxre.analysis.solve import linearize, solve
from jaxre.analysis.state_space import StateSpace
from jaxre.errors import SolveError
from jaxre.model.linearizer import Linearizer
from jaxre.model.model import Model
from jaxre.model.parameters import Params, parameter_vector
from jaxre.model.system import LinearSystem
from jaxre.solvers.host import clear_rule
from jaxre.solvers.rule import Method
from jaxre.status import Status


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
    model: Model, params: Params = None, method: Method = "auto", throw: bool = True
) -> Solved:
    """`solve`. Only a clearly unique solution is taken from the host; `solve` judges all others."""
    system = _host_system(model, params) if method == "auto" else None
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
    return model.linearizer.on_host(theta) if type(model.linearizer) is Linearizer else None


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
