"""The joint distribution of a sample's last rows and of those that follow, given the data."""

from collections.abc import Callable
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
    #: Given a count and a key's data, draws the gaps from the means, [row, output, draw], and the
    #: sources behind them, [source, draw], followed by one more for each chosen entry.
    draw: Callable[[int, Array], tuple[Array, Array]]
    singular: Bool[Array, " observable"]


def rows_to_revisit(known: Inference) -> int:
    """How many rows of the sample a span can hold. Under lik_init=2 the first is in the start."""
    return len(known.sample.seen) - len(getattr(known.setting, "before", ()))


def span_of(known: Inference, past: int, scales: Array, chosen: np.ndarray) -> Span:
    """The last `past` rows of the sample, and a further one for each row of the shocks' `scales`.

    `chosen` lists pairs (row, output), with the rows counted from the first of the span.
    """
    if isinstance(known.outputs, MovingAverage):
        return _by_regression(known.outputs, known.sample, past, len(scales), chosen)
    window = Window.of(known, past, scales)
    states, shocks = window.outputs.impact.shape[1:]
    dates = np.maximum(np.arange(chosen[:, 0].max(initial=-1) + 1) - past, 0).repeat(shocks)
    dates = np.concatenate([np.zeros(states if len(chosen) else 0, int), dates])
    marginal, singular = window.marginal()
    loadings: Any = np.zeros((*marginal.mean.shape, 0))
    if len(dates):
        loadings = window.errors(np.eye(window.sources, len(dates)))

    def draw(count: int, key_data: Array) -> tuple[Array, Array]:
        white = normal_draws(key_data, (window.sources + len(chosen), count))
        own, further = white[: window.sources], white[window.sources :]
        return window.errors(own), xp.vstack([own[: len(dates)], further])

    return Span(marginal, loadings, dates, draw, singular)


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
    outputs: MovingAverage, sample: CentredData, past: int, horizon: int, chosen: np.ndarray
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

    def draw(count: int, key_data: Array) -> tuple[Array, Array]:
        seen = xp.pad(sample.seen, ((0, horizon), (0, 0)))
        errors = projection_errors(outputs, seen, count, key_data)[periods - past :]
        further = normal_draws(key_data, (len(chosen), count), stream=1)
        return errors, xp.vstack([whitener @ errors[pinned], further])

    marginal = conditional(line, slopes, white)
    return Span(marginal, covariances @ whitener.T, np.zeros(len(chosen), int), draw, singular)
