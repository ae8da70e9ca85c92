"""First and second moments, of a model or of data."""

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.display import charts, tables
from jaxre.display.naming import Naming
from jaxre.linalg.arrays import formula, xp
from jaxre.linalg.dense import safe_sqrt
from jaxre.linalg.record import Record

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Moments(tables.Readable, Record):
    """Means and autocovariances. Those of a variable with a unit root are NaN.

    Attributes:
        mean: the means, [variable].
        autocovariances: [lag, variable, variable], from lag 0. The entry [lag, i, j] is the
            covariance of variable i now with variable j `lag` periods earlier.
        variables: the names along each variable axis.
        labels: the variables' long names, for figures.
    """

    mean: Float[Array, " variable"]
    autocovariances: Float[Array, "lag variable variable"]
    variables: tuple[str, ...] = eqx.field(static=True)
    labels: tuple[str, ...] = eqx.field(static=True)

    @formula
    def covariance(self) -> Float[Array, "*batch variable variable"]:
        """The covariance matrix, [variable, variable]."""
        return self.autocovariances[..., 0, :, :]

    @formula
    def std(self) -> Float[Array, "*batch variable"]:
        """The standard deviations, [variable]."""
        return self._std()

    @formula
    def autocorrelations(self) -> Float[Array, "*batch lag variable variable"]:
        """The correlations [lag, i, j] of variable i now with variable j `lag` periods earlier.

        They are NaN for a constant variable.
        """
        std = self._std()
        varies = std > 0
        std = xp.where(varies, std, 1.0)
        defined = varies[..., None, :, None] & varies[..., None, None, :]
        scale = std[..., None, :, None] * std[..., None, None, :]
        return xp.where(defined, xp.where(defined, self.autocovariances, 0.0) / scale, np.nan)

    def to_frame(self) -> "pd.DataFrame":
        """Tabulate each variable's mean, standard deviation and own autocorrelations.

        Returns:
            A DataFrame with a row for each variable, and the columns "mean", "std", "lag 1", ...
        """
        own = np.diagonal(np.asarray(self.autocorrelations), axis1=1, axis2=2)[1:]
        columns = ["mean", "std", *(f"lag {lag}" for lag in range(1, len(own) + 1))]
        mean = tables.shown_levels(self.mean, self.std)
        values = np.column_stack([mean, self.std, np.where(abs(own) < 1e-14, 0, own).T])
        return tables.labelled(values, self.variables, columns, "variable")

    def plot(self) -> "Figure":
        """Draw the vector autocorrelation function.

        Returns:
            A Matplotlib figure, with a panel for each pair of variables.
        """
        return autocorrelation_figure({"": self}, "Autocorrelations")

    def _std(self) -> Array:
        return safe_sqrt(xp.diagonal(self.autocovariances[..., 0, :, :], axis1=-2, axis2=-1))

    @property
    def _naming(self) -> Naming:
        return Naming.given(self.variables, self.labels)

    def _batch_axes(self) -> int:
        return self.mean.ndim - 1

    def _title(self) -> str:
        return "Moments and autocorrelations"


def autocorrelation_figure(moments: dict[str, Moments], title: str) -> "Figure":
    """Several vector autocorrelation functions of the same variables, in one grid."""
    labels = next(iter(moments.values())).labels
    return charts.line_grid(
        {name: m.autocorrelations for name, m in moments.items()},
        labels,
        [f"lagged {label}" for label in labels] if len(labels) > 1 else [""],
        title=title,
        x_label="lag",
        y_label="correlation",
        share_y=True,
    )
