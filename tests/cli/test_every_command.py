"""What all commands have in common. A new command is tested as soon as it is added."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time

import pytest
import typer
from typer.testing import CliRunner

import jaxre
from jaxre.cli import common
from jaxre.cli.main import app
from jaxre.display import progress
from jaxre.display.report import Report

ROOT = typer.main.get_command(app)


def below(command, words=()):
    yield words, command
    for name, child in getattr(command, "commands", {}).items():
        yield from below(child, (*words, name))


ALL = dict(below(ROOT))
LEAVES = [words for words, command in ALL.items() if not hasattr(command, "commands")]

# The function in which each command's work starts.
WORK = {
    "run": "jaxre.dynare.commands.runner.reports",
    "replicate": "jaxre.cli.replicate._replicated",
    "solve": "jaxre.cli.solve.named_model",
    "map": "jaxre.cli.solve.named_model",
    "estimate": "jaxre.cli.estimate.named_model",
    "sample": "jaxre.cli.sample.named_model",
    "forecast": "jaxre.cli.forecast.named_model",
    "benchmark": "jaxre.examples.benchmark.contest.benchmark",
    "policy": "jaxre.cli.policy.named_model",
}


def invoke(*words):
    return CliRunner().invoke(app, [*map(str, words)], catch_exceptions=False)


@pytest.mark.parametrize("words", LEAVES, ids=" ".join)
def test_every_command(words, tmp_path, monkeypatch):
    """The example in its help is run, up to the point where the work would start."""
    text = invoke(*words, "--help").stdout
    (example,) = (line for line in text.splitlines() if "Example: jaxre" in line)
    arguments = shlex.split(example)[2:]
    assert "--json" in text and tuple(arguments[: len(words)]) == words
    assert arguments[-2:] == ["--out", "results"]
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rbc.mod").touch()
    monkeypatch.setattr(progress, "_FIRST_SIGN", 0.03)
    monkeypatch.setattr(progress, "_LATER_SIGNS", 0.0)
    started = []

    def work(*_, **__):
        started.append(True)
        print("from the user's file")
        began = time.monotonic()
        while progress._last_heard < began and time.monotonic() < began + 30:
            time.sleep(0.01)
        raise KeyboardInterrupt

    monkeypatch.setattr(WORK[words[0]], work)
    result = invoke(*arguments, "--json")
    assert (result.exit_code, result.stdout) == (130, "")
    assert "Working" in result.stderr and "from the user's file" in result.stderr
    assert not (tmp_path / "results").exists()

    (tmp_path / "results").mkdir()
    (tmp_path / "results" / "mine.txt").touch()
    for folder in ("results", "results/new/.."):
        with pytest.raises(jaxre.JaxreError, match="not empty"):
            invoke(*arguments[:-1], folder)
    assert len(started) == 1
    assert invoke(*arguments, "--overwrite").exit_code == 130 and len(started) == 2


def test_help_imports_nothing_heavy():
    code = f"""
import sys
from jaxre.cli.main import app
for words in {list(ALL)}:
    app([*words, "--help"], standalone_mode=False)
assert not {{"jax", "numpy", "pandas", "matplotlib"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stderr, done.stdout.count("Example: jaxre")) == ("", len(ALL))


def test_json_is_alone_and_another_runs_results_are_kept(tmp_path, capsys):
    def compute():
        print("chatter")
        Report(["the other run"]).write(tmp_path / "out")
        return Report(["this run"], data={"x": float("nan")})

    common.deliver(compute, tmp_path / "out", False, True)
    printed = capsys.readouterr()
    assert json.loads(printed.out) == {"format_version": 1, "x": None}
    assert (tmp_path / "out" / "report.txt").read_text() == "the other run\n"
    assert (tmp_path / "out-2" / "report.txt").read_text() == "this run\n"
    assert "out-2" in printed.err


# Each of these never ends, and a KeyboardInterrupt would not end the first two.
STUCK = {
    "in native code": "ready(); hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)",
    "in a worker": "with ThreadPoolExecutor() as pool: pool.submit(time.sleep, 9999); ready()",
    "in Python": "ready(); time.sleep(9999)",
}
PROGRAM = """
import hashlib, signal, sys, time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from jaxre.cli import main
from jaxre.display.files import replacing

def ready():
    print("ready", flush=True)

def app(prog_name):
    with replacing(Path("results.json")) as draft:
        draft.write_text("half")
        {}

signal.signal(signal.SIGINT, signal.default_int_handler)
main.__getattr__ = lambda name: app
main.main()
"""


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.parametrize("where", STUCK)
def test_ctrl_c_ends_the_process_and_leaves_old_files_whole(where, tmp_path):
    (tmp_path / "results.json").write_text("old")
    command = [sys.executable, "-c", PROGRAM.format(STUCK[where])]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        try:
            assert process.stdout.readline() == "ready\n"
            time.sleep(0.1)
            process.send_signal(signal.SIGINT)
            assert process.communicate(timeout=60) == ("", "Interrupted.\n")
        finally:
            process.kill()
    assert process.returncode == 130
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
