"""Foreseen paths and OccBin in `jaxre run`.

`benchmarks/path_files.py tests/dynare/paths` compares the whole paths with Dynare's.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import results, run

import jaxre

FOLDER = Path(__file__).with_name("paths")
# Dynare's first two variables in periods 1, 3 and 6, for each path of a file. Those of `multiples`
# are from version 7.2, and the others from 5.3.
DYNARE = {
    "complementary": [
        [-3.35005827, -0.680807408, -1.30823997, -0.114743897, 0.00724124349, 0.000952463952],
        [-3.54674914, -0.704146718, -1.30847521, -0.114774839, 0.00723790308, 0.000952024577],
    ],
    "edited": [
        [0.541140741, 1.25885926, 0.635931845, 1.53281571, 0.785767541, 2.08306619],
        [0.768287791, 2.26283966, 0.872353619, 2.7305034, 0.989856565, 3.29210109],
    ],
    "long_lags": [[1.05287249, -0.144847787, 1.15915127, 0.342344914, 1.05287564, 0.0504457275]],
    "multiples": [
        [16.7391576, 2.42857143, 19.7852017, 1.51857143, 17.0152992, 2.82100143],
        [17.394958, 2.42857143, 24.0655462, 4.81857143, 17.3297697, 2.91010143],
    ],
    "permanent": [[1.15259505, 3.34653216, 1.20598896, 3.26621397, 1.28629515, 3.64486593]],
    "planner": [[1.10535978, 2.59978707, 1.1443095, 2.91322048, 1.1152428, 2.79423999]],
    "planner_at_a_bound": [
        [-1.38583652, 0.113253755, 0.0381630724, 0.321619185, 0.358987665, 0.106346236]
    ],
    "surprises": [[1.29131486, 3.52690006, 1.11977292, 3.3175578, 1.04798316, 2.84046922]],
    "two_constraints": [
        [-2.24472558, -0.448635381, -1.52600269, -0.342039783, -0.27278828, -0.0664929923]
    ],
}
ROOT = "var y; varexo e; model; y^2 = 1 + e + 0*y(-1); end; initval; y = 1; end;\n"


def text_of(name):
    return (FOLDER / f"{name}.mod").read_text("utf-8")


@pytest.mark.parametrize("name", DYNARE)
def test_paths_agree_with_dynare(tmp_path, name):
    paths = [x["paths"] for x in results(tmp_path, text_of(name)) if "paths" in x]
    found = [np.transpose([*path.values()])[[0, 2, 5], :2].ravel() for path in paths]
    assert_allclose(found, DYNARE[name], rtol=1e-7)


@pytest.mark.parametrize(("name", "figures"), [("permanent", 3), ("two_constraints", 2)])
def test_figures_and_tables_are_saved(tmp_path, name, figures):
    result = run(tmp_path, text_of(name), "--out", tmp_path / "out")
    assert result.exception is None and "not carried out" not in result.notices
    assert "skipped" not in result.notices
    assert len([*(tmp_path / "out").glob("*.png")]) == figures
    assert len([*(tmp_path / "out").glob("*_paths.csv")]) == 1


def test_the_periods_at_each_bound(tmp_path):
    found = results(tmp_path, text_of("two_constraints"))[2]
    assert found["binding"] == {"zlb": [1, 3], "slump": [1, 2, 3, 4, 5]}
    assert min(found["linear_paths"]["i"]) < min(found["paths"]["i"]) == pytest.approx(-1)


def test_the_planners_objective_along_a_path_is_dynares(tmp_path):
    text = text_of("planner_at_a_bound") + "loss = oo_.planner_objective_value.conditional;"
    (tmp_path / "m.mod").write_text(text)
    assert_allclose(jaxre.run(tmp_path / "m.mod").workspace["loss"], 1.629791764298648)


def test_a_loaded_model_keeps_its_tags():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxre.JaxreWarning)
        occbin, mcp = (
            jaxre.load(FOLDER / f"{x}.mod") for x in ("two_constraints", "complementary")
        )
    path = jaxre.bounded_path(occbin, surprises={"e": [-2, 0, -1]})
    assert_allclose(np.ravel(path[[0, 2, 5], :2]), DYNARE["two_constraints"][0], rtol=1e-7)
    with pytest.raises(jaxre.ModelError, match="OccBin's tags"):
        jaxre.perfect_foresight(occbin)
    for function in (jaxre.perfect_foresight, jaxre.bounded_path):
        path = function(mcp, shocks={"d": [-2] * 3})
        assert_allclose(np.ravel(path[[0, 2, 5], :2]), DYNARE["complementary"][1], rtol=1e-7)


def loaded(tmp_path, text):
    (tmp_path / "m.mod").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxre.JaxreWarning)
        return jaxre.load(tmp_path / "m.mod")


KEYNESIAN = """var x pi i wanted d; varexo u; model; x = x(+1) - (i - 1 - pi(+1)) + d;
pi = 0.99*pi(+1) + 0.05*x; d = 0.7*d(-1) + u; wanted = 1 + 1.5*pi + 0.5*x; """


@pytest.mark.parametrize("peg", [[0.0], [0.0] * 6, [0.3, 0.1]])
def test_a_peg_suspends_a_rule_however_its_bound_is_written(tmp_path, peg):
    forms = [
        "i = max(0, wanted); end;",
        "[mcp='i>0'] i = wanted; end;",
        "[name='r', relax='z'] i = wanted; [name='r', bind='z'] i = 0; end;"
        "occbin_constraints; name 'z'; bind wanted <= 0; end;",
    ]
    models = [loaded(tmp_path, f"{KEYNESIAN}{x} initval; i = 1; wanted = 1; end;") for x in forms]
    plain, *tagged = (jaxre.bounded_path(x, shocks={"u": -3}, peg={"i": peg}) for x in models)
    assert_allclose(plain["i"][: len(peg)], peg, atol=1e-14)
    assert [path.bounds for path in tagged] == [("mcp in equation 5 (line 2)",), ("z",)]
    for path in tagged:
        assert_allclose(path.levels, plain.levels, atol=1e-12)
        assert np.array_equal(path.binding, plain.binding)


def test_a_constraint_that_cannot_be_relaxed_is_named(tmp_path):
    text = f"""{KEYNESIAN} [name='r', relax='z'] i = wanted; [name='r', bind='z'] i = 0.1; end;
    occbin_constraints; name 'z'; bind i <= 0.1; relax i > 0.1; end;
    initval; i = 1; wanted = 1; end;"""
    with pytest.warns(jaxre.JaxreWarning, match="Several paths.*to relax z cannot hold"):
        jaxre.bounded_path(loaded(tmp_path, text), shocks={"u": -3})


def test_shocks_add_to_the_level_in_the_file(tmp_path):
    model = loaded(tmp_path, "var y; varexo a; model; y = a^2; end; initval; a = 2; y = 4; end;")
    path = jaxre.perfect_foresight(model, shocks={"a": 1}, permanent={"a": 0.5}, periods=2)
    assert_allclose(path["y"], [3.5**2, 2.5**2])


PLANNER = """var y i; varexo e; parameters b; b = 1; model; y = e - i; end; planner_objective {};
ramsey_model(planner_discount=0.9); ramsey_constraints; {} end;
shocks; var e; periods 1 2 3; values -4 4 1; end;"""


@pytest.mark.parametrize("objective", ["y^2 + i^2", "-y^2 - i^2"])
@pytest.mark.parametrize("limits", ["i > -b; i <= 1.5;", "-b <= i < 3*b/2;"])
def test_a_planner_keeps_to_its_limits(tmp_path, objective, limits):
    text = PLANNER.format(objective, limits)
    for function in (jaxre.perfect_foresight, jaxre.bounded_path):
        path = function(loaded(tmp_path, text), shocks={"e": [-4, 4, 1]}, periods=4)
        assert_allclose(path["i"], [-1, 1.5, 0.5, 0], atol=1e-14)
    found, value = results(tmp_path, f"{text} simul(periods=4, lmmcp); evaluate_planner_objective;")
    assert_allclose(found["paths"]["i"], [-1, 1.5, 0.5, 0], atol=1e-14)
    loss = 10 + 0.9 * 8.5 + 0.81 * 0.5
    assert_allclose(value["planner_objective"]["conditional"], -loss if "-" in objective else loss)


@pytest.mark.parametrize("limit", ["i > y;", "i(-1) > 0;", "i > from_matlab;", "i = 0;"])
def test_a_limit_that_cannot_be_read_stops_only_the_paths_that_need_it(tmp_path, limit):
    text = PLANNER.format("y^2 + i^2", limit)
    result = run(tmp_path, f"{text} simul(periods=4); simul(periods=4, lmmcp);", "--json")
    assert result.stdout.count('"paths"') == 1
    assert "compares a variable with numbers" in result.notices


def test_the_objective_along_a_path_that_was_skipped_is_an_error(tmp_path):
    text = PLANNER.format("y^2 + i^2", "i > 0;")
    with pytest.raises(jaxre.JaxreError, match="simul is not carried out"):
        results(tmp_path, f"{text} simul(periods=4, datafile=x); evaluate_planner_objective;")
    later = "simul(periods=4); perfect_foresight_setup(datafile=x); evaluate_planner_objective;"
    with pytest.raises(jaxre.JaxreError, match="needs a setup"):
        results(tmp_path, text + later)


@pytest.mark.parametrize(
    ("commands", "lowest"),
    [
        ("simul(periods=3, lmmcp);", -1),
        ("simul(periods=3, stack_solve_algo=7, solve_algo=10);", -1),
        ("options_.stack_solve_algo = 7; options_.solve_algo = 11;\nsimul(periods=3);", -1),
        ("options_.ep.solve_algo = 10;\nextended_path(periods=3);", -1),
        ("simul(periods=3, solve_algo=10);", -2),
        ("extended_path(periods=3);", -2),
    ],
)
def test_the_solver_decides_whether_mcp_tags_count(tmp_path, commands, lowest):
    text = f"""var i; varexo e; model; [mcp='i>-1'] i = e + 0.1*i(+1) + 0.1*i(-1); end;
    shocks; var e; periods 1; values -2; end; options_.ep.innovation_distribution = 'calibrated';
    {commands}"""
    result = run(tmp_path, text, "--json")
    (found,) = json.loads(result.stdout)["commands"]
    assert min(found["paths"]["i"]) == pytest.approx(lowest, rel=0.02)
    assert ("no account of mcp tags" in result.notices) == (lowest < -1)


@pytest.mark.parametrize("condition", ["\u27c2 -b < i < 2*b", "_|_ 2 >= i > -1"])
def test_a_complementarity_condition_after_its_equation(tmp_path, condition):
    text = f"""var i; varexo e; parameters b; b = 1; model; i = e {condition}; end;
    shocks; var e; periods 1 2 3; values -3 1 3; end; simul(periods=3, lmmcp);"""
    assert_allclose(results(tmp_path, text)[0]["paths"]["i"], [-1, 1, 2])


def test_a_second_path_gives_a_notice(tmp_path):
    text = """var y; varexo e; model; y = 2*min(y + 1, 0) + e; end;
    shocks; var e; periods 1; values 0.5; end; simul(periods=5);"""
    result = run(tmp_path, text, "--json")
    assert json.loads(result.stdout)["commands"][0]["paths"]["y"] == [0.5, 0, 0, 0, 0]
    assert "never binds. In another: The bound min in equation 1" in result.notices


def test_a_surprise_by_cutting_off_the_first_periods(tmp_path):
    text = """var y x; varexo e; model; y = 0.5*y(+1) + x; x = 0.5*x(-1) + e; end;
    histval; x(0) = 8; end; simul(periods=60);
    oo_.exo_simul(4, varlist_indices('e', M_.exo_names)) = 2;
    oo_.endo_simul = oo_.endo_simul(:, 3:end);
    oo_.exo_simul = oo_.exo_simul(3:end, :);
    periods 58; perfect_foresight_solver;"""
    first, second = (x["paths"]["y"] for x in results(tmp_path, text))
    assert_allclose([first[2], second[0], len(second)], [1 / 0.75, 3 / 0.75, 58])


def test_past_expectations_were_those_of_the_steady_state(tmp_path):
    head = (
        "var y z; varexo e; model; y = 2 + e; z = expectation(-1)(y); end; initval; y = 2; "
        "z = 2; end;\n"
    )
    (found,) = results(
        tmp_path, head + ("shocks; var e; periods 1:2; values 1; end; simul(periods=4);")
    )
    assert_allclose(found["paths"]["z"], [2, 3, 2, 2])
    moved = run(tmp_path, head + "endval; e = 2; y = 4; z = 4; end; simul(periods=4);")
    assert "must start from its terminal condition" in moved.notices


def test_a_varexo_det_and_set(tmp_path):
    text = """var y; varexo_det d; parameters b; b = 0.5; model; y = b*y(+1) + d; end;
    shocks; var d; periods 3; values 1; end; periods 5; simul;"""
    (found,) = results(tmp_path, text, "--set", "b=0.1")
    assert_allclose(found["paths"]["y"], [0.01, 0.1, 1, 0, 0], atol=1e-15)


@pytest.mark.parametrize("periods", [150, pytest.param(1500, marks=pytest.mark.slow)])
def test_an_extended_path_draws_with_the_shocks_variance(tmp_path, periods):
    text = f"""var y x; varexo e; model; x = e; y = 0.5*y(+1) + exp(x) - 1; end;
    shocks; var e; stderr 0.2; end; extended_path(periods={periods}, solver_periods=5);"""
    (found,) = results(tmp_path, text)
    assert_allclose(found["paths"]["y"], np.expm1(found["paths"]["x"]), atol=1e-12)
    assert np.std(found["paths"]["x"]) == pytest.approx(0.2, rel=3 / np.sqrt(2 * periods))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("shocks; var e; periods 2; values -3; end; simul(periods=4);", "equation 1.*period 2"),
        ("shocks; var e; periods 9; values 1; end; simul(periods=4);", "period 9, after the last"),
        ("simul;", "needs the option periods"),
        ("shocks; var e; periods 1:2; values 1 2; end; simul(periods=4);", "2 values where its"),
        ("histval; y(0) = 1; end; endval; y = 1; end; simul(periods=4);", "histval and endval"),
    ],
)
def test_mistakes(tmp_path, text, words):
    with pytest.raises(jaxre.JaxreError, match=f"(?s)line 2.*{words}"):
        results(tmp_path, ROOT + text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("perfect_foresight_solver;", "needs a perfect_foresight_setup"),
        ("mshocks(learnt_in=2); var e; periods 2; values 2; end; simul(periods=3);", "learnt_in"),
        ("shocks(learnt_in=2); var e; periods 2; values 2; end; simul(periods=3);", "learnt_in"),
        ("shocks; var e; periods 1; values (randn_of_mine); end; simul(periods=3);", "path of 'e'"),
        ("perfect_foresight_setup(periods=3, datafile=start);", "datafile"),
        ("extended_path(periods=3, order=1);", "only at order=0"),
        ("occbin_solver;", "needs an occbin_setup"),
        ("rplot y;", "has filled oo_.endo_simul"),
    ],
)
def test_what_is_not_supported_gives_a_notice_and_no_path(tmp_path, text, words):
    result = run(tmp_path, f"{ROOT}randn_of_mine = f(1);\n{text}", "--json")
    assert result.exception is None and "paths" not in result.stdout
    assert "is not carried out" in result.notices and words in result.notices
