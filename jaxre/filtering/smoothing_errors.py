"""Draws of the gap between the truth and its smoothed mean (Durbin and Koopman, 2002).

That gap is independent of the data. So a simulated history, less what the smoother makes of its
simulated data, is a draw of it.
"""

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.filtering.drawn_data import stationary_path
from jaxre.filtering.filter_start import CentredData, FilterSetting
from jaxre.filtering.regression import regression, two_sided
from jaxre.filtering.smoother import smoothed_means
from jaxre.filtering.varying_dynamics import AnyDynamics, VaryingDynamics
from jaxre.linalg.arrays import in_numpy, to_numpy
from jaxre.linalg.dense import covariance_root
from jaxre.solution.moving_average import MovingAverage


def normal_draws(key_data: Array, shape: tuple[int, ...], stream: int = 0) -> Array:
    """Standard normal numbers from the data of a JAX key, in NumPy if those are."""
    key = jax.random.fold_in(jax.random.wrap_key_data(key_data), stream)
    draws = jax.random.normal(key, shape)
    return (
        to_numpy(draws) if in_numpy(key_data) and not isinstance(draws, jax.core.Tracer) else draws
    )


def smoothing_errors(
    setting: FilterSetting,
    outputs: AnyDynamics,
    seen: Bool[Array, "period observable"],
    count: int,
    key_data: Array,
) -> Float[Array, "period output draw"]:
    """Draws for a system with a state. Any diffuse part of that has no effect on them."""
    outputs = VaryingDynamics.of(outputs, len(seen))
    states, shocks = outputs.impact.shape[1:]
    white = normal_draws(key_data, (states + len(seen) * shocks, count))
    return errors_under(setting, outputs, seen, white)


def errors_under(
    setting: FilterSetting, outputs: VaryingDynamics, seen: Array | None, white: Array
) -> Float[Array, "period output column"]:
    """The gaps under given white noise [source, column]: the first state's, then each row's.

    `seen` is None if there are no data.
    """
    periods, (states, shocks) = len(outputs.which), outputs.impact.shape[1:]
    start = covariance_root(setting.covariance) @ white[:states]
    noise = white[states:].reshape(periods, shocks, white.shape[1])
    truth = outputs.paths(start, noise)
    if seen is None:
        return truth
    data = VaryingDynamics.of(setting.space, periods).paths(start, noise)
    return truth - smoothed_means(setting, outputs, seen, data)


def projection_errors(
    outputs: MovingAverage, seen: Bool[Array, "period observable"], count: int, key_data: Array
) -> Float[Array, "period output draw"]:
    """Draws for a long moving average, whose last outputs are the observables."""
    periods, observables = seen.shape
    keys = jax.random.split(jax.random.wrap_key_data(key_data), count)
    truth = jax.vmap(lambda key: stationary_path(outputs, periods, key), out_axes=2)(keys)
    sample = CentredData(truth[:, -observables:], seen)
    slopes, white, _ = regression(two_sided(outputs, periods), sample, np.arange(periods))
    return truth - slopes @ white
