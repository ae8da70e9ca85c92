"""The joint distribution of a sample's last rows and of those that follow, given the data."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.filtering.diffuse import ZERO_LOADING
from jaxre.filtering.filter_start import CentredData, FilterSetting
from jaxre.filtering.inference import Inference
from jaxre.filtering.regression import conditional, regression, two_sided
from jaxre.filtering.smoother import Normal, by_lag, last_state, remainder, smoothed_states
from jaxre.filtering.smoothing_errors import errors_under, normal_draws, projection_errors
from jaxre.filtering.varying_dynamics import VaryingDynamics
from jaxre.linalg import factors
from jaxre.linalg.arrays import scan, xp
from jaxre.linalg.dense import covariance_root, safe_sqrt
from jaxre.linalg.products import product
from jaxre.solution.moving_average import MovingAverage


class Span(NamedTuple):
    """The outputs in some consecutive rows, as deviations from their baseline.

    Some chosen entries are wholly explained by the `loadings` on independent standard normal
    sources. What those leave of any other entry is independent of them.
    """

    marginal: Normal
    loadings: Float[Array, "row output source"]
    #: The period of the forecast, from 0, in which each source becomes known.
    dates: np.ndarray
    #: Any draws of the gaps from the means.
    errors: Float[Array, "row output draw"]
    #: The sources behind them, followed by one more for each chosen entry.
    sources: Float[Array, "longer draw"]
    singular: Bool[Array, " observable"]


def rows_to_revisit(known: Inference) -> int:
    """How many rows of the sample a span can hold. Under lik_init=2 the first is in the start."""
    return len(known.sample.seen) - len(getattr(known.setting, "before", ()))


def span_of(
    known: Inference,
    past: int,
    scales: Array,
    chosen: np.ndarray,
    count: int = 0,
    key_data: Any = None,
) -> Span:
    """The last `past` rows of the sample, and a further one for each row of the shocks' `scales`.

    `chosen` lists pairs (row, output), with the rows counted from the first of the span. `count`
    is the number of draws to make, from the data of a random key.
    """
    if isinstance(known.outputs, MovingAverage):
        return _by_regression(
            known.outputs, known.sample, past, len(scales), chosen, count, key_data
        )
    window = Window.of(known, past, scales)
    states, shocks = window.outputs.impact.shape[1:]
    dates = np.maximum(np.arange(chosen[:, 0].max(initial=-1) + 1) - past, 0).repeat(shocks)
    dates = np.concatenate([np.zeros(states if len(chosen) else 0, int), dates])
    marginal, singular = window.marginal()
    shape = window.sources + len(chosen), count
    white = normal_draws(key_data, shape) if count else np.zeros(shape)
    columns = xp.hstack([np.eye(window.sources, len(dates)), white[: window.sources]])
    both: Any = window.errors(columns) if columns.size else np.zeros((*marginal.mean.shape, 0))
    sources = xp.vstack([white[: len(dates)], white[window.sources :]])
    return Span(
        marginal, both[..., : len(dates)], dates, both[..., len(dates) :], sources, singular
    )


class Window(NamedTuple):
    """A system with a state, over the rows of a span. Earlier data have gone into its start."""

    setting: FilterSetting
    outputs: VaryingDynamics
    sample: CentredData
    past: int
    #: The observables that are singular in the earlier data.
    singular: Bool[Array, " observable"]

    @classmethod
    def of(cls, known: Inference, past: int, scales: Array) -> "Window":
        """The window of `span_of`. The last row's system goes on after the sample."""
        setting: Any = known.setting
        periods, used = len(known.sample.seen), len(setting.before)
        first = periods - past
        end, size, singular = last_state(setting.rows(used, first), known.sample.rows(used, first))
        # What the data have revealed of the state is left as rounding errors, which are removed.
        is_open = remainder(xp.diagonal(end.covariance), xp.diagonal(setting.covariance)) > 0
        covariance = xp.where(is_open[:, None] & is_open[None], end.covariance, 0.0)
        unknown = xp.where(xp.abs(end.unknown) > ZERO_LOADING * size, end.unknown, 0.0)

        def rows_of(system: Any) -> VaryingDynamics:
            rows = VaryingDynamics.of(system, periods).continued(len(scales)).rows(first)
            if not scales.size:
                return rows
            return rows.changed(scales=xp.concatenate([rows.scales[:past], scales]))

        start = FilterSetting(
            rows_of(setting.space),
            end.mean,
            covariance,
            xp.zeros(0),
            None if setting.unknown is None else unknown,
        )
        sample = CentredData(*(xp.pad(x[first:], ((0, len(scales)), (0, 0))) for x in known.sample))
        return cls(start, rows_of(known.outputs), sample, past, singular)

    @property
    def sources(self) -> int:
        """The number of the sources: those of the first state, then each row's shocks."""
        states, shocks = self.outputs.impact.shape[1:]
        return states + len(self.sample.seen) * shocks

    def marginal(self) -> tuple[Normal, Bool[Array, " observable"]]:
        """Each entry's mean and variance, and the singular observables."""
        if self.past or self.setting.unknown is not None:
            found, _, singular = smoothed_states(self.setting, self.outputs, self.sample)
            return found, self.singular | singular
        outputs, start = self.outputs, self.setting.distribution
        states, shocks = outputs.impact.shape[1:]
        both = xp.concatenate([outputs.advance, outputs.measure], axis=1)

        def step(covariance: Array, loadings: Array) -> tuple[Array, Array]:
            on_state, on_shocks = loadings[:, :states], loadings[:, states:]
            weighted = xp.hstack([product(on_state, covariance), on_shocks])
            moved = product(weighted[:states], loadings[:states].T)
            return moved, (weighted * loadings)[states:].sum(1)

        by_row = outputs.on_white_noise(both, outputs.which, outputs.scales)
        no_shocks: Any = np.zeros((len(by_row), shocks, 1))
        mean = outputs.paths(start.mean[:, None], no_shocks, with_constants=True)[:, :, 0]
        return Normal(mean, scan(step, start.covariance, by_row)[1]), self.singular

    def errors(self, white: Any) -> Float[Array, "row output column"]:
        """The outputs' gaps from their means, under some values [source, column] of the sources."""
        seen = self.sample.seen if self.past else None
        return errors_under(self.setting, self.outputs, seen, white)


def _by_regression(
    outputs: MovingAverage,
    sample: CentredData,
    past: int,
    horizon: int,
    chosen: np.ndarray,
    count: int,
    key_data: Any,
) -> Span:
    """The span of a long moving average. Its sources are the chosen entries, made independent."""
    periods, rows = len(sample.seen), np.arange(past + horizon)
    pinned = tuple(chosen.T)
    line = two_sided(outputs, periods + horizon)
    slopes, white, singular = regression(line, sample, periods - past + rows)
    covariances = by_lag(line, rows, rows)[:, :, *pinned] - slopes @ slopes[pinned].T
    whitener = own = covariances[pinned]
    if len(chosen):
        sizes = safe_sqrt(xp.diagonal(own))
        sizes = xp.where(sizes > 0, sizes, 1.0)
        root = covariance_root(own / xp.outer(sizes, sizes))
        whitener = factors.pseudo_inverse(root, 1e-7) / sizes[None]
    marginal = conditional(line, slopes, white)
    errors: Any = np.zeros((*marginal.mean.shape, 0))
    further: Any = np.zeros((len(chosen), 0))
    if count:
        seen = xp.pad(sample.seen, ((0, horizon), (0, 0)))
        errors = projection_errors(outputs, seen, count, key_data)[periods - past :]
        further = normal_draws(key_data, (len(chosen), count), stream=1)
    sources = xp.vstack([whitener @ errors[pinned], further])
    dates = np.zeros(len(chosen), int)
    return Span(marginal, covariances @ whitener.T, dates, errors, sources, singular)
