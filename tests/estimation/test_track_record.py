"""A track record, against separate fits and forecasts, and against statsmodels."""

import numpy as np
import pandas as pd
import pytest
from changing_times import RICH
from scipy import stats
from statsmodels.tsa.api import VAR, AutoReg

import jaxre
from jaxre.estimation import track_record as module

MODEL = RICH.replace(observation_trends={"x": None})
DATA = pd.DataFrame(
    np.asarray(jaxre.solve(MODEL).simulate(100, key=1, burn_in=50, observed=True)),
    pd.period_range("1990Q1", periods=100, freq="Q"),
    MODEL.observables,
)
PRIORS = {"rho": jaxre.Prior("beta", 0.6, 0.1), "sd_demand": jaxre.Prior("gamma", 0.8, 0.3)}
OPTIONS = {"start": "2010Q1", "periods": 3, "free": "rho sd_demand"}


@pytest.mark.parametrize(("window", "priors"), [(None, None), (50, PRIORS)])
def test_each_origin_is_a_fit_and_a_forecast_of_its_own(window, priors):
    scales = {"2005Q1": 3.0, "2013Q1": {"demand": 4.0}}
    record = jaxre.track_record(
        MODEL, DATA, window=window, priors=priors, shock_scales=scales, **OPTIONS
    )
    assert record.converged.all() and str(record.estimates.index[0]) == "2009Q4"
    for k in (0, 11, 19):
        rows = DATA[80 + k - (window or 80 + k) : 80 + k]
        known = {date: x for date, x in scales.items() if date in rows.index}
        options = {"free": OPTIONS["free"], "shock_scales": known} | (
            {"priors": priors} if priors else {}
        )
        fit = (jaxre.posterior_mode if priors else jaxre.estimate)(MODEL, rows, **options)
        np.testing.assert_allclose(record.estimates.iloc[k], [*fit.estimates.values()], rtol=1e-6)
        ahead = fit.forecast(3).variables
        np.testing.assert_allclose(record.mean[0, k], ahead.to_frame()[["x", "i"]], atol=1e-5)
        variances = ahead.to_frame(std=True)[["x", "i"]] ** 2 + [0, 0.04]
        np.testing.assert_allclose(record.std[0, k] ** 2, variances, rtol=1e-5)
        var = VAR(rows.to_numpy()).fit(2)
        np.testing.assert_allclose(record.mean[2, k], var.forecast(rows.to_numpy()[-2:], 3))
        np.testing.assert_allclose(record.std[2, k] ** 2, np.diagonal(var.mse(3), axis1=1, axis2=2))
        np.testing.assert_allclose(
            record.mean[1, k, :, 1], AutoReg(rows["i"].to_numpy(), 2).fit().forecast(3)
        )


def test_true_bands_cover_what_they_say_and_the_scores_are_their_definitions():
    data = np.asarray(jaxre.solve(MODEL).simulate(900, key=2, burn_in=50, observed=True))
    record = jaxre.track_record(MODEL, data, start=60, window=60, periods=3, step=2, estimator=None)
    table = record.to_frame()
    own = table.xs("model", level="forecaster")
    assert (own["coverage"] - 0.9).abs().max() < 0.045 and own["forecasts"].tolist() == [
        420,
        420,
        419,
    ] * 2
    assert stats.kstest(record.ranks[0, :, 0, 0], "uniform").pvalue > 0.01
    cells = record.forecasts().xs((3, "i"), level=("horizon", "observable")).dropna()
    np.testing.assert_array_equal(cells.loc["AR", "outcome"], data[62::2, 1])
    model, rival = cells.loc["model"], cells.loc["VAR"]
    np.testing.assert_allclose(
        own.loc[("i", 3), "log score"],
        stats.norm.logpdf(*model[["outcome", "mean", "sd"]].T.values).mean(),
    )
    gaps = (
        (model["outcome"] - model["mean"]) ** 2 - (rival["outcome"] - rival["mean"]) ** 2
    ).to_numpy()
    centred, count = gaps - gaps.mean(), len(gaps)
    # Origins are two periods apart, so forecasts three ahead overlap with one neighbour.
    variance = (centred @ centred + 2 * centred[1:] @ centred[:-1]) / count**2
    statistic = gaps.mean() / np.sqrt(variance) * np.sqrt((count - 3 + 2 / count) / count)
    test = record.equal_accuracy().loc["i", 3, "VAR"]
    np.testing.assert_allclose(
        test[["statistic", "p value"]], [statistic, 2 * stats.t.sf(abs(statistic), count - 1)]
    )
    assert (record.equal_accuracy("log score")["statistic"] < 0).all()
    assert "root mean squared" in repr(record) and record.plot(measure="coverage")


def test_a_track_record_resumes(tmp_path, monkeypatch):
    whole, ends = jaxre.track_record(MODEL, DATA, **OPTIONS), []
    estimates = module._Origins.estimates

    def dying(self, end, *rest):
        if end == 97 and "again" not in ends:
            raise KeyboardInterrupt
        ends.append(end)
        return estimates(self, end, *rest)

    monkeypatch.setattr(module._Origins, "estimates", dying)
    with pytest.raises(KeyboardInterrupt):
        jaxre.track_record(MODEL, DATA, checkpoint=tmp_path, **OPTIONS)
    ends[:] = ["again"]
    resumed = jaxre.track_record(MODEL, DATA, checkpoint=tmp_path, devices="all", **OPTIONS)
    np.testing.assert_array_equal(resumed.mean, whole.mean)
    assert 90 not in ends
    with pytest.raises(jaxre.JaxreError, match="other origins or options"):
        jaxre.track_record(MODEL, DATA, checkpoint=tmp_path, window=60, **OPTIONS)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (MODEL, {"window": 90}, "has 80 rows before it"),
        (MODEL, {"estimator": "mode"}, "Unknown estimator"),
        (RICH, {"window": 50}, "observation trends is tied to its first row"),
        (jaxre.with_breaks(MODEL, {"2011Q1": "rho"}), {}, "know of the break in 2011Q1"),
    ],
)
def test_what_cannot_be_scored_is_named(model, options, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        jaxre.track_record(model, DATA, **OPTIONS, **options)
