"""`jaxre replicate`: the results of published papers."""

from pathlib import Path
from typing import Annotated

import typer

from jaxre.cli.common import Json, Out, Overwrite, Set, assignments, deliver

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
    """Ireland (2003): maximum likelihood with sticky and with flexible prices.

    A parameter given with --set is held at that value in every fit.

    Example: jaxre replicate ireland --data cimpr.dat --out results
    """
    held = assignments(values)
    from jaxre.replications.ireland.report import replicate

    deliver(lambda: replicate(data, held, starts, progress=True), out, overwrite, json)


@app.command("menz-vogel")
def menz_vogel(
    values: Set = None, out: Out = None, overwrite: Overwrite = False, json: Json = False
) -> None:
    """Menz and Vogel (2009): sticky prices, a hybrid and sticky information, side by side.

    Example: jaxre replicate menz-vogel --set lam=0.1 --out results
    """
    params = assignments(values)
    from jaxre.replications.menz_vogel import replicate

    deliver(lambda: replicate(params, progress=True), out, overwrite, json)


@app.command("meyer-gohde")
def meyer_gohde(
    values: Set = None, out: Out = None, overwrite: Overwrite = False, json: Json = False
) -> None:
    """Meyer-Gohde (2011): determinacy under sticky information, with and without truncation.

    Example: jaxre replicate meyer-gohde --set phi_r=0.5 --out results
    """
    params = assignments(values)
    from jaxre.replications.meyer_gohde import replicate

    deliver(lambda: replicate(params, progress=True), out, overwrite, json)


@app.command()
def wohltmann_winkler(
    values: Set = None, out: Out = None, overwrite: Overwrite = False, json: Json = False
) -> None:
    """Wohltmann and Winkler (2009): anticipated shocks and optimal policy.

    Example: jaxre replicate wohltmann-winkler --set theta=0.5 --out results
    """
    params = assignments(values)
    from jaxre.replications.wohltmann_winkler import replicate

    deliver(lambda: replicate(params, progress=True), out, overwrite, json)
