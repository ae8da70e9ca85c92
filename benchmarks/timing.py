"""Timing that interleaves the contestants, so that a ratio survives a noisy machine."""

import time

import jax
import numpy as np
from threadpoolctl import threadpool_limits


def interleaved(functions, rounds=30, seconds=0.03):
    """The median time of a call to each function, in seconds, after a call to warm it up."""
    times = {name: [] for name in functions}
    with threadpool_limits(1):
        for function in functions.values():
            jax.block_until_ready(function())
        for _ in range(rounds):
            for name, function in functions.items():
                calls, start = 0, time.perf_counter()
                while (elapsed := time.perf_counter() - start) < seconds:
                    jax.block_until_ready(function())
                    calls += 1
                times[name].append(elapsed / calls)
    return {name: float(np.median(values)) for name, values in times.items()}
