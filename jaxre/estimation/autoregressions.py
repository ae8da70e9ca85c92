"""The forecasts of autoregressions, beside which a model's are judged."""

import numpy as np
from jaxtyping import Float


def autoregressive_forecast(
    data: Float[np.ndarray, "period series"], lags: int, horizon: int
) -> Float[np.ndarray, "2 horizon series"]:
    """The means and standard deviations of a VAR with a constant, fitted by least squares.

    Rows with a missing value are left out of the fit. The result is NaN if too few remain, or if
    one of the last `lags` rows has one.
    """
    count = data.shape[1]
    found = np.full((2, horizon, count), np.nan)
    if len(data) <= lags or np.isnan(data[-lags:]).any():
        return found
    stacked = np.hstack([data[lags - k : len(data) - k] for k in range(lags + 1)])
    stacked = stacked[~np.isnan(stacked).any(1)]
    outcomes, regressors = (
        stacked[:, :count],
        np.pad(stacked[:, count:], ((0, 0), (0, 1)), constant_values=1),
    )
    spare = len(regressors) - regressors.shape[1]
    if spare < 1:
        return found
    slopes = np.linalg.lstsq(regressors, outcomes)[0].T
    residuals = outcomes - regressors @ slopes.T
    covariance = residuals.T @ residuals / spare
    # The companion form's state holds the last rows, the latest first, and a one.
    companion = np.eye(count * lags + 1, k=-count)
    companion[:count], companion[-1] = slopes, np.eye(len(companion))[-1]
    state = np.append(data[: -lags - 1 : -1], 1.0)
    responses, variances = np.eye(len(state), count), np.zeros(count)
    for step in range(horizon):
        variances += (responses[:count] @ covariance * responses[:count]).sum(1)
        state, responses = companion @ state, companion @ responses
        found[:, step] = state[:count], np.sqrt(variances)
    return found
