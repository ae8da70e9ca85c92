"""`jaxre solve` and `jaxre map`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxre.cli.common import Json, Out, Overwrite, Set, assignments, compile_quickly, deliver
from jaxre.cli.devices import DeviceCount, Join, deliver_on
from jaxre.cli.model_argument import Defines, ModelName, Sunspots, named_model, widened
from jaxre.errors import JaxreError

if TYPE_CHECKING:
    from jaxre.display.report import Report

Truncate = Annotated[
    int | None,
    typer.Option(min=1, metavar="TERMS", help="Cut sums of past expectations, for comparison."),
]


def solve(
    model: ModelName,
    values: Set = None,
    defines: Defines = None,
    sunspots: Sunspots = None,
    variables: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Show only these, as in y,pi,r.")
    ] = None,
    periods: Annotated[int, typer.Option(min=1, help="The length of the responses.")] = 40,
    hp_filter: Annotated[
        float | None, typer.Option(metavar="SMOOTHING", help="Moments of HP cycles, as with 1600.")
    ] = None,
    method: Annotated[str, typer.Option(help="auto, doubling, eigen or qz.")] = "auto",
    truncate: Truncate = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    order: Annotated[
        int, typer.Option(min=1, help="2 adds the effects of risk, with pruning.")
    ] = 1,
) -> None:
    """Roots, decision rules, moments and impulse responses.

    Example: jaxre solve hybrid --set mu_pi=2 --variables x,pi,i --out results
    """
    params = assignments(values)
    compile_quickly()

    def compute() -> "Report":
        from jaxre.solution.solution_report import solution_report
        from jaxre.solution.solve import solve as solved

        chosen = widened(named_model(model, defines), sunspots)
        chosen = chosen.truncated(truncate) if truncate else chosen
        solution = solved(chosen, params, method, order=order)  # type: ignore[arg-type]
        return solution_report(solution, variables, periods, hp_filter)

    deliver(compute, out, overwrite, json)


def determinacy(
    model: ModelName,
    axes: Annotated[
        list[str],
        typer.Argument(metavar="NAME=FROM:TO:POINTS...", help="One for each parameter to vary."),
    ],
    values: Set = None,
    defines: Defines = None,
    sunspots: Sunspots = None,
    truncate: Truncate = None,
    devices: DeviceCount = "auto",
    join: Join = None,
    checkpoint: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep finished chunks here, and resume.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Where a model has a unique solution, over a grid of parameters.

    Example: jaxre map meyer_gohde phi_pi=0:4:400 psi=0:1:400 --out results
    """
    params, ranges = assignments(values), dict(map(_axis, axes))
    if len(ranges) < len(axes) or ranges.keys() & params.keys():
        raise JaxreError("A parameter is given twice, as an axis or with --set.")

    def compute(where: Any) -> "Report":
        import numpy as np

        from jaxre.determinacy.map_report import map_report
        from jaxre.determinacy.maps import determinacy_map

        chosen = widened(named_model(model, defines), sunspots)
        chosen = chosen.truncated(truncate) if truncate else chosen
        grid = {name: np.linspace(*span) for name, span in ranges.items()}
        found = determinacy_map(
            chosen, grid, params, progress=True, devices=where, checkpoint=checkpoint
        )
        return map_report(found, every_point=out is not None)

    deliver_on(devices, join, compute, out, overwrite, json)


def _axis(text: str) -> tuple[str, tuple[float, float, int]]:
    name, _, span = text.partition("=")
    try:
        first, last, count = span.split(":")
        numbers = float(first), float(last), int(count)
    except ValueError:
        numbers = math.nan, math.nan, 1
    if not name or not all(map(math.isfinite, numbers)):
        raise JaxreError(f"An axis is NAME=FROM:TO:POINTS, such as phi_pi=0:4:400, not '{text}'.")
    if not 1 <= numbers[2] <= 10**9:
        raise JaxreError(f"The grid is empty or too large: '{name}' has {numbers[2]} points.")
    return name.strip(), numbers
