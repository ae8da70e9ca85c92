"""A solution or a determinacy map, as the command line shows it."""

import functools

import numpy as np

from jaxre.analysis.determinacy_result import DeterminacyMap
from jaxre.analysis.moments import positions
from jaxre.analysis.solution import Solution
from jaxre.display import tables
from jaxre.display.report import Report, Table
from jaxre.errors import counted
from jaxre.model.model import NameList
from jaxre.solvers.pencil import STABLE_UP_TO
from jaxre.status import Status

# Responses are printed at these periods and saved at all, and drawn for this many variables.
_PRINTED_PERIODS = (0, 1, 2, 4, 8, 12, 20, 39)
_MOST_DRAWN = 12


def solution_report(
    solution: Solution, variables: NameList | None, periods: int, hp_filter: float | None
) -> Report:
    """Roots, decision rule, moments, variance shares and responses."""
    model = solution.model
    rows = positions(variables, model.variables)
    names = [model.variables[row] for row in rows]
    roots = np.asarray(solution.roots)
    moduli = np.abs(roots)
    columns = np.column_stack([moduli, roots.real, roots.imag]).round(12) + 0.0
    roots_frame = tables.labelled(
        columns, range(len(roots)), ["modulus", "real", "imaginary"], "root"
    )
    rule = solution.to_frame().iloc[rows]
    report = Report(
        [
            f"Model '{model.name}' has {Status(int(solution.status)).description}: "
            f"{counted(int((moduli <= STABLE_UP_TO).sum()), 'stable root')} for "
            f"{counted(len(solution.states), 'state')}.",
            Table("roots", roots_frame, "Roots" * bool(len(roots))),
            Table(
                "decision_rule", rule, "Steady state, and deviations from it in terms of the past"
            ),
        ],
        data={
            "model": model.name,
            "status": Status(int(solution.status)).name,
            "steady_state": rule["steady state"].to_dict(),
            "roots": roots_frame.to_dict("records"),
            "decision_rule": rule.drop(columns="steady state").to_dict("index"),
        },
    )
    if not model.shocks:
        return report
    moments = solution.moments(5, names, hp_filter=hp_filter).to_frame()
    shares = solution.variance_decomposition(variables=names).to_frame()
    filtered = f" of HP cycles ({hp_filter:g})" if hp_filter else ""
    report.parts += [
        Table("moments", moments, f"Moments and autocorrelations{filtered}"),
        Table("variance_shares", shares, "Unconditional variance by shock, percent", 2),
    ]
    responses = np.asarray(solution.irf(periods))[:, rows]
    frames = {
        shock: tables.labelled(responses[:, :, k].T, names, range(periods), "variable")
        for k, shock in enumerate(model.shocks)
    }
    frame = tables.stacked(frames, "shock")
    shown = frame[[period for period in _PRINTED_PERIODS if period < periods]].round(13)
    title = "Responses to one standard deviation, by period"
    report.parts.append(Table("responses", frame, title, shown=shown))
    report.data |= {
        "moments": moments.to_dict("index"),
        "variance_shares": shares.to_dict("index"),
        "irf": {shock: part.T.to_dict("list") for shock, part in frames.items()},
    }
    for page, first in enumerate(range(0, len(names), _MOST_DRAWN), 1):
        draw = functools.partial(solution.plot, periods, names[first : first + _MOST_DRAWN])
        report.figures["responses" if page == 1 else f"responses_{page}"] = draw
    return report


def map_report(found: DeterminacyMap, every_point: bool) -> Report:
    """The share of each status; with `every_point`, also a table of all points, to be saved."""
    summary = found.summary()
    title = f"Determinacy of '{found.model_name}' at {found.status.size:,} points"
    report = Report([Table("summary", summary, title)], {"map": found.plot})
    if every_point:
        report.parts.append(Table("map", found.to_frame()))
    report.data = {
        "model": found.model_name,
        "summary": summary.to_dict("index"),
        "grid": found.grid,
        "status_names": {int(status): status.name for status in Status},
        "status": found.status,
        "distance": found.distance,
    }
    return report
