"""Files that version 0.1.0 saved still open whole. Those in `released/` are never rewritten."""

import json
import lzma
import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxre
from jaxre.bayes.container import arviz

RELEASED = Path(__file__).parent / "released"

MODEL = jaxre.Model(
    lambda v, e, p: [v.y == p.rho * v.y(-1) + e.e],
    variables="y",
    shocks={"e": "sigma"},
    parameters={"rho": jaxre.Parameter(0.5, -1, 1), "sigma": jaxre.Parameter(1.0, 0)},
    priors={"rho": jaxre.Prior("beta", 0.5, 0.2), "sigma": jaxre.Prior("inv_gamma", 1.0, 2.0)},
    observables="y",
)
DATA = np.array([3, 9, 14, 2, -5, -11, -2, 4, 1, -8, -13, -6, 2, 7, 12, 5]) / 10
SAMPLING = {"draws": 30, "warmup": 40, "chains": 2, "starts": 1, "progress": False}


def test_a_fit():
    fit = jaxre.Fit.load(RELEASED / "fit.json", MODEL)
    rho, sigma = fit.estimates.values()
    surprises = np.append(DATA[0] * np.sqrt(1 - rho**2), DATA[1:] - rho * DATA[:-1])
    exact = (
        np.log(1 - rho**2) / 2 - (np.log(2 * np.pi * sigma**2) + (surprises / sigma) ** 2).sum() / 2
    )
    assert fit.converged and fit.log_likelihood == pytest.approx(exact, abs=1e-10)
    (end,) = json.loads((RELEASED / "fit.json").read_text())["ends"]
    np.testing.assert_array_equal(fit.covariance(), end["inverse"])


@pytest.fixture(scope="module")
def draws(tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "draws.nc"
    path.write_bytes(lzma.decompress((RELEASED / "draws.nc.xz").read_bytes()))
    return arviz().from_netcdf(path)


def test_draws(draws):
    summary = jaxre.posterior_summary(draws)
    assert summary.to_frame().loc["rho", "mean"] == pytest.approx(float(draws.posterior.rho.mean()))
    assert np.isfinite(summary.log_marginal_bridge) and "2 chains of 30 draws" in str(summary)
    assert len(summary.plot().axes) == 2


@pytest.mark.filterwarnings("ignore::jaxre.JaxreWarning")  # so short a run has not mixed
def test_a_checkpoint_gives_the_draws_of_its_run(draws, tmp_path):
    copy = shutil.copy(RELEASED / "checkpoint.npz", tmp_path)
    resumed = jaxre.sample(MODEL, DATA, checkpoint=copy, **SAMPLING)
    for name in MODEL.parameters:
        np.testing.assert_allclose(resumed.posterior[name], draws.posterior[name], rtol=1e-12)


@pytest.mark.filterwarnings("ignore::jaxre.JaxreWarning")  # so few particles are too few
def test_a_checkpoint_of_smc_goes_on_to_the_draws_of_its_run(tmp_path):
    """It was stopped after the first of three stages. The figures are those of the whole run."""
    copy = shutil.copy(RELEASED / "particles.npz", tmp_path)
    resumed = jaxre.sample(MODEL, DATA, sampler="smc", draws=40, progress=False, checkpoint=copy)
    assert resumed.posterior.attrs["log_marginal_smc"] == pytest.approx(-16.571469115632567, 1e-9)
    assert float(resumed.posterior["rho"].mean()) == pytest.approx(0.5539132451866099, 1e-9)


def test_the_chunks_of_a_sweep_and_a_map(tmp_path):
    rho = np.linspace(-1.45, 1.45, 30)
    folders = [shutil.copytree(RELEASED / name, tmp_path / name) for name in ("sweep", "map")]
    saved = [np.load(folder / f"chunk-{0:012d}.npz") for folder in folders]
    with pytest.warns(jaxre.JaxreWarning, match="from another version of jaxre"):
        values = jaxre.sweep(
            lambda params: jaxre.log_likelihood(MODEL, DATA, params),
            {"rho": rho},
            checkpoint=folders[0],
        )
    found = jaxre.determinacy_map(MODEL, {"rho": rho}, checkpoint=folders[1])
    for file, results in zip(saved, [[values], [found.status, found.distance]], strict=True):
        with file:
            for k, result in enumerate(results):
                np.testing.assert_array_equal(result, file[f"arr_{k}"], strict=True)
    assert (np.isfinite(values) == (np.abs(rho) < 1)).all()
