"""Models with sunspots, against closed forms and the dense Gaussian density."""

import jax
import numpy as np
import pytest
import scipy.linalg
import scipy.stats
from both_ways import assert_alike, compiled_both_ways, needs_kernels
from hypothesis import given
from hypothesis import strategies as st

import jaxre
from jaxre import Parameter, Status

#: Each of y and z is indeterminate on its own if its root, a or b, is inside the unit circle.
PAIR = jaxre.Model(
    lambda v, e, p: [
        v.y(+1) == p.a * v.y + v.u,
        v.z(+1) == p.b * v.z + 0.3 * v.y + e.f,
        v.u == 0.6 * v.u(-1) + e.e,
        v.total == v.y + 2 * v.z + 1.5,
    ],
    variables="y z u total",
    shocks={"e": 0.8, "f": 0.5},
    parameters={"a": Parameter(1.5, 0), "b": 2.0},
    observables="y total",
)
WIDE = jaxre.with_sunspots(PAIR, "y z")
NAMES = list(WIDE.parameters)
POLICY = jaxre.load("wohltmann_winkler")


def responses_by_hand(p, periods=900):
    """The unit responses [period, y or z, shock], with y and z solved forwards or backwards."""
    age = np.arange(periods)[:, None]
    u, f = 0.6**age * [1, 0, 0, 0], (age == 0) * np.array([0, 1, 0, 0])

    def solved(root, forcing, surprise):
        path = np.zeros((periods + 1, 4))
        if abs(root) > 1:
            for t in reversed(range(periods)):
                path[t] = (path[t + 1] - forcing[t]) / root
        else:
            path[0] = surprise
            for t in range(periods):
                path[t + 1] = root * path[t] + forcing[t]
        return path[:-1]

    y = solved(p["a"], u, [p["loading_y_e"], p["loading_y_f"], 1, 0])
    z = solved(p["b"], 0.3 * y + f, [p["loading_z_e"], p["loading_z_f"], 0, 1])
    return np.stack([y, z], axis=1)


def dense_log_density(p, data):
    sizes = np.array([0.8, 0.5, p["stderr_sunspot_y"], p["stderr_sunspot_z"]])
    theta = np.array([[1, 0], [1, 2]]) @ responses_by_hand(p) * sizes
    lags = [np.einsum("tis,tjs->ij", theta[h:], theta[: 900 - h]) for h in range(len(data))]
    rows = range(len(data))
    covariance = np.block([[lags[t - s] if t >= s else lags[s - t].T for s in rows] for t in rows])
    seen = ~np.isnan(data.ravel())
    deviations = (data - [0, 1.5]).ravel()[seen]
    return scipy.stats.multivariate_normal.logpdf(deviations, cov=covariance[np.ix_(seen, seen)])


def drawn(random, degree):
    params = {name: random.uniform(0.3, 1.2) for name in NAMES}
    roots = [random.uniform(*((0.2, 0.9) if k < degree else (1.2, 3))) for k in range(2)]
    return params | dict(zip("ab", roots, strict=True))


@given(st.integers(0, 2), st.integers(0, 10**6))
def test_the_likelihood_is_the_dense_density_at_every_degree(degree, seed):
    random = np.random.default_rng(seed)
    params, data = drawn(random, degree), random.normal(size=(20, 2))
    data[3, 0] = np.nan
    solution = jaxre.solve(WIDE, params)
    assert solution.status == (Status.SELECTED if degree else Status.UNIQUE)
    assert jaxre.indeterminacy_degree(WIDE, params) == degree
    assert_alike(solution.irf(30, unit=True)[:, :2], responses_by_hand(params)[:30])
    own = {name: params[name] for name in PAIR.parameters}
    assert_alike(abs(solution.roots), abs(jaxre.solve(PAIR, own, throw=False).roots))
    value, gradient = _value_and_gradient(params, data)
    assert value == pytest.approx(dense_log_density(params, data), rel=1e-9)
    step = {name: 1e-5 * random.normal() for name in NAMES}
    above, below = ({k: params[k] + sign * step[k] for k in NAMES} for sign in (1, -1))
    change = (dense_log_density(above, data) - dense_log_density(below, data)) / 2
    assert sum(gradient[k] * step[k] for k in NAMES) == pytest.approx(change, rel=1e-5)


@jax.jit
@jax.value_and_grad
def _value_and_gradient(params, data):
    return jaxre.log_likelihood(WIDE, data, params, throw=False)


@pytest.mark.parametrize("degree", [1, 2])
def test_other_variables_may_carry_the_surprises(degree):
    random = np.random.default_rng(degree)
    params, data = drawn(random, degree), random.normal(size=(25, 2))
    # With two sunspots, the others' surprises are independent only if one of these is silent.
    params["stderr_sunspot_z"] = 0.0
    solution = jaxre.solve(WIDE, params)
    other, impact = jaxre.with_sunspots(PAIR, "total z"), np.asarray(solution.impact)
    mapped = {name: params[name] for name in PAIR.parameters} | {"stderr_sunspot_z": 0.0}
    mapped["stderr_sunspot_total"] = abs(impact[3, 2]) * params["stderr_sunspot_y"]
    for name, row in (("total", 3), ("z", 1)):
        mapped |= {f"loading_{name}_{shock}": impact[row, k] for k, shock in enumerate("ef")}
    expected = float(jaxre.log_likelihood(WIDE, data, params))
    assert jaxre.log_likelihood(other, data, mapped) == pytest.approx(expected, rel=1e-10)


def test_it_agrees_with_the_sunspot_solution_in_a_nonlinear_model():
    model, passive = jaxre.load("ireland"), {"omega_pi": 1.0}
    wide, loadings = jaxre.with_sunspots(model, {"pi": 0.01}), np.linspace(-0.01, 0.01, 5)
    named = {f"loading_pi_{k}": x for k, x in zip(model.shocks, loadings, strict=True)}
    one = jaxre.sunspot_solution(model, passive, surprises={"pi": 0.01}, loadings=loadings[None])
    assert_alike(jaxre.solve(wide, passive | named).irf(), one.irf())
    active = np.asarray(jaxre.solve(wide, named).irf())
    assert_alike(active[:, :, :5], jaxre.solve(model).irf())
    assert not active[:, :, 5].any()


def test_smoothing_recovers_the_shocks_of_a_simulation():
    model = jaxre.Model(
        lambda v, e, p: [v.y(+1) == p.a * v.y + v.u, v.u == 0.6 * v.u(-1) + e.e],
        variables="y u",
        shocks="e",
        parameters={"a": 0.5},
        observables="y u",
    )
    wide, params = jaxre.with_sunspots(model, "y"), {"loading_y_e": 0.7}
    shocks = np.random.default_rng(0).normal(size=(30, 2))
    data = np.asarray(jaxre.solve(wide, params).simulate(shocks, observed=True))
    assert_alike(jaxre.smooth(wide, data, params).shocks.mean[1:], shocks[1:])
    ahead = jaxre.forecast(wide, data, params, periods=1).variables.mean[0]
    assert_alike(ahead, np.array([0.5 * data[-1, 0] + data[-1, 1], 0.6 * data[-1, 1]]))
    assert_alike(jaxre.solve(wide, params).moments(0).std[1], 1.25)


def test_a_higher_degree_is_a_status_and_idle_surprises_are_an_error():
    one, data = jaxre.with_sunspots(PAIR, "y"), np.zeros((5, 2))
    found = jaxre.determinacy_map(one, {"a": [0.5, 1.5], "b": [0.5, 1.5]}).status
    assert found.tolist() == [
        [Status.INDETERMINATE, Status.SELECTED],
        [Status.SELECTION_FAILED, Status.UNIQUE],
    ]
    both = {"a": 0.5, "b": 0.5}
    assert jaxre.log_likelihood(one, data, both, with_status=True).status == Status.INDETERMINATE
    with pytest.raises(jaxre.SolveError, match="is 2, and there are sunspots only for y"):
        jaxre.solve(one, both)
    for fails in (jaxre.solve, lambda model, p: jaxre.log_likelihood(model, data, p)):
        with pytest.raises(jaxre.SolveError, match="surprises in u do not resolve it"):
            fails(jaxre.with_sunspots(PAIR, "u"), {"a": 0.5})


@pytest.mark.slow
@needs_kernels
def test_the_jax_code_gives_the_same_in_a_batch():
    random = np.random.default_rng(0)
    data, points = random.normal(size=(12, 2)), [drawn(random, degree) for degree in range(3)]
    points += [points[0] | {"b": 0.5}, points[1] | {"a": np.nan}]
    batch = {name: np.array([point[name] for point in points]) for name in NAMES}

    def results(params):
        solution = jaxre.solve(WIDE, params, throw=False)
        return _value_and_gradient(params, data), solution.status, solution.irf(5)

    in_kernels, in_jax = compiled_both_ways(jax.vmap(results), batch)
    assert_alike(in_kernels(batch), in_jax(batch))
    failures = [Status.SELECTION_FAILED, Status.NOT_FINITE]
    assert list(in_jax(batch)[1]) == [Status.UNIQUE, Status.SELECTED, Status.SELECTED, *failures]


def test_derivatives_of_a_solution():
    def variance(a):
        wide = jaxre.with_sunspots(PAIR, "y")
        return jaxre.solve(wide, {"a": a}, throw=False).moments(0, "y").covariance[0, 0]

    slopes = jax.jit(jax.vmap(jax.grad(variance)))(np.array([0.5, 1.5]))
    for a, slope in zip((0.5, 1.5), slopes, strict=True):
        assert slope == pytest.approx(float(variance(a + 1e-6) - variance(a - 1e-6)) / 2e-6, 1e-6)


def test_a_file_may_declare_the_sunspot(tmp_path):
    (path := tmp_path / "passive.mod").write_text(
        "var y; varexo e sunspot_y; parameters a loading_y_e; a = 0.5; loading_y_e = 0.25;\n"
        "model(linear); y(+1) = a*y + e; end;\n"
        "shocks; var e; stderr 2; var sunspot_y; stderr 3; corr e, sunspot_y = 0.5; end;\n"
    )
    wide = jaxre.with_sunspots(jaxre.load(path), "y")
    assert wide.shocks == ("e", "sunspot_y")
    surprise = jaxre.solve(wide).variance_decomposition(1).variances.sum()
    assert surprise == pytest.approx(0.5**2 + 3**2 + 2 * 0.5 * 0.5 * 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jaxre.with_sunspots(PAIR, "totl"), "Did you mean 'total'"),
        (lambda: jaxre.with_sunspots(PAIR, []), "empty"),
        (lambda: jaxre.with_sunspots(PAIR, "y y"), "more than once"),
        (lambda: jaxre.with_sunspots(PAIR, {"y": -1}), "at least zero"),
        (lambda: jaxre.with_sunspots(WIDE, "y"), "has sunspots already"),
        (lambda: jaxre.sunspot_solution(WIDE, {"a": 0.5}), "has sunspots already"),
        (lambda: jaxre.with_sunspots(jaxre.load("meyer_gohde"), "pi"), "past expectations"),
        (lambda: jaxre.with_sunspots(jaxre.commitment(POLICY), "pi"), "under optimal policy"),
        (lambda: jaxre.commitment(jaxre.with_sunspots(POLICY, "pi")), "has sunspots"),
        (lambda: jaxre.welfare_loss(jaxre.with_sunspots(POLICY, "pi")), "without them"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(jaxre.JaxreError, match=words):
        call()
