"""Named series over time: as tables, as figures, and as Dynare stores them."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxre.display import charts
from jaxre.display.naming import Naming
from jaxre.display.report import Report, Table

#: The most panels in one figure, and the most rows of a long table that are printed.
PANELS_PER_FIGURE, _PRINTED_ROWS = 9, 8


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
    for page, first in enumerate(range(0, frame.shape[1], PANELS_PER_FIGURE), 1):
        part = slice(first, first + PANELS_PER_FIGURE)
        names = list(frame.columns[part])
        report.figures[name if page == 1 else f"{name}-{page}"] = functools.partial(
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
