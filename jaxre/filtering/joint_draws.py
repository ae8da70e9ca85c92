"""`JointDraws`: whole paths that are drawn from their joint distribution."""

import dataclasses
import numbers
from typing import TYPE_CHECKING, Any, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.display import charts
from jaxre.display.naming import UNNAMED, Naming
from jaxre.errors import JaxreError, counted, unknown
from jaxre.filtering.calendar import year_length, years_of
from jaxre.filtering.series import (
    LEVELS,
    LongTable,
    Paths,
    Periods,
    Probabilities,
    band_columns,
    tails,
)
from jaxre.linalg.arrays import is_traced, to_jax, to_numpy, xp
from jaxre.linalg.record import Record
from jaxre.model.arguments import finite_numbers, positions, whole_number
from jaxre.model.declarations import NameList

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class JointDraws(LongTable, Record):
    """Paths of the variables and the shocks. `draws["y"]` is one series' [draw, period].

    Each draw is one possible history or future, so any function of a whole path has the right
    distribution. They print as their `bands`.

    Attributes:
        values: the draws, [draw, period, series].
        names: the names of the series: the variables in the data's units, then the shocks, then for
            a history any measurement errors, such as "y error".
    """

    values: Float[Array, "draw period series"]
    names: tuple[str, ...] = eqx.field(static=True)
    #: The periods of `_earlier`, and then those of `values`.
    _periods: Periods = eqx.field(static=True)
    _heading: str = eqx.field(static=True)
    _naming: Naming = eqx.field(static=True, default=UNNAMED)
    #: Before a forecast: each draw's recent history, into which annual figures reach back.
    _earlier: Float[Array, "draw earlier series"] | None = None

    def __getitem__(self, name: str) -> Float[Array, "*batch draw period"]:
        place = positions([name], self.names, "series")[0]
        return to_jax(_known(self.values)[..., place])

    def annual(
        self, names: NameList | None = None, *, total: bool = False, per_year: int | None = None
    ) -> "JointDraws":
        """Average each calendar year. A forecast's first year may begin within the data.

        Args:
            names: the series; by default all.
            total: give each year's sum instead. For growth rates that is the growth from the last
                period of the year before.
            per_year: the number of periods in a year, if they have no dates.

        Returns:
            `JointDraws` with a period for each whole year.

        Raises:
            JaxreError: the draws cover no whole year, or the length of a year is not known.
        """
        import pandas as pd

        values, chosen = self._whole(names)
        length = year_length(self._periods, per_year)
        by_period = years_of(self._periods, length)
        years, counts = np.unique(by_period, return_counts=True)
        years = years[counts == length]
        hidden = int((years < by_period[self._hidden]).sum())
        if hidden == len(years):
            raise JaxreError("The draws cover no whole year. Forecast more periods.")
        inside = values[:, np.flatnonzero(np.isin(by_period, years))]
        sums = inside.reshape(len(values), len(years), length, len(chosen)).sum(2)
        labels: Any = pd.Index(years, name="year")
        if hasattr(self._periods.labels, "year"):
            labels = pd.period_range(str(years[0]), periods=len(years), freq="Y", name="year")
        what = "annual sums" if total else "annual averages"
        return self._derived(sums if total else sums / length, chosen, what, labels, hidden)

    def year_on_year(
        self,
        names: NameList | None = None,
        *,
        of: Literal["growth", "levels"],
        per_year: int | None = None,
    ) -> "JointDraws":
        """Compute the change over the year up to each period.

        Args:
            names: the series; by default all.
            of: "growth" if the series are changes from the period before, as in logs, which are
                then added up; or "levels", such as log levels, whose differences are taken.
            per_year: the number of periods in a year, if they have no dates.

        Returns:
            `JointDraws` for the same periods, which are NaN where the year begins before the data.

        Raises:
            JaxreError: `of` is neither word, or the length of a year is not known.
        """
        if of not in ("growth", "levels"):
            raise JaxreError(unknown("kind of series", of, ("growth", "levels")))
        values, chosen = self._whole(names)
        length = year_length(self._periods, per_year)
        if of == "levels":
            changes = values - _lagged(values, length)
        else:
            changes = sum(_lagged(values, lag) for lag in range(length))
        return self._derived(changes, chosen, "year-on-year changes")

    def cumulative(self, names: NameList | None = None, *, start: Any = 0.0) -> "JointDraws":
        """Turn growth rates into levels, by adding them up. Changes in logs give log levels.

        Args:
            names: the series; by default all.
            start: the level in the period before the first, as one number or one for each series.

        Returns:
            `JointDraws` of the levels, for the same periods.

        Raises:
            JaxreError: `start` is not one finite number, or one for each series.
        """
        values, chosen = self._whole(names)
        first = finite_numbers("`start`", start)
        if first.shape not in ((), (len(chosen),)):
            raise JaxreError(f"`start` is one number, or one for each of {len(chosen)} series.")
        hidden = self._hidden
        # The hidden periods are reached backwards from the start.
        later = xp.pad(values[:, 1:hidden], ((0, 0), (0, min(hidden, 1)), (0, 0)))
        before = -xp.cumsum(later[:, ::-1], axis=1)[:, ::-1]
        levels = xp.concatenate([before, xp.cumsum(values[:, hidden:], axis=1)], axis=1)
        return self._derived(levels + first.reshape(1, 1, -1), chosen, "cumulative sums")

    def probability(
        self, name: str, *, below: float = np.inf, above: float = -np.inf, periods: int = 1
    ) -> Paths:
        """Find the probability that a series stays within a range for some periods in a row.

        Two quarters of falling output are `probability("dy", below=0, periods=2)`. Such a run may
        begin within the data. Any other event is a function of the arrays `draws[name]`.

        Args:
            name: the series.
            below: the level that it is below.
            above: the level that it is above.
            periods: the length of the run.

        Returns:
            `Paths` of two probabilities. "in the period" is that of a run which ends in each
            period, and "by then" that of at least one which has ended so far. They are NaN where a
            run would begin before the drawn periods, which include the data's last two years.

        Raises:
            JaxreError: no level is given, or the range is empty.
        """
        is_a_range = all(isinstance(x, numbers.Real) for x in (above, below)) and above < below
        if not is_a_range or (above, below) == (-np.inf, np.inf):
            raise JaxreError(
                "An event needs a number as `below`, as `above`, or as each end of a range."
            )
        values, _ = self._whole([name])
        periods = whole_number("periods", periods, 1)
        runs = xp.stack([_lagged(values, lag) for lag in range(periods)])[:, :, self._hidden :]
        ends = ((runs < below) & (runs > above)).all(0)
        events = xp.concatenate([ends, xp.cumsum(ends.astype(float), axis=1) > 0], axis=2)
        exists = ~xp.isnan(runs).any(0)
        chances = (events & exists).astype(float).sum(0) / xp.where(
            exists.any(0), exists.astype(float).sum(0), np.nan
        )
        sides = [f"{k} {x:g}" for k, x in (("above", above), ("below", below)) if np.isfinite(x)]
        heading = f"Probability that '{name}' is {' and '.join(sides)}"
        heading += f" for {periods} periods in a row" if periods > 1 else ""
        series = "in the period", "by then"
        return to_jax(Paths(chances, xp.zeros_like(chances), series, self._shown, heading))

    def bands(self, names: NameList | None = None, levels: Probabilities = 0.9) -> "pd.DataFrame":
        """Summarise each series in each period.

        Args:
            names: the series; by default all.
            levels: the probability inside each band, as one number or several between 0 and 1.

        Returns:
            A DataFrame with a row for each series and period. Its columns are "mean", "sd" and, in
            rising order, the median and the ends of the bands.
        """
        import pandas as pd

        chosen = positions(names, self.names, "series")
        values, periods = self._existing()[:, :, chosen].swapaxes(1, 2), self._shown.index
        shares, ends = band_columns(levels)
        spread = values.std(0)
        # What all draws have in common differs only by rounding.
        spread[spread < 1e-12 * np.abs(values).max(0)] = 0.0
        columns = np.array([values.mean(0), spread, *np.quantile(values, shares, axis=0)])
        index = pd.MultiIndex.from_product(
            [[self.names[k] for k in chosen], periods], names=["series", periods.name or "period"]
        )
        return pd.DataFrame(columns.reshape(len(columns), -1).T, index, ["mean", "sd", *ends])

    def to_frame(self) -> "pd.DataFrame":
        """The draws as a table.

        Returns:
            A DataFrame with a row for each draw and period, and a column for each series.
        """
        import pandas as pd

        values, periods = np.asarray(self.values), self._shown.index
        index = pd.MultiIndex.from_product(
            [range(len(values)), periods], names=["draw", periods.name or "period"]
        )
        return pd.DataFrame(values.reshape(len(index), len(self.names)), index, list(self.names))

    def plot(self, names: NameList | None = None, levels: Probabilities = LEVELS) -> "Figure":
        """Draw a fan chart of each series: its median within the quantiles of the draws.

        The fans of a forecast begin in the recent history, where an observed series is a line.

        Args:
            names: the series to draw; by default all.
            levels: the probability inside each band, as one number or several between 0 and 1.

        Returns:
            A matplotlib figure with a panel for each series.
        """
        chosen = positions(names, self.names, "series")
        values = self._existing(with_earlier=True)[:, :, chosen]
        ends = np.quantile(values, tails(levels), axis=0)
        return charts.fans(
            self._periods.index,
            self._naming(self.names[k] for k in chosen),
            np.median(values, axis=0),
            dict(zip(np.atleast_1d(levels).tolist(), ends, strict=True)),
            title=self._title(),
            centre="median",
            y_labels=[self._naming.level(self.names[k]) for k in chosen],
            divider=self._hidden,
        )

    @property
    def _hidden(self) -> int:
        return 0 if self._earlier is None else self._earlier.shape[-2]

    @property
    def _shown(self) -> Periods:
        return Periods(self._periods.labels[self._hidden :])

    def _whole(self, names: NameList | None) -> tuple[Any, np.ndarray]:
        """Some series in the hidden periods and the others, and their places."""
        if self._batch_axes():
            raise JaxreError("This is a batch of draws. Call its methods under jax.vmap.")
        chosen = positions(names, self.names, "series")
        parts = [self.values] if self._earlier is None else [self._earlier, self.values]
        return xp.concatenate([x[:, :, chosen] for x in _known(parts)], axis=1), chosen

    def _existing(self, with_earlier: bool = False) -> np.ndarray:
        """The draws, without those that have no path."""
        values = self._whole(None)[0]
        is_lost = np.isnan(values[:, -1]).all(1)
        values = values if is_lost.all() else values[~is_lost]
        return values if with_earlier else values[:, self._hidden :]

    def _derived(
        self, values: Array, chosen: np.ndarray, what: str, labels: Any = None, hidden: int = 0
    ) -> "JointDraws":
        """Draws of some series, for these periods or else the same."""
        hidden = self._hidden if labels is None else hidden
        return dataclasses.replace(
            self,
            values=to_jax(values[:, hidden:]),
            _earlier=to_jax(values[:, :hidden]),
            names=tuple(self.names[k] for k in chosen),
            _periods=self._periods if labels is None else Periods(labels),
            _heading=f"{self._heading}: {what}"
            if ":" not in self._heading
            else f"{self._heading}, {what}",
        )

    def _printed(self) -> "pd.DataFrame":
        return self.bands()

    def _batch_axes(self) -> int:
        return self.values.ndim - 3

    def _title(self) -> str:
        return f"{counted(len(self.values), 'joint draw')} of {self._heading}"


def _known(arrays: Any) -> Any:
    """The arrays in NumPy, so that nothing is compiled, unless they are traced."""
    return arrays if is_traced(arrays) else to_numpy(arrays)


def _lagged(values: Array, lag: int) -> Array:
    """Draws [draw, period, series] of so many periods before, and NaN where there are none."""
    return xp.pad(values, ((0, 0), (lag, 0), (0, 0)), constant_values=np.nan)[:, : values.shape[1]]
