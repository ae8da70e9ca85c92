"""`Plausibility`: how unlikely the shocks are that meet a forecast's conditions."""

from typing import Any

import equinox as eqx
import jax.scipy.special
import numpy as np
from jaxtyping import Array, Float
from scipy import special

from jaxre.errors import counted
from jaxre.linalg.arrays import formula, with_numpy_version
from jaxre.linalg.record import Record

_upper_tail: Any = with_numpy_version(special.gammaincc)(jax.scipy.special.gammaincc)


class Plausibility(Record):
    """How unlikely the shocks are that meet the conditions of a forecast.

    Attributes:
        statistic: the sum of the squares of those shocks, in standard deviations. It includes any
            revision of the state, and what soft conditions are missed by.
        df: the number of values that the conditions give.
        largest_shift: the most by which the conditions move any variable or shock, in standard
            deviations of the forecast without them.
    """

    statistic: Float[Array, ""]
    df: int = eqx.field(static=True)
    largest_shift: Float[Array, ""]

    @formula
    def p_value(self) -> Float[Array, "*batch"]:
        """The chance that so many standard normal shocks have a larger sum of squares."""
        return _upper_tail(np.float64(self.df / 2), self.statistic / 2)

    def __repr__(self) -> str:
        if isinstance(self.statistic, jax.core.Tracer) or np.ndim(self.statistic):
            return "Plausibility(traced or batched)"
        return (
            f"The shocks that meet {counted(self.df, 'condition')} have a sum of squares of "
            f"{self.statistic:.3g} standard deviations, with p = {self.p_value:.2g}. No series is "
            f"moved by more than {self.largest_shift:.3g} of its own."
        )
