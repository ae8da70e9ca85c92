"""Sequential Monte Carlo beside NUTS on Smets-Wouters, and on the peaks of Ireland's model.

    python benchmarks/smc.py [--smets-wouters DATA] [--ireland cimpr.dat] [--seed N]

DATA is that of Smets and Wouters (2007), from 1947Q3, and cimpr.dat is that of Ireland (2003).
"""

import argparse
import time
from pathlib import Path

import numpy as np

import jaxre
from jaxre import Prior
from jaxre.examples.ireland.samples import load_data

#: The built-in priors keep the rule's coefficients positive. These let all but one change sign.
EITHER_SIGN = {
    "omega_r": Prior("gamma", 2, 2),
    "omega_mu": Prior("normal", 0, 2),
    "omega_pi": Prior("normal", 0, 3),
    "omega_y": Prior("normal", 0, 0.5),
}


def timed(model, data, **options):
    began = time.perf_counter()
    result = jaxre.sample(model, data, progress=False, **options)
    return result, jaxre.posterior_summary(result), time.perf_counter() - began


def smets_wouters(path, seed):
    model, data = jaxre.load("smets_wouters"), jaxre.read_data(path)[70:]
    _, nuts, nuts_seconds = timed(model, data, presample=4, seed=seed)
    _, smc, seconds = timed(model, data, presample=4, seed=seed, sampler="smc")
    tables = nuts.to_frame(), smc.to_frame()
    errors = np.sqrt(sum(table["sd"] ** 2 / table["ess_bulk"] for table in tables))
    gaps = (tables[0]["mean"] - tables[1]["mean"]).abs() / errors
    print(f"NUTS: {nuts_seconds:.0f} s, smallest ESS {tables[0]['ess_bulk'].min():.0f}")
    print(f"  bridge {nuts.log_marginal_bridge:.2f} ({nuts.log_marginal_bridge_error:.2f})")
    print(f"SMC: {seconds:.0f} s, smallest ESS {tables[1]['ess_bulk'].min():.0f}")
    print(f"  tempering {smc.log_marginal_smc:.2f} ({smc.log_marginal_smc_error:.2f})")
    print(f"The means differ by at most {gaps.max():.1f} standard errors.")


def ireland(path, seed):
    model = jaxre.load("ireland")
    data = load_data(model, path).observed("post1979")
    for label, priors in (("built-in priors", None), ("either sign", EITHER_SIGN)):
        result, summary, seconds = timed(model, data, priors=priors, seed=seed, sampler="smc")
        opposed = (result.posterior["omega_pi"] < 0).mean("draw").to_numpy()
        print(f"{label}: {seconds:.0f} s\n{summary}\n{summary.peaks}")
        print(f"Each population's share with omega_pi below zero: {opposed}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--smets-wouters", type=Path, metavar="DATA")
    parser.add_argument("--ireland", type=Path, metavar="FILE")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.smets_wouters:
        smets_wouters(options.smets_wouters, options.seed)
    if options.ireland:
        ireland(options.ireland, options.seed)
