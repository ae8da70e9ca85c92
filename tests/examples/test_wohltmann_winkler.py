"""Wohltmann and Winkler's example, and the tools that search and compare policies."""

import json
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import jaxre
from jaxre import Status
from jaxre.cli.main import app
from jaxre.examples.wohltmann_winkler.equations import derived

MODEL = jaxre.load("wohltmann_winkler")


@pytest.fixture(scope="module")
def reference(figures):
    return figures("wohltmann-winkler")


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr("jaxre.cli.common.keep_compiled_programs", lambda: None)
    return lambda *words: CliRunner().invoke(app, words, catch_exceptions=False).stdout


@pytest.mark.slow
def test_replication(run, reference, tmp_path):
    found = json.loads(run("replicate", "wohltmann-winkler", "--json", "--out", str(tmp_path)))
    assert list(found["loss"]) == [str(tau) for tau in range(81)]
    for key, name in (("loss", "loss"), ("loss_under_rule", "loss_under_rule_1_5_and_0_5")):
        assert_allclose([found[key][k] for k in reference[name]], [*reference[name].values()], 1e-9)
    for tau, paths in reference["paths"].items():
        assert list(found["paths"][tau]) == list(paths)
        assert_allclose([*found["paths"][tau].values()], [*paths.values()], rtol=0, atol=1e-11)
    for tau, rule in reference["optimal_rule"].items():
        assert found["optimal_rule"][tau] == pytest.approx(rule, abs=1e-3)
        assert_allclose(found["optimal_rule"][tau]["loss"], rule["loss"], rtol=1e-9)
    assert {path.stem for path in tmp_path.glob("*.png")} == {"paths", "loss", "comparison"}


def matrix_form():
    """k = [markup, pi(-1), y(-1); pi, y, y(+1)]."""
    p = SimpleNamespace(**MODEL.parameters)
    c, beta, h = SimpleNamespace(**derived(p)), p.beta, p.h
    rate, mix = (1 - h) * (1 - beta * h) / p.sigma, 1 + beta * p.gamma
    a, b = np.zeros((2, 6, 6))
    a[:3, :3] = np.eye(3)
    b[0, 0], b[1, 3], b[2, 4] = p.rho, 1, 1
    a[3, 3] = beta / mix
    b[3] = c.Theta * np.array([-1, 0, c.d2, 0, -p.eta - c.d1, beta * c.d2])
    b[3, 1], b[3, 3] = -p.gamma / mix, 1
    a[4, 3], a[4, 5] = rate, -beta * h
    b[4, 2], b[4, 4], b[4, 5] = -h, 1 + h + beta * h**2, -1 - beta * h - beta * h**2
    a[5, 4] = b[5, 5] = 1
    f = np.array([[0, -p.gamma, 0, 1, 0, 0], [0, 0, -c.delta, 0, 1, 0]])
    return jaxre.linear_quadratic(
        a,
        b,
        rate * np.eye(6)[4],
        np.eye(6)[0],
        predetermined=3,
        W=f.T @ np.diag([1, c.alpha_y]) @ f,
        R=p.alpha_r,
        discount=beta,
        rule=(lambda q: [0, 0, 0, q.phi_pi, q.phi_y, 0], None),
        parameters={"phi_pi": 1.5, "phi_y": 0.5},
    )


@pytest.mark.slow
def test_the_matrix_form_halves_the_loss(reference):
    model = matrix_form()
    committed, taus = jaxre.commitment(model), [*map(int, reference["loss"])]
    loss = jaxre.welfare_loss(committed, shocks="nu1", tau=taus).total
    assert_allclose(2 * loss, [*reference["loss"].values()], rtol=1e-9)
    paths = jaxre.news_path(committed, shocks="nu1", tau=range(4), periods=13)
    truth = [[*series.values()] for series in reference["paths"].values()]
    assert_allclose(paths[:, :, [3, 4, 6]].swapaxes(1, 2), truth, rtol=0, atol=1e-11)
    for tau, rule in reference["optimal_rule"].items():
        best = jaxre.optimal_rule(model, shocks="nu1", tau=int(tau), starts=1)
        assert best.coefficients | {"loss": 2 * best.loss} == pytest.approx(rule, abs=1e-3)
        assert_allclose(2 * best.loss, rule["loss"], rtol=1e-9)


@pytest.mark.slow
def test_bounds_and_an_indeterminate_start():
    bounds = {"phi_pi": (0, 5), "phi_y": (-2, 2)}
    best = jaxre.optimal_rule(MODEL, bounds, {"phi_pi": 0.2}, shocks="eps", starts=3)
    assert (best.outcome, best.on_bounds, best.coefficients["phi_pi"]) == (
        "minimum",
        ("phi_pi",),
        5,
    )
    grid = {"phi_pi": np.linspace(0, 5, 21), "phi_y": np.linspace(-2, 2, 81)}
    surface = jaxre.loss_surface(MODEL, grid, shocks="eps")
    assert best.loss <= surface.loss.min() < 1.001 * best.loss
    assert surface.best == pytest.approx(best.coefficients, abs=0.05)
    assert (np.isinf(surface.loss) == (surface.status != Status.UNIQUE)).all()
    assert surface.status[0, 40] == Status.INDETERMINATE
    assert_allclose(surface.loss[6, 50], 0.0450631105416, rtol=1e-9)  # at 1.5 and 0.5
    assert surface.plot().axes[0].get_xlabel() == best.plot().axes[0].get_xlabel() == "phi_pi"
    with pytest.raises(jaxre.SolveError, match="No values of phi_pi"):
        jaxre.optimal_rule(MODEL, {"phi_pi": (0, 0.5)}, {"phi_y": 0.0}, shocks="eps")


def test_a_loss_that_keeps_falling_is_reported():
    # With no weight on output or the interest rate, only an infinite response is best.
    params = {"alpha_r": 0.0, "lambda_p": 0.0}
    with pytest.warns(jaxre.JaxreWarning, match="keeps falling with the size of phi_pi"):
        best = jaxre.optimal_rule(MODEL, "phi_pi", params, shocks="eps", starts=2)
    assert (best.outcome, best.unbounded) == ("unbounded", ("phi_pi",))


def test_the_frontier_trades_one_variance_for_another():
    frontier = jaxre.policy_frontier(MODEL, {"alpha_r": [0.001, 0.003, 0.01]}, variables="pi r")
    assert list(frontier.variances) == ["commitment", "discretion"]
    pi, r = np.diff(frontier.variances["commitment"], axis=0).T
    assert (pi > 0).all()
    assert (r < 0).all()
    assert frontier.plot().axes[0].get_ylabel() == "variance of inflation"
    with pytest.raises(jaxre.JaxreError, match="does not depend on 'rho'"):
        jaxre.policy_frontier(MODEL, {"rho": [0.5]})


def test_the_policy_command(run):
    words = "policy", "wohltmann_winkler", "--shock", "eps=2", "--tau", "3", "--set", "phi_pi=0.5"
    found = json.loads(run(*words, "--json"))["regimes"]
    assert_allclose(found["commitment"]["loss"], 4 * 0.00409159908883, rtol=1e-9)
    assert_allclose(found["optimal rule"]["loss"], 4 * 0.00615080390463, rtol=1e-9)
    assert (found["rule"]["loss"], found["rule"]["status"]) == (None, "INDETERMINATE")
    assert "mult_phillips(-1)" in run(*words, "--no-search")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["ireland"], "has no loss"),
        (["wohltmann_winkler", "--shock", "eps", "--tau", "-1"], "whole number from 0"),
        (["wohltmann_winkler", "--tau", "2"], "name them"),
        (["wohltmann_winkler", "--kind", "average"], "Unknown kind"),
        (["wohltmann_winkler", "--coefficient", "phi_pi=1"], "LOW:HIGH"),
        (["wohltmann_winkler", "--shock", "eps", "--tau", "1", "--set", "alpha_r=-1"], "definite"),
    ],
)
def test_mistakes_on_the_command_line(run, words, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        run("policy", *words)
