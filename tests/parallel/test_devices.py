"""Several CPU devices, and two processes on loopback. One pair of processes serves every test."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from two_processes import DATA, MATRIX, RHO
from typer.testing import CliRunner

import jaxre
from jaxre.cli.main import app


@pytest.fixture(scope="module")
def job(tmp_path_factory):
    """The folder of the pair's files, and their exit codes."""
    folder, script = tmp_path_factory.mktemp("job"), Path(__file__).with_name("two_processes.py")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    env = {key: value for key, value in os.environ.items() if key != "JAX_NUM_CPU_DEVICES"}
    env |= {"JAX_PLATFORMS": "cpu", "JAX_COORDINATOR_BIND_ADDRESS": f"127.0.0.1:{port}"}
    processes = []
    try:
        for number in "01":
            command = [sys.executable, script, str(port), number, folder]
            with (
                (folder / f"out{number}").open("w") as out,
                (folder / f"err{number}").open("w") as err,
            ):
                seed = {"PYTHONHASHSEED": number}
                processes.append(subprocess.Popen(command, stdout=out, stderr=err, env=env | seed))
        codes = [process.wait(timeout=600) for process in processes]
    finally:
        for process in processes:
            process.kill()
    for number in "01":
        assert (folder / number / "facts.json").exists(), (folder / f"err{number}").read_text()
    return folder, codes


def arrays(job, name):
    with np.load(job[0] / f"{name}.npz") as file:
        return dict(file)


def facts(job, name):
    return [json.loads((job[0] / number / "facts.json").read_text())[name] for number in "01"]


@pytest.mark.slow
def test_one_device_gives_the_right_results(job):
    found = arrays(job, "1/alone")
    stable = np.where(abs(RHO) < 1, jaxre.Status.UNIQUE, jaxre.Status.NO_STABLE_SOLUTION)
    np.testing.assert_allclose(found["map of 23"], [stable, abs(abs(RHO) - 1)], atol=1e-12)
    x, k = np.linspace(0, 1, 1001), np.arange(1001)
    np.testing.assert_allclose(found["sweep of 1001"].T, [x**2, x, 2 * k], rtol=1e-15)
    shifted = MATRIX + np.linspace(0, 0.1, 300)[:, None, None]
    sums = sum(np.linalg.inv(shifted @ shifted + k).sum((1, 2)) for k in range(4))
    np.testing.assert_allclose(found["lapack"], sums, rtol=1e-9)
    np.testing.assert_allclose(found["starts"][:2], [DATA.mean(), DATA.std()], rtol=1e-7)
    assert found["starts that met"].sum() == 4
    assert found["chains"].shape == (2, 3, 12)
    assert len(np.unique(found["chains"][0, :, -1])) == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["0/alone", "0/together", "1/together"])
def test_two_devices_and_two_processes_give_one_device_s_results(job, name):
    expected, found = arrays(job, "1/alone"), arrays(job, name)
    assert found.keys() == expected.keys()
    for key in expected:
        np.testing.assert_allclose(found[key], expected[key], rtol=1e-10, atol=1e-14, err_msg=key)
    np.testing.assert_array_equal(found["chains"], expected["chains"])
    np.testing.assert_array_equal(found["particles"], expected["particles"])


@pytest.mark.slow
def test_only_the_first_process_prints_and_writes(job):
    folder = job[0]
    assert json.loads((folder / "out0").read_text())["summary"]["UNIQUE"]["points"] == 3
    assert not (folder / "out1").read_text()
    assert "Determinacy map" not in (folder / "err1").read_text()
    for name in ("out", "chains.npz", "chunks"):
        assert [(folder / number / name).exists() for number in "01"] == [True, False]


@pytest.mark.slow
def test_processes_with_different_jobs_are_refused(job):
    assert all("given another grid than process 0" in x for x in facts(job, "other grid"))
    assert all("given another data set than process 0" in x for x in facts(job, "other data"))
    assert all("given other options than process 0" in x for x in facts(job, "other seed"))
    assert all("from a run with sampler=nuts" in x for x in facts(job, "no start"))


@pytest.mark.slow
def test_an_error_in_one_process_is_raised_in_both_and_the_sweep_resumes(job):
    first, second = facts(job, "failure")
    assert "Process 1 stopped" in first
    assert "out of paper" in first
    assert "out of paper" in second
    assert all("from a run with other points" in x for x in facts(job, "other points"))
    assert facts(job, "resumed") == [[*range(40)]] * 2
    # The first chunk is computed again as a check. Each process takes a share of what is left.
    first, second = map(set, facts(job, "seen"))
    assert second
    assert not first & second
    assert {*range(6), *range(30, 40)} <= first | second
    assert not {*range(6, 12)} & (first | second)


@pytest.mark.slow
def test_a_lost_process_ends_the_other_with_an_error(job):
    folder, codes = job
    assert codes[1] == 9
    assert codes[0] != 0
    assert "Another process of this job is lost" in (folder / "err0").read_text()


@pytest.mark.parametrize("devices", [0, -1, True, 1.5, "cpu", [], [0], 999, "twice"])
def test_devices_that_make_no_sense(devices):
    devices = jax.devices()[:1] * 2 if devices == "twice" else devices
    with pytest.raises(jaxre.JaxreError, match="devices"):
        jaxre.sweep(abs, [1.0], devices=devices)


def test_a_default_device_that_is_set_is_used():
    with jax.default_device(jax.devices()[0]):
        assert jaxre.sweep(abs, [-1.0, 2.0, -3.0], chunk=2).tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    "option", ["--devices=0", "--devices=many", "--join=127.0.0.1", "--join=127.0.0.1:7000,2/2"]
)
def test_options_that_make_no_sense(option, monkeypatch):
    monkeypatch.setattr(jax.distributed, "initialize", lambda **_: pytest.fail("joined"))
    with pytest.raises(jaxre.JaxreError, match=f"{option.partition('=')[0]} takes"):
        CliRunner().invoke(app, ["map", "hybrid", "mu_pi=0:1:2", option], catch_exceptions=False)


def test_a_cluster_that_is_not_found(monkeypatch):
    def initialize(**options):
        assert "coordinator_address" not in options
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    with pytest.raises(jaxre.JaxreError, match="give --join HOST:PORT"):
        CliRunner().invoke(app, ["map", "x", "a=0:1:2", "--join=auto"], catch_exceptions=False)
