"""Progress on long work, on standard error."""

import contextlib
import sys
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(description: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function that marks some more units as done.

    A terminal or notebook gets a bar. A log file gets a line for each tenth of the work.
    """
    if not show:
        yield lambda units: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    if console.is_terminal or console.is_jupyter:
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(escape(description), total=total)
            yield lambda units: bar.advance(task, units)
        return
    done = 0

    def advance(units: int) -> None:
        nonlocal done
        before, done = done, done + units
        if 10 * done // total > 10 * before // total:
            print(f"{description}: {done}/{total}", file=sys.stderr, flush=True)

    yield advance
