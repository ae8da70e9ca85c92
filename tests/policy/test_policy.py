"""Commitment, discretion and losses, against closed forms and brute force."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

import jaxre
from jaxre import Status

BETA, KAPPA, ALPHA, RHO = 0.99, 0.2, 0.5, 0.6


def equations(v, e, p):
    return {
        "phillips": v.pi == p.beta * v.pi(+1) + p.kappa * v.x + v.u,
        "demand": v.x == v.x(+1) - (v.i - v.pi(+1)),
        "cost": v.u == p.rho * v.u(-1) + e.e,
    }


def with_prices(v, e, p):
    return equations(v, e, p) | {"prices": v.p == v.p(-1) + v.pi}


def keynesian(**changes):
    options = {
        "variables": "pi x i u p",
        "shocks": {"e": 2.0},
        "parameters": {"beta": BETA, "kappa": KAPPA, "alpha": ALPHA, "rho": RHO, "target": 0.0},
        "instruments": "i",
        "loss": lambda v, p: {"pi": v.pi**2, "x": p.alpha * (v.x - p.target) ** 2},
        "discount": "beta",
        "observables": "pi",
    }
    return jaxre.Model(changes.pop("equations", with_prices), **options | changes)


NK = keynesian()
BIASED = keynesian(equations=equations, variables="pi x i u")


def test_commitment_in_closed_form():
    model = jaxre.commitment(keynesian(loss=lambda v, p: v.pi**2 + p.alpha * v.x**2))
    a = ALPHA / (ALPHA * (1 + BETA) + KAPPA**2)
    root = (1 - np.sqrt(1 - 4 * BETA * a**2)) / (2 * a * BETA)
    rule = jaxre.solve(model).to_frame()
    assert_allclose(rule.loc["x", "e"], -KAPPA * root / (ALPHA * (1 - root * BETA * RHO)))
    assert_allclose(rule.loc["mult_phillips", "mult_phillips(-1)"], root)
    rule = rule.drop(columns="mult_demand(-1)")  # which stays zero
    assert_allclose(rule.loc["mult_phillips"], 2 * ALPHA / KAPPA * rule.loc["x"], atol=1e-12)
    for params, message in (({"alpha": -1e-6}, "semi-definite"), ({"beta": 1.01}, r"\(0, 1\]")):
        with pytest.raises(jaxre.JaxreError, match=message):
            jaxre.solve(model, params)


def test_discretion_in_closed_form_with_inflation_bias():
    model = jaxre.discretion(BIASED)
    solution = jaxre.solve(model, {"target": 0.1})
    q = 1 / (KAPPA**2 + ALPHA * (1 - BETA * RHO))
    assert_allclose(solution.impact[:2, 0], [ALPHA * q, -KAPPA * q], rtol=1e-12)
    bias = ALPHA * KAPPA * 0.1 / (KAPPA**2 + ALPHA * (1 - BETA))
    assert_allclose(solution.steady_state[:3], [bias, (1 - BETA) * bias / KAPPA, bias], rtol=1e-10)
    # Inflation is an AR(1) around its bias.
    data = np.asarray(solution.simulate(20, key=0, observed=True))
    covariance = (2 * ALPHA * q) ** 2 / (1 - RHO**2) * toeplitz(RHO ** np.arange(20))
    truth = multivariate_normal.logpdf(data[:, 0] - bias, cov=covariance)
    assert_allclose(jaxre.log_likelihood(model, data, {"target": 0.1}), truth, rtol=1e-10)
    with pytest.raises(jaxre.SolveError, match="semi-definite"):
        jaxre.solve(model, {"alpha": -0.5})
    with pytest.raises(jaxre.SolveError, match="do not settle"):
        jaxre.solve(model, {"rho": 1.2})


HYBRID = keynesian(
    equations=lambda v, e, p: [
        v.pi == p.beta * v.pi(+1) + p.past * v.pi(-1) + p.kappa * v.x + v.u,
        v.u == p.rho * v.u(-1) + e.e,
    ],
    variables="pi x u",
    parameters={"beta": 0.9, "past": 0.01, "kappa": 0.05, "rho": 0.99, "weight": 0.5},
    instruments="x",
    loss=lambda v, p: v.pi**2 + p.weight * v.x**2,
    discount=0.99,
)


@pytest.mark.parametrize("past", [1e-3, 0.01, 0.09])
def test_discretion_where_a_shock_settles_more_slowly_than_the_other_state(past):
    beta, _, kappa, rho, weight = HYBRID.parameters.values()
    # Backward induction: pi = rule @ s and the loss is s' value s, for s = (pi(-1), u).
    rule, value = np.zeros(2), np.zeros((2, 2))
    for _ in range(2000):
        # Each of these is a row of coefficients of (pi, pi(-1), u).
        tomorrow = np.array([[1, 0, 0], [0, 0, rho]])
        x = (np.array([1, -past, -1]) - beta * rule @ tomorrow) / kappa
        loss = np.diag([1, 0, 0]) + weight * np.outer(x, x) + 0.99 * tomorrow.T @ value @ tomorrow
        rule = -loss[0, 1:] / loss[0, 0]
        value = loss[1:, 1:] + np.outer(loss[1:, 0], rule)
    solution = jaxre.solve(jaxre.discretion(HYBRID), {"past": past})
    assert_allclose(solution.transition[0], rule * [1, rho], rtol=1e-9)


def test_the_frontier_under_discretion_in_closed_form():
    alpha = np.array([0.1, 0.5, 2.0])
    (found,) = jaxre.policy_frontier(jaxre.discretion(BIASED), {"alpha": alpha}).variances.values()
    cost = 4 / (1 - RHO**2) / (KAPPA**2 + alpha * (1 - BETA * RHO)) ** 2
    assert_allclose(found.T, [alpha**2 * cost, KAPPA**2 * cost], rtol=1e-10)


def test_expected_loss_and_its_limit_beside_a_unit_root():
    model = jaxre.discretion(NK)

    @jax.jit
    def losses(beta, target):
        params = {"beta": beta, "target": target}
        expected = jaxre.welfare_loss(model, params, initial={"u(-1)": 3.0})
        return expected, jaxre.welfare_loss(model, params, kind="mean")

    for beta in (BETA, 1.0):
        q = 1 / (KAPPA**2 + ALPHA * (1 - beta * RHO))
        split = np.array([ALPHA**2, ALPHA * KAPPA**2]) * q**2
        expected, mean = losses(beta, 0.0)
        assert_allclose([*mean.terms.values()], split * 4 / (1 - RHO**2), rtol=1e-10)
        noise = 4 * beta / (1 - beta) if beta < 1 else np.inf
        truth = split.sum() / (1 - beta * RHO**2) * ((3 * RHO) ** 2 + noise)
        assert_allclose(expected.total, truth, rtol=1e-10)
    # With an inflation bias the price level has no steady state.
    assert losses(BETA, 0.1)[1].status == Status.NO_STEADY_STATE


def test_a_nonlinear_problem_gives_the_ramsey_policy():
    # Growth with log utility and full depreciation: the planner saves the share alpha beta.
    growth = jaxre.Model(
        lambda v, e, p: v.c + v.k == jaxre.exp(e.z) * v.k(-1) ** 0.3,
        variables="c k",
        shocks="z",
        logs=True,
        initial_guess={"c": 0.4, "k": 0.2},
        instruments="c",
        loss=lambda v, p: -jaxre.log(v.c),
        discount=0.95,
    )
    rule = jaxre.solve(jaxre.commitment(growth)).to_frame()
    assert_allclose(rule.loc["k"], [0.285 ** (1 / 0.7), 0.3, 1.0], rtol=1e-9)
    theta = np.zeros(0)
    assert "second-order" in jaxre.discretion(growth).linearizer.explain(theta)


# Random problems in the paper's form: two predetermined variables and one that is not.
SHAPES = {"B": (3, 3), "C": (3, 1), "D": (3, 1), "F": (3, 3), "G": (3, 1), "L": (1, 3)}


def entries(name):
    rows, columns = SHAPES[name]
    return lambda p: [[p[f"{name}{i}{j}"] for j in range(columns)] for i in range(rows)]


def drawn(seed):
    random = np.random.default_rng(seed)
    matrices = {name: 0.25 * random.normal(size=shape) for name, shape in SHAPES.items()}
    matrices["B"][2, 2] += 2
    matrices["F"] += np.eye(3)
    params = {f"{k}{i}{j}": x for k, m in matrices.items() for (i, j), x in np.ndenumerate(m)}
    return matrices, params


RANDOM = jaxre.linear_quadratic(
    np.eye(3),
    *map(entries, "BCD"),
    predetermined=2,
    targets=(entries("F"), entries("G")),
    W=np.eye(3),
    R=0.5,
    discount=0.95,
    rule=(entries("L"), [0, 0, 0.1]),
    parameters=drawn(0)[1],
)
REGIMES = jaxre.commitment(RANDOM), jaxre.discretion(RANDOM), RANDOM


def random_loss(model, params, tau=2):
    return jaxre.welfare_loss(model, params, shocks="nu1", tau=tau)


def backward_induction(m):
    """The value of w under discretion, by the recursion of Oudiz and Sachs in state-space form."""
    b, c, weights = m["B"], m["C"], np.hstack([m["F"], m["G"]])
    weights = weights.T @ weights + np.diag([0, 0, 0, 0.5])
    value, jump = np.zeros((2, 2)), np.zeros((1, 2))
    for _ in range(400):
        both = np.hstack([b[:, :2], c])
        v = np.linalg.solve(b[2:, 2:] - jump @ b[:2, 2:], jump @ both[:2] - both[2:])
        whole, ahead = np.vstack([np.eye(3)[:2], v, np.eye(3)[2:]]), both[:2] + b[:2, 2:] @ v
        q = whole.T @ weights @ whole + 0.95 * ahead.T @ value @ ahead
        choice = np.vstack([np.eye(2), -q[2:, :2] / q[2, 2]])
        value, jump = choice.T @ q @ choice, v @ choice
    return value


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_random_problems(seed):
    matrices, params = drawn(seed)
    taus = np.arange(4)
    best, markov, ruled = (random_loss(model, params, taus) for model in REGIMES)
    assert best.status == Status.UNIQUE
    assert (best.total <= np.minimum(markov.total, ruled.total) * (1 + 1e-12)).all()
    assert (ruled.status == Status.UNIQUE) == np.isfinite(ruled.total).all()
    start = matrices["D"][:2, 0]
    assert_allclose(markov.total[0], start @ backward_induction(matrices) @ start / 2, rtol=1e-10)
    path = np.asarray(jaxre.news_path(REGIMES[1], params, shocks="nu1", tau=3, periods=600))
    k, u = path[:, :3], path[:, 3:4]
    moved = k @ matrices["B"].T + u @ matrices["C"].T + np.eye(600)[2, :, None] * matrices["D"].T
    assert_allclose(k[1:], moved[:-1], atol=1e-12)
    period = ((k @ matrices["F"].T + u @ matrices["G"].T) ** 2).sum(1) + 0.5 * u[:, 0] ** 2
    assert_allclose(markov.total[3], 0.95 ** np.arange(600) @ period / 2, rtol=1e-10)


@pytest.mark.slow
def test_derivatives_under_discretion_and_a_failed_lane():
    _, params = drawn(1)
    names, point = list(params), np.array([*params.values()])

    def total(x, tau):
        return random_loss(REGIMES[1], dict(zip(names, x, strict=True)), tau).total

    step = 1e-5 * np.random.default_rng(0).normal(size=len(point))
    points = np.array([point, point + step, point - step, point * np.nan])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(total)))(points, np.array([5, 5, 5, 0]))
    assert_allclose(gradients[0] @ step, (values[1] - values[2]) / 2, rtol=1e-7)
    assert values[3] == np.inf
    assert not gradients[3].any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"instruments": "i x"}, "2 instruments, but has 4 equations"),
        ({"instruments": "r"}, "Unknown variable 'r'"),
        ({"rule": "taylor"}, "Unknown equation"),
        ({"rule": "demand", "instruments": "i x"}, "1 equation for 2 instruments"),
        ({"discount": 0.0}, r"\(0, 1\]"),
        ({"discount": 1.5}, r"\(0, 1\]"),
        ({"discount": None}, "needs a `discount`"),
        ({"loss": None}, "has no loss"),
        ({"loss": lambda v, p: v.pi**2 + 1e-3 * v.pi * v.x}, "semi-definite.*pi and x"),
        ({"loss": lambda v, p: v.pi**4}, "not quadratic"),
        ({"loss": lambda v, p: v.pi(+1) ** 2}, "current and past"),
    ],
)
@pytest.mark.parametrize("regime", [jaxre.commitment, jaxre.discretion])
def test_bad_problems(regime, changes, message):
    with pytest.raises(jaxre.ModelError, match=message):
        regime(keynesian(**changes))


def test_a_policy_is_chosen_once():
    with pytest.raises(jaxre.ModelError, match="no equation for i"):
        jaxre.solve(NK)
    with pytest.raises(jaxre.ModelError, match="has its policy"):
        jaxre.discretion(jaxre.commitment(NK))
    with pytest.raises(jaxre.ModelError, match="2 equations for 1 instrument"):
        jaxre.simple_rule(NK, lambda v, e, p: [v.i == v.pi, v.x == 0])
    assert jaxre.commitment(NK) is jaxre.commitment(NK)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"B": np.eye(3)}, "B must be 2 by 2"),
        ({"A": [[0, 1], [1, 0]]}, "A11"),
        ({"predetermined": 3}, "3 cannot be predetermined"),
        ({"instruments": "a b"}, "the matrices need 1"),
        ({"R": np.nan}, "not finite"),
    ],
)
def test_bad_matrices(changes, message):
    good = {"A": np.eye(2), "B": np.eye(2), "C": [0, 1], "D": [1, 0], "W": np.eye(2)}
    with pytest.raises(jaxre.ModelError, match=message):
        jaxre.linear_quadratic(**good | {"predetermined": 1, "discount": 0.9} | changes)
