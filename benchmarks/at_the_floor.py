"""The likelihood at the lower bound, and the posterior of Smets-Wouters with a floor.

    python benchmarks/at_the_floor.py FOLDER [--dynare FOLDER] [--only PART ...]

FOLDER holds fred_qd.csv, a download of FRED-QD. `against_dynare` needs Dynare under `octave`.
`implied_durations` takes over half an hour, and runs only if it is named.
"""

import argparse
import re
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from changing_times import PANDEMIC, TIMING
from timing import interleaved

import jaxre

# A federal funds rate under a quarter of a percent a year is at the floor.
THRESHOLD = 0.25 / 4
SMALL = """
var x pi i wanted d u; varexo demand cost policy; parameters rho phi;
rho = 0.8; phi = 1.8;
model;
x = x(+1) - 0.5*(i - 1 - pi(+1)) + d;
pi = 0.99*pi(+1) + 0.05*x + u;
wanted - 1 = 0.6*(wanted(-1) - 1) + 0.4*(phi*pi + x) + policy;
d = rho*d(-1) + demand;
u = 0.4*u(-1) + cost;
[name='i', relax='floor'] i = wanted;
[name='i', bind='floor'] i = 0;
end;
occbin_constraints; name 'floor'; bind wanted <= 0; relax wanted > 0; end;
steady_state_model; i = 1; wanted = 1; x = 0; pi = 0; d = 0; u = 0; end;
shocks; var demand; stderr 0.25; var cost; stderr 0.1; var policy; stderr 0.1; end;
varobs x pi i;
estimated_params; rho, 0.8; phi, 1.8; end;
"""


def small_model(folder):
    """A model of six variables, and 200 simulated quarters in which the floor is left out."""
    (folder / "small.mod").write_text(SMALL)
    model = jaxre.load(folder / "small.mod")
    shocks = np.random.default_rng(0).normal(size=(200, 3)) * [0.25, 0.1, 0.1]
    data = np.array(jaxre.bounded_path(model, surprises=shocks, periods=200).levels)[:, :3]
    return model, data


def with_a_floor(options):
    """Smets-Wouters with a floor of zero and scales for 2020, the data, and those scales."""

    def shadow_rate(v, e, p):
        gap = v.output - v.output_flex
        change = gap - v.output(-1) + v.output_flex(-1)
        aim = p.crpi * v.inflation + p.cry * gap
        return v.shadow == p.crr * v.shadow(-1) + (1 - p.crr) * aim + p.crdy * change + v.policy

    def floor(v, e, p):
        return v.interest_rate == jaxre.maximum(-jaxre.steady(v.robs), v.shadow)

    scales = {date: f"scale_{date}" for date in PANDEMIC}
    base = jaxre.load("smets_wouters")
    model = base.replace(
        variables="shadow",
        equations={"policy rule": floor, "shadow rate": shadow_rate},
        steady_state={"shadow": 0},
        parameters=dict.fromkeys(scales.values(), jaxre.Parameter(3.0, lower=0)),
        priors=dict.fromkeys(scales.values(), jaxre.Prior("gamma", 5, 4)),
    )
    data = jaxre.smets_wouters_data(options.folder / "fred_qd.csv")["1965":"2025"]
    return model, data, scales


def durations_of(data):
    """The quarters until the rate did leave the floor, but at most six."""
    found = np.zeros(len(data) + 1, int)
    for row in np.flatnonzero(data["robs"] <= THRESHOLD)[::-1]:
        found[row] = min(found[row + 1] + 1, 6)
    return found[:-1]


def ratios(options):
    """The value with implied durations, as a multiple of the linear model's."""
    with tempfile.TemporaryDirectory() as folder:
        small, rows = small_model(Path(folder))
    model, data, scales = with_a_floor(options)
    given = jaxre.piecewise(model, durations_of(data))
    mode = jaxre.posterior_mode(given, data, presample=4, shock_scales=scales).params
    numbers = np.ones((len(data), len(model.shocks)))
    numbers[data.index.get_indexer(PANDEMIC)] = [[mode[name]] for name in scales.values()]
    cases = {
        "small": (small, None, rows, small.parameters, None),
        "Smets-Wouters": (model, THRESHOLD, data.to_numpy(), mode, numbers),
    }
    for name, (linear, threshold, rows, params, scales) in cases.items():
        implied = jaxre.piecewise(linear, threshold=threshold, strict=False)
        bounds = jaxre.smooth(implied, rows, params, shock_scales=scales).bounds
        print(f"{name}: {(bounds.durations > 0).sum()} of {len(rows)} rows at the floor")
        calls = {}
        for label, each in {"linear": linear, "implied": implied}.items():

            def value(x, each=each, rows=rows, scales=scales, names=tuple(params)):
                point = dict(zip(names, x, strict=True))
                return jaxre.log_likelihood(each, rows, point, shock_scales=scales, throw=False)

            point = np.array([*params.values()])
            forms = value, jax.jit(value), jax.jit(jax.value_and_grad(value))
            for form, call in zip(("a plain call", "jit", "gradient"), forms, strict=True):
                calls[label, form] = lambda call=call, point=point: call(point)
        times = interleaved(calls)
        for form in ("a plain call", "jit", "gradient"):
            own = times["implied", form]
            print(f"  {form}: {1e3 * own:.2f} ms, {own / times['linear', form]:.1f} times")


def against_dynare(options):
    """A plain call on the small model, beside Dynare's `dsge_likelihood`."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model, data = small_model(folder)
        data[np.abs(data[:, 2]) < 1e-9, 2] = np.nan
        np.savetxt(folder / "rows.csv", data, "%.17g", ",", header="x,pi,i", comments="")
        commands = "occbin_setup; options_.occbin.smoother.status = false;\n"
        commands += "estimation(datafile=rows, mode_compute=0, nograph, nodiagnostic);"
        (folder / "timed.mod").write_text(SMALL + commands + TIMING.replace("1:30", "1:3"))
        script = f"addpath {options.dynare}; dynare timed.mod console"
        output = subprocess.run(
            ["octave", "--eval", script], cwd=folder, capture_output=True, text=True, check=True
        ).stdout
    value, seconds = map(float, re.search("@@ (.*)", output)[1].split())
    implied = jaxre.piecewise(model, strict=False)
    own = interleaved({"jaxre": lambda: jaxre.log_likelihood(implied, data, {"phi": 1.8})})["jaxre"]
    print(f"Dynare {seconds:.2f} s, jaxre {1e3 * own:.3f} ms: {seconds / own:.0f} times.")
    print(f"The values differ by {abs(float(jaxre.log_likelihood(implied, data)) - value):.1e}.")


def _posterior(model, data, scales, **options):
    start = time.perf_counter()
    result = jaxre.sample(model, data, presample=4, shock_scales=scales, **options)
    table = jaxre.posterior_summary(result).to_frame()
    print(f"{time.perf_counter() - start:.0f} s. R-hat is at most {table['r_hat'].max():.3f}.")
    if "log_marginal_smc" in (facts := result.posterior.attrs):
        value, error = facts["log_marginal_smc"], facts["log_marginal_smc_error"]
        print(f"The log marginal likelihood is {value:.1f} ({error:.1f}).")
    return table


def given_durations(options):
    """The posterior on 1966-2025, with given durations."""
    model, data, scales = with_a_floor(options)
    table = _posterior(jaxre.piecewise(model, durations_of(data)), data, scales)
    print(table[["mean", "sd", "ess_bulk"]].round(2).to_string())


def implied_durations(options):
    """The same with implied durations, from two seeds."""
    model, data, scales = with_a_floor(options)
    implied = jaxre.piecewise(model, threshold=THRESHOLD, strict=False)
    tables = {seed: _posterior(implied, data, scales, seed=seed, draws=250) for seed in (0, 1)}
    print(pd.concat({k: x[["mean", "sd"]] for k, x in tables.items()}, axis=1).round(2).to_string())
    gaps = (tables[0]["mean"] - tables[1]["mean"]).abs() / tables[0]["sd"]
    print(f"The means differ by {gaps.median():.2f} standard deviations, at most {gaps.max():.2f}.")


PARTS = {x.__name__: x for x in (ratios, against_dynare, given_durations, implied_durations)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--dynare", type=Path, default=Path("/usr/lib/dynare/matlab"))
    parser.add_argument("--only", nargs="*", choices=PARTS, default=[*PARTS][:-1])
    options = parser.parse_args()
    warnings.filterwarnings(
        "ignore", "(?s).*(consistent with the data|does not imply|passes a bound)"
    )
    for name in options.only:
        print(f"\n{PARTS[name].__doc__}")
        PARTS[name](options)


if __name__ == "__main__":
    main()
