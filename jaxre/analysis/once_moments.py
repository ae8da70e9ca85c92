"""Second moments in NumPy, of a solution's variables or of their filtered cycles."""

from typing import NamedTuple

import jax
import numpy as np
import scipy.linalg

from jaxre.analysis.moving_average import Dynamics
from jaxre.analysis.once import Solved, parts

# With a root above this, the compiled code decides which variables have moments.
_CLEARLY_STATIONARY = 0.9999
# A standard deviation this small beside the largest is the rounding error of a constant.
_NOISE = 1e-14
_FIRST_GRID, _LAST_GRID = 256, 2**17


class SecondMoments(NamedTuple):
    """NaN for a variable with a unit root."""

    covariance: np.ndarray
    #: Each variable's own autocovariances, [lag, variable], from lag one.
    lagged: np.ndarray
    #: Variances, [variable, shock].
    by_shock: np.ndarray

    @property
    def std(self) -> np.ndarray:
        """The standard deviations."""
        std = np.sqrt(np.maximum(np.diagonal(self.covariance), 0))
        return np.where(std <= _NOISE * np.nanmax(std, initial=0), 0.0, std)

    @property
    def correlations(self) -> np.ndarray:
        """NaN for a constant."""
        return _ratio(self.covariance, np.outer(self.std, self.std))

    @property
    def autocorrelations(self) -> np.ndarray:
        """[variable, lag], from lag one."""
        return _ratio(self.lagged, self.std**2).T


def percent(variances: np.ndarray) -> np.ndarray:
    """The shares of variances [variable, source] in each variable's total."""
    total = variances.sum(-1, keepdims=True)
    total = np.where(total <= _NOISE**2 * np.nanmax(total, initial=0), 0.0, total)
    return 100 * _ratio(variances, total)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    ratio = top / np.where(bottom > 0, bottom, np.nan)
    return np.where(np.abs(ratio) < 1e-14, 0.0, ratio)


def second_moments(solved: Solved, rows: np.ndarray, lags: int) -> SecondMoments:
    """Exact moments, from V = A V A' + b b' for each shock's column b."""
    dynamics = solved.standardised(rows)
    head, (a, b, c, d) = parts(dynamics)
    exists = np.ones(len(rows), bool)
    moduli = np.abs(solved.roots[: len(a)])
    if len(head) or not (moduli < _CLEARLY_STATIONARY).all():
        part, exists = jax.tree.map(np.asarray, _without_unit_roots(dynamics))
        head, (a, b, c, d) = parts(part)
    by_shock, total = d**2 + (head**2).sum(0), np.zeros_like(a)
    powers = _powers(a)
    for k in np.flatnonzero(b.any(0)):
        variance = _lyapunov(powers, b[:, k : k + 1])
        by_shock[:, k] += ((c @ variance) * c).sum(1)
        total += variance
    covariance = c @ total @ c.T + d @ d.T + np.einsum("tik,tjk->ij", head, head)
    # A listed response meets, some lags later, either another one or a response of the tail.
    later, state, ahead = [*head, d], b, a @ total @ c.T + b @ d.T
    lagged = np.zeros((lags, len(rows)))
    for lag in range(1, lags + 1):
        later.append(c @ state)
        lagged[lag - 1] = (c * ahead.T).sum(1)
        lagged[lag - 1] += (head * np.array(later[lag:])[: len(head)]).sum((0, 2))
        state, ahead = a @ state, a @ ahead
    return _where(exists, SecondMoments(covariance, lagged, by_shock))


@jax.jit
def _without_unit_roots(dynamics: Dynamics) -> tuple:
    return dynamics.without_unit_roots()


def _powers(a: np.ndarray) -> list[np.ndarray]:
    """a, a^2, a^4 and so on, while they count."""
    powers = [a]
    while np.linalg.norm(powers[-1]) > 1e-18 and len(powers) < 60:
        powers.append(powers[-1] @ powers[-1])
    return powers


def _lyapunov(powers: list[np.ndarray], factor: np.ndarray) -> np.ndarray:
    """The sum of a^k f f' a'^k. Doubling the factor f is the cheaper while it is narrow."""
    for done, power in enumerate(powers):
        if factor.shape[1] > len(power):
            return _doubled(powers[done:], factor @ factor.T)
        factor = np.hstack([factor, power @ factor])
    return factor @ factor.T


def _doubled(powers: list[np.ndarray], x: np.ndarray) -> np.ndarray:
    for power in powers[:-1]:
        x = x + power @ x @ power.T
    return x


def _where(exists: np.ndarray, moments: SecondMoments) -> SecondMoments:
    mask = np.where(exists, 1.0, np.nan)
    covariance, lagged, by_shock = moments
    return SecondMoments(covariance * np.outer(mask, mask), lagged * mask, by_shock * mask[:, None])


def hp_moments(solved: Solved, rows: np.ndarray, lags: int, smoothing: float) -> SecondMoments:
    """The moments of Hodrick-Prescott cycles, on grids that double until they agree.

    The cycle's gain is x / (1 + x), with x = 16 smoothing sin(frequency / 2)^4.
    """

    def on_grid(points: int) -> SecondMoments:
        frequencies = np.pi * (np.arange(points) + 0.5) / points
        x = 16 * smoothing * np.sin(frequencies / 2) ** 4
        return filtered_moments(solved, rows, lags, frequencies, (x / (1 + x)) ** 2 / points)

    points, new = _FIRST_GRID + lags, None
    while True:
        old, new, points = new, on_grid(points), 2 * points
        if old is not None:
            settled = np.abs(new.std - old.std) <= 1e-9 * new.std + 1e-13 * new.std.max()
            if settled.all() or points > _LAST_GRID:
                return _where(settled, new)


def filtered_moments(
    solved: Solved, rows: np.ndarray, lags: int, frequencies: np.ndarray, weights: np.ndarray
) -> SecondMoments:
    """The sums of weight Re(exp(i frequency lag) H H*), for the transfer function H."""
    head, (a, b, c, d) = parts(solved.standardised(rows))
    triangle, basis = scipy.linalg.schur(a, "complex") if len(a) else (a, a)
    b, c = basis.conj().T @ b, c @ basis
    covariance, by_shock = np.zeros((len(rows),) * 2), np.zeros(d.shape)
    own, ages = np.zeros((len(frequencies), len(rows))), np.arange(len(head) + 1)
    for k, (frequency, weight) in enumerate(zip(frequencies, weights, strict=True)):
        resolvent = np.exp(1j * frequency) * np.eye(len(a)) - triangle
        tail = d + c @ scipy.linalg.solve_triangular(resolvent, b, check_finite=False)
        delays = np.exp(-1j * frequency * ages)
        transfer = np.sqrt(weight) * (np.tensordot(delays[:-1], head, 1) + delays[-1] * tail)
        power = np.abs(transfer) ** 2
        covariance += (transfer @ transfer.conj().T).real
        by_shock += power
        own[k] = power.sum(1)
    lagged = np.cos(np.outer(np.arange(1, lags + 1), frequencies)) @ own
    return SecondMoments(covariance, lagged, by_shock)
