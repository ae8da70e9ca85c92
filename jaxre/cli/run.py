"""`jaxre run`: the commands of a Dynare file, in order."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, TextIO

import typer

from jaxre.cli.common import (
    Json,
    Out,
    Overwrite,
    Set,
    assignments,
    compile_quickly,
    prepare,
    working,
)
from jaxre.cli.model_argument import Defines, Sunspots, macro_variables
from jaxre.errors import JaxreError


def run(
    file: Annotated[Path, typer.Argument(metavar="FILE.mod", help="A Dynare file.")],
    values: Set = None,
    defines: Defines = None,
    sunspots: Sunspots = None,
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this in place of the datafile.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="The seed of random draws.")] = 0,
    strict: Annotated[
        bool, typer.Option("--strict", help="Fail if a command that computes is skipped.")
    ] = False,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Carry out the commands of a Dynare file.

    Example: jaxre run rbc.mod --out results
    """
    params, macros = assignments(values), macro_variables(defines)
    if not file.is_file() and Path(f"{file}.mod").is_file():
        file = Path(f"{file}.mod")
    if file.suffix == ".py":
        raise JaxreError("`jaxre run` takes a Dynare file. For a Python model, use `jaxre solve`.")
    if not file.is_file():
        raise JaxreError(f"There is no file {file}.")
    if not _may_estimate(file):
        compile_quickly()
    output, stdout, stderr = prepare(out, overwrite), sys.stdout, sys.stderr
    from jaxre.display.report import Report
    from jaxre.dynare.commands.job import Run
    from jaxre.dynare.commands.runner import reports
    from jaxre.dynare.commands.whole_run import DynareRun

    progress = Run(params, data, seed, sunspots, strict)
    result = DynareRun(file, progress)
    error, drawable, interrupted = None, False, False
    try:
        with working(), _each_notice_once(stderr, go_on=out is not None):
            for report in reports(file, macros, progress):
                result._add(report)
                drawable |= bool(report.figures or report.files)
                if not json and (text := report.text()):
                    with _on_broken_pipe(stdout, go_on=out is not None):
                        print(text, end="\n\n", file=stdout, flush=True)
                # Whatever ends the run, the folder then holds every finished command.
                if out is not None:
                    output.save(result._summary("It had not finished when this was saved."), report)
    except BaseException as failure:
        error = str(failure) or type(failure).__name__
        interrupted = isinstance(failure, KeyboardInterrupt)
        raise
    finally:
        commands, whole = result.commands, result._summary(error, finished=not interrupted)
        if commands or not error:
            output.save(whole, Report(files=whole.files))
        if json and (commands or not interrupted):
            with _on_broken_pipe(stdout, go_on=out is not None):
                print(whole.json(), flush=True)
        if out is None and drawable and not json:
            print("To draw the figures and save all tables, add --out DIR.", file=sys.stderr)
        if commands or not error:
            with _on_broken_pipe(stderr, go_on=True):
                output.announce()


@contextlib.contextmanager
def _on_broken_pipe(stream: TextIO, go_on: bool) -> Iterator[None]:
    """With `go_on`, discard further output if a reader such as `head` closes the stream."""
    try:
        yield
    except BrokenPipeError:
        if not go_on:
            raise
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


@contextlib.contextmanager
def _each_notice_once(stream: TextIO, go_on: bool) -> Iterator[None]:
    """Show each warning only once, since a command in a loop would repeat it in every round."""
    standard, said = warnings.showwarning, set()

    def show(message: Any, *rest: Any, **options: Any) -> None:
        if str(message) not in said:
            said.add(str(message))
            with _on_broken_pipe(stream, go_on):
                standard(message, *rest, **options)

    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = standard


def _may_estimate(file: Path) -> bool:
    """Guess whether the file estimates a model, which repays a slower, optimising compilation.

    A wrong guess costs only time.
    """
    with file.open("rb") as stream:
        text = stream.read(10**7).replace(b"\0", b"")
    return bool(re.search(rb"(?i)\bestimation\s*[(;]|estimated_params", text))
