"""A panel for each parameter: its prior beside its posterior, or its chains."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display.figures import COLOURS, legend_below, panels, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A trace with more points than this is a solid band.
_MOST_POINTS = 1000


def _one_each(names: list[str], title: str) -> tuple["Figure", list[Any]]:
    columns = min(len(names), 4 if len(names) <= 24 else 6)
    figure, axes = panels(-(-len(names) // columns), columns, title, (2.4, 1.7))
    for panel in axes.flat[len(names) :]:
        panel.set_visible(False)
    for panel, name in zip(axes.flat, names, strict=False):
        panel.set_title(plain(name), fontsize=10)
        panel.locator_params(nbins=4)
    return figure, list(axes.flat[: len(names)])


def prior_and_posterior(draws: Mapping[str, np.ndarray], parameters: Any, title: str) -> "Figure":
    """Histograms of the draws, with the prior's density within the bounds, and the mode."""
    figure, axes = _one_each(list(draws), title)
    for panel, (name, x) in zip(axes, draws.items(), strict=True):
        known = parameters.sel(parameter=name)
        span = tuple(np.quantile(x, [0.001, 0.999]))
        heights, edges = np.histogram(x, 30, span, density=True)
        density = known["prior_density"].to_numpy()
        handles = [
            panel.stairs(heights, edges, fill=True, color=COLOURS[0], alpha=0.6),
            *panel.plot(known["grid"], density, color=COLOURS[1], linestyle="--"),
            panel.axvline(float(known["mode"]), color="0.3", linewidth=0.8, linestyle=":"),
        ]
        # A prior with a sharp peak would flatten the posterior.
        top = np.nan_to_num(heights).max() or 1.0
        panel.set_ylim(0, 1.05 * np.clip(np.nan_to_num(density).max(), top, 3 * top))
        panel.set_yticks([])
        panel.spines["left"].set_visible(False)
    legend_below(figure, handles, ["posterior", "prior", "mode"])
    return figure


def traces(draws: Mapping[str, np.ndarray], title: str) -> "Figure":
    """The draws against their number, a line for each chain."""
    figure, axes = _one_each(list(draws), title)
    for panel, x in zip(axes, draws.values(), strict=True):
        shown = np.arange(0, x.shape[1], -(-x.shape[1] // _MOST_POINTS))
        panel.set_prop_cycle(color=COLOURS)
        lines = panel.plot(shown, x[:, shown].T, linewidth=0.5, alpha=0.7)
    legend_below(figure, lines, [f"chain {k}" for k in range(len(lines))])
    return figure


def split(draws: Mapping[str, np.ndarray], solved: np.ndarray, title: str) -> "Figure":
    """Histograms of the draws, with those that have no unique solution stacked on the rest."""
    figure, axes = _one_each(list(draws), title)
    for panel, x in zip(axes, draws.values(), strict=True):
        counts, edges = np.histogram(x, 30, tuple(np.quantile(x, [0.005, 0.995])))
        kept = np.histogram(x[solved], edges)[0]
        handles = [
            panel.stairs(kept, edges, fill=True, color=COLOURS[0]),
            panel.stairs(counts, edges, baseline=kept, fill=True, color=COLOURS[4], hatch="//"),
        ]
        panel.set_yticks([])
    legend_below(figure, handles, ["a unique solution", "none, or many"])
    return figure
