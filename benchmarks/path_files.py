"""Compare foreseen paths and OccBin's with those of Dynare, which must run under `octave`.

    python benchmarks/path_files.py FOLDER_OF_MOD_FILES

Each file with such a command runs in both programs, and the path that each command leaves in `oo_`
is compared. Dynare's tolerances are tightened, so that a small difference means something. An
extended path with random draws differs by chance.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from dynare_files import TOLERANCE, gap

import jaxre

COMMAND = re.compile(
    r"^[ \t]*(perfect_foresight_solver|simul|extended_path|occbin_solver)\b[^;\n]*;", re.M
)
TIGHTER = """
options_.dynatol.f = 1e-11; options_.dynatol.x = 1e-11; options_.nograph = true;
options_.lmmcp.TolFun = 1e-11; options_.lmmcp.MaxIter = 60; options_.occbin.simul.waitbar = false;
"""
SAVED = {
    "occbin_solver": "oo_.occbin.simul.piecewise(:, 1:M_.orig_endo_nbr)",
    "extended_path": "oo_.endo_simul(1:M_.orig_endo_nbr, 2:end)'",
}
OF_A_SOLVER = "oo_.endo_simul(1:M_.orig_endo_nbr, M_.maximum_lag + (1:options_.periods))'"
# Figures need a screen, so these do nothing.
DRAWING = [
    "rplot",
    "figure",
    "plot",
    "subplot",
    "title",
    "axis",
    "xlabel",
    "ylabel",
    "ylim",
    "xlim",
    "legend",
    "hold",
]


def in_dynare(path, folder):
    """The path [period, variable] after each command that Dynare reaches."""

    def recorded(found):
        saved = SAVED.get(found[1], OF_A_SOLVER)
        name = "sprintf('path%03d.csv', numel(dir('path*.csv')))"
        check = "" if found[1] in SAVED else "assert(oo_.deterministic_simulation.status != 0);"
        return f"{TIGHTER}\n{found[0]}\n{check} dlmwrite({name}, {saved}, 'precision', 17);\n"

    if not folder.exists():
        # The script that Dynare 4 wrote for a file would hide Dynare 5's own.
        shutil.copytree(path.parent, folder, ignore=shutil.ignore_patterns(f"{path.stem}.m"))
        text = re.sub(r"(?m)^\s*occbin_graph\b.*$", "", path.read_text("latin-1"))
        (folder / path.name).write_text(COMMAND.sub(recorded, text), "latin-1")
        for name in DRAWING:
            (folder / f"{name}.m").write_text(f"function {name}(varargin)\nend\n")
        command = [
            "timeout",
            "-s",
            "KILL",
            "100",
            "octave",
            "--quiet",
            "--eval",
            f"dynare {path.stem} nolog nograph console",
        ]
        subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    return [np.loadtxt(file, delimiter=",", ndmin=2) for file in sorted(folder.glob("path*.csv"))]


def verdict_on(path, theirs):
    try:
        found = [x["paths"] for x in jaxre.run(path).commands if "paths" in x]
    except jaxre.JaxreError as error:
        return "refused", " ".join(str(error).split())[:300]
    if len(found) < len(theirs):
        return "skipped", ""
    if not theirs:
        return "Dynare stops", ""
    pairs = zip(found, theirs, strict=False)
    gaps = [gap(np.transpose([*x.values()]), y[:, : len(x)]) for x, y in pairs]
    return "agrees" if max(gaps) <= TOLERANCE else "DIFFERS", " ".join(f"{x:.0e}" for x in gaps)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", type=Path)
    parser.add_argument("--keep", type=Path, help="a folder that keeps Dynare's results for later")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxre.JaxreWarning)
    verdicts = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for path in sorted(options.models.rglob("*.mod")):
            if COMMAND.search(path.read_text("latin-1")):
                theirs = in_dynare(
                    path, Path(options.keep or scratch, path.relative_to(options.models))
                )
                verdict, detail = verdict_on(path, theirs)
                verdicts[verdict] += 1
                print(f"{verdict:<13}{path.relative_to(options.models)}  {detail}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.items()))
    return int("DIFFERS" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
