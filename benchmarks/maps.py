"""The time and peak memory of a large determinacy map.

    python benchmarks/maps.py [--points 10000000]

`run.py` makes the comparisons with a loop over SciPy's QZ.
"""

import argparse
import json
import math
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from baseline import Jacobians, qz_rule
from timing import interleaved

import jaxre

RULE = {"phi_pi": (0, 4), "phi_y": (-1, 1)}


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


def qz_loop(model, ranges, points):
    """A function that solves a grid point by point. It is given the Jacobians; the map is not."""
    first, second = square(ranges, points).values()
    grid = [dict(zip(ranges, (a, b), strict=True)) for a in first for b in second]
    systems = [Jacobians(model, point) for point in grid]
    return lambda: [qz_rule(s.lead, s.current, s.lag) is not None for s in systems]


def compare(model, ranges, points):
    """Seconds: to compile the map, for a point of it, and for a point of the loop."""
    grid, loop = square(ranges, points), qz_loop(model, ranges, 400)
    first = seconds(lambda: jaxre.determinacy_map(model, square(ranges, 4)))
    unique = jaxre.determinacy_map(model, square(ranges, 400)).status == jaxre.Status.UNIQUE
    if differing := int((np.ravel(unique) != loop()).sum()):
        return {"note": f"disagrees with the loop at {differing} of 400 points"}
    times = interleaved({"map": lambda: jaxre.determinacy_map(model, grid), "loop": loop}, 3)
    return {"first": first, "seconds": times["map"] / points, "loop": times["loop"] / 400}


def comparisons():
    yield "three equations", compare(new_keynesian(False), RULE, 500**2)
    yield "the same with lags", compare(new_keynesian(True), RULE, 300**2)
    ranges = {"omega_pi": (0, 4), "omega_y": (-1, 1)}
    yield "Ireland", compare(jaxre.load("ireland"), ranges, 150**2)


def comparisons_of(checkout):
    """The same for the jaxre in another folder."""
    code = "import json, maps; print(json.dumps(dict(maps.comparisons())))"
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    command, here = [sys.executable, "-c", code], Path(__file__).parent
    return json.loads(subprocess.check_output(command, cwd=here, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=10_000_000)
    points = parser.parse_args().points
    elapsed = seconds(lambda: jaxre.determinacy_map(new_keynesian(False), square(RULE, points)))
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    print(f"{points:,} points: {elapsed:.1f} s, peak memory of the process {peak:.2f} GB")


if __name__ == "__main__":
    main()
