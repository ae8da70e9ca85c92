"""The options that commands share, and the way every command starts and ends."""

import contextlib
import math
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxre.cli.compilation import keep_compiled_programs, quick_flags
from jaxre.cli.output import Output
from jaxre.display.progress import signs_of_life
from jaxre.errors import JaxreError

if TYPE_CHECKING:
    from jaxre.display.report import Report

Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. May be repeated."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write tables and figures to this folder.")
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Let --out replace files in a folder that has some.")
]
Frequency = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of data with several: annual, quarterly or monthly."),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document in place of tables.")]


def assignments(texts: list[str] | None, option: str = "--set") -> dict[str, float]:
    """The values of --set, or of another option of that form."""
    values: dict[str, float] = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            value = float(number)
        except ValueError:
            value = math.nan
        if not name or not math.isfinite(value):
            raise JaxreError(f"{option} takes NAME=NUMBER, such as beta=0.99, not '{text}'.")
        if values.setdefault(name, value) != value:
            raise JaxreError(f"{option} gives '{name}' two values.")
    return values


def deliver(compute: Callable[[], "Report"], out: Path | None, overwrite: bool, json: bool) -> None:
    """Check the output folder, do the work, print the report, and save it."""
    output = prepare(out, overwrite)
    with working():
        report = compute()
    try:
        print(report.json() if json else report.text(), flush=True)
    finally:  # a reader such as `head` may have closed the pipe
        with working():
            output.save(report)
        output.announce()


def prepare(out: Path | None, overwrite: bool) -> Output:
    """Refuse an unusable output folder before any work is done, and start JAX."""
    output = Output(out, overwrite)
    keep_compiled_programs()
    return output


@contextlib.contextmanager
def working() -> Iterator[None]:
    """Show signs of life, and keep what a user's Python file prints out of the report."""
    with signs_of_life(), contextlib.redirect_stdout(sys.stderr):
        yield


def compile_quickly(level: int = 0) -> None:
    """Halve the time to compile, at some cost in speed, for programs that do not run long.

    It must be called before NumPy is imported. Variables that the user has set are left alone.
    """
    # On matrices of a model's size, BLAS threads spend more time waiting than working.
    if "OMP_NUM_THREADS" not in os.environ:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("XLA_FLAGS", quick_flags(level))
