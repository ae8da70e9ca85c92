"""The yardstick: SciPy's ordered QZ, then statsmodels' Kalman filter, from given Jacobians."""

import numpy as np
import scipy.linalg
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter


def qz_rule(lead, current, lag):
    """The transition matrix from the pencil of size 2n, or None unless it is unique."""
    n = len(current)
    eye, zero = np.eye(n), np.zeros((n, n))
    left, right = np.block([[zero, eye], [-lag, -current]]), np.block([[eye, zero], [zero, lead]])
    *_, alpha, beta, _, z = scipy.linalg.ordqz(left, right, sort="iuc", check_finite=False)
    if (np.abs(alpha) < np.abs(beta)).sum() != n:
        return None
    return np.linalg.solve(z[:n, :n].T, z[n:, :n].T).T


class Jacobians:
    """What the baseline is given for nothing: the linear system, with its rows scaled."""

    def __init__(self, model, params=None):
        theta = np.array([*(model.parameters | dict(params or {})).values()], float)
        # The second name is that of an earlier jaxre, whose maps are timed beside this baseline.
        system = (getattr(model.linearizer, "in_numpy", None) or model.linearizer.on_host)(theta)
        matrices = system.lead, system.current, system.lag, system.shock @ system.shock_root
        scale = 1 / np.abs(np.hstack(matrices[:3])).max(1, keepdims=True)
        self.lead, self.current, self.lag, self.shock = (scale * np.asarray(m) for m in matrices)
        self.states, self.errors = system.layout.states, system.measurement_errors
        self.observed = [model.variables.index(name) for name in model.observables]
        self.mean = system.steady_state[self.observed]
        logged = np.isin(model.observables, model.definition.logs)
        self.mean[logged] = np.log(self.mean[logged])

    def solve(self):
        """P and Q of y = P y(-1) + Q e, for shocks e of variance one."""
        transition = qz_rule(self.lead, self.current, self.lag)
        return transition, -np.linalg.solve(self.lead @ transition + self.current, self.shock)


def baseline(model, data, params=None):
    """A function of no arguments that gives the log likelihood. Its setup is not timed."""
    given = Jacobians(model, params)
    observed, shocks = given.observed, given.shock.shape[1]
    kept = np.union1d(given.states, observed)
    kalman = KalmanFilter(len(observed), len(kept), shocks)
    kalman.bind(np.ascontiguousarray(np.asarray(data) - given.mean))
    kalman["design"] = np.eye(len(given.current))[np.ix_(observed, kept)]
    kalman["state_cov"] = np.eye(shocks)
    kalman["obs_cov"] = np.diag(given.errors**2)
    kalman.initialize_stationary()

    def evaluate():
        transition, impact = given.solve()
        kalman["transition"] = transition[np.ix_(kept, kept)]
        kalman["selection"] = impact[kept]
        return kalman.loglike()

    return evaluate
