"""The exact Gaussian likelihood of a linearised model, which is the estimators' default."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.errors import JaxreError
from jaxre.estimation.likelihood import BatchKernels, Likelihood, Rows, Value
from jaxre.filtering.bounded_rules import BoundsInRows
from jaxre.filtering.bounds_verdict import (
    bounds_in_rows,
    doubts_about_bounds,
    explain_bounds,
    require_data_within_bounds,
    warn_of_moving_limits,
)
from jaxre.filtering.drawn_data import drawn_bounded_data, drawn_data, drawn_varying_data
from jaxre.filtering.filter_start import DEFAULT_OPTIONS, FilterOptions, filter_options
from jaxre.filtering.likelihood_programs import (
    contributions_at,
    contributions_kernel,
    in_kernels,
    kernel,
    likelihood_at,
    split,
)
from jaxre.filtering.likelihood_result import TOO_FAR, Evaluation, explain_regimes, obstacle
from jaxre.filtering.observations import Data, observations
from jaxre.filtering.regimes import regimes_at
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.shock_scales import GivenScales, ShockScales
from jaxre.filtering.singularity import refuse_too_many_observables
from jaxre.filtering.variation import Timeline, Variation, timeline_of
from jaxre.model.model import Model, from_definition
from jaxre.model.parameters import Theta
from jaxre.solvers.rule import Method, check_method
from jaxre.status import Status, has_rule

if TYPE_CHECKING:
    import pandas as pd

# Samples are padded with missing rows to a multiple of this, so that samples of similar length
# share a compiled program.
_ROW_MULTIPLE = 32


class KalmanLikelihood(Likelihood):
    """The likelihood that `log_likelihood` gives."""

    start: FilterOptions = eqx.field(static=True, default=DEFAULT_OPTIONS)
    #: The changes within the sample, if there are any.
    timeline: Timeline | None = eqx.field(static=True, default=None)

    def by_period(self, theta: Theta, data: Rows) -> Float[Array, " period"]:
        first, variation = self.model.regime(0), self._variation(theta)
        return contributions_at(first, theta, data, self.method, self.start, variation)

    def at(self, theta: Theta, data: Rows) -> Value:
        found = self._evaluation(theta, data)
        return Value(found.value, found.status)

    def accepting(self, data: Data) -> tuple[Self, Rows]:
        rows = observations(self.model, data)
        refuse_too_many_observables(self.model.regime(0), rows)
        start = filter_options(self.start.presample, self.start.lik_init, rows)
        timeline = self.timeline or timeline_of(self.model, SampleRows.of(data, len(rows)))
        return dataclasses.replace(self, start=start, timeline=timeline), rows

    def kernels(self, data: np.ndarray) -> BatchKernels | None:
        """The data may also be a batch [point, period, observable], for `with_gradients`."""
        model, start = self.model.regime(0), self.start
        if self.scales and not self.scales.is_fixed:
            return None
        changes, rows = split(self._variation(np.zeros(0)))
        if not in_kernels(model, self.method, changes):
            return None

        def with_gradients(thetas: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            batched = [0, 1] if data.ndim == 3 else [0]
            found = kernel(model, start, (0,), changes).in_numpy([thetas, data, *rows], batched)
            values, _, _, statuses, gradients, *_ = found
            return values, gradients, statuses

        def by_period(thetas: np.ndarray) -> np.ndarray:
            return contributions_kernel(model, start, changes).in_numpy([thetas, data, *rows], [0])[
                0
            ]

        return BatchKernels(with_gradients, by_period)

    def padded(self, data: np.ndarray) -> np.ndarray:
        if self.timeline:
            return data
        return np.pad(data, ((0, -len(data) % _ROW_MULTIPLE), (0, 0)), constant_values=np.nan)

    def obstacle(self, theta: np.ndarray, data: np.ndarray) -> str:
        fault = self.timeline.fault(self.model, theta) if self.timeline else ""
        found = self._evaluation(theta, data)
        if not fault and self._is_piecewise:
            fault = explain_bounds(self.model, theta, *self._bounds(theta, data))
        if not fault and self.model.definition.breaks and not has_rule(found.status):
            return explain_regimes(self.model, theta, self.method, Status(int(found.status)))
        return fault or obstacle(self.model, found) or TOO_FAR

    def drawn(self, theta: Theta, periods: int, key: Array) -> Float[Array, "period observable"]:
        variation = self._variation(theta)
        if variation is None:
            return drawn_data(self.solution(theta), periods, key)
        if self._is_piecewise:
            return drawn_bounded_data(self.model, theta, self.method, variation, key)
        return drawn_varying_data(
            regimes_at(self.model.regime(0), theta, self.method, variation), key
        )

    @property
    def has_jumps(self) -> bool:
        return self._is_piecewise and self.timeline is not None and self.timeline.expected is None

    def piece_at(self, theta: np.ndarray, data: np.ndarray) -> Self:
        if not self.has_jumps:
            return self
        assert self.timeline
        expected = np.asarray(self._bounds(theta, data)[0].expected, float).reshape(len(data), -1)
        timeline = dataclasses.replace(self.timeline, expected=expected)
        return dataclasses.replace(self, timeline=timeline)

    def stand_in(self, theta: np.ndarray, data: np.ndarray) -> tuple[Likelihood, np.ndarray]:
        """The linear model's likelihood, without the observations that sit at a bound."""
        if not self.has_jumps:
            return self, data
        linear = from_definition(self.model.definition.changed(piecewise=None))
        found, rows = self._bounds(theta, data)
        timeline = timeline_of(linear, rows, self.scales)
        smooth = dataclasses.replace(self, model=linear, timeline=timeline)
        return smooth, np.where(found.observations.left_out, np.nan, data)

    def check_before_estimating(
        self, theta: np.ndarray, data: np.ndarray, free: np.ndarray
    ) -> None:
        if self._is_piecewise:
            require_data_within_bounds(self.model, *self._bounds(theta, data))
            warn_of_moving_limits(self.model, theta, free)

    def doubts(self, theta: np.ndarray, data: np.ndarray) -> list[str]:
        if not self._is_piecewise:
            return []
        return doubts_about_bounds(self.model, *self._bounds(theta, data, is_thorough=True))

    @property
    def scales(self) -> ShockScales | None:
        """The shocks' scales, if they have any."""
        return self.timeline.scales if self.timeline else None

    @property
    def options(self) -> dict[str, str | int]:
        found: dict[str, str | int] = {
            "presample": self.start.presample,
            "lik_init": self.start.lik_init,
            "method": self.method,
        }
        if self.timeline and self.timeline.breaks:
            found["break_rows"] = " ".join(map(str, self.timeline.breaks))
        if self.scales:
            found["shock_scales"] = self.scales.digest(self.model)
        return found

    @property
    def smoother_arguments(self) -> dict[str, Any]:
        return {"lik_init": self.start.lik_init, "method": self.method, "shock_scales": self.scales}

    @property
    def presample(self) -> int:
        return self.start.presample

    @property
    def _is_piecewise(self) -> bool:
        return self.model.definition.bounds.piecewise is not None

    def _bounds(
        self, theta: Any, data: Rows, is_thorough: bool = False
    ) -> tuple[BoundsInRows, SampleRows]:
        assert self.timeline and self.timeline.rows
        given: Any = theta, self._variation(theta), data
        return bounds_in_rows(self.model, self.method, is_thorough, *given), self.timeline.rows

    def _variation(self, theta: Theta) -> Variation | None:
        return self.timeline.at(self.model, theta) if self.timeline else None

    def _evaluation(self, theta: Theta, data: Rows) -> Evaluation:
        first, variation = self.model.regime(0), self._variation(theta)
        return likelihood_at(first, theta, data, self.method, self.start, variation)


def likelihood_for(
    model: Model | Likelihood,
    data: Data,
    presample: int = 0,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: "GivenScales | ShockScales" = None,
    labels: "pd.Index | None" = None,
) -> tuple[Likelihood, Rows]:
    """The likelihood that a public function's arguments ask for, and the data as it takes them.

    `labels` are those of the rows, if the data have lost them.
    """
    check_method(method)
    if not isinstance(model, Likelihood):
        rows = observations(model, data)
        dated = SampleRows.of(data, len(rows)) if labels is None else SampleRows(len(rows), labels)
        timeline = timeline_of(model, dated, shock_scales)
        start = FilterOptions(presample, lik_init)
        return KalmanLikelihood(model, start, timeline, method=method).accepting(rows)
    if (presample, lik_init, method) != (0, 1, "auto") or shock_scales is not None:
        raise JaxreError(
            "presample, lik_init, method and shock_scales are for a model. The likelihood "
            f"{model.kind} has its own options."
        )
    return model.accepting(data)
