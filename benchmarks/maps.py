"""Determinacy maps: time for a point against a loop over SciPy's QZ, and peak memory.

python benchmarks/maps.py [--points 10000000]
"""

import argparse
import math
import resource
import sys
import time

import numpy as np
from baseline import qz_rule
from threadpoolctl import threadpool_limits

import jaxre


def new_keynesian(inertia):
    """Three equations and three AR(1) shocks; with `inertia`, each equation has a lag too."""

    def equations(v, e, p):
        def blend(y):
            return 0.7 * y(+1) + 0.3 * y(-1) if inertia else y(+1)

        rule = p.phi_pi * v.pi + p.phi_y * v.x
        return [
            v.x == blend(v.x) - (v.i - v.pi(+1)) + v.u,
            v.pi == 0.99 * blend(v.pi) + 0.1 * v.x + v.s,
            v.i == (0.5 * v.i(-1) + 0.5 * rule if inertia else rule) + v.m,
            v.u == 0.8 * v.u(-1) + e.demand,
            v.s == 0.7 * v.s(-1) + e.supply,
            v.m == 0.5 * v.m(-1) + e.policy,
        ]

    return jaxre.Model(
        equations,
        variables="x pi i u s m",
        shocks="demand supply policy",
        parameters={"phi_pi": 1.5, "phi_y": 0.1},
        name="hybrid" if inertia else "three equations",
    )


def square(ranges, points):
    side = math.ceil(points**0.5)
    return {name: np.linspace(*ends, side) for name, ends in ranges.items()}


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def qz_loop(model, ranges):
    """Seconds for a point. The loop is given its Jacobians, while the map computes its own."""
    first, second = square(ranges, 400).values()
    points = [dict(zip(ranges, (a, b), strict=True)) for a in first for b in second]
    systems = [jaxre.linearize(model, point) for point in points]
    matrices = [np.array([s.lead, s.current, s.lag]) for s in systems]
    matrices = [m / np.abs(m).max((0, 2), keepdims=True) for m in matrices]
    with threadpool_limits(1):
        best = min(seconds(lambda: [qz_rule(*m) for m in matrices]) for _ in range(3))
    return best / len(points)


def compare(model, ranges, points):
    grid = square(ranges, points)
    first = seconds(lambda: jaxre.determinacy_map(model, square(ranges, 4)))
    each = min(seconds(lambda: jaxre.determinacy_map(model, grid)) for _ in range(3)) / points
    loop = qz_loop(model, ranges)
    print(
        f"{model.name:<16}{first:>12.1f}{1e6 * each:>10.2f}{1e6 * loop:>10.0f}{loop / each:>8.0f}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=10_000_000, help="of the large map")
    points = parser.parse_args().points
    rule = {"phi_pi": (0, 4), "phi_y": (-1, 1)}
    small = new_keynesian(False)
    # First, so that the peak is that of this map and not of compiling the others.
    elapsed = seconds(lambda: jaxre.determinacy_map(small, square(rule, points)))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"{points:,} points: {elapsed:.1f} s, peak memory of the process {peak:.2f} GB\n")
    print(f"{'model':<16}{'compile (s)':>12}{'map (us)':>10}{'QZ (us)':>10}{'ratio':>8}")
    compare(new_keynesian(False), rule, 500**2)
    compare(new_keynesian(True), rule, 300**2)
    compare(jaxre.load("ireland"), {"omega_pi": (0, 4), "omega_y": (-1, 1)}, 150**2)


if __name__ == "__main__":
    main()
