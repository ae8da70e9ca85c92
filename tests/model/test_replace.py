"""`Model.replace`, each time against the model that is written out in full."""

import pickle

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jaxre
from jaxre import Model, ModelError, Parameter, Prior


def keynesian_equations(v, e, p):
    return {
        "phillips": v.pi == p.beta * v.pi(+1) + p.kappa * v.x + v.u,
        "demand": v.x == v.x(+1) - (v.i - v.pi(+1)) + e.d,
        "cost": v.u == p.rho * v.u(-1) + e.c,
        "rule": v.i == p.phi * v.pi,
    }


DECLARED = {
    "variables": "pi x i u",
    "shocks": {"d": 0.5, "c": "sd"},
    "parameters": {"beta": 0.99, "kappa": Parameter(0.1, 0, 1), "rho": 0.6, "phi": 1.5, "sd": 0.2},
    "observables": "pi x",
}
POLICY = {
    "instruments": "i",
    "rule": "rule",
    "loss": lambda v, p: v.pi**2 + 0.5 * v.x**2,
    "discount": "beta",
}
NK = Model(keynesian_equations, **DECLARED)
DATA = np.random.default_rng(0).normal(size=(30, 2))
FILE = """
var pi x i u; varexo d c; parameters beta kappa rho phi;
beta = 0.99; kappa = 0.1; rho = 0.6; phi = 1.5;
model(linear);
[name='phillips'] pi = beta*pi(+1) + kappa*x + u;
x = x(+1) - (i - pi(+1)) + d;
u = rho*u(-1) + c;
[name='rule'] i = phi*pi;
end;
shocks; var d = 0.25; var c = 0.04; end;
varobs pi x;
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "model.mod").write_text(text)
        return jaxre.load(tmp_path / "model.mod")

    return loaded


def written_out(change, **declared):
    return Model(
        lambda v, e, p: keynesian_equations(v, e, p) | change(v, e, p), **DECLARED | declared
    )


def assert_same_responses(first, second, params=None):
    assert first.variables == second.variables
    assert_allclose(*(jaxre.solve(x, params).irf(8) for x in (first, second)), atol=1e-11)


@pytest.mark.parametrize("from_file", [False, True])
def test_one_more_observable(from_file, load):
    model = load(FILE) if from_file else NK
    before = jaxre.log_likelihood(model, DATA)
    wider = model.replace(
        define={"change": lambda v, p: v.x - v.x(-1)},
        parameters={"kappa": 0.05},
        observables="pi change",
        measurement_errors={"change": 0.1},
    )
    whole = written_out(
        lambda v, e, p: {"change": v.change == v.x - v.x(-1)},
        variables="pi x i u change",
        observables="pi change",
        measurement_errors={"change": 0.1},
    )
    assert_allclose(
        jaxre.log_likelihood(wider, DATA), jaxre.log_likelihood(whole, DATA, {"kappa": 0.05})
    )
    assert wider.variables[-1] == "change" and model.variables == ("pi", "x", "i", "u")
    assert model.parameters["kappa"] == 0.1 and jaxre.log_likelihood(model, DATA) == before
    assert_same_responses(pickle.loads(pickle.dumps(wider)), wider)


@pytest.mark.parametrize("key", ["rule", 4])
@pytest.mark.parametrize("from_file", [False, True])
def test_a_swapped_equation_with_a_new_variable_shock_and_parameter(key, from_file, load):
    def rule(v, e, p):
        return v.i == p.phi * v.pi + p.psi * v.change + v.m

    def money(v, e, p):
        return v.m == 0.3 * v.m(-1) + e.policy

    changed = (load(FILE) if from_file else NK).replace(
        equations={key: rule, "money": money},
        variables="m",
        define={"change": lambda v, p: v.x - v.x(-1)},
        shocks={"policy": 0.1},
        parameters={"psi": 0.4},
    )
    whole = written_out(
        lambda v, e, p: {
            "rule": rule(v, e, p),
            "money": money(v, e, p),
            "c": v.change == v.x - v.x(-1),
        },
        variables="pi x i u m change",
        shocks=DECLARED["shocks"] | {"policy": 0.1},
        parameters=DECLARED["parameters"] | {"psi": 0.4},
    )
    assert_same_responses(changed, whole, {"psi": 0.7})


def test_parameters_keep_their_bounds_and_follow_their_use(load):
    assert NK.replace(parameters={"kappa": 0.3}).definition.parameters["kappa"] == Parameter(
        0.3, 0, 1
    )
    pegged = NK.replace(equations=lambda v, e, p: {"rule": v.i == 2 * v.pi})
    assert "phi" not in jaxre.estimate(pegged, DATA, fixed="beta kappa rho").estimates
    with_prior = load(FILE).replace(priors={"rho": Prior("beta", 0.5, 0.2)})
    assert (
        "rho"
        in jaxre.posterior_mode(
            with_prior, DATA, fixed="beta kappa phi stderr_d stderr_c"
        ).estimates
    )
    with pytest.warns(jaxre.JaxreWarning, match="'kapa' is a new parameter.*Did you mean 'kappa'"):
        NK.replace(parameters={"kapa": 0.3})


def test_what_belongs_to_a_dropped_series_goes_with_it():
    noisy = NK.replace(
        measurement_errors={"pi": 0.1, "x": 0.2},
        error_correlations={("pi", "x"): 0.5},
        observation_trends={"x": 0.01},
    )
    alone = NK.replace(observables="pi", measurement_errors={"pi": 0.1})
    assert_allclose(
        *(jaxre.log_likelihood(x, DATA[:, 0]) for x in (noisy.replace(observables="pi"), alone))
    )
    plain = noisy.replace(
        measurement_errors={"pi": None, "x": None}, observation_trends={"x": None}
    )
    assert_allclose(jaxre.log_likelihood(plain, DATA), jaxre.log_likelihood(NK, DATA))


def test_trends_and_correlated_errors_give_the_dense_density():
    from scipy.stats import multivariate_normal

    model = Model(
        lambda v, e, p: [v.a == e.u, v.b == 2 + 0.5 * v.a],
        variables="a b",
        shocks="u",
        parameters={"slope": 0.1, "r": 0.4},
        observables="a b",
        measurement_errors={"a": 0.3, "b": 0.7},
        error_correlations={("b", "a"): "r"},
        observation_trends={"b": "slope"},
    )
    covariance = np.outer([1, 0.5], [1, 0.5]) + np.array([[0.09, 0.084], [0.084, 0.49]])
    means = np.column_stack([np.zeros(30), 2 + 0.1 * np.arange(1, 31)])
    exact = multivariate_normal(cov=covariance).logpdf(DATA - means).sum()
    assert_allclose(jaxre.log_likelihood(model, DATA), exact, rtol=1e-12)


@pytest.mark.parametrize("regime", [jaxre.commitment, jaxre.discretion])
def test_a_loaded_model_gets_a_policy_problem(regime, load):
    ours, whole = (
        regime(load(FILE).replace(**POLICY)),
        regime(Model(keynesian_equations, **DECLARED, **POLICY)),
    )
    assert_allclose(*(jaxre.solve(x).irf(8)[:, :4] for x in (ours, whole)), atol=1e-10)


@pytest.mark.parametrize("regime", [jaxre.commitment, jaxre.discretion])
@pytest.mark.parametrize(
    "change",
    [
        {"loss": lambda v, p: v.pi**2 + 2 * v.x**2},
        {"discount": 0.9},
        {"equations": {"cost": lambda v, e, p: v.u == 0.2 * v.u(-1) + 0.1 * v.x + e.c}},
        {"parameters": {"kappa": 0.3}},
    ],
)
def test_a_change_to_the_planners_problem_is_solved_anew(regime, change):
    problem = NK.replace(**POLICY)
    late, early = regime(problem).replace(**change), regime(problem.replace(**change))
    assert late.name == early.name
    assert_same_responses(late, early)


def test_a_model_from_another_function_can_be_widened():
    define = {"change": lambda v, p: v.x - v.x(-1)}
    committed = jaxre.commitment(NK.replace(**POLICY))
    passive = jaxre.with_sunspots(NK.replace(parameters={"phi": 0.5}), "pi")
    for model in (
        committed,
        jaxre.discretion(NK.replace(**POLICY)),
        passive,
        jaxre.load("meyer_gohde"),
    ):
        name = "x" if "x" in model.variables else model.variables[0]
        wider = model.replace(define={"change": lambda v, p, name=name: v[name] - v[name](-1)})
        own, wide = (np.asarray(jaxre.solve(x).irf(8)) for x in (model, wider))
        assert_allclose(wide[:, :-1], own, atol=1e-9)
        changes = np.diff(own[:, model.variables.index(name)], axis=0, prepend=0)
        assert_allclose(wide[:, -1], changes, atol=1e-9)
    with pytest.raises(ModelError, match="makes use of mult_phillips"):
        committed.replace(define={"m": lambda v, p: v.mult_phillips}).replace(discount=0.9)
    with pytest.raises(ModelError, match="would not load on new"):
        passive.replace(shocks="new", define=define)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"define": {"x": lambda v, p: v.pi}}, "new variable 'x' clashes with a variable"),
        ({"define": {"kappa": lambda v, p: v.pi}}, "'kappa' clashes with a parameter"),
        ({"define": {"d": lambda v, p: v.pi}}, "'d' clashes with a shock"),
        ({"parameters": {"pi": 1.0}}, "new parameter 'pi' clashes with a variable"),
        ({"shocks": "rho"}, "new shock 'rho' clashes with a parameter"),
        ({"variables": "z", "define": {"z": lambda v, p: v.x}}, "'z' clashes"),
        ({"define": {"z": 3}}, "dict of functions"),
        ({"define": {"z": lambda v, p: v.y}}, "Unknown variable 'y'"),
        ({"equations": {"rul": lambda v, e, p: v.i == v.pi}}, "Did you mean 'rule'"),
        ({"equations": {7: lambda v, e, p: v.i == v.pi}}, "no equation 7"),
        ({"equations": {"rule": "i = pi"}}, "dict of functions"),
        ({"equations": {"rule": None}}, "3 equations for 4 variables"),
        ({"equations": dict.fromkeys(["rule", 4], lambda v, e, p: v.i == v.pi)}, "twice"),
        ({"variables": "z"}, "4 equations for 5 variables"),
        ({"observables": "pi y"}, "Unknown variable 'y'"),
        ({"measurement_errors": {"i": 0.1}}, "Unknown observable 'i'"),
        ({"measurement_errors": {"pi": None}}, "no entry for 'pi'"),
        ({"error_correlations": {("pi", "x"): 0.5}}, "needs a measurement error"),
        ({"parameters": {"kappa": 2.0}}, "outside its bounds"),
        ({"priors": {"kapa": Prior("beta", 0.5, 0.2)}}, "Did you mean 'kappa'"),
        ({"restrictions": [jaxre.response_range("pi", "x", lower=0)]}, "Unknown shock 'x'"),
        ({"restrictions": [3]}, "lists results of"),
        ({"targets": {"kappa": lambda v, p: v.x}}, "must be an equation"),
        ({"targets": {"kappa": lambda v, p: v.x == 0}}, "do not determine kappa"),
        ({"targets": {"kappa": lambda v, p: v.u == 1}}, "No steady state"),
    ],
)
def test_mistakes(change, message):
    with pytest.raises(ModelError, match=message):
        NK.replace(**change)


# A real business cycle model, whose hours are 1 / (1 + psi (c/y) / (1 - alpha)).
def rbc_equations(v, e, p):
    return {
        "euler": 1 / v.c == p.beta / v.c(+1) * (p.alpha * v.y(+1) / v.k + 1 - p.delta),
        "hours": p.psi * v.c / (1 - v.n) == (1 - p.alpha) * v.y / v.n,
        "output": v.y == jaxre.exp(e.z) * v.k(-1) ** p.alpha * v.n ** (1 - p.alpha),
        "resources": v.y == v.c + v.k - (1 - p.delta) * v.k(-1),
    }


def consumption_share(p):
    return 1 - p["delta"] * p["alpha"] / (1 / p["beta"] - 1 + p["delta"])


def rbc_steady_state(p):
    n = 1 / (1 + p.psi * consumption_share(p) / (1 - p.alpha))
    k = n * (p.alpha / (1 / p.beta - 1 + p.delta)) ** (1 / (1 - p.alpha))
    y = k**p.alpha * n ** (1 - p.alpha)
    return {"c": consumption_share(p) * y, "k": k, "n": n, "y": y}


def psi_for(p, hours=1 / 3):
    return (1 / hours - 1) * (1 - p["alpha"]) / consumption_share(p)


def rbc(**steady):
    parameters = {"alpha": 0.33, "beta": 0.99, "delta": 0.025, "psi": 1.0}
    options = {"shocks": {"z": 0.01}, "logs": True, "observables": "y"}
    return Model(rbc_equations, variables="c k n y", parameters=parameters, **options, **steady)


CLOSED = rbc(steady_state=rbc_steady_state)
SEARCHED = rbc(initial_guess={"c": 1, "k": 10, "n": 0.4, "y": 1})
THIRD = {"psi": lambda v, p: v.n == 1 / 3}
CALIBRATED = [CLOSED.replace(targets=THIRD), SEARCHED.replace(targets=THIRD)]


@given(st.sampled_from(CALIBRATED), st.floats(0.2, 0.5), st.floats(0.01, 0.1))
def test_a_target_holds_at_all_other_parameters(model, alpha, delta):
    params = {"alpha": alpha, "delta": delta}
    solution, psi = jaxre.solve(model, params), psi_for(CLOSED.parameters | params)
    assert_allclose([solution.steady_state[2], solution.params["psi"]], [1 / 3, psi], rtol=1e-10)
    assert_allclose(solution.irf(6), jaxre.solve(CLOSED, params | {"psi": psi}).irf(6), atol=1e-11)
    assert model.parameters["psi"] == pytest.approx(psi_for(CLOSED.parameters))


@pytest.mark.parametrize("model", CALIBRATED, ids=["closed form", "searched"])
def test_a_target_is_differentiated_through(model):
    data = 0.01 * DATA[:, 0]

    def exact(alpha):
        params = {"alpha": alpha, "psi": psi_for(CLOSED.parameters | {"alpha": alpha})}
        return jaxre.log_likelihood(CLOSED, data, params)

    slope = jax.jit(jax.grad(lambda alpha: jaxre.log_likelihood(model, data, {"alpha": alpha})))
    assert_allclose(slope(0.34), jax.grad(exact)(0.34), rtol=1e-8)
    fit = jaxre.estimate(model, data, free="alpha", bounds={"alpha": (0.2, 0.5)})
    assert fit.params["psi"] == pytest.approx(psi_for(fit.params))
    assert_allclose(jaxre.log_likelihood(model, data, fit.params), fit.log_likelihood)
    with pytest.warns(jaxre.JaxreWarning, match="The steady state sets 'psi'"):
        jaxre.solve(model, {"psi": 3.0})


@pytest.mark.parametrize("model", CALIBRATED, ids=["closed form", "searched"])
def test_targets_outlast_later_changes(model):
    taxed = model.replace(
        equations={
            "hours": lambda v, e, p: (
                p.psi * v.c / (1 - v.n) == (1 - p.tax) * (1 - p.alpha) * v.y / v.n
            )
        },
        parameters={"tax": 0.0, "ratio": 10.0},
        targets={"beta": lambda v, p: v.k / v.y == p.ratio},
    )
    solution = jaxre.solve(taxed, {"tax": 0.25, "ratio": 8.0})
    _, k, n, y = solution.steady_state
    assert_allclose([n, k / y, solution.params["psi"]], [1 / 3, 8, 0.75 * psi_for(solution.params)])
    assert model.replace(parameters={"alpha": 0.4}).parameters["psi"] == pytest.approx(
        psi_for(CLOSED.parameters | {"alpha": 0.4})
    )
    released = model.replace(targets={"psi": None})
    assert_same_responses(released, CLOSED, {"psi": 2.5})


def test_a_closed_form_that_no_longer_holds_becomes_a_guess():
    def resources(v, e, p):
        return v.y == v.c + p.g + v.k - (1 - p.delta) * v.k(-1)

    # The new term vanishes at the default.
    changed = [
        x.replace(equations={"resources": resources}, parameters={"g": 0.0})
        for x in (CLOSED, SEARCHED)
    ]
    assert_same_responses(*changed, {"g": 0.2})
    dynamic = CLOSED.replace(
        equations={
            "output": lambda v, e, p: (
                v.y == jaxre.exp(e.z(-1)) * v.k(-1) ** p.alpha * v.n ** (1 - p.alpha)
            )
        }
    )
    assert len(dynamic.definition.steady.closed_form) == 4


@pytest.mark.parametrize("model", [CLOSED, SEARCHED, CALIBRATED[1]])
def test_defined_variables_have_a_steady_state(model):
    wider = model.replace(
        define={
            "share": lambda v, p: v.c / v.y,
            "percent": lambda v, p: 100 * jaxre.log(v.share),
            "smooth": lambda v, p: 0.5 * v.smooth(-1) + v.share,
        }
    )
    share = consumption_share(CLOSED.parameters | {"alpha": 0.4})
    levels = jaxre.solve(wider, {"alpha": 0.4}).steady_state[-3:]
    assert_allclose(levels, [share, 100 * np.log(share), 2 * share])


def test_a_parameter_that_a_files_steady_state_sets_stands_for_its_formula(load):
    model = load(
        "var y; varexo e; parameters a b; a = 2; model; y = b + e; end;"
        "steady_state_model; b = a^2; y = b; end;"
    ).replace(define={"twice": lambda v, p: 2 * p.b + v.y})
    solution = jaxre.solve(model, {"a": 3.0})
    assert_allclose([*solution.steady_state, solution.params["b"]], [9, 27, 9])


def test_a_bound_in_a_swapped_equations_tag_is_not_lost_silently(load):
    model = load(FILE.replace("[name='rule']", "[name='rule', mcp='i > -1']"))
    with pytest.warns(jaxre.JaxreWarning, match="goes with the old equation"):
        free = model.replace(equations={"rule": lambda v, e, p: v.i == 2 * v.pi})
    assert jaxre.perfect_foresight(free, shocks={"d": -30})["i"][0] < -1


@pytest.mark.parametrize("order", [1, 2])
def test_a_simulation_from_a_state_continues_one_from_the_steady_state(order):
    solution = jaxre.solve(CLOSED, order=order)
    options = {"pruning": False} if order == 2 else {}
    shocks = 0.05 * DATA[:, :1]
    whole = solution.simulate(shocks, **options)
    start = {"k(-1)": whole[9, 1] - np.log(solution.steady_state[1])}
    assert_allclose(
        solution.simulate(shocks[10:], initial=start, **options), whole[10:], atol=1e-12
    )
    with pytest.raises(ModelError, match="Unknown variable 'q'"):
        solution.simulate(shocks, initial={"q(-1)": 1})
    with pytest.raises(jaxre.JaxreError, match="past expectations"):
        jaxre.solve(lagged := jaxre.load("meyer_gohde")).simulate(
            5, 0, initial={f"{lagged.variables[0]}(-1)": 1}
        )


def test_none_removes_a_long_name():
    names = jaxre.load("smets_wouters").replace(long_names={"dy": None}).definition.long_names
    assert "dy" not in names and names["dc"] == "consumption growth"
