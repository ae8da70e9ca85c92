"""Second-order solutions beside Dynare's and dsgelab's, and the cost of welfare's derivatives.

    python benchmarks/second_order.py [--dsgelab PYTHON] [--variables 10 40 200]

Dynare 7 must run under `octave`. Each program goes from the parameters to the whole rule of a ring
of growth economies, on one thread, and its corrections for risk are checked against jaxre's.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
from first_answers import in_start_ups
from suite.models import ring
from suite.processes import BLAS_THREADS
from suite.translate import mod_file, steady_file
from timing import interleaved

import jaxre

MOST_SECONDS = 300

IN_DYNARE = """
dynare bench noclearall nolog console output=second {};
options_.order = 2; options_.qz_criterium = 1 + 1e-6;
known = {{set_state_space(oo_.dr, M_), oo_.steady_state, oo_.exo_steady_state, []}};
dr = resol(0, M_, options_, known{{:}});
for k = 1:9, tic; dr = resol(0, M_, options_, known{{:}}); seconds(k) = toc; end
risk = dr.ghs2(dr.inv_order_var) / 2;
printf("\\n@@%s\\n", jsonencode(struct("seconds", median(seconds), "risk", risk)));
"""
IN_DSGELAB = """
import json, statistics, time, dsgelab
from steady import levels
file = dsgelab.from_mod("bench.mod", derivatives="both")
values = levels(**file.params)
values |= {name: values.get(of, 0.0) for name, (_, of) in file.auxiliary.items()}
seconds = []
while sum(seconds) < 3:
    start = time.perf_counter()
    steady = dsgelab.analytic_steady_state(file.model, file.params, values, tol=1e-8)
    first = dsgelab.solve(file.model, file.params, steady=steady)
    second = dsgelab.solve_second_order(first, dict.fromkeys(file.model.shocks, 1.0))
    seconds.append(time.perf_counter() - start)
# dsgelab measures each variable in units of its steady state.
risk = {k: x * abs(values[k]) / 2 for k, x in zip(file.model.jumps, second.g_ss)}
print("@@" + json.dumps({"seconds": statistics.median(seconds), "risk": risk}))
"""


def rival(command, folder, exact):
    """A rival's seconds for one solve, or None if it gives no answer in time."""
    if (found := reply_of(command, folder)) is None:
        return None
    risk = found["risk"]
    if isinstance(risk, dict):
        known = [k for k in range(len(exact)) if f"v{k}" in risk]
        risk, exact = [risk[f"v{k}"] for k in known], exact[known]
    np.testing.assert_allclose(risk, exact, atol=1e-6 * np.abs(exact).max())
    return found["seconds"]


def reply_of(command, folder):
    """What a program on one thread prints after "@@", or None if it gives no answer in time."""
    environment = os.environ | dict.fromkeys(BLAS_THREADS, "1")
    try:
        done = subprocess.run(
            command, cwd=folder, env=environment, capture_output=True, timeout=MOST_SECONDS
        )
    except subprocess.TimeoutExpired:
        return None
    if b"@@" not in done.stdout:
        print(done.stderr.decode()[-500:], file=sys.stderr)
        return None
    return json.loads(done.stdout.split(b"@@")[1])


def ours(model):
    """The seconds of each way to call jaxre."""
    count = len(model.variables) // 5
    valued = jaxre.with_utility(
        model,
        lambda v, p: sum(v[f"c{j}"] ** (1 - p.sigma) for j in range(count)) / (1 - p.sigma),
        "beta",
    )
    params = model.parameters
    solve = jax.jit(lambda p: jaxre.solve(model, p, throw=False, order=2))
    both = jax.jit(jax.value_and_grad(lambda p: jaxre.welfare(valued, p).conditional))
    calls = {
        "a plain call": lambda: jaxre.solve(model, params, order=2),
        "under jit": lambda: solve(params),
        "welfare and all its derivatives": lambda: both(params),
    }
    return interleaved(calls, rounds=9)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--dsgelab", help="a Python that has dsgelab and SymPy")
    parser.add_argument("--variables", type=int, nargs="+", default=[10, 40, 200])
    options = parser.parse_args()
    for size in options.variables:
        model = ring(size)
        with tempfile.TemporaryDirectory() as name:
            folder, text = Path(name), mod_file(model, model.parameters)
            (folder / "bench.mod").write_text(text)
            (folder / "steady.py").write_text(steady_file(model, model.parameters))
            (folder / "whole.mod").write_text(f"{text}stoch_simul(order=2, pruning, nograph);\n")
            command = [sys.executable, "-m", "jaxre", "run", "whole.mod"]
            ratio, seconds, megabytes = in_start_ups(command, folder)
            print(f"{size} variables")
            print(f"  jaxre run: {ratio:.1f} start-ups, {seconds:.1f} s, {megabytes:.0f} MB")
            # All programs solve the file, which is written in the variables' logs.
            exact = np.asarray(
                jaxre.solve(jaxre.load(folder / "bench.mod"), order=2).risk_correction
            )
            times = ours(model)
            script = IN_DYNARE.format("use_dll" if shutil.which("mkoctfile") else "")
            times["Dynare"] = rival(["octave", "--quiet", "--eval", script], folder, exact)
            if options.dsgelab:
                times["dsgelab"] = rival([options.dsgelab, "-c", IN_DSGELAB], folder, exact)
        for way, seconds in times.items():
            if seconds is None:
                print(f"  {way}: no answer in {MOST_SECONDS} s")
            else:
                ratio = seconds / times["under jit"]
                print(f"  {way}: {1e3 * seconds:,.2f} ms, {ratio:.2f} times a solve under jit")


if __name__ == "__main__":
    main()
