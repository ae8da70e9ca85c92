"""Named series over time: as tables, as figures, and as Dynare stores them."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxre.display import charts
from jaxre.display.naming import Naming
from jaxre.display.report import Report, Table

#: Responses and paths are printed only at these periods, counted from one. All periods are saved.
PRINTED_PERIODS = (1, 2, 3, 4, 8, 12, 20, 40)
# The most rows of a long table that are printed.
_PRINTED_ROWS = 8


def pages(name: str, panels: int, most: int = 9) -> Iterator[tuple[str, slice]]:
    """Split a figure into pages of at most so many panels: each page's name, and its panels."""
    for page, first in enumerate(range(0, panels, most), 1):
        yield name if page == 1 else f"{name}-{page}", slice(first, first + most)


def by_name(names: Sequence[str], values: np.ndarray) -> dict[str, np.ndarray]:
    """Each column of an array [period, series], by name."""
    return dict(zip(names, values.T, strict=True))


def as_struct(names: Sequence[str], values: np.ndarray) -> dict[str, np.ndarray]:
    """The same as MATLAB's column vectors."""
    return {name: series[:, None] for name, series in by_name(names, values).items()}


def periods_ahead(count: int) -> pd.Index:
    """The labels of a forecast's periods, which count from one."""
    return pd.RangeIndex(1, count + 1, name="period")


def add_recent(
    report: Report, name: str, title: str, frame: pd.DataFrame, columns: Sequence[str]
) -> None:
    """Add a table that is saved whole. Only its last rows are printed, and only these columns."""
    shown = frame[list(columns)].tail(_PRINTED_ROWS)
    heading = title + (f", last {len(shown)} periods" if len(shown) < len(frame) else "")
    report.parts.append(Table(name, frame, heading if len(columns) else "", shown=shown))


def add_fans(
    report: Report,
    name: str,
    title: str,
    naming: Naming,
    frame: pd.DataFrame,
    bands: Mapping[float, Any],
    y_label: str = "",
) -> None:
    """Add figures of a frame's columns, within bands [2, period, series] by their probability."""
    for page, part in pages(name, frame.shape[1]):
        names = list(frame.columns[part])
        report.figures[page] = functools.partial(
            charts.fans,
            frame.index,
            naming(names),
            frame.to_numpy()[:, part],
            {level: np.asarray(ends)[:, :, part] for level, ends in bands.items()},
            title=title,
            centre="mean",
            y_labels=[y_label or naming.level(series) for series in names],
        )


def with_bands(frame: pd.DataFrame, ends: Any) -> pd.DataFrame:
    """A frame [period, series] with its band's two ends, as a row for each series and period."""
    frames = {
        name: pd.DataFrame({"mean": frame[name], "lower": ends[0][:, k], "upper": ends[1][:, k]})
        for k, name in enumerate(frame.columns)
    }
    return pd.concat(frames, names=["variable"])
