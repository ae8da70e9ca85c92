"""`Alternative`: the variables under another policy, beside their path without it."""

from typing import TYPE_CHECKING

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.display import charts
from jaxre.filtering.series import LEVELS, OfVariables, Paths, Probabilities, tails
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Alternative(OfVariables, Record):
    """The result of `counterfactual` or `policy_projection`. `result["pi"]` is one variable's mean.

    Its table is that of `variables`.

    Attributes:
        variables: the variables under the other policy or parameters, in the data's units.
        baseline: the smoothed history, or the forecast, from which they depart.
        difference: the first less the second, with a standard deviation of its own.
        losses: for a projection that minimises a loss, its discounted sum under the baseline and
            under the projection; otherwise None.
    """

    variables: Paths
    baseline: Paths
    difference: Paths
    losses: Float[Array, " 2"] | None = None
    _remark: str = eqx.field(static=True, default="")
    #: The first period that a figure shows.
    _first: int = eqx.field(static=True, default=0)

    def __getitem__(self, name: str) -> Float[Array, "*batch period"]:
        return self.variables[name]

    def plot(self, names: NameList | None = None, levels: Probabilities = LEVELS) -> "Figure":
        """Draw each variable beside its baseline, within any bands that it has.

        A counterfactual is drawn from eight periods before its start.

        Args:
            names: the variables to draw; by default all.
            levels: the probability inside each band, as one number or several between 0 and 1.

        Returns:
            A matplotlib figure with a panel for each variable.
        """
        paths = self.variables
        chosen = positions(names, paths.names, "series")
        ends = paths.quantile(tails(levels))[..., self._first :, chosen]
        bands = dict(zip(np.atleast_1d(levels).tolist(), ends, strict=True))
        return charts.fans(
            paths._periods.index[self._first :],
            self._naming(paths.names[k] for k in chosen),
            np.asarray(paths.mean)[self._first :, chosen],
            bands if paths._has_bands else {},
            title=self._title(),
            centre=self._title().split()[0].lower(),
            y_labels=[self._naming.level(paths.names[k]) for k in chosen],
            beside={
                self.baseline._title().lower(): np.asarray(self.baseline.mean)[
                    self._first :, chosen
                ]
            },
        )

    def _notes(self) -> list[str]:
        notes = [*super()._notes(), *filter(None, [self._remark])]
        if self.losses is not None:
            before, after = np.asarray(self.losses)
            notes.append(f"The discounted loss is {after:.4g}, and {before:.4g} in the baseline.")
        return notes
