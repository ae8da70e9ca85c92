"""`TrackRecord`: past forecasts beside what then happened, and their scores."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy import special

from jaxre.display import charts
from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, counted, listing, unknown
from jaxre.filtering.series import LongTable, tails
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORECASTERS = ("model", "AR", "VAR")
_MEASURES = ("bias", "rmse", "log score", "coverage")
Measure = Literal["bias", "rmse", "log score", "coverage"]


@dataclass(frozen=True, repr=False, eq=False)
class TrackRecord(LongTable):
    """Forecasts from past origins, from `track_record`. Its table has their scores by horizon.

    The forecasters are the model, an autoregression of each series, and a VAR, in that order.

    Attributes:
        mean: the forecasts, [forecaster, origin, horizon, observable].
        std: their standard deviations, with any measurement error, in the same shape.
        outcomes: the data, [origin, horizon, observable], which are NaN beyond the sample.
        observables: the names of the observables.
        estimates: a DataFrame of the estimates at each origin, labelled by its last period of data.
        converged: whether the search converged at each origin.
    """

    mean: np.ndarray
    std: np.ndarray
    outcomes: np.ndarray
    observables: tuple[str, ...]
    estimates: "pd.DataFrame"
    converged: np.ndarray
    #: The number of periods from one origin to the next.
    _step: int
    _heading: str
    _naming: Naming

    @property
    def errors(self) -> np.ndarray:
        """The outcomes less the forecasts, [forecaster, origin, horizon, observable]."""
        return self.outcomes - self.mean

    @property
    def log_scores(self) -> np.ndarray:
        """The log of each forecast's normal density at its outcome, in the shape of `errors`."""
        with np.errstate(all="ignore"):
            return -np.log(math.sqrt(2 * math.pi) * self.std) - (self.errors / self.std) ** 2 / 2

    @property
    def ranks(self) -> np.ndarray:
        """The probability that each forecast gave to values below its outcome.

        These probability integral transforms are uniform if the forecasts are well calibrated.
        """
        with np.errstate(all="ignore"):
            return special.ndtr(self.errors / self.std)

    def to_frame(self, level: float = 0.9) -> "pd.DataFrame":
        """The scores as a table.

        Args:
            level: the probability inside the central band whose coverage is given.

        Returns:
            A DataFrame with a row for each observable, horizon and forecaster. It has the number of
            "forecasts" with an outcome; their mean error, the "bias"; the root mean squared error,
            "rmse"; the mean "log score"; and the share of outcomes in the band, the "coverage".
        """
        import pandas as pd

        counts, *scores = (x.transpose(2, 1, 0).ravel() for x in self._scores(level))
        axes = self.observables, self._horizons, FORECASTERS
        index = pd.MultiIndex.from_product(axes, names=["observable", "horizon", "forecaster"])
        return pd.DataFrame(
            {"forecasts": counts, **dict(zip(_MEASURES, scores, strict=True))}, index
        )

    def forecasts(self) -> "pd.DataFrame":
        """Every forecast as a table.

        Returns:
            A DataFrame with a row for each forecaster, origin, horizon and observable, and the
            columns "mean", "sd" and "outcome".
        """
        import pandas as pd

        axes = FORECASTERS, self.estimates.index, self._horizons, self.observables
        index = pd.MultiIndex.from_product(
            axes, names=["forecaster", "origin", "horizon", "observable"]
        )
        columns = np.reshape(np.broadcast_arrays(self.mean, self.std, self.outcomes), (3, -1))
        return pd.DataFrame(columns.T, index, ["mean", "sd", "outcome"])

    def equal_accuracy(
        self, loss: Literal["squared error", "log score"] = "squared error"
    ) -> "pd.DataFrame":
        """Test whether the model is as accurate as each of the others (Diebold and Mariano, 1995).

        The variance allows for the overlap of forecasts beyond one period. The statistic has the
        correction for small samples of Harvey, Leybourne and Newbold (1997).

        Args:
            loss: "squared error", or "log score" for minus that score.

        Returns:
            A DataFrame with a row for each observable, horizon and rival. It has the number of
            "forecasts" that both have made, the model's mean loss less the rival's as "difference",
            its "statistic", and a two-sided "p value". A negative difference favours the model.

        Raises:
            JaxreError: `loss` is neither of the two.
        """
        import pandas as pd

        if loss not in ("squared error", "log score"):
            raise JaxreError(unknown("loss", loss, ("squared error", "log score")))
        losses = self.errors**2 if loss == "squared error" else -self.log_scores
        gaps = (losses[0] - losses[1:]).transpose(3, 2, 0, 1)
        rows = [_diebold_mariano(gaps[k], k[1] // self._step) for k in np.ndindex(gaps.shape[:3])]
        axes = self.observables, self._horizons, FORECASTERS[1:]
        index = pd.MultiIndex.from_product(axes, names=["observable", "horizon", "rival"])
        return pd.DataFrame(rows, index, ["forecasts", "difference", "statistic", "p value"])

    def plot(
        self, names: NameList | None = None, measure: Measure = "rmse", level: float = 0.9
    ) -> "Figure":
        """Draw one of the scores against the horizon, with a line for each forecaster.

        Args:
            names: the observables to draw; by default all.
            measure: "bias", "rmse", "log score" or "coverage".
            level: the probability inside the central band whose coverage is drawn.

        Returns:
            A matplotlib figure with a panel for each observable.

        Raises:
            JaxreError: a name or the measure is unknown.
        """
        if measure not in _MEASURES:
            raise JaxreError(unknown("measure", measure, _MEASURES))
        chosen = positions(names, self.observables, "observable")
        values = self._scores(level)[1 + _MEASURES.index(measure)][:, :, chosen]
        lines = dict(zip(FORECASTERS, values, strict=True))
        if measure == "coverage":
            lines["intended"] = np.full_like(values[0], level)
        return charts.line_grid(
            lines,
            self._naming(self.observables[k] for k in chosen),
            [""],
            title=self._heading,
            x_label="periods ahead",
            y_label=measure,
            x=np.array(self._horizons),
        )

    @property
    def _horizons(self) -> range:
        return range(1, self.outcomes.shape[1] + 1)

    @np.errstate(all="ignore")
    def _scores(self, level: float) -> list[np.ndarray]:
        """The count and then each of the `_MEASURES`, as [forecaster, horizon, observable]."""
        (lower, upper), exists = tails(level)[0], ~np.isnan(self.errors)
        counts, is_inside = exists.sum(1), (self.ranks >= lower) & (self.ranks <= upper)
        parts = self.errors, self.errors**2, self.log_scores, is_inside
        bias, squares, score, coverage = (np.where(exists, x, 0.0).sum(1) / counts for x in parts)
        return [counts, bias, np.sqrt(squares), score, coverage]

    def _printed(self) -> "pd.DataFrame":
        frame = self.to_frame()["rmse"].unstack("horizon", sort=False)
        return frame[[h for h in self._horizons if h in (1, 2, 4, 8, 12, self._horizons[-1])]]

    def _title(self) -> str:
        return f"{self._heading}: root mean squared errors by horizon"

    def _notes(self) -> list[str]:
        notes = ["to_frame() also has biases, log scores and the coverage of bands."]
        if not self.converged.all():
            origins = self.estimates.index[~self.converged]
            notes.append(
                f"No maximum was reached at {counted(len(origins), 'origin')}: "
                f"{listing(origins, 4)}."
            )
        return notes


def _diebold_mariano(gaps: np.ndarray, overlap: int) -> tuple[int, float, float, float]:
    """The number of the gaps, their mean, its statistic and its p value. NaN is a missing gap."""
    exists = ~np.isnan(gaps)
    count, ahead = int(exists.sum()), overlap + 1
    mean = float(gaps[exists].mean()) if count else math.nan
    if count <= ahead + 1:
        return count, mean, math.nan, math.nan
    centred = np.where(exists, gaps - mean, 0.0)
    products = (
        np.array([centred[lag:] @ centred[: len(gaps) - lag] for lag in range(ahead)]) / count
    )
    variance = 2 * products.sum() - products[0]
    if variance <= 0:
        # Bartlett's weights cannot give a negative sum.
        variance = 2 * (1 - np.arange(ahead) / ahead) @ products - products[0]
    if not variance > 0:
        return count, mean, math.nan, math.nan
    correction = (count + 1 - 2 * ahead + ahead * overlap / count) / count
    statistic = mean * math.sqrt(correction * count / variance)
    return count, mean, statistic, 2 * float(special.stdtr(count - 1, -abs(statistic)))
