"""The estimation of the three models of Menz and Vogel."""

import json

import numpy as np
import pandas as pd
import pytest
from running import invoke
from scipy import special

import jaxre
from jaxre.examples.ireland.samples import gap_inflation_and_rate

INFORMATION = jaxre.load("sticky_information")
TRUTH = {"lam": 0.15, "delta": 0.4}


@pytest.fixture(scope="module")
def simulated():
    solution = jaxre.solve(INFORMATION, TRUTH)
    data = np.asarray(solution.simulate(160, key=0, burn_in=300, observed=True))
    return pd.DataFrame(data, columns=INFORMATION.observables)


@pytest.mark.slow
def test_the_updating_rates_are_recovered():
    """The consumers' rate leaves little trace in the data, so the sample is a long one."""
    rates = {"lam": 0.3, "delta": 0.15}
    data = jaxre.solve(INFORMATION, rates).simulate(480, key=0, burn_in=300, observed=True)
    fit = jaxre.estimate(INFORMATION, data, free="lam delta sigma_u sigma_e sigma_v mu_pi")
    for name, truth in rates.items():
        assert abs(fit.estimates[name] - truth) < 3 * fit.standard_errors[name] < 0.3 * truth


@pytest.mark.slow
def test_the_comparison_finds_the_model_that_made_the_data(simulated, tmp_path):
    """Each model is left with one free parameter, so that its marginal likelihood is a sum."""
    models = [jaxre.load(name) for name in ("sticky_price", "hybrid", "sticky_information")]
    held = {
        k: x for model in models for k, x in model.parameters.items() if k not in ("omega", "lam")
    }
    held["delta"] = TRUTH["delta"]
    simulated.to_csv(tmp_path / "data.csv", index=False)
    options = [f"--set={name}={value}" for name, value in held.items()]
    options += ["--data", tmp_path / "data.csv", "--draws", 300, "--out", tmp_path / "out"]
    assert invoke("replicate", "menz-vogel", "--estimate", *options).exception is None
    found = json.loads((tmp_path / "out" / "results.json").read_text())
    best = found["comparison"]["sticky_information"]
    assert best["probability"] > 0.999

    rates, data = np.linspace(0.1, 0.22, 241), simulated - simulated.mean()
    heights = [
        jaxre.log_likelihood(INFORMATION, data, TRUTH | {"lam": x})
        + jaxre.log_prior(INFORMATION, {"lam": x}, free="lam")
        for x in rates
    ]
    exact = special.logsumexp(heights, b=rates[1] - rates[0])
    assert abs(best["log marginal"] - exact) < 4 * best["std. error"] < 0.1
    lam = found["models"]["sticky_information"]["posterior"]["lam"]["median"]
    band = found["responses"]["sticky_information"]["v"]["pi"]
    middle = 100 * float(jaxre.solve(INFORMATION, TRUTH | {"lam": lam}).irf(1)[0, 1, 2])
    assert band["q05"][0] < middle < band["q95"][0] < band["q05"][0] + 0.5 * abs(middle)
    assert {"responses.png", "hybrid_draws.nc"} <= {x.name for x in (tmp_path / "out").iterdir()}


def test_the_bundled_series_are_quarterly_fractions():
    data = gap_inflation_and_rate()
    assert data.shape == (167, 3) and abs(data["x"].mean()) < 1e-12
    # The Treasury bill rate was 3.08% in the second quarter of 1959.
    assert data["i"].iloc[0] == pytest.approx(np.log(1 + 0.0308 / 4))


def test_mistakes(simulated, tmp_path):
    (100 * simulated).to_csv(path := tmp_path / "percent.csv", index=False)
    for options, words in (
        (["--data", path], "--data needs --estimate"),
        (["--estimate", "--data", path], "quarterly fractions"),
        (["--estimate", "--set", "lamb=0.2"], "Did you mean 'lam'"),
    ):
        assert words in str(invoke("replicate", "menz-vogel", *options).exception)
