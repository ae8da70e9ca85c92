"""Writing a model: steady states, linearisation, and messages for slips."""

import copy
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import differences

import jaxre
from jaxre import Model, Parameter, Status, exp, log, steady


def growth(**options):
    """Brock and Mirman's model, in which k = alpha beta z k(-1)^alpha exactly."""
    return Model(
        lambda v, e, p: {
            "euler": 1 / v.c == p.beta * p.alpha * (v.z * v.k(-1) ** (p.alpha - 1) / v.c)(+1),
            "resources": v.c + v.k == v.z * v.k(-1) ** p.alpha,
            "technology": log(v.z) == 0.9 * log(v.z(-1)) + e.e,
        },
        variables="c k z",
        shocks="e",
        parameters={"alpha": 0.3, "beta": Parameter(0.95, 0, 1)},
        **options,
    )


def capital(p):
    return (p.alpha * p.beta) ** (1 / (1 - p.alpha))


def closed_form(p):
    return {"k": capital(p), "c": capital(p) ** p.alpha - capital(p), "z": 1}


FORMS = {
    "closed": growth(steady_state=closed_form),
    "partly": growth(steady_state={"k": capital, "z": 1}, initial_guess={"c": 1}),
    "numerical": growth(initial_guess={"c": 1, "k": 1, "z": 2}),
}


def exact(x):
    """The steady state of c and k, and their responses to the shock and to k(-1), in levels."""
    alpha, beta = x
    k = (alpha * beta) ** (1 / (1 - alpha))
    c = k**alpha - k
    return np.array([c, k, c, k, alpha * c / k, alpha])


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_steady_state_and_rule_with_two_derivatives_and_failed_lanes(form):
    def results(x):
        s = jaxre.solve(FORMS[form], {"alpha": x[0], "beta": x[1]}, "eigen", throw=False)
        values = jnp.concatenate([s.steady_state[:2], s.impact[:2, 0], s.transition[:2, 0]])
        return values.sum(), (values, s.status)

    def first(x):
        gradient, rest = jax.grad(results, has_aux=True)(x)
        return gradient, (gradient, *rest)

    points = np.array([[0.33, 0.9], [0.3, -1], [np.nan, 0.9]])
    run = jax.jit(jax.vmap(jax.jacfwd(first, has_aux=True)))
    hessian, (gradient, values, status) = run(points)
    assert list(status) == [Status.UNIQUE, Status.NO_STEADY_STATE, Status.NOT_FINITE]
    assert_allclose(values[0], exact(points[0]), rtol=1e-12)

    def slope(x):
        return differences(exact, x).sum(0)

    assert_allclose(gradient[0], slope(points[0]), rtol=1e-9)
    assert_allclose(hessian[0], differences(slope, points[0], 1e-3), rtol=1e-6)
    assert (gradient[1:] == 0).all() and (hessian[1:] == 0).all()


def test_logs_scale_the_columns():
    levels = jaxre.linearize(FORMS["closed"])
    logs = jaxre.linearize(growth(steady_state=closed_form, logs="k"))
    scale = np.array([1, levels.steady_state[1], 1])
    for block in ("lead", "current", "lag"):
        assert_allclose(
            getattr(logs, block), np.asarray(getattr(levels, block)) * np.asarray(scale)
        )
    assert_allclose(logs.steady_state, levels.steady_state)


def test_steady_is_a_constant_of_the_dynamics():
    model = Model(
        lambda v, e, p: [v.x == 2 + 0.5 * v.x(-1) + e.e, v.gap == v.x / steady(v.x) - 1],
        variables="x gap",
        shocks="e",
        steady_state={"x": 4, "gap": 0},
    )
    assert_allclose(jaxre.linearize(model).current[1], [-0.25, 1])


def test_a_unit_root_stays_near_its_guess():
    model = Model(
        lambda v, e, p: [v.p == v.p(-1) * v.pi, log(v.pi) == 0.5 * log(v.pi(-1)) + e.e],
        variables="p pi",
        shocks="e",
        initial_guess={"p": 7, "pi": 1.02},
    )
    level, inflation = jaxre.linearize(model).steady_state
    assert 5 < level < 9 and inflation == pytest.approx(1, abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    "equation",
    [
        lambda v, e, p: 1 / v.x == 1.01 / v.x(+1),
        lambda v, e, p: exp(v.x) == 0.5 * exp(v.x(-1)),
        lambda v, e, p: v.x == v.x(-1) + 0.01,
        lambda v, e, p: 1e-14 * (v.x**2 + 1) == 0,
    ],
)
def test_a_small_residual_is_not_a_steady_state(equation):
    with pytest.raises(jaxre.SolveError, match=r"(?s)NO_STEADY_STATE.*equation 1"):
        jaxre.linearize(Model(equation, variables="x", initial_guess={"x": 1}))


@pytest.mark.parametrize(
    ("equation", "options", "message"),
    [
        (lambda v, e, p: {"level": v.x == 2}, {"steady_state": {"x": 3}}, "'level': 1"),
        (lambda v, e, p: v.x == -2, {"steady_state": {"x": -2}, "logs": True}, "positive"),
        (lambda v, e, p: v.x == np.sqrt(v.x(-1)), {}, r"derivative of equation 1 in x\(-1\)"),
    ],
)
def test_no_linearisation(equation, options, message):
    with pytest.raises(jaxre.SolveError, match=message):
        jaxre.linearize(Model(equation, variables="x", **options))


@pytest.mark.parametrize(
    ("second", "message"),
    [
        (lambda v, p: v.y == jnp.log(v.x), "jaxre.log"),
        (lambda v, p: v.y == jnp.maximum(v.x, 0), "np.maximum"),
        (lambda v, p: v.y == math.exp(v.x), "jaxre.exp"),
        (lambda v, p: v.y == (v.x if v.x > 0 else 0), "`if`"),
        (lambda v, p: v.y == v.x ^ 2, r"`\*\*`"),
        (lambda v, p: v.y == v.x[-1], r"x\(-1\)"),
        (lambda v, p: v.y == v.xx, "Unknown variable 'xx'. Did you mean 'x'"),
        (lambda v, p: v.y == p.Rho * v.x, "Did you mean 'rho'"),
        (lambda v, p: v.y == p.rho(v.x), r"write `\*`"),
        (lambda v, p: v.y == p.rho(-1), "no leads or lags"),
        (lambda v, p: v.y == v.x == 1, "one `==`"),
        (lambda v, p: v.y == np.floor(v.x), "np.floor"),
        (lambda v, p: v.y == v.x(-5000), "longest lead or lag"),
        (lambda v, p: v.y == v.y, "no variable in equation 2"),
        (lambda v, p: v.x == v.y(-1), "twice: equation 1 and equation 2"),
        (lambda v, p: "y = x", "left == right"),
    ],
)
def test_slips_in_equations(second, message):
    with pytest.raises(jaxre.ModelError, match=message):
        Model(
            lambda v, e, p: [v.x == v.y(-1), second(v, p)], variables="x y", parameters={"rho": 1}
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": "x y"}, "1 equation for 2 variables"),
        ({"variables": "x x"}, "more than once"),
        ({"variables": {"x"}}, "order"),
        ({"observables": "z"}, "In the observables"),
        ({"measurement_errors": {"x": 1}}, "Unknown observable 'x'"),
        ({"correlations": {("e", "e"): 1}}, "two different shocks"),
        ({"shocks": {"e": "sigma"}}, "Unknown parameter 'sigma'"),
        ({"parameters": {"a": Parameter(2, 0, 1)}}, "outside its bounds"),
        ({"parameters": {"a": [1, 2]}}, "needs a number"),
        ({"parameters": ["a"]}, "dict"),
        ({"steady_state": [0]}, "dict"),
        ({"steady_state": lambda p: {"x": jnp.exp(p.a)}, "parameters": {"a": 0}}, "jaxre.exp"),
    ],
)
def test_slips_in_declarations(options, message):
    with pytest.raises(jaxre.ModelError, match=message):
        Model(lambda v, e, p: v.x == e.e, **{"variables": "x", "shocks": "e"} | options)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpah": 0.3}, "Did you mean 'alpha'"),
        ({"alpha": np.ones(3)}, "jax.vmap"),
        ({"alpha": "0.3"}, "real number"),
        ([0.3, 0.9], "dict"),
    ],
)
def test_slips_in_params(params, message):
    with pytest.raises(jaxre.ModelError, match=message):
        jaxre.solve(FORMS["closed"], params)


def test_a_copy_is_the_model_itself():
    assert copy.deepcopy(FORMS["closed"]) is FORMS["closed"]
