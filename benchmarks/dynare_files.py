"""Compare the Dynare reader with Dynare's own results on a collection of .mod files.

    python benchmarks/dynare_files.py FOLDER_OF_DSGE_MOD FOLDER_OF_REFERENCE_JSONS

The collection is github.com/JohannesPfeifer/DSGE_mod at 26c21f7. Each reference file has the
parameters, covariance, steady state and unit responses at a file's first stoch_simul.
"""

import argparse
import json
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

import jaxre
from jaxre.errors import JaxreError, JaxreWarning

TOLERANCE = 1e-6


def results(model, horizons):
    """The steady state, the covariance of the shocks, and the unit responses at the horizons."""
    system = jaxre.linearize(model)
    responses = np.asarray(jaxre.solve(model).irf(max(horizons) + 1, unit=True))[horizons]
    root = np.asarray(system.shock_root)
    return np.asarray(system.steady_state), root @ root.T, responses


def gap(ours, theirs):
    """The largest difference, relative to the larger of one and Dynare's number."""
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    gaps = np.abs(ours - theirs) / np.maximum(1, np.abs(theirs))
    return np.nan_to_num(gaps, nan=np.inf)[~np.isnan(theirs)].max(initial=0.0)


def differences(path, reference):
    model = jaxre.load(path)
    horizons = [int(h) for h in reference["unit_irf"]]
    steady, covariance, responses = results(model, horizons)
    rows = [model.variables.index(name) for name in reference["variables"]]
    columns = [model.shocks.index(name) for name in reference["shocks"]]
    given = reference["parameters"]
    return {
        "parameters": gap([model.parameters[name] for name in given], [*given.values()]),
        "covariance": gap(covariance[np.ix_(columns, columns)], reference["covariance"]),
        "steady state": gap(steady[rows], reference["steady_state"]),
        "responses": gap(responses[:, rows][:, :, columns], [*reference["unit_irf"].values()]),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", type=Path)
    parser.add_argument("references", type=Path)
    parser.add_argument("--only", default="", help="only the files whose path has this text")
    options = parser.parse_args()
    warnings.simplefilter("ignore", JaxreWarning)
    verdicts = Counter()
    for file in sorted(options.references.glob("*.json")):
        reference = json.loads(file.read_text())
        if options.only not in reference["file"]:
            continue
        start = time.perf_counter()
        try:
            path = options.models / reference["file"]
            gaps = differences(path, reference)
            worst = max(gaps, key=gaps.get)
            verdict = "agrees" if gaps[worst] <= TOLERANCE else "DIFFERS"
            detail = f"{gaps[worst]:.0e} in the {worst}"
        except JaxreError as error:
            verdict = "refused"
            detail = " ".join(str(error).split())[:300]
        verdicts[verdict] += 1
        seconds = time.perf_counter() - start
        print(f"{verdict:<13}{seconds:5.1f} s  {reference['file']}  {detail}", flush=True)
    print(", ".join(f"{verdict}: {count}" for verdict, count in verdicts.items()))
    return int(verdicts.keys() != {"agrees"})


if __name__ == "__main__":
    sys.exit(main())
