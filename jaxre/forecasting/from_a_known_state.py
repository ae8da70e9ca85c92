"""Forecasts whose start is taken as known, as Dynare's are. Only later shocks are uncertain."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from jaxre.filtering.series import tails
from jaxre.filtering.smoother import Normal
from jaxre.forecasting.conditioning import (
    SIZING_PERIODS,
    Controls,
    Targets,
    conditioned,
    delayed,
    own_responses,
)
from jaxre.linalg.arrays import to_numpy
from jaxre.solution.second_moments import dynamics_of
from jaxre.solution.solution import Solution


class ControlledForecast(NamedTuple):
    """Arrays [period, variable] under some conditions, and the shocks that meet them."""

    mean: np.ndarray
    variance: np.ndarray
    #: The variance without the conditions, and without the controlled shocks.
    free_variance: np.ndarray
    #: The means of the controlled shocks, [conditioned period, shock].
    shocks: np.ndarray
    #: The first period whose conditions cannot be met, if there is one.
    failure: int | None


def forecast_variances(solution: Solution, periods: int) -> np.ndarray:
    """The variances [period, variable] that the shocks from the first period on cause."""
    responses: Any = dynamics_of(solution, solution.model.variables)[0].responses(periods)
    return np.cumsum(np.asarray(responses) ** 2, axis=0).sum(2)


def normal_band(mean: np.ndarray, variance: np.ndarray, level: float) -> np.ndarray:
    """The ends [2, ...] of the central band with this probability."""
    return np.array([mean + quantile * np.sqrt(variance) for quantile in ndtri(tails(level)[0])])


def drawn_paths(
    solution: Solution, mean: np.ndarray, count: int, random: np.random.Generator
) -> list[np.ndarray]:
    """Some paths [period, variable] around a mean, under random shocks."""
    dynamics = dynamics_of(solution, solution.model.variables)[0]
    shocks = random.standard_normal((count, len(mean), len(solution.model.shocks)))
    return [mean + dynamics.path(own) for own in shocks]


def controlled_forecast(
    solution: Solution,
    baseline: np.ndarray,
    rows: list[int],
    targets: np.ndarray,
    controls: np.ndarray,
) -> ControlledForecast:
    """The forecast in which each conditioned variable has its own shock, which is otherwise zero.

    Args:
        solution: the solved model.
        baseline: the means without conditions, [period, variable].
        rows: the places of the conditioned variables.
        targets: their values [period, conditioned variable] from the first period; NaN is free.
        controls: the places of their shocks.
    """
    solution = to_numpy(solution)
    periods, variables = baseline.shape
    root = np.array(solution.shock_root)
    own: Any = to_numpy(own_responses(solution, periods + SIZING_PERIODS))
    scales = np.diagonal(own[0, variables:])
    root[controls] = 0
    when, which = np.nonzero(np.isfinite(targets))
    chosen = np.column_stack([when, np.array(rows)[which]])
    responses = own[:periods] / scales @ root
    variance = np.cumsum(responses**2, axis=0).sum(2)
    dates, shocks = np.indices((when.max() + 1, len(root))).reshape(2, -1)
    mean: Any = np.pad(baseline, ((0, 0), (0, len(root))))
    effects = delayed(own[:periods, :, controls[which]], when[None])
    levers = Controls(effects, np.ones((len(when),) * 2, bool), np.ones((1, len(when)), bool))
    wanted: Any = chosen, targets[when, which], np.zeros(len(when))
    with np.errstate(all="ignore"):
        found = conditioned(
            Normal(mean, variance),
            delayed(responses[:, :, shocks], dates),
            dates,
            Targets(*wanted),
            (own[:, :, controls] ** 2).sum(0),
            levers,
        )
    means, variances = map(np.asarray, found.marginal)
    return ControlledForecast(
        means[:, :variables],
        variances[:, :variables],
        np.asarray(variance[:, :variables]),
        means[: len(targets), variables + controls],
        None if found.met.all() else int(when[np.argmin(found.met)]),
    )
