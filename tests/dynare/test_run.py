"""`jaxre run`. Figures marked Dynare are from Dynare 5.3 on Octave, run on the same text."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from running import GROWTH, PLANNER, RULE, invoke, results, run

from jaxre.data.cycles import band_cycles, hp_cycles, one_sided_hp_cycles
from jaxre.errors import JaxreError

FORWARD = """
var y x; varexo e idle; parameters a;
@#ifndef rho
@#define rho = 0.5
@#endif
a = 0.4;
model(linear); y = a * y(+1) + x + idle; x = @{rho} * x(-1) + e; end;
shocks; var e = 4; end;
"""


def column(table, name):
    return [row[name] for row in table.values()]


def test_tables_agree_with_dynare(tmp_path):
    text = "resid;\nsteady; check; stoch_simul(order=1, conditional_variance_decomposition=[1 4]);"
    resid, steady, check, found = results(tmp_path, GROWTH + text)
    assert [*resid["residuals"].values()] == approx([0, 0, 0], abs=1e-14)
    assert [*steady["steady_state"].values()] == approx([1.073331115, 2.625745646, 1])
    assert (check["status"], check["explosive"], check["forward_looking"]) == ("UNIQUE", 2, 2)
    assert found["shock_covariance"]["e"] == approx({"e": 0.01, "u": 0.005})
    variances = [0.04599092256, 0.5034680665, 0.02777777778]
    assert column(found["moments"], "variance") == approx(variances)
    assert found["correlations"]["c"]["k"] == approx(0.1506701748 / np.prod(variances[:2]) ** 0.5)
    assert column(found["autocorrelations"], "2") == approx([0.872550237, 0.8910024085, 0.64])
    assert column(found["variance_decomposition"], "e") == approx([88.61513974, 84.14574882, 100])
    by_horizon = found["conditional_variance_decomposition"]
    assert [by_horizon[h]["c"]["e"] for h in "14"] == approx([68.26577818, 80.88378567])
    assert found["irf"]["e"]["c"][:3] == approx([0.05791134772, 0.0651475137, 0.06788792303])
    assert found["irf"]["u"]["c"][:3] == approx([0.03948444846, 0.03308810018, 0.02772793888])
    assert found["decision_rule"]["a"] == approx({"k(-1)": 0, "a(-1)": 0.8, "e": 1, "u": 0})


@pytest.mark.parametrize(
    ("option", "variance", "share", "autocorrelation"),
    [
        ("hp_filter=1600", 0.01231864118, 80.57719458, 0.5835766662),
        ("bandpass_filter=[6 32]", 0.01124666759, 82.37552306, 0.6993454326),
        ("bandpass_filter", 0.01124666759, 82.37552306, 0.6993454326),
        ("loglinear", 0.03992130069, 88.61513974, 0.872550237),
    ],
)
def test_transformed_moments_agree_with_dynare(tmp_path, option, variance, share, autocorrelation):
    (found,) = results(tmp_path, GROWTH + f"stoch_simul(order=1, {option}) c;")
    assert found["variables"] == ["c"]
    assert found["moments"]["c"]["variance"] == approx(variance)
    assert found["variance_decomposition"]["c"]["e"] == approx(share)
    assert found["autocorrelations"]["c"]["2"] == approx(autocorrelation)


def test_relative_responses_in_logs_agree_with_dynare(tmp_path):
    (found,) = results(tmp_path, GROWTH + "stoch_simul(loglinear, relative_irf, irf_shocks=(u));")
    assert found["moments"]["c"]["mean"] == approx(0.07076700395)
    assert [*found["irf"]] == ["u"]
    assert found["irf"]["u"]["c"][:2] == approx([18.99663694, 15.91924545])


def test_options_last_until_changed(tmp_path):
    text = """stoch_simul(irf=3, ar=2, nomoments, noprint);
    set_param_value('a', 0);
    stoch_simul(moments, nocorr);
    options_.irf = 0;
    stoch_simul(print, nofunctions);"""
    first, second, third = results(tmp_path, FORWARD + text)
    assert first["irf"] == {"e": {"y": approx([2.5, 1.25, 0.625]), "x": approx([2, 1, 0.5])}}
    assert "moments" not in first and "correlations" not in second and "irf" not in third
    assert second["irf"]["e"]["y"] == approx([2, 1, 0.5])
    assert second["autocorrelations"]["x"] == approx({"1": 0.5, "2": 0.25})
    printed = run(tmp_path, FORWARD + text).stdout
    assert printed.count("== stoch_simul") == 1 and "Policy and transition" not in printed


def test_set_and_macro_variables(tmp_path):
    options = "--set", "a=0.5", "--set", "stderr_e=1", "-D", "rho=0.8"
    (found,) = results(tmp_path, FORWARD + "stoch_simul(irf=2);", *options)
    assert found["irf"]["e"]["y"] == approx([1 / 0.6, 0.8 / 0.6])
    resid, steady = results(tmp_path, GROWTH + "resid;\nsteady;", "--set", "alpha=0.5")
    assert [*resid["residuals"].values()] == approx([0, 0, 0], abs=1e-14)
    assert steady["steady_state"]["k"] == approx((0.5 / (1 / 0.95 - 0.9)) ** 2)


def test_residuals_before_and_after_a_search(tmp_path):
    text = "var y; model; y^2 = 2; end; initval; y = 3; end;\nresid;\nsteady; resid;\n"
    before, steady, after = results(tmp_path, text)
    assert [*before["residuals"].values()] == [7]
    assert steady["steady_state"]["y"] == approx(2**0.5, rel=1e-14)
    assert [*after["residuals"].values()] == approx([0], abs=1e-14)


def test_measurement_errors_have_a_share(tmp_path):
    text = "varobs x; shocks; var x = 4; end; stoch_simul(conditional_variance_decomposition=1);"
    (found,) = results(tmp_path, FORWARD + text)
    assert found["variance_decomposition_observed"]["x"]["e"] == approx(400 / 7)
    assert found["conditional_variance_decomposition_observed"]["1"]["x"]["e"] == approx(50)


@pytest.mark.parametrize("option", ["hp_filter=0", "hp_filter=1600", "bandpass_filter=[4 12]"])
def test_simulated_moments_approach_exact_ones(tmp_path, option):
    text = f"stoch_simul(order=1, irf=0, {option}) c; stoch_simul(order=1, periods=20000) c;"
    exact, simulated = results(tmp_path, GROWTH + text)
    for key in ("mean", "std"):
        assert simulated["moments"]["c"][key] == approx(exact["moments"]["c"][key], rel=0.07)
    assert abs(simulated["moments"]["c"]["kurtosis"]) < 0.3
    assert simulated["variance_decomposition"]["c"] == approx(
        exact["variance_decomposition"]["c"], abs=4
    )


def test_sample_filters_by_brute_force():
    series = np.random.default_rng(0).normal(size=(40, 2)).cumsum(0)

    def cycles(y):
        differences = np.diff(np.eye(len(y)), 2, axis=0)
        return y - np.linalg.solve(np.eye(len(y)) + 100 * differences.T @ differences, y)

    assert hp_cycles(series, 100) == approx(cycles(series))
    last = np.array([cycles(series[:end])[-1] for end in range(3, 41)])
    assert one_sided_hp_cycles(series, 100)[2:] == approx(last)
    assert band_cycles(np.arange(40.0)[:, None], 0.2, 1) == approx(0, abs=1e-12)


def test_a_failure_keeps_earlier_results(tmp_path):
    text = FORWARD + "stoch_simul(irf=5);\na = 1.5; check;\nstoch_simul;\nsteady;"
    result = run(tmp_path, text, "--json", "--out", tmp_path / "out")
    assert "line 11: stoch_simul failed" in str(result.exception)
    document = json.loads(result.stdout)
    assert document == json.loads((tmp_path / "out" / "results.json").read_text())
    assert [found["command"] for found in document["commands"]] == ["stoch_simul", "check"]
    assert document["commands"][1]["status"] == "INDETERMINATE"
    assert "INDETERMINATE" in document["error"]
    saved = pd.read_csv(tmp_path / "out" / "01_stoch_simul_responses.csv", index_col=[0, 1])
    assert saved.loc[("e", "x"), "2"] == approx(1)
    figures = [path.name for path in (tmp_path / "out").glob("*.png")]
    assert figures == ["01_stoch_simul_responses_e.png"]


def test_notices(tmp_path):
    text = "stoch_simul(order=3, replic=9, nograph);\nbvar_density 1;\nstoch_simul(loglinear);"
    result = run(tmp_path, GROWTH + text, "--out", tmp_path / "out")
    assert result.exit_code == 0 and not [*(tmp_path / "out").glob("*.png")]
    for words in (
        "line 13: order=3 is solved at second order",
        "line 13: stoch_simul ignores replic",
        "line 14: bvar_density is not carried out",
        "line 15: Dynare's default is order=2",
    ):
        assert words in result.notices
    assert "no command to carry out" in run(tmp_path, GROWTH).notices
    assert "no command" not in run(tmp_path, GROWTH + "bvar_density 2;").notices


@pytest.mark.parametrize("name", ["method_of_moments", "ms_estimation"])
def test_a_last_command_that_is_not_supported_is_named(tmp_path, name):
    text = f"{GROWTH}steady;\n{name};"
    assert f"{name} is not supported" in run(tmp_path, text).notices
    with pytest.raises(JaxreError, match=f"{name} is not supported. A strict run"):
        results(tmp_path, text, "--strict")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stoch_simul(partial_information);", "does not support partial_information"),
        ("stoch_simul(hp_fliter=1600);", "does not support hp_fliter"),
        ("stoch_simul(irf=-1);", "irf takes a whole number"),
        ("stoch_simul(ar=1.5);", "ar takes a whole number"),
        ("stoch_simul(hp_filter);", "hp_filter takes a number"),
        ("stoch_simul(irf_shocks=(ee));", "Unknown shock 'ee'"),
        ("stoch_simul(hp_filter=1600, bandpass_filter);", "Only one filter"),
        ("stoch_simul(one_sided_hp_filter=1600);", "needs a simulation"),
        ("stoch_simul(periods=50);", "leaves nothing"),
        ("stoch_simul(conditional_variance_decomposition=0);", "from 1"),
        ("stoch_simul(qz_criterium=3);", "root of modulus 2.5"),
        ("evaluate_planner_objective;", "needs ramsey_model"),
        ("osr;", "needs osr_params"),
        ("estimation(datafile=x);", "needs a varobs"),
    ],
)
def test_refusals_give_the_line(tmp_path, text, message):
    error = run(tmp_path, FORWARD + text).exception
    assert isinstance(error, JaxreError)
    assert "model.mod, line 9" in str(error) and message in str(error)


def test_a_refused_option_may_come_from_matlab(tmp_path):
    error = run(tmp_path, FORWARD + "options_.partial_information = 1;\nstoch_simul;").exception
    assert "line 10" in str(error) and "does not support partial_information" in str(error)


def test_a_missing_file(tmp_path):
    assert "There is no file" in str(invoke("run", tmp_path / "none.mod").exception)


@pytest.mark.parametrize(
    "commands",
    [
        "ramsey_policy(planner_discount=0.99);",
        "ramsey_model(planner_discount=0.99); stoch_simul; evaluate_planner_objective;",
    ],
)
def test_ramsey_agrees_with_dynare(tmp_path, commands):
    sign = -1 if "policy" in commands else 1
    objective = f"planner_objective {sign} * (pi^2 + 0.25 * (x - 1)^2);"
    found = results(tmp_path, PLANNER + objective + commands)
    assert column(found[0]["moments"], "variance") == approx([4.933719235, 12.9846762, 16 / 3])
    values = [8.429888285, 842.9888285, 825.6079301, 825.0997695]
    assert [*found[-1]["planner_objective"].values()] == approx(sign * np.array(values))


def test_a_loss_that_commitment_does_not_minimise_is_refused(tmp_path):
    text = "planner_objective pi^2 + kappa * x^2; ramsey_policy(planner_discount=0.99);"
    assert isinstance(run(tmp_path, PLANNER + text, "--set", "kappa=-0.2").exception, JaxreError)


def test_discretion_agrees_with_dynare(tmp_path):
    text = "planner_objective pi^2 + 0.25 * x^2; discretionary_policy(planner_discount=0.99);"
    (found,) = results(tmp_path, PLANNER + text)
    assert column(found["moments"], "variance") == approx([12.06022575, 7.718544482, 16 / 3])
    values = [13.98986187, 1398.986187, 1380.395009, 1380.395009]
    assert [*found["planner_objective"].values()] == approx(values)


def test_osr_agrees_with_dynare_and_its_rule_stays(tmp_path):
    best, later = results(tmp_path, RULE + "osr; stoch_simul;", "--set", "phi=2")
    assert best["loss"] == approx(4.014953962)
    assert best["optimal_rule"]["phi"] == approx(1.547383855, rel=1e-5)
    assert later["parameters"]["phi"] == best["optimal_rule"]["phi"]
    assert later["moments"]["pi"] == approx(best["moments"]["pi"])
