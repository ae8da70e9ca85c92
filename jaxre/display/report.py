"""What a command produces: tables to print, files to write, and one JSON document."""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display import latex, tables
from jaxre.display.files import replacing_all
from jaxre.display.naming import printable

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The version of the JSON document's layout, and of the folder that holds it.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class Table:
    """A frame, saved as `name`.csv. With a title it is printed too, and saved as `name`.tex."""

    name: str
    frame: "pd.DataFrame"
    title: str = ""
    decimals: int | None = None
    shown: "pd.DataFrame | None" = None

    @property
    def printed(self) -> "pd.DataFrame":
        """The frame to print: `shown` if there is one, and otherwise the whole frame."""
        return self.frame if self.shown is None else self.shown


class Verbatim(str):
    """Text that is printed line by line as it stands, and not as a paragraph."""


@dataclass
class Report:
    """Paragraphs and tables in reading order, figures to draw on demand, and data for JSON."""

    parts: list[str | Table] = field(default_factory=list)
    figures: dict[str, Callable[[], "Figure"]] = field(default_factory=dict)
    data: dict[str, Any] = field(default_factory=dict)
    #: Other files to save: by name, a function that writes one to a path.
    files: dict[str, Callable[[Path], Any]] = field(default_factory=dict)

    def add_by_variable(
        self,
        name: str,
        title: str,
        values: np.ndarray,
        variables: Sequence[str],
        columns: Iterable[Any],
        decimals: int | None = None,
    ) -> None:
        """Add a table with a row for each variable, and its numbers as `data[name]`."""
        frame = tables.labelled(values, variables, columns, "variable")
        self.parts.append(Table(name, frame, title, decimals))
        self.data[name] = frame.to_dict("index")

    def text(self) -> str:
        """The report for a terminal."""
        blocks = []
        for part in self.parts:
            if isinstance(part, Verbatim):
                blocks.append("\n".join(map(printable, part.expandtabs().split("\n"))))
            elif isinstance(part, str):
                blocks.append(tables.wrapped(part))
            elif part.title:
                blocks.append(tables.render(part.printed, part.title, part.decimals))
        return "\n\n".join(blocks)

    def json(self) -> str:
        """The report for a program. A number that is not finite is null."""
        return json.dumps(_for_json({"format_version": FORMAT_VERSION, **self.data}), indent=1)

    def write(self, folder: Path, new: "Report | None" = None) -> None:
        """Save the text, the JSON document, tables as CSV, printed ones as LaTeX, and figures.

        If `new` is given, only its tables and figures are saved. A report that is written after
        each command uses this to avoid drawing the earlier figures again.
        """
        new = new or self
        folder.mkdir(parents=True, exist_ok=True)
        # No file of an earlier run is replaced until every new one is complete.
        with replacing_all() as draft_of:

            def draft(name: str) -> Path:
                return draft_of(folder / name)

            draft("report.txt").write_text(self.text() + "\n", encoding="utf-8")
            draft("results.json").write_text(self.json() + "\n", encoding="utf-8")
            for part in new.parts:
                if isinstance(part, Table):
                    tables.write_csv(part.frame, draft(f"{part.name}.csv"))
                    if part.title:
                        text = latex.tabular(part.printed, tables.number_style(part.decimals))
                        draft(f"{part.name}.tex").write_text(text, encoding="utf-8")
            for name, draw in new.figures.items():
                figure = draw()
                figure.savefig(draft(f"{name}.png"), dpi=150)
                figure.release()  # type: ignore[attr-defined]
            for name, write in new.files.items():
                write(draft(name))


def _for_json(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _for_json(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    if isinstance(value, list | tuple):
        return [_for_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
