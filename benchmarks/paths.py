"""Foreseen paths beside those of Dynare 7, which must run under `octave`.

    python benchmarks/paths.py [--variables 40 400]

In a ring of growth economies, each starts with up to a fifth less capital than at the steady state,
and one learns of a shock of ten standard deviations in five periods. Both programs solve the same
file on one thread, from the steady state as their guess, and their paths are checked to agree.
Dynare is tried with each of its ways to evaluate the equations, and the fastest counts.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
from first_answers import in_start_ups
from second_order import reply_of
from suite.models import ring
from suite.translate import mod_file
from timing import interleaved

import jaxre

PERIODS = 200
MODEL_OPTIONS = "use_dll", "bytecode", "block, bytecode"
# Dynare keeps its default tolerance of 1e-5, which is far looser than jaxre's.
IN_DYNARE = """
dynare setup noclearall nolog console;
options_.verbosity = 0;
known = {{oo_.endo_simul, oo_.exo_simul, oo_.steady_state, oo_.exo_steady_state, []}};
for k = 1:{repeats}
  tic; found = perfect_foresight_solver_core(known{{:}}, M_, options_); seconds(k) = toc;
end
reply = struct("seconds", median(seconds), "path", found(1:5, 2:9));
printf("\\n@@%s\\n", jsonencode(reply));
"""


def file_and_start(size):
    """The text of a file up to its solver, and the first deviations of capital."""
    model, count = ring(size), size // 5
    start = {f"v{5 * j + 1}": -0.2 * (j + 1) / count for j in range(count)}
    rest = np.log(jaxre.linearize(model).steady_state)
    past = " ".join(
        f"v{k}(0) = {x + start.get(f'v{k}', 0.0)!r};" for k, x in enumerate(rest.tolist())
    )
    commands = ["steady", f"histval; {past} end", "shocks; var e0; periods 6; values 10; end"]
    commands += [f"perfect_foresight_setup(periods={PERIODS})"]
    return mod_file(model, model.parameters) + "".join(f"{x};\n" for x in commands), start


def in_dynare(text, options, repeats):
    """Dynare's seconds and first periods with these options of the model block, or None."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "setup.mod").write_text(text.replace("\nmodel;", f"\nmodel({options});"))
        return reply_of(["octave", "--quiet", "--eval", IN_DYNARE.format(repeats=repeats)], folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--variables", type=int, nargs="+", default=[5, 40, 400])
    # A little of the slowest economy's capital is still missing at the end.
    warnings.filterwarnings("ignore", "After .* periods")
    for size in parser.parse_args().variables:
        text, start = file_and_start(size)
        with tempfile.TemporaryDirectory() as name:
            (Path(name) / "whole.mod").write_text(f"{text}perfect_foresight_solver;\n")
            model = jaxre.load(Path(name) / "whole.mod")
            command = [sys.executable, "-m", "jaxre", "run", "whole.mod"]
            ratio, seconds, megabytes = in_start_ups(command, Path(name))
        theirs = {x: in_dynare(text, x, repeats=9 if size < 100 else 1) for x in MODEL_OPTIONS}
        print(f"{size} variables")
        print(f"  jaxre run: {ratio:.1f} start-ups, {seconds:.1f} s, {megabytes:.0f} MB")

        def path(params, periods=PERIODS, model=model, start=start):
            initial = {f"{name}(-1)": x for name, x in start.items()}
            options = {"shocks": {"e0": 10}, "tau": 5, "initial": initial, "periods": periods}
            return jaxre.perfect_foresight(model, params, **options).levels

        params, compiled = model.parameters, jax.jit(path, static_argnums=1)
        calls = {"a plain call": (path, PERIODS), "under jit": (compiled, PERIODS)}
        if size < 100:
            calls["ten times the periods, under jit"] = compiled, 10 * PERIODS
            calls["ten times the periods, a plain call"] = path, 10 * PERIODS
        timed = {way: lambda f=f, n=n, params=params: f(params, n) for way, (f, n) in calls.items()}
        times = interleaved(timed, rounds=9 if size < 100 else 1)
        for options, reply in theirs.items():
            if reply:
                np.testing.assert_allclose(reply["path"], path(params)[:8, :5].T, atol=1e-4)
                times[f"Dynare with {options}"] = reply["seconds"]
            else:
                print(f"  Dynare with {options}: no answer")
        for way, seconds in times.items():
            ratio = seconds / times["under jit"]
            print(f"  {way}: {1e3 * seconds:,.1f} ms, {ratio:.2f} times a path under jit")


if __name__ == "__main__":
    main()
