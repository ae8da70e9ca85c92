"""Simulation-based calibration of `sample` on a small New Keynesian model (Talts et al. 2018).

    python benchmarks/calibration.py [--replications 200]

Each replication draws parameters from the prior, simulates data, and ranks the true values among
posterior draws. The ranks are uniform if the posterior is right. A tenth of this prior is
indeterminate, so the wall is tested too. The data come from the model's closed form, not from
jaxre's solver. Exits with status 1 if uniformity is rejected.
"""

import argparse
import sys
import warnings

import numpy as np
from scipy import stats

import jaxre
from jaxre import Prior

BETA, PERIODS = 0.99, 40
# Ranks among 19 draws, thinned until they are about independent, fall in 5 bins of 4.
KEPT, THINNING, BINS = 19, 10, 5
LAWS = {
    "kappa": (Prior("gamma", 0.3, 0.1), stats.gamma(9, scale=1 / 30)),
    "phi": (Prior("normal", 1.5, 0.4), stats.norm(1.5, 0.4)),
    "rho": (Prior("beta", 0.5, 0.2), stats.beta(2.625, 2.625)),
    "sigma_d": (Prior("inv_gamma2", 1, 0.5), stats.invgamma(6, scale=5)),
    "sigma_u": (Prior("uniform", lower=0.1, upper=1), stats.uniform(0.1, 0.9)),
}
MODEL = jaxre.Model(
    lambda v, e, p: [
        v.x == v.x(+1) - (p.phi * v.pi - v.pi(+1)) + v.demand,
        v.pi == BETA * v.pi(+1) + p.kappa * v.x + e.u,
        v.demand == p.rho * v.demand(-1) + e.d,
    ],
    variables="x pi demand",
    shocks={"d": "sigma_d", "u": "sigma_u"},
    parameters={name: prior.mean or 0.5 for name, (prior, _) in LAWS.items()},
    priors={name: prior for name, (prior, _) in LAWS.items()},
    observables="x pi",
)


def true_values(random):
    """A draw from the part of the prior that is determinate."""
    while True:
        values = {name: law.rvs(random_state=random) for name, (_, law) in LAWS.items()}
        if values["phi"] > 1:
            return values


def simulate(random, kappa, phi, rho, sigma_d, sigma_u):
    demand = sigma_d * random.normal(size=PERIODS)
    demand[0] /= np.sqrt(1 - rho**2)
    for t in range(1, PERIODS):
        demand[t] += rho * demand[t - 1]

    def impact(root, shifts):
        return np.linalg.solve([[1 - root, phi - root], [-kappa, 1 - BETA * root]], shifts)

    cost = sigma_u * random.normal(size=PERIODS)
    return np.outer(demand, impact(rho, [1, 0])) + np.outer(cost, impact(0, [0, 1]))


def replicate(seed):
    """The ranks, the divergences, and the trajectories that met the wall."""
    random = np.random.default_rng([7, seed])
    truth = true_values(random)
    options = {"draws": KEPT * THINNING, "warmup": 100, "chains": 1, "starts": 1, "seed": seed}
    result = jaxre.sample(MODEL, simulate(random, **truth), progress=False, **options)
    draws = {name: result.posterior[name].to_numpy()[0, ::THINNING] for name in LAWS}
    events = [int(result.sample_stats[name].sum()) for name in ("diverging", "no_solution")]
    return [(draws[name] < truth[name]).sum() for name in LAWS] + events


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replications", type=int, default=200)
    count = parser.parse_args().replications
    # One short chain always draws a warning about its effective sample size.
    warnings.simplefilter("ignore", jaxre.JaxreWarning)
    *ranks, diverging, walls = np.array([replicate(seed) for seed in range(count)]).T
    print(f"{count} replications; {diverging.sum()} divergences, {walls.sum()} stops at the wall")
    p_values = []
    for name, rank in zip(LAWS, ranks, strict=True):
        counts = np.bincount(rank * BINS // (KEPT + 1), minlength=BINS)
        p_values.append(stats.chisquare(counts).pvalue)
        print(f"{name:8} ranks by fifths {counts}  p = {p_values[-1]:.3f}")
    uniform = min(p_values) > 0.01 / len(LAWS)
    print(f"Uniformity is {'not ' * int(uniform)}rejected at 1%, by Bonferroni's bound.")
    sys.exit(not uniform)


if __name__ == "__main__":
    main()
