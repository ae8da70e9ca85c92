"""The Smets-Wouters posterior on 1966Q1-2004Q4, beside Dynare's random-walk Metropolis.

    python benchmarks/posterior.py Smets_Wouters_2007_45.mod DATA FOLDER [--only jaxre|dynare]

The file is that of Johannes Pfeifer's DSGE_mod, and DATA is its usmodel_data.mat or the same series
in another format. Each sampler leaves its draws and times in FOLDER, and the two are compared once
both are there. jaxre is charged for everything: imports, compiling, the mode, warm-up, and the
pointwise and marginal likelihoods. Dynare is given the mode and its Hessian for nothing.
"""

import argparse
import os
import re
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import jaxre

FIRST_OBS, PRESAMPLE = 71, 4
# This scale of the proposal accepts about three draws in ten.
METROPOLIS = (
    "estimation(datafile=us_data, mode_file=us_mode, mode_compute=0, first_obs={first}, "
    "presample={presample}, lik_init=1, mh_replic={draws}, mh_nblocks=1, mh_jscale=0.32, "
    "fast_kalman_filter, mh_init_scale=0.5, mh_drop=0.1, plot_priors=0, nograph, nodiagnostic);"
)


def usage(who):
    """Wall seconds, processor seconds and peak gigabytes."""
    used = resource.getrusage(who)
    unit = 2**30 if sys.platform == "darwin" else 2**20
    return np.array([time.perf_counter(), used.ru_utime + used.ru_stime, used.ru_maxrss / unit])


def run_jaxre(options):
    before = usage(resource.RUSAGE_SELF) * [1, 1, 0]
    data = jaxre.read_data(options.data)[FIRST_OBS - 1 :]
    sizes = {k: x for k in ("draws", "warmup", "starts") if (x := getattr(options, k)) is not None}
    result = jaxre.sample(jaxre.load("smets_wouters"), data, presample=PRESAMPLE, **sizes)
    cost = usage(resource.RUSAGE_SELF) - before
    print(jaxre.posterior_summary(result))
    print(f"Gradients a draw: {float(result.sample_stats['n_steps'].mean()):.1f}")
    draws = np.stack([x.to_numpy() for x in result.posterior.values()], -1)
    np.savez(options.folder / "jaxre.npz", draws=draws, cost=cost)


def write_start(data, path):
    """A mode file, with the parameters in Dynare's order, which the built-in model shares."""
    from scipy.io import savemat

    from jaxre.bayes.mode import mode_near, peaks_of
    from jaxre.bayes.sample import posterior_of

    target = posterior_of(jaxre.load("smets_wouters"), data[FIRST_OBS - 1 :], presample=PRESAMPLE)
    mode = mode_near(target, peaks_of(target, 2, 0).centres[0])
    names = [[name.removeprefix("stderr_")] for name in target.prior.names]
    hessian = -target.problem.hessian(mode.point)
    fields = {"xparam1": mode.point[:, None], "hh": hessian, "fval": -mode.log_posterior}
    savemat(path, fields | {"parameter_names": np.array(names, object)})


def run_dynare(options):
    from scipy.io import loadmat, savemat

    folder, data = options.folder / "dynare", jaxre.read_data(options.data)
    folder.mkdir(exist_ok=True)
    if not (folder / "us_mode.mat").exists():
        write_start(data, folder / "us_mode.mat")
    savemat(folder / "us_data.mat", {name: data[[name]].to_numpy() for name in data})
    text = options.mod.read_text("latin-1")
    command = METROPOLIS.format(first=FIRST_OBS, presample=PRESAMPLE, draws=options.metropolis)
    model = text[: re.search(r"^varobs[^;]*;", text, re.MULTILINE).end()]
    (folder / "sw.mod").write_text(f"{model}\n{command}\n", "latin-1")
    before = usage(resource.RUSAGE_CHILDREN) * [1, 1, 0]
    with (folder / "octave.log").open("w") as log:
        subprocess.run(
            ["octave", "--no-gui", "--eval", f"addpath('{options.dynare}'); dynare sw.mod console"],
            cwd=folder,
            stdout=log,
            stderr=log,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            check=True,
        )
    cost = usage(resource.RUSAGE_CHILDREN) - before
    files = sorted(folder.glob("sw/metropolis/sw_mh*_blck1.mat"), key=lambda f: (len(f.name), f))
    draws = np.vstack([loadmat(file)["x2"] for file in files])
    np.savez(options.folder / "dynare.npz", draws=draws[None, len(draws) // 10 :], cost=cost)


def compare(folder):
    import pandas as pd

    from jaxre.bayes.diagnostics import mixing

    names, columns, rates = list(jaxre.load("smets_wouters").definition.knowledge.priors), {}, {}
    for who in (who for who in ("jaxre", "dynare") if (folder / f"{who}.npz").exists()):
        saved = np.load(folder / f"{who}.npz")
        draws, (wall, processor, memory) = saved["draws"], saved["cost"]
        ess, _, r_hat, _ = np.array([mixing(x) for x in np.moveaxis(draws, 2, 0)]).T
        spread = draws.std((0, 1))
        columns |= {who: draws.mean((0, 1)), f"{who} sd": spread, f"{who} se": spread / ess**0.5}
        rates[who] = ess.min() / wall, ess.min() / processor
        print(
            f"{who}: {draws.shape[0]} x {draws.shape[1]} draws in {wall:.0f} s ({processor:.0f} s "
            f"of processor), {memory:.2f} GB; largest R-hat {r_hat.max():.4f}; smallest bulk ESS "
            f"{ess.min():.1f} ({names[ess.argmin()]}), {rates[who][0]:.3f} a second"
        )
    table = pd.DataFrame(columns, names)
    if len(rates) == 2:
        errors = np.hypot(table["jaxre se"], table["dynare se"])
        table["gap / se"] = (table["jaxre"] - table["dynare"]) / errors
        by_wall, by_processor = np.divide(rates["jaxre"], rates["dynare"])
        print(f"Smallest ESS a second, jaxre over Dynare: {by_wall:.0f}")
        print(f"The same for a second of processor time: {by_processor:.0f}")
    print("Posterior means", table.round(4).to_string(), sep="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name in ("mod", "data", "folder"):
        parser.add_argument(name, type=Path)
    parser.add_argument("--only", choices=["jaxre", "dynare", "compare"])
    for name in ("--draws", "--warmup", "--starts"):
        parser.add_argument(name, type=int, help="in place of jaxre's default")
    parser.add_argument("--metropolis", type=int, default=150_000, help="Dynare's draws")
    parser.add_argument("--dynare", default="/usr/lib/dynare/matlab", help="its matlab folder")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    if options.only in (None, "jaxre"):
        run_jaxre(options)
    if options.only in (None, "dynare"):
        run_dynare(options)
    compare(options.folder)


if __name__ == "__main__":
    main()
