"""`jaxre forecast`: a forecast round, from a model, its data, its estimates and some conditions."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxre.cli.changes import (
    Breaks,
    Durations,
    Piecewise,
    Scales,
    Threshold,
    with_bounds,
    with_changes,
)
from jaxre.cli.common import (
    Frequency,
    Json,
    Out,
    Overwrite,
    Set,
    assignments,
    compile_quickly,
    deliver,
)
from jaxre.cli.model_argument import Defines, ModelName, Sunspots, named_model, widened
from jaxre.cli.round_inputs import Estimates, read_conditions, read_estimates
from jaxre.errors import JaxreError

if TYPE_CHECKING:
    from jaxre.display.report import Report
    from jaxre.filtering.joint_draws import JointDraws
    from jaxre.model.model import Model

# A posterior is represented by at most this many of its draws.
_MOST_PARAMETER_DRAWS = 1000
_MOST_NOWCAST_ROWS = 4


def forecast(
    model: ModelName,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="A file of time series.")],
    fit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A saved fit, such as fit.json.")
    ] = None,
    posterior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Saved draws, such as draws.nc.")
    ] = None,
    conditions: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="A table by date, with a column of values for each variable or shock. A column "
            "such as pi_sd makes those of pi soft. Empty cells are free.",
        ),
    ] = None,
    by: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=SHOCKS",
            help="The shocks that meet a condition, as in i=policy. May be repeated.",
        ),
    ] = None,
    announced: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Agents foresee this condition's shocks. May be repeated."
        ),
    ] = None,
    previous: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The last round's data, to explain the revision."),
    ] = None,
    periods: Annotated[int, typer.Option(min=1, help="The number of periods to forecast.")] = 12,
    variables: Annotated[
        str | None, typer.Option(metavar="NAMES", help="Those to show; by default the observables.")
    ] = None,
    draws: Annotated[int, typer.Option(min=2, help="The least number of futures to draw.")] = 4000,
    seed: Annotated[int, typer.Option(min=0, help="The seed of those draws.")] = 0,
    values: Set = None,
    defines: Defines = None,
    sunspots: Sunspots = None,
    scale: Scales = None,
    breaks: Breaks = None,
    piecewise: Piecewise = False,
    durations: Durations = None,
    threshold: Threshold = None,
    lik_init: Annotated[
        int | None,
        typer.Option(
            min=1, max=3, help="The filter's start; by default that of the estimates, or 1."
        ),
    ] = None,
    sheet: Annotated[
        str | None, typer.Option(metavar="NAME", help="The data's sheet of an Excel workbook.")
    ] = None,
    frequency: Frequency = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Forecast under conditions, with fan charts and annual figures.

    Give the options on scales, breaks and bounds with which the model was estimated.

    Example: jaxre forecast model.mod us.csv --fit fit.json --out results
    """
    if fit and posterior:
        raise JaxreError("Give --fit or --posterior, but not both.")
    if conditions is None and (by or announced):
        raise JaxreError("--by and --announced say how --conditions are met, and there are none.")
    given = assignments(values)
    compile_quickly(1)

    def compute() -> "Report":
        from jaxre.data.read import read_data
        from jaxre.filtering.observations import observations
        from jaxre.forecasting.conditions import ragged_rows
        from jaxre.forecasting.forecast import forecast as forecast_at
        from jaxre.forecasting.revision import forecast_revision
        from jaxre.forecasting.round_report import add_revision, round_report
        from jaxre.model.arguments import positions

        # Estimates belong to the model as it stands at a file's `estimation` command.
        used = {"xls_sheet": sheet} if fit or posterior else None
        loaded = widened(named_model(model, defines, estimating_with=used), sunspots)
        reading: Any = {"sheet": sheet, "frequency": frequency}
        frame = read_data(data, model=loaded, **reading)
        loaded, scales = with_changes(loaded, len(frame) + periods, scale, breaks)
        loaded = with_bounds(loaded, piecewise, durations, threshold, frame, data, **reading)
        estimates = read_estimates(loaded, fit, posterior, given, scales is not None)
        chosen = loaded.observables if variables is None else variables.replace(",", " ")
        names = [loaded.variables[k] for k in dict.fromkeys(positions(chosen, loaded.variables))]
        if not names:
            raise JaxreError("--variables names no variable.")
        options: Any = {
            "periods": periods,
            "lik_init": lik_init or estimates.lik_init,
            "shock_scales": scales,
        }
        wanted: Any = conditions and read_conditions(
            conditions, loaded, frame, by or [], announced or []
        )

        def at(params: Any) -> Any:
            return forecast_at(loaded, frame, params, conditions=wanted, **options)

        central = at(estimates.params)
        # Last rows that are only partly published are shown with the forecast.
        past = min(ragged_rows(observations(loaded, frame)), _MOST_NOWCAST_ROWS, len(frame) - 1)
        futures = (
            _across(loaded, estimates, at, draws, seed, past)
            if posterior
            else central.draws(draws, seed, past=past)
        )
        report = round_report(central, futures, names)
        rows = f"{len(frame)} periods, up to {frame.index[-1]}"
        report.parts.insert(0, f"Data: {data}, {rows}. Parameters: {estimates.source}.")
        if posterior and (wanted or previous):
            report.parts.append(
                "The plausibility and the revision are at the posterior's most central draw."
            )
        if previous:
            old = read_data(previous, model=loaded, **reading)
            add_revision(
                report,
                forecast_revision(loaded, old, frame, estimates.params, variables=names, **options),
            )
        report.data |= {"model": loaded.name, "seed": seed, "parameters": estimates.params}
        return report

    deliver(compute, out, overwrite, json)


def _across(
    model: "Model", estimates: Estimates, forecast_at: Any, count: int, seed: int, past: int
) -> "JointDraws":
    """At least so many futures, of which each draw of the parameters has as many as any other."""
    from jaxre.forecasting.draws import across_draws

    most = min(estimates.size, _MOST_PARAMETER_DRAWS, count)
    held = {name: x for name, x in estimates.params.items() if name not in estimates.draws}

    def futures(params: Any, key: Any) -> "JointDraws":
        return forecast_at(params).draws(-(-count // most), key, past=past)

    found: Any = across_draws(model, estimates.draws, futures, held, most=most, key=seed)
    return found
