"""`steady`, `resid` and `check`."""

import numpy as np

from jaxre.analysis.once import Solved, system_once
from jaxre.analysis.reports import roots_frame
from jaxre.display import tables
from jaxre.display.report import Report, Table
from jaxre.errors import counted
from jaxre.model.parameters import parameter_vector
from jaxre.model.program import Program
from jaxre.running.job import Job, solved_model
from jaxre.solvers.pencil import STABLE_UP_TO
from jaxre.status import Status


def steady(job: Job) -> Report:
    """The steady state, in levels."""
    model = job.command.model
    values = np.asarray(system_once(model, job.params).steady_state) + 0.0
    levels = dict(zip(model.variables, values.tolist(), strict=True))
    if job.params:
        job.command.set_steady_state(levels)
    frame = tables.labelled(values[:, None], model.variables, ["steady state"], "variable")
    table = Table("steady_state", frame, "Steady state", shown=frame.map(_digits))
    return Report([table], data={"steady_state": levels})


def resid(job: Job) -> Report:
    """The static equations' left less right sides, at `initval` or the last steady state."""
    command = job.command
    model = command.problem
    definition, theta = model.definition, parameter_vector(model, job.params)
    inputs = definition.steady_nodes(), definition.parameter_nodes()
    known = command.levels
    levels = np.array([known[name] for name in model.variables])
    if command.state is job.run.rested:
        levels = np.asarray(system_once(command.model, job.params).steady_state)[: len(levels)]
    elif job.params:
        nodes = map(definition.steady_state.get, model.variables, inputs[0])
        (levels,) = Program(inputs, [nodes]).on_host(levels, theta)
    (values,) = Program(inputs, [definition.static_residuals()]).on_host(levels, theta)
    frame = tables.labelled(values[:, None] + 0.0, definition.equations, ["residual"], "equation")
    title = "Residuals of the static equations"
    table = Table("residuals", frame, title, shown=frame.round(12).map(_digits))
    return Report([table], data={"residuals": frame["residual"].to_dict()})


def check(job: Job) -> Report:
    """The eigenvalues and Blanchard and Kahn's count. As in Dynare, a failure ends nothing."""
    solved = solved_model(job.command.model, job.params, throw=False)
    check_criterium(job, solved)
    frame = roots_frame(solved.roots)
    explosive = int((np.abs(solved.roots) > STABLE_UP_TO).sum())
    forward = len(solved.system.layout.forward)
    count = (
        f"Blanchard-Kahn count: {counted(explosive, 'eigenvalue')} larger than 1 in modulus for "
        f"{counted(forward, 'forward-looking variable')}."
    )
    verdict = solved.failure or "The rank condition holds: there is one stable solution."
    return Report(
        [
            Table("eigenvalues", frame, "Eigenvalues" * bool(len(frame))),
            verdict if solved.status == Status.SINGULAR else f"{count}\n{verdict}",
        ],
        data={
            "status": solved.status.name,
            "eigenvalues": frame.to_dict("records"),
            "explosive": explosive,
            "forward_looking": forward,
        },
    )


def check_criterium(job: Job, solved: Solved) -> None:
    """Refuse a `qz_criterium` under which other roots would count as stable."""
    criterium, moduli = job.number("qz_criterium", STABLE_UP_TO), np.abs(solved.roots)
    if (differs := (moduli <= criterium) != (moduli <= STABLE_UP_TO)).any():
        raise job.error(
            f"qz_criterium={criterium:.10g} puts a root of modulus {moduli[differs][0]:.10g} on "
            f"the other side of jaxre's limit for stable roots, {STABLE_UP_TO}."
        )


def _digits(value: float) -> str:
    return f"{value + 0.0:.6g}"
