"""The yardstick: SciPy's ordered QZ, then statsmodels' Kalman filter, from given Jacobians."""

import numpy as np
import scipy.linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

import jaxre


def qz_rule(lead, current, lag):
    """The transition matrix from the pencil of size 2n, or None unless it is unique."""
    n = len(current)
    eye, zero = np.eye(n), np.zeros((n, n))
    left, right = np.block([[zero, eye], [-lag, -current]]), np.block([[eye, zero], [zero, lead]])
    *_, alpha, beta, _, z = scipy.linalg.ordqz(left, right, sort="iuc", check_finite=False)
    if (np.abs(alpha) < np.abs(beta)).sum() != n:
        return None
    return np.linalg.solve(z[:n, :n].T, z[n:, :n].T).T


def baseline(model, data, params=None):
    """A function of no arguments that gives the log likelihood. Its setup is not timed."""
    system = jaxre.linearize(model, params)
    lead, current, lag, shock = map(
        np.asarray, (system.lead, system.current, system.lag, system.shock @ system.shock_root)
    )
    scale = 1 / np.abs(np.hstack([lead, current, lag])).max(1, keepdims=True)
    lead, current, lag, shock = (scale * matrix for matrix in (lead, current, lag, shock))
    observed = [model.variables.index(name) for name in model.observables]
    kept = np.union1d(system.layout.states, observed)
    mean = np.asarray(jaxre.solve(model, params).moments(0, model.observables).mean)
    kalman = KalmanFilter(len(observed), len(kept), shock.shape[1])
    kalman.bind(np.ascontiguousarray(np.asarray(data) - mean))
    kalman["design"] = np.eye(len(current))[np.ix_(observed, kept)]
    kalman["state_cov"] = np.eye(shock.shape[1])
    kalman["obs_cov"] = np.diag(np.asarray(system.measurement_errors) ** 2)
    kalman.initialize_stationary()

    def evaluate():
        transition = qz_rule(lead, current, lag)
        kalman["transition"] = transition[np.ix_(kept, kept)]
        kalman["selection"] = -np.linalg.solve(lead @ transition + current, shock)[kept]
        return kalman.loglike()

    return evaluate
