"""Estimators on a model at its lower bound."""

import json
import pickle
import warnings

import jax
import numpy as np
import pandas as pd
import pytest
from lower_bound import DEFAULTS, FLOORED, simulate
from numpy.testing import assert_allclose
from numpyro.infer import Predictive
from running import invoke
from scipy import optimize

import jaxre

pytestmark = pytest.mark.filterwarnings("ignore::jaxre.JaxreWarning")

TRUTH = {"rho": 0.85, "rest": 0.5, "sd": 0.22, "kappa": 0.03}
FREE = ["rho", "kappa", "phi", "sd"]
IMPLIED = jaxre.piecewise(FLOORED, strict=False)
with warnings.catch_warnings(action="ignore", category=jaxre.JaxreWarning):
    DATA = simulate(FLOORED, 400, 1, TRUTH)[0]
    DURATIONS = np.asarray(jaxre.smooth(IMPLIED, DATA, TRUTH).bounds.durations)[:, 0]


def misses(fit, errors):
    truth = DEFAULTS | TRUTH
    return np.array([(fit.params[name] - truth[name]) / errors[name] for name in FREE])


@pytest.mark.slow
def test_the_estimates_cover_the_truth_and_the_linear_ones_do_not():
    own, linear = [], []
    for seed in range(6):
        data = simulate(FLOORED, 400, seed, TRUTH)[0]
        fit = jaxre.estimate(IMPLIED, data, TRUTH, free=FREE)
        assert fit.converged and "jumps" in fit.message and fit.smooth().bounds.durations.max() > 8
        own.append(misses(fit, fit.standard_errors))
        with pytest.warns(jaxre.JaxreWarning, match="piecewise"):
            linear.append(
                misses(jaxre.estimate(FLOORED, data, TRUTH, free=FREE), fit.standard_errors)
            )
    assert (np.abs(own) < 2).mean() > 0.8 and np.abs(np.mean(own, 0)).max() < 1.25
    assert (np.abs(linear).max(1) > 4).all()


@pytest.mark.parametrize("model", [jaxre.piecewise(FLOORED, DURATIONS), IMPLIED])
def test_a_fit_is_saved_with_its_model(tmp_path, model):
    fit = jaxre.estimate(model, DATA, TRUTH, free=FREE)
    assert_allclose(fit.log_likelihood, jaxre.log_likelihood(model, DATA, fit.params))
    robust, usual = ([*x.values()] for x in (fit.robust_standard_errors, fit.standard_errors))
    assert_allclose(robust, usual, rtol=0.6)
    fit.save(tmp_path / "fit.json")
    again = pickle.loads(pickle.dumps(jaxre.Fit.load(tmp_path / "fit.json", model)))
    assert_allclose(again.forecast(2).at_bound.mean, fit.forecast(2).at_bound.mean)
    with pytest.raises(jaxre.ModelError, match="another model"):
        jaxre.Fit.load(tmp_path / "fit.json", FLOORED)


def test_the_search_crosses_jumps_as_one_without_gradients_does():
    def loss(x):
        return -jaxre.log_likelihood(IMPLIED, DATA[:100], TRUTH | {"rho": x[0], "phi": x[1]})

    fit = jaxre.estimate(IMPLIED, DATA[:100], TRUTH | {"rho": 0.4, "phi": 3}, free="rho phi")
    best = optimize.differential_evolution(
        loss, [(0.3, 0.93), (1.05, 4)], seed=0, tol=1e-4, polish=False
    )
    assert fit.log_likelihood > -best.fun - 0.1


def test_a_search_that_ends_at_the_edge_of_determinacy_says_so():
    passive = DATA[:40] * [1, 1, 0] + [0, 0, 0.5] - DATA[:40, [1]] * [0, 0, 0.2]
    fit = jaxre.estimate(IMPLIED, passive, TRUTH, free="phi")
    assert not fit.converged and "edge" in fit.message


def test_a_floor_that_is_estimated_needs_a_threshold():
    moving = FLOORED.replace(
        parameters={"floor": 0.0},
        equations={3: lambda v, e, p: v.i == jaxre.maximum(p.floor, v.wanted)},
    )
    with pytest.warns(jaxre.JaxreWarning, match="depends on the estimates"):
        jaxre.estimate(jaxre.piecewise(moving, strict=False), DATA[:30], TRUTH, free="floor")


@pytest.mark.slow
@pytest.mark.parametrize("is_given", [True, False])
def test_the_posterior_is_that_of_a_grid(is_given):
    model, data = jaxre.piecewise(FLOORED, DURATIONS[:80]) if is_given else IMPLIED, DATA[:80]
    priors = {"phi": jaxre.Prior("normal", 2, 0.3)}
    result = jaxre.sample(model, data, TRUTH, priors=priors, free="phi", draws=500, progress=False)
    assert ("tempering" in result) != is_given
    grid = np.linspace(1, 3.2, 600)
    logs = np.array([jaxre.log_likelihood(model, data, TRUTH | {"phi": x}) for x in grid])
    weights = np.exp(logs - logs.max() - (grid - 2) ** 2 / 0.18)
    mean = np.average(grid, weights=weights)
    sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    draws = result.posterior["phi"].to_numpy()
    assert abs(draws.mean() - mean) < 0.15 * sd and abs(draws.std() / sd - 1) < 0.12
    if not is_given:
        area = weights.sum() * (grid[1] - grid[0]) / np.sqrt(0.18 * np.pi)
        assert abs(result.posterior.attrs["log_marginal_smc"] - logs.max() - np.log(area)) < 0.2
        with pytest.warns(jaxre.JaxreWarning, match="NUTS may then"):
            options = {"draws": 10, "warmup": 10, "chains": 1, "max_tree_depth": 3, "starts": 1}
            jaxre.sample(model, data, TRUTH, priors=priors, free="phi", sampler="nuts", **options)


@pytest.mark.slow
def test_data_that_are_drawn_respect_the_floor():
    def drawn(model):
        economy = Predictive(
            lambda: jaxre.observe("y", model, None, TRUTH, periods=6), num_samples=200
        )
        return np.asarray(economy(jax.random.key(0))["y"][:, :, 2])

    rates = drawn(IMPLIED)
    assert np.nanmin(rates) > -1e-9 and 0.1 < (rates < 1e-9).mean() < 0.6
    rates = drawn(jaxre.piecewise(FLOORED, [0, 0, 2, 1, 0, 0]))
    assert (np.abs(rates).max(0) < 1e-9).tolist() == [False, False, True, True, False, False]


def test_the_flags(tmp_path):
    (tmp_path / "m.py").write_text("from lower_bound import keynesian\nmodel = keynesian()\n")
    table = pd.DataFrame(np.maximum(DATA[:60], [-99, -99, 0.01]), columns=["x", "pi", "i"])
    table.assign(ahead=DURATIONS[:60]).to_csv(tmp_path / "data.csv", index=False)
    shared = tmp_path / "m.py", tmp_path / "data.csv", "--free", "phi", "--json"
    shared += tuple(f"--set={name}={x}" for name, x in TRUTH.items())
    for flags, model in [
        (["--durations", "ahead"], jaxre.piecewise(FLOORED, DURATIONS[:60])),
        (["--piecewise", "--threshold", "0.01"], jaxre.piecewise(FLOORED, threshold=0.01)),
    ]:
        result = invoke("estimate", *shared, *flags)
        assert not result.exception
        found = json.loads(result.stdout)
        right = jaxre.log_likelihood(model, table, TRUTH | found["estimates"])
        assert_allclose(found["log_likelihood"], right)
    assert "column" in str(invoke("estimate", *shared, "--durations", "survey").exception)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains disagree", "ignore:The effective sample size")
@pytest.mark.parametrize("is_late", [False, True])
def test_tempering_resumes_before_and_after_the_stand_in(is_late, tmp_path, monkeypatch):
    from jaxre.bayes import checkpoint, smc_run

    def sampled(**options):
        priors = {"phi": jaxre.Prior("normal", 2, 0.6)}
        options |= {"priors": priors, "free": "phi", "draws": 100, "progress": False}
        return jaxre.sample(IMPLIED, DATA[:80], TRUTH, **options)

    def dying(side, *rest):
        if side.is_past_the_stand_in == is_late and side.temperature > 0:
            raise KeyboardInterrupt
        return next_stage(side, *rest)

    whole, next_stage = sampled(), smc_run.next_stage
    monkeypatch.setattr(checkpoint, "_SHARE_OF_TIME", 1e9)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(smc_run, "next_stage", dying)
        sampled(checkpoint=tmp_path / "run.npz")
    resumed = sampled(checkpoint=tmp_path / "run.npz")
    np.testing.assert_array_equal(resumed.posterior["phi"], whole.posterior["phi"])
