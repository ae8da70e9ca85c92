"""Tables for a terminal, a notebook and a spreadsheet."""

import html
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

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


def number(value: float) -> str:
    """Four decimals, or as many significant digits where those would say too little or much."""
    if value == 0 or 1e-3 <= abs(value) < 1e3:
        return f"{value:.4f}"
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3e}"


def render(frame: "pd.DataFrame", title: str = "", decimals: int | None = None) -> str:
    """The frame as text for an 80-column terminal. A missing number shows as a dash."""
    style = number if decimals is None else lambda value: f"{value:.{decimals}f}"
    text = frame.to_string(float_format=style, na_rep="-", line_width=WIDTH, index_names=False)
    lines = [line.rstrip(" \\") for line in text.splitlines()]
    return "\n".join([title, *lines] if title else lines)


def write_csv(frame: "pd.DataFrame", path: Path) -> None:
    """Save the frame, with any text that a spreadsheet would run as a formula quoted."""

    def inert(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip(" ").startswith(tuple("=+-@\t\r"))
        return f"'{cell}" if risky else cell

    safe = frame.map(inert).rename(index=inert, columns=inert)
    safe.rename_axis(index=[inert(name) for name in safe.index.names]).to_csv(path)


class Readable:
    """A result that prints as its table."""

    def to_frame(self) -> "pd.DataFrame":
        """The result as a pandas DataFrame."""
        raise NotImplementedError

    def _title(self) -> str:
        return ""

    def _notes(self) -> list[str]:
        return []

    def __repr__(self) -> str:
        try:
            return "\n".join([render(self.to_frame(), self._title()), *self._notes()])
        except (jax.errors.JAXTypeError, ValueError):
            return f"{type(self).__name__}(traced or batched)"

    def _repr_html_(self) -> str:
        try:
            table = self.to_frame().to_html(float_format=number, na_rep="-")
            title, *notes = (f"<p>{html.escape(t)}</p>" for t in (self._title(), *self._notes()))
        except (jax.errors.JAXTypeError, ValueError):
            return html.escape(repr(self))
        return title + table + "".join(notes)
