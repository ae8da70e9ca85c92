"""The linear system that every model becomes."""

import functools
from dataclasses import dataclass

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxre.linalg.arrays import xp


@dataclass(frozen=True)
class Layout:
    """What is known of a linear system before any parameter is.

    `variables` and `equations` end with the auxiliary ones, which carry long leads and lags;
    the first `declared` are the user's.
    """

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    equations: tuple[str, ...]
    declared: int
    with_lead: tuple[int, ...]
    with_lag: tuple[int, ...]
    #: What each state holds, such as "k(-1)" or "e(-2)".
    state_names: tuple[str, ...]

    @functools.cached_property
    def forward(self) -> np.ndarray:
        """The positions of the variables that appear with a lead."""
        return np.array(self.with_lead, dtype=int)

    @functools.cached_property
    def states(self) -> np.ndarray:
        """The positions of the variables that appear with a lag."""
        return np.array(self.with_lag, dtype=int)

    def plan(self) -> list[np.ndarray]:
        """The layout as the kernels read it."""
        return [self.forward, self.states]

    def widen(self, columns: Array, places: np.ndarray) -> Array:
        """A matrix with one column for each variable, zero except at `places`."""
        source = np.full(len(self.variables), len(places))
        source[places] = np.arange(len(places))
        return xp.concatenate([columns, xp.zeros((*columns.shape[:-1], 1))], -1)[..., source]


class LinearSystem(eqx.Module):
    """lead y(+1) + current y + lag y(-1) + shock e = 0, for deviations y from the steady state.

    Rows are equations, and columns follow `variables` or `shocks`. A lead or lag beyond one
    period, or of a shock, adds auxiliary variables after the model's own.
    """

    # Only the columns that the model's structure does not make zero are stored.
    lead_columns: Float[Array, "equation forward"]
    current: Float[Array, "equation variable"]
    lag_columns: Float[Array, "equation state"]
    shock: Float[Array, "equation shock"]
    #: Lower triangular; times its transpose, the covariance of the shocks.
    shock_root: Float[Array, "shock shock"]
    #: The standard deviation of each observable's error, zero where it has none.
    measurement_errors: Float[Array, " observable"]
    steady_state: Float[Array, " declared"]
    #: UNIQUE here means only that the steady state holds and every coefficient is finite.
    status: Int[Array, ""]
    layout: Layout = eqx.field(static=True)

    @property
    def lead(self) -> Float[Array, "equation variable"]:
        """The coefficients on next period's expected variables."""
        return self.layout.widen(self.lead_columns, self.layout.forward)

    @property
    def lag(self) -> Float[Array, "equation variable"]:
        """The coefficients on last period's variables."""
        return self.layout.widen(self.lag_columns, self.layout.states)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the columns of `lead`, `current` and `lag`."""
        return self.layout.variables

    @property
    def shocks(self) -> tuple[str, ...]:
        """The names of the columns of `shock`."""
        return self.layout.shocks
