"""The `jaxre` command. Commands import JAX only when they run, so that help comes at once."""

import gc
import sys
import warnings
from typing import Any

import typer

from jaxre.cli import estimate, policy, replicate, run, sample, solve
from jaxre.errors import JaxreError, JaxreWarning

app = typer.Typer(
    help="Linear rational-expectations (DSGE) models in JAX.\n\nExample: jaxre replicate ireland",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(run.run)
app.command()(solve.solve)
app.command()(estimate.estimate)
app.command("map")(solve.determinacy)
app.command()(policy.policy)
app.command()(sample.sample)
app.add_typer(replicate.app, name="replicate")


def main() -> None:
    """Run a command. A user's mistake ends in a message and status 1, with no traceback."""
    standard = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if issubclass(category, JaxreWarning):
            print(f"Notice: {message}", file=sys.stderr)
        else:
            standard(message, category, *rest, **options)

    warnings.showwarning = show
    # Imports make many objects and little garbage: collecting as usual takes a fifth of a start.
    gc.set_threshold(200_000)
    try:
        app(prog_name="jaxre")
    except (JaxreError, OSError) as error:
        sys.exit(f"Error: {error}")
    finally:
        gc.freeze()  # spares the collections that Python makes as it exits
