"""What commands keep on disk, also when their reader leaves or their cache is damaged."""

import json
import os
import stat
import subprocess
import sys

import pytest
from running import GROWTH, SERIES, invoke, run, series, write_series

from jaxre.cli import compilation
from jaxre.display.files import writable

posix = pytest.mark.skipif(os.name != "posix", reason="uses permissions or pipes")


@pytest.mark.slow
@posix
@pytest.mark.parametrize("options", [[], ["--json"]])
def test_every_command_is_saved_when_nobody_reads(tmp_path, options):
    (tmp_path / "model.mod").write_text(GROWTH + "steady; check; stoch_simul(nograph); steady;")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "jaxre", "run", "model.mod", "--out", "out", *options]
    done = subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    saved = json.loads((tmp_path / "out" / "results.json").read_text())
    assert (done.returncode, len(saved["commands"]), "error" in saved) == (0, 4, False)


@pytest.mark.parametrize("text", [GROWTH + "rho = 2; stoch_simul;", "var y; model; y = ; end;"])
def test_json_reports_a_failure_of_the_first_command(tmp_path, text):
    result = run(tmp_path, text, "--json")
    document = json.loads(result.stdout)
    assert (document["commands"], document["error"]) == ([], str(result.exception))


def test_estimate_names_the_options_of_the_file_that_it_does_not_take(tmp_path):
    data, model = write_series(tmp_path / "data.csv", series() - 3), tmp_path / "model.mod"
    model.write_text(SERIES + "estimation(datafile=data, first_obs=3, presample=2, prefilter=1);")
    assert "first_obs=3, prefilter=1 and presample=2" in invoke("estimate", model, data).notices
    notices = invoke("estimate", model, data, "--presample", 2).notices
    assert "first_obs=3 and prefilter=1, which" in notices
    result = invoke("sample", model, data, "--first-obs", 3)
    assert "sets prefilter=1 and presample=2" in result.notices


def test_the_probe_of_a_folder_tries_once_and_leaves_nothing(tmp_path, monkeypatch):
    assert writable(tmp_path) and not [*tmp_path.iterdir()]
    tries = []

    def refuse(*arguments, **options):
        tries.append(arguments)
        raise PermissionError

    monkeypatch.setattr(os, "open", refuse)
    assert not writable(tmp_path) and len(tries) == 1


def test_the_cache_drops_its_oldest_programs(tmp_path):
    for age in range(5):
        (path := tmp_path / f"program{age}-cache").write_bytes(bytes(100))
        os.utime(path, (1e9 - age, 1e9 - age))
    (tmp_path / "other").write_bytes(bytes(1000))
    compilation.prune(tmp_path, 250)
    assert sorted(x.name for x in tmp_path.iterdir()) == [
        "other",
        "program0-cache",
        "program1-cache",
    ]


@posix
@pytest.mark.parametrize(("mode", "kept"), [(0o755, True), (0o775, False), (0o777, False)])
def test_the_cache_is_private_and_distrusts_what_others_could_write(tmp_path, mode, kept):
    (tmp_path / "program-cache").touch()
    tmp_path.chmod(mode)
    assert compilation.made_private(tmp_path) and stat.S_IMODE(tmp_path.stat().st_mode) == 0o700
    assert (tmp_path / "program-cache").exists() == kept


@pytest.mark.slow
def test_a_truncated_program_is_replaced(tmp_path):
    code = """
import jax
from jaxre.cli.compilation import keep_compiled_programs
keep_compiled_programs()
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
print(jax.jit(lambda x: 3 * x)(2))
"""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    del environment["JAX_COMPILATION_CACHE_DIR"]

    def entry():
        done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
        assert (done.stdout.strip(), done.stderr) == (b"6", b"")
        (path,) = (tmp_path / "jaxre").glob("*lambda*")
        return path

    os.truncate(entry(), 20)
    assert entry().stat().st_size > 200
