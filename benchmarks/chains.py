"""Many short chains as one batch, against NUTS, on the Smets-Wouters posterior.

    python benchmarks/chains.py DATA [--chains 128]

DATA is the data of Smets and Wouters (2007), from 1947Q3.
"""

import argparse
import time

import numpy as np

import jaxre


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data")
    parser.add_argument("--chains", type=int, default=128)
    options = parser.parse_args()
    model = jaxre.load("smets_wouters")
    data, frames = jaxre.read_data(options.data, model=model)[70:], []
    runs = {
        "NUTS": {},
        "vectorized": {"chain_method": "vectorized", "chains": options.chains, "draws": 50},
    }
    columns = "chains x draws", "seconds", "least ESS", "gradients for each", "R-hat", "divergences"
    print(f"| | {' | '.join(columns)} | log marginal |\n|" + "---|" * 8)
    for name, settings in runs.items():
        began = time.perf_counter()
        result = jaxre.sample(model, data, presample=4, progress=False, **settings)
        seconds, summary = time.perf_counter() - began, jaxre.posterior_summary(result)
        frames.append(frame := summary.to_frame())
        steps, least = result.sample_stats["n_steps"], frame["ess_bulk"].min()
        print(
            f"| {name} | {steps.shape[0]} x {steps.shape[1]} | {seconds:.0f} | {least:.0f} | "
            f"{float(steps.sum()) / least:.1f} | {frame['r_hat'].max():.3f} | "
            f"{summary.divergences} | {summary.log_marginal_bridge:.2f} |"
        )
    errors = np.hypot(*(frame["sd"] / frame["ess_bulk"] ** 0.5 for frame in frames))
    gap = ((frames[0]["mean"] - frames[1]["mean"]).abs() / errors).max()
    print(f"The posterior means differ by at most {gap:.1f} standard errors.")


if __name__ == "__main__":
    main()
