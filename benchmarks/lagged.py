"""The likelihood of `sticky_information` with its gradient, by updating rate and by sample length.

    python benchmarks/lagged.py [--release FOLDER]

FOLDER is a checkout of an earlier jaxre, which is timed in turn with this one, in its own process.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np

RATES, ROUNDS = (0.25, 0.1, 0.05), 3


def calls(cases):
    """For each (rate, periods, share missing), a function that gives the value and the gradient."""
    import jax

    import jaxre

    model, found = jaxre.load("sticky_information"), {}
    both = jax.jit(jax.value_and_grad(lambda p, y: jaxre.log_likelihood(model, y, p, throw=False)))
    for rate, periods, missing in cases:
        random = np.random.default_rng(0)
        params = model.parameters | {"lam": rate, "delta": rate}
        shocks = random.normal(size=(periods, 4)) * [params[f"sigma_{k}"] for k in model.shocks]
        data = np.array(jaxre.solve(model, params).simulate(shocks, observed=True))
        data[random.random(data.shape) < missing] = np.nan
        found[rate, periods, missing] = lambda given=(params, data): both(*given)
    return found


def measured(cases):
    """The seconds, the value and the gradient in each case."""
    from timing import interleaved

    functions = calls(cases)
    times = interleaved(functions, rounds=8)
    return [
        (times[case], float(value), [float(x) for x in gradient.values()])
        for case, (value, gradient) in ((case, call()) for case, call in functions.items())
    ]


def in_a_process(folder, cases):
    environment = os.environ | {"PYTHONPATH": str(folder.resolve())}
    command = [sys.executable, __file__, "--cases", json.dumps(cases)]
    return json.loads(subprocess.check_output(command, env=environment))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--cases", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.cases:
        return print(json.dumps(measured([*map(tuple, options.cases)])))
    cases = [*((rate, 160, 0.0) for rate in RATES), (RATES[0], 160, 0.1)]
    folders = [Path(__file__).parents[1], *filter(None, [options.release])]
    rounds = [[in_a_process(folder, cases) for folder in folders] for _ in range(ROUNDS)]
    for k, (rate, _, missing) in enumerate(cases):
        seconds = np.array([[each[k][0] for each in turn] for turn in rounds])
        line = f"rates {rate}, {missing:.0%} missing: {1e3 * np.median(seconds[:, 0]):.2f} ms"
        if options.release:
            (_, value, slopes), (_, old_value, old_slopes) = (each[k] for each in rounds[0])
            gap = np.abs(np.subtract(slopes, old_slopes)).max() / np.abs(old_slopes).max()
            line += (
                f", {np.median(seconds[:, 1] / seconds[:, 0]):.1f} times as fast; relative "
                f"differences {abs(value / old_value - 1):.0e} and {gap:.0e}"
            )
        print(line)
    lengths = 160, 640, 2560
    times = [row[0] for row in measured([(RATES[0], periods, 0.0) for periods in lengths])]
    for periods, seconds in zip(lengths, times, strict=True):
        print(f"{periods:5} periods: {1e3 * seconds:.1f} ms, {seconds / times[0]:.1f} times")


if __name__ == "__main__":
    main()
