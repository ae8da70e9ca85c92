"""The `jaxre` command as a process: its signals, its streams and its exit status."""

import gc
import io
import os
import sys
import warnings
from typing import Any

from jaxre.cli.interrupt import exit_on_interrupt
from jaxre.errors import JaxreError, JaxreWarning, lacks_memory, out_of_memory


def main() -> None:
    """Run a command. A user's mistake ends in a message and status 1, with no traceback."""
    exit_on_interrupt()
    standard = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **options: Any) -> None:
        if issubclass(category, JaxreWarning):
            print(f"Notice: {message}", file=sys.stderr)
        else:
            standard(message, category, *rest, **options)

    warnings.showwarning = show
    # Imports make many objects and little garbage. At the usual threshold, garbage collection takes
    # a fifth of the start-up time.
    gc.set_threshold(200_000)
    # Figures only go to files, so a backend inherited from a notebook must not be used.
    os.environ["MPLBACKEND"] = "agg"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # for letters that the terminal cannot show
    try:
        __getattr__("app")(prog_name="jaxre")
    except (JaxreError, OSError) as error:
        sys.exit(f"Error: {error}")
    except (MemoryError, RuntimeError) as error:
        if not lacks_memory(error):
            raise
        sys.exit(f"Error: {out_of_memory(' '.join(['jaxre', *sys.argv[1:2]]), error)}")
    finally:
        gc.freeze()  # This saves the time of Python's garbage collection at exit.


def __getattr__(name: str) -> Any:
    """`app` is imported late, so that Ctrl-C is already handled while Typer loads."""
    if name != "app":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from jaxre.cli.app import app

    return app
