"""The decision rule of a well-behaved system in NumPy, for a program that solves only once."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from jaxre.model.system import Layout, LinearSystem
from jaxre.solvers.pencil import STABLE_UP_TO

# Any nearer to a singular problem, or to a change of verdict, and the compiled solvers decide.
_SAFE, _RESIDUAL = 1e-8, 1e-12


class HostRule(NamedTuple):
    """y = transition y_s(-1) + impact e, and the roots by rising modulus."""

    transition: np.ndarray
    impact: np.ndarray
    roots: np.ndarray


def clear_rule(system: LinearSystem) -> HostRule | None:
    """The unique stable rule by ordered QZ and a Newton step, or None if there is any doubt."""
    layout = system.layout
    lead, current, lag = map(np.array, (system.lead_columns, system.current, system.lag_columns))
    size = np.abs(current)
    size[:, layout.forward] += np.abs(lead)
    size[:, layout.states] += np.abs(lag)
    if not (size.any(0).all() and size.any(1).all()):
        return None
    rows, columns = _equilibrate(size)
    lead *= rows[:, None] * columns[layout.forward]
    current *= rows[:, None] * columns
    lag *= rows[:, None] * columns[layout.states]
    try:
        with np.errstate(all="ignore"):
            found = _solve(lead, current, lag, layout)
    except (ValueError, np.linalg.LinAlgError):
        return None
    if found is None:
        return None
    response = -columns[:, None] * found[0] * rows
    lag, shock = np.asarray(system.lag_columns), np.asarray(system.shock)
    return HostRule(response @ lag, response @ shock, found[1])


def stein(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> np.ndarray:
    """Solve x = a x b + c by doubling, for one c or a stack. NaN if the sum does not settle."""
    with np.errstate(all="ignore"):
        for _ in range(60):
            if np.linalg.norm(a) * np.linalg.norm(b) <= 1e-18:
                return c
            a, b, c = a @ a, b @ b, c + a @ c @ b
    return np.full_like(c, np.nan)


def _equilibrate(size: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sinkhorn's factors, rounded to powers of two so that scaling adds no error."""
    columns = np.ones(len(size))
    for _ in range(60):
        rows, old = 1 / (size @ columns), columns
        columns = 1 / (rows @ size)
        if np.abs(np.log(columns / old)).max() < 0.4:
            break
    return np.exp2(np.log2(rows).round()), np.exp2(np.log2(columns).round())


def _solve(
    lead: np.ndarray, current: np.ndarray, lag: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray] | None:
    """The inverse of the coefficients on y once expectations follow the rule, and the roots."""
    forward, states = layout.forward, layout.states

    def inverse_given(x: np.ndarray) -> np.ndarray:
        matrix = current.copy()
        matrix[:, states] += lead @ x
        return np.linalg.inv(matrix)

    x, roots = np.zeros((len(forward), len(states))), np.zeros(0, complex)
    if len(forward) + len(states):
        _, _, alpha, beta, _, basis = scipy.linalg.ordqz(
            *_pencil(lead, current, lag, layout), sort=lambda a, b: abs(a) <= STABLE_UP_TO * abs(b)
        )
        roots = np.where(abs(beta) > 1e-13 * abs(alpha), alpha / beta, np.inf)
        roots = roots[np.argsort(abs(roots))]
        top, bottom = basis[: len(states), : len(states)], basis[len(states) :, : len(states)]
        if (
            (abs(roots) <= STABLE_UP_TO).sum() != len(states)
            or np.hypot(abs(alpha), abs(beta)).min() < _SAFE
            or abs(abs(roots) - STABLE_UP_TO).min() < _SAFE
        ):
            return None
        x = np.linalg.solve(top.T, bottom.T).T
    inverse = inverse_given(x)
    if x.size:
        transition = -inverse @ lag
        x = x + stein(-inverse[forward] @ lead, transition[states], transition[forward] - x)
        inverse = inverse_given(x)
    error, size = np.linalg.norm(inverse[forward] @ lag + x), 1 + np.linalg.norm(x)
    safe = error <= _RESIDUAL * size and _SAFE * max(size, np.linalg.norm(inverse)) < 1
    return (inverse, roots) if safe else None


def _pencil(
    lead: np.ndarray, current: np.ndarray, lag: np.ndarray, layout: Layout
) -> tuple[np.ndarray, np.ndarray]:
    """As `Quadratic.pencil`: right z(+1) = left z for z = [y_s(-1); y_f]."""
    forward, states = layout.forward, layout.states
    static = np.setdiff1d(np.arange(len(current)), np.union1d(forward, states))
    both, as_state, as_forward = np.intersect1d(states, forward, return_indices=True)
    right = np.hstack([current[:, states], lead])
    left = -np.hstack([lag, current[:, forward] * ~np.isin(forward, both)])
    rotation = np.linalg.qr(current[:, static], mode="complete")[0][:, len(static) :].T
    eye = np.eye(len(states) + len(forward))
    return (
        np.vstack([rotation @ left, eye[len(states) + as_forward]]),
        np.vstack([rotation @ right, eye[as_state]]),
    )
