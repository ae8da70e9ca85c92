import json
import types
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from autoregression import DATA, MODEL, densities, quadrature, simulated
from interruption import interrupt_at
from scipy import optimize, stats
from typer.testing import CliRunner

import jaxre
from jaxre import Prior
from jaxre.bayes import chains, container
from jaxre.bayes.adaptation import renewed_root
from jaxre.bayes.container import arviz
from jaxre.bayes.diagnostics import mixing, troubles
from jaxre.cli.main import app
from jaxre.display.report import Report
from jaxre.dynare.commands import estimation, posterior

GAMMA = {"s": Prior("gamma", 1.0, 0.5)}
SHORT = {"draws": 120, "warmup": 40, "chains": 2, "starts": 1}


def beta_and_gamma(rho, s):
    return stats.beta(2.625, 2.625).logpdf(rho) + stats.gamma(4, scale=0.25).logpdf(s)


def sample(*arguments, **options):
    """With the warnings left to the summary."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxre.JaxreWarning)
        return jaxre.sample(MODEL, *(arguments or [DATA]), progress=False, **options)


def assert_agrees(result, evidence, moments):
    for name, (mean, sd) in moments.items():
        x = result.posterior[name].to_numpy()
        assert abs(x.mean() - mean) < 4 * arviz().mcse(x)
        assert abs(x.std() - sd) < 4 * arviz().mcse(x, method="sd")
    summary = jaxre.posterior_summary(result)
    assert abs(summary.log_marginal_bridge - evidence) < 4 * summary.log_marginal_bridge_error < 0.1


@pytest.fixture(scope="module")
def result():
    data = pd.DataFrame({"y": DATA}, pd.period_range("1990Q1", periods=len(DATA), freq="Q"))
    return jaxre.sample(MODEL, data, priors=GAMMA, draws=600, warmup=150, progress=False)


def test_posterior_and_marginal_likelihood_agree_with_quadrature(result):
    assert_agrees(result, *quadrature(beta_and_gamma, (0, 1)))
    assert dict(result.posterior.sizes) == {"chain": 4, "draw": 600}
    assert not result.sample_stats["no_solution"].any()
    assert float(result.constant_data["wall"]) == 0.1


def test_mode_and_laplace(result):
    def height(x):
        return densities(*x).sum() + beta_and_gamma(*x)

    options = {"xatol": 1e-9, "fatol": 1e-12}
    mode = optimize.minimize(
        lambda x: -height(x), [0.5, 1], method="Nelder-Mead", options=options
    ).x
    steps = 1e-4 * np.eye(2)
    hessian = [
        [sum(i * j * height(mode + i * a + j * b) for i in (1, -1) for j in (1, -1)) for a in steps]
        for b in steps
    ]
    laplace = height(mode) + np.log(2 * np.pi) - np.log(np.linalg.det(np.divide(hessian, 4e-8))) / 2
    summary = jaxre.posterior_summary(result)
    assert summary.to_frame()["mode"].to_numpy() == pytest.approx(mode, abs=1e-6)
    assert summary.log_marginal_laplace == pytest.approx(laplace, abs=1e-5)


def test_pointwise_likelihood(result):
    pointwise, draws = result.log_likelihood["data"], result.posterior
    np.testing.assert_allclose(pointwise, densities(draws["rho"], draws["s"]), rtol=1e-9)
    assert pointwise["period"][0] == "1990Q1"
    scores = arviz().loo(result)
    assert 1 < (scores.p_loo if hasattr(scores, "p_loo") else scores.p) < 3


@pytest.mark.slow
def test_a_wall_is_not_a_divergence():
    # Half of the likelihood's peak is indeterminate, and the prior of s has no bounds of its own.
    priors = {"rho": Prior("normal", 0.4, 0.3), "s": Prior("uniform", lower=0.0, upper=3.0)}
    options = {"priors": priors, "bounds": {"rho": (None, 5.0)}, "draws": 800, "warmup": 150}
    result = sample(DATA, {"wall": 1 / 0.6}, **options)
    exact = quadrature(lambda rho, s: stats.norm(0.4, 0.3).logpdf(rho) - np.log(3), (-0.6, 0.6))
    assert_agrees(result, *exact)
    summary = jaxre.posterior_summary(result)
    assert summary.divergences == 0
    assert summary.no_solution > 100
    assert result.posterior["rho"].max() < 0.6 + 1e-5
    assert jaxre.Status.INDETERMINATE in result.sample_stats["obstacle"]
    share = np.diff(stats.norm(0.4, 0.3).cdf([-0.6, 0.6]))[0]
    assert summary.prior_with_unique_solution == pytest.approx(share, abs=0.07)


def test_a_mode_on_a_bound_has_no_laplace_approximation():
    result = sample(priors=GAMMA, bounds={"rho": (0.1, 0.4)}, draws=300, warmup=100)
    assert_agrees(result, *quadrature(beta_and_gamma, (0.1, 0.4)))
    summary = jaxre.posterior_summary(result)
    assert summary.to_frame().loc["rho", "mode"] == pytest.approx(0.4)
    assert np.isnan(summary.log_marginal_laplace)
    assert "on a bound" in str(summary)
    inside = np.diff(stats.beta(2.625, 2.625).cdf([0.1, 0.4]))[0]
    assert summary.prior_within_bounds == pytest.approx(inside)


def test_a_peak_that_no_chain_visits_is_reported():
    # The sign of s is not identified. The start is on one side and the prior's median on the other.
    result = sample(priors={"s": Prior("normal", -0.1, 1.0)}, **SHORT | {"starts": 2})
    share = result.posterior.attrs["share_of_missed_peaks"]
    assert share == pytest.approx(1 / (1 + np.exp(0.2 * 0.8)), abs=0.01)
    assert (result.posterior["s"] < 0).all()
    assert "no chain has visited" in jaxre.posterior_summary(result).warnings[-1]


def test_a_poor_run_warns_and_says_what_to_try():
    with pytest.warns(jaxre.JaxreWarning) as caught:
        jaxre.sample(MODEL, DATA, target_accept=0.01, progress=False, **SHORT)
    said = " ".join(str(warning.message) for warning in caught)
    for advice in ("R-hat", "times as many draws", "Raise target_accept"):
        assert advice in said


def test_a_point_lost_to_the_solver_is_not_passed_off_as_unsolvable(result):
    changed = result.copy()
    changed.sample_stats["obstacle"][0, :3] = jaxre.Status.METHOD_FAILED
    (message,) = troubles(changed, {})
    assert "3 transitions" in message
    assert "'qz'" in message


def test_one_chain_can_disagree_with_itself():
    noise = np.random.default_rng(0).normal(size=(1, 1001))
    assert mixing(noise).r_hat < 1.01 < mixing(noise + np.linspace(0, 2, 1001)).r_hat


def test_the_mass_matrix_of_a_normal_posterior_is_its_covariance():
    random = np.random.default_rng(0)
    root = random.normal(size=(5, 5)) + 3 * np.eye(5)
    white = random.normal(size=(4, 5000, 5))
    found = renewed_root(3 * np.eye(5), white @ root.T, -white @ np.linalg.inv(root))
    relative = np.linalg.solve(root, found)
    np.testing.assert_allclose(relative @ relative.T, np.eye(5), atol=0.02)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "state.npz"
    return path, sample(checkpoint=path, **SHORT)


@pytest.mark.parametrize("moves", [55, 290], ids=["in warm-up", "later"])
def test_a_stopped_run_resumes_to_the_same_draws(finished, moves, tmp_path, monkeypatch):
    path, made = tmp_path / "state.npz", interrupt_at(moves, chains, "_move", monkeypatch)
    options = SHORT | {"cores": 1, "checkpoint": path}
    with pytest.raises(KeyboardInterrupt):
        sample(**options | {"draws": 300})
    before = len(made)
    resumed = sample(**options)
    assert 0 < len(made) - before < 2 * 160
    assert resumed.posterior.identical(finished[1].posterior)
    assert resumed.sample_stats.identical(finished[1].sample_stats)
    assert list(tmp_path.iterdir()) == [path]


def test_a_finished_run_can_be_continued(finished, tmp_path):
    path = tmp_path / "state.npz"
    path.write_bytes(finished[0].read_bytes())
    longer = sample(checkpoint=path, **SHORT | {"draws": 130})
    np.testing.assert_array_equal(longer.posterior["s"][:, :120], finished[1].posterior["s"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"data": simulated(1)}, "another data set"),
        ({"priors": GAMMA}, "other priors"),
        ({"priors": {"s": Prior("inv_gamma", 1.0, 2.0001)}}, "other priors"),
        ({"params": {"wall": 0.2}}, "fixed parameters"),
        ({"fixed": "s"}, "other free parameters"),
        ({"seed": 1}, "seed=0, not 1"),
        ({"presample": 2}, "presample=0, not 2"),
        ({"shock_scales": {5: 2}}, "other shock_scales"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(finished, change, message):
    path, content = finished[0], finished[0].read_bytes()
    with pytest.raises(jaxre.JaxreError, match=message):
        jaxre.sample(MODEL, **{"data": DATA, "checkpoint": path} | SHORT | change)
    assert path.read_bytes() == content


def test_a_checkpoint_of_another_model_is_refused(finished):
    other = jaxre.Model(
        lambda v, e, p: [v.y == p.rho * v.y(-2) + p.s * e.e, v.x == p.wall * p.rho * v.x(+1) + v.y],
        variables="y x",
        shocks="e",
        parameters=MODEL.definition.parameters,
        observables="y",
        priors=MODEL.definition.knowledge.priors,
        name=MODEL.name,
    )
    with pytest.raises(jaxre.JaxreError, match="another model"):
        jaxre.sample(other, DATA, checkpoint=finished[0], **SHORT)


@pytest.mark.parametrize("kept", [0, 3, 2000])
def test_a_damaged_checkpoint_is_refused(finished, kept, tmp_path):
    (tmp_path / "cut").write_bytes(finished[0].read_bytes()[:kept])
    with pytest.raises(jaxre.JaxreError, match="not a jaxre checkpoint, or is damaged"):
        sample(checkpoint=tmp_path / "cut", **SHORT)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"params": {"rho": -0.2}}, "start for 'rho', -0.2, is outside the support"),
        ({"params": {"rho": 0.0}}, "start for 'rho', 0, is outside the support"),
        ({"params": {"wall": 5.0}}, "start has no unique solution"),
        ({"free": "rho wall"}, "no prior for 'wall'"),
        ({"priors": {"rh": Prior("normal", 0, 1)}}, "Did you mean 'rho'"),
        ({"priors": {"rho": ("beta", 0.5, 0.2)}}, "must be a jaxre.Prior"),
        ({"bounds": {"s": (-2, -1)}}, "leaves no room"),
        ({"fixed": "rho s"}, "no parameter to estimate"),
        ({"draws": 0}, "draws must be"),
        ({"target_accept": 80}, "between 0 and 1"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        sample(**options)


@pytest.fixture
def command(tmp_path):
    (tmp_path / "model.py").write_text("from autoregression import MODEL\n")
    pd.DataFrame({"y": [9.0, *DATA]}).to_csv(tmp_path / "data.csv", index=False)

    def run(*more):
        files = [str(tmp_path / name) for name in ("model.py", "data.csv")]
        options = ["--first-obs", "2", *(f"--{name}={value}" for name, value in SHORT.items())]
        arguments = ["sample", *files, *options, *map(str, more)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jaxre.JaxreWarning)
            return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    return run


def test_the_command(command, finished, tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    # What a kill leaves behind does not count as a result that needs --overwrite.
    (out / "checkpoint.npz").write_bytes(finished[0].read_bytes())
    for name in ("report.txt", ".draws.0a1b2c3d.nc", ".checkpoint.00ff00ff.npz"):
        (out / name).write_text("half written")
    document = json.loads(command("--json", "--out", out))
    expected = jaxre.posterior_summary(finished[1])
    for key in ("mean", "sd", "ess_bulk", "r_hat"):
        assert document["posterior"]["rho"][key] == expected.to_frame().loc["rho", key]
    assert document["divergences"] == expected.divergences
    saved = {path.name: path.read_bytes() for path in out.iterdir()}
    names = "draws.nc posterior.csv posterior.tex prior_posterior.png report.txt results.json"
    assert sorted(saved) == [*names.split(), "trace.png"]
    assert str(jaxre.posterior_summary(arviz().from_netcdf(out / "draws.nc"))) == str(expected)

    with pytest.raises(jaxre.JaxreError, match="not empty"):
        command("--out", out)
    with pytest.raises(jaxre.JaxreError, match="no unique solution"):
        command("--out", out, "--overwrite", "--set", "wall=5")
    assert {path.name: path.read_bytes() for path in out.iterdir()} == saved


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--prior rho=beta,0.5,0.6", "For 'rho'.*variance is too large"),
        ("--prior rho=beta,half", "NAME=FAMILY,MEAN,SD"),
        ("--bound rho=0.5:", "outside the support"),
        ("--nobs 41", "row 42 of 41"),
    ],
)
def test_mistakes_in_the_command(command, arguments, message):
    with pytest.raises(jaxre.JaxreError, match=message):
        command(*arguments.split())


def test_a_report_that_fails_half_way_replaces_nothing(tmp_path):
    Report(["old"]).write(tmp_path)
    with pytest.raises(ZeroDivisionError):
        Report(["new"], files={"draws.nc": lambda path: 1 / 0}).write(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["report.txt", "results.json"]
    assert (tmp_path / "report.txt").read_text() == "old\n"


FILE = """
var y; varexo e; parameters rho; rho = 0.5;
model(linear); y = rho * y(-1) + e; end;
varobs y;
estimated_params; rho, 0.4, beta_pdf, 0.5, 0.2; stderr e, 0.9, gamma_pdf, 1, 0.5; end;
estimation(datafile='data.csv', mh_replic=0, mode_compute=0);
"""


def run_file(folder, text):
    pd.DataFrame({"y": DATA}).to_csv(folder / "data.csv", index=False)
    (folder / "model.mod").write_text(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxre.JaxreWarning)
        arguments = ["run", str(folder / "model.mod"), "--json"]
        return json.loads(CliRunner().invoke(app, arguments, catch_exceptions=False).stdout)


def test_a_files_estimation_at_its_start(tmp_path):
    (found,) = run_file(tmp_path, FILE)["commands"]
    assert found["log_posterior"] == pytest.approx(
        densities(0.4, 0.9).sum() + beta_and_gamma(0.4, 0.9)
    )


@pytest.mark.parametrize("replications", [0, 300])
def test_a_files_estimation_hands_its_estimates_on(replications, result, tmp_path, monkeypatch):
    # The file's model and MODEL have one likelihood, and MODEL's programs are compiled already.
    def on_model(function):
        def call(model, data, params, *, free, bounds, **options):
            priors = dict(
                zip(("rho", "s"), model.definition.knowledge.priors.values(), strict=True)
            )
            limits = {"rho": bounds["rho"], "s": bounds["stderr_e"]}
            return function(MODEL, data, params, priors=priors, bounds=limits, **options)

        return call

    kept = {}
    monkeypatch.setattr(posterior, "sample", on_model(posterior.sample))
    monkeypatch.setattr(posterior, "posterior_mode", on_model(posterior.posterior_mode))
    monkeypatch.setattr(estimation, "add_results", lambda *_: None)
    monkeypatch.setattr(posterior.Job, "keep", lambda job, values: kept.update(values))
    text = FILE.replace("mh_replic=0, mode_compute=0", f"mh_replic={replications}, mh_nblocks=2")
    (found,) = run_file(tmp_path, text)["commands"]
    expected = jaxre.posterior_summary(result)
    assert found["log_marginal_laplace"] == pytest.approx(expected.log_marginal_laplace, abs=1e-5)
    if replications:
        assert (found["chains"], found["draws"]) == (2, 300)
        assert kept["rho"] == found["posterior"]["rho"]["mean"]
    else:
        assert kept["rho"] == pytest.approx(expected.to_frame().loc["rho", "mode"], abs=1e-6)


def test_the_mode_of_a_sample_is_the_highest_peak():
    """An MA(1) fits equally well with theta and 1/theta. Here the lower peak is the wider."""
    model = jaxre.Model(
        lambda v, e, p: [v.y == e.e + p.theta * e.e(-1)],
        variables="y",
        shocks={"e": "s"},
        parameters={"theta": 0.5, "s": jaxre.Parameter(1.0, 0)},
        priors={"theta": Prior("uniform", lower=0, upper=4), "s": Prior("normal", 1, 0.8)},
        observables="y",
    )
    data = jaxre.read_data(Path(__file__).parents[1] / "dynare" / "cases" / "madata.m", model=model)
    with warnings.catch_warnings(action="ignore", category=jaxre.JaxreWarning):
        result = jaxre.sample(model, data, draws=20, warmup=20, chains=1, progress=False)
    summary = jaxre.posterior_summary(result)
    assert summary.to_frame().loc["theta", "mode"] == pytest.approx(0.5215, abs=1e-4)
    assert summary.peaks.loc["theta"].tolist() == pytest.approx([0.5215, 1.9037], abs=1e-4)
    assert "peak 2, not the mode's" in " ".join(str(summary).split())
    assert posterior.posterior_report(result).data["peaks"][1]["share"] > 0.5


def test_both_kinds_of_container_give_one_summary_and_one_file(finished, tmp_path, monkeypatch):
    monkeypatch.setattr(container, "arviz", lambda: types.SimpleNamespace(__version__="1.0.0"))
    tree = sample(checkpoint=finished[0], **SHORT)
    assert isinstance(tree, xr.DataTree)
    xr.testing.assert_identical(tree.posterior.to_dataarray(), finished[1].posterior.to_dataarray())
    assert tree.posterior[["rho"]].stack(sample=("chain", "draw")).sizes == {"sample": 240}
    assert str(jaxre.posterior_summary(tree)) == str(jaxre.posterior_summary(finished[1]))
    posterior.posterior_report(tree).files["draws.nc"](tmp_path / "draws.nc")
    saved = arviz().from_netcdf(tmp_path / "draws.nc")
    assert str(jaxre.posterior_summary(saved)) == str(jaxre.posterior_summary(tree))


def test_finished_draws_outlive_any_failure(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    expected = np.stack([finished[1].posterior[name] for name in ("rho", "s")], axis=-1)
    monkeypatch.setattr(container, "arviz", lambda: types.SimpleNamespace(__version__="0.99"))
    np.testing.assert_array_equal(
        sample(checkpoint=finished[0], **SHORT).posterior["rho"], expected[..., 0]
    )
    monkeypatch.setattr("jaxre.bayes.result_groups.bridge", None)
    with pytest.raises(jaxre.JaxreError, match=r"are saved in .*jaxre-draws"):
        sample(checkpoint=finished[0], **SHORT)
    with np.load(next(tmp_path.glob("jaxre-draws-*.npz"))) as saved:
        assert (saved["format_version"], saved["names"].tolist()) == (1, ["rho", "s"])
        np.testing.assert_array_equal(saved["draws"], expected)
