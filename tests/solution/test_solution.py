"""Responses, moments, decompositions and simulation, with and without unit roots."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import autocovariances, differences, entries, state_space_model, well_conditioned

import jaxre

SEEDS = st.integers(0, 2**32)
SPACE = state_space_model(states=6, outputs=2, shocks=2)
PAIR = jaxre.Model(
    lambda v, e, p: [
        v.x == 1 + 0.5 * v.x(-1) + e.a,
        v.y == v.x(-1) + e.b,
        jaxre.log(v.z / 3) == e.c,
    ],
    variables="x y z",
    shocks={"a": 2, "b": "sd", "c": 0.1},
    parameters={"sd": 3, "ab": 0, "ac": 0, "bc": 0},
    steady_state={"x": 2, "y": 2, "z": 3},
    logs="z",
    correlations={("a", "b"): "ab", ("c", "a"): "ac", ("b", "c"): "bc"},
    observables="z x",
    measurement_errors={"x": 0.5},
    long_names={"x": "output"},
)
TRENDS = {
    "none": np.zeros((0, 0)),
    "random walk": np.eye(1),
    "two walks": np.eye(2),
    "twice integrated": np.array([[1.0, 1], [0, 1]]),
    "alternating": -np.eye(1),
    "quarterly": np.roll(np.eye(4), 1, 0),
    "cycle": np.array([[0.5, -(0.75**0.5)], [0.75**0.5, 0.5]]),
}


def trending_system(seed, kind, spread=0):
    """Matrices in which y0 loads on stationary states only, and its own system."""
    rng, trend = np.random.default_rng(seed), TRENDS[kind]
    n = 6 - len(trend)
    stable = np.triu(rng.uniform(-0.5, 0.5, (n, n)), 1) + np.diag(rng.uniform(-0.95, 0.95, n))
    t = scipy.linalg.block_diag(stable, trend)
    t[n:, :n] = rng.normal(size=(len(trend), n))
    r, z, d = rng.normal(size=(6, 2)), rng.normal(size=(2, 6)), rng.normal(size=(2, 2))
    z[0, n:] = 0
    basis = 10.0 ** rng.uniform(-spread, spread, (6, 1)) * well_conditioned(rng, 6)
    inverse = np.linalg.inv(basis)
    mixed = {"t": basis @ t @ inverse, "r": basis @ r, "z": z @ inverse, "d": d}
    return mixed, (stable, r[:n], z[:1, :n], d[:1])


@given(SEEDS)
def test_moments_and_decompositions_are_sums_over_responses(seed):
    matrices, _ = trending_system(seed, "none")
    solution = jaxre.solve(SPACE, entries(**matrices))
    moments = solution.moments(3, "y0 y1")
    assert_allclose(moments.autocovariances, autocovariances(*matrices.values(), 3), atol=1e-8)
    squares = np.cumsum(np.asarray(solution.irf(2000)) ** 2, 0)
    parts = solution.variance_decomposition([1, 7, math.inf])
    assert_allclose(parts.variances, squares[[0, 6, -1]], rtol=1e-9)
    assert_allclose(parts.shares.sum(-1), 1)


@pytest.mark.parametrize("spread", [0, 6])
@pytest.mark.parametrize("kind", list(TRENDS)[1:])
@given(SEEDS)
def test_cointegrated_variable_has_moments_and_a_trending_one_none(kind, spread, seed):
    matrices, own = trending_system(seed, kind, spread)
    moments = jaxre.solve(SPACE, entries(**matrices)).moments(3, "y0 y1")
    expected = autocovariances(*own, 3)[:, 0, 0]
    assert_allclose(moments.autocovariances[:, 0, 0], expected, atol=1e-8 * expected[0])
    assert np.isnan(moments.std[1]) and np.isnan(moments.mean[1])


def test_two_levels_that_share_one_trend():
    model = jaxre.Model(
        lambda v, e, p: [
            v.x == v.x(-1) + e.trend,
            v.y == v.y(-1) + p.slope * e.trend + e.noise - e.noise(-1),
            v.gap == v.y - p.slope * v.x,
        ],
        variables="x y gap",
        shocks="trend noise",
        parameters={"slope": 1},
    )
    for slope in np.random.default_rng(0).normal(size=20):
        assert_allclose(jaxre.solve(model, {"slope": slope}).moments().std, [np.nan, np.nan, 1])


def test_derivatives_of_stationary_moments_beside_a_unit_root():
    model = jaxre.Model(
        lambda v, e, p: [
            v.x == v.x(-1) - p.pull * v.gap(-1) + e.a,
            v.y == v.y(-1) + e.b,
            v.gap == v.x - p.slope * v.y,
        ],
        variables="x y gap",
        shocks="a b",
        parameters={"pull": 0.3, "slope": 2},
    )

    def std(x):
        return jaxre.solve(model, {"pull": x[0], "slope": x[1]}, throw=False).moments(0).std[2]

    def exact(x):
        return np.sqrt((1 + x[1] ** 2) / (1 - (1 - x[0]) ** 2))

    x = np.array([0.3, 2.0])
    hessian, gradient = jax.jit(jax.jacfwd(lambda x: (jax.grad(std)(x),) * 2, has_aux=True))(x)
    assert_allclose(gradient, differences(exact, x), rtol=1e-8)
    assert_allclose(hessian, differences(lambda x: differences(exact, x), x, 1e-3), rtol=1e-6)


def test_correlated_shocks_are_orthogonalised_in_declared_order():
    solution = jaxre.solve(PAIR, {"ab": 0.5, "ac": -0.2, "bc": 0.3})
    sd = np.array([2, 3, 0.1])
    covariance = sd * np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]) * sd[:, None]
    assert_allclose(solution.irf(1)[0], np.linalg.cholesky(covariance), atol=1e-14)
    assert_allclose(solution.irf(1, unit=True)[0], np.eye(3), atol=1e-14)
    assert_allclose(solution.moments().mean, [2, 2, np.log(3)])


def test_perfect_and_impossible_correlation():
    root = jaxre.solve(PAIR, {"ab": -1, "ac": 0.6, "bc": -0.6}).irf(1)[0]
    assert_allclose(root, [[2, 0, 0], [-3, 0, 0], [0.06, 0, 0.08]], atol=1e-14)
    for params in ({"ab": 1.01}, {"ab": 1, "ac": 0.5}, {"ab": 0.9, "ac": 0.9, "bc": -0.9}):
        with pytest.raises(jaxre.SolveError, match="No covariance matrix"):
            jaxre.solve(PAIR, params)


def test_variance_curves_at_a_standard_deviation_of_zero():
    def variance(sd):
        return (jaxre.linearize(PAIR, {"sd": sd}, throw=False).shock_root[1] ** 2).sum()

    assert_allclose(jax.jit(jax.hessian(variance))(0.0), 2)


def test_simulation_of_given_shocks():
    solution = jaxre.solve(PAIR)
    shocks = np.array([[1.0, 0, 0.2], [0, 2, 0], [0, 0, 0]])
    expected = np.array([[1, 0, 0.2], [0.5, 3, 0], [0.25, 0.5, 0]]) + np.array([2, 2, np.log(3)])
    assert_allclose(solution.simulate(shocks), expected)
    frame = pd.DataFrame(shocks, columns=["a", "b", "c"])
    assert_allclose(solution.simulate(frame[["c", "a", "b"]]), expected)
    with pytest.raises(jaxre.JaxreError, match="Unknown shock 'd'"):
        solution.simulate(frame.rename(columns={"c": "d"}))


def test_simulated_data_have_the_exact_moments():
    solution = jaxre.solve(PAIR, {"ac": 0.5})
    data = np.asarray(solution.simulate(100_000, key=0, burn_in=50, observed=True))
    assert_allclose(data.mean(0), [np.log(3), 2], rtol=0.02)
    assert_allclose(np.cov(data.T), [[0.01, 0.1], [0.1, 16 / 3 + 0.25]], rtol=0.03)


def test_methods_of_a_batch_return_batches():
    solve = jax.jit(jax.vmap(lambda sd: jaxre.solve(PAIR, {"sd": sd}, throw=False)))
    solutions = solve(jnp.array([1.0, jnp.nan, 2.0]))
    assert_allclose(solutions.irf(1)[:, 0, 1, 1], [1, np.nan, 2])
    assert_allclose(solutions.moments(0).std[:, 1] ** 2, np.array([1, np.nan, 4]) + 16 / 3)
    assert "batched" in repr(solutions)


def test_results_print_and_plot():
    solution = jaxre.solve(PAIR)
    parts = solution.variance_decomposition(np.array([1, 4, np.inf]))
    assert_allclose(parts.to_frame().loc[(math.inf, "y")], [1600 / 43, 2700 / 43, 0], atol=1e-12)
    assert_allclose(solution.to_frame().loc["y"], [2, 1, 0, 1, 0], atol=1e-14)
    assert_allclose(solution.moments().to_frame().loc["x", "lag 2"], 0.25)
    for result, panels in ((solution, 9), (solution.moments(), 9), (parts, 3)):
        assert max(map(len, str(result).splitlines())) <= 80 and "0.0000" in str(result)
        assert "-0.0000" not in str(result) and "<table" in result._repr_html_()
        assert len(result.plot().axes) == panels
    assert "INDETERMINATE" not in str(solution)
    assert "sd" in str(jaxre.solve(PAIR, {"sd": np.nan}, throw=False))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.irf(0), "periods must be a whole number of at least 1"),
        (lambda s: s.irf(2.5), "whole number"),
        (lambda s: s.moments(variables="xx"), "Did you mean 'x'"),
        (lambda s: s.variance_decomposition([]), "empty"),
        (lambda s: s.variance_decomposition(0), "at least 1"),
        (lambda s: s.simulate(10), "seed"),
        (lambda s: s.simulate(np.zeros((3, 5))), "a, b, c"),
        (lambda s: s.plot(shocks="q"), "Unknown shock"),
    ],
)
def test_slips(call, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        call(jaxre.solve(PAIR))


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e20])
def test_tables_show_a_level_as_zero_only_if_it_is_rounding_error(unit):
    model = jaxre.Model(
        lambda v, e, p: [
            v.x == 0.5 * v.x(-1) + unit * e.u,
            v.y == unit + v.x,
            v.z == unit * jaxre.exp(v.x / unit),
        ],
        variables="x y z",
        shocks="u",
        steady_state={"x": 1e-17 * unit, "y": unit, "z": unit},
        logs="z",
    )
    solution = jaxre.solve(model)
    assert solution.steady_state[0] == 1e-17 * unit
    assert solution.to_frame()["steady state"].tolist() == [0, unit, unit]
    assert solution.moments().to_frame()["mean"].tolist()[:2] == [0, unit]
