"""Tables for a terminal, a notebook, a spreadsheet and a paper."""

import html
import os
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from jaxre.display import latex
from jaxre.display.files import write_text
from jaxre.display.naming import UNNAMED, Naming, printable
from jaxre.errors import JaxreError
from jaxre.linalg.arrays import is_traced

if TYPE_CHECKING:
    import pandas as pd

WIDTH = 80


def labelled(values: Any, rows: Any, columns: Any, name: str | None = None) -> "pd.DataFrame":
    """A frame of a two-dimensional array."""
    import pandas as pd

    return pd.DataFrame(np.asarray(values), list(rows), list(columns)).rename_axis(name)


def stacked(frames: dict[Any, "pd.DataFrame"], name: str) -> "pd.DataFrame":
    """Frames one below the other, under a new outer index."""
    import pandas as pd

    return pd.concat(frames, names=[name])


def shown_levels(levels: Any, movements: Any) -> np.ndarray:
    """Levels for a table: zero where one is rounding error beside the variable's own movements."""
    return np.where(np.abs(levels) <= 1e-12 * np.asarray(movements), 0.0, levels)


def number(value: float) -> str:
    """Four decimals, or another format for a number that is very small or very large."""
    if value == 0 or 1e-3 <= abs(value) < 1e3:
        return f"{value:z.4f}"
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3e}"


def number_style(decimals: int | None) -> Callable[[float], str]:
    """A formatter with this many decimals, or `number` if `decimals` is None."""
    return number if decimals is None else lambda value: f"{value:z.{decimals}f}"


def wrapped(text: str) -> str:
    """The text in lines that fit a terminal."""
    return "\n".join(textwrap.fill(printable(line), WIDTH) for line in text.splitlines())


def render(
    frame: "pd.DataFrame", title: str = "", decimals: int | None = None, rows: int | None = None
) -> str:
    """The frame as text for an 80-column terminal.

    A frame with more than `rows` rows shows only its first and last ones. A missing number shows as
    a dash. Labels are shortened only if a single column would not fit.
    """
    lines = ["(empty)"]
    for most in (None, 48, 32, 24, 16, 10) if frame.size else ():
        text = (frame if most is None else _with_text(frame, _shortener(most))).to_string(
            float_format=number_style(decimals),
            na_rep="-",
            line_width=WIDTH - 2,  # pandas may add a backslash that it does not count
            index_names=False,
            max_rows=rows,
        )
        lines = [line.removesuffix("  \\").rstrip() for line in text.split("\n")]
        if all(len(line) <= WIDTH and line.isprintable() for line in lines):
            break
    return "\n".join([wrapped(title), *lines] if title else lines)


def write_csv(frame: "pd.DataFrame", path: Path | None = None) -> str | None:
    """Write the frame as CSV, or return the text if there is no `path`.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.
    """

    def as_plain_text(text: str) -> str:
        risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(tuple("=+-@"))
        return f"'{text}" if risky else text

    # With this line ending, a cell that holds a carriage return or a line feed is put in quotes.
    return _with_text(frame, as_plain_text).to_csv(path, lineterminator="\r\n")


def _with_text(frame: "pd.DataFrame", change: Callable[[str], str]) -> "pd.DataFrame":
    """The frame with every string changed: cells, labels, and the names of its axes."""

    def changed(cell: Any) -> Any:
        return change(cell) if isinstance(cell, str) else cell

    new = frame.rename(index=changed, columns=changed)
    for k, kind in enumerate(frame.dtypes):
        if kind.kind not in "biufc":
            new.isetitem(k, new.iloc[:, k].astype(object).map(changed))
    index, columns = ([changed(name) for name in axis.names] for axis in frame.axes)
    return new.rename_axis(index=index, columns=columns)


def _shortener(most: int) -> Callable[[str], str]:
    # The middle is cut out, since similar names tend to differ at their start or their end.
    head, tail = most // 2, most - most // 2 - 3
    return lambda text: printable(text if len(text) <= most else f"{text[:head]}...{text[-tail:]}")


class Readable:
    """A result that prints as its table, and saves it as CSV or LaTeX.

    A subclass gives `to_frame`, and may give its long names as the attribute `_naming`.
    """

    #: A table with more rows prints only its first and last ones.
    _most_rows: ClassVar[int | None] = None

    def to_frame(self) -> "pd.DataFrame":
        """The result as a table.

        Returns:
            A pandas DataFrame with labelled rows and columns.
        """
        raise NotImplementedError

    def to_csv(self, path: str | os.PathLike[str] | None = None, **options: Any) -> str | None:
        """The table of `to_frame` as CSV, with its labels and all its digits.

        Text that a spreadsheet would run as a formula gets a leading apostrophe.

        Args:
            path: the file to write, in UTF-8. An existing file is replaced.
            **options: keyword arguments for this result's `to_frame`, if it takes any.

        Returns:
            The text if no `path` is given, and otherwise None.

        Raises:
            JaxreError: if `path` is a folder, or lies in a folder that does not exist.
        """
        return _write_or_return(write_csv(self.to_frame(**options)) or "", path)

    def to_latex(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        decimals: int | None = None,
        long_names: bool = True,
        **options: Any,
    ) -> str | None:
        """The table of `to_frame` as a LaTeX `tabular`, which needs the package booktabs.

        LaTeX's special characters are escaped, so names print as they are written.

        Args:
            path: the file to write, in UTF-8. An existing file is replaced.
            decimals: the number of decimals. By default there are four; numbers from 1000 up get
                one, and those below 0.001 or from 10^7 up are written with a power of ten.
            long_names: label rows and columns with the model's long names, where it has them.
            **options: keyword arguments for this result's `to_frame`, if it takes any.

        Returns:
            The text if no `path` is given, and otherwise None.

        Raises:
            JaxreError: if `decimals` is not a whole number of at least 0, or if `path` is a folder
                or lies in a folder that does not exist.
        """
        if decimals is not None and not (isinstance(decimals, int | np.integer) and decimals >= 0):
            raise JaxreError(f"decimals must be a whole number of at least 0, not {decimals!r}.")
        frame = self.to_frame(**options)
        if long_names:
            frame = with_long_names(frame, getattr(self, "_naming", UNNAMED))
        return _write_or_return(latex.tabular(frame, number_style(decimals)), path)

    def _printed(self) -> "pd.DataFrame":
        """What is printed, where that is less than the whole table."""
        return self.to_frame()

    def _title(self) -> str:
        return ""

    def _notes(self) -> list[str]:
        return []

    def _batch_axes(self) -> int:
        """The number of axes that `vmap` has put in front of the result's arrays."""
        return 0

    def _view(self) -> "tuple[pd.DataFrame, str, list[str]] | None":
        """The table, its title and its notes; None for a result that has no single table."""
        if is_traced(vars(self)) or self._batch_axes():
            return None
        frame, title, notes = self._printed(), self._title(), self._notes()
        if self._most_rows and len(frame) > self._most_rows:
            notes = [f"{self._most_rows} of {len(frame)} rows; to_frame() has all.", *notes]
        return frame, title, notes

    def __repr__(self) -> str:
        view = self._view()
        if view is None:
            return f"{type(self).__name__}(traced or batched)"
        frame, title, notes = view
        return "\n".join([render(frame, title, rows=self._most_rows), *map(wrapped, notes)])

    def _repr_html_(self) -> str:
        view = self._view()
        if view is None:
            return html.escape(repr(self))
        frame, title, notes = view
        table = frame.to_html(float_format=number, na_rep="-", max_rows=self._most_rows)
        above, below = (
            "".join(f'<p style="white-space: pre-wrap">{html.escape(t)}</p>' for t in texts if t)
            for texts in ([title], notes)
        )
        # These classes keep a notebook from reading $...$ in a name as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{above}{table}{below}</div>'


def with_long_names(frame: "pd.DataFrame", naming: Naming) -> "pd.DataFrame":
    """The frame with labels in place of names, on each level that has only the model's names."""
    for axis, index in enumerate(frame.axes):
        for level in range(index.nlevels):
            names = index.unique(level)
            if naming.covers(names):
                labels = dict(zip(names, naming(names), strict=True))
                frame = frame.rename(labels, axis=axis, level=level)
    return frame


def _write_or_return(text: str, path: str | os.PathLike[str] | None) -> str | None:
    if path is None:
        return text
    write_text(Path(path), text)
    return None
