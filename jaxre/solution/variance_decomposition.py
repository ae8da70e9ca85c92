"""Forecast-error variances, by shock."""

import math
from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.display import charts, tables
from jaxre.display.naming import UNNAMED, Naming
from jaxre.linalg.arrays import formula, xp
from jaxre.linalg.record import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class VarianceDecomposition(tables.Readable, Record):
    """Each shock's part in each variable's forecast-error variance.

    Attributes:
        variances: the variance due to each shock: [variable, shock] for one horizon, and [horizon,
            variable, shock] for a list.
        horizon: the horizon, or a tuple of them. 1 is the period of impact, and `math.inf` stands
            for the unconditional variance.
        variables: the names along the variable axis.
        labels: the variables' long names, for figures.
        shocks: the names along the shock axis.
    """

    variances: Float[Array, "*horizon variable shock"]
    horizon: float | tuple[float, ...] = eqx.field(static=True)
    variables: tuple[str, ...] = eqx.field(static=True)
    labels: tuple[str, ...] = eqx.field(static=True)
    shocks: tuple[str, ...] = eqx.field(static=True)
    _naming: Naming = eqx.field(static=True, default=UNNAMED)

    @formula
    def shares(self) -> Float[Array, "*horizon variable shock"]:
        """`variances` as fractions that sum to one over the shocks.

        They are NaN for a variable whose variance is zero or does not exist.
        """
        total = self.variances.sum(-1, keepdims=True)
        defined = total > 0
        ratio = xp.where(defined, self.variances, 0.0) / xp.where(defined, total, 1.0)
        return xp.where(defined, ratio, np.nan)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate the shares, in percent.

        Returns:
            A DataFrame with a column for each shock, and a row for each variable or, with a list of
            horizons, for each horizon and variable.
        """
        frames = {
            horizon: tables.labelled(percent, self.variables, self.shocks, "variable")
            for horizon, percent in self._percent().items()
        }
        several = isinstance(self.horizon, tuple)
        return tables.stacked(frames, "horizon") if several else next(iter(frames.values()))

    def _printed(self) -> "pd.DataFrame":
        # If one horizon is infinite, pandas stores all as floats, and would print 4 as 4.0.
        return self.to_frame().rename(index=lambda x: f"{x:g}" if isinstance(x, float) else x)

    def plot(self) -> "Figure":
        """Draw the shares as stacked bars.

        Returns:
            A Matplotlib figure, with a panel for each horizon.
        """
        return charts.stacked_bars(
            {_heading(horizon): percent for horizon, percent in self._percent().items()},
            self.labels,
            self._naming(self.shocks),
            title="Forecast-error variance by shock",
            x_label="percent of the variance",
        )

    def _percent(self) -> dict[float, np.ndarray]:
        # A share this small is the square of a rounding error.
        shares = np.asarray(self.shares)
        percent = np.where(shares < 1e-26, 0.0, 100 * shares)
        if isinstance(self.horizon, tuple):
            return dict(zip(self.horizon, percent, strict=True))
        return {self.horizon: percent}

    def _batch_axes(self) -> int:
        own_axes = 3 if isinstance(self.horizon, tuple) else 2
        return self.variances.ndim - own_axes

    def _title(self) -> str:
        when = "by horizon" if isinstance(self.horizon, tuple) else _heading(self.horizon)
        return f"Forecast-error variance by shock, percent, {when}"


def _heading(horizon: float) -> str:
    return "in the limit" if horizon == math.inf else f"at horizon {horizon}"
