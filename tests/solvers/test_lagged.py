import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

import jaxre
from jaxre import Status, expected
from jaxre.linalg.tridiagonal import solve_tridiagonal

INFORMATION = jaxre.load("sticky_information")


def one_equation(right, **parameters):
    """y = right(y, x, p), with x an AR(1) around the mean m."""
    return jaxre.Model(
        lambda v, e, p: [v.y == right(v.y, v.x, p), v.x - p.m == p.rho * (v.x(-1) - p.m) + e.e],
        variables="y x",
        shocks="e",
        parameters={"rho": 0.8, "m": 0.0, **parameters},
        observables="y",
    )


SLOW = one_equation(lambda y, x, p: expected(x + 0.5 * y, 0, rate=p.lam), lam=0.3)


def slow_responses(lam, periods, rho=0.8):
    informed = 1 - (1 - lam) ** np.arange(1, periods + 1)
    return informed * rho ** np.arange(periods) / (1 - 0.5 * informed)


def stacked_sticky_information(lam, delta, ages=900):
    """The responses of x, pi and i to v, from the paper's equations as one sparse system."""
    p = INFORMATION.parameters
    gamma, j = (p["eta"] + p["sigma"]) / (1 + p["eta"] * p["theta"]), np.arange(ages)
    eye, lead, lag = (scipy.sparse.eye(ages, k=k) for k in (0, 1, -1))
    homes, firms = (scipy.sparse.diags(w) for w in (1 - (1 - delta) ** (j + 1), 1 - (1 - lam) ** j))
    matrix = scipy.sparse.bmat(
        [
            [eye, None, None, homes / p["sigma"]],
            [gamma * (lam / (1 - lam) * eye + firms @ (eye - lag)), firms - eye, None, None],
            [-p["mu_y"] * eye, -p["mu_pi"] * eye, eye - p["mu_r"] * lag, None],
            [None, lead, -eye, eye - lead],
        ],
        format="csc",
    )
    solved = scipy.sparse.linalg.spsolve(matrix, 1.0 * (np.arange(4 * ages) == 2 * ages))
    return solved.reshape(4, ages)[:3].T


@pytest.mark.parametrize("name", ["sticky_price", "hybrid", "sticky_information"])
def test_responses_agree_with_the_reference(figures, name):
    reference = figures("menz-vogel")["unit_irf"][name]
    model = jaxre.load(name)
    irf = np.asarray(jaxre.solve(model).irf(13, unit=True))
    for shock, responses in reference.items():
        for variable, path in responses.items():
            found = irf[:, model.variables.index(variable), model.shocks.index(shock)]
            np.testing.assert_allclose(found, path, rtol=0, atol=1e-10)


def test_all_updating_rates_in_one_batch():
    rates = np.array([0.05, 0.1, 0.5, 0.95, 0.01, 1.5, np.nan])

    def respond(lam, delta):
        solution = jaxre.solve(INFORMATION, {"lam": lam, "delta": delta}, throw=False)
        return solution.irf(60, unit=True)[:, :3, 2], solution.status

    deltas = np.array([0.95, 0.05, 0.3, 0.05, 0.5, 0.5, 0.5])
    irfs, status = jax.jit(jax.vmap(respond))(rates, deltas)
    failures = [Status.AGES_TOO_SHORT, Status.BAD_WEIGHTS, Status.NOT_FINITE]
    assert list(status) == [Status.UNIQUE] * 4 + failures
    assert np.isnan(irfs[4:]).all()
    for lam, delta, irf in zip(rates[:4], deltas, irfs, strict=False):
        np.testing.assert_allclose(irf, stacked_sticky_information(lam, delta)[:60], atol=1e-9)


@pytest.mark.parametrize("lam", [0.01, 0.3, 1.0])
def test_a_known_rate_gets_the_ages_it_needs(lam):
    irf = jaxre.solve(SLOW, {"lam": lam}).irf(200)[:, 0, 0]
    np.testing.assert_allclose(irf, slow_responses(lam, 200), atol=1e-10)


def test_moments_decomposition_and_simulation():
    solution = jaxre.solve(SLOW, {"rho": 0.97})
    theta = slow_responses(0.3, 3000, 0.97)
    autocovariances = [theta[lag:] @ theta[: 3000 - lag] for lag in range(151)]
    np.testing.assert_allclose(solution.moments(150).autocovariances[:, 0, 0], autocovariances)
    variances = solution.variance_decomposition([2, np.inf]).variances[:, 0, 0]
    np.testing.assert_allclose(variances, [theta[:2] @ theta[:2], theta @ theta])
    shocks = np.random.default_rng(0).normal(size=300)
    path = solution.simulate(shocks[:, None])[:, 0]
    np.testing.assert_allclose(path, np.convolve(theta, shocks)[:300], atol=1e-10)
    assert "e(-1)" in str(solution)
    with pytest.raises(jaxre.JaxreError, match="moving average"):
        _ = solution.transition


@pytest.mark.slow
def test_derivatives_in_the_rate():
    def variance(lam):
        return jaxre.solve(SLOW, {"lam": lam}, throw=False).moments(0).covariance[0, 0]

    low, mid, high = (np.sum(slow_responses(0.3 + h, 500) ** 2) for h in (-1e-4, 0, 1e-4))
    first, second = jax.jit(lambda x: jax.jvp(jax.grad(variance), (x,), (1.0,)))(0.3)
    assert first == pytest.approx((high - low) / 2e-4, rel=1e-7)
    assert second == pytest.approx((high - 2 * mid + low) / 1e-8, rel=1e-6)


def test_a_finite_sum_equals_the_model_with_auxiliary_variables():
    def build(equations, variables):
        options = {"shocks": "e u", "observables": "y", "parameters": {"w": 0.3}}
        return jaxre.Model(equations, variables=variables, **options)

    def inner(y, e):
        return y(+1) + 0.5 * y(-1) + e.u(-1)

    short = build(
        lambda v, e, p: [v.y == expected(inner(v.y, e), 1, weights=[p.w, 0.2]) + e.e], "y"
    )
    long = build(
        lambda v, e, p: [
            v.y == p.w * v.a(-1) + 0.2 * v.b(-2) + e.e,
            v.a == inner(v.y, e)(+1),
            v.b == v.a(+1),
        ],
        "y a b",
    )
    np.testing.assert_allclose(
        jaxre.solve(short).irf(20)[:, 0], jaxre.solve(long).irf(20)[:, 0], atol=1e-12
    )
    data = np.random.default_rng(0).normal(size=30)
    assert jaxre.log_likelihood(short, data) == pytest.approx(
        float(jaxre.log_likelihood(long, data)), abs=1e-9
    )


def test_shifted_nested_and_general_weights():
    def right(y, x, p):
        hump = expected(x, 0, weights=lambda j: (j + 1) * p.q**j, total=1 / (1 - p.q) ** 2)
        nested = expected(expected(x, 0, rate=0.5), 2)
        halves = expected(x, 1, weights=lambda j: 0.5**j)
        return hump + nested + halves + expected(x, 1)(-1) + expected(x, 2)(+1)

    j = np.arange(80)
    x = 0.8**j
    weights = np.cumsum((j + 1) * 0.6**j) + (j >= 2) * (1 - 0.5 ** (j + 1)) + 2 * (1 - 0.5**j)
    wanted = weights * x + (j >= 2) * x / 0.8 + (j >= 1) * x * 0.8
    irf = jaxre.solve(one_equation(right, q=0.6)).irf(80)[:, 0, 0]
    np.testing.assert_allclose(irf, wanted, atol=1e-11)


def test_a_steady_state_inside_a_past_expectation():
    model = one_equation(lambda y, x, p: expected(x**2, 1))

    def results(m):
        solution = jaxre.solve(model, {"m": m}, throw=False)
        return jnp.append(solution.irf(3)[:, 0, 0], solution.steady_state[0])

    values, slopes = jax.jit(lambda m: jax.jvp(results, (m,), (1.0,)))(3.0)
    np.testing.assert_allclose(values, [0, 4.8, 3.84, 9], atol=1e-12)
    np.testing.assert_allclose(slopes, [0, 1.6, 1.28, 6], atol=1e-12)


def test_the_likelihood_is_the_dense_density_and_recovers_the_rate():
    data = np.array(jaxre.solve(SLOW).simulate(380, key=1, burn_in=200, observed=True))[:, 0]
    data[[0, 17, 18, 300]] = np.nan
    seen = ~np.isnan(data)

    def dense(lam):
        theta = slow_responses(lam, 2000)
        matrix = scipy.linalg.toeplitz([theta[lag:] @ theta[: 2000 - lag] for lag in range(380)])
        return scipy.stats.multivariate_normal.logpdf(data[seen], cov=matrix[np.ix_(seen, seen)])

    fit = jaxre.estimate(SLOW, data, {"lam": 0.7}, free="lam", bounds={"lam": (0, 1)})
    lam, error = fit.estimates["lam"], fit.standard_errors["lam"]
    assert abs(lam - 0.3) < 3 * error < 0.05
    low, mid, high = (dense(lam + h) for h in (-1e-4, 0, 1e-4))
    assert fit.log_likelihood == pytest.approx(mid, abs=1e-8)
    assert error == pytest.approx(((2 * mid - low - high) / 1e-8) ** -0.5, rel=1e-4)
    assert fit.robust_standard_errors["lam"] == pytest.approx(error, rel=0.3)


def test_the_likelihood_of_several_series():
    solution = jaxre.solve(INFORMATION)
    data = np.array(solution.simulate(25, key=0, observed=True))
    data[3, 1] = np.nan
    theta = np.asarray(solution.irf(900))[:, :3]
    rows = [np.pad(theta[: 876 + t][::-1], ((0, 24 - t), (0, 0), (0, 0))) for t in range(25)]
    loadings = np.array(rows).swapaxes(1, 2).reshape(75, -1)[~np.isnan(data.ravel())]
    root = np.linalg.qr(loadings.T, mode="r").T
    white = scipy.linalg.solve_triangular(root, data[~np.isnan(data)], lower=True)
    dense = scipy.stats.norm.logpdf(white).sum() - np.log(np.abs(np.diag(root))).sum()
    assert jaxre.log_likelihood(INFORMATION, data) == pytest.approx(dense, abs=1e-8)
    with pytest.raises(jaxre.ModelError, match="stochastically singular"):
        jaxre.log_likelihood(INFORMATION, data, {"sigma_u": 0.0, "sigma_e": 0.0})


def test_a_determinate_limit_with_a_free_impact_response():
    model = jaxre.Model(
        lambda v, e, p: [expected(v.y, 1) == p.a * v.y(-1)], variables="y", parameters={"a": 0.5}
    )
    solution = jaxre.solve(model, throw=False)
    assert solution.status == Status.RANK_FAILURE
    assert "only inside past expectations" in solution.explain()
    found = jaxre.determinacy_map(model, {"a": [0.5, 2.0]})
    assert list(found.status) == [Status.RANK_FAILURE, Status.NO_STABLE_SOLUTION]


def test_weights_and_rates_that_cannot_be():
    with pytest.raises(jaxre.ModelError, match="do not sum"):
        one_equation(lambda y, x, p: expected(x, 0, weights=lambda j: 1 / (1 + j)))
    with pytest.raises(jaxre.ModelError, match=r"\(0, 1\]"):
        one_equation(lambda y, x, p: expected(x, 0, rate=0))
    with pytest.raises(jaxre.ModelError, match="parameters only"):
        one_equation(lambda y, x, p: expected(x, 0, rate=y))
    with pytest.raises(jaxre.ModelError, match="whole number"):
        one_equation(lambda y, x, p: expected(x, -1))
    with pytest.raises(jaxre.SolveError, match=r"\(0, 1\], but the one set by lam is 1.5"):
        jaxre.solve(SLOW, {"lam": 1.5})
    with pytest.raises(jaxre.SolveError, match=r"do not sum to 1: \d+ terms give 2"):
        jaxre.solve(one_equation(lambda y, x, p: expected(x, 0, weights=lambda j: p.q**j), q=0.5))
    with pytest.raises(jaxre.SolveError, match=r"with_ages\(128\)"):
        jaxre.solve(SLOW.with_ages(8))
    with pytest.raises(jaxre.ModelError, match="no past expectations"):
        jaxre.load("hybrid").truncated(4)


_tridiagonal = jax.jit(solve_tridiagonal)


@given(st.integers(0, 10_000))
def test_block_tridiagonal_systems_with_singular_blocks(seed):
    random = np.random.default_rng(seed)
    upper, diagonal, lower = random.normal(size=(3, 6, 3, 3))
    diagonal[random.integers(6)] = 0
    sides = random.normal(size=(6, 3, 2))
    dense = scipy.linalg.block_diag(*diagonal)
    dense[:-3, 3:] += scipy.linalg.block_diag(*upper[:-1])
    dense[3:, :-3] += scipy.linalg.block_diag(*lower[1:])
    x, regular = _tridiagonal(upper, diagonal, lower, sides)
    assert regular
    np.testing.assert_allclose(dense @ x.reshape(18, 2), sides.reshape(18, 2), atol=1e-9)


@pytest.mark.parametrize(
    ("ages", "led", "lagged"), [(1, [0], [1]), (10, [], []), (100, [0, 2], [2])]
)
def test_block_tridiagonal_systems_of_any_length_and_their_transposes(ages, led, lagged):
    random = np.random.default_rng(ages)
    upper, diagonal, lower = random.normal(size=(3, ages, 3, 3))
    upper, lower = upper * np.isin(range(3), led), lower * np.isin(range(3), lagged)
    dense = scipy.linalg.block_diag(*diagonal)
    dense += np.pad(scipy.linalg.block_diag(*upper), ((0, 0), (3, 0)))[:, :-3]
    dense += np.pad(scipy.linalg.block_diag(*lower), ((0, 0), (0, 3)))[:, 3:]
    sides, columns = random.normal(size=(ages, 3, 1)), (np.array(led, int), np.array(lagged, int))

    @jax.jit
    def both(sides):
        x, back = jax.vjp(
            lambda b: solve_tridiagonal(upper, diagonal, lower, b, *columns)[0], sides
        )
        return x, back(sides)[0]

    for matrix, x in zip((dense, dense.T), both(sides), strict=True):
        np.testing.assert_allclose(matrix @ x.ravel(), sides.ravel(), atol=1e-9)
