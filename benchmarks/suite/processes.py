"""Starting the contestants' workers, and asking them with a time limit."""

import contextlib
import json
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

BENCHMARKS = Path(__file__).resolve().parents[1]
LABELS = {
    "jaxre": "jaxre",
    "release": "earlier jaxre",
    "baseline": "baseline",
    "dynare": "Dynare",
    "dsgelab": "dsgelab",
    "geconpy": "gEconpy, JAX",
    "geconpy-numba": "gEconpy, Numba",
}
#: These run every task, and with one thread for the BLAS.
OURS = "jaxre", "release", "baseline"
BLAS_THREADS = "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"


class NoAnswer(Exception):
    """The message stands in the tables in place of a time."""


def command(name, options):
    if name in OURS:
        return [sys.executable, "-m", f"workers.for_{name.replace('release', 'jaxre')}"]
    if name == "dynare":
        if not shutil.which("octave") or not (options.dynare / "dynare.m").exists():
            raise NoAnswer("skipped: Octave or Dynare is not installed")
        script = BENCHMARKS / "workers" / "for_dynare.m"
        return ["octave", "--no-gui", "--quiet", "--norc", script, options.dynare.resolve()]
    package, _, backend = name.partition("-")
    if not (python := shutil.which(getattr(options, package))):
        raise NoAnswer(f"skipped: the interpreter given with --{package} does not exist")
    # Not `resolve`: a virtual environment's interpreter is a link out of it.
    return [os.path.abspath(python), "-m", f"workers.for_{package}", backend.upper() or "JAX"]


def environment(threads):
    """No compiled program is kept from an earlier run; Python's bytecode is, as in any install."""
    chosen = {
        name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"
    }
    return chosen | {
        **dict.fromkeys(BLAS_THREADS, str(threads)),
        "PYTHONPATH": str(BENCHMARKS),
        "JAX_ENABLE_COMPILATION_CACHE": "false",
    }


class Worker:
    """A contestant's process for one case."""

    def __init__(self, arguments, folder, environment, limit):
        self.started, self.lines, self.last = time.perf_counter(), queue.Queue(), ""
        self.process = subprocess.Popen(
            arguments,
            cwd=folder,
            env=environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            start_new_session=True,
        )
        self.limit = limit
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self):
        for line in self.process.stdout:
            if line.startswith("@@"):
                self.lines.put(json.loads(line[2:]))
            elif line.strip():
                self.last = line.strip()
        self.lines.put(None)

    def answer(self, since):
        """The next reply. A worker that has none within the limit, from `since`, is stopped."""
        try:
            reply = self.lines.get(timeout=max(since + self.limit - time.perf_counter(), 0))
        except queue.Empty:
            self.stop()
            raise NoAnswer(f"over the limit of {self.limit:g} s") from None
        if reply is None:
            self.stop()
            if self.last.startswith("ModuleNotFoundError"):
                raise NoAnswer(f"skipped: {self.last.split()[-1]} is not installed")
            raise NoAnswer(f"failed: {self.last[:200] or 'its process ended'}")
        if "error" in reply:
            raise NoAnswer(f"failed: {reply['error'].splitlines()[0][:200]}")
        return reply

    def ask(self, since=None, **request):
        with contextlib.suppress(BrokenPipeError):
            # Octave ends a line only when it sees the character after it.
            self.process.stdin.write(json.dumps(request) + "\n ")
            self.process.stdin.flush()
        return self.answer(since or time.perf_counter())

    @property
    def running(self):
        return self.process.poll() is None

    def megabytes(self):
        """The peak resident memory so far, on Linux. `getrusage` would count the parent's too."""
        status = Path(f"/proc/{self.process.pid}/status")
        lines = status.read_text().splitlines() if status.exists() else []
        return next((int(x.split()[1]) / 1024 for x in lines if x.startswith("VmHWM")), None)

    def stop(self):
        if self.running:
            os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()
