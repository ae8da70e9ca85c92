"""The time from pressing Enter to a first answer, in a fresh process with empty caches.

    python benchmarks/first_answers.py DATA [--release FOLDER] [--smets-wouters FILE.mod]

DATA is the data of Smets and Wouters (2007), from 1947Q3. FOLDER is a checkout of an earlier jaxre,
which is timed in turn with this one. With the authors' model file, Dynare does the tasks that it
can. Times are medians, in seconds and in start-ups. A start-up is timed before and after each task.
"""

import argparse
import os
import re
import shutil
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from cold_start import cost

START_UP = "import jax, pandas, scipy.linalg; jax.jit(lambda x: x + 1)(1.0).block_until_ready()"
LOADED = """
import sys, jaxre
model, data = jaxre.load("smets_wouters"), jaxre.read_data(sys.argv[1])
"""
DERIVATIVE = "import jax; print(jax.jit(jax.grad(lambda p: {}))(model.parameters))"
GRADIENT = LOADED + DERIVATIVE.format("jaxre.log_likelihood(model, data, p)")
EIGHT = "crpi crr cry crdy cprobp cprobw chabb csigma"


class Task(NamedTuple):
    label: str
    #: A Python program, which is given the data's path, or else the arguments of a command.
    program: str | list[str]
    #: What follows `varobs` in the model file, and the parameters that it estimates.
    dynare: tuple[str, str] | None = None
    #: Whether an earlier jaxre can do it.
    earlier: bool = True
    #: Whether it runs on the JAX code alone.
    without_kernels: bool = False


ESTIMATION = "estimation(datafile=us_data, lik_init=1, mh_replic=0, nograph, nodiagnostic, {});"
TASKS = {
    "solve": Task(
        "solve `hybrid`; print responses, moments and a decomposition",
        "import jaxre; solution = jaxre.solve(jaxre.load('hybrid'))\n"
        "print(solution.irf(), solution.moments(), solution.variance_decomposition())",
    ),
    "likelihood": Task(
        "a Smets-Wouters likelihood",
        LOADED + "print(jaxre.log_likelihood(model, data))",
        (ESTIMATION.format("mode_compute=0"), EIGHT),
    ),
    "gradient": Task("its gradient under `jit`", GRADIENT),
    "jax-gradient": Task("that gradient on the JAX code alone", GRADIENT, without_kernels=True),
    "hessian": Task(
        "`jax.hessian` of it, in 36 parameters",
        LOADED + "import jax, numpy\n"
        "names = [k for k, p in model.definition.parameters.items() if not p.fixed]\n"
        "at = lambda x: jaxre.log_likelihood(model, data, dict(zip(names, x)))\n"
        "print(jax.jit(jax.hessian(at))(numpy.array([model.parameters[k] for k in names])))",
    ),
    "responses": Task(
        "`jit(grad(...))` of its responses",
        LOADED + DERIVATIVE.format("jaxre.solve(model, p, throw=False).irf(20).sum()"),
    ),
    "forecast": Task(
        "the same of its forecast",
        LOADED + DERIVATIVE.format("jaxre.forecast(model, data, p).variables.mean.sum()"),
    ),
    **{
        regime: Task(
            f"the same of the `wohltmann_winkler` loss under {regime}",
            f"import jaxre; model = jaxre.{regime}(jaxre.load('wohltmann_winkler'))\n"
            + DERIVATIVE.format("jaxre.welfare_loss(model, p, shocks='eps', tau=2).total"),
        )
        for regime in ("commitment", "discretion")
    },
    "estimate": Task(
        "`estimate` eight of its parameters",
        LOADED + f"print(jaxre.estimate(model, data, free='{EIGHT}'))",
        (ESTIMATION.format("mode_compute=4"), EIGHT),
    ),
    "mode": Task(
        "`posterior_mode` of all 36, on 1966Q1-2004Q4",
        LOADED + "print(jaxre.posterior_mode(model, data[70:], presample=4))",
        earlier=False,
    ),
    "smooth": Task(
        "smooth, decompose and forecast it",
        LOADED + "for task in jaxre.smooth, jaxre.historical_decomposition, jaxre.forecast:\n"
        "    print(task(model, data))",
        (
            ESTIMATION.format("mode_compute=0, smoother, forecast=12, consider_all_endogenous")
            + "shock_decomposition(nograph, parameter_set=calibration);",
            EIGHT,
        ),
    ),
    "map": Task("a 200 by 200 map", ["map", "hybrid", "mu_pi=0:4:200", "mu_y=-1:1:200"]),
    "ireland-map": Task(
        "the same of Ireland's model",
        ["map", "ireland", "omega_pi=0:4:200", "omega_y=-1:1:200"],
    ),
    "policy": Task("`jaxre policy wohltmann_winkler`", ["policy", "wohltmann_winkler"]),
    "ireland": Task("`jaxre replicate ireland`", ["replicate", "ireland"]),
    "jax-ireland": Task(
        "that command on the JAX code alone", ["replicate", "ireland"], None, True, True
    ),
    "sample": Task(
        "`jaxre sample smets_wouters` on 1966Q1-2004Q4",
        ["sample", "smets_wouters", "DATA", "--first-obs", "71", "--presample", "4"],
    ),
    "sticky": Task(
        "the posterior of `sticky_information` on 160 quarters",
        "import jaxre; from jaxre.examples.ireland.samples import gap_inflation_and_rate\n"
        "data = gap_inflation_and_rate()[-160:]\n"
        "result = jaxre.sample(jaxre.load('sticky_information'), data - data.mean(), starts=16)\n"
        "print(jaxre.posterior_summary(result))",
        earlier=False,
    ),
}


def in_python(task, data):
    if isinstance(task.program, str):
        return [sys.executable, "-c", task.program, data]
    return [sys.executable, "-m", "jaxre", *(data if x == "DATA" else x for x in task.program)]


def in_dynare(task, options, folder):
    """The file at its initial values, with some parameters estimated by maximum likelihood."""
    from scipy.io import savemat

    import jaxre

    frame = jaxre.read_data(options.data)
    savemat(folder / "us_data.mat", {name: frame[[name]].to_numpy() for name in frame})
    before, _, rest = options.smets_wouters.read_text("latin-1").partition("estimated_params;")
    rows = re.findall(
        r"(?m)^\s*((?:stderr )?\w+)\s*,\s*([-\d.]+)\s*,\s*([-\d.]+)\s*,\s*([-\d.]+)", rest
    )
    commands, free = task.dynare
    lines = [f"{name} = {x};" for name, x, *_ in rows if " " not in name]
    lines += ["shocks;", *(f"var {k[7:]}; stderr {x};" for k, x, *_ in rows if " " in k), "end;"]
    lines += [
        "estimated_params;",
        *(f"{', '.join(x)};" for x in rows if x[0] in free.split()),
        "end;",
    ]
    text = "\n".join([before, *lines, re.search(r"(?m)^varobs[^;]*;", rest)[0], commands, ""])
    (folder / "first.mod").write_text(text, "latin-1")
    return ["octave", "--no-gui", "--quiet", "--eval", f"addpath('{options.dynare}'); dynare first"]


def in_start_ups(command, folder, source=None, without_kernels=False):
    """The command's time in start-ups, its seconds and its peak megabytes."""
    unset = "JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"
    environment = {name: value for name, value in os.environ.items() if name not in unset}
    environment["XDG_CACHE_HOME"] = tempfile.mkdtemp(dir=folder)
    environment["JAXRE_KERNELS"] = "0" if without_kernels else "1"
    if source:
        environment["PYTHONPATH"] = str(source.resolve())
    before, found, after = (
        cost(each, folder, environment)
        for each in ([sys.executable, "-c", START_UP], command, [sys.executable, "-c", START_UP])
    )
    return 2 * found.wall / (before.wall + after.wall), found.wall, found.megabytes


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--release", type=Path, metavar="FOLDER")
    parser.add_argument("--smets-wouters", type=Path, metavar="FILE")
    parser.add_argument("--dynare", type=Path, default=Path("/usr/lib/dynare/matlab"))
    parser.add_argument("--tasks", nargs="*", choices=TASKS, default=[*TASKS])
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    has_dynare = options.smets_wouters and shutil.which("octave") and options.dynare.is_dir()
    tasks, times = [TASKS[name] for name in options.tasks], {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Python's bytecode is compiled first, as pip does on installing.
        for source in filter(None, [Path(__file__).resolve().parents[1], options.release]):
            cost(
                [sys.executable, "-m", "compileall", "-q", source.resolve() / "jaxre"], folder, None
            )
        # Tasks take turns, so that a slow minute of the machine does not fall on one of them.
        for task in tasks * options.repeats:
            command = in_python(task, str(options.data.resolve()))
            runs = {"jaxre": (command, folder, None, task.without_kernels)}
            if options.release and task.earlier:
                runs["earlier jaxre"] = command, folder, options.release, task.without_kernels
            if has_dynare and task.dynare:
                runs["Dynare"] = in_dynare(task, options, folder), folder
            for who, arguments in runs.items():
                times.setdefault((task.label, who), []).append(in_start_ups(*arguments))
    print("| task | program | start-ups | seconds | MB |\n|" + "---|" * 5)
    for (label, who), found in times.items():
        ratio, seconds, megabytes = map(statistics.median, zip(*found, strict=True))
        # A child's peak memory starts from this process's, which is more than Dynare needs.
        memory = "" if who == "Dynare" else f"{megabytes:.0f}"
        print(f"| {label} | {who} | {ratio:.2f} | {seconds:.1f} | {memory} |")


if __name__ == "__main__":
    main()
