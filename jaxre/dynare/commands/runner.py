"""Go through a file's commands in order."""

import contextlib
import dataclasses
import importlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxre.display.report import Report, Table, Verbatim
from jaxre.dynare.commands.command_result import CommandResult
from jaxre.dynare.commands.job import Job, Run
from jaxre.dynare.commands.option_checks import check_options
from jaxre.dynare.reader.session import Session
from jaxre.dynare.reader.state import State, Unknown
from jaxre.dynare.reader.vocabulary import (
    LATEX_COMMANDS,
    LEARNING,
    LEFT_BEHIND,
    NOT_COMPUTING,
    PATH_RESULTS,
    REPORTING_COMMANDS,
    SETTING_UP,
    UNSUPPORTED_COMPUTATIONS,
)
from jaxre.errors import JaxreError, SolveError, Unsupported, lacks_memory, notice, out_of_memory
from jaxre.model.definition import Parameter
from jaxre.model.model import from_definition
from jaxre.solution.solve import solve
from jaxre.status import Status

# The module and function of each command. A module is imported only when a file needs it, which
# saves time at the start.
_CARRIED_OUT = {
    "steady": ("steady_and_check", "steady"),
    "resid": ("steady_and_check", "resid"),
    "check": ("steady_and_check", "check"),
    "stoch_simul": ("stoch_simul", "stoch_simul"),
    "estimation": ("estimation", "estimation"),
    "ramsey_policy": ("optimal_policy", "optimal_policy"),
    "discretionary_policy": ("optimal_policy", "optimal_policy"),
    "evaluate_planner_objective": ("optimal_policy", "planner_objective"),
    "osr": ("optimal_policy", "osr"),
    "calib_smoother": ("smoother", "calib_smoother"),
    "shock_decomposition": ("shock_decomposition", "shock_decomposition"),
    "plot_shock_decomposition": ("shock_decomposition", "plot_shock_decomposition"),
    "forecast": ("forecasts", "forecast"),
    "conditional_forecast": ("conditional_forecast", "conditional_forecast"),
    "plot_conditional_forecast": ("conditional_forecast", "plot_conditional_forecast"),
    "identification": ("model_checks", "identification"),
    "model_diagnostics": ("model_checks", "model_diagnostics"),
    "model_info": ("model_checks", "model_info"),
    "perfect_foresight_setup": ("foreseen_paths", "setup"),
    "perfect_foresight_solver": ("foreseen_paths", "solver"),
    "simul": ("foreseen_paths", "simul"),
    LEARNING[0]: ("expectation_errors", "setup"),
    LEARNING[1]: ("expectation_errors", "solver"),
    "extended_path": ("extended_path", "extended_path"),
    "rplot": ("path_output", "rplot"),
    **{name: ("occbin", name) for name in ("occbin_setup", "occbin_solver", "occbin_graph")},
    **dict.fromkeys(LATEX_COMMANDS, ("latex_files", "write_latex")),
}

_STRICT = "A strict run skips no such command."

# The first entry of Dynare's `info` for each verdict.
_INFO = {
    Status.NO_STABLE_SOLUTION: 3,
    Status.INDETERMINATE: 4,
    Status.RANK_FAILURE: 5,
    Status.SINGULAR: 7,
    Status.NO_STEADY_STATE: 20,
}


def reports(path: Path, defines: Mapping[str, Any], run: Run) -> Iterator[Report]:
    """Carry out a file's commands, and yield the report of each as soon as it is done.

    What MATLAB lines print comes between them, as reports with no data.
    """
    session = Session(str(path), defines, None)
    session.sunspots, run.state, count = run.sunspots, session.state, 0
    session.overrides, has_commands = run.params, False
    try:
        for command in session.to_the_end():
            yield from _printed(session.state)
            has_commands |= command.name != "periods"
            job = Job(command, run)
            overrides = dict(run.params)
            report = _carried_out(job)
            if report:
                count += 1
                if run.made is not None:
                    run.made.append(_handed_back(job, overrides))
                yield _labelled(report, job, count)
    except JaxreError:
        yield from _printed(session.state)
        raise
    yield from _printed(session.state)
    for place, name in session.state.unsupported.items():
        if run.strict and name in UNSUPPORTED_COMPUTATIONS:
            raise Unsupported(f"{place}: {name} is not supported. {_STRICT}")
        notice(f"{place}: {name} is not supported, and is not carried out.")
    if not (has_commands or session.state.results or session.state.unsupported):
        notice(f"{path} has no command to carry out. `jaxre solve` solves its model.")
    if run.data and not run.has_read_data:
        notice(f"{path} has no estimation command, so --data is not used.")


def _handed_back(job: Job, overrides: dict[str, float]) -> CommandResult:
    """What the command has made, with the values that overrode the file's in its model."""
    model = job.made.model
    if model is None and job.command.name not in (*LATEX_COMMANDS, "rplot", "occbin_setup"):
        with contextlib.suppress(JaxreError):
            model = job.command.model
    if model is not None and overrides:
        # A solve may go beyond the bounds, which only estimation respects.
        declared = {
            name: Parameter(x, min(p.lower, x), max(p.upper, x), p.fixed)
            for name, p in model.definition.parameters.items()
            for x in [overrides.get(name, p.default)]
        }
        model = from_definition(model.definition.changed(parameters=declared))
    return dataclasses.replace(job.made, model=model)


def _printed(state: State) -> Iterator[Report]:
    text = "".join(state.output)
    state.output[:] = []
    if text.strip():
        yield Report([Verbatim(text.strip("\n"))])


def _carried_out(job: Job) -> Report | None:
    """The command's report, unless it is skipped or is a silent part of a MATLAB computation."""
    command, name = job.command, job.command.name
    if name not in _CARRIED_OUT or command.call.unread:
        _skipped(job, command.call.unread)
        return None
    module, function = _CARRIED_OUT[name]
    try:
        check_options(job)
        report = getattr(importlib.import_module(f"{__package__}.{module}"), function)(job)
    except JaxreError as error:
        _failed(job, error)
        return None
    except (MemoryError, RuntimeError) as error:
        if not lacks_memory(error):
            raise
        _failed(job, out_of_memory(name, error))
        return None
    if "levels" in LEFT_BEHIND.get(name, ()):
        job.run.last_steady = command
    job.keep_results()
    return None if command.call.by_function and job.flag("noprint") else report


def _failed(job: Job, error: JaxreError) -> None:
    """End the run with the error, unless the file's results can do without the command."""
    command, name = job.command, job.command.name
    if isinstance(error, Unsupported) and name in REPORTING_COMMANDS:
        _skipped(job, str(error))
    elif isinstance(error, SolveError) and _goes_on_unsolved(job):
        return
    elif command.call.by_function:
        _left_unknown(job, error)
    elif str(error).startswith(f"{command.place},"):
        raise error
    else:
        raise type(error)(f"{command.place}: {name} failed. {error}") from None


def _skipped(job: Job, reason: str) -> None:
    name, state = job.command.name, job.run.state
    if name == "periods":
        return  # This statement only sets an option, which has been stored.
    _refuse_if_strict(job, f"{name} is not carried out. {reason}".rstrip())
    job.notice(f"{name} is not carried out. {reason}".rstrip())
    fields = PATH_RESULTS.get(name)
    if fields:
        job.run.setup = None if name in SETTING_UP else job.run.setup
        job.run.surprises = None if name == "occbin_setup" else job.run.surprises
        lost = Unknown(job.command.place, f"{name} is not carried out")
        state.stale_results |= dict.fromkeys(fields, lost)
        state.workspace |= dict.fromkeys(state.workspace.keys() & state.declared.names("var"), lost)
    if name == "calib_smoother" and not job.value("nobs"):
        job.run.first_sample = job.run.first_sample or job
    if name in ("calib_smoother", "conditional_forecast", "forecast", "shock_decomposition"):
        lost = Unknown(job.command.place, f"{name} is not carried out")
        stale = [field for field in state.results if field.endswith(name) or field[0].isupper()]
        state.stale_results |= dict.fromkeys(stale, lost)


def _refuse_if_strict(job: Job, problem: str) -> None:
    if job.run.strict and job.command.name not in NOT_COMPUTING:
        raise Unsupported(f"{job.command.place}: {problem} {_STRICT}")


def _left_unknown(job: Job, error: JaxreError) -> None:
    """A call from MATLAB code that fails matters only if a later command needs its result."""
    name, state = job.command.name, job.run.state
    _refuse_if_strict(job, f"{name} fails. {str(error).splitlines()[0]}")
    job.notice(f"{name} fails here, so its results are not known. {str(error).splitlines()[0]}")
    state.store_pending()
    lost = Unknown(job.command.place, f"{name} fails")
    state.forget_results(lost)
    state.workspace[job.info_variable or "info"] = lost
    state.skips += 1


def _goes_on_unsolved(job: Job) -> bool:
    """As in Dynare, under `noprint` a failed solve within MATLAB code only sets `info`."""
    command, state = job.command, job.run.state
    if not (command.name == "stoch_simul" and command.call.in_matlab and job.flag("noprint")):
        return False
    status = Status(int(solve(job.model, job.params, throw=False).status))
    if status not in _INFO:
        return False
    job.notice(f"stoch_simul finds {status.description} at some values, and there only sets info.")
    state.store_pending()
    state.forget_results(Unknown(command.place, f"stoch_simul finds {status.description}"))
    state.workspace["info"] = np.array([[float(_INFO[status])]])
    return True


def _labelled(report: Report, job: Job, count: int) -> Report:
    """The report with a heading, `noprint` and `nograph` applied, and its files' names numbered."""
    command = job.command
    prefix = f"{count:02d}_{command.name}_"
    # As in Dynare, an earlier `noprint` does not silence an estimation or the residuals.
    inherits_noprint = command.name not in ("estimation", "resid", *REPORTING_COMMANDS)
    quiet = "noprint" in command.options or (inherits_noprint and job.flag("noprint"))
    quiet = quiet and command.options.get("noprint", True)
    parts: list[str | Table] = [] if quiet else [f"== {command.name}, line {command.place.line} =="]
    for part in report.parts:
        if isinstance(part, Table):
            title = "" if quiet else part.title
            parts.append(dataclasses.replace(part, name=prefix + part.name, title=title))
        elif not quiet:
            parts.append(part)
    # Dynare draws these whatever an earlier command said.
    inherits_nograph = not command.name.endswith(
        ("decomposition", "conditional_forecast", "rplot", "occbin_graph")
    )
    undrawn = job.flag("nograph") if inherits_nograph else command.options.get("nograph")
    place = {"command": command.name, "file": command.place.file, "line": command.place.line}
    figures = {} if undrawn else {prefix + name: draw for name, draw in report.figures.items()}
    files = {prefix + name: write for name, write in report.files.items()}
    return Report(parts, figures, place | report.data, files)
