"""`perfect_foresight_setup`, `perfect_foresight_solver`, `simul` and `extended_path`.

As in Dynare, the setup fills `oo_.endo_simul` and `oo_.exo_simul`, and the solver starts from
whatever those hold when it is reached.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxre.display.report import Report
from jaxre.dynare.commands.dynare_layout import signs_of
from jaxre.dynare.commands.job import Job, revised
from jaxre.dynare.commands.path_output import add_paths, result_matrix
from jaxre.dynare.reader.state import DatedLevels, Unknown, Value, known, levels_from_one
from jaxre.errors import ModelError, SolveError, Unsupported, listing
from jaxre.kernels.host import jit_on_host
from jaxre.linalg.arrays import to_numpy
from jaxre.model.bounds import TaggedBounds
from jaxre.model.expectations import schedules_in
from jaxre.model.model import Model
from jaxre.model.parameters import parameter_vector
from jaxre.nonlinear.other_paths import other_binding
from jaxre.nonlinear.stacked import Setting, StackedEquations
from jaxre.nonlinear.stacked_newton import PathSearch, doubts, explain_failure, find_path
from jaxre.policy.foresight import for_paths, indeterminacy
from jaxre.policy.path_result import several_paths
from jaxre.symbolic import graph
from jaxre.symbolic.program import Program

# Beyond this many periods, an extended path repays the wait for compiling its solver.
_WORTH_COMPILING = 200
_ONLY_AT_REST = "With past expectations, a path must start from its terminal condition."


class PathSetup(NamedTuple):
    """What the setup leaves for the solver, besides the two matrices in `oo_`."""

    periods: int
    #: The columns of `oo_.endo_simul` before and after the periods that are solved.
    lags: int
    leads: int
    #: The levels of variables and shocks, by name and period, further back than those matrices go.
    history: Any
    #: The levels of each `varexo_det`, by period from one.
    known_paths: dict[str, np.ndarray]


def setup(job: Job) -> Report:
    """Fill the matrices with the initial and terminal conditions, and the paths of the shocks."""
    job.run.setup, state = None, job.command.state
    if not (periods := job.whole_number("periods")):
        raise job.error(f"{job.command.name} needs the option periods.")
    model, _ = _problem(job)
    lags, leads = _dynares_margins(model)
    last = _levels(job, model)
    history = _history(job, model, last)
    past = [[history(name, t) for name in model.variables] for t in range(1 - lags, 1)]
    later = [[last[name] for name in model.variables]] * (periods + leads)
    paths = {}
    for name in model.shocks:
        given = {**state.shock_paths, **state.known_paths}.get(name, {})
        future = _with_levels(job, name, given, last[name], periods)
        paths[name] = np.r_[
            [history(name, t) for t in range(1 - lags, 1)], future, [last[name]] * leads
        ]
    own = state.declared.names("varexo")
    job.results["endo_simul"] = (np.array(past + later) * signs_of(job, model.variables)).T
    job.results["exo_simul"] = np.reshape(
        [paths.pop(k) for k in own], (-1, lags + periods + leads)
    ).T
    job.run.setup = PathSetup(periods, lags, leads, history, paths)
    for name, count in (("maximum_lag", lags), ("maximum_lead", leads)):
        job.run.state.solved_model[name] = np.array([[float(count)]])
    return Report([f"The path has {periods} periods."], data={"periods": periods})


def simul(job: Job) -> Report:
    """The setup, and then the solver."""
    setup(job)
    return solver(job)


def solver(job: Job) -> Report:
    """The path between the first and the last columns of `oo_.endo_simul`."""
    if job.run.setup is None:
        raise Unsupported("It needs a perfect_foresight_setup that has been carried out.")
    (at_the_setup, lags, leads, history, others), state = job.run.setup, job.command.state
    (model, stacked), own = _problem(job), state.declared.names("varexo")
    # A file may cut off the first periods and solve the rest again, as after a surprise.
    if (periods := job.whole_number("periods", 1)) != at_the_setup:
        extended = len(stacked.definition.variables) > len(model.variables)
        if stacked.lags > lags or extended or others:
            raise Unsupported(
                "A change of periods after the setup is not supported with lags beyond one period, "
                "past expectations or a varexo_det."
            )
    dates, signs = lags + periods + leads, signs_of(job, model.variables)
    levels = result_matrix(job, "endo_simul", (len(model.variables), dates)).T * signs
    columns = dict(zip(own, result_matrix(job, "exo_simul", (dates, len(own))).T, strict=True))
    shocks = np.reshape([(columns | others)[k] for k in model.shocks], (-1, dates)).T

    def widened(table: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
        """The table with as many rows before and after as the longest lag and lead need."""
        earlier = [[history(name, t) for name in names] for t in range(1 - stacked.lags, 1 - lags)]
        table = np.vstack([np.reshape(earlier, (len(earlier), len(names))), table])
        return np.pad(table, ((0, max(stacked.leads - leads, 0)), (0, 0)), "edge")

    last, count = _levels(job, model), len(model.variables)
    if len(stacked.definition.variables) > count and not np.allclose(
        levels[[0, -1]], [last[name] for name in model.variables], rtol=1e-12, atol=0
    ):
        raise Unsupported(_ONLY_AT_REST)
    wide = _with_expectations(stacked, widened(levels, model.variables))
    rest = _with_expectations(stacked, np.array([[last[name] for name in model.variables]]))[0]
    moved = widened(shocks, model.shocks) - np.array([last[name] for name in model.shocks])
    past, guess, future = np.split(
        wide, [max(stacked.lags, lags), max(stacked.lags, lags) + periods]
    )
    setting: Any = Setting(past, future, moved, rest, _theta(job, model))  # type: ignore[arg-type]
    search = _solved(stacked, setting, guess, 1, find_path)
    binding = stacked.binding(search.path, setting)[0] == 1
    for text in [*_doubts(stacked, setting, search), *_doubts_at_rest(job, rest[:count])]:
        job.notice(text[0].lower() + text[1:])
    levels[lags : lags + periods] = search.path[:, :count]
    job.results["endo_simul"] = (levels * signs).T
    job.results["deterministic_simulation"] = {"status": 1.0}
    return _report(
        job, model, levels, lags, periods, dict(zip(stacked.bounds, binding.T, strict=True))
    )


def extended_path(job: Job) -> Report:
    """A simulation in which each period's shocks are a surprise, and no later ones are expected."""
    options, state = job.command.options, job.command.state
    kind = state.settings.get("ep.innovation_distribution", "gaussian")
    job.own = {
        "periods": options.get("periods"),
        "solver_periods": options.get("solver_periods", state.settings.get("ep.periods", 200)),
    }
    if options.get("order", state.settings.get("ep.stochastic.order", 0)):
        raise Unsupported("It is supported only at order=0, where agents expect no further shock.")
    if kind not in ("gaussian", "calibrated"):
        raise Unsupported("Its innovations must be 'gaussian' or 'calibrated'.")
    periods, horizon = job.whole_number("periods", 1), job.whole_number("solver_periods", 1)
    model, stacked = _problem(job)
    last = _levels(job, model)
    history = _history(job, model, last, from_initval=False)
    if raised := [name for name in model.shocks if last[name]]:
        job.notice(
            f"the shocks move {listing(raised)} from the steady state. Dynare would start at zero."
        )
    draws = _innovations(job, model, last, periods, kind)
    lags = max(stacked.lags, 1)
    past, shocks = (
        np.array([[history(name, t) for name in names] for t in range(1 - lags, 1)], float)
        for names in (model.variables, model.shocks)
    )
    levels = np.vstack(
        [_with_expectations(stacked, past), np.empty((periods, len(stacked.definition.variables)))]
    )
    shocks = np.vstack([shocks - np.array([last[name] for name in model.shocks]), draws])
    rest = _with_expectations(stacked, np.array([[last[name] for name in model.variables]]))
    guess, future, theta = (
        rest.repeat(horizon, 0),
        rest.repeat(stacked.leads, 0),
        _theta(job, model),
    )
    find = jit_on_host(0)(find_path) if periods > _WORTH_COMPILING else find_path
    for t in range(periods):
        known_then = np.pad(shocks[t : t + lags + 1], ((0, horizon + stacked.leads - 1), (0, 0)))
        setting: Any = Setting(levels[t : t + lags], future, known_then, rest[0], theta)  # type: ignore[arg-type]
        search = _solved(stacked, setting, guess, t + 1, find)
        levels[lags + t], guess = search.path[0], np.vstack([search.path[1:], rest])
        if not t:
            for text in _doubts(stacked, setting, search):
                job.notice(
                    text[0].lower() + text[1:].replace("more periods", "more solver_periods")
                )
    levels = levels[lags - 1 :, : len(model.variables)]
    job.results["endo_simul"] = (levels * signs_of(job, model.variables)).T
    job.results["exo_simul"] = draws[:, [*map(model.shocks.index, state.declared.names("varexo"))]]
    return _report(job, model, levels, 1, periods, {})


def _innovations(job: Job, model: Model, last: Mapping[str, float], periods: int, kind: str) -> Any:
    """The shocks [period, shock] of an extended path, as deviations."""
    if kind == "calibrated":
        given = job.command.state.shock_paths
        columns = [
            _with_levels(job, k, given.get(k, {}), last[k], periods) - last[k] for k in model.shocks
        ]
        return np.reshape(columns, (-1, periods)).T
    job.notice("the draws are not Dynare's, so the path differs by chance.")
    system = model.linearizer.at(_theta(job, model))
    if np.isnan(system.shock_root).any():
        raise SolveError(model.linearizer.explain(_theta(job, model)))
    return job.run.random.standard_normal((periods, len(model.shocks))) @ system.shock_root.T


def _solved(
    stacked: StackedEquations, setting: Setting, guess: Any, first: int, find: Any
) -> PathSearch:
    search = to_numpy(find(stacked, setting, guess))
    if search.reached < 1:
        raise SolveError(explain_failure(stacked, setting, search, first))
    return search


def _problem(job: Job) -> tuple[Model, StackedEquations]:
    """The model in which every exogenous variable is a shock, and its stacked equations."""
    command = job.command
    model = (
        command.model_with_known_shocks
        if command.state.declared.names("varexo_det")
        else command.model
    )
    tagged = model.definition.tagged_bounds or TaggedBounds()
    if tagged.versions:
        job.notice("as in Dynare, this path takes no account of OccBin's constraints.")
    has_tags = bool(tagged.complementary or tagged.mcp_fault)
    with_tags = has_tags and _solves_complementarity(job)
    if has_tags and not with_tags and command.name != "perfect_foresight_setup":
        job.notice(
            "as in Dynare, without the option lmmcp this path takes no account of mcp tags or "
            "ramsey_constraints."
        )
    try:
        return model, _stacked(model, with_tags)
    except ModelError as cause:
        raise Unsupported(str(cause)) from None


def _solves_complementarity(job: Job) -> bool:
    """Whether the file asks for a solver that respects mcp tags, by its name or by its number."""
    settings = job.command.state.settings
    prefix, default = ("ep.", 7) if job.command.name == "extended_path" else ("", 0)
    stacking = known(settings.get(f"{prefix}stack_solve_algo", default), "The solver")
    algorithm = known(settings.get(f"{prefix}solve_algo", 0), "The solver")
    return job.flag("lmmcp.status") or (stacking == 7 and algorithm in (10, 11))


@functools.lru_cache(maxsize=4)
def _stacked(model: Model, with_tags: bool) -> StackedEquations:
    if not with_tags:
        model = revised(model, tagged_bounds=None)
    return StackedEquations(for_paths(model).definition)


def _theta(job: Job, model: Model) -> np.ndarray:
    return np.asarray(parameter_vector(model, job.params))


def _dynares_margins(model: Model) -> tuple[int, int]:
    """Dynare's longest lag and lead, once auxiliary variables stand for the long ones."""
    shifts = [s.shift for s in graph.symbols(model.definition.equations.values())]
    return int(min(shifts) < 0), int(max(shifts) > 0)


def _levels(job: Job, model: Model) -> dict[str, float]:
    """The terminal levels of the variables and shocks."""
    state = job.command.state
    given: dict[str, Value] = dict.fromkeys((*model.variables, *model.shocks), 0.0)
    given |= state.multipliers | state.levels
    if closed_form := model.definition.steady_state:
        inputs = model.definition.inputs()
        guess = np.array([known(given[k], f"The level of '{k}'") for k in model.variables])
        (values,) = Program(inputs, [closed_form.values()]).in_numpy(guess, _theta(job, model))
        given |= dict(zip(closed_form, values.tolist(), strict=True))
    if state.unsolved:
        raise state.unsolved.error("The terminal condition")
    return {name: known(level, f"The level of '{name}'") for name, level in given.items()}


def _history(job: Job, model: Model, last: Mapping[str, float], from_initval: bool = True) -> Any:
    """The function that gives a variable's or a shock's level in period 0 or an earlier one."""
    state = job.command.state
    if isinstance(state.history, Unknown):
        raise state.history.error("The start")
    first: Mapping[str, Value] = last
    if from_initval and state.before_endval is not None:
        if state.history is not None:
            raise job.error("As in Dynare, a file cannot have both histval and endval.")
        first = state.before_endval

    dated = state.history
    moved = dated is not None or any(x != first.get(k, 0.0) for k, x in last.items())
    if moved and schedules_in(model.definition.equations.values()):
        raise Unsupported(_ONLY_AT_REST)

    def level(name: str, period: int) -> float:
        given = first.get(name, 0.0) if dated is None else dated.get((name, period), 0.0)
        return known(given, f"The past of '{name}'")

    return level


def _with_levels(job: Job, name: str, given: DatedLevels, level: float, periods: int) -> np.ndarray:
    """A shock's levels from period 1, where a shocks block has given some."""
    if isinstance(given, Unknown):
        raise given.error(f"The path of '{name}'")
    if (latest := max(given, default=0)) > periods:
        raise job.error(f"'{name}' has a value for period {latest}, after the last one, {periods}.")
    return levels_from_one(given, level, periods)


def _with_expectations(stacked: StackedEquations, levels: np.ndarray) -> np.ndarray:
    """The levels [period, variable], with zeros for the variables that hold past expectations."""
    return np.pad(levels, ((0, 0), (0, len(stacked.definition.variables) - levels.shape[1])))


def _doubts(stacked: StackedEquations, setting: Setting, search: PathSearch) -> list[str]:
    """What a user should know about a path from period 1, such as that there is another."""
    found = doubts(stacked, setting, search)
    if (other := other_binding(stacked, setting, search.path)) is not None:
        own = stacked.binding(search.path, setting)[0] == 1
        found.append(several_paths(stacked.bounds, own, other, 1))
    return found


def _doubts_at_rest(job: Job, last: np.ndarray) -> list[str]:
    """Whether many paths lead to the terminal condition, if that is the steady state."""
    model = job.command.model
    theta = _theta(job, model)
    is_steady = np.allclose(model.linearizer.at(theta).steady_state, last)
    return indeterminacy(model, theta) if is_steady else []


def _report(
    job: Job, model: Model, levels: np.ndarray, lags: int, periods: int, binding: Mapping[str, Any]
) -> Report:
    """The report of levels [date, variable], which also become MATLAB's variables."""
    state, names = job.run.state, job.command.problem.variables
    state.workspace |= {name: levels[:, [k]] for k, name in enumerate(names)}
    job.run.first_period = 1 - lags
    return add_paths(Report(), model, names, levels[lags : lags + periods, : len(names)], binding)
