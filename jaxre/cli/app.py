"""The commands. Each imports JAX only when it runs, so that help comes at once."""

from typing import Annotated

import typer

from jaxre.cli import benchmark, estimate, forecast, policy, replicate, run, sample, solve

app = typer.Typer(
    help="Rational-expectations (DSGE) models in JAX.\n\nExample: jaxre solve hybrid --out results",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        from jaxre.kernels.library import status

        print(f"jaxre {metadata.version('jaxre')}, with JAX {metadata.version('jax')}")
        print(f"On a CPU: {status()}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, and whether the C++ kernels are in use.",
        ),
    ] = False,
) -> None:
    pass


app.command()(run.run)
app.command()(solve.solve)
app.command()(estimate.estimate)
app.command("map")(solve.determinacy)
app.command()(policy.policy)
app.command()(sample.sample)
app.command()(forecast.forecast)
app.command()(benchmark.benchmark)
app.add_typer(replicate.app, name="replicate")
