"""Conditions and joint draws of forecasts, against the dense joint Gaussian and plain loops."""

import jax
import numpy as np
import pandas as pd
import pytest
from changing_times import PLAIN, RICH, drawn, joint, nearby
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import differences
from scipy import stats

import jaxre
from jaxre import Condition

pytestmark = pytest.mark.filterwarnings("ignore:The conditions (move|widen)")
NAMES = "x", "pi", "i", "demand", "cost", "policy"
DATES = pd.period_range("2000Q1", periods=14, freq="Q")
BREAKS = {5: "rho target"}


def case(seed, is_rich, changes):
    """A model, its options, 14 rows with a ragged end, and the distribution of those and 6 more."""
    random = np.random.default_rng(seed)
    model = base = RICH if is_rich else PLAIN
    scales = random.uniform(0.5, 2, (20, 3)) if changes else None
    model = jaxre.with_breaks(base, BREAKS) if changes else base
    params = nearby(model, random)
    whole = joint(model, params, 20, BREAKS if changes else None, scales=scales)
    data = drawn(whole, random)[:14]
    data[-2:, 0] = np.nan
    _, mean, loadings = whole.given(data)
    return model, data, {"params": params, "periods": 6, "shock_scales": scales}, mean, loadings


def observed(mean, loadings, cells, values, sds):
    """The moments after noisy observations of some cells, and those observations' chi-square."""
    rows = np.hstack([loadings[*zip(*cells, strict=True)], np.diag(sds)])
    loadings = np.pad(loadings, ((0, 0), (0, 0), (0, len(sds))))
    gaps, inverse = values - mean[*zip(*cells, strict=True)], np.linalg.inv(rows @ rows.T)
    gain = loadings @ rows.T @ inverse
    return mean + gain @ gaps, loadings - gain @ rows, gaps @ inverse @ gaps


def assert_moments(found, mean, loadings):
    for paths, columns in ((found.variables, np.s_[:3]), (found.shocks, np.s_[3:6])):
        np.testing.assert_allclose(paths.mean, mean[14:, columns], atol=1e-8)
        np.testing.assert_allclose(paths.std**2, (loadings[14:, columns] ** 2).sum(2), atol=1e-8)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_hard_and_soft_conditions_and_a_nowcast_are_more_data(seed, is_rich, changes):
    model, data, options, mean, loadings = case(seed, is_rich, changes)
    assert_moments(jaxre.forecast(model, data, **options), mean, loadings)
    conditions = {
        "x": Condition({13: 0.5, 15: -0.3}, sd=[0.2, 0.0]),
        "i": [1.0, None, 2.0],
        "cost": Condition([None, 0.4], sd=0.3),
    }
    found = jaxre.forecast(model, data, conditions=conditions, **options)
    cells = (13, 0), (15, 0), (14, 2), (16, 2), (15, 4)
    mean, loadings, square = observed(
        mean, loadings, cells, [0.5, -0.3, 1, 2, 0.4], [0.2, 0, 0, 0, 0.3]
    )
    assert_moments(found, mean, loadings)
    np.testing.assert_allclose(found.nowcast.mean, mean[13:14, :3], atol=1e-8)
    np.testing.assert_allclose(found.plausibility.statistic, square, rtol=1e-7)
    np.testing.assert_allclose(found.plausibility.p_value, stats.chi2.sf(square, 5), rtol=1e-6)


def test_a_hard_nowcast_is_the_published_value():
    model, data, options, *_ = case(0, False, False)
    frame = pd.DataFrame(data, DATES, NAMES[:3])
    found = jaxre.forecast(model, frame, conditions={"x": {"2003Q2": 0.7}}, **options)
    frame.iloc[-1, 0] = 0.7
    expected = jaxre.forecast(model, frame, **options).variables
    np.testing.assert_allclose(
        [found.variables.mean, found.variables.std], [expected.mean, expected.std], atol=1e-9
    )
    assert [*found.nowcast.to_frame().index] == [DATES[-1]]


@pytest.mark.parametrize("is_rich", [False, True])
def test_each_condition_is_met_by_its_own_shocks(is_rich):
    model, data, options, mean, loadings = case(1, is_rich, False)
    responses = np.asarray(jaxre.solve(model, options["params"]).irf(6, unit=True))
    sds = np.array([options["params"][f"sd_{name}"] for name in NAMES[3:]])

    def effect(period, shock):
        found = np.zeros(mean.shape)
        found[14 + period :, :3] = responses[: 6 - period, :, shock]
        found[14 + period, 3 + shock] = 1
        return found * sds[shock]

    # The rate has one shock. Output has two, which share its work by their effects on it.
    on_output = [effect(1, 0), effect(1, 1)]
    ways = np.dstack([effect(0, 2), effect(1, 2), sum(x * x[15, 0] for x in on_output)])
    cells = [14, 15, 15], [2, 2, 0]
    gain = ways @ np.linalg.inv(ways[cells])
    mean, loadings = mean + gain @ ([1, 1.2, 0.5] - mean[cells]), loadings - gain @ loadings[cells]
    conditions = {
        "i": Condition([1, 1.2], by="policy"),
        "x": Condition([None, 0.5], by="demand cost"),
    }
    assert_moments(jaxre.forecast(model, data, conditions=conditions, **options), mean, loadings)
    # Further conditions are more data on the system in which those shocks respond.
    conditions |= {"pi": Condition({13: 1.0, 16: 2.0} if is_rich else {16: 2.0}, sd=0.1)}
    more = ([(13, 1), (16, 1)], [1, 2], [0.1] * 2) if is_rich else ([(16, 1)], [2], [0.1])
    found = jaxre.forecast(model, data, conditions=conditions, **options)
    assert_moments(found, *observed(mean, loadings, *more)[:2])


def test_a_soft_condition_moves_its_shock_part_of_the_way():
    model, data, options, mean, _ = case(2, False, False)
    effect = float(jaxre.solve(model, options["params"]).irf(1)[0, 2, 2])
    found = jaxre.forecast(
        model, data, conditions={"i": Condition([3.0], 0.2, "policy")}, **options
    )
    gap = 3 - mean[14, 2]
    np.testing.assert_allclose(
        found.variables["i"][0] - mean[14, 2], gap * effect**2 / (effect**2 + 0.04)
    )
    np.testing.assert_allclose(found.plausibility.statistic, gap**2 / (effect**2 + 0.04))
    np.testing.assert_allclose(found.shocks.mean[:, :2], 0, atol=1e-12)


@pytest.mark.parametrize("changes", [False, True])
def test_an_announced_path_is_announced_anew_after_each_surprise(changes):
    model, data, options, mean, loadings = case(3, False, changes)
    path, last = np.array([1.0, 1.1, 1.2]), model.regime(-1)
    news = np.zeros((3, 6, 6))
    for tau in range(3):
        news[tau, :, :3] = jaxre.news_path(
            last, options["params"], shocks="policy", tau=tau, periods=6
        )
        news[tau, tau, 5] = 1
    # The first column is the mean. The loadings on each later period's shocks come in fours.
    paths = np.dstack([mean[:, :6], loadings[:, :6]])
    for now in range(3):
        columns = (
            np.s_[: 6 + 4 * 15] if now == 0 else np.s_[6 + 4 * (14 + now) : 6 + 4 * (15 + now)]
        )
        ways = np.moveaxis(news[: 3 - now, : 6 - now], 0, 2)
        gaps = -paths[14 + now : 17, 2, columns]
        gaps[:, 0] += path if now == 0 else 0
        paths[14 + now :, :, columns] += ways @ np.linalg.solve(ways[: 3 - now, 2], gaps)
    held = Condition(path, by="policy", announced=True)
    found = jaxre.forecast(model, data, conditions={"i": held}, **options)
    assert_moments(found, paths[:, :, 0], paths[:, :, 1:])
    np.testing.assert_allclose(found.draws(5, 0)["i"][:, :3], np.tile(path, (5, 1)), atol=1e-10)


@pytest.mark.parametrize(("is_rich", "changes"), [(False, False), (True, True)])
def test_draws_have_the_joint_distribution_and_continue_the_history(is_rich, changes):
    model, data, options, mean, loadings = case(4, is_rich, changes)
    conditions = {"x": Condition({13: 0.5, 16: 0.0}, sd=0.3), "i": [1.0]}
    draws = jaxre.forecast(model, data, conditions=conditions, **options).draws(40_000, 1, past=3)
    mean, loadings, _ = observed(
        mean, loadings, [(13, 0), (16, 0), (14, 2)], [0.5, 0, 1], [0.3, 0.3, 0]
    )
    flat, rows = np.reshape(draws.values, (40_000, -1)), loadings[11:, :6].reshape(54, -1)
    sizes = np.linalg.norm(rows, axis=1) + 1e-6
    assert (np.abs(flat.mean(0) - mean[11:, :6].ravel()) < 0.025 * sizes).all()
    assert (np.abs(np.cov(flat.T) - rows @ rows.T) < 0.035 * np.outer(sizes, sizes)).all()
    assert draws.names == NAMES and draws.to_frame().index[0] == (0, 11)


@pytest.mark.parametrize("lik_init", [2, 3])
def test_other_starts_agree_with_the_smoother_of_a_longer_sample(lik_init):
    def equations(v, e, p):
        return [
            v.level == v.level(-1) + 0.5 * v.z + e.u,
            v.z == 0.6 * v.z(-1) + e.w,
            v.apart == v.apart(-1) + e.a,
        ]

    names = {"variables": "level z apart", "shocks": "u w a", "observables": "level z"}
    model = jaxre.Model(equations, **names, steady_state={"level": 0, "z": 0, "apart": 0})
    data = np.random.default_rng(0).normal(size=(15, 2))
    data[-1, 0] = np.nan
    found = jaxre.forecast(
        model, data, periods=2, lik_init=lik_init, conditions={"level": {14: 1.0, 16: 2.0}}
    )
    longer = np.vstack([data[:-1], [[1, data[-1, 1]], [np.nan] * 2, [2, np.nan]]])
    expected = jaxre.smooth(model, longer, lik_init=lik_init).variables
    np.testing.assert_allclose(found.variables.mean, expected.mean[-2:], atol=1e-9)
    np.testing.assert_allclose(found.variables.std, expected.std[-2:], atol=1e-7)
    draws = found.draws(3, 0, past=5)
    np.testing.assert_allclose(draws["level"][:, :5], np.tile(longer[-7:-2, 0], (3, 1)), atol=1e-9)
    assert np.isnan(draws["apart"]).all() == (lik_init == 3)


@pytest.mark.slow
def test_long_sums_of_past_expectations():
    model = jaxre.load("meyer_gohde").replace(observables="pi")
    data = np.array(jaxre.solve(model).simulate(12, key=0, observed=True))
    value = 0.5 * data.std()
    found = jaxre.forecast(model, data, periods=3, conditions={"pi": [None, value]})
    expected = jaxre.smooth(model, np.vstack([data, [[np.nan], [value], [np.nan]]])).variables
    np.testing.assert_allclose(found.variables.mean, expected.mean[-3:], atol=1e-9)
    np.testing.assert_allclose(found.variables.std, expected.std[-3:], atol=1e-7)
    spread = found.draws(4000, 0).values[:, :, : len(model.variables)].std(0)
    np.testing.assert_allclose(spread, found.variables.std, rtol=0.06, atol=1e-9)
    with pytest.raises(jaxre.JaxreError, match="past expectations"):
        held = Condition([value], by=model.shocks[0], announced=True)
        jaxre.forecast(model, data, conditions={"pi": held})


@pytest.mark.slow
def test_conditions_and_draws_pass_through_jit_vmap_and_grad():
    model, data, options, *_ = case(5, True, True)
    params = options.pop("params")

    def value(x):
        conditions = {
            "i": Condition([x[1], None, 1.0], by="policy", announced=True),
            "x": Condition({13: 0.2}, sd=x[2]),
        }
        found = jaxre.forecast(
            model, data, params | {"kappa": x[0]}, conditions=conditions, **options
        )
        drawn = found.draws(3, 0).year_on_year("pi", of="growth", per_year=4).values
        return (
            (found.variables.mean + found.variables.std).sum()
            + found.plausibility.p_value
            + drawn.sum()
        )

    points = np.array([[0.3, 1.2, 0.4], [0.25, 0.8, 0.1]])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(value)))(points)
    np.testing.assert_allclose(values, [*map(value, points)], rtol=1e-7)
    np.testing.assert_allclose(slopes[0], differences(value, points[0]), rtol=1e-5)


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        ({"i": {"2003Q2": 1.0}}, "'i' in 2003Q2 is already published"),
        ({"x": {"2002Q1": 1.0}}, "outside the forecast, which runs from 2003Q3"),
        ({"x": {"2004": 1.0}}, "covers several periods"),
        ({"x": Condition({"2003Q2": 1.0}, by="demand")}, "Give it apart"),
        ({"x": Condition([1.0], announced=True)}, "`by` must name"),
        ({"x": Condition([1.0], sd=-1)}, "at least zero"),
        ({"x": Condition([1.0, 2.0], sd=[1, 2, 3])}, "one for each of its 2"),
        ({"x": Condition([1.0], by="polcy")}, "Did you mean 'policy'"),
        ({"x": [Condition([1.0]), Condition([2.0])]}, "first that on 'x' in 2003Q3"),
        (
            {"x": Condition([1], by="cost"), "i": Condition([1], by="cost")},
            "'i' in 2003Q3.*cost cannot",
        ),
        (
            {"x": Condition([1], by="cost"), "i": Condition([1], by="cost", announced=True)},
            "'i' in 2003Q3",
        ),
        ({"cost": Condition([1.0], by="policy")}, "policy cannot move them"),
    ],
)
def test_conditions_that_cannot_be_used_are_named(conditions, message):
    model, data, options, *_ = case(0, False, False)
    with pytest.raises(jaxre.JaxreError, match=message):
        jaxre.forecast(
            model, pd.DataFrame(data, DATES, NAMES[:3]), conditions=conditions, **options
        )


def test_absurd_shocks_and_long_pegs_get_a_warning():
    model = jaxre.load("smets_wouters")
    data = jaxre.solve(model).simulate(40, key=0, observed=True)
    usual = np.asarray(jaxre.forecast(model, data, periods=40).variables["robs"])
    with pytest.warns(jaxre.JaxreWarning, match="standard deviations.*Check their units"):
        jaxre.forecast(model, data, conditions={"robs": usual[:2] * 4 + 4})
    for length in (10, 12, 16, 24, 40):
        held = Condition(usual[:length] - 0.25, by="em", announced=True)
        with pytest.warns(jaxre.JaxreWarning, match="Announce fewer periods"):
            jaxre.forecast(model, data, periods=40, conditions={"robs": held})


def test_annual_figures_levels_and_events_are_those_of_pandas():
    model, data, options, *_ = case(6, False, False)
    found = jaxre.forecast(model, pd.DataFrame(data, DATES, NAMES[:3]), **options)
    draws = found.draws(200, 0)
    dates = pd.period_range("2001Q3", "2004Q4", freq="Q")
    x = pd.DataFrame(draws._whole("x")[0][:, :, 0].T, dates)
    np.testing.assert_allclose(x.loc[:"2002Q4", 7], data[6:12, 0], atol=1e-10)
    years = x.groupby(dates.year).mean().loc[2003:]
    annual = draws.annual("x pi")
    np.testing.assert_allclose(annual["x"], years.T, atol=1e-12)
    assert [*map(str, annual.bands("x").loc["x"].index)] == ["2003", "2004"]
    np.testing.assert_allclose(draws.annual(total=True)["x"], 4 * years.T, atol=1e-12)
    np.testing.assert_allclose(
        draws.year_on_year(of="growth")["x"], x.rolling(4).sum()[8:].T, atol=1e-12
    )
    np.testing.assert_allclose(draws.year_on_year(of="levels")["x"], x.diff(4)[8:].T, atol=1e-12)
    levels = x.cumsum() - x.cumsum().iloc[7] + 100
    np.testing.assert_allclose(draws.cumulative("x", start=100)["x"], levels[8:].T)
    growth = draws.cumulative("x").annual().year_on_year(of="levels")["x"]
    np.testing.assert_allclose(
        growth, levels.groupby(dates.year).mean().diff().loc[2003:].T, atol=1e-10
    )
    falls = ((x < 0) & (x.shift() < 0))[8:]
    chances = draws.probability("x", below=0, periods=2)
    np.testing.assert_allclose(chances.mean.T, [falls.mean(axis=1), falls.cummax().mean(axis=1)])
    np.testing.assert_allclose(draws.bands("x")["95%"], x[8:].quantile(0.95, axis=1))
    assert (
        "annual averages" in repr(annual) and annual.plot() and chances.plot() and draws.plot("x")
    )
    long = draws.probability("x", below=100, periods=12)["by then"]
    np.testing.assert_array_equal(long, [np.nan] * 3 + [1] * 3)
    with pytest.raises(jaxre.JaxreError, match="Give `per_year`"):
        jaxre.forecast(model, data).draws(2, 0).annual()


def test_a_posteriors_draws_have_future_shocks_and_a_function_of_means_says_that_it_has_none():
    model, data, options, mean, loadings = case(7, False, False)
    params = options.pop("params")
    points = {"kappa": np.full(500, params.pop("kappa"))}

    def ahead(p):
        return jaxre.forecast(model, data, p, **options)

    draws = jaxre.across_draws(model, points, lambda p, key: ahead(p).draws(8, key), params, key=0)
    totals = np.asarray(draws["pi"]).sum(1)
    assert len(np.unique(totals)) == 4000 and "across 500 draws" in repr(draws)
    ends = stats.norm.interval(
        0.9, mean[14:, 1].sum(), spread := np.linalg.norm(loadings[14:, 1].sum(0))
    )
    np.testing.assert_allclose(np.quantile(totals, [0.05, 0.95]), ends, atol=0.1 * spread)
    bands = jaxre.across_draws(model, points, lambda p: ahead(p).variables["pi"].sum(), params)
    assert "future shocks" in bands.leaves_out and "leave out future shocks" in " ".join(
        repr(bands).split()
    )
    with pytest.warns(jaxre.JaxreWarning, match="same random numbers"):
        same = jaxre.across_draws(
            model, points, lambda p: ahead(p).draws(2, 0)["pi"], params, most=2
        )
    assert not same.leaves_out


def test_draws_at_a_floor_respect_it_and_continue_the_data():
    from lower_bound import FLOORED

    model = jaxre.piecewise(FLOORED)
    shocks = np.zeros((12, len(model.shocks)))
    path = np.asarray(jaxre.bounded_path(FLOORED, surprises=shocks, periods=12).levels)
    data = path[:, [model.variables.index(name) for name in model.observables]]
    found = jaxre.forecast(model, data, periods=5, simulations=2000)
    draws = found.draws(2000, 1, past=2)
    name = model.observables[0]
    np.testing.assert_allclose(draws[name][:, :2], np.tile(data[-2:, 0], (2000, 1)), atol=1e-7)
    assert draws["i"].min() > -1e-9 and (draws["i"] < 1e-9).any()
    np.testing.assert_allclose(
        draws["i"][:, 2:].std(0), found.variables.to_frame(std=True)["i"], rtol=0.1
    )
