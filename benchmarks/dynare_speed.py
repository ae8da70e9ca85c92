"""Loading time against a file's length, and `jaxre solve` from a cold start against Dynare.

    python benchmarks/dynare_speed.py [--dynare FOLDER_OF_DYNARE_M] [FILE.mod ...]

With --dynare, both programs solve a generated model of 500 equations and each given file, which
should end with a first-order stoch_simul. Dynare runs under Octave.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxre


def generated(sectors):
    """A ring of New Keynesian economies, of five equations each."""
    lines = ["parameters beta rho; beta = 0.99; rho = 0.8;"]
    for i in range(sectors):
        lines.append(f"var y{i} p{i} r{i} a{i} c{i}; varexo e{i};")
        lines.append(f"parameters k{i}; k{i} = 0.1 + 0.1*{i}/{sectors};")
    lines.append("model(linear);")
    for i in range(sectors):
        lines += [
            f"y{i} = y{i}(+1) - (r{i} - p{i}(+1)) + a{i};",
            f"p{i} = beta*p{i}(+1) + k{i}*c{i};",
            f"r{i} = 0.5*r{i}(-1) + 0.75*p{i} + 0.1*y{i};",
            f"a{i} = rho*a{i}(-1) + e{i};",
            f"c{i} = 0.9*y{i} + 0.1*y{(i + 1) % sectors};",
        ]
    lines += ["end;", "shocks;", *(f"var e{i}; stderr 0.01;" for i in range(sectors)), "end;"]
    return "\n".join([*lines, "stoch_simul(order=1, irf=40, nograph);", ""])


def loading(folder):
    for sectors in (2, 100, 200, 400, 800):
        path = folder / "ring.mod"
        path.write_text(generated(sectors))
        start = time.process_time()
        jaxre.load(path)
        seconds = time.process_time() - start
        if sectors > 2:  # the first load imports the reader
            print(
                f"{5 * sectors} equations: {seconds:.2f} s, {200 * seconds / sectors:.2f} ms each"
            )


def cold(command, folder):
    """Seconds and peak megabytes of a new process, with no compiled program kept."""
    start = time.perf_counter()
    environment = {**os.environ, "JAX_COMPILATION_CACHE_DIR": ""}
    process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command[0]} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", type=Path)
    parser.add_argument("--dynare", type=Path, help="the folder that holds dynare.m")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        loading(folder)
        (folder / "ring.mod").write_text(generated(100))
        for path in [*options.files, folder / "ring.mod"] if options.dynare else ():
            shutil.copy(path, folder / "timed.mod")
            ours, memory = cold([sys.executable, "-m", "jaxre", "solve", "timed.mod"], folder)
            octave = ["octave", "-q", "--path", options.dynare.absolute(), "--eval", "dynare timed"]
            theirs, _ = cold(octave, folder)
            print(
                f"{path.name}: jaxre {ours:.1f} s in {memory:.0f} MB, Dynare {theirs:.1f} s, "
                f"ratio {ours / theirs:.2f}"
            )


if __name__ == "__main__":
    main()
