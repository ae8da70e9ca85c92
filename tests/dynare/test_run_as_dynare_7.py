"""Files whose results turn on an option, an edit or a bound. The right values are Dynare 7.2's."""

import json
import warnings
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from running import GROWTH, SERIES, run, series, write_series
from scipy.io import loadmat

import jaxre
from jaxre import JaxreError
from jaxre.bayes.harmonic_mean import modified_harmonic_mean

TESTS = Path(__file__).parents[1]
GROWN = {("c", 1): 0.4592623, ("k", 1): 0.1830626}
# A name is in the last steady state, and a name with a period is on the last path.
RIGHT = {
    "flat_end_of_an_asset_price": {("price", 1): 38.05},
    "bound_in_the_steady_state": {"i": 0},
    "edited_first_steady_state": {("k", 1): 0.148693},
    "responses_sent_after_a_swap": {"z": 0.5},
    "start_from_nothing": {("k", 1): 0.5, ("k", 2): 0.8535534},
    "dot_of_two_matrices": {"y": 3.6},
    "mask_built_in_a_loop": {"y": 7},
    "root_in_a_bracket": {"k": 2.2},
    "growth_from_little_capital": {("k", 1): 0.185547, ("k", 20): 2.242095},
    "shock_from_period_zero": {("y", 2): 1.5, ("q", 1): 1.9},
    "second_scenario_after_a_reset": {("y", 1): 0, ("y", 2): 3},
    "count_of_variables_in_a_path": {("y", 1): 1.8},
    "new_steady_state_by_option": GROWN,
    "option_that_only_steers": GROWN,
    "steady_states_over_a_tax": {"revenue": 0.288},
    "steady_state_by_function": {"k": 9},
}
RECORDED = json.loads((TESTS / "reference" / "dynare-paths.json").read_text())


def with_notices(path, text=None, **options):
    if text:
        (path := path / "m.mod").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return jaxre.run(path, **options), "\n".join(str(x.message) for x in caught)


@pytest.mark.parametrize("name", RIGHT)
def test_a_files_last_command(name):
    last = with_notices(TESTS / "cases" / f"{name}.mod", strict=True)[0].commands[-1]
    for key, right in RIGHT[name].items():
        found = (
            last["steady_state"][key] if isinstance(key, str) else last["paths"][key[0]][key[1] - 1]
        )
        assert found == pytest.approx(right, abs=5e-3 if right == 38.05 else 6e-7)


@pytest.mark.parametrize("number", range(len(RECORDED)))
def test_random_files_with_paths_bounds_and_edits(tmp_path, number):
    expected = np.array(RECORDED[number]["endo_simul"])
    found = with_notices(tmp_path, RECORDED[number]["file"], strict=True)[0].oo["endo_simul"]
    assert_allclose(found[: len(expected), :8], expected, rtol=1e-6, atol=1e-8)


def test_agents_plan_anew_when_they_learn(tmp_path):
    text = """var y; varexo g; model; y = 0.5*y(+1) + g; end; steady;
    shocks; var g; periods 4; values 8; end;
    shocks(learnt_in=3); var g; periods 4; add 8; end;
    perfect_foresight_with_expectation_errors_setup(periods=10);
    perfect_foresight_with_expectation_errors_solver;"""
    path = with_notices(tmp_path, text, strict=True)[0].commands[-1]["paths"]["y"]
    assert_allclose(path[:5], [1, 2, 8, 16, 0], atol=1e-12)


def test_a_strict_run_fails_at_a_skipped_computation_only(tmp_path):
    skipping = f"{GROWTH} steady; bvar_forecast 2; check;"
    assert run(tmp_path, skipping).exception is None
    assert "bvar_forecast" in str(run(tmp_path, skipping, "--strict").exception)
    with pytest.raises(JaxreError, match="bvar_forecast"):
        with_notices(tmp_path, skipping, strict=True)
    assert run(tmp_path, f"{GROWTH} steady; dynasave(x); check;", "--strict").exception is None


BOUNDED = """var x r; varexo e u; model; x = 0.5*x(-1) - 0.1*r + e + u;
[name='rule', relax='floor'] r = x; [name='rule', bind='floor'] r = -1; end;
occbin_constraints; name 'floor'; bind x < -1; end; <> steady;
shocks(surprise); var e; periods 1; values -3; end; occbin_setup; occbin_solver(simul_periods=8);"""
FITTED = """var y; varexo e u; model; y = e + u; end; varobs y;
shocks; var e = 1; var u = 1; var e, u = 0.5; end; estimated_params; stderr e, 2; end;
estimation(datafile=y, mode_compute=0);"""


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (
            f"{GROWTH} stoch_simul(order=1, irf=0);\nset_param_value('rho', 0.5);\nforecast;",
            "Dynare would use the decision rule",
        ),
        (BOUNDED.replace("<>", "initval; u = 0.1; end;"), "the level of u is not zero"),
        (FITTED, "covariance of e and u stays at 0.5"),
        (
            f"{GROWTH} extended_path(periods=2, solver_periods=90, use_first_order_solution);",
            "Dynare would end it at the first-order",
        ),
    ],
)
def test_a_difference_from_dynare_has_a_notice(tmp_path, text, notice):
    write_series(tmp_path / "y.csv", series())
    assert notice in with_notices(tmp_path, text)[1]


def test_the_regimes_and_the_moments_are_saved_in_dynares_layout(tmp_path):
    (history,) = with_notices(tmp_path, BOUNDED.replace("<>", ""))[0].oo["occbin"]["simul"][
        "regime_history"
    ]
    assert history["regime"].tolist() == [[1, 0]] and history["regimestart"].tolist() == [[1, 3]]
    text = SERIES.split("varobs")[0] + "stoch_simul(order=1, ar=2, irf=0);"
    with_notices(tmp_path, text)[0].save(tmp_path / "out")
    saved = loadmat(tmp_path / "out" / "m_results.mat")["oo_"][0, 0]
    assert saved["autocorr"].shape == (1, 2)
    assert_allclose([x.item() for x in saved["gamma_y"][:, 0]], [4 / 3, 0.5, 0.25, 1])


def test_the_harmonic_mean_finds_the_mass_of_a_normal():
    points = np.random.default_rng(0).normal(size=(20_000, 3)) * [1, 2, 3]
    log_kernel = -((points / [1, 2, 3]) ** 2).sum(1) / 2
    exact = np.log(6) + 1.5 * np.log(2 * np.pi)
    assert modified_harmonic_mean(points, log_kernel) == pytest.approx(exact, abs=0.02)


def test_a_variable_with_no_finite_steady_state_leaves_the_others_right(tmp_path):
    text = """var b y b_hat; varexo e; model; b = 0.9*b(-1) + 0.1*(y - 2); y^2 = 4*exp(e);
    b = exp(b_hat); end; initval; b = 1; y = 1; end; shocks; var e = 1; end;
    stoch_simul(order=1, irf=2) b;"""
    result, notices = with_notices(tmp_path, text)
    assert "no finite steady state" in notices
    assert_allclose(result.oo["irfs"]["b_e"], [[0.1, 0.09]])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("a = fzero(@(x) x^3 - 2, [0 5]);", 2 ** (1 / 3)),
        ("[x, residual, flag] = fsolve(@(x) x^2 + 3, 1); a = residual;", 3),
        ("f = @(varargin) numel(varargin) + varargin{end}; a = f(1, 'b', 4);", 7),
        ("m = [1 2; 3 4]; m(m > 9) = []; a = size(m, 1) + numel(m);", 6),
        ("[m, i] = max([1 5; 7 2], [], 2); a = m'*i;", 17),
        ("a = gamma(4);", 6),
    ],
)
def test_matlab_lines_that_set_a_parameter(tmp_path, monkeypatch, lines, expected):
    (tmp_path / "Gamma.m").write_text("function y = Gamma(x)\ny = -1;\n")
    # As on a file system that ignores case, the file is found under either name.
    is_file = Path.is_file
    monkeypatch.setattr(Path, "is_file", lambda x: x.name == "gamma.m" or is_file(x))
    text = f"var y; varexo e; parameters p;\n{lines}\np = a;\nmodel; y = p + e; end; steady;"
    found = with_notices(tmp_path, text)[0].commands[-1]["steady_state"]["y"]
    assert found == pytest.approx(expected, rel=1e-6)


def test_the_matrices_of_a_file_have_a_limit_in_all(tmp_path):
    text = (
        "var y; varexo e; parameters p;\nkept = {};\nfor k = 1:100\nkept{k} = k*ones(2000);\nend\n"
    )
    with pytest.raises(JaxreError, match=r"50,000,000|50 million"):
        with_notices(tmp_path, f"{text}p = numel(kept);\nmodel; y = p + e; end; steady;")
