"""A panel for each parameter: its prior beside its posterior, or its chains."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display.figures import COLOURS, fill, gallery, legend_below, line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A longer trace is thinned to this many points, since more would merge into a solid band.
_MOST_POINTS = 1000
_MOST_CHAINS = 8


def _parameter_panels(
    labels: Sequence[str], title: str, x_label: str, y_label: str
) -> tuple["Figure", list[Any]]:
    figure, axes = gallery(labels, title, (2.3, 1.7), x_label=x_label, y_label=y_label)
    for panel in axes:
        panel.locator_params(nbins=3)
    return figure, axes


def prior_and_posterior(
    draws: Mapping[str, np.ndarray], labels: Sequence[str], parameters: Any, title: str
) -> "Figure":
    """Histograms of the draws, with the prior's density within the bounds, and the mode."""
    figure, axes = _parameter_panels(labels, title, "value", "density")
    for panel, (name, x) in zip(axes, draws.items(), strict=True):
        known = parameters.sel(parameter=name)
        span = tuple(np.quantile(x, [0.001, 0.999]))
        heights, edges = np.histogram(x, 30, span, density=True)
        density = known["prior_density"].to_numpy()
        handles = [
            panel.stairs(heights, edges, fill=True, color=COLOURS[5]),
            *panel.plot(known["grid"], density, **line(1)),
            panel.axvline(float(known["mode"]), color="black", linewidth=1, linestyle=":"),
        ]
        # A prior with a sharp peak would flatten the posterior.
        top = np.nan_to_num(heights).max() or 1.0
        panel.set_ylim(0, 1.05 * np.clip(np.nan_to_num(density).max(), top, 3 * top))
        panel.set_yticks([])
    legend_below(figure, handles, ["posterior", "prior", "mode"])
    return figure


def traces(draws: Mapping[str, np.ndarray], labels: Sequence[str], title: str) -> "Figure":
    """The draws against their number, a line for each of at most eight chains."""
    figure, axes = _parameter_panels(labels, title, "draw", "value")
    for panel, x in zip(axes, draws.values(), strict=True):
        shown = np.arange(0, x.shape[1], -(-x.shape[1] // _MOST_POINTS))
        chains = np.unique(np.arange(_MOST_CHAINS) * len(x) // _MOST_CHAINS)
        for k, chain in enumerate(x[chains]):
            panel.plot(shown, chain[shown], **line(k) | {"linewidth": 0.5})
    # Lines as thin as the traces would hide their colours in the legend.
    lines = [panel.plot([], [], **line(k))[0] for k in range(len(chains))]
    legend_below(figure, lines, [f"chain {k}" for k in chains])
    return figure


def split(
    draws: Mapping[str, np.ndarray], labels: Sequence[str], solved: np.ndarray, title: str
) -> "Figure":
    """Histograms of the draws, with those that have no unique solution stacked on the rest."""
    figure, axes = _parameter_panels(labels, title, "value", "draws")
    for panel, x in zip(axes, draws.values(), strict=True):
        counts, edges = np.histogram(x, 30, tuple(np.quantile(x, [0.005, 0.995])))
        kept = np.histogram(x[solved], edges)[0]
        handles = [
            panel.stairs(kept, edges, fill=True, **fill(0)),
            panel.stairs(counts, edges, baseline=kept, fill=True, **fill(1)),
        ]
        panel.set_yticks([])
    legend_below(figure, handles, ["a unique solution", "none, or many"])
    return figure
