"""The filters of `stoch_simul`, for a solution's moments and for simulated series."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxre.analysis.second_moments import SecondMoments, dynamics_of, second_moments
from jaxre.analysis.solution import Solution
from jaxre.errors import JaxreError, listing
from jaxre.running.job import Job

# Baxter and King's filter loses this many periods at each end.
_HALF_WINDOW = 12


class Filter(NamedTuple):
    """`moments` takes a solution, names and a number of lags; `cycles` takes [period, series]."""

    label: str
    moments: Callable[[Solution, list[str], int], SecondMoments]
    cycles: Callable[[np.ndarray], np.ndarray]


def chosen_filter(job: Job) -> Filter:
    """The one that the options in force name, or one that changes nothing."""
    names = "hp_filter", "one_sided_hp_filter", "bandpass_filter"
    if len(chosen := [name for name in names if job.value(name)]) > 1:
        raise job.error(f"Only one filter can be in force, not {listing(chosen)}.")
    if not chosen:
        return Filter("", second_moments, lambda series: series)
    if chosen == ["bandpass_filter"]:
        return _bandpass(job)
    smoothing = job.number(chosen[0])
    two_sided = chosen == ["hp_filter"]
    if not two_sided and not job.value("periods"):
        raise job.error("one_sided_hp_filter needs a simulation: set periods.")
    return Filter(
        f" ({'HP' if two_sided else 'one-sided HP'} filter, lambda = {smoothing:g})",
        functools.partial(second_moments, hp_filter=smoothing),
        functools.partial(hp_cycles if two_sided else one_sided_hp_cycles, smoothing=smoothing),
    )


def _bandpass(job: Job) -> Filter:
    band = [6, 32] if job.value("bandpass_filter") is True else job.wholes("bandpass_filter")
    if len(band) != 2 or not 2 <= band[0] < band[1]:
        raise job.error("bandpass_filter takes the shortest and the longest period, as in [6 32].")
    low, high = 2 * np.pi / band[1], 2 * np.pi / band[0]
    # An ideal filter's moments depend on the grid, so this is Dynare's.
    points = job.whole("filtered_theoretical_moments_grid", job.whole("hp_ngrid", 512, 2), 2)
    grid = np.arange(points // 2 + 1) * (2 * np.pi / points)
    grid = grid[(grid >= low) & (grid <= high)]
    weights = np.where(np.isclose(grid, np.pi), 1, 2) / points
    return Filter(
        f" (band-pass filter, {band[0]} to {band[1]} periods)",
        functools.partial(_band_moments, frequencies=grid, weights=weights),
        functools.partial(band_cycles, low=low, high=high),
    )


def _band_moments(
    solution: Solution, names: list[str], lags: int, frequencies: np.ndarray, weights: np.ndarray
) -> SecondMoments:
    """The sums of weight Re(exp(i frequency lag) H H*), for the transfer function H."""
    dynamics, _ = dynamics_of(solution, names)
    covariance, by_shock = np.zeros((len(names),) * 2), np.zeros(dynamics.responses(1).shape[1:])
    own = np.zeros((len(frequencies), len(names)))
    for k, (frequency, weight) in enumerate(zip(frequencies, weights, strict=True)):
        transfer = np.sqrt(weight) * np.asarray(dynamics.transfer(frequency))
        power = np.abs(transfer) ** 2
        covariance += (transfer @ transfer.conj().T).real
        by_shock += power
        own[k] = power.sum(1)
    lagged = np.cos(np.outer(np.arange(1, lags + 1), frequencies)) @ own
    return SecondMoments(covariance, lagged, by_shock)


def hp_cycles(series: np.ndarray, smoothing: float) -> np.ndarray:
    """y - t, where (I + smoothing D'D) t = y and D takes second differences.

    That is D' (I / smoothing + D D')^-1 D y, whose matrix has constant bands.
    """
    if len(series) < 3:
        return np.zeros_like(series)
    bands = np.repeat([[1.0], [-4.0], [6 + 1 / smoothing]], len(series) - 2, axis=1)
    solved = scipy.linalg.solveh_banded(bands, np.diff(series, 2, axis=0))
    return np.diff(np.pad(solved, ((2, 2), (0, 0))), 2, axis=0)


def one_sided_hp_cycles(series: np.ndarray, smoothing: float) -> np.ndarray:
    """The last HP cycle of each growing sample, by the Kalman filter of a smooth trend."""
    cycles = np.zeros_like(series)
    step = np.array([[2.0, -1.0], [1.0, 0.0]])
    trend, variance = series[1::-1], np.eye(2)
    for t in range(2, len(series)):
        trend, variance = step @ trend, step @ variance @ step.T + np.diag([1 / smoothing, 0])
        gain = variance[:, :1] / (variance[0, 0] + 1)
        trend, variance = trend + gain * (series[t] - trend[0]), variance - gain * variance[0]
        cycles[t] = series[t] - trend[0]
    return cycles


def band_cycles(series: np.ndarray, low: float, high: float) -> np.ndarray:
    """Baxter and King's (1999) moving average: the ideal weights, cut and made to sum to zero."""
    lags = np.arange(-_HALF_WINDOW, _HALF_WINDOW + 1)
    weights = (high * np.sinc(lags * high / np.pi) - low * np.sinc(lags * low / np.pi)) / np.pi
    if len(series) <= len(lags):
        raise JaxreError(f"The band-pass filter needs more than {len(lags)} simulated periods.")
    return np.lib.stride_tricks.sliding_window_view(series, len(lags), 0) @ (
        weights - weights.mean()
    )
