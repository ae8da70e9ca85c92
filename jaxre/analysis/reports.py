"""A solution or a determinacy map, as the command line shows it."""

import functools
from typing import TYPE_CHECKING

import numpy as np

from jaxre.analysis.arguments import positions
from jaxre.analysis.second_moments import dynamics_of, percent, second_moments
from jaxre.analysis.solution import Solution
from jaxre.display import charts, tables
from jaxre.display.naming import Naming
from jaxre.display.report import Report, Table
from jaxre.errors import counted
from jaxre.model.model import NameList
from jaxre.solvers.pencil import STABLE_UP_TO
from jaxre.status import Status

if TYPE_CHECKING:
    import pandas as pd

    from jaxre.analysis.determinacy_result import DeterminacyMap

# Responses are printed at these periods and saved at all, and drawn for this many variables.
_PRINTED_PERIODS = (0, 1, 2, 4, 8, 12, 20, 39)
_MOST_DRAWN = 12
_LAGS = 5


def roots_frame(roots: np.ndarray) -> "pd.DataFrame":
    """Each root's modulus, real part and imaginary part."""
    columns = np.column_stack([np.abs(roots), roots.real, roots.imag]).round(12) + 0.0
    return tables.labelled(columns, range(len(roots)), ["modulus", "real", "imaginary"], "root")


def solution_report(
    solved: Solution, variables: NameList | None, periods: int, hp_filter: float | None
) -> Report:
    """Roots, decision rule, moments, variance shares and responses."""
    model = solved.model
    rows = positions(variables, model.variables)
    names = [model.variables[row] for row in rows]
    status, found = Status(int(solved.status)), np.asarray(solved.roots)
    roots, (coefficients, terms) = roots_frame(found), solved._rule()
    values = np.column_stack([solved.steady_state, coefficients])[rows]
    rule = tables.labelled(values, names, ["steady state", *terms], "variable")
    report = Report(
        [
            f"Model '{model.name}' has {status.description}: "
            f"{counted(int((np.abs(found) <= STABLE_UP_TO).sum()), 'stable root')} for "
            f"{counted(len(solved.states), 'state')}.",
            Table("roots", roots, "Roots" * bool(len(roots))),
            Table(
                "decision_rule", rule, "Steady state, and deviations from it in terms of the past"
            ),
        ],
        data={
            "model": model.name,
            "status": status.name,
            "steady_state": rule["steady state"].to_dict(),
            "roots": roots.to_dict("records"),
            "decision_rule": _by_name(coefficients[rows], names, terms),
        },
    )
    if model.shocks:
        _add_moments(report, solved, names, hp_filter)
        _add_responses(report, solved, rows, names, periods)
    return report


def _by_name(values: np.ndarray, rows: list[str], columns: NameList) -> dict:
    pairs = zip(rows, values.tolist(), strict=True)
    return {name: dict(zip(columns, row, strict=True)) for name, row in pairs}


def _add_moments(
    report: Report, solved: Solution, names: list[str], hp_filter: float | None
) -> None:
    plain, shocks = second_moments(solved, names, _LAGS), solved.model.shocks
    second = plain if hp_filter is None else second_moments(solved, names, _LAGS, hp_filter)
    mean = np.where(np.isnan(second.std), np.nan, dynamics_of(solved, names)[1])
    values = np.column_stack([mean, second.std, second.autocorrelations])
    columns = ["mean", "std", *(f"lag {lag}" for lag in range(1, _LAGS + 1))]
    shares = percent(plain.by_shock)
    title = "Moments and autocorrelations" + (f" of HP cycles ({hp_filter:g})" if hp_filter else "")
    frame = tables.labelled(shares, names, shocks, "variable")
    report.parts += [
        Table("moments", tables.labelled(values, names, columns, "variable"), title),
        Table("variance_shares", frame, "Unconditional variance by shock, percent", 2),
    ]
    report.data["moments"] = _by_name(values, names, columns)
    report.data["variance_shares"] = _by_name(shares, names, shocks)


def _add_responses(
    report: Report, solved: Solution, rows: np.ndarray, names: list[str], periods: int
) -> None:
    model, responses = solved.model, np.asarray(solved.irf(periods))[:, rows]
    frames = {
        shock: tables.labelled(responses[:, :, k].T, names, range(periods), "variable")
        for k, shock in enumerate(model.shocks)
    }
    frame = tables.stacked(frames, "shock")
    shown = frame[[period for period in _PRINTED_PERIODS if period < periods]].round(13) + 0.0
    title = "Responses to one standard deviation"
    report.parts.append(Table("responses", frame, f"{title}, by period", shown=shown))
    report.data["irf"] = {
        shock: dict(zip(names, paths, strict=True))
        for shock, paths in zip(model.shocks, responses.T, strict=True)
    }
    naming = Naming.of(model)
    for page, first in enumerate(range(0, len(names), _MOST_DRAWN), 1):
        some = slice(first, first + _MOST_DRAWN)
        report.figures["responses" if page == 1 else f"responses_{page}"] = functools.partial(
            charts.responses,
            responses[:, some],
            naming(names[some]),
            naming(model.shocks),
            y_label=naming.deviation(names[some]),
        )


def map_report(found: "DeterminacyMap", every_point: bool) -> Report:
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
