"""What `jaxre policy` prints and saves."""

from typing import Any

import numpy as np

from jaxre.display.report import Report, Table
from jaxre.model.model import Model
from jaxre.model.parameters import Params
from jaxre.policy.comparison import compare_policies, optimal_regimes
from jaxre.policy.optimal_rule import OptimalRule
from jaxre.solution.solve import solve
from jaxre.status import Status


def policy_report(model: Model, params: Params, **options: Any) -> Report:
    """The comparison of regimes, and each optimal policy as a rule in the states."""
    comparison = compare_policies(model, params, progress=True, **options)
    frame = comparison.to_frame()
    report = Report(figures={"losses": comparison.plot})
    report.parts += [
        Table("losses", frame, comparison._title(), shown=significant(frame)),
        *comparison.notes(),
    ]
    report.data = {
        "model": model.name,
        "kind": next(iter(comparison.losses.values())).kind,
        "regimes": {
            name: {"loss": loss.total, "terms": loss.terms, "status": Status(int(loss.status)).name}
            for name, loss in comparison.losses.items()
        },
    }
    if comparison.optimal_rule:
        report.data["optimal_rule"] = rule_data(comparison.optimal_rule)
    if "commitment" in comparison.losses:
        add_policies(report, model, params)
    return report


def add_policies(report: Report, model: Model, params: Params) -> None:
    """Add the instruments' coefficients on states and surprises, under each optimal policy."""
    regimes = optimal_regimes(model, params)
    if regimes["commitment"].linearizer.lagged:
        report.parts.append("With past expectations there is no finite state, and no discretion.")
        return
    for name, regime in regimes.items():
        solution = solve(regime, params, throw=False)
        if solution.status != Status.UNIQUE:
            report.parts.append(solution.explain())
            continue
        frame = solution.to_frame().loc[list(model.instruments)]
        title = f"Policy under {name}, as a rule in the states and surprises"
        report.parts.append(Table(f"policy_{name}", frame.T, title))
        report.data.setdefault("policy", {})[name] = frame.to_dict("index")


def rule_data(rule: OptimalRule) -> dict[str, Any]:
    """An optimal rule for a JSON document."""
    names = "coefficients", "loss", "outcome", "unbounded", "on_bounds"
    return {name: getattr(rule, name) for name in names}


def significant(frame: Any) -> Any:
    """The frame as text with five significant digits, since losses are often small."""
    return frame.map(lambda value: "-" if np.isnan(value) else f"{value:#.5g}")
