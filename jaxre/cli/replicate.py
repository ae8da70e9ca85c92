"""`jaxre replicate`: the results of published papers."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxre.cli.common import Json, Out, Overwrite, Set, assignments, compile_quickly, deliver
from jaxre.errors import JaxreError

if TYPE_CHECKING:
    from jaxre.display.report import Report

app = typer.Typer(
    help="Reproduce the results of a paper.\n\nExample: jaxre replicate ireland --out results",
    no_args_is_help=True,
)


@app.command()
def ireland(
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Quarterly logs of c, i, m, pi and r. Default: US data."),
    ] = None,
    starts: Annotated[
        int, typer.Option(min=1, metavar="N", help="Search for other maxima from N starts.")
    ] = 1,
    values: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Ireland (2003): sticky or flexible prices?

    Both are fitted by maximum likelihood. A parameter given with --set is held at that value in
    every fit.

    Example: jaxre replicate ireland --data cimpr.dat --out results
    """
    held = assignments(values)
    if starts == 1:
        compile_quickly(level=1)
    deliver(lambda: _replicated("ireland", data, held, starts), out, overwrite, json)


@app.command("menz-vogel")
def menz_vogel(
    estimate: Annotated[
        bool, typer.Option("--estimate", help="Fit the three models to data, and compare them.")
    ] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Quarterly fractions x, pi and i. Default: US data."),
    ] = None,
    sampler: Annotated[
        str | None,
        typer.Option(help="nuts or smc. By default, smc only where nuts meets several peaks."),
    ] = None,
    draws: Annotated[
        int | None, typer.Option(min=40, help="The draws in each of four chains; 1000 by default.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="The seed of the draws.")] = None,
    values: Set = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Menz and Vogel (2009): three models of inflation.

    Sticky prices, a hybrid and sticky information, side by side. With --estimate, a parameter given
    with --set is held at that value.

    Example: jaxre replicate menz-vogel --set lam=0.1 --out results
    """
    params, given = assignments(values), {"sampler": sampler, "draws": draws, "seed": seed}
    options = {name: value for name, value in given.items() if value is not None}
    if not estimate and (data or options):
        raise JaxreError(f"--{'data' if data else next(iter(options))} needs --estimate.")

    def compute() -> "Report":
        if estimate:
            return _replicated("menz_vogel", data, params, options, module="estimation")
        return _replicated("menz_vogel", params)

    deliver(compute, out, overwrite, json)


@app.command("meyer-gohde")
def meyer_gohde(
    values: Set = None, out: Out = None, overwrite: Overwrite = False, json: Json = False
) -> None:
    """Meyer-Gohde (2011): determinacy maps.

    Sticky information, with and without truncation.

    Example: jaxre replicate meyer-gohde --set phi_r=0.5 --out results
    """
    params = assignments(values)
    deliver(lambda: _replicated("meyer_gohde", params), out, overwrite, json)


@app.command()
def wohltmann_winkler(
    values: Set = None, out: Out = None, overwrite: Overwrite = False, json: Json = False
) -> None:
    """Wohltmann and Winkler (2009): news and policy.

    The cost of an anticipated shock under commitment, discretion and simple rules.

    Example: jaxre replicate wohltmann-winkler --set theta=0.5 --out results
    """
    params = assignments(values)
    deliver(lambda: _replicated("wohltmann_winkler", params), out, overwrite, json)


def _replicated(folder: str, *arguments: Any, module: str = "replication") -> "Report":
    paper = importlib.import_module(f"jaxre.examples.{folder}.{module}")
    return paper.replicate(*arguments, progress=True)
