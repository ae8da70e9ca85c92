"""The main job. Published figures are from Ireland (2003), Journal of Monetary Economics 50."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from both_ways import compilations
from typer.testing import CliRunner

import jaxre
from jaxre.cli.main import app
from jaxre.display.tables import write_csv
from jaxre.examples.ireland.samples import load_data
from jaxre.kernels import library

MAXIMA = {
    "sticky_pre1979": 1466.7436,
    "sticky_post1979": 1568.2852,
    "flexible_pre1979": 1442.3799,
    "flexible_post1979": 1521.7974,
}


def replicate(*options):
    arguments = ["replicate", "ireland", *map(str, options)]
    return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout


@pytest.fixture(scope="module")
def article(data_set, tmp_path_factory):
    folder = tmp_path_factory.mktemp("ireland")
    with compilations() as compiled:
        printed = replicate("--data", data_set("ireland_2003.csv"), "--json", "--out", folder)
    return json.loads(printed), folder, compiled


@pytest.fixture(scope="module")
def reference(figures):
    return figures("ireland")


@pytest.mark.slow
@pytest.mark.parametrize("name", MAXIMA)
def test_fits(article, reference, name):
    fit, expected = article[0]["fits"][name], reference["fits"][name]
    assert fit["converged"]
    assert fit["log_likelihood"] == pytest.approx(MAXIMA[name], abs=1e-4)
    assert fit["estimates"] == pytest.approx(expected["estimates"], rel=1e-4)
    assert fit["standard_errors"] == pytest.approx(expected["standard_errors"], rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", MAXIMA)
def test_tables_3_to_5(article, reference, name):
    results, sample = article[0], name.split("_")[1]
    expected = reference["published"][name]["recomputed_at_these_estimates"]
    deviations = results["standard_deviations_at_published_estimates"]
    assert deviations[name] == pytest.approx(expected["standard_deviations"], rel=1e-9)
    for variable, shares in results["variance_shares_at_published_estimates"][name].items():
        assert shares == pytest.approx(expected["variance_shares"][variable], rel=1e-8)
    rounded = {key: round(value, 4) for key, value in deviations[f"data_{sample}"].items()}
    assert rounded == reference["published_var4_standard_deviations"][sample]


@pytest.mark.slow
def test_whole_sample_files_and_compilations(article):
    results, folder, compiled = article
    whole = results["whole_sample_fits"]["sticky"]
    assert whole["log_likelihood"] == pytest.approx(2987.53, abs=0.005)
    # All fits share one program for their gradients, and at most one for the periods' densities.
    assert compiled.count("jit(batch)") <= (0 if library.in_use() else 2)
    # With the kernels, only the few programs that make a JAX array of a number are compiled.
    assert len(compiled) <= (4 if library.in_use() else 40)
    table = pd.read_csv(folder / "table1_sticky_estimates.csv", index_col=0)
    assert table.loc["phi_p", "post1979"] == pytest.approx(161.827, abs=1e-3)
    assert (folder / "autocorrelations_pre1979.png").stat().st_size > 10_000
    assert max(map(len, (folder / "report.txt").read_text().splitlines())) <= 80


def test_the_authors_own_file_has_no_header_and_no_dates(data_set, tmp_path):
    model = jaxre.load("ireland")
    dated = load_data(model, data_set("ireland_2003.csv"))
    np.savetxt(tmp_path / "cimpr.dat", dated.series, fmt="%12.6f")
    plain = load_data(model, tmp_path / "cimpr.dat")
    assert plain.is_article
    pd.testing.assert_frame_equal(plain.series, dated.series, check_names=False)


@pytest.mark.slow
def test_bundled_data(tmp_path):
    results = json.loads(replicate("--json", "--out", tmp_path))
    assert "M1" in results["data"]
    heights = {name: fit["log_likelihood"] for name, fit in results["fits"].items()}
    for sample in ("pre1979", "post1979"):
        assert heights[f"sticky_{sample}"] >= heights[f"flexible_{sample}"]
    # The fits before 1979 end at the edge of determinacy, and so have no standard errors.
    report, beyond = (tmp_path / "report.txt").read_text(), results["beyond_the_edge"]
    assert "post s.e." in report and "pre s.e." not in report
    # One start on the whole sample runs towards a unit root, above the maximum in the table.
    higher, whole = results["higher_ends"]["sticky_whole"], results["whole_sample_fits"]["sticky"]
    assert higher["at_bound"] == ["rho_e"] and "heading for rho_e = 1" in " ".join(report.split())
    assert whole["converged"] and whole["log_likelihood"] < higher["log_likelihood"]
    gain = heights["sticky_pre1979"] + heights["sticky_post1979"] - higher["log_likelihood"]
    assert higher["tests"]["stability, sticky, LR"]["statistic"] == pytest.approx(2 * gain)
    assert set(beyond) == {"flexible_pre1979", "sticky_pre1979"}
    assert (
        beyond["sticky_pre1979"]["log_likelihood"] >= beyond["flexible_pre1979"]["log_likelihood"]
    )
    wide, data = jaxre.with_sunspots(jaxre.load("ireland"), "pi"), jaxre.ireland_data("pre1979")
    for name, fit in beyond.items():
        assert jaxre.indeterminacy_degree(wide, fit["estimates"]) == 1
        value = jaxre.log_likelihood(wide, data, fit["estimates"])
        assert heights[name] < fit["log_likelihood"] == pytest.approx(float(value))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (np.ones((168, 4)), "5 columns for c, i, m, pi and r"),
        (np.full((90, 5), 0.01), "8 complete quarters from 1979Q3"),
        (np.full((168, 5), 3000.0), "must be logs"),
    ],
)
def test_data_that_do_not_fit(tmp_path, rows, message):
    np.savetxt(tmp_path / "data.txt", rows)
    with pytest.raises(jaxre.DataError, match=message):
        replicate("--data", tmp_path / "data.txt")


def test_a_folder_with_files_is_not_overwritten(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    with pytest.raises(jaxre.JaxreError, match="--overwrite"):
        replicate("--out", tmp_path)


def test_a_mistake_gives_a_message_and_no_traceback():
    command = [sys.executable, "-m", "jaxre", "replicate", "ireland", "--set", "bta=0.9"]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (run.returncode, run.stdout) == (1, "")
    # A busy machine first shows signs of life.
    lines = [line for line in run.stderr.splitlines() if not line.startswith("Working")]
    assert lines == ["Error: Unknown parameter 'bta'. Did you mean 'beta'?"]


def test_help_needs_no_jax():
    code = "import sys, jaxre.cli.main; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    write_csv(pd.DataFrame({"=a": ["@b", "c"], "x": [-1.0, 2.0]}, ["+d", "e"]), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[:2] == [",'=a,x", "'+d,'@b,-1.0"]
