"""Figures in one style. Colours are Okabe and Ito's; dashes and hatches repeat them in grey."""

import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555", "#F0E442")
DASHES = ("-", "--", "-.", ":")
HATCHES = ("", "//", "..", "\\\\", "xx", "--", "oo")


def plain(text: object) -> str:
    """Text that Matplotlib shows as it is, and does not read as mathematics."""
    return str(text).replace("$", r"\$")


def panels(rows: int, columns: int, title: str, size: tuple[float, float]) -> tuple["Figure", Any]:
    """A figure with a grid of axes, each `size` inches."""
    from matplotlib.figure import Figure

    options: dict[str, Any] = {
        "figsize": (max(size[0] * columns, 6), size[1] * rows + 0.9),
        "layout": "constrained",
    }
    # A notebook, or a script that will call `show`, needs pyplot to know of the figure.
    if "matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules:
        from matplotlib import pyplot

        figure = pyplot.figure(**options)
    else:
        figure = Figure(**options)
    axes = figure.subplots(rows, columns, squeeze=False)
    for panel in axes.flat:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=8)
    figure.suptitle(plain(title))
    return figure, axes


def legend_below(figure: "Figure", handles: Sequence[Any], labels: Sequence[object]) -> None:
    """One legend for the whole figure."""
    texts = [plain(label) for label in labels]
    figure.legend(handles, texts, loc="outside lower center", ncols=4, frameon=False)


def line_grid(
    series: Mapping[str, Any],
    rows: Sequence[str],
    columns: Sequence[str],
    *,
    title: str,
    x_label: str,
    x: Any = None,
    share_y: bool = False,
) -> "Figure":
    """A panel for each row and column, with a line for each array [x, row, column]."""
    figure, axes = panels(len(rows), len(columns), title, (2.5, 1.9))
    for (i, j), panel in np.ndenumerate(axes):
        lines = []
        for k, values in enumerate(series.values()):
            y = np.asarray(values)[:, i, j]
            style = {"color": COLOURS[k % len(COLOURS)], "linestyle": DASHES[k % len(DASHES)]}
            lines += panel.plot(np.arange(len(y)) if x is None else x, y, **style)
        panel.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        panel.set_title(plain(columns[j]) if i == 0 else "", fontsize=10)
        panel.set_ylabel(plain(rows[i]) if j == 0 else "")
        panel.set_xlabel(x_label if i == len(rows) - 1 else "")
        if share_y and (i or j):
            panel.sharey(axes[0, 0])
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
    figure, axes = panels(1, len(groups), title, (3.2, 0.3 * len(bars) + 1))
    for panel, (heading, group) in zip(axes[0], groups.items(), strict=True):
        values = np.nan_to_num(np.asarray(group))
        starts = np.cumsum(values, axis=1) - values
        handles = [
            panel.barh(
                np.arange(len(bars)),
                values[:, k],
                left=starts[:, k],
                color=COLOURS[k % len(COLOURS)],
                hatch=HATCHES[k % len(HATCHES)],
                edgecolor="white",
            )
            for k in range(len(parts))
        ]
        first = panel is axes[0, 0]
        panel.set_yticks(np.arange(len(bars)), [plain(bar) if first else "" for bar in bars])
        panel.invert_yaxis()
        panel.set(title=plain(heading), xlabel=x_label)
    legend_below(figure, handles, parts)
    return figure


def intervals(
    names: Sequence[str], centres: Any, half_widths: Any, *, title: str, x_label: str
) -> "Figure":
    """A point with its interval for each name, each on a scale of its own."""
    columns = min(len(names), 4)
    figure, axes = panels(-(-len(names) // columns), columns, title, (2.3, 0.9))
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    for panel, name, centre, half in zip(axes.flat, names, centres, half_widths, strict=False):
        panel.errorbar(centre, 0, xerr=np.nan_to_num(half), fmt="o", color=COLOURS[0], capsize=3)
        panel.set_title(plain(name), fontsize=10)
        panel.set_yticks([])
        panel.locator_params(axis="x", nbins=3)
        panel.spines["left"].set_visible(False)
    figure.supxlabel(x_label, fontsize=10)
    return figure


def _dates(index: Any) -> np.ndarray:
    """A pandas index as places on an axis: dates, numbers, or else the numbers of the rows."""
    values = np.asarray(index.to_timestamp() if hasattr(index, "to_timestamp") else index)
    return values if values.dtype.kind in "iufM" else np.arange(len(values))


def _date_ticks(panel: Any, x: np.ndarray) -> None:
    from matplotlib import dates, ticker

    if x.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=6)
        panel.xaxis.set_major_locator(locator)
        panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))
    elif x.dtype.kind != "f":
        panel.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True))


def fans(
    index: Any,
    names: Sequence[str],
    centres: np.ndarray,
    bands: Mapping[float, np.ndarray],
    *,
    title: str,
    past: tuple[Any, np.ndarray] | None = None,
    columns: int = 3,
) -> "Figure":
    """A panel for each column of `centres` [period, series], within bands [2, period, series]."""
    x, columns = _dates(index), max(min(len(names), columns), 1)
    figure, axes = panels(max(-(-len(names) // columns), 1), columns, title, (3.0, 2.1))
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    handles = {}
    for k, (panel, name) in enumerate(zip(axes.flat, names, strict=False)):
        for rank, level in enumerate(sorted(bands, reverse=True)):
            low, high = np.where(np.isfinite(bands[level]), bands[level], np.nan)[:, :, k]
            shade = {"color": COLOURS[5], "alpha": 0.2 + 0.3 * rank / len(bands), "linewidth": 0}
            handles[f"{100 * level:g}%"] = panel.fill_between(x, low, high, **shade)
        panel.plot(x, centres[:, k], color=COLOURS[0], linewidth=1.2)
        if past is not None and np.isfinite(past[1][:, k]).any():
            (handles["data"],) = panel.plot(_dates(past[0]), past[1][:, k], "k", linewidth=1)
        panel.set_title(plain(name), fontsize=10)
        _date_ticks(panel, x)
    legend_below(figure, list(handles.values()), list(handles))
    return figure


def signed_bars(
    index: Any, groups: Mapping[str, np.ndarray], parts: Sequence[str], *, title: str
) -> "Figure":
    """A panel for each array [period, part]: gains stacked up, losses down, and their sum."""
    x = _dates(index)
    figure, axes = panels(len(groups), 1, title, (8, 2.3))
    for panel, (heading, values) in zip(axes.flat, groups.items(), strict=True):
        handles: list[Any] = []
        for signed in (np.fmax(values, 0), np.fmin(values, 0)):
            tops, handles = np.cumsum(signed, axis=1), []
            for k in range(len(parts)):
                style = {"facecolor": COLOURS[k % len(COLOURS)], "hatch": HATCHES[k % len(HATCHES)]}
                edges = tops[:, k] - signed[:, k], tops[:, k]
                handles.append(
                    panel.fill_between(x, *edges, step="mid", edgecolor="white", lw=0, **style)
                )
        handles += panel.plot(x, values.sum(1), color="black", linewidth=1)
        panel.set_title(plain(heading), fontsize=10)
        _date_ticks(panel, x)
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
    columns, y = max(min(len(names), 4), 1), np.arange(len(rows))
    figure, axes = panels(-(-len(names) // columns), columns, title, (2.3, 0.25 * len(y) + 0.7))
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    handles = {}
    for k, (panel, name) in enumerate(zip(axes.flat, names, strict=False)):
        for rank, level in enumerate(sorted(bands, reverse=True)):
            low, high = bands[level][:, :, k]
            style = {"color": COLOURS[0], "linewidth": 1 + 2 * rank, "alpha": 0.6}
            handles[f"{100 * level:g}%"] = panel.hlines(y, low, high, **style)
        (handles["median"],) = panel.plot(centres[:, k], y, "k|", markersize=10)
        panel.set_yticks(y, [plain(row) if k % columns == 0 else "" for row in rows])
        panel.set_ylim(len(y) - 0.5, -0.5)
        panel.set_title(plain(name), fontsize=10)
        panel.locator_params(axis="x", nbins=4)
    legend_below(figure, list(handles.values()), list(handles))
    return figure
