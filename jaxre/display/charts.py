"""The kinds of figure that several results share."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display.figures import (
    COLOURS,
    fill,
    gallery,
    label,
    label_all_rows,
    legend_below,
    line,
    name_rows,
    panels,
    zero_line,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def line_grid(
    series: Mapping[str, Any],
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    title: str,
    x_label: str,
    y_label: str = "",
    x: np.ndarray | None = None,
    share_y: bool = False,
) -> "Figure":
    """A panel for each row and column, with a line for each array [x, row, column].

    The panels of a single column are wrapped into rows, and the column's name joins the title.
    """
    if len(columns) == 1:
        if columns[0]:
            title += f": {columns[0]}"
        figure, axes = gallery(rows, title, (2.5, 2.0), x_label=x_label)
    else:
        figure, grid = panels(len(rows), len(columns), title, (2.3, 1.7))
        for (i, j), panel in np.ndenumerate(grid):
            label(
                panel,
                title=columns[j] if i == 0 else "",
                x=x_label if i == len(rows) - 1 else "",
                y=rows[i] if j == 0 else "",
            )
        axes = list(grid.flat)
    label_all_rows(figure, y_label)
    arrays = [np.asarray(values).reshape(len(values), -1) for values in series.values()]
    places = np.arange(len(arrays[0])) if x is None else np.asarray(x)
    for k, panel in enumerate(axes):
        dot = "o" if len(places) == 1 else ""
        lines = [
            panel.plot(places, y[:, k], marker=dot, **line(n))[0] for n, y in enumerate(arrays)
        ]
        zero_line(panel)
        _ticks(panel, places)
        if share_y and k:
            panel.sharey(axes[0])
        elif not share_y and not any(y[:, k].any() for y in arrays):
            panel.set_yticks([0])
    if len(series) > 1:
        legend_below(figure, lines, list(series))
    return figure


def responses(
    values: Any,
    variables: Sequence[str],
    shocks: Sequence[str],
    *,
    title: str = "Responses to one standard deviation",
    y_label: str = "response",
    first: int = 0,
) -> "Figure":
    """Responses [period, variable, shock], with the impact in the period `first`."""
    values = np.asarray(values)
    # A path of rounding errors is drawn as zero, since its axis would otherwise stretch it until it
    # looked like a response. Such a path is negligible beside both the largest response to its
    # shock and the largest response of its variable.
    sizes = np.abs(values).max(0, initial=0)
    beside = np.minimum(sizes.max(0, initial=0), sizes.max(1, keepdims=True, initial=0))
    # A path that is negligible only beside its shock's other responses must also be tiny in itself.
    # Otherwise one variable in large units would flatten the responses of all others.
    least = np.minimum(1e-15 * sizes.max(0, initial=0), 1e-9)
    noise = (sizes <= 1e-13 * beside) | (sizes <= least)
    series, x = {"": np.where(noise, 0.0, values)}, first + np.arange(len(values))
    return line_grid(series, variables, shocks, title=title, x_label="period", y_label=y_label, x=x)


def levels(
    series: Mapping[str, Any], variables: Sequence[str], *, title: str, first: int = 0
) -> "Figure":
    """A panel for each variable, with a line for each array of levels [period, variable]."""
    figure, axes = gallery(variables, title, (2.5, 2.0), x_label="period")
    label_all_rows(figure, "level")
    for k, panel in enumerate(axes):
        # Rounding keeps a constant from being stretched until it looks like a movement.
        lines = [
            panel.plot(first + np.arange(len(y)), np.round(y[:, k], 10), **line(n))[0]
            for n, y in enumerate(series.values())
        ]
    if len(series) > 1:
        legend_below(figure, lines, list(series))
    return figure


def stacked_bars(
    groups: Mapping[str, Any],
    bars: Sequence[str],
    parts: Sequence[str],
    *,
    title: str,
    x_label: str,
) -> "Figure":
    """A panel for each array [bar, part], with each bar's parts end to end."""
    columns = 3 if len(groups) in (5, 6, 9) else 4
    size = 2.8, 0.3 * len(bars) + 0.5
    figure, axes = gallery(list(groups), title, size, x_label=x_label, columns=columns)
    for n, (panel, group) in enumerate(zip(axes, groups.values(), strict=True)):
        values = np.where(np.isfinite(group), group, 0.0)
        gains, losses = np.cumsum(np.fmax(values, 0), 1), np.cumsum(np.fmin(values, 0), 1)
        starts = np.where(values < 0, losses, gains) - values
        handles = [
            panel.barh(np.arange(len(bars)), values[:, k], 0.7, starts[:, k], **fill(k))
            for k in range(len(parts))
        ]
        name_rows(panel, bars, shown=n % columns == 0)
    legend_below(figure, handles, parts)
    return figure


def intervals(
    names: Sequence[str], centres: np.ndarray, half_widths: np.ndarray, *, title: str, x_label: str
) -> "Figure":
    """A panel for each name, with a point and its interval, or a ring if it has no interval."""
    figure, axes = gallery(names, title, (2.1, 0.85), x_label=x_label)
    for panel, centre, half in zip(axes, centres, half_widths, strict=True):
        if np.isfinite(half):
            panel.errorbar(centre, 0, xerr=half, fmt="o", color=COLOURS[0], capsize=3)
        else:
            ring = panel.plot(centre, 0, "o", color=COLOURS[1], markerfacecolor="none")
        panel.set_yticks([])
        panel.locator_params(axis="x", nbins=3)
        panel.spines["left"].set_visible(False)
    if not np.isfinite(half_widths).all():
        legend_below(figure, ring, ["no standard error"])
    return figure


def fans(
    index: Any,
    names: Sequence[str],
    centres: np.ndarray,
    bands: Mapping[float, np.ndarray],
    *,
    title: str,
    centre: str,
    y_labels: Sequence[str],
    past: tuple[Any, np.ndarray] | None = None,
    columns: int | None = None,
    divider: int = 0,
    beside: Mapping[str, np.ndarray] | None = None,
) -> "Figure":
    """A panel for each column of `centres` [period, series], within bands [2, period, series].

    A vertical line follows the first `divider` periods. `beside` has further lines by their label.
    """
    x, x_label = _dates(index), _time_label(index)
    figure, axes = gallery(names, title, (2.8, 2.0), x_label=x_label, columns=columns)
    handles: dict[str, Any] = {}
    for k, panel in enumerate(axes):
        dot = "o" if len(x) == 1 else ""
        (handles[centre],) = panel.plot(x, centres[:, k], marker=dot, **line(0))
        for rank, level in enumerate(sorted(bands, reverse=True)):
            low, high = np.where(np.isfinite(bands[level]), bands[level], np.nan)[:, :, k]
            handles[f"{100 * level:g}%"] = panel.fill_between(
                x, low, high, color=_tint(rank, len(bands)), linewidth=0 if len(x) > 1 else 8
            )
        for n, (name, values) in enumerate((beside or {}).items(), 1):
            (handles[name],) = panel.plot(x, values[:, k], marker=dot, **line(n))
        if divider:
            panel.axvline(x[divider - 1], color="0.6", linewidth=0.8, linestyle=":")
        if past is not None and np.isfinite(past[1][:, k]).any():
            style: dict[str, Any] = {"linewidth": 0.8, "markersize": 3}
            (handles["data"],) = panel.plot(_dates(past[0]), past[1][:, k], "k.-", **style)
        if len(set(y_labels)) > 1 or panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            label(panel, y=y_labels[k])
        _ticks(panel, x)
    legend_below(figure, list(handles.values()), list(handles))
    return figure


def dated_lines(
    index: Any, lines: Mapping[str, np.ndarray], *, title: str, y_label: str
) -> "Figure":
    """One panel, with a line for each series over the same dates."""
    x = _dates(index)
    figure, (panel,) = gallery([""], title, (6.0, 2.6), x_label=_time_label(index))
    dot = "o" if len(x) == 1 else ""
    handles = [panel.plot(x, y, marker=dot, **line(k))[0] for k, y in enumerate(lines.values())]
    label(panel, y=y_label)
    _ticks(panel, x, 8)
    legend_below(figure, handles, list(lines))
    return figure


def signed_bars(
    index: Any, groups: Mapping[str, np.ndarray], parts: Sequence[str], *, title: str, y_label: str
) -> "Figure":
    """A panel for each array [period, part], with a line for the sum of the parts.

    Positive parts are stacked upwards from zero, and negative ones downwards.
    """
    x, x_label = _dates(index), _time_label(index)
    figure, axes = gallery(list(groups), title, (7.5, 2.2), x_label=x_label, columns=1)
    label_all_rows(figure, y_label)
    for panel, values in zip(axes, groups.values(), strict=True):
        handles: list[Any] = []
        for signed in (np.fmax(values, 0), np.fmin(values, 0)):
            tops = np.cumsum(signed, axis=1)
            handles = [
                panel.fill_between(x, tops[:, k] - signed[:, k], tops[:, k], step="mid", **fill(k))
                for k in range(len(parts))
            ]
        handles += panel.plot(x, values.sum(1), color="black", linewidth=1.2)
        _ticks(panel, x, 8)
    legend_below(figure, handles, [*parts, "sum"])
    return figure


def ranges(
    rows: Sequence[str],
    names: Sequence[str],
    centres: np.ndarray,
    bands: Mapping[float, np.ndarray],
    *,
    title: str,
) -> "Figure":
    """A panel for each column of `centres` [row, name], within intervals [2, row, name]."""
    y, size = np.arange(len(rows)), (2.3, 0.3 * len(rows) + 0.6)
    figure, axes = gallery(names, title, size, x_label="value", columns=4)
    handles: dict[str, Any] = {}
    for k, panel in enumerate(axes):
        (handles["median"],) = panel.plot(centres[:, k], y, "k|", markersize=12, zorder=3)
        for rank, level in enumerate(sorted(bands, reverse=True)):
            style: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1 + 2.5 * rank}
            handles[f"{100 * level:g}%"] = panel.hlines(y, *bands[level][:, :, k], **style)
        name_rows(panel, rows, shown=k % 4 == 0)
        panel.locator_params(axis="x", nbins=3)
    legend_below(figure, list(handles.values()), list(handles))
    return figure


def _tint(rank: int, count: int) -> np.ndarray:
    """The first colour mixed with white. It is opaque, so overlapping bands match the legend."""
    from matplotlib.colors import to_rgb

    return 1 - (0.16 + 0.45 * rank / count) * (1 - np.array(to_rgb(COLOURS[0])))


def _dates(index: Any) -> np.ndarray:
    """A pandas index as places on an axis: dates, numbers, or else the numbers of the rows."""
    values = np.asarray(index.to_timestamp() if hasattr(index, "to_timestamp") else index)
    return values if values.dtype.kind in "iufM" else np.arange(len(values))


def _time_label(index: Any) -> str:
    return "date" if _dates(index).dtype.kind == "M" else str(index.name or "period")


def _ticks(panel: "Axes", x: np.ndarray, most: int = 5) -> None:
    """Ticks at round dates, or at whole numbers if the places are whole."""
    from matplotlib import dates, ticker

    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=2, maxticks=most + 1)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    elif x.dtype.kind != "f":
        steps = [1, 2, 4, 5, 10]
        panel.xaxis.set_major_locator(
            ticker.MaxNLocator(most, integer=True, steps=steps, min_n_ticks=1)
        )
