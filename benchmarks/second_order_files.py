"""Compare second-order rules and moments with those of Dynare, which must run under `octave`.

    python benchmarks/second_order_files.py FOLDER_OF_DSGE_MOD FOLDER_OF_REFERENCE_JSONS

The reference files name the models. Each nonlinear one is solved at its first stoch_simul, in
levels and at order 2, whatever that command's options are.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import scipy.io
from dynare_files import TOLERANCE, gap

import jaxre
from jaxre.symbolic.graph import degree

STAND_IN = Path(__file__).parent / "comparing" / "second_order" / "stoch_simul.m"
WRONG_MEANS = "beside a unit root, a simulation bears out jaxre's means and not Dynare's"


def in_dynare(path, folder):
    """What the stand-in for stoch_simul saves, or None if Dynare does not get that far."""
    if not folder.exists():
        shutil.copytree(path.parent, folder)
        shutil.copy(STAND_IN, folder)
        command = ["octave", "--quiet", "--eval", f"dynare {path.stem} nolog nograph output=second"]
        subprocess.run(command, cwd=folder, capture_output=True, stdin=subprocess.DEVNULL)
    saved = folder / "second_order.mat"
    return scipy.io.loadmat(saved, simplify_cells=True) if saved.exists() else None


def simulated_means(solution):
    """The means of a long pruned path and of its mirror image, whose first-order parts cancel."""
    root = np.asarray(jaxre.linearize(solution.model).shock_root)
    shocks = np.random.default_rng(0).normal(size=(400_000, len(root))) @ root.T
    return np.mean([solution.simulate(shocks), solution.simulate(-shocks)], (0, 1))


def differences(model, theirs):
    """The largest gap in each result, and the variables whose means only Dynare gives."""
    ours, dr = jaxre.solve(model, order=2), theirs["dr"]
    names = [*np.atleast_1d(theirs["names"])][: int(theirs["declared"])]
    states, shocks = ([*np.atleast_1d(theirs[key])] for key in ("states", "shocks"))
    rows = [model.variables.index(name) for name in names]
    places = np.atleast_1d(dr["inv_order_var"]).astype(int)[: len(names)] - 1
    gaps = {"ghs2": gap(2 * np.asarray(ours.risk_correction)[rows], np.ravel(dr["ghs2"])[places])}
    # A planner's multipliers, and the states that Dynare adds for long leads, have no common names.
    for key, pair in (
        ("ghxx", (states, states)),
        ("ghxu", (states, shocks)),
        ("ghuu", (shocks,) * 2),
    ):
        block = np.reshape(dr[key], (len(np.atleast_1d(dr["ys"])), *map(len, pair)))[places]
        shared = [[k for k, name in enumerate(side) if name in ours.terms] for side in pair]
        own = [
            [ours.terms.index(side[k]) for k in ks] for side, ks in zip(pair, shared, strict=True)
        ]
        mine = np.asarray(ours.hessian)[rows][:, own[0]][:, :, own[1]]
        gaps[key] = gap(mine, block[:, shared[0]][:, :, shared[1]])
    moments, means = ours.moments(2, names), np.atleast_1d(theirs["means"])
    given = np.isfinite(np.asarray(moments.mean))
    gaps["means"] = gap(np.asarray(moments.mean)[given], means[given])
    if gaps["means"] > TOLERANCE and np.isclose(np.abs(ours.roots), 1).any():
        simulated = simulated_means(ours)[rows][given]
        if gap(np.asarray(moments.mean)[given], simulated) < gap(means[given], simulated) / 10:
            gaps[WRONG_MEANS] = gaps.pop("means")
    if np.size(theirs["covariance"]):
        covariance = np.reshape(theirs["covariance"], (len(names), len(names), 3))
        gaps["pruned moments"] = gap(moments.autocovariances, covariance.transpose(2, 0, 1))
    return gaps, [name for name, x in zip(names, np.isfinite(means) & ~given, strict=True) if x]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", type=Path)
    parser.add_argument("references", type=Path)
    parser.add_argument("--only", default="", help="only the files whose path has this text")
    parser.add_argument("--keep", type=Path, help="a folder that keeps Dynare's results for later")
    options = parser.parse_args()
    warnings.simplefilter("ignore", jaxre.JaxreWarning)
    verdicts = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(options.references.glob("*.json")):
            name = json.loads(file.read_text())["file"]
            if options.only not in name:
                continue
            model = jaxre.load(options.models / name)
            if degree(model.definition.equations.values()) <= 1:
                continue
            theirs = in_dynare(options.models / name, Path(options.keep or scratch, file.stem))
            try:
                verdict, detail = "Dynare stops", ""
                if theirs:
                    gaps, lacking = differences(model, theirs)
                    wrong_means = gaps.pop(WRONG_MEANS, 0.0)
                    worst = max(gaps, key=gaps.get)
                    verdict = "agrees" if gaps[worst] <= TOLERANCE else "DIFFERS"
                    detail = f"{gaps[worst]:.0e} in {worst}"
                    detail += f"; {WRONG_MEANS} ({wrong_means:.0e})" if wrong_means else ""
                    detail += f"; no mean for {' '.join(lacking)}" if lacking else ""
            except jaxre.JaxreError as error:
                verdict, detail = "refused", " ".join(str(error).split())[:300]
            verdicts[verdict] += 1
            print(f"{verdict:<13}{name}  {detail}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.items()))
    return int("DIFFERS" in verdicts)


if __name__ == "__main__":
    sys.exit(main())
