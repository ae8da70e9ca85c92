"""Revisions, counterfactuals and policy projections, against dense algebra and plain loops."""

import jax
import numpy as np
import pandas as pd
import pytest
from changing_times import PLAIN, RICH, drawn, first_period, joint, nearby
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import differences
from scipy import optimize

import jaxre
from jaxre.linalg.complementarity import complementary

BREAKS = {5: "rho target"}


def sample(seed, is_rich, changes, periods=18):
    random = np.random.default_rng(seed)
    base = RICH if is_rich else PLAIN
    model = jaxre.with_breaks(base, BREAKS) if changes else base
    scales = random.uniform(0.5, 2, (periods, 3)) if changes else None
    params = nearby(model, random)
    whole = joint(model, params, periods, BREAKS if changes else None, scales=scales)
    return model, params, scales, whole, drawn(whole, random)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_a_revision_is_the_weights_times_the_news(seed, is_rich, changes):
    model, params, scales, whole, data = sample(seed, is_rich, changes)
    new, old = data[:14].copy(), data[:12].copy()
    new[-1, 0] = old[-1, 0] = np.nan
    revised = old.copy()
    old[3, 1] += 0.5
    old[10, 1] -= 0.2
    options = {"periods": 4, "variables": "x pi i", "shock_scales": scales}
    found = jaxre.forecast_revision(model, old, new, params, new_params={"kappa": 0.5}, **options)
    before, (_, between, loadings), after = (
        whole.given(old)[1],
        whole.given(revised),
        whole.given(new)[1],
    )
    cells = np.argwhere(
        np.isnan(np.pad(revised, ((0, 2), (0, 0)), constant_values=np.nan)) & ~np.isnan(new)
    )
    # The data are variables and, in the rich model, the rate's error.
    into = np.eye(7)[[0, 2]] + np.outer([0, 1], np.eye(7)[6]) if is_rich else np.eye(6)[:3]
    rows, news = (into @ loadings)[*cells.T], new[*cells.T] - (between @ into.T)[*cells.T]
    weights = loadings @ rows.T @ np.linalg.inv(rows @ rows.T)
    moved = joint(
        model, params | {"kappa": 0.5}, 18, BREAKS if changes else None, scales=scales
    ).given(new)[1]
    expected = np.dstack([weights * news, between - before, moved - after])
    np.testing.assert_allclose(found.contributions, expected[11:, :3], atol=1e-8)
    np.testing.assert_allclose([found.old, found.new], [before[11:, :3], moved[11:, :3]], atol=1e-8)
    np.testing.assert_allclose(found.old + found.contributions.sum(2), found.new, atol=1e-11)
    np.testing.assert_allclose(found.news["surprise"], news, atol=1e-8)
    assert found.parts[0] == "x in row 11" and found.parts[-2:] == (
        f"revised {model.observables[1]}",
        "parameters",
    )


@pytest.mark.parametrize("lik_init", [1, 2, 3])
def test_a_revision_has_dates_and_adds_up_from_any_start(lik_init):
    model, params, _, _, data = sample(0, True, False)
    frame = pd.DataFrame(data, pd.period_range("2000Q1", periods=18, freq="Q"), ["x", "i"])
    found = jaxre.forecast_revision(
        model, frame[:16] + 0.1, frame, params, periods=2, lik_init=lik_init
    )
    table = found.to_frame().loc["i"]
    expected = jaxre.forecast(model, frame[:16] + 0.1, params, periods=4, lik_init=lik_init)
    pd.testing.assert_series_equal(table["old"], expected.to_frame()["i"], check_names=False)
    np.testing.assert_allclose(table.iloc[:, :-1].sum(axis=1), table["new"])
    assert "x in 2004Q2" in table and found.plot()
    assert jaxre.forecast_revision(model, frame, frame, params).contributions.shape == (12, 2, 0)
    for old, new, message in [
        (frame[1:], frame, "row 0 is 2000Q2 in the old one, and 2000Q1"),
        (frame, frame[:16], "the old one has 18 rows"),
        (frame, frame.mask(frame == data[4, 1]), "has 'i' in 2001Q1, and the new one does not"),
    ]:
        with pytest.raises(jaxre.DataError, match=message):
            jaxre.forecast_revision(model, old, new)


@pytest.mark.parametrize("changes", [False, True])
def test_a_smoothed_series_is_split_by_observable(changes):
    model, params, scales, whole, data = sample(1, True, changes)
    data[4:7, 0] = np.nan
    found = jaxre.observable_decomposition(
        model, data, params, variables="pi cost", shock_scales=scales
    )
    usual = np.where(np.isnan(data), np.nan, whole.mean[:, -2:])
    for k in range(2):
        alone = whole.given(np.where(np.arange(2) == k, data, usual))[1] - whole.mean[:, :-2]
        np.testing.assert_allclose(found.contributions[:, :, k], alone[:, [1, 4]], atol=1e-8)
    np.testing.assert_allclose(found.total, whole.given(data)[1][:, [1, 4]], atol=1e-8)
    assert found.parts == ("x", "i") and "by observable" in repr(found) and found.plot()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.integers(2, 17))
def test_a_counterfactual_is_a_plain_loop_over_the_smoothed_shocks(seed, is_rich, changes, start):
    model, params, scales, whole, data = sample(seed, is_rich, changes)
    others = {"phi": 3.0, "target": 0.2, "kappa": 0.1}
    options = {"start": start, "other_params": others, "shock_scales": scales}
    found = jaxre.counterfactual(model, model.regime(0), data, params, **options)
    _, mean, loadings = whole.given(data)
    trend = params["slope"] * np.arange(1, 19)[:, None] * [is_rich, 0, 0]
    history = np.dstack([mean[:, :6], loadings[:, :6]])
    history[:, :3, 0] -= trend
    paths, rule = history.copy(), first_period([params | others])
    one = np.eye(1, paths.shape[2])
    for t in range(start, 18):
        before = np.vstack([paths[t - 1, :3], paths[t - 2, :1], 0 * one])
        paths[t, :3] = (rule @ np.vstack([before, paths[t, 3:], one]))[:3]
    cases = (
        (found.variables, paths, trend),
        (found.baseline, history, trend),
        (found.difference, paths - history, 0),
    )
    for result, expected, added in cases:
        np.testing.assert_allclose(result.mean, expected[:, :3, 0] + added, atol=1e-8)
        np.testing.assert_allclose(result.std**2, (expected[:, :3, 1:] ** 2).sum(2), atol=1e-8)


@pytest.mark.parametrize(("lik_init", "start"), [(1, 0), (2, 1), (3, 0)])
def test_the_same_model_gives_the_history_again(lik_init, start):
    model, params, _, _, data = sample(2, True, False)
    found = jaxre.counterfactual(model, {}, data, params, start=start, lik_init=lik_init)
    history = jaxre.smooth(model, data, params, lik_init=lik_init).variables
    np.testing.assert_allclose(found.variables.mean[start:], history.mean[start:], atol=1e-9)
    np.testing.assert_allclose(found.variables.std[start:], history.std[start:], atol=1e-7)
    assert found.plot() and "Counterfactual from row" in repr(found)


def test_another_rule_takes_its_new_lags_from_the_history():
    model, params, _, _, data = sample(3, False, False)

    def rule(v, e, p):
        return v.i == 0.5 + p.target + 2 * (v.pi - p.target) + 0.3 * (
            v.pi(-3) - p.target
        ) + 0.2 * e.cost(-1)

    other = model.replace(equations={3: rule}, parameters={"kappa": 0.1})
    found = jaxre.counterfactual(model, other, data, params, start=6)
    shocks = np.asarray(jaxre.smooth(model, data, params).shocks.mean)
    solution = jaxre.solve(other, params | {"kappa": 0.1})
    past = np.hstack([data - np.asarray(solution.steady_state)[None], shocks])
    names = [*model.variables, *model.shocks]
    initial = {f"{name}(-{k})": past[6 - k, names.index(name)] for name in names for k in (1, 2, 3)}
    np.testing.assert_allclose(
        found.variables.mean[6:], solution.simulate(shocks[6:], initial=initial), atol=1e-9
    )
    np.testing.assert_allclose(found["pi"][:6], data[:6, 1], atol=1e-9)
    with pytest.raises(jaxre.ModelError, match=r"needs pi\(-3\), from before the sample"):
        jaxre.counterfactual(model, other, data, params, start=1)
    with pytest.raises(jaxre.SolveError, match="INDETERMINATE"):
        jaxre.counterfactual(model, {"phi": 0.1}, data, params)
    with pytest.warns(jaxre.JaxreWarning, match="another standard deviation for cost"):
        jaxre.counterfactual(model, {"sd_cost": 0.1}, data, params)
    with pytest.raises(jaxre.JaxreError, match="cannot have breaks"):
        jaxre.counterfactual(jaxre.with_breaks(model, BREAKS), {}, data)


def test_a_level_that_the_data_do_not_reveal_is_not_made_up():
    def equations(v, e, p):
        return [
            v.pi == 0.5 * v.pi(-1) - p.back * v.level(-1) + e.u,
            v.level == v.level(-1) + v.pi,
            v.z == 0.5 * v.z(-1) + e.u,
        ]

    rest = {"steady_state": {"pi": 0, "level": 0, "z": 0}, "parameters": {"back": 0.0}}
    model = jaxre.Model(equations, variables="pi level z", shocks="u", observables="pi", **rest)
    found = jaxre.counterfactual(model, {"back": 0.2}, [1.0, 2.0, 0.5, 0.1], start=2)
    assert np.isnan(found["pi"][2:]).all() and np.isfinite(found["pi"][:2] + found["z"][2:]).all()


@pytest.mark.slow
def test_counterfactuals_and_revisions_have_derivatives_and_bands():
    model, params, _, _, data = sample(4, True, False)

    def value(x):
        own = params | {"kappa": x[0]}
        found = jaxre.counterfactual(model, {"phi": x[1]}, data, own, start=4)
        revision = jaxre.forecast_revision(
            model, data[:16] + 0.1, data, own, new_params={"phi": x[1]}
        )
        return (found["pi"] ** 2 + found.variables.std[:, 1]).sum() + (
            revision.contributions**2
        ).sum()

    point = np.array([0.3, 2.5])
    np.testing.assert_allclose(
        jax.jit(jax.grad(value))(point), differences(value, point), rtol=1e-5
    )
    draws = {"kappa": np.array([0.2, 0.3, 0.4])}
    bands = jaxre.across_draws(
        model, draws, lambda p: jaxre.counterfactual(model, {"phi": 3.0}, data, p, start=4)
    )
    each = [
        jaxre.counterfactual(model, {"phi": 3.0}, data, {"kappa": k}, start=4).variables
        for k in draws["kappa"]
    ]
    variances = np.var([x.mean for x in each], 0) + np.mean([x.std**2 for x in each], 0)
    np.testing.assert_allclose(bands.std**2, variances, atol=1e-9)


def textbook(v, e, p):
    return {
        "demand": v.x == v.x(+1) - 0.5 * (v.i - 1 - v.pi(+1)) + v.d,
        "phillips": v.pi == 0.99 * v.pi(+1) + p.kappa * v.x + v.u,
        "rule": v.i == 1 + 1.5 * v.pi + 0.25 * v.x,
        "d": v.d == 0.8 * v.d(-1) + e.demand,
        "u": v.u == 0.6 * v.u(-1) + e.cost,
    }


def loss(v, p):
    return v.pi**2 + 0.25 * v.x**2 + 0.1 * (v.i - v.i(-1)) ** 2


POLICY = {"instruments": "i", "rule": "rule", "loss": loss, "discount": 0.99}
NK = jaxre.Model(
    textbook,
    variables="x pi i d u",
    shocks="demand cost",
    parameters={"kappa": 0.1},
    observables="x pi",
    **POLICY,
)


def after(params=None, periods=12, **shocks):
    """The forecast from the steady state, with these shocks in its first period."""
    conditions = {name: [size] for name, size in shocks.items()}
    return jaxre.forecast(NK, np.zeros((30, 2)), params, periods=periods, conditions=conditions)


def test_a_projection_from_the_steady_state_tends_to_commitment():
    expected = np.asarray(jaxre.news_path(jaxre.commitment(NK), shocks="cost", periods=12))[:, :5]
    found = [jaxre.policy_projection(after(cost=1.0), horizon=h) for h in (4, 12, 30, 80)]
    gaps = [np.abs(np.asarray(x.variables.mean) - [0, 0, 1, 0, 0] - expected).max() for x in found]
    assert gaps == sorted(gaps, reverse=True) and gaps[0] > 0.01 and gaps[-1] < 1e-9
    best = jaxre.welfare_loss(jaxre.commitment(NK), shocks="cost").total
    np.testing.assert_allclose(
        found[-1].losses, [jaxre.welfare_loss(NK, shocks="cost").total, best]
    )
    assert found[-1].plot() and "discounted loss" in repr(found[-1])


def test_a_projection_under_another_rule_is_that_models_path():
    def rule(v, e, p):
        return v.i == 0.7 * v.i(-1) + 0.3 * (1 + p.strength * v.pi(+1))

    def floored(v, e, p):
        return v.i == jaxre.maximum(0, 0.7 * v.i(-1) + 0.3 * (1 + 3 * v.pi(+1)))

    options = {"rule": rule, "parameters": {"strength": 3.0}, "horizon": 120}
    found = jaxre.policy_projection(after(demand=-0.8), **options)
    expected = jaxre.news_path(
        jaxre.simple_rule(NK, rule, {"strength": 3.0}), shocks={"demand": -0.8}, periods=12
    )
    np.testing.assert_allclose(
        np.asarray(found.variables.mean) - [0, 0, 1, 0, 0], expected, atol=1e-8
    )
    found = jaxre.policy_projection(after(demand=-1.5), floor=0, **options)
    bounded = jaxre.bounded_path(
        NK.replace(equations={"rule": floored}), shocks={"demand": -1.5}, periods=12
    )
    np.testing.assert_allclose(found.variables.mean, bounded.levels, atol=1e-8)
    assert abs(found["i"][2]) < 1e-10


def test_the_best_path_above_a_floor_is_that_of_a_general_optimiser():
    horizon, baseline = 14, after(periods=54, demand=-1.2)
    found = jaxre.policy_projection(baseline, floor=0, horizon=horizon)
    shifted = NK.replace(
        shocks="shift",
        equations={"rule": lambda v, e, p: v.i == 1 + 1.5 * v.pi + 0.25 * v.x + e.shift},
    )
    effects = np.moveaxis(
        np.asarray(jaxre.news_path(shifted, shocks="shift", tau=range(horizon), periods=54)), 0, 2
    )

    def path(shifts):
        return np.asarray(baseline.variables.mean) + effects @ shifts

    def total(shifts):
        x, pi, i = path(shifts).T[:3]
        return 0.99 ** np.arange(54) @ (pi**2 + 0.25 * x**2 + 0.1 * np.diff(i, prepend=1) ** 2)

    above = {"type": "ineq", "fun": lambda shifts: path(shifts)[:horizon, 2]}
    best = optimize.minimize(total, np.zeros(horizon), constraints=above, method="SLSQP", tol=1e-14)
    np.testing.assert_allclose(found.variables.mean, path(best.x), atol=1e-5)
    np.testing.assert_allclose(found.losses[1], best.fun, rtol=1e-8)
    assert np.abs(found["i"][1:4]).max() < 1e-10


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_complementarity_is_nonnegative_least_squares(seed, size):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(size + 1, size)), random.normal(size=size + 1)
    x, _, is_found = complementary(a.T @ a, -a.T @ b)
    assert is_found
    np.testing.assert_allclose(x, optimize.nnls(a, b)[0], atol=1e-7)


@pytest.mark.slow
def test_a_projection_is_differentiable():
    def value(x):
        options = {"parameters": {"weight": x[1]}, "floor": x[2], "horizon": 20}
        baseline = after({"kappa": x[0]}, demand=-1.2)
        found = jaxre.policy_projection(
            baseline, loss=lambda v, p: v.pi**2 + p.weight * v.x**2, **options
        )
        return (found["pi"] ** 2).sum() + found.losses[1]

    point = np.array([0.1, 0.3, 0.05])
    np.testing.assert_allclose(
        jax.jit(jax.grad(value))(point), differences(value, point, 1e-5), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": lambda v, p: v.u**2}, "does not determine the path of i"),
        ({"loss": lambda v, p: v.pi**2 - v.x**2}, "not positive semi-definite"),
        ({"rule": lambda v, e, p: v.i == jaxre.maximum(0, v.pi)}, "give that as `floor`"),
        ({"rule": lambda v, e, p: v.i == v.pi, "loss": loss}, "not both"),
        ({"parameters": {"kappa": 0.2}}, "has kappa already"),
        ({"floor": {"u": 5.0}}, "keeps 'u' above its floor"),
        ({"floor": {"j": 0}}, "Unknown variable 'j'"),
    ],
)
def test_a_projection_that_cannot_be_made_says_why(options, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        jaxre.policy_projection(after(cost=1.0), **options)


def test_a_horizon_that_ends_at_the_floor_gets_a_warning_and_bounds_are_refused():
    with pytest.warns(jaxre.JaxreWarning, match="longer `horizon`"):
        jaxre.policy_projection(after(demand=-1.2), floor=0, horizon=2)
    floored = NK.replace(
        equations={"rule": lambda v, e, p: v.i == jaxre.maximum(-50, 1 + 1.5 * v.pi)}
    )
    model, data = jaxre.piecewise(floored), np.zeros((5, 2))
    for call in (
        lambda: jaxre.policy_projection(jaxre.forecast(model, data, simulations=2)),
        lambda: jaxre.counterfactual(model, {}, data),
        lambda: jaxre.forecast_revision(model, data, data),
        lambda: jaxre.observable_decomposition(model, data),
        lambda: jaxre.track_record(model, data, start=3),
    ):
        with pytest.raises(jaxre.JaxreError, match="piecewise"):
            call()


@pytest.mark.parametrize("floor", [None, 0.0])
def test_later_surprises_are_not_foreseen_by_a_projection(floor):
    def rule(v, e, p):
        return v.i == 1 + 3 * v.pi

    def floored(v, e, p):
        return v.i == jaxre.maximum(-99 if floor is None else floor, 1 + 3 * v.pi)

    conditions = {"demand": [-1.0, None, -0.6], "cost": [None, 0.3]}
    baseline = jaxre.forecast(NK, np.zeros((30, 2)), conditions=conditions)
    shocks, options = np.asarray(baseline.shocks.mean), {"floor": floor, "horizon": 100}
    expected = jaxre.bounded_path(
        NK.replace(equations={"rule": floored}), surprises=shocks, periods=12
    )
    found = jaxre.policy_projection(baseline, rule=rule, **options)
    np.testing.assert_allclose(found.variables.mean, expected.levels, atol=1e-8)
    best = jaxre.policy_projection(baseline, **options).variables.mean
    if floor is None:
        np.testing.assert_allclose(
            best, jaxre.solve(jaxre.commitment(NK)).simulate(shocks)[:, :5], atol=1e-8
        )
        return
    # Until a surprise the first plan holds, and a surprise of no size leaves its promises alone.
    first = jaxre.policy_projection(after(demand=-1.0), **options).variables.mean
    np.testing.assert_allclose(best[0], first[0], atol=1e-9)
    idle = jaxre.forecast(NK, np.zeros((30, 2)), conditions={"demand": [-1.0, 0, 0, 0]})
    np.testing.assert_allclose(
        jaxre.policy_projection(idle, **options).variables.mean, first, atol=1e-8
    )
    assert best[:, 2].min() > -1e-9


def test_announced_shocks_of_the_baseline_are_foreseen_and_a_targeting_rule_has_a_floor():
    conditions = {
        "cost": jaxre.Condition([0, 0, 1.0], by="cost", announced=True),
        "demand": [0, 0.5],
    }
    found = jaxre.policy_projection(
        jaxre.forecast(NK, np.zeros((30, 2)), conditions=conditions), horizon=100
    )
    committed = jaxre.commitment(NK)
    expected = np.array(jaxre.news_path(committed, shocks="cost", tau=2, periods=12))
    expected[1:] += jaxre.news_path(committed, shocks={"demand": 0.5}, periods=11)
    np.testing.assert_allclose(found["pi"], expected[:, 1], atol=1e-8)
    held = jaxre.policy_projection(
        after(demand=-1.0), rule=lambda v, e, p: v.pi + v.x / 4 == 0, floor=0
    )
    misses = held["pi"] + held["x"] / 4
    assert abs(held["i"][0]) < 1e-10 and misses[0] < 0
    np.testing.assert_allclose(held["i"] * misses, 0, atol=1e-9)


def test_a_fiscal_quarter_is_its_own_row():
    dates = pd.period_range("2019Q1", periods=8, freq="Q-MAR")
    data = pd.DataFrame(np.ones((8, 2)), dates, ["x", "pi"])
    for start in (dates[3], "2019Q4"):
        assert "from 2019Q4" in repr(jaxre.counterfactual(NK, {}, data, start=start))


def test_a_projection_after_a_break_is_of_the_last_regime():
    model, params, scales, _, data = sample(5, True, True)
    baseline = jaxre.forecast(model, data, params, periods=6, shock_scales=scales)
    target = params["target_from_5"]

    def rule(v, e, p):
        return v.i == 0.5 + target + 3 * (v.pi - target)

    found = jaxre.policy_projection(baseline, rule=rule, instruments="i", horizon=100)
    other = model.regime(-1).replace(equations={3: rule})
    longer = np.pad(data, ((0, 6), (0, 0)), constant_values=np.nan)
    options = {"start": 18, "shock_scales": np.pad(scales, ((0, 6), (0, 0)), constant_values=1)}
    expected = jaxre.counterfactual(model, other, longer, params, **options).variables.mean[18:]
    np.testing.assert_allclose(found.variables.mean, expected, atol=1e-8)


def test_revisions_and_a_track_record_take_past_expectations():
    def equations(v, e, p):
        return [v.y == 0.5 * jaxre.expected(v.z, 2) + v.z + e.u, v.z == 0.8 * v.z(-1) + e.w]

    model = jaxre.Model(equations, variables="y z", shocks="u w", observables="y")
    data = np.random.default_rng(0).normal(size=(14, 1))
    found = jaxre.forecast_revision(model, data[:13], data, periods=2)
    expected = jaxre.forecast(model, data, periods=2).variables["y"]
    np.testing.assert_allclose((found.old + found.contributions.sum(2))[1:, 0], expected, atol=1e-9)
    record = jaxre.track_record(model, data, start=13, periods=1, estimator=None)
    np.testing.assert_allclose(record.mean[0].ravel(), found.old[0], atol=1e-9)
