"""The kernels' filters against the JAX code. CI also runs this file under the sanitizers."""

import functools
import os

import jax
import numpy as np
import pytest
from both_ways import assert_alike, compiled_both_ways, needs_kernels
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import differences, entries, similar, state_space_model

import jaxre
from jaxre.filtering.filter_start import CentredData, FilterOptions, FilterSetting
from jaxre.filtering.likelihood_programs import contributions_at, likelihood_at
from jaxre.filtering.smoother import last_state, smoothed_states
from jaxre.model.model import from_definition
from jaxre.solution.state_dynamics import StateDynamics
from jaxre.symbolic import graph
from jaxre.symbolic.terms import Names

pytestmark = needs_kernels

SEEDS = st.integers(0, 2**32)
PERIODS = 70
GAPS = "none", "start", "end", "both ends", "scattered", "one series", "all"


def with_gaps(rng, data, gaps):
    data = data.copy()
    if gaps in ("start", "both ends"):
        data[: rng.integers(1, 6), 0] = data[2] = np.nan
    if gaps in ("end", "both ends"):
        data[-rng.integers(1, 6) :, -1] = data[-1] = np.nan
    if gaps in ("scattered", "all"):
        data[rng.random(data.shape) < (0.2 if gaps == "scattered" else 1)] = np.nan
    if gaps == "one series":
        data[:, 0] = np.nan
    return data


@functools.cache
def model_of(states, outputs, shocks, noisy=False):
    """A state-space model in which the last observable is also a state, and the first a trend."""
    model = state_space_model(states, outputs, shocks, ["y0"] * noisy)
    slope = Names("parameter", model.parameters)[f"mean_{outputs - 1}"].node
    changes = {"trends": {"y0": graph.apply("mul", 0.01, slope)}}
    if states and outputs > 1:
        changes["observables"] = (*model.observables[:-1], "s0")
    return from_definition(model.definition.changed(**changes))


def drawn(rng, model, states, outputs, shocks, kind):
    """Parameters, and data of about the right size."""
    roots = rng.uniform(-0.9, 0.9, states)
    t, r = similar(rng, np.diag(roots)), rng.normal(size=(states, shocks))
    z, d = rng.normal(size=(outputs, states)), rng.normal(size=(outputs, shocks))
    if kind == "invertible":
        t, z, d = t / 3, z / 10, d / 10 + np.eye(outputs, shocks)
        r[:1] = np.eye(1, shocks, min(outputs, shocks) - 1)
        r[1:] /= 3
    if kind in ("seen trend", "unseen trend"):
        t[:, -1] = np.eye(states)[-1]
        z[:, -1] *= kind == "seen trend"
    if kind == "explosive":
        t = 1.5 * np.eye(states)
    if kind == "singular":
        r, d = r * np.eye(1, shocks), d * np.eye(1, shocks)
    values = model.parameters | entries(t=t, r=r, z=z, d=d, mean=rng.normal(size=outputs))
    values |= {name: 0.5 * (kind != "singular") for name in values if name.startswith("h_")}
    theta = np.array([*values.values()])
    theta[0] = np.nan if kind == "nan" else theta[0]
    return theta, 2 * rng.normal(size=(PERIODS, outputs))


def with_gradients(model, start):
    def value(theta, data):
        result = likelihood_at(model, theta, data, "auto", start)
        return result.value, result

    return jax.grad(value, (0, 1), has_aux=True)


SETTINGS = {
    "stationary": ((3, 2, 2), FilterOptions(0, 1)),
    "wide, noisy": ((3, 2, 2, True), FilterOptions(0, 2)),
    "diffuse, presample": ((3, 2, 2), FilterOptions(2, 3)),
}
KINDS = "invertible", "any", "seen trend", "unseen trend", "explosive", "singular", "nan"


@functools.cache
def programs(name):
    sizes, start = SETTINGS[name]
    model = model_of(*sizes)
    example = np.zeros(len(model.parameters)), np.zeros((PERIODS, 2))
    return compiled_both_ways(with_gradients(model, start), *example)


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
@settings(max_examples=150)
@given(SEEDS, st.sampled_from(KINDS), st.sampled_from(GAPS))
def test_values_gradients_and_verdicts(name, seed, kind, gaps):
    (sizes, start), rng = SETTINGS[name], np.random.default_rng(seed)
    model = model_of(*sizes)
    theta, data = drawn(rng, model, *sizes[:3], kind)
    data = with_gaps(rng, data, gaps)
    (our_slopes, ours), (their_slopes, theirs) = (each(theta, data) for each in programs(name))
    # After one observation that holds no surprise, rounding decides which others are flagged.
    assert_alike(*(x._replace(singular=x.singular.any()) for x in (ours, theirs)), 1e-10)
    assert ours.singular.any() == (ours.singular & theirs.singular).any()
    assert_alike(our_slopes, their_slopes, 1e-7)
    assert likelihood_at(model, theta, data, "auto", start).value == ours.value


@given(SEEDS, st.sampled_from(GAPS[:5]))
def test_the_units_of_states_and_observables_do_not_matter(seed, gaps):
    rng, model = np.random.default_rng(seed), state_space_model(3, 2, 2)
    t, r, z, d = similar(rng, np.diag([0.9, -0.5, 0.3])), *rng.normal(size=(3, 3, 3))
    data = with_gaps(rng, rng.normal(size=(PERIODS, 2)), gaps)

    def value(of_states, of_data):
        s, y = of_states[:, None], of_data[:, None]
        params = entries(t=s * t / s.T, r=s * r[:, :2], z=y * z[:2] / s.T, d=y * d[:2, :2])
        found = jaxre.log_likelihood(model, data * of_data, params)
        return float(found) + np.isfinite(data).sum(0) @ np.log(of_data)

    expected = value(np.ones(3), np.ones(2))
    assert value(10 ** rng.uniform(-6, 6, 3), 10 ** rng.uniform(-6, 6, 2)) == pytest.approx(
        expected, rel=1e-9
    )


# No state; more observables than shocks; odd sizes; and enough states for Chandrasekhar's filter.
@pytest.mark.parametrize(
    "sizes", [(0, 1, 1), (0, 2, 3), (1, 2, 1, True), (5, 3, 3), (9, 5, 6), (42, 2, 5)]
)
@settings(max_examples=8)
@given(SEEDS, st.sampled_from(GAPS[:5]), st.sampled_from([1, 1, 2, 3]), st.sampled_from([0, 3]))
def test_other_sizes_against_steps_and_differences(sizes, seed, gaps, lik_init, presample):
    rng, model, start = (
        np.random.default_rng(seed),
        model_of(*sizes),
        FilterOptions(presample, lik_init),
    )
    theta, data = drawn(rng, model, *sizes[:3], rng.choice(["invertible", "any"]))
    data = with_gaps(rng, data, gaps)
    (on_theta, on_data), result = gradient_program(model, start)(theta, data)
    moves = [rng.normal(size=x.shape) / np.sqrt(x.size) for x in (theta, data)]

    def stepwise(h):
        there = theta + h[0] * moves[0], data + h[1] * moves[1]
        return contributions_at(model, *there, "auto", start).sum()

    assert float(result.value) == pytest.approx(stepwise([0, 0]), rel=1e-10)
    slopes = [np.vdot(on_theta, moves[0]), np.vdot(on_data, moves[1])]
    assert_alike(np.array(slopes), differences(stepwise, np.zeros(2)), 1e-6)


@functools.cache
def gradient_program(model, start):
    return jax.jit(with_gradients(model, start))


POLICY = jaxre.Model(
    lambda v, e, p: [
        v.pi == p.beta * v.pi(+1) + 0.2 * v.pi(-1) + p.kappa * v.x + v.u,
        v.u == p.rho * v.u(-1) + e.e,
    ],
    variables="pi x u",
    shocks="e",
    parameters={"beta": 0.7, "kappa": 0.2, "rho": 0.6, "weight": 0.5},
    instruments="x",
    loss=lambda v, p: v.pi**2 + p.weight * v.x**2,
    discount=0.99,
    observables="pi",
)


@pytest.mark.slow
@pytest.mark.parametrize("regime", [jaxre.commitment, jaxre.discretion])
def test_optimal_policy(regime):
    model, rng = regime(POLICY), np.random.default_rng(0)
    data, base = rng.normal(size=(30, 1)), np.array([*model.parameters.values()])

    def value(theta):
        result = likelihood_at(model, theta, data, "auto")
        return result.value, result

    ours, theirs = compiled_both_ways(lambda x: value(x)[1], base)
    gradient = jax.jit(jax.grad(value, has_aux=True))
    for theta in base * rng.uniform(0.7, 1.1, (5, 4)):
        assert_alike([ours(theta), value(theta)[1]], [theirs(theta)] * 2, 1e-11)
        assert_alike(gradient(theta)[0], differences(lambda x: theirs(x).value, theta), 1e-6)
    for theta in base * [[1, 1, 1, -1], [1, np.nan, 1, 1], [1, 1, 3, 1]]:
        assert_alike([ours(theta), value(theta)[1]], [theirs(theta)] * 2)
        assert theirs(theta).status != jaxre.Status.UNIQUE and not np.any(gradient(theta)[0])


def last_moments_of(law, sample):
    """The last state's mean and covariance, and the covariance of its unknown part."""
    (mean, covariance, unknown), size, singular = last_state(law, sample)
    return mean, covariance, unknown @ unknown.T, size, singular


def inferred(space, covariance, unknown, outputs, data):
    law = FilterSetting(space, covariance[0], covariance, np.zeros(0), unknown)
    seen = data == data
    sample = CentredData(jax.numpy.where(seen, data, 0.0), seen)
    return smoothed_states(law, outputs, sample), last_moments_of(law, sample)


def inputs_of(rng, diffuse):
    t = np.triu(rng.uniform(-0.9, 0.9, (3, 3)))
    t[0, 0] = 1.0 if diffuse else t[0, 0]
    r, root = rng.normal(size=(2, 3, 3))
    z, d = rng.normal(size=(2, 7, 3))
    # The diffuse smoother divides by the fourth power of a loading on the unit root, so a tiny
    # one would compare the two versions' rounding errors.
    z[:2, 0] = np.where(rng.random(2) < 0.6, z[:2, 0] + 0.1 * np.sign(z[:2, 0]), 0.0)
    space, outputs = StateDynamics(t, r, z[:2], d[:2]), StateDynamics(t, r, z[2:], d[2:])
    return space, root @ root.T, np.diag([1.0, 0, 0]) if diffuse else None, outputs


@functools.cache
def smoothers(diffuse):
    return compiled_both_ways(
        inferred, *inputs_of(np.random.default_rng(0), diffuse), np.zeros((9, 2))
    )


@pytest.mark.parametrize("diffuse", [False, True])
@given(SEEDS, st.sampled_from(GAPS))
def test_smoothing_and_forecasting(diffuse, seed, gaps):
    rng = np.random.default_rng(seed)
    arguments = *inputs_of(rng, diffuse), with_gaps(rng, rng.normal(size=(9, 2)), gaps)
    assert_alike(*(program(*arguments) for program in smoothers(diffuse)), 1e-8)


def last_moments(space, root, unknown, data):
    start = FilterSetting(space, root[0], root @ root.T, np.zeros(0), unknown)
    sample = CentredData(jax.numpy.where(data == data, data, 0.0), data == data)
    mean, covariance, *_ = last_moments_of(start, sample)
    return (mean**2).sum() + (space.loading @ covariance * space.loading).sum()


@functools.cache
def slopes_of_the_last_state(diffuse):
    space, root, unknown, _ = inputs_of(np.random.default_rng(0), diffuse)
    slopes = jax.grad(last_moments, (0, 1, 3))
    return compiled_both_ways(slopes, space, root, unknown, np.zeros((9, 2)))


@pytest.mark.parametrize("diffuse", [False, True])
@given(SEEDS, st.sampled_from(GAPS))
def test_the_reverse_pass_of_the_last_state(diffuse, seed, gaps):
    rng = np.random.default_rng(seed)
    arguments = *inputs_of(rng, diffuse)[:3], with_gaps(rng, rng.normal(size=(9, 2)), gaps)
    assert_alike(*(program(*arguments) for program in slopes_of_the_last_state(diffuse)), 1e-8)


@pytest.mark.slow
def test_a_reverse_pass_in_every_order_and_mode():
    """Under discretion, whose equilibrium has a reverse pass in the library."""
    model = jaxre.discretion(jaxre.load("wohltmann_winkler"))
    names = [*model.parameters]
    point = np.array([*model.parameters.values()])

    def loss(x):
        return jaxre.welfare_loss(
            model, dict(zip(names, x, strict=True)), shocks="eps", tau=2
        ).total

    expected = differences(lambda x: float(loss(x)), point)
    batch = np.array([point, point])
    for slopes in (jax.vmap(jax.jacfwd(loss)), jax.grad(lambda x: jax.vmap(loss)(x).sum())):
        assert_alike(jax.jit(slopes)(batch), np.array([expected] * 2), 1e-7)
    if "ASAN_OPTIONS" not in os.environ:
        gradient = jax.jit(jax.grad(loss))
        assert_alike(jax.jit(jax.hessian(loss))(point), differences(gradient, point), 1e-6)
