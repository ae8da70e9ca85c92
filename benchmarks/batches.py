"""A batch of Smets-Wouters gradients: the JAX code on a CPU, against the kernels.

    python benchmarks/batches.py DATA [--size 256]

DATA is the data of Smets and Wouters (2007), from 1947Q3. Its last 160 quarters are used.
"""

import argparse
import functools
import os

import jax
import numpy as np
from timing import interleaved

import jaxre

MODEL = jaxre.load("smets_wouters")


def batches(size):
    priors, random = jaxre.numpyro_priors(MODEL), np.random.default_rng(0)
    keys = dict(zip(priors, jax.random.split(jax.random.key(0), len(priors)), strict=True))
    near = {k: MODEL.parameters[k] * (1 - 3e-3 * random.uniform(size=size)) for k in priors}
    drawn = {k: prior.sample(keys[k], (size,)) for k, prior in priors.items()}
    return jax.device_put({"near the defaults": near, "draws from the prior": drawn})


def compiled(data, example, kernels):
    os.environ["JAXRE_KERNELS"] = kernels
    jax.clear_caches()
    one = jax.value_and_grad(lambda params: jaxre.log_likelihood(MODEL, data, params))
    return jax.jit(jax.vmap(one)).lower(example).compile()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data")
    parser.add_argument("--size", type=int, default=256)
    options = parser.parse_args()
    data, points = jaxre.read_data(options.data, model=MODEL)[-160:], batches(options.size)
    programs = {setting: compiled(data, points["near the defaults"], setting) for setting in "10"}
    print("| points | kernels, µs each | JAX code, µs each | ratio |\n|---|---|---|---|")
    for name, batch in points.items():
        np.testing.assert_allclose(programs["0"](batch)[0], programs["1"](batch)[0], rtol=1e-8)
        times = interleaved({k: functools.partial(f, batch) for k, f in programs.items()}, 20, 0.1)
        ours, theirs = (1e6 * times[setting] / options.size for setting in "10")
        print(f"| {name} | {ours:.0f} | {theirs:.0f} | {theirs / ours:.1f} |")


if __name__ == "__main__":
    main()
