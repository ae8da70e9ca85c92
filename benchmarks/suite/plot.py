"""One figure: the time of a warm call, by task, model and contestant."""

import numpy as np

from jaxre.display.figures import COLOURS, label, legend_below, name_rows, panels
from suite.cases import TITLES
from suite.comparison import KINDS, contestants, cost
from suite.processes import LABELS

MARKERS = "oPsD^v<"


def plot(results):
    models = [name for name in TITLES if name in results["models"]]
    title = "Time of a warm call. An open marker is counted from finite differences"
    figure, axes = panels(2, 2, title, (4.2, 0.55 * len(models) + 0.9))
    names, handles = contestants(results), {}
    for place, (panel, (task, heading)) in enumerate(zip(axes.flat, KINDS.items(), strict=True)):
        # A little apart, so that equal times do not hide each other.
        for name, offset in zip(names, np.linspace(-0.25, 0.25, len(names)), strict=True):
            k = [*LABELS].index(name)
            style = {"marker": MARKERS[k], "color": COLOURS[k], "linestyle": "none"}
            (handles[LABELS[name]],) = panel.plot([], [], **style)
            for row, model in enumerate(models):
                if "seconds" in (found := cost(results, model, task, name)):
                    fill = "none" if found.get("counted") else "full"
                    panel.plot(1e3 * found["seconds"], row + offset, fillstyle=fill, **style)
        for row in range(0, len(models), 2):
            panel.axhspan(row - 0.5, row + 0.5, color="0.95", zorder=0)
        if any(len(line.get_xdata()) for line in panel.lines):
            panel.set_xscale("log")
        name_rows(panel, [TITLES[name] for name in models], shown=place % 2 == 0)
        label(panel, heading, "milliseconds, on a log scale")
    legend_below(figure, [*handles.values()], [*handles])
    return figure
