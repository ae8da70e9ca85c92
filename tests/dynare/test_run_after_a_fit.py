"""Smoothers, decompositions and forecasts in `jaxre run`, against dense Gaussian algebra."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from running import results
from scipy.stats import multivariate_normal, norm

import jaxre

# The model is z(t) - MEAN = A (z(t-1) - MEAN) + B shocks(t), for z = (y, x).
A, B = np.array([[0.6, 0.2], [0, 0.5]]), np.array([[1, 0.5], [0, 1]])
MEAN, SIZES, PERIODS = np.array([2.0, 0.0]), np.array([0.5, 2.0]), 12
MODEL = """
var y x; varexo e u; parameters rho; rho = 0.6;
model; y - 2 = rho*(y(-1) - 2) + 0.2*x(-1) + e + 0.5*u; x = 0.5*x(-1) + u; end;
steady_state_model; y = 2; x = 0; end;
shocks; var e; stderr 0.5; var u; stderr 2; end;
"""
DATA = MEAN + np.random.default_rng(0).normal(size=(PERIODS, 2))
BURN_IN = 80


def loadings(periods):
    """The effect [period, variable, period of the shock, shock] of shocks of size one."""
    found = np.zeros((periods, 2, periods, 2))
    for t in range(periods):
        for s in range(t + 1):
            found[t, :, s] = np.linalg.matrix_power(A, t - s) @ B
    return found


def given_y(known, periods=PERIODS):
    """The expected shocks and their parts in each variable, given the first values of y."""
    effects = loadings(BURN_IN + periods)[BURN_IN:]
    seen = (effects[:known, 0] * SIZES).reshape(known, -1)
    shocks = (seen.T @ np.linalg.solve(seen @ seen.T, DATA[:known, 0] - 2)).reshape(-1, 2) * SIZES
    return shocks[BURN_IN:], effects * shocks


def expected(known, periods=PERIODS):
    return MEAN + given_y(known, periods)[1].sum((2, 3))


def columns(series, names="yx"):
    return np.column_stack([series[name] for name in names])


@pytest.fixture
def folder(tmp_path):
    pd.DataFrame(DATA, columns=["y", "x"]).to_csv(tmp_path / "d.csv", index=False)
    return tmp_path


def test_the_smoother_gives_conditional_expectations(folder):
    command = "calib_smoother(datafile='d.csv', filtered_vars, filter_step_ahead=[3]);"
    (found,) = results(folder, f"{MODEL} varobs y; {command}")
    assert_allclose(columns(found["smoothed"]), expected(PERIODS), atol=1e-10)
    assert_allclose(columns(found["smoothed"], "eu"), given_y(PERIODS)[0], atol=1e-10)
    for key, step in {"updated": 0, "filtered": 1, "filtered_3": 3}.items():
        means = [expected(t + 1, PERIODS + 3)[t + step] for t in range(PERIODS)]
        assert_allclose(columns(found[key]), means, atol=1e-10)


@pytest.mark.parametrize("init_state", [0, 1])
def test_the_decomposition_splits_the_smoothed_deviations(folder, init_state):
    smoothed, found, again = results(
        folder,
        f"""{MODEL} varobs y; calib_smoother(datafile='d.csv');
        shock_groups(name=g); 'Demand side' = e; end;
        shock_decomposition(init_state={init_state}) x;
        plot_shock_decomposition(use_shock_groups=g) y;""",
    )
    parts, first = given_y(PERIODS)[1], BURN_IN + init_state
    for k, ours in enumerate([again["contributions"]["y"], found["contributions"]["x"]]):
        assert_allclose(columns(ours, "eu"), parts[:, k, first:].sum(1), atol=1e-10)
        assert_allclose(ours["initial state"], parts[:, k, :first].sum((1, 2)), atol=1e-10)
    groups, by_shock = again["group_contributions"]["y"], again["contributions"]["y"]
    assert [groups["Demand side"], groups["other shocks"]] == [by_shock["e"], by_shock["u"]]
    assert sum(map(np.array, groups.values())) + 2 == approx(smoothed["smoothed"]["y"])


def test_later_lines_read_the_decomposition_by_variable_shock_and_period(folder):
    (folder / "m.mod").write_text(
        f"""{MODEL} varobs y; shock_decomposition(datafile='d.csv');
        part = squeeze(oo_.shock_decomposition(1, 2, :)); sizes = size(oo_.shock_decomposition);"""
    )
    found = jaxre.run(folder / "m.mod").workspace
    assert_allclose(found["part"], given_y(PERIODS)[1][:, :1, BURN_IN:, 1].sum(2), atol=1e-10)
    assert found["sizes"].tolist() == [[2, 4, PERIODS]]


def test_a_forecast_starts_from_histval_and_its_band_adds_up_the_future_shocks(folder):
    text = f"{MODEL} histval; y(0) = 3; x(0) = -1; end; forecast(periods=6, conf_sig=0.8);"
    (found,) = results(folder, text)
    means = MEAN + np.array([np.linalg.matrix_power(A, t + 1) @ [1, -1] for t in range(6)])
    half = norm.ppf(0.9) * np.sqrt(((loadings(6) * SIZES) ** 2).sum((2, 3)))
    assert_allclose(columns(found["forecast"]), means)
    assert_allclose(columns(found["forecast_lower"]), means - half)
    assert_allclose(columns(found["forecast_upper"]), means + half)


def test_a_deterministic_shock_is_foreseen(tmp_path):
    text = """var p; varexo e; varexo_det g; model(linear); p = 0.5*p(+1) + g + e; end;
    shocks; var e = 1; var g; periods 3 6; values 8 32; end;
    stoch_simul(order=1); forecast(periods=4);"""
    assert results(tmp_path, text)[1]["forecast"]["p"] == approx([3, 6, 12, 8])


def test_estimation_forecasts_from_the_end_of_the_sample(folder):
    (found,) = results(
        folder,
        f"""{MODEL} varobs y; estimated_params; rho, 0.6; end;
        estimation(datafile='d.csv', mode_compute=0, forecast=3, smoother);""",
    )
    assert_allclose(columns(found["forecast"]), expected(PERIODS, PERIODS + 3)[PERIODS:])
    assert_allclose(columns(found["smoothed"]), expected(PERIODS), atol=1e-10)


CONDITIONS = "conditional_forecast_paths; var x; periods 1:2, 3; values 1, -1; end;"


def test_a_conditional_forecast_is_the_mean_and_the_spread_of_controlled_paths(folder):
    found, again = results(
        folder,
        f"""{MODEL} {CONDITIONS.replace("x", "y")}
        conditional_forecast(parameter_set=calibration, controlled_varexo=(e),
            periods=6, conf_sig=0.9);
        plot_conditional_forecast(periods=2) x;""",
    )
    # The paths are linear in u, so a path without it and one for each period's u give all of them.
    z, paths, needed = np.zeros((7, 2)), [], []
    for t, target in enumerate([1, 1, -1, None, None, None]):
        z = z @ A.T + np.outer(np.arange(7) == t + 1, B[:, 1] * SIZES[1])
        if target is not None:
            needed.append(target - 2 - z[0, 0])
            z[:, 0] = target - 2
        paths.append(z)
    paths = np.array(paths)
    half = norm.ppf(0.95) * np.sqrt(((paths[:, 1:] - paths[:, :1]) ** 2).sum(1))
    assert_allclose(columns(found["forecast"]), MEAN + paths[:, 0], atol=1e-12)
    assert_allclose(columns(found["forecast_upper"]), MEAN + paths[:, 0] + half, atol=1e-12)
    assert found["controlled_shocks"]["e"] == approx(needed)
    assert again["forecast"]["y"] == approx([1, 1])


@pytest.mark.parametrize(
    ("commands", "words"),
    [
        (f"{CONDITIONS} conditional_forecast(controlled_varexo=(e));", "period 1 cannot be met"),
        (f"{CONDITIONS} conditional_forecast(controlled_varexo=(e, u));", "2 shocks for 1"),
        (f"{CONDITIONS} conditional_forecast(controlled_varexo=(u), periods=2);", "to period 3"),
        ("conditional_forecast(controlled_varexo=(u));", "needs a conditional_forecast_paths"),
        ("calib_smoother(datafile='d.csv', parameter_set=mle_mode);", "needs an estimation"),
        ("calib_smoother(datafile='d.csv', parameter_set=prior_mean);", "needs a prior"),
        ("shock_decomposition(datafile='d.csv', use_shock_groups=g);", "shock_groups block 'g'"),
        ("forecast(conf_sig=90);", "conf_sig"),
    ],
)
def test_a_command_that_cannot_be_carried_out_says_why(folder, commands, words):
    with pytest.raises(jaxre.JaxreError, match=rf"line \d+.*{words}"):
        results(folder, f"{MODEL} varobs y; {commands}")


NOISY = f"""{MODEL} varobs y x;
shocks; var y; stderr 0.3; var x; stderr 0.7; corr y, x = -0.6; end;
estimated_params; corr y, x, -0.6; end;
"""


def noisy_covariance(correlation):
    effects = (loadings(BURN_IN + PERIODS)[BURN_IN:] * SIZES).reshape(2 * PERIODS, -1)
    errors = np.outer([0.3, 0.7], [0.3, 0.7]) * [[1, correlation], [correlation, 1]]
    return effects @ effects.T, np.kron(np.eye(PERIODS), errors)


@pytest.mark.parametrize("gaps", [False, True])
def test_correlated_measurement_errors_give_the_dense_density_and_its_slope(folder, gaps):

    (folder / "m.mod").write_text(NOISY)
    model, data = jaxre.load(folder / "m.mod"), DATA.copy()
    data[[2, 5, 5], [0, 0, 1]] = np.nan if gaps else 1.0
    seen = np.isfinite(data).ravel()

    def dense(correlation):
        covariance = sum(noisy_covariance(correlation))[np.ix_(seen, seen)]
        return multivariate_normal(cov=covariance).logpdf((data - MEAN).ravel()[seen])

    ours = jax.value_and_grad(lambda r: jaxre.log_likelihood(model, data, {"corr_y_x": r}))
    slope = (dense(0.4 + 1e-5) - dense(0.4 - 1e-5)) / 2e-5
    assert_allclose(ours(0.4), [dense(0.4), slope], rtol=1e-7)
    assert_allclose(jax.jit(ours)(0.4), ours(0.4), rtol=1e-10)
    assert jaxre.log_likelihood(model, data, {"corr_y_x": 0.4}) == approx(dense(0.4), rel=1e-12)
    assert ours(1.2)[0] == -np.inf


def test_the_smoother_splits_the_data_into_variables_and_correlated_errors(folder):
    (found,) = results(folder, f"{NOISY} calib_smoother(datafile='d.csv');")
    signal, noise = noisy_covariance(-0.6)
    errors = (noise @ np.linalg.solve(signal + noise, (DATA - MEAN).ravel())).reshape(-1, 2)
    assert_allclose(columns(found["smoothed_measurement_errors"]), errors, atol=1e-10)
    assert_allclose(columns(found["smoothed"]), DATA - errors, atol=1e-10)


@pytest.mark.parametrize(
    "choice",
    [
        "data(file='d.csv', first_obs=3Y, nobs=6);",
        "set_time(1990Q1); data(file='d.csv', first_obs=1990Q3, last_obs=1991Q4);",
    ],
)
def test_the_data_command_chooses_the_file_and_its_rows(folder, choice):
    text = f"{MODEL} varobs y; estimated_params; rho, 0.6; end; "
    ours, theirs = (
        results(folder, text + commands)[0]["log_likelihood"]
        for commands in (
            f"{choice} estimation(mode_compute=0);",
            "estimation(mode_compute=0, datafile='d.csv', first_obs=3, nobs=6);",
        )
    )
    assert ours == theirs


AR = """var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho*y(-1) + e; end; shocks; var e = 1; end; varobs y;
"""


@pytest.mark.parametrize(
    ("restriction", "edge"),
    [
        ("irf_calibration; y(3), e, [0, 0.36]; end;", 0.6),
        ("moment_calibration; y, y, [1, 2]; end;", 0.5**0.5),
        ("moment_calibration; y, y(-2), [-1, 0.49]; end;", 0.7),
    ],
)
def test_a_restriction_that_binds_holds_the_estimate_at_its_edge(folder, restriction, edge):
    text = f"{AR} {restriction} estimated_params; rho, 0.3, 0, 0.99; end;"
    text += "estimation(datafile='d.csv');"
    assert results(folder, text)[0]["estimates"]["rho"] == approx(edge, abs=1e-4)
    with pytest.raises(jaxre.JaxreError, match=r"restrictions.*line 3.*outside"):
        results(folder, text.replace("0.3, 0,", "0.8, 0,").replace("csv'", "csv', mode_compute=0"))


def test_a_further_log_prior_moves_the_mode(folder):
    (folder / "model_prior_restrictions.m").write_text(
        "function p = f(M_, oo_, options_, dataset_, dataset_info)\np = -50*(M_.params(1) - 0.2)^2;"
    )
    text = f"{AR} estimated_params; rho, PRIOR; end; estimation(datafile='d.csv', mh_replic=0);"
    (ours,) = results(folder, text.replace("PRIOR", "normal_pdf, 0.4, 0.1"))
    (folder / "model_prior_restrictions.m").unlink()
    (theirs,) = results(folder, text.replace("PRIOR", f"normal_pdf, 0.3, {0.005**0.5}"))
    assert ours["estimates"] == approx(theirs["estimates"], rel=1e-5)


@pytest.mark.slow
def test_results_across_draws_are_the_closed_forms_at_each_draw(folder):
    (folder / "m.mod").write_text(
        f"""{AR} estimated_params; rho, beta_pdf, 0.5, 0.2; end;
        estimation(datafile='d.csv', mh_replic=2000, sub_draws=60, bayesian_irf, irf=3,
            moments_varendo, smoother, forecast=2, mh_conf_sig=0.8);"""
    )
    with pytest.warns(jaxre.JaxreWarning):
        run = jaxre.run(folder / "m.mod")
    (found,), draws = run.commands, run._progress.draws["rho"]
    rho, y = draws[np.arange(60) * len(draws) // 60], DATA[:, 0]
    assert run.oo["posterior_mean"]["parameters"]["rho"].item() == approx(draws.mean())
    assert found["bayesian_irf"]["e"]["y"] == approx([1, rho.mean(), (rho**2).mean()])
    band = [found[f"bayesian_irf_{end}"]["e"]["y"][1] for end in ("lower", "upper")]
    assert np.diff(band) == approx((np.sort(rho)[47:] - np.sort(rho)[:13]).min())
    assert found["posterior_std"]["y"]["mean"] == approx(((1 - rho**2) ** -0.5).mean())
    assert found["posterior_autocorrelations"]["y"][2]["mean"] == approx((rho**2).mean())
    assert found["smoothed"]["e"][1:] == approx(y[1:] - rho.mean() * y[:-1])
    assert found["forecast"]["y"] == approx([rho.mean() * y[-1], (rho**2).mean() * y[-1]])
    width = found["forecast_upper"]["y"][0] - found["forecast_lower"]["y"][0]
    assert width == approx(2 * norm.ppf(0.9) * np.hypot(1, rho.std() * y[-1]), rel=0.06)
    assert run.oo["PosteriorIRF"]["dsge"]["Median"]["y_e"][1].item() == approx(np.median(rho))
