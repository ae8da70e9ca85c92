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
