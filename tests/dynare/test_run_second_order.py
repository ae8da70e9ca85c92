"""`jaxre run` and `jaxre solve` at second order. The reference numbers are Dynare 5.3's."""

import json

import numpy as np
import pytest
from pytest import approx
from running import GROWTH, results, run
from typer.testing import CliRunner

import jaxre
from jaxre.cli.main import app

RAMSEY = """
var c k a; varexo e u; parameters rho alpha delta;
rho = 0.6; alpha = 0.3; delta = 0.1;
model;
  k = exp(a)*k(-1)^alpha + (1-delta)*k(-1) - c - 0.1*(c(+1) - c)^2 + 0.05*(c(+1) - c) + u;
  a = rho*a(-1) + e;
end;
steady_state_model; a = 0; c = k^alpha - delta*k; end;
initval; k = 2; end;
shocks; var e; stderr 0.1; var u; stderr 0.05; end;
planner_objective log(c) - 0.01*k^2;
ramsey_model(planner_discount=0.95, instruments=(k));
"""
SQUARE = "var y; varexo e; model; y = 0.9*y(-1) + y(-1)^2 + e; end; shocks; var e = 0.01; end;\n"


def stored(tmp_path, text):
    (tmp_path / "model.mod").write_text(text)
    return jaxre.run(tmp_path / "model.mod").oo


def test_the_default_order_changes_the_means_and_pruning_the_variances(tmp_path):
    text = GROWTH + "stoch_simul(order=1) c; stoch_simul c; stoch_simul(pruning) c;"
    first, second, pruned = results(tmp_path, text)
    assert [x["order"] for x in (first, second, pruned)] == [1, 2, 2]
    assert second["moments"]["c"]["variance"] == approx(first["moments"]["c"]["variance"])
    assert second["moments"]["c"]["mean"] == approx(pruned["moments"]["c"]["mean"])
    assert second["moments"]["c"]["mean"] == approx(1.101305075)
    assert pruned["moments"]["c"]["variance"] == approx(0.04651800369)
    assert pruned["autocorrelations"]["c"]["2"] == approx(0.8722005339)
    assert second["decision_rule"]["c"]["(correction)"] == approx(-0.01118983478)
    assert second["decision_rule"]["c"]["k(-1),e"] == approx(0.04315685513)


def test_the_planners_objective_and_multipliers(tmp_path):
    text = "histval; k(0) = 2; a(0) = 0.1; end; stoch_simul(irf=0); evaluate_planner_objective;"
    found = stored(tmp_path, RAMSEY + text)
    value = found["planner_objective_value"]
    assert value["unconditional"] == approx(-0.2360313158)
    assert value["conditional"]["steady_initial_multiplier"] == approx(0.03542337676)
    assert value["conditional"]["zero_initial_multiplier"] == approx(0.02568614311)
    sums = [found["dr"][name].sum() for name in ("ys", "ghx", "ghxx", "ghxu", "ghuu", "ghs2")]
    assert sums == approx(
        [-0.84398042, 2.91578495, 0.279916766, 0.394346907, 0.890648112, 0.00175239055]
    )


def test_responses_to_a_shock_of_a_hundredth(tmp_path):
    (found,) = results(tmp_path, SQUARE + "stoch_simul(irf=2, relative_irf);")
    assert found["irf"]["e"]["y"] == approx([0.01, 0.009 + 0.0001])


@pytest.mark.slow
def test_simulated_moments_approach_the_pruned_ones(tmp_path):
    text = GROWTH + "stoch_simul(pruning, irf=0) k; stoch_simul(periods=400000) k;"
    exact, simulated = (x["moments"]["k"] for x in results(tmp_path, text))
    assert simulated["mean"] == approx(exact["mean"], abs=0.05)
    assert simulated["std"] == approx(exact["std"], rel=0.03)
    assert simulated["skewness"] > 0.1


def test_a_variable_that_moves_only_at_second_order(tmp_path):
    text = """var x y z; varexo e; model; x = e; y = x^2; z = exp(x)*exp(-x) + 0.3*y - 0.1*3*y; end;
    initval; z = 1; end; shocks; var e = 4; end; stoch_simul(pruning);"""
    (found,) = results(tmp_path, text)
    assert [found["moments"][name]["variance"] for name in "yz"] == [approx(32), 0]


def test_a_simulation_that_explodes_is_an_error(tmp_path):
    with pytest.raises(jaxre.ModelError, match=r"line 2.*explodes.*pruning"):
        results(tmp_path, SQUARE + "stoch_simul(periods=500);")
    (found,) = results(tmp_path, SQUARE + "stoch_simul(periods=500, pruning);")
    assert np.isfinite(found["moments"]["y"]["variance"])


@pytest.mark.parametrize(
    ("term", "words"),
    [
        ("max(y(-1), 0)/2", "the steady state is at a kink, of max in equation 1"),
        ("expectation(0)(y(+1))^2", "the EXPECTATION in line 1 needs to be a variable"),
    ],
)
def test_what_has_no_second_order_is_solved_at_the_first_with_a_notice(tmp_path, term, words):
    result = run(tmp_path, SQUARE.replace("0.9*y(-1) + y(-1)^2", term) + "stoch_simul;", "--json")
    assert f"solved at first order: {words}" in result.notices
    assert json.loads(result.stdout)["commands"][0]["order"] == 1


def test_jaxre_solve(tmp_path):
    (tmp_path / "square.mod").write_text(SQUARE)
    arguments = ["solve", str(tmp_path / "square.mod"), "--order", "2", "--json"]
    found = json.loads(CliRunner().invoke(app, arguments).stdout)
    assert found["order"] == 2 and found["decision_rule"]["y"]["y(-1),y(-1)"] == approx(1)
    assert found["moments"]["y"]["mean"] == approx(0.01 / 0.19 / 0.1)
