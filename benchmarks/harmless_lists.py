"""Run Dynare with and without each thing that jaxre takes to be harmless.

    python benchmarks/harmless_lists.py [--only NAME ...]

Each field of `options_` on the list is given other values than its default, and so is each field
within it. Each option and statement is put into a file on which it could matter. This needs Octave
with Dynare. The exit status is 1 if something changes a result, and is not explained below.
"""

import argparse
import contextlib
import json
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
from comparing.dynare import Dynare
from comparing.files import data_files

from jaxre.dynare.commands.option_checks import UNUSED
from jaxre.dynare.reader import settings, vocabulary

_GROWTH = """var c k a i; varexo e u; parameters rho alpha; rho = 0.6; alpha = 0.3;
model<model>;
1/c = 0.95/c(+1)*(alpha*a(+1)*k^(alpha-1) + 0.9);
k = a*k(-1)^alpha + 0.9*k(-1) - c + u;
log(a) = rho*log(a(-1)) + e;
[mcp='i>0'] i = c - 1.1;
end;
initval; a = 1; k = 2.5; c = 1; end;
shocks; var e; stderr 0.2; var u; stderr 0.1; end;
"""
#: Each <name> is a place for a command's options, or for statements. `|` records the results.
FILES = {
    "solving": _GROWTH
    + """<first> steady<steady>; | check<check>; <between>
stoch_simul(order=1, irf=3, conditional_variance_decomposition=2<stoch_simul>); |
histval; k(0) = 2; a(0) = 1.1; end; forecast(periods=3); | stoch_simul(order=2, irf=0); |""",
    "estimating": _GROWTH
    + """varobs c a; estimated_params; rho, 0.7, beta_pdf, 0.5, 0.2; end; <first>
estimation(datafile=gaps, mode_compute=0, mh_replic=0, smoother, forecast=2<estimation>) c; |
<between> shock_decomposition(parameter_set=calibration, nograph<shock_decomposition>) c; |
estimation(datafile=whole, mode_compute=0, mh_replic=0, diffuse_filter) c; |""",
    "paths": _GROWTH
    + """<first> steady; endval; u = 0.1; k = 3; end; shocks; var e; periods 2; values -0.3; end;
<between> perfect_foresight_setup(periods=12);
perfect_foresight_solver<perfect_foresight_solver>; |""",
    "extended": _GROWTH
    + """<first> steady; shocks; var e; periods 2 10; values -0.3 0.1; end;
options_.ep.innovation_distribution = 'calibrated';
extended_path(periods=10, solver_periods=15<extended_path>); |""",
    "bounds": """var x r; varexo e; model<model>; x = 0.3*x(+1) + 0.5*x(-1) - 0.1*r + e;
[name='rule', relax='floor'] r = x; [name='rule', bind='floor'] r = -1; end;
occbin_constraints; name 'floor'; bind x < -1; end; <first> steady;
shocks(surprise); var e; periods 1 4; values -3 -1; end; <between>
occbin_setup; occbin_solver(simul_periods=12<occbin_solver>); |""",
    "planning": """var p x g; varexo e; model<model>; p = 0.6*p(+1) + 0.35*p(-1) + 0.2*x + g;
g = 0.6*g(-1) + e; end; shocks; var e = 1; end; planner_objective p^2 + 0.25*x^2;
ramsey_model(planner_discount=0.95, instruments=(x)); <first> stoch_simul(order=2, irf=0);
<between> evaluate_planner_objective<evaluate_planner_objective>; |""",
}

#: The values that choose among several algorithms. Any other number is changed in one way.
CHOICES = {"solve_algo": range(15), "stack_solve_algo": range(8), "ep.solve_algo": range(15)}
#: A value for each option that is no mere switch.
VALUES = {
    "balanced_growth_test_tol": "1e-3",
    "parallel_local_files": "(whole)",
    "cutoff": "1e-10",
    "colormap": "jet",
    "fig_name": "'a'",
    "bandpass_filter": "[4, 12]",
    "irf_shocks": "(e)",
    "mh_conf_sig": "0.8",
    "prior_trunc": "0",
    "homotopy_exclude_varexo": "(u)",
    "homotopy_initial_step_size": "0.5",
    "homotopy_min_step_size": "0.1",
    "preconditioner": "incomplete_lu",
    "simul_maxit": "100",
}
#: The arguments and rows with which the statements that jaxre skips are tried.
STATEMENTS = {
    "bvar_density": " 1",
    "bvar_irf": "(1, 'Cholesky')",
    "dynare_sensitivity": "(Nsam=16, nograph)",
    "sensitivity": "(Nsam=16, nograph)",
    "matched_irfs_weights": "; c(1), e, c(1), e, 2; end",
    "model_comparison": " model",
    "periods": " 12",
    "squeeze_shock_decomposition": " c",
    "svar_identification": "; upper_cholesky; end",
    "unit_root_vars": " a",
    "bvar_forecast": "(forecast=2, bvar_replic=5) 1",
    "dsample": " 2 5",
    "dynasave": "(saved) c",
    "dynatype": "(typed) c",
    "epilogue": "; twice = 2*c; end",
    "generate_irfs": "; both, e = 1, u = 1; end",
    "init2shocks": "; a e; end",
    "initial_condition_decomposition": " c",
    "matched_irfs": "; var c; varexo e; periods 1; values 1; end",
    "matched_moments": "; c*c; end",
    "model_local_variable": " spare",
    "occbin_write_regimes": "(simul)",
    "prior_function": "(function='first_parameter', sampling_draws=3)",
    "realtime_shock_decomposition": "(parameter_set=calibration, presample=68) c",
    "save_params_and_steady_state": "('values.txt')",
    "varexobs": " e",
    "compilation_setup": "(add_flags='-O1')",
}
_A_SAMPLE = "options_.datafile = 'whole'; options_.first_obs = 5; options_.nobs = 60;"
#: What must come before a statement.
BEFORE = {
    "bvar_density": _A_SAMPLE,
    "bvar_forecast": _A_SAMPLE,
    "bvar_irf": f"{_A_SAMPLE} options_.bvar_replic = 5;",
    "dynasave": "stoch_simul(order=1, irf=0, periods=200);",
    "dynatype": "stoch_simul(order=1, irf=0, periods=200);",
    "dsample": "stoch_simul(order=1, irf=0, periods=200);",
    "squeeze_shock_decomposition": "shock_decomposition(parameter_set=calibration, nograph) c;",
    "occbin_write_regimes": "occbin_setup; occbin_solver;",
}
#: Why some things change a result in Dynare, although they are on the lists.
EXPLAINED = {
    "debug": "Dynare only stores more",
    "block|bytecode": "Dynare then finds no path",
    "mh_posterior_mode|ep.solve_algo = 10|ep.stochastic.order": "jaxre follows it, or refuses it",
    "use_first_order_solution": "it moves the end of each path, and jaxre gives a notice",
}
SAME_WITHIN = 1e-4

_FIELDS = """
function list(name, value)
  if isstruct(value) && isscalar(value)
    cellfun(@(k) list([name '.' k], value.(k)), fieldnames(value));
  elseif (isnumeric(value) || islogical(value)) && isscalar(value)
    printf('@field %s %.17g\\n', name, value);
  end
end
"""


def changed(value):
    """Another value of the same kind."""
    if value in (0, 1) or not np.isfinite(value):
        return [int(value != 1)]
    return [value / 2 if abs(value) < 1 else 2 * value]


class Trials:
    def __init__(self, dynare):
        self.dynare = dynare
        self.usual = {name: self.results(name, {}) for name in FILES}
        assert not [name for name, found in self.usual.items() if found is None]

    def results(self, name, parts):
        """All numbers that a file gives with these parts in it, or None if Dynare stops."""

        def filled(place):
            part = parts.get(place[1], "")
            if not part or place[1] in ("first", "between"):
                return part
            return f", {part}" if place.string[place.end()] == ")" else f"({part})"

        body = re.sub(r"<(\w+)>", filled, FILES[name]).replace("|", "\nall_results();\n")
        ending = "printf('\\n@numbers %s\\n', jsonencode(real(gathered)));"
        lines = self.dynare.printed("global gathered\n", f"{body}\n{ending}")
        found = [line for line in lines if line.startswith("@numbers")]
        self.reason = next((x for x in lines if x.startswith(("ERROR", "@end"))), "").strip()
        return np.array(json.loads(found[0][9:]), float) if found else None

    def verdict(self, name, parts):
        usual = self.usual[name]
        if statement := parts.get("between"):
            before = BEFORE.get(re.match(r"\w+", statement)[0], "")
            usual = self.results(name, {"between": f"{before}\n"}) if before else usual
            parts = {"between": f"{before}\n{statement}\n"}
        if usual is None or (found := self.results(name, parts)) is None:
            return "stops"
        same = found.shape == usual.shape and np.allclose(found, usual, 0, SAME_WITHIN, True)
        return "same" if same else "CHANGES"

    def suspects(self, name, edits):
        """Those of the edits that matter in a file. Most do not, so many are tried at once."""
        verdict = self.verdict(name, {"first": "\n".join(["", *edits, ""])})
        if verdict == "same" or len(edits) == 1:
            return {} if verdict == "same" else {edits[0]: verdict}
        half = len(edits) // 2
        return self.suspects(name, edits[:half]) | self.suspects(name, edits[half:])


def edits_of_fields(dynare):
    """An assignment for each number in `options_` that jaxre would ignore."""
    (dynare.folder / "list.m").write_text(_FIELDS)
    lines = dynare.printed("", re.sub("<model>", "", _GROWTH) + "list('options_', options_);")
    edits = []
    for _, name, text in (line.split() for line in lines if line.startswith("@field")):
        field, default = name.removeprefix("options_."), float(text)
        for value in CHOICES.get(field) or changed(default):
            if field not in settings.READ and not settings.commands_stopped_by(field, value):
                edits += [f"{name} = {value};"] * (value != default and settings.is_listed(field))
    return edits


def parts_to_try():
    """(file, place, text) for each option and statement that is ignored."""
    options = {"model": vocabulary.MODEL_OPTIONS, **UNUSED}
    for name, text in FILES.items():
        for place in sorted(options.keys() & set(re.findall(r"<(\w+)>", text))):
            for option in sorted(options[place]):
                forms = (
                    [f"{option}={VALUES[option]}"] if option in VALUES else [option, f"{option}=2"]
                )
                yield name, place, forms
    skipped = vocabulary.SKIPPED_COMMANDS | vocabulary.SKIPPED_BLOCKS
    for statement in sorted(skipped - vocabulary.LIMITED.keys()):
        text = f"{statement}{STATEMENTS.get(statement, '')};"
        for name in ["bounds"] if "occbin" in statement else ["solving", "estimating", "paths"]:
            yield name, "between", [text]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", default=[""], help="parts of the names to try")
    wanted, unexplained = parser.parse_args().only, 0

    def report(name, text, verdict):
        nonlocal unexplained
        known = verdict != "CHANGES" or any(re.search(x, text) for x in EXPLAINED)
        unexplained += not known
        print(f"{name}: {text} {verdict.lower() if known else verdict}", flush=True)
        if verdict == "stops":
            print(f"    {trials.reason[-150:]}")

    with tempfile.TemporaryDirectory() as folder, contextlib.closing(Dynare(folder)) as dynare:
        files = data_files() | {
            "first_parameter.m": "function x = first_parameter(p, varargin)\nx = {p(1)};"
        }
        for name, text in files.items():
            Path(folder, name).write_text(text)
        trials = Trials(dynare)
        edits = [x for x in edits_of_fields(dynare) if any(part in x for part in wanted)]
        # Several values of one field cannot be tried at once.
        alone = [[x] for x in edits if x.split()[0].removeprefix("options_.") in CHOICES]
        others = [x for x in edits if [x] not in alone]
        print(f"{len(edits)} edits of options_")
        for name in FILES:
            for group in [others[k : k + 16] for k in range(0, len(others), 16)] + alone:
                for edit, verdict in trials.suspects(name, group).items():
                    report(name, edit, verdict)
        for name, place, forms in parts_to_try():
            if any(part in forms[0] for part in wanted):
                verdicts = (trials.verdict(name, {place: form}) for form in forms)
                report(
                    name,
                    f"{place}: {forms[0]}",
                    next((x for x in verdicts if x != "stops"), "stops"),
                )
    return int(unexplained > 0)


if __name__ == "__main__":
    sys.exit(main())
