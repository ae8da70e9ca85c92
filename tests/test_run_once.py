"""What commands compute in NumPy, against the compiled library."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import jaxre
from jaxre.analysis.once import solve_once
from jaxre.analysis.once_moments import hp_moments, percent, second_moments
from jaxre.running.filters import hp_cycles
from jaxre.solvers.host import clear_rule

# `s` is static, `z` may have a unit root, and `unit` rescales `y`.
MODEL = jaxre.Model(
    lambda v, e, p: [
        v.y / p.unit == (p.a * v.y(+1) + p.b * v.y(-2)) / p.unit + v.s + e.u,
        v.x == p.rho * v.x(-1) + p.c * v.y(+1) / p.unit + e.e,
        v.s == v.x + e.e(-1),
        v.z == p.root * v.z(-1) + v.x,
    ],
    variables="y x s z",
    shocks={"e": 0.5, "u": 2.0},
    correlations={("e", "u"): 0.3},
    parameters={"a": 0.4, "b": 0.2, "c": -0.1, "rho": 0.6, "root": 0.9, "unit": 1.0},
)
ROWS = np.arange(4)


def assert_same(second, moments):
    assert second.covariance == approx(np.asarray(moments.covariance), rel=1e-7, nan_ok=True)
    own = np.diagonal(moments.autocovariances, axis1=1, axis2=2)[1:]
    assert second.lagged == approx(own, rel=1e-7, nan_ok=True)
    assert second.by_shock.sum(1) == approx(second.std**2, nan_ok=True)


@given(st.integers(0, 10**6))
def test_the_host_never_disagrees(seed):
    random = np.random.default_rng(seed)
    params = dict(zip(["a", "b", "c", "rho"], random.uniform(-1, 1, 4).tolist(), strict=True))
    params["unit"] = 10.0 ** random.integers(-6, 7)
    solution = jaxre.solve(MODEL, params, throw=False)
    rule = clear_rule(MODEL.linearizer.on_host(np.array([*(MODEL.parameters | params).values()])))
    assert (rule is not None) == (solution.status == jaxre.Status.UNIQUE)
    if rule is not None:
        solved = solve_once(MODEL, params)
        assert solved.irf(9, ROWS) == approx(np.asarray(solution.irf(9)), rel=1e-8)
        assert_same(second_moments(solved, ROWS, 3), solution.moments(3))


def test_unit_roots():
    solved, solution = solve_once(MODEL, {"root": 1.0}), jaxre.solve(MODEL, {"root": 1.0})
    second = second_moments(solved, ROWS, 3)
    assert np.isnan(second.std).tolist() == [False, False, False, True]
    assert_same(second, solution.moments(3))
    assert_same(hp_moments(solved, ROWS, 3, 1600), solution.moments(3, hp_filter=1600))


def test_past_expectations():
    """y responds by rho^j (1 - 0.5^(j+1)) at age j, since news spreads at the rate 0.5."""
    model = jaxre.Model(
        lambda v, e, p: [v.x == 0.8 * v.x(-1) + e.e, v.y == jaxre.expected(v.x, 0, rate=0.5)],
        variables="x y",
        shocks="e",
    )
    ages, solved = np.arange(300), solve_once(model)
    path = 0.8**ages * (1 - 0.5 ** (ages + 1))
    assert solved.irf(300, ROWS[1:2])[:, 0, 0] == approx(path)
    second = second_moments(solved, ROWS[1:2], 2)
    assert second.std**2 == approx(path @ path)
    assert second.lagged[:, 0] == approx([path[1:] @ path[:-1], path[2:] @ path[:-2]])
    cycle = hp_cycles(np.pad(path, 300)[:, None], 1600)[:, 0]
    assert hp_moments(solved, ROWS[1:2], 2, 1600).std ** 2 == approx(cycle @ cycle)


def test_dependent_equations_are_left_to_the_compiled_solver():
    model = jaxre.Model(
        lambda v, e, p: [v.x + v.y == 0.5 * v.x(-1) + e.e, 3 * (v.x + v.y) == 1.5 * v.x(-1)],
        variables="x y",
        shocks="e",
    )
    assert clear_rule(model.linearizer.on_host(np.zeros(0))) is None


@pytest.mark.parametrize("noise", [0.0, 1e-34])
def test_a_constant_has_no_shares(noise):
    shares = percent(np.array([[1.0, 3.0], [noise, 0.0]]))
    assert shares[0] == approx([25, 75]) and np.isnan(shares[1]).all()
