"""Go through a file's commands in order."""

import dataclasses
import importlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from jaxre.display.report import Report, Table
from jaxre.dynare.commands.job import Job, Run
from jaxre.dynare.commands.option_checks import check_options
from jaxre.dynare.reader.session import commands
from jaxre.dynare.reader.vocabulary import LEFT_BEHIND
from jaxre.errors import JaxreError, notice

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
}


def reports(path: Path, defines: Mapping[str, Any], run: Run) -> Iterator[Report]:
    """Carry out a file's commands, and yield the report of each as soon as it is done."""
    count = 0
    for command in commands(path, defines=defines, sunspots=run.sunspots):
        job = Job(command, run)
        if command.name not in _CARRIED_OUT:
            job.notice(f"{command.name} is not carried out.")
            if command.name == "calib_smoother" and not job.value("nobs"):
                run.first_sample = run.first_sample or job
            continue
        module, function = _CARRIED_OUT[command.name]
        try:
            check_options(job)
            carry_out = getattr(importlib.import_module(f"{__package__}.{module}"), function)
            report = carry_out(job)
        except JaxreError as error:
            if str(error).startswith(f"{command.place},"):
                raise
            raise type(error)(f"{command.place}: {command.name} failed. {error}") from None
        if "levels" in LEFT_BEHIND.get(command.name, ()):
            run.last_steady = command
        count += 1
        yield _labelled(report, job, count)
    if not count:
        notice(f"{path} has no command to carry out. `jaxre solve` solves its model.")
    if run.data and not run.estimated:
        notice(f"{path} has no estimation command, so --data is not used.")


def _labelled(report: Report, job: Job, count: int) -> Report:
    """The report with a heading, `noprint` and `nograph` applied, and its files' names numbered."""
    command = job.command
    prefix = f"{count:02d}_{command.name}_"
    # As in Dynare, an earlier `noprint` does not silence an estimation or the residuals.
    inherits_noprint = command.name not in ("estimation", "resid")
    quiet = job.flag("noprint") and (inherits_noprint or "noprint" in command.options)
    parts: list[str | Table] = [] if quiet else [f"== {command.name}, line {command.place.line} =="]
    for part in report.parts:
        if isinstance(part, Table):
            title = "" if quiet else part.title
            parts.append(dataclasses.replace(part, name=prefix + part.name, title=title))
        elif not quiet:
            parts.append(part)
    drawn = {} if job.flag("nograph") else report.figures
    place = {"command": command.name, "file": command.place.file, "line": command.place.line}
    figures = {prefix + name: draw for name, draw in drawn.items()}
    files = {prefix + name: write for name, write in report.files.items()}
    return Report(parts, figures, place | report.data, files)
