"""Many chains as one batch, against quadrature."""

import json
import warnings

import jax
import numpy as np
import pytest
from autoregression import DATA, MODEL, quadrature
from interruption import interrupt_at
from running import invoke
from scipy import stats

import jaxre
from jaxre import Prior
from jaxre.bayes import smc_run, vectorized_run
from jaxre.bayes.diagnostics import mixing
from jaxre.bayes.nested_chains import nested_r_hat

GAMMA = {"s": Prior("gamma", 1.0, 0.5)}
SHORT = {"chains": 33, "draws": 6, "warmup": 40, "starts": 1}


def sample(**options):
    """With the warnings left to the summary."""
    with warnings.catch_warnings(action="ignore", category=jaxre.JaxreWarning):
        return jaxre.sample(
            MODEL, DATA, **{"chain_method": "vectorized", "progress": False} | options
        )


def beta_and_gamma(rho, s):
    return stats.beta(2.625, 2.625).logpdf(rho) + stats.gamma(4, scale=0.25).logpdf(s)


@pytest.mark.parametrize(("chains", "draws"), [(200, 20), (2000, 1), (4, 600)])
def test_the_posterior_agrees_with_quadrature(chains, draws):
    result = sample(priors=GAMMA, chains=chains, draws=draws, warmup=60)
    summary, (evidence, moments) = (
        jaxre.posterior_summary(result),
        quadrature(beta_and_gamma, (0, 1)),
    )
    assert dict(result.posterior.sizes) == {"chain": chains, "draw": draws}
    for name, (mean, sd) in moments.items():
        row = summary.to_frame().loc[name]
        assert abs(row["mean"] - mean) < 4 * sd / row["ess_bulk"] ** 0.5
        assert abs(row["sd"] / sd - 1) < 0.06
    if draws >= 20:
        assert abs(summary.log_marginal_bridge - evidence) < 4 * summary.log_marginal_bridge_error
    assert not summary.warnings
    assert ("R-hat is nested" in str(summary)) == (chains > 4)
    assert len(summary.plot_trace().legends[0].texts) == min(chains, 8)


def test_the_edge_of_the_solvable_region_is_no_divergence():
    # Half of this prior's mass has no stable solution.
    model = jaxre.Model(
        lambda v, e, p: [v.y == e.e, v.x == p.rho * v.x(-1)],
        variables="y x",
        shocks="e",
        parameters={"rho": 0.9},
        priors={"rho": Prior("normal", 1.0, 0.1)},
        observables="y",
    )
    with warnings.catch_warnings(action="ignore", category=jaxre.JaxreWarning):
        result = jaxre.sample(
            model, DATA, chains=200, draws=30, warmup=80, chain_method="vectorized", progress=False
        )
    summary = jaxre.posterior_summary(result)
    row = summary.to_frame().loc["rho"]
    assert abs(row["mean"] - (1 - 0.1 * np.sqrt(2 / np.pi))) < 4 * 0.06 / row["ess_bulk"] ** 0.5
    assert summary.no_solution > 0 == summary.divergences


def test_chains_that_remember_their_start_draw_a_warning():
    result = sample(chains=256, draws=1, warmup=0, max_tree_depth=1)
    assert "The chains disagree" in jaxre.posterior_summary(result).warnings[0]


def test_the_nested_r_hat_and_the_effective_size():
    # Two superchains of two chains. The chains' means are 1, 3, 5 and 7.
    draws = np.array([[0.0, 2], [2, 4], [4, 6], [6, 8]])
    assert nested_r_hat(draws, 2)[0] == pytest.approx(np.sqrt(1 + 8 / (2 + 2)))
    noise = np.random.default_rng(0).normal(size=(2000, 5))
    assert mixing(noise, 8).ess_bulk == pytest.approx(10_000, rel=0.1)
    stuck = mixing(np.repeat(noise[:, :1], 5, 1), 8)
    assert stuck.ess_bulk == pytest.approx(2000, rel=0.01) and stuck.r_hat < 1.01


@pytest.mark.parametrize("moves", [20, 43], ids=["in warm-up", "later"])
def test_a_stopped_run_resumes_to_the_same_draws(moves, tmp_path, monkeypatch):
    whole = sample(**SHORT, cores=1)
    made = interrupt_at(moves, vectorized_run, "advance", monkeypatch)
    options = SHORT | {"checkpoint": tmp_path / "run.npz"}
    with pytest.raises(KeyboardInterrupt):
        sample(**options)
    sample(**options | {"draws": 4})
    resumed = sample(**options)
    assert len(made) == 47
    assert resumed.posterior.identical(whole.posterior)
    assert resumed.sample_stats.identical(whole.sample_stats)
    assert sample(**options | {"draws": 2}).posterior.equals(whole.posterior.isel(draw=slice(2)))
    with pytest.raises(jaxre.JaxreError, match="chain_method=vectorized"):
        sample(**options, chain_method="parallel")


def test_an_accelerator_gives_the_same_chains(accelerator):
    on_cpu, elsewhere = (sample(**SHORT, devices=devices) for devices in (None, accelerator))
    np.testing.assert_allclose(elsewhere.posterior["rho"], on_cpu.posterior["rho"], rtol=1e-6)
    assert on_cpu.posterior.attrs["device"] == "the CPU" != elsewhere.posterior.attrs["device"]


@pytest.mark.slow
def test_particles_stay_on_an_accelerator_between_stages(accelerator, monkeypatch):
    on_cpu, next_stage, places = sample(sampler="smc", draws=50), smc_run.next_stage, []

    def watched(side, *rest):
        following = next_stage(side, *rest)
        places.extend(isinstance(x, jax.Array) for x in (*side.particles, *following.particles))
        return following

    monkeypatch.setattr(smc_run, "next_stage", watched)
    elsewhere = sample(sampler="smc", draws=50, devices=accelerator)
    assert places and all(places)
    np.testing.assert_allclose(elsewhere.posterior["rho"], on_cpu.posterior["rho"], rtol=1e-6)


def test_the_other_methods():
    options = {"chains": 2, "draws": 10, "warmup": 20, "starts": 1}
    in_turn, at_once = (sample(**options, chain_method=way) for way in ("sequential", "parallel"))
    assert in_turn.posterior.identical(at_once.posterior)
    with pytest.raises(jaxre.JaxreError, match="Did you mean 'vectorized'"):
        sample(chain_method="vectorised")


@pytest.mark.slow
def test_the_command(tmp_path):
    options = ["--chains", 40, "--draws", 5, "--warmup", 20, "--free", "rho_x,rho_v", "--starts", 1]
    with warnings.catch_warnings(action="ignore", category=jaxre.JaxreWarning):
        invoke("sample", "ireland", "--chain-method", "vectorized", *options, "--out", tmp_path)
    saved = json.loads((tmp_path / "results.json").read_text())
    assert (saved["chains"], saved["sampler"], saved["device"]) == (40, "chees", "the CPU")
    assert (tmp_path / "draws.nc").exists()
