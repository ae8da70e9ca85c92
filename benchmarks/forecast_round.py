"""A forecast round on Smets-Wouters, in start-ups from a fresh process.

    python benchmarks/forecast_round.py FOLDER

FOLDER holds fred_qd.csv, a download of FRED-QD whose last quarter has a rate and no output yet. The
posterior is sampled first, and that is not timed.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import jaxre

START_UP = "import jax, pandas, scipy.linalg; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
COMMON = """
import jaxre, numpy as np, pandas as pd
model, draws = jaxre.load("smets_wouters"), dict(np.load("draws.npz"))
data = pd.read_pickle("data.pickle")
params = {name: x.mean() for name, x in draws.items()}
"""
ROUND = """
def futures(params, key):
    return jaxre.forecast(model, data, params, conditions=conditions).draws(4, key)
found = jaxre.across_draws(model, draws, futures, key=0)
print(found.annual("dy pinfobs robs").bands(), found.probability("dy", below=0, periods=2))
"""
JOBS = {
    "a round over 1,000 posterior draws, with a path of the rate": """
conditions = {"robs": jaxre.Condition([0.9, 0.85, 0.8, 0.8], by="em")}
"""
    + ROUND,
    "the same with that path announced, and a soft nowcast": """
conditions = {
    "dy": jaxre.Condition({data.index[-1]: 0.5}, sd=0.2),
    "robs": jaxre.Condition([0.9, 0.85, 0.8, 0.8], by="em", announced=True),
}
"""
    + ROUND,
    "a revision": """
old = data[:-1].copy()
old.iloc[-1, :6], old.iloc[-2] = np.nan, old.iloc[-2] + 0.1
print(jaxre.forecast_revision(model, old, data, params, new_params={"crr": 0.8}))
""",
    "80 re-estimations of the mode, with their scores": """
record = jaxre.track_record(model, data[:"2019"], start="2000Q1", presample=4)
print(record, record.equal_accuracy())
""",
}


def seconds(code, folder):
    """The time of a fresh process, with no cache of compiled programs."""
    environment, start = os.environ | {"JAX_COMPILATION_CACHE_DIR": ""}, time.perf_counter()
    command = [sys.executable, "-c", code]
    subprocess.run(command, cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    data = jaxre.smets_wouters_data(options.folder / "fred_qd.csv")["1965":]
    with warnings.catch_warnings(action="ignore"):
        model = jaxre.load("smets_wouters")
        result = jaxre.sample(model, data[:"2019"], presample=4, draws=250, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder, "draws.npz"), **{k: np.ravel(x) for k, x in result.posterior.items()})
        data.to_pickle(Path(folder, "data.pickle"))
        print("| job | seconds | start-ups |\n|---|---|---|")
        for name, job in JOBS.items():
            runs = [
                [seconds(x, folder) for x in (START_UP, COMMON + job)]
                for _ in range(options.repeats)
            ]
            start_up, own = np.median(runs, 0)
            print(f"| {name} | {own:.1f} | {own / start_up:.1f} |", flush=True)


if __name__ == "__main__":
    main()
