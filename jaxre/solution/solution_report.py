"""A solution as `jaxre solve` shows it, and the tables that `stoch_simul` shares with that."""

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display import charts, tables
from jaxre.display.naming import Naming
from jaxre.display.report import Report, Table
from jaxre.errors import counted
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList
from jaxre.solution.second_moments import means_of, percent, second_moments
from jaxre.solution.solution import Solution, shown_steady_state
from jaxre.solvers.pencil import STABLE_UP_TO
from jaxre.status import Status

if TYPE_CHECKING:
    import pandas as pd


# Responses are printed at these periods only. The saved table has every period.
_PRINTED_PERIODS = (0, 1, 2, 4, 8, 12, 20, 39)
# The number of variables in one figure of responses.
_MOST_DRAWN = 12
_LAGS = 5


def roots_frame(roots: np.ndarray) -> "pd.DataFrame":
    """Each root's modulus, real part and imaginary part."""
    # Adding zero turns -0.0 into 0.0.
    columns = np.column_stack([np.abs(roots), roots.real, roots.imag]).round(12) + 0.0
    return tables.labelled(columns, range(len(roots)), ["modulus", "real", "imaginary"], "root")


def solution_report(
    solved: Solution, variables: NameList | None, periods: int, hp_filter: float | None
) -> Report:
    """Roots, decision rule, moments, variance shares and responses."""
    model = solved.model
    rows = positions(variables, model.variables)
    names = [model.variables[row] for row in rows]
    status = Status(int(solved.status))
    found = np.asarray(solved.roots)
    roots = roots_frame(found)
    coefficients, terms = solved.coefficients()
    values = np.column_stack([shown_steady_state(solved), coefficients])[rows]
    rule = tables.labelled(values, names, ["steady state", *terms], "variable")
    states = len(solved.states) - len(model.definition.surprises)
    verdict = (
        f"Model '{model.name}' has {status.description}: "
        f"{counted(int((np.abs(found) <= STABLE_UP_TO).sum()), 'stable root')} for "
        f"{counted(states, 'state')}."
    )
    report = Report(
        [
            solved.explain() if status == Status.SELECTED else verdict,
            Table("roots", roots, "Roots" if len(roots) else ""),
            Table(
                "decision_rule",
                rule,
                "Steady state, and deviations from it in terms of the past",
                shown=rule.T if solved.order == 2 else None,
            ),
        ],
        data={
            "model": model.name,
            "status": status.name,
            "order": solved.order,
            "steady_state": rule["steady state"].to_dict(),
            "roots": roots.to_dict("records"),
            "decision_rule": rule.iloc[:, 1:].to_dict("index"),
        },
    )
    if model.shocks:
        _add_moments(report, solved, names, hp_filter)
        _add_responses(report, solved, rows, names, periods)
    return report


def _add_moments(
    report: Report, solved: Solution, names: list[str], hp_filter: float | None
) -> None:
    plain = second_moments(solved, names, _LAGS)
    shocks = solved.model.shocks
    second = plain if hp_filter is None else second_moments(solved, names, _LAGS, hp_filter)
    mean = np.where(np.isnan(second.std), np.nan, means_of(solved, names))
    values = np.column_stack(
        [tables.shown_levels(mean, second.std), second.std, second.autocorrelations]
    )
    columns = ["mean", "std", *(f"lag {lag}" for lag in range(1, _LAGS + 1))]
    shares = percent(plain.by_shock)
    title = "Moments and autocorrelations" + (f" of HP cycles ({hp_filter:g})" if hp_filter else "")
    report.add_by_variable("moments", title, values, names, columns)
    title = "Unconditional variance by shock, percent" + (
        ", at first order" if solved.order == 2 else ""
    )
    report.add_by_variable("variance_shares", title, shares, names, shocks, 2)


def add_response_table(
    report: Report,
    by_shock: Mapping[str, Any],
    names: Sequence[str],
    first: int,
    printed: Sequence[int],
    title: str,
) -> None:
    """Add responses [variable, period], whose impact is the period `first`.

    Only the periods in `printed` are shown. The saved table and `data` have all.
    """
    report.data["irf"] = {k: dict(zip(names, paths, strict=True)) for k, paths in by_shock.items()}
    if not by_shock:
        return
    frames = {
        shock: tables.labelled(paths, names, first + np.arange(paths.shape[1]), "variable")
        for shock, paths in by_shock.items()
    }
    frame = tables.stacked(frames, "shock")
    shown = frame[[period for period in printed if period in frame]].round(13) + 0.0
    report.parts.append(Table("responses", frame, title, shown=shown))


def _add_responses(
    report: Report, solved: Solution, rows: np.ndarray, names: list[str], periods: int
) -> None:
    model = solved.model
    responses = np.asarray(solved.irf(periods))[:, rows]
    by_shock = dict(zip(model.shocks, responses.T, strict=True))
    title = "Responses to one standard deviation, by period"
    add_response_table(report, by_shock, names, 0, _PRINTED_PERIODS, title)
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
