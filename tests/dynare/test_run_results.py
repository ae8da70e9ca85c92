"""Results where scripts look for them, `jaxre.run`, and the commands that describe a model."""

import json
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from running import GROWTH, results, run
from scipy.io import loadmat

import jaxre

MODEL = """var y x; varexo e; parameters rho b; rho = 0.5; b = 0.9;
model(linear); y = b*y(+1) + x; x = rho*x(-1) + e; end;
shocks; var e = 4; end;
"""


def whole_run(folder, text, **options):
    (folder / "m.mod").write_text(text)
    return jaxre.run(folder / "m.mod", **options)


def test_later_lines_read_the_solution_its_moments_and_its_responses(tmp_path):
    found = whole_run(
        tmp_path,
        f"""{MODEL} stoch_simul(order=1, irf=3);
        paths = [oo_.irfs.x_e; y_e'];
        rule = [oo_.dr.ghx(oo_.dr.inv_order_var, :), oo_.dr.ghu(oo_.dr.inv_order_var, :)];
        means = [oo_.mean(M_.endo_names == "x"), sum(M_.param_names ~= "b")];
        moments = [oo_.mean, diag(oo_.var)];
        """,
    ).workspace
    slope = np.array([1 / 0.55, 1])
    assert found["means"].tolist() == [[0, 1]]
    assert_allclose(found["paths"], np.outer(slope[::-1], [2, 1, 0.5]))
    assert_allclose(found["rule"], np.outer(slope, [0.5, 1]))
    assert_allclose(found["moments"], np.outer(slope**2, [0, 4 / 0.75]))


@pytest.mark.parametrize(
    "call",
    [
        "stoch_simul(order=1, irf=0, noprint);",
        "[info, oo_, options_, M_] = stoch_simul(M_, options_, oo_, var_list_);",
        "info = stoch_simul(var_list_);",
    ],
)
def test_a_loop_over_parameters_collects_a_variance(tmp_path, call):
    text = f"""{MODEL} stoch_simul(order=1, irf=0, noprint);
    rhos = [0 0.6 0.8];
    for i = 1:length(rhos)
        set_param_value('rho', rhos(i));
        {call}
        variances(i) = oo_.var(2, 2);
    end
    fprintf('The last is %.2f.\\n', variances(end));
    """
    document = json.loads(run(tmp_path, text, "--json").stdout)
    assert document["workspace"]["variances"] == approx([4, 6.25, 100 / 9])
    assert document["printed"] == "The last is 11.11."


def test_a_loop_goes_on_past_a_point_without_a_solution_and_reads_no_stale_result(tmp_path):
    lines = """for b = [0.9 2]
        set_param_value('b', b);
        stoch_simul(order=1, irf=0, noprint);
        codes(round(b)) = info(1);
    end
    """
    with pytest.warns(jaxre.JaxreWarning):
        found = whole_run(tmp_path, f"{MODEL}{lines} stale = oo_.var(1, 1);").workspace
    assert found["codes"].tolist() == [[0, 4]]
    assert "stale" not in found


SOLVE = "\nstoch_simul(order=1, noprint);\n"
CHANGE = f"\nset_param_value('rho', 0.8); M_.Sigma_e = 9;{SOLVE}"


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (
            f"base = oo_;{CHANGE}r = [base.var(2, 2), base.irfs.x_e(2), oo_.var(2, 2)];",
            [16 / 3, 1, 25],
        ),
        (
            f"kept{{1}} = oo_; s.m = M_;{CHANGE}r = [kept{{1}}.var(4), s.m.params(1)];",
            [16 / 3, 0.5],
        ),
        (f"f = @() oo_.var(2, 2);{CHANGE}r = f();", [16 / 3]),
        (f"m = M_;{CHANGE}M_.params = m.params;{SOLVE}r = oo_.var(2, 2);", [12]),
        (f"m = M_;{CHANGE}M_ = m;{SOLVE}r = oo_.var(2, 2);", [16 / 3]),
        (f"m = M_; m.params(1) = 0.6;{CHANGE}M_ = m;{SOLVE}r = oo_.var(2, 2);", [6.25]),
        (f"base = oo_;{CHANGE}oo_ = base; r = oo_.var(2, 2);", [16 / 3]),
        (f"o = options_; options_.irf = 2; options_ = o;{SOLVE}r = numel(oo_.irfs.x_e);", [40]),
        (
            "oo_.irfs.x_e = 100*oo_.irfs.x_e; r = [oo_.irfs.x_e(2), oo_.irfs.y_e(1)];",
            [100, 2 / 0.55],
        ),
        (f"oo_.irfs = [];{CHANGE}r = oo_.irfs.x_e(1);", [3]),
        ("steady;\noo_.steady_state(1) = 5; r = oo_.steady_state;", [5, 0]),
        ("set_param_value('rho', 0.2);\ncheck;\nr = min(abs(oo_.dr.eigval));", [0.2]),
        ("r = [corr(x_e, y_e), corrcoef([1 2 3], [1 3 2])(2), cov([1 2 6])];", [1, 0.5, 7]),
        (
            "stoch_simul(conditional_variance_decomposition=[1 2 3]);\n"
            "v = oo_.conditional_variance_decomposition; r = [size(v), squeeze(v(1, :, 1))];",
            [2, 3, 1, 1, 1],
        ),
    ],
    ids=range(14),
)
def test_copies_of_the_structures_keep_their_values_and_can_be_put_back(tmp_path, lines, expected):
    assert whole_run(tmp_path, MODEL + SOLVE + lines).workspace["r"].ravel() == approx(expected)


def test_nothing_is_read_or_printed_after_code_that_may_have_changed_it(tmp_path):
    result = run(tmp_path, f"{MODEL}{SOLVE}v = 1;\nmystery;\nr = oo_.var; disp(v)\n", "--json")
    assert json.loads(result.stdout).keys() == {"format_version", "file", "commands", "workspace"}
    assert "r" not in json.loads(result.stdout)["workspace"]
    assert (
        "Printed output is missing because of" in result.notices and "'mystery'" in result.notices
    )


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    assert (
        run(folder, f"{MODEL} stoch_simul(irf=3, nograph);", "--out", folder / "out").exit_code == 0
    )
    return folder / "out"


def test_the_results_file_has_dynares_layout_and_a_version(saved):
    content = loadmat(saved / "model_results.mat", simplify_cells=True)
    assert content["jaxre_format_version"] == 1
    assert content["M_"]["endo_names"].tolist() == ["y", "x"]
    assert content["M_"]["params"].tolist() == [0.5, 0.9]
    assert content["oo_"]["irfs"]["x_e"] == approx([2, 1, 0.5])
    assert content["oo_"]["dr"]["order_var"].tolist() == [2, 1]


@pytest.mark.skipif(not shutil.which("octave-cli"), reason="Octave is not installed.")
def test_octave_runs_a_script_on_the_results_file(saved):
    script = (
        "load model_results; k = strmatch('x', M_.endo_names, 'exact');"
        "printf('%.12g ', oo_.var(k, k), size(oo_.irfs.x_e), size(oo_.steady_state),"
        "oo_.autocorr{2}(k, k), oo_.dr.ghx(oo_.dr.inv_order_var(k)), M_.Sigma_e, options_.irf)"
    )
    done = subprocess.run(
        ["octave-cli", "--eval", script], cwd=saved, capture_output=True, text=True, check=True
    )
    assert [*map(float, done.stdout.split())] == approx([16 / 3, 1, 3, 2, 1, 0.25, 0.5, 4, 3])


def test_the_function_gives_what_the_command_gives_and_writes_only_when_asked(tmp_path, saved):
    with pytest.warns(jaxre.JaxreWarning, match="skipped"):
        found = whole_run(tmp_path, f"{MODEL} stoch_simul(irf=3, nograph);\nsave everything")
    assert [path.name for path in tmp_path.iterdir()] == ["m.mod"]
    found.save(tmp_path / "out")
    ours, theirs = (json.loads((x / "results.json").read_text()) for x in (tmp_path / "out", saved))
    assert ours["commands"][0] | {"file": ""} == theirs["commands"][0] | {"file": ""}
    assert (tmp_path / "out" / "m_results.mat").exists()
    assert "stoch_simul" in str(found)
    with pytest.raises(jaxre.JaxreError, match="not an empty folder"):
        found.save(tmp_path / "out")


def test_the_function_takes_parameters_and_names_its_mistakes(tmp_path):
    found = whole_run(tmp_path, f"{MODEL} stoch_simul;", params={"rho": 0.6})
    assert found.oo["var"][1, 1] == approx(6.25)
    assert found.M["params"].ravel().tolist() == [0.6, 0.9]
    with pytest.raises(jaxre.JaxreError, match="rhoo"):
        jaxre.run(tmp_path / "m.mod", {"rhoo": 0.6})
    with pytest.raises(jaxre.JaxreError, match="no file"):
        jaxre.run(tmp_path / "other.mod")


def test_overriding_values_reach_all_that_a_command_leaves_behind(tmp_path):
    text = """var y z; varexo e u; parameters a b; a = 2;
    model; y = b + e; z = u; end; steady_state_model; b = a^2; y = b; z = 0; end;
    shocks; var e = 1; var u = 4; corr e, u = 0.5; end; steady; stoch_simul(order=1);
    seen = [oo_.steady_state(1), oo_.dr.ys(1), oo_.mean(1), get_param_by_name('b')];"""
    found = whole_run(tmp_path, text, params={"a": 3, "stderr_e": 5})
    assert found.workspace["seen"].tolist() == [[9, 9, 9, 9]]
    assert found.M["params"].ravel().tolist() == [3, 9]
    assert_allclose(found.M["Sigma_e"], found.oo["var"])


def test_identification_finds_parameters_that_enter_as_a_product(tmp_path):
    (found,) = results(
        tmp_path,
        """var y; varexo e; parameters a b c; a = 0.5; b = 0.8; c = 1;
        model(linear); y = a*b*y(-1) + c*e; end; shocks; var e = 1; end; varobs y;
        estimated_params; a, 0.5; b, 0.8; c, 1; end; identification;""",
    )
    assert (found["identified"], found["rank"], found["groups"]) == (False, 2, [["a", "b"]])


def test_model_diagnostics_names_the_equations_that_repeat_each_other(tmp_path):
    text = """var a b c; varexo e; model(linear); c = 0.5*c(-1) + e;
    [name='one'] a + b = c; [name='two'] 2*a + 2*b = 2*c; end; model_diagnostics;"""
    (relation,) = results(tmp_path, text)[0]["collinear"]
    assert relation["variables"] == ["a", "b"]
    assert [name in x for name, x in zip(("one", "two"), relation["equations"], strict=True)] == [
        1,
        1,
    ]
    assert results(tmp_path, f"{GROWTH} model_diagnostics;")[0]["problems"] == []


def test_model_info_sorts_the_variables_by_their_timing(tmp_path):
    (found,) = results(tmp_path, f"{GROWTH} model_info;")
    groups = "backward_looking", "forward_looking", "mixed", "static"
    assert [found[name] for name in groups] == [["k"], ["c"], ["a"], []]


LATEX = r"""var y $\hat{y}$ (long_name='50% of A&B') k_t $\input{secret}$; varexo e;
parameters rho $\rho$; rho = 0.5;
model; [name='#1'] y = rho*y(-1)/(1 + k_t^2) + e; k_t = -(y(+1) - 1)^2 + 1; end;
estimated_params; rho, beta_pdf, 0.5, 0.1; end;
write_latex_dynamic_model; write_latex_static_model; write_latex_definitions;
write_latex_parameter_table; write_latex_prior_table; collect_latex_files;
"""


def test_latex_has_the_equations_and_keeps_the_files_text_as_text(tmp_path):
    dynamic, static, definitions, parameters, priors, binder = (
        x["latex"] for x in results(tmp_path, LATEX)
    )
    assert r"{\hat{y}}_{t-1}" in dynamic
    assert "_{t" not in static
    assert r"50\% of A\&B" in definitions
    assert r"$\rho$ & $0.5$" in parameters
    assert "beta & $0.5$ & $0.1$" in priors
    assert r"\input" not in binder


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed.")
def test_the_latex_compiles(tmp_path):
    run(tmp_path, LATEX, "--out", tmp_path / "out")
    (path,) = (tmp_path / "out").rglob("*binder.tex")
    subprocess.run(["pdflatex", "-halt-on-error", path.name], cwd=path.parent, check=True)
    assert path.with_suffix(".pdf").exists()
