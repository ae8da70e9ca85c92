"""`jaxre forecast`, against the library."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from running import invoke

import jaxre

MODEL = """
var x i; varexo d m; parameters rho;
rho = 0.5;
model(linear); x = rho * x(-1) + 0.3 * x(+1) - 0.2 * i + d; i = 0.5 * x + m; end;
shocks; var d; stderr 1; var m; stderr 0.5; end;
varobs x i;
estimated_params; rho, beta_pdf, 0.5, 0.1; end;
"""
TABLE = "date,x,x_sd,i\n2009Q4,0.5,0.2,\n2010Q1,,,0.1\n2010Q2,,,0.2\n"
CONDITIONS = {
    "x": jaxre.Condition({"2009Q4": 0.5}, sd=0.2),
    "i": jaxre.Condition([0.1, 0.2], by="m", announced=True),
}


@pytest.fixture
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.mod").write_text(MODEL)
    (tmp_path / "c.csv").write_text(TABLE)
    dates = pd.period_range("2000Q1", periods=40, freq="Q", name="date")
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 2)), dates, ["x", "i"])
    frame.iloc[-1, 0] = np.nan
    frame.to_csv("d.csv")
    return frame


def forecast(*options):
    return invoke("forecast", "m.mod", "d.csv", "--periods", 4, *options)


@pytest.mark.parametrize("table", ["c.csv", "c.xlsx"])
def test_a_round_from_a_fit(data, table, tmp_path):
    pd.read_csv("c.csv").to_excel("c.xlsx", index=False)
    data[:-2].to_csv("old.csv")
    invoke("estimate", "m.mod", "d.csv", "--out", "fit")
    options = "--conditions", table, "--by", "i=m", "--announced", "i", "--previous", "old.csv"
    assert forecast("--fit", "fit/fit.json", *options, "--out", "out").exit_code == 0
    found = json.loads((tmp_path / "out" / "results.json").read_text())
    model, params = (
        jaxre.load("m.mod"),
        json.loads((tmp_path / "fit" / "fit.json").read_text())["params"],
    )
    expected = jaxre.forecast(model, data, params, periods=4, conditions=CONDITIONS)
    draws = expected.draws(4000, 0, past=1)
    assert found["format_version"] == 1 and found["forecast"]["periods"][0] == "2009Q4"
    np.testing.assert_allclose(
        found["forecast"]["series"]["x"]["95%"], np.quantile(draws["x"], 0.95, axis=0)
    )
    np.testing.assert_allclose(found["annual"]["series"]["i"]["mean"], draws.annual()["i"].mean(0))
    np.testing.assert_allclose(found["plausibility"]["p_value"], expected.plausibility.p_value)
    np.testing.assert_allclose(
        found["revision"]["x"]["old"],
        jaxre.forecast(model, data[:-2], params, periods=6).variables["x"],
    )
    assert {x.stem for x in (tmp_path / "out").glob("*.png")} == {
        "forecast",
        "annual",
        "shocks",
        "revision",
    }


@pytest.mark.slow
def test_a_round_across_a_posterior(data):
    invoke("sample", "m.mod", "d.csv", "--draws", 100, "--scale", "2005Q1=2", "--out", "post")
    assert "Give the same --scale" in str(forecast("--posterior", "post/draws.nc").exception)
    found = json.loads(
        forecast("--posterior", "post/draws.nc", "--scale", "2005Q1=2", "--json").stdout
    )
    model, posterior = jaxre.load("m.mod"), pd.read_csv("post/posterior.csv", index_col=0)
    expected = jaxre.forecast(model, data, dict(posterior["mean"]), periods=4).variables
    assert found["draws"] == 4000
    np.testing.assert_allclose(
        found["forecast"]["series"]["x"]["sd"][1:], expected.std[:, 0], rtol=0.06
    )
    same = "--posterior", "post/draws.nc", "--scale", "2005Q1=2"
    assert "sampled from a model" not in forecast(*same).notices
    Path("m.mod").write_text(Path("m.mod").read_text().replace("(-1)", "(-1)/2", 1))
    assert "sampled from a model with other equations" in forecast(*same).notices


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.replace("x,x_sd", "y,y_sd"), [], "Unknown variable or shock 'y'"),
        (TABLE, ["--by", "d=m"], "no condition on 'd'"),
        (TABLE, ["--by", "i"], "NAME=SHOCKS"),
        (TABLE, ["--announced", "i"], "`by` must name"),
        (TABLE.replace("0.2,\n", "0.2,1\n"), [], "'i' in 2009Q4 is already published"),
        ("date,i\n2012-01-01,1\n", [], "in 2012Q1 is outside the forecast"),
        ("date,i\n2010-01-01,1\n2012-01-01,1\n", [], "in 2012Q1 is outside the forecast"),
        ("i,x\n,\n2,\n", [], "each row must count"),
        ("period,i\n2,1\n3,2\n", [], "'period' holds no dates"),
        ("date,i\n2012Q1,1\n", [], "outside the forecast"),
        (TABLE, ["--posterior", "d.csv"], "does not hold the draws"),
    ],
)
def test_a_bad_table_or_option_is_named(data, tmp_path, table, options, message):
    (tmp_path / "c.csv").write_text(table)
    assert message in str(forecast("--conditions", "c.csv", *options).exception)
