"""How time and memory grow with the horizon and with the number of variables.

Each job runs in a process of its own, so that its peak memory is its own. The model has many
sectors, each with a persistent shock and a price that looks ahead and at the average price.
"""

import resource
import subprocess
import sys
import time
import warnings

import jax
import numpy as np

import jaxre

PERIODS = 100


def sectors(variables, observed=0.25):
    count = variables // 2

    def equations(v, e, p):
        found, other = [], sum(getattr(v, f"q{k}") for k in range(count)) / count
        for k in range(count):
            a, q = getattr(v, f"a{k}"), getattr(v, f"q{k}")
            found.append(a == (0.5 + 0.4 * k / count) * a(-1) + 0.05 * other + getattr(e, f"u{k}"))
            found.append(q == 0.5 * q(+1) + 0.2 * q(-1) + 0.05 * other + 0.2 * (jaxre.exp(a) - 1))
        return found

    names = [f"{kind}{k}" for k in range(count) for kind in "aq"]
    return jaxre.Model(
        equations,
        variables=names,
        shocks={f"u{k}": 0.01 for k in range(count)},
        steady_state=dict.fromkeys(names, 0.0),
        observables=[f"q{k}" for k in range(int(observed * variables))],
    )


def with_a_floor():
    def equations(v, e, p):
        return [
            v.y == v.y(+1) - (v.i - v.pi(+1)) + v.d,
            v.pi == 0.99 * v.pi(+1) + 0.02 * v.y,
            v.i == jaxre.maximum(-1, 0.7 * v.i(-1) + 0.45 * v.pi + 0.1 * v.y),
            v.d == 0.85 * v.d(-1) + e.u,
        ]

    return jaxre.Model(equations, variables="y pi i d", shocks="u")


def bounded_path(horizon):
    model = with_a_floor()
    return lambda: jaxre.bounded_path(model, shocks={"u": -3}, horizon=horizon).levels


def variance_decomposition(variables):
    solution = jaxre.solve(sectors(variables))
    return lambda: solution.variance_decomposition().variances


def smooth(variables):
    model = sectors(variables)
    data = 0.01 * np.random.default_rng(0).normal(size=(PERIODS, len(model.observables)))
    jaxre.solve(model)
    return lambda: jaxre.smooth(model, data).variables.mean


def second_order_moments(variables):
    solution = jaxre.solve(sectors(variables), order=2)
    return lambda: solution.moments().autocovariances


JOBS = {
    bounded_path: (100, 1000),
    variance_decomposition: (200, 400),
    smooth: (200, 400),
    second_order_moments: (160, 320),
}


def measure(name, size):
    """The seconds of the job, and the process's peak memory in GB before it and after it."""

    def peak():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6

    warnings.simplefilter("ignore", jaxre.JaxreWarning)
    jax.block_until_ready(globals()[name](8)())
    job, before, start = globals()[name](size), peak(), time.perf_counter()
    jax.block_until_ready(job())
    print(time.perf_counter() - start, before, peak())


def main(names):
    for job, sizes in JOBS.items():
        if names and job.__name__ not in names:
            continue
        found = []
        for size in sizes:
            command = [sys.executable, __file__, "--one", job.__name__, str(size)]
            found.append([*map(float, subprocess.check_output(command).split())])
        (small, *_), (large, before, peak) = found
        print(
            f"{job.__name__}, {sizes[0]} to {sizes[1]}: {small:.2f} to {large:.2f} s, a ratio of "
            f"{large / small:.1f}; peak memory {peak:.2f} GB, and {before:.2f} before the job"
        )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        measure(sys.argv[2], int(sys.argv[3]))
    else:
        main(sys.argv[1:])
