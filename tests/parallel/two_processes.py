"""One of two processes on loopback: `python two_processes.py PORT NUMBER FOLDER`.

Process 0 has two CPU devices, and process 1 has one. Each does every job together with the other,
and then alone with the programs that it has compiled. It saves what it found for the tests.
"""

import contextlib
import gc
import json
import os
import sys
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxre
from jaxre.cli import devices as command_line
from jaxre.cli.main import app
from jaxre.parallel import store

MODEL = jaxre.Model(
    lambda v, e, p: [v.y == p.rho * v.y(-1) + p.s * e.e],
    variables="y",
    shocks="e",
    parameters={"rho": 0.3, "s": 1.0},
    loss=lambda v, p: v.y**2,
    discount=0.9,
)
# The quickest likelihood to compile.
NOISE = jaxre.Model(
    lambda v, e, p: [v.y == p.mean + p.s * e.e],
    variables="y",
    shocks="e",
    parameters={"mean": 0.3, "s": jaxre.Parameter(1.0, 0.0)},
    observables="y",
    priors={"mean": jaxre.Prior("normal", 0.5, 0.2), "s": jaxre.Prior("normal", 1.0, 0.2)},
)
DATA = np.random.default_rng(0).normal(size=12)
OPTIMIZER = optax.adam(0.1)
RHO = np.linspace(-1.5, 1.5, 23)
MATRIX = np.random.default_rng(1).normal(size=(48, 48)) + 20 * np.eye(48)


@jax.jit
def curve(point):
    return {
        "square": point["x"] ** 2,
        "pair": jnp.stack([point["x"], point["k"].astype(float) * 2]),
    }


def factorised(x):
    """Under vmap this makes large batches for LAPACK, several at once, and jaxlib deadlocks."""
    square = (MATRIX + x) @ (MATRIX + x)
    return sum(jnp.linalg.inv(square + k).sum() for k in range(4))


def results(devices, folder):
    found = {}
    for size in (1, len(RHO)):
        regions = jaxre.determinacy_map(MODEL, {"rho": RHO[:size]}, chunk_size=4, devices=devices)
        found[f"map of {size}"] = np.array([regions.status, regions.distance])
    for size in (2, 1001):
        points = {"x": np.linspace(0, 1, size), "k": np.arange(size)}
        swept = jaxre.sweep(curve, points, chunk=2, devices=devices)
        found[f"sweep of {size}"] = np.column_stack([swept["square"], swept["pair"]])
    found["lapack"] = jaxre.sweep(factorised, np.linspace(0, 0.1, 300), devices=devices)
    bands = jaxre.across_draws(MODEL, {"rho": RHO}, lambda p: p["rho"] * p["s"], devices=devices)
    found["draws"] = bands.to_frame().to_numpy()
    fit = jaxre.estimate(NOISE, DATA, starts=4, devices=devices)
    found["starts"] = np.array([*fit.estimates.values(), *fit.standard_errors.values()])
    found["starts that met"] = fit.maxima.to_frame()["starts"].to_numpy()
    options = {"chains": 3, "warmup": 40, "starts": 3, "progress": False, "devices": devices}
    for draws in (5, 12):
        drawn = jaxre.sample(NOISE, DATA, draws=draws, checkpoint=folder / "chains.npz", **options)
    found["chains"] = drawn.posterior.to_dataarray().to_numpy()
    options = {"draws": 150, "progress": False, "checkpoint": folder / "particles.npz"}
    drawn = jaxre.sample(NOISE, DATA, sampler="smc", devices=devices, **options)
    found["particles"] = drawn.posterior.to_dataarray().to_numpy()
    options = {"chains": 5, "draws": 3, "warmup": 4, "starts": 2, "chain_method": "vectorized"}
    drawn = jaxre.sample(NOISE, DATA, devices=devices, progress=False, **options)
    found["batch of chains"] = drawn.posterior.to_dataarray().to_numpy()
    fit = jaxre.estimate(NOISE, DATA, starts=3, devices=devices, optimizer=OPTIMIZER)
    found["optax"] = np.array([*fit.estimates.values(), fit.starts])
    return found


def refusal(function, *arguments, **options):
    try:
        function(*arguments, devices="all", **options)
    except Exception as error:
        return f"{type(error).__name__}: {error}"
    return "no error"


def on_host(action):
    """A JAX function of one number, which Python computes."""
    return lambda x: jax.pure_callback(action, x, x, vmap_method="sequential")


def main(port, number, folder):
    warnings.simplefilter("ignore", jaxre.JaxreWarning)
    gc.disable()
    own = folder / str(number)
    own.mkdir()
    command_line._HEARTBEAT, store._LONGEST_WAIT = 10, 0.0
    arguments = ["map", f"{__file__}:MODEL", "rho=0:1.5:4", "--json", "--out", str(own / "out")]
    with contextlib.suppress(SystemExit):
        app([*arguments, "--devices", str(2 - number), "--join", f"127.0.0.1:{port},{number}/2"])
    sys.stdout.flush()

    assert jax.process_count() == 2
    np.savez(own / "together.npz", **results("all", own))
    np.savez(own / "alone.npz", **results(None if number else 2, own / "alone"))

    seen, broken, points = [], [30], np.arange(40.0)

    def stumble(x):
        if float(x) in broken:
            while not (folder / "0" / "chunks" / f"chunk-{6:012d}.npz").exists():
                time.sleep(0.05)
            raise ValueError("out of paper")
        seen.append(float(x))
        return x

    options = {"chunk": 3, "checkpoint": own / "chunks"}
    facts = {
        "other grid": refusal(jaxre.determinacy_map, MODEL, {"rho": [0.1 * number]}),
        "other data": refusal(jaxre.estimate, NOISE, DATA + number),
        "other seed": refusal(jaxre.sample, NOISE, DATA, sampler="smc", seed=number),
        "no start": refusal(
            jaxre.sample, NOISE, DATA, sampler="smc", checkpoint=own / "chains.npz"
        ),
        "failure": refusal(jaxre.sweep, on_host(stumble), points, **options),
    }
    facts["other points"] = refusal(jaxre.sweep, on_host(stumble), points + 1, **options)
    broken.clear()
    seen.clear()
    facts["resumed"] = jaxre.sweep(on_host(stumble), points, devices="all", **options).tolist()
    (own / "facts.json").write_text(json.dumps(facts | {"seen": seen}))

    jaxre.sweep(on_host(lambda x: os._exit(9) if number else x), points, chunk=3, devices="all")


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3]))
