"""`Bands`: the distribution of a result across draws of the parameters."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import ndtri

from jaxre.display import charts
from jaxre.display.naming import UNNAMED, Naming
from jaxre.errors import JaxreError, counted, unknown
from jaxre.filtering.series import LEVELS, LongTable, Probabilities, band_columns, tails
from jaxre.model.declarations import name_list

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# Quantiles of a mixture of normal distributions come from at least this many points.
_MIXTURE_POINTS = 2000
_MOST_PANELS = 60
# An axis with one of these names runs along the bottom of a fan chart.
_TIME_AXES = ("period", "tau", "horizon", "lag")


@dataclass(frozen=True, repr=False, eq=False)
class Bands(LongTable):
    """A result at many draws of the parameters, from `across_draws`, summarised entry by entry.

    For smoothed series and forecasts, `values` holds each draw's mean, while `std` and the
    quantiles also count the uncertainty that is left at that draw.

    Attributes:
        values: the result at each draw, [draw, ...], with one further axis for each of `axes`.
        axes: the labels along each of those axes, by the axis's name.
        left_out: the number of draws that had no result, and so are not in `values`.
        leaves_out: if the function has used only the means of a forecast or a smoothed history, the
            uncertainty that these bands lack, in words; otherwise "".
    """

    values: np.ndarray
    axes: Mapping[str, "pd.Index"]
    left_out: int = 0
    _heading: str = "Results"
    #: For smoothed series and forecasts: the standard deviations at each draw, like `values`.
    _spread: np.ndarray | None = None
    #: Before a forecast: the last periods, and their data [period, series].
    _past: "tuple[pd.Index, np.ndarray] | None" = None
    _naming: Naming = UNNAMED
    #: For a simulated forecast: some of the simulations of all draws, [point, ...].
    _futures: np.ndarray | None = None
    leaves_out: str = ""

    @property
    def mean(self) -> np.ndarray:
        """Each entry's mean across the draws, in the shape of one draw's result."""
        return self.values.mean(0)

    @property
    def std(self) -> np.ndarray:
        """Each entry's standard deviation, in the shape of one draw's result."""
        within = 0.0 if self._spread is None else (self._spread**2).mean(0)
        return np.sqrt(self.values.var(0) + within)

    @np.errstate(invalid="ignore")
    def quantile(self, probabilities: Any) -> np.ndarray:
        """Each entry's quantiles.

        Args:
            probabilities: one probability between 0 and 1, or a list of them.

        Returns:
            An array in the shape of one draw's result, or [probability, ...] for a list.
        """
        method: Any = "linear" if self._spread is None else "hazen"
        return np.quantile(self._points(), probabilities, axis=0, method=method)

    @np.errstate(invalid="ignore")
    def highest_density(self, level: float = 0.9) -> np.ndarray:
        """Each entry's shortest interval that holds a given probability.

        Args:
            level: the probability inside the interval, between 0 and 1.

        Returns:
            An array [2, ...] of the lower and upper ends, each in the shape of one draw's result.

        Raises:
            JaxreError: `level` is not one number between 0 and 1.
        """
        if tails(level).shape != (1, 2) or np.ndim(level):
            raise JaxreError(f"`level` is one probability, such as 0.9, not {level!r}.")
        return shortest_interval(self._points(), level)

    def select(self, **labels: Any) -> "Bands":
        """Keep only some entries, as in `select(variable="y pi", shock="e")`.

        Args:
            **labels: for each axis to narrow, the label or labels to keep.

        Returns:
            New `Bands` with the same axes, even those that have only one label left.

        Raises:
            JaxreError: an axis or a label is unknown.
        """
        found = self
        for name, wanted in labels.items():
            if name not in self.axes:
                raise JaxreError(unknown("axis", name, self.axes))
            index = self.axes[name]
            axis = list(self.axes).index(name) + 1
            if isinstance(wanted, str) and wanted not in index:
                wanted = name_list(wanted)
            places = []
            for label in wanted if np.ndim(wanted) else [wanted]:
                if label not in index:
                    raise JaxreError(unknown(name, label, map(str, index)))
                places += np.atleast_1d(np.arange(len(index))[index.get_loc(label)]).tolist()
            spread, past, futures = found._spread, found._past, found._futures
            found = replace(
                found,
                values=found.values.take(places, axis),
                axes={**found.axes, name: index[places]},
                _spread=None if spread is None else spread.take(places, axis),
                _futures=None if futures is None else futures.take(places, axis),
                _past=(past[0], past[1][:, places]) if past and axis == 2 else past,
            )
        return found

    def to_frame(
        self, levels: Probabilities = 0.9, *, highest_density: bool = False
    ) -> "pd.DataFrame":
        """The summaries as a table.

        Args:
            levels: the probability inside each band, as one number or several between 0 and 1.
            highest_density: give the shortest bands, and not those with equal tails.

        Returns:
            A DataFrame with a row for each entry. Its columns are "mean", "sd" and, in rising
            order, the median and the ends of the bands. The shortest bands' ends have names such as
            "90% lower".
        """
        import pandas as pd

        probabilities, names = band_columns(levels)
        ends = self.quantile(probabilities)
        if highest_density:
            rising = np.unique(levels)
            lower, upper = self._ends(rising, True).swapaxes(0, 1)
            ends = np.array([*lower[::-1], self.quantile(0.5), *upper])
            names = [f"{100 * level:.6g}% lower" for level in rising[::-1]]
            names += ["median", *(f"{100 * level:.6g}% upper" for level in rising)]
        columns = np.array([self.mean, self.std, *ends])
        places = np.indices(self.values.shape[1:]).reshape(len(self.axes), self.mean.size)
        labels = [
            index.get_level_values(level)[rows].rename(index.names[level] or name)
            for (name, index), rows in zip(self.axes.items(), places, strict=True)
            for level in range(index.nlevels)
        ] or [pd.Index(["value"])]
        rows = pd.MultiIndex.from_arrays(labels) if len(labels) > 1 else labels[0]
        return pd.DataFrame(columns.reshape(len(columns), -1).T, rows, ["mean", "sd", *names])

    def plot(self, levels: Probabilities = LEVELS, *, highest_density: bool = False) -> "Figure":
        """Draw the median within bands: fan charts over time, and otherwise intervals.

        Args:
            levels: the probability inside each band, as one number or several between 0 and 1.
            highest_density: draw the shortest bands, and not those with equal tails.

        Returns:
            A matplotlib figure.

        Raises:
            JaxreError: the figure would have more than 60 panels. Narrow it first with `select`.
        """
        axes = dict(self.axes)
        found = np.concatenate([self.quantile([0.5]), *self._ends(levels, highest_density)])
        ordered = [n for n in axes if n in _TIME_AXES and axes[n].nlevels == 1 and len(axes[n]) > 1]
        if ordered:
            along = ordered[0]
        elif len(axes) > 1:
            along = next(iter(axes))
        else:
            along = None
        if along is None:
            index, found = [""], found[:, None]
        else:
            found = np.moveaxis(found, list(axes).index(along) + 1, 1)
            index = axes.pop(along)
        count = math.prod(map(len, axes.values()))
        if count > _MOST_PANELS:
            raise JaxreError(
                f"A figure cannot hold {count} panels. Choose some first, as in "
                f"select({next(iter(axes))}=...).plot()."
            )
        texts = itertools.product(*map(self._texts, axes.values()))
        names = [", ".join(labels) for labels in texts]
        found = found.reshape(len(found), len(index), count)
        ends = found[1:].reshape(-1, 2, *found.shape[1:])
        bands = dict(zip(np.atleast_1d(levels).tolist(), ends, strict=True))
        title = self._title()
        if not ordered:
            return charts.ranges(self._texts(index), names, found[0], bands, title=title)
        last = len([*axes.values()][-1]) if axes else 1
        series = axes.get("series") if len(axes) == 1 else None
        return charts.fans(
            index.rename(along),  # type: ignore[attr-defined]
            names,
            found[0],
            bands,
            title=title,
            centre="median",
            y_labels=["value"] * count if series is None else [*map(self._naming.level, series)],
            past=self._past,
            columns=min(last, 8) if 1 < last < count else None,
        )

    def _points(self) -> np.ndarray:
        """A sample [point, ...] of the distribution."""
        if self._futures is not None:
            return self._futures
        if self._spread is None:
            return self.values
        # The distribution is a mixture of one normal for each draw. Sampling it with evenly spaced
        # normal quantiles, shuffled among the draws, is less noisy than with random numbers.
        count = -(-_MIXTURE_POINTS // len(self.values)) * len(self.values)
        points = np.random.default_rng(0).permutation(ndtri((np.arange(count) + 0.5) / count))
        points = points.reshape(-1, len(self.values), *[1] * len(self.axes))
        return (self.values + points * self._spread).reshape(count, *self.values.shape[1:])

    def _ends(self, levels: Probabilities, highest_density: bool) -> np.ndarray:
        """The ends of the bands, [level, 2, ...]."""
        probabilities = tails(levels)
        if highest_density:
            return np.array([self.highest_density(level) for level in np.atleast_1d(levels)])
        return self.quantile(probabilities.ravel()).reshape(-1, 2, *self.values.shape[1:])

    def _texts(self, labels: Any) -> list[str]:
        """An axis's labels as text, in long names on each level that has only the model's names."""
        levels = zip(*(x if isinstance(x, tuple) else (x,) for x in labels), strict=True)
        named = (self._naming(x) if self._naming.covers(x) else map(str, x) for x in levels)
        return [", ".join(parts) for parts in zip(*named, strict=True)]

    def _title(self) -> str:
        return f"{self._heading}, across {counted(len(self.values), 'draw')}"

    def _notes(self) -> list[str]:
        notes = [f"Left out: {counted(self.left_out, 'draw')} with no result."] * bool(
            self.left_out
        )
        if self.leaves_out:
            notes.append(
                f"These bands are of a function of means, so they leave out {self.leaves_out}. For "
                "the whole uncertainty, apply the function to the result's `draws`."
            )
        return notes


def shortest_interval(draws: np.ndarray, level: float) -> np.ndarray:
    """The ends [2, ...] of the shortest interval with this share of the draws [draw, ...].

    They are NaN for an entry that is NaN at any draw, as its quantiles are.
    """
    ordered = np.sort(draws, axis=0)
    inside = max(round(level * len(ordered)), 1)
    widths = ordered[inside - 1 :] - ordered[: len(ordered) - inside + 1]
    first = np.nan_to_num(widths, nan=np.inf).argmin(0)[None]
    ends = np.concatenate([np.take_along_axis(ordered, first + k, 0) for k in (0, inside - 1)])
    return np.where(np.isnan(ordered[-1]), np.nan, ends)
