"""`jaxre benchmark`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from jaxre.cli.common import Json, Out, Overwrite, deliver
from jaxre.display.files import replacing, writable

if TYPE_CHECKING:
    from jaxre.display.report import Report


def benchmark(
    seconds: Annotated[
        int, typer.Option(min=1, help="Try no larger batch once this time would be exceeded.")
    ] = 240,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Check a GPU against the kernels, and find from which size of batch it is faster.

    Without a GPU, its code is checked on the CPU. Without --out or --json, the results are saved as
    jaxre-benchmark-DATE-TIME.json. The exit status is 1 if the results disagree.

    Example: jaxre benchmark --out results
    """
    reports: list[Report] = []

    def compute() -> "Report":
        from jaxre.examples.benchmark import contest

        reports.append(contest.benchmark(seconds, progress=True))
        return reports[0]

    deliver(compute, out, overwrite, json)
    if out is None and not json:
        _save(reports[0])
    if not reports[0].data["agrees"]:
        raise typer.Exit(1)


def _save(report: "Report") -> None:
    path = Path(time.strftime("jaxre-benchmark-%Y%m%d-%H%M%S.json"))
    if not writable(Path.cwd()):
        print("The results are not saved, since this folder is read-only.", file=sys.stderr)
        return
    with replacing(path) as draft:
        draft.write_text(report.json() + "\n", encoding="utf-8")
    print(f"The results are in {path}", file=sys.stderr)
