"""`Paths`: named series with their uncertainty, over the periods of the data."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float
from scipy.special import ndtri

from jaxre.display import charts, tables
from jaxre.display.naming import UNNAMED, Naming
from jaxre.errors import JaxreError
from jaxre.linalg.arrays import is_traced, to_jax, to_numpy
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: The probabilities within the bands of a fan chart.
LEVELS = (0.5, 0.68, 0.9)
#: The probability inside a band, or those inside several.
Probabilities = float | Sequence[float] | np.ndarray


class Periods:
    """The labels of some periods, in a form that `jit` can hold as static."""

    def __init__(self, labels: Any) -> None:
        self.labels = labels

    @classmethod
    def of(cls, data: Any, length: int) -> "Periods":
        """A table's own index, or else the numbers of its rows."""
        return cls(data.index if hasattr(data, "iloc") else range(length))

    @property
    def index(self) -> "pd.Index":
        """The labels as pandas takes them."""
        import pandas as pd

        plain = isinstance(self.labels, range)
        return pd.Index(self.labels, name="period") if plain else self.labels

    def following(self, count: int) -> "Periods":
        """The next `count` periods. If the labels have no regular step, these are 1, 2, ..."""
        if isinstance(self.labels, range):
            return Periods(range(self.labels.stop, self.labels.stop + count))
        import pandas as pd

        index = self.labels
        if isinstance(index, pd.PeriodIndex):
            return Periods(pd.period_range(index[-1] + 1, periods=count, name=index.name))
        if isinstance(index, pd.DatetimeIndex):
            step = index.freq or pd.DatetimeIndex(index, freq="infer").freq
            if step:
                return Periods(pd.date_range(index[-1], None, count + 1, step, name=index.name)[1:])
        if pd.api.types.is_numeric_dtype(index):
            steps = np.unique(np.diff(index))
            if len(steps) == 1:
                later = index[-1] + steps * np.arange(1, count + 1)
                return Periods(pd.Index(later, name=index.name))
        return Periods(pd.RangeIndex(1, count + 1, name="periods ahead"))

    def joined(self, following: "Periods") -> "pd.Index | None":
        """These labels and then those that follow, or None for data that have no labels."""
        return None if isinstance(self.labels, range) else self.labels.append(following.index)

    def later_by(self, steps: int) -> "Periods":
        """The periods this much later. Labels with no regular step give way to row numbers."""
        count = len(self.labels)
        following = self.following(steps).labels
        if isinstance(following, range) or following.name == "periods ahead":
            first = self.labels.start if isinstance(self.labels, range) else 0
            return Periods(range(first + steps, first + steps + count))
        return Periods(self.labels.append(following)[steps:])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Periods) and list(self.labels) == list(other.labels)

    def __hash__(self) -> int:
        return len(self.labels)


class LongTable(tables.Readable):
    """A result whose table may be too long to print in full."""

    _most_rows = 24


def tails(levels: "Probabilities") -> np.ndarray:
    """The probabilities [level, 2] below the two ends of central intervals."""
    inside = np.atleast_1d(np.asarray(levels, float))
    if inside.ndim != 1 or not ((inside > 0) & (inside < 1)).all():
        raise JaxreError(
            f"A band holds a probability between 0 and 1, such as 0.9; not {levels!r}."
        )
    return (1 + inside[:, None] * [-1, 1]) / 2


def band_columns(levels: "Probabilities") -> tuple[np.ndarray, list[str]]:
    """The probabilities of the median and of some bands' ends in rising order, and their names."""
    shares = np.unique([0.5, *tails(levels).ravel()])
    return shares, ["median" if p == 0.5 else f"{100 * p:.6g}%" for p in shares]


class Paths(LongTable, Record):
    """The distribution of each series in each period. `paths["y"]` is one series' mean.

    It is normal, except in the forecast of a model from `piecewise`, which is simulated.

    Attributes:
        mean: the means, [period, series].
        std: the standard deviations, [period, series]. Under the diffuse start, one is infinite
            where the data do not determine the series' level.
        names: the names of the series.
    """

    mean: Float[Array, "period series"]
    std: Float[Array, "period series"]
    names: tuple[str, ...] = eqx.field(static=True)
    _periods: Periods = eqx.field(static=True)
    _heading: str = eqx.field(static=True)
    #: Before a forecast: the last data, NaN for what is not observed.
    _past: Float[Array, "earlier series"] | None = None
    _past_periods: Periods | None = eqx.field(static=True, default=None)
    _naming: Naming = eqx.field(static=True, default=UNNAMED)
    #: The simulations, if the distribution is not normal. One that has failed is NaN.
    _draws: Float[Array, "draw period series"] | None = None

    def __getitem__(self, name: str) -> Float[Array, "*batch period"]:
        place = positions([name], self.names, "series")[0]
        return self.mean[..., place] if is_traced(self) else to_jax(to_numpy(self.mean)[..., place])

    def quantile(self, probabilities: Any) -> np.ndarray:
        """Each series' quantiles in each period.

        Args:
            probabilities: one number between 0 and 1, or an array of them.

        Returns:
            A NumPy array with the axes of `probabilities`, and then [period, series].
        """
        shares = np.asarray(probabilities, float)
        if not ((shares > 0) & (shares < 1)).all():
            raise JaxreError(f"A quantile is at a probability between 0 and 1, not {shares}.")
        if self._batch_axes():
            raise JaxreError("This is a batch of results. Use jaxre.across_draws for its bands.")
        if self._draws is None:
            return np.asarray(self.mean) + ndtri(shares)[..., None, None] * np.asarray(self.std)
        draws = np.asarray(self._draws)
        return np.quantile(draws[~np.isnan(draws).all((1, 2))], shares, axis=0)

    def to_frame(self, std: bool = False) -> "pd.DataFrame":
        """The means, or the standard deviations, as a table.

        Args:
            std: give the standard deviations instead of the means.

        Returns:
            A DataFrame with a row for each period, labelled like the data, and a column for each
            series.
        """
        import pandas as pd

        values = np.asarray(self.std if std else self.mean)
        return pd.DataFrame(values, self._periods.index, list(self.names))

    def plot(self, names: NameList | None = None, levels: "Probabilities" = LEVELS) -> "Figure":
        """Draw a fan chart of each series: its mean within central probability bands.

        Args:
            names: the series to draw; by default all.
            levels: the probability inside each band, as one number or several between 0 and 1.

        Returns:
            A matplotlib figure with a panel for each series.
        """
        chosen = positions(names, self.names, "series")
        mean = np.asarray(self.mean)[:, chosen]
        ends = self.quantile(tails(levels))[..., chosen]
        return charts.fans(
            self._periods.index,
            self._naming(self.names[k] for k in chosen),
            mean,
            dict(zip(np.atleast_1d(levels).tolist(), ends, strict=True)) if self._has_bands else {},
            title=self._heading,
            centre="mean",
            y_labels=[self._naming.level(self.names[k]) for k in chosen],
            past=self._earlier(chosen),
        )

    @property
    def _has_bands(self) -> bool:
        return bool((np.asarray(self.std) > 0).any())

    def _earlier(self, chosen: np.ndarray) -> tuple[Any, np.ndarray] | None:
        if self._past_periods is None:
            return None
        return self._past_periods.index, np.asarray(self._past)[:, chosen]

    def _batch_axes(self) -> int:
        return self.mean.ndim - 2

    def _title(self) -> str:
        return self._heading

    def _notes(self) -> list[str]:
        if not np.isnan(self.mean).all(0).any():
            return []
        return ["A series with a unit root has no level under lik_init=1: try lik_init=3."]


class OfVariables(LongTable):
    """A result whose table and plot are those of its `variables`."""

    variables: Paths

    def to_frame(self, std: bool = False) -> "pd.DataFrame":
        """The variables' means, or their standard deviations, as a table.

        Args:
            std: give the standard deviations instead of the means.

        Returns:
            A DataFrame with a row for each period, labelled like the data, and a column for each
            variable.
        """
        return self.variables.to_frame(std)

    def plot(self, names: NameList | None = None, levels: "Probabilities" = LEVELS) -> "Figure":
        """Draw a fan chart of each variable: its mean within central probability bands.

        Args:
            names: the variables to draw; by default all.
            levels: the probability inside each band, as one number or several between 0 and 1.

        Returns:
            A matplotlib figure with a panel for each variable.
        """
        return self.variables.plot(names, levels)

    def _batch_axes(self) -> int:
        return self.variables._batch_axes()

    def _title(self) -> str:
        return self.variables._title()

    def _notes(self) -> list[str]:
        return self.variables._notes()

    @property
    def _naming(self) -> Naming:
        return self.variables._naming
