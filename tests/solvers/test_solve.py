"""The hard cases of solving, and the messages of its failures."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxre
from jaxre import Model, Status


def keynesian(v, e, p):
    return {
        "demand": v.x == v.x(+1) - (v.i - v.pi(+1)),
        "supply": v.pi == 0.99 * v.pi(+1) + 0.1 * v.x + v.u,
        "rule": v.i == p.phi * v.pi,
        "cost": v.u == p.rho * v.u(-1) + e.e,
        "prices": v.p == v.p(-1) + v.pi,
    }


NK = Model(keynesian, variables="x pi i u p", shocks="e", parameters={"phi": 1.5, "rho": 0.5})


def test_price_level_has_a_unit_root_and_the_rest_has_moments():
    solution = jaxre.solve(NK)
    pi = 1 / (1 - 0.99 * 0.5 + 0.1 * (1.5 - 0.5) / 0.5)
    assert_allclose(solution.irf(8)[:, 4, 0], np.cumsum(pi * 0.5 ** np.arange(8)), rtol=1e-11)
    std = solution.moments().std
    assert np.isnan(std[4]) and np.isfinite(std[:4]).all()
    assert_allclose(std[1], pi / np.sqrt(0.75), rtol=1e-10)


@pytest.mark.parametrize("gap", [1e-3, 1e-5])
def test_taylor_principle(gap):
    assert jaxre.solve(NK, {"phi": 1 + gap}).status == Status.UNIQUE
    assert jaxre.solve(NK, {"phi": 1 - gap}, throw=False).status == Status.INDETERMINATE


def test_margin_of_a_unit_root():
    assert jaxre.solve(NK, {"rho": 1 + 9e-7}).status == Status.UNIQUE
    assert jaxre.solve(NK, {"rho": 1 + 2e-6}, throw=False).status == Status.NO_STABLE_SOLUTION


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"phi": 0.9}, r"(?s)INDETERMINATE.*3 stable roots and needs 2.*Moduli.*policy rule"),
        ({"rho": 1.2}, r"(?s)NO_STABLE_SOLUTION.*1 stable root and needs 2.*1\.2"),
        ({"rho": np.nan}, r"(?s)NOT_FINITE.*rho"),
    ],
)
def test_failures_are_explained(params, message):
    with pytest.raises(jaxre.SolveError, match=message):
        jaxre.solve(NK, params)
    assert np.isnan(jaxre.solve(NK, params, throw=False).irf(8)).all()


def test_failure_under_jit_raises():
    with pytest.raises(Exception, match="INDETERMINATE"):
        jax.jit(lambda phi: jaxre.solve(NK, {"phi": phi}).impact)(0.5).block_until_ready()


def test_unknown_method():
    with pytest.raises(jaxre.JaxreError, match="Did you mean 'eigen'"):
        jaxre.solve(NK, method="eig")


DEGENERATE = {
    "no lead": (lambda v, e, p: v.x == 0.5 * v.x(-1) + e.e, "e", [[1], [0.5]]),
    "no state": (lambda v, e, p: v.x == 0.5 * v.x(+1) + 2 * e.e, "e", [[2], [0]]),
    "static": (lambda v, e, p: 2 * v.x == e.e, "e", [[0.5], [0]]),
    "no shock": (lambda v, e, p: v.x == 0.4 * v.x(-1) + 0.4 * v.x(+1), "", np.zeros((2, 0))),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", DEGENERATE)
def test_models_that_lack_a_part(case):
    equation, shocks, responses = DEGENERATE[case]
    model = Model(equation, variables="x", shocks=shocks)
    for method in ("auto", "eigen", "doubling", "qz"):
        solution = jaxre.solve(model, method=method)
        assert_allclose(solution.irf(2)[:, 0], responses, atol=1e-12)
    variance = {"no lead": 4 / 3, "no state": 4, "static": 0.25, "no shock": 0}[case]
    assert_allclose(solution.moments(1).covariance, [[variance]])
    assert_allclose(solution.variance_decomposition().variances.sum(), variance)
    assert solution.simulate(3, key=0).shape == (3, 1)
    assert "UNIQUE" in solution.explain() and "steady state" in str(solution)


def test_long_leads_and_lags_leave_no_trace():
    model = Model(
        lambda v, e, p: [
            v.x == 0.9 * v.x(-1) + e.e(-8),
            v.ahead == v.x(+3) + e.e(+1),
            v.behind == v.x(-10) + e.e(-2),
        ],
        variables="x ahead behind",
        shocks="e",
    )
    t = np.arange(25)

    def x(t):
        return np.where(t >= 8, 0.9 ** (t - 8.0), 0)

    expected = np.column_stack([x(t), x(t + 3), x(t - 10) + (t == 2)])
    for method in ("auto", "eigen", "qz"):
        solution = jaxre.solve(model, method=method, throw=False)
        if method != "eigen" or solution.status != Status.METHOD_FAILED:
            assert_allclose(solution.irf(25)[..., 0], expected, atol=1e-10)
    assert list(solution.to_frame().index) == ["x", "ahead", "behind"]
    assert solution.steady_state.shape == (3,)


def test_rank_failure_names_the_state():
    model = Model(
        lambda v, e, p: [v.x == 2 * v.x(-1) + e.e, v.y == 2 * v.y(+1)], variables="x y", shocks="e"
    )
    with pytest.raises(jaxre.SolveError, match=r"(?s)RANK_FAILURE.*keeps x\(-1\) from"):
        jaxre.solve(model)


def test_equation_repeated_in_another_form_is_named():
    def equations(v, e, p):
        return {
            "first": v.x == 0.3 * v.y(+1) + v.z,
            "process": v.z == 0.5 * v.z(-1) + e.e,
            "second": 0.9 * v.y(+1) == 3 * (v.x - v.z),
        }

    with pytest.raises(jaxre.SolveError, match=r"(?s)SINGULAR.*'first' and equation 'second'"):
        jaxre.solve(Model(equations, variables="x y z", shocks="e"))
