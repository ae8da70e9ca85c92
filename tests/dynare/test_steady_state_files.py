"""`_steadystate.m` files and helpers, against the same model with a closed form."""

import warnings

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx
from running import results

import jaxre
from jaxre import Status

MODEL = """
var c k n; varexo e; parameters alpha beta psi hours;
alpha = 0.3; beta = 0.95; hours = 0.3;
model;
  1/c = beta/c(+1)*(alpha*(k/n(+1))^(alpha-1) + 0.9);
  c + k = exp(e)*k(-1)^alpha*n^(1-alpha) + 0.9*k(-1);
  psi*c/(1-n) = (1-alpha)*exp(e)*(k(-1)/n)^alpha;
end;
shocks; var e; stderr 0.1; end;
varobs c;
"""
CAPITAL = "k = hours*(alpha/(1/beta - 0.9))^(1/(1-alpha));"
REST = "n = hours; c = k^alpha*n^(1-alpha) - 0.1*k; psi = (1-alpha)*(k/n)^alpha*(1-n)/c;"
EULER = "beta*(alpha*(x/hours)^(alpha-1) + 0.9) - 1"

NEW = """function [ys, params, check] = m_steadystate(ys, exo, M_, options_)
for i = 1:M_.param_nbr, eval([M_.param_names{i} ' = M_.params(' int2str(i) ');']); end
check = 0;
@CODE
REST
for i = 1:length(M_.params), eval(['params(' num2str(i) ') = ' M_.param_names{i} ';']); end
for i = 1:M_.orig_endo_nbr, eval(['ys(' int2str(i) ') = ' M_.endo_names{i} ';']); end
"""
OLD = """function [ys, check] = m_steadystate(ys, exo)
global M_
for i = 1:M_.param_nbr, eval([deblank(M_.param_names(i, :)) ' = M_.params(i);']); end
check = 0;
@CODE
REST
M_.params(strmatch('psi', M_.param_names, 'exact')) = psi;
for i = 1:M_.endo_nbr, ys(i) = eval(deblank(M_.endo_names(i, :))); end
"""
SOLVED = {
    "fsolve": f"[k, ~, flag] = fsolve(@(x) {EULER}, 1, optimoptions('fsolve', 'Display', 'off'));"
    "if flag < 1, check = 1; return; end",
    "fzero": f"k = fzero(@(x) {EULER}, 0.5);",
    "bracket": f"try, k = fzero(@(x) {EULER}, [1e-3 50]); catch, check = 1; return; end",
    "csolve": "[k, rc] = csolve('euler', 1, [], 1e-9, 99, alpha, beta, hours); assert(rc == 0);",
    "grid": (
        "g = linspace(0.1, 5, 50); [~, i] = min(abs(beta*(alpha*(g/hours).^(alpha-1) + 0.9) - 1));"
        f"k = fsolve(@(x) {EULER}, g(i));"
    ),
    "dynare_solve": "[k, check] = dynare_solve(@euler, 1, options_, alpha, beta, hours);",
    "globals": "global found; fsolve(@storing, 1, optimset(), [alpha beta hours]); k = found;",
    "nested": "k = fzero(@(k) fzero(@(r) beta*(r + 0.9) - 1, 0) - alpha*(k/hours)^(alpha-1), 1);",
    "roots": "z = roots([1 0 0 -1/beta^3]); r = real(z(abs(imag(z)) < 1e-9));"
    "k = hours*(alpha/(r - 0.9))^(1/(1-alpha));",
    "matrix": "v = [beta 0; 1 -1] \\ [1; 0.9]; k = hours*(alpha/v(2))^(1/(1-alpha));",
    "branches": f"if alpha > 0.32, {CAPITAL} elseif alpha < 0, error('no'); else, "
    f"k = fsolve(@(x) {EULER}, 1); end",
}
ON_NUMBERS = {
    "iteration": (
        f"x = 1; gap = 1;\nwhile abs(gap) > 1e-15, gap = {EULER}; x = x*(1 + gap)^9; end, k = x;"
    ),
    "bisection": (
        f"a = 0; b = 9; for j = 1:60, x = (a + b)/2;\nif {EULER} > 0, a = x; else, b = x; "
        "end, end, k = x;"
    ),
    "grid": f"{CAPITAL} g = k*[0.5 1 2];\n[~, i] = min(abs(g - k)); k = g(i);",
    "gamma": f"{CAPITAL}\nk = k*gamma(alpha + 1)/gamma(alpha)/alpha;",
}
DATA = 0.4 + 0.03 * np.sin(np.arange(30.0))[:, None]


def with_code(folder, code, template=NEW, commands=""):
    (folder / "euler.m").write_text(f"function r = euler(x, alpha, beta, hours)\nr = {EULER};")
    (folder / "storing.m").write_text(
        "function r = storing(x, p)\nglobal found\nfound = x; r = euler(x, p(1), p(2), p(3));"
    )
    (folder / "m_steadystate.m").write_text(template.replace("@CODE", code).replace("REST", REST))
    (folder / "m.mod").write_text(MODEL + commands)
    return jaxre.load(folder / "m.mod")


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    path = tmp_path_factory.mktemp("closed") / "closed.mod"
    path.write_text(f"{MODEL}steady_state_model; {CAPITAL} {REST} end;")
    return jaxre.load(path)


def value_and_gradient(model, point):
    value, gradient = jax.value_and_grad(lambda p: jaxre.log_likelihood(model, DATA, p))(point)
    return [value, *gradient.values()]


POINT = {"alpha": 0.33, "beta": 0.96, "hours": 0.27}


@pytest.mark.parametrize(
    ("way", "template"), [*((way, NEW) for way in SOLVED), ("fsolve", OLD)], ids=lambda x: x[:9]
)
def test_the_likelihood_and_its_gradient_are_those_of_the_closed_form(
    tmp_path, closed, way, template
):
    model = with_code(tmp_path, SOLVED[way], template)
    assert model.parameters == approx(closed.parameters, rel=1e-11)
    assert_allclose(value_and_gradient(model, POINT), value_and_gradient(closed, POINT), rtol=1e-8)


def test_the_gradient_matches_differences_and_the_hessian_the_closed_forms(tmp_path, closed):
    model = with_code(tmp_path, SOLVED["fsolve"])
    for name, slope in zip(POINT, value_and_gradient(model, POINT)[1:], strict=True):
        up, down = (
            jaxre.log_likelihood(model, DATA, POINT | {name: POINT[name] + h})
            for h in (1e-6, -1e-6)
        )
        assert slope == approx(float(up - down) / 2e-6, rel=1e-6)
    ours, theirs = (
        jax.hessian(lambda a, x=x: jaxre.linearize(x, {"alpha": a}).current.sum())(0.33)
        for x in (model, closed)
    )
    assert_allclose(ours, theirs, rtol=1e-9)


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    return with_code(tmp_path_factory.mktemp("searched"), SOLVED["branches"])


@given(st.floats(0.1, 0.6), st.floats(0.8, 0.999), st.floats(0.05, 0.9))
def test_the_steady_state_follows_the_parameters(searched, closed, alpha, beta, hours):
    point = {"alpha": alpha, "beta": beta, "hours": hours}
    assert_allclose(*(jaxre.solve(x, point).irf(3) for x in (searched, closed)), rtol=1e-9)


@pytest.mark.parametrize("way", ON_NUMBERS)
def test_code_that_needs_numbers_gives_them_and_refuses_derivatives(tmp_path, closed, way):
    model = with_code(tmp_path, ON_NUMBERS[way])
    assert model.parameters == approx(closed.parameters)
    ours, theirs = (
        jax.jit(jax.vmap(lambda a, x=x: jaxre.log_likelihood(x, DATA, {"alpha": a})))(
            np.array([0.3, 0.35])
        )
        for x in (model, closed)
    )
    assert_allclose(ours, theirs, rtol=1e-9)
    with pytest.raises(jaxre.ModelError, match=r"no derivatives.*m_steadystate\.m, line 5"):
        value_and_gradient(model, POINT)
    with pytest.raises(jaxre.ModelError, match=r"no derivatives.*m_steadystate\.m, line 5"):
        jaxre.estimate(model, DATA, free="alpha")


@pytest.mark.parametrize(
    ("code", "words"),
    [
        (
            f"{CAPITAL}\nif beta > 0.97, check = 1; return; end",
            r"line 5: it reports that there is none",
        ),
        (
            f"{CAPITAL}\nif beta > 0.97, error('Too patient: %d.', 1); end",
            r'line 5.*"Too patient: 1."',
        ),
        (f"{CAPITAL}\nif beta > 0.97, return; end", r"line 5: it returns without setting 'params'"),
        (f"{CAPITAL}\ncheck = beta > 0.97;", r"it reports that there is none"),
        (f"\nk = fzero(@(x) {EULER}, [0.1 1]);", r"line 5: fzero finds no root"),
        (f"{ON_NUMBERS['gamma']} if beta > 0.97, check = 1; end", r"line 1, fails"),
    ],
)
def test_a_reported_failure_is_a_status(tmp_path, code, words):
    model = with_code(tmp_path, code)
    grid = jax.vmap(lambda beta: jaxre.solve(model, {"beta": beta}, throw=False).status)(
        np.array([0.95, 0.99])
    )
    assert grid.tolist() == [Status.UNIQUE, Status.NO_STEADY_STATE]
    with pytest.raises(jaxre.SolveError, match=words):
        jaxre.solve(model, {"beta": 0.99})


@pytest.mark.parametrize(
    ("code", "words"),
    [
        ("k = fmincon(@(x) x, 1);", r"line 4.*'fmincon'"),
        ("k = capitol;", r"line 4.*'capitol'"),
        (f"{CAPITAL} global options_; options_.loglinear = 1;", r"changes options_\.loglinear"),
        ("error('Not written yet')", r"line 4.*Not written yet"),
    ],
)
def test_code_without_a_result_is_an_error_with_its_line(tmp_path, code, words):
    with pytest.raises(jaxre.ModelError, match=words):
        with_code(tmp_path, code)


def test_a_fit_is_saved_and_read_back(tmp_path, closed):
    model = with_code(tmp_path, SOLVED["fsolve"])
    fit, other = (jaxre.estimate(x, DATA, free="hours stderr_e") for x in (model, closed))
    assert fit.estimates == approx(other.estimates, rel=1e-6)
    fit.save(tmp_path / "fit.json")
    assert (
        jaxre.Fit.load(tmp_path / "fit.json", with_code(tmp_path, SOLVED["fsolve"])).params
        == fit.params
    )
    with pytest.raises(jaxre.ModelError, match="another model"):
        jaxre.Fit.load(
            tmp_path / "fit.json", with_code(tmp_path, SOLVED["fsolve"].replace("0.9", "0.8"))
        )


def test_later_lines_see_what_the_function_has_set(tmp_path, closed):
    lines = "global found\nsteady;\nalpha = 0.4;\nsteady;\nboth = [found get_param_by_name('psi')];"
    with_code(tmp_path, SOLVED["globals"], commands=lines)
    k = jaxre.linearize(closed, {"alpha": 0.4}).steady_state[1]
    psi = 0.6 * (k / 0.3) ** 0.4 * 0.7 / (k**0.4 * 0.3**0.6 - 0.1 * k)
    assert_allclose(jaxre.run(tmp_path / "m.mod").workspace["both"], [[k, psi]])


def test_a_helper_in_the_block_has_derivatives(tmp_path, closed):
    (tmp_path / "stock.m").write_text(
        f"function [k, n] = stock(alpha, beta, hours)\nn = hours; k = fsolve(@(x) {EULER}, 1);"
    )
    (tmp_path / "b.mod").write_text(
        f"{MODEL}steady_state_model; [k, n] = stock(alpha, beta, hours); {REST} end;"
    )
    model = jaxre.load(tmp_path / "b.mod")
    assert_allclose(value_and_gradient(model, POINT), value_and_gradient(closed, POINT), rtol=1e-8)


def test_commitment_takes_the_steady_state_given_the_instrument(tmp_path):
    text = """var p x; varexo e; parameters a; a = 0.5;
    model; p = a*p(+1) + log(x) + e; end; planner_objective -p^2 - (x - 2)^2;
    shocks; var e = 1; end; initval; x = 1.5; end;
    ramsey_model(planner_discount=0.9, instruments=(x)); steady;"""
    (expected,) = results(tmp_path, text)
    (tmp_path / "model_steadystate.m").write_text(
        "function [ys, params, check] = f(ys, exo, M_, options_)\nparams = M_.params; check = 0;\n"
        "ys(1) = fsolve(@(p) p*(1 - params(1)) - log(ys(2)), 0);"
    )
    assert results(tmp_path, text)[0]["steady_state"] == approx(expected["steady_state"])


def test_a_function_sets_parameters_through_dynares_globals(tmp_path):
    (tmp_path / "calibrate.m").write_text(
        "function calibrate(x)\nglobal M_ options_\nset_param_value('a', x/2);\n"
        "M_.params(2) = get_param_by_name('a') + 1; options_.irf = 2;"
    )
    text = "var y; varexo e; parameters a b; model(linear); y = a*y(-1) + b*e; end;"
    (found,) = results(tmp_path, f"{text} shocks; var e = 1; end;\ncalibrate(0.8);\nstoch_simul;")
    assert found["irf"]["e"]["y"] == approx([1.4, 0.56])


def test_cd_moves_to_where_a_file_is_loaded(tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "value.txt").write_text("0.25")
    lines = "here = pwd; cd('..');\nload value.txt\ncd(here);\na = value;"
    (tmp_path / "inner" / "m.mod").write_text(
        f"var y; varexo e; parameters a;\n{lines} model; y = a*y(-1) + e; end;"
    )
    assert jaxre.load(tmp_path / "inner" / "m.mod").parameters["a"] == 0.25


def test_the_difference_of_two_negative_logs_is_real(tmp_path):
    text = """var gap z; varexo e; parameters s; s = -2;
    model; gap = s + 0.5*(gap(-1) - s) + e; z = log(gap) - log(s); end;
    initval; gap = -1; end; shocks; var e = 1; end; stoch_simul(order=1, irf=2);"""
    assert results(tmp_path, text)[0]["irf"]["e"]["z"] == approx([-0.5, -0.25])


def test_a_variable_that_drifts_off_in_the_search_is_named(tmp_path):
    (tmp_path / "m.mod").write_text(
        "var b z; varexo e; model; b = 0.5*b(-1) + e; b = exp(z); end; initval; b = 1; end;"
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        status = jaxre.solve(jaxre.load(tmp_path / "m.mod"), throw=False).status
    assert status != Status.UNIQUE or "the search took z" in str(caught[0].message)


def test_a_search_stays_with_its_root_as_the_parameters_move(tmp_path):
    (tmp_path / "m.mod").write_text(
        "var y; varexo e; parameters a; a = 1; model; y^3 - 3*y + a - 1 = e; end;"
    )
    (tmp_path / "m_steadystate.m").write_text(
        "function [ys, params, check] = f(ys, exo, M_, options_)\nparams = M_.params; check = 0;\n"
        "ys = fsolve(@(x) x^3 - 3*x + params(1) - 1, 0.8);"
    )
    model = jaxre.load(tmp_path / "m.mod")
    for a in (0.3, 0.9, 0.95, 1.5):
        middle = np.sort(np.roots([1, 0, -3, a - 1]))[1]
        assert jaxre.linearize(model, {"a": a}).steady_state[0] == approx(middle)


def test_a_derivative_in_a_parameter_with_a_special_case_draws_a_notice(tmp_path, closed):
    code = f"if alpha == 0.5, k = hours*(0.5/(1/beta - 0.9))^2; else, {SOLVED['fsolve']}, end"
    model = with_code(tmp_path, code)
    point = {"beta": 0.96}
    assert_allclose(value_and_gradient(model, point), value_and_gradient(closed, point))
    for task in (
        lambda: value_and_gradient(model, POINT),
        lambda: jaxre.identification(model, free="alpha"),
        lambda: jaxre.estimate(model, DATA, free="alpha"),
    ):
        with pytest.warns(jaxre.JaxreWarning, match=r"line 4.* tests 'alpha' for equality"):
            task()
