"""Run a file with jaxre, and set each of its results beside Dynare's."""

import re
import warnings

import numpy as np

from jaxre.dynare.commands.job import Run
from jaxre.dynare.commands.results_file import evaluated
from jaxre.dynare.commands.runner import reports
from jaxre.errors import JaxreError

_STORED = (
    *("SmoothedVariables", "SmoothedShocks", "SmoothedMeasurementErrors", "UpdatedVariables"),
    *("FilteredVariables", "shock_decomposition", "forecast", "conditional_forecast"),
)
# Dynare simulates the bands of a conditional forecast. The others are labels.
_NOT_COMPARED = ("ci", "graph", "instruments", "controlled_variables")


def run_jaxre(path):
    """Each command's results with the notices so far, and the error that ended the file, if any."""
    results, lines = [], path.read_text().splitlines()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            for report in reports(path, {}, run := Run(strict=True)):
                if report.data and "latex" not in report.data:
                    if "evaluate_steady_state" in lines[report.data["line"] - 1]:
                        continue
                    more = {"notices": [str(x.message) for x in caught]}
                    more["stored"] = evaluated(run.state.results | run.state.solved_model)
                    results.append(report.data | more)
        except JaxreError as error:
            return results, str(error)
    return results, ""


def pairs(ours, theirs):
    """(quantity, jaxre's numbers, Dynare's numbers) for all that both give for one command."""
    command = theirs["command"]
    if command == "steady":
        levels = ours["steady_state"]
        named = [
            (k, x) for k, x in zip(theirs["names"], theirs["levels"], strict=True) if k in levels
        ]
        yield "steady state", [levels[k] for k, _ in named], [x for _, x in named]
    if command == "check":
        moduli = [root["modulus"] for root in ours["eigenvalues"]]
        yield "eigenvalues", _ordinary(moduli), _ordinary(theirs["moduli"])
    if command == "estimation":
        keys = "log_posterior_at_mode", "log_posterior", "log_likelihood"
        yield "objective", next(ours[key] for key in keys if key in ours), theirs["objective"]
    if "planner_objective" in ours and "planner_objective_value" in theirs:
        values = ours["planner_objective"]
        given = theirs["planner_objective_value"]
        yield "unconditional objective", values["unconditional"], given["unconditional"]
        for start in ("steady", "zero"):
            other = given["conditional"]
            other = other[f"{start}_initial_multiplier"] if isinstance(other, dict) else other
            yield "conditional objective", values[f"conditional, {start} multipliers"], other
    if "decision_rule" in ours:
        yield from _solution_pairs(ours, theirs)
    yield from _stored_pairs(ours["stored"], theirs)
    yield from _check_pairs(ours, theirs)


def _stored_pairs(stored, theirs):
    """The fields of `oo_` and `M_`, which should have Dynare's layout."""
    for field in _STORED:
        # With gaps in the data, Dynare stores errors of zero for a model that has none.
        if field in theirs and (field in stored or field != "SmoothedMeasurementErrors"):
            yield from _leaves(field, stored.get(field, []), theirs[field])
    for field in {"endo_simul", "exo_simul"} & theirs.keys():
        yield field, stored[field], theirs[field]
    if "occbin" in theirs:
        ours, (*paths, history) = stored["occbin"]["simul"], theirs["occbin"].items()
        yield from ((f"occbin {name}", ours[name], x) for name, x in paths)
        for own, other in zip(ours["regime_history"], np.ravel(history[1]), strict=False):
            yield from _leaves("regime_history", own, other)
        yield "regime_history", len(ours["regime_history"]), np.size(history[1])
    if "gamma_y" in stored.keys() & theirs.keys() and not np.isnan(stored["gamma_y"][0]).any():
        has_all = np.size(theirs["gamma_y"][0]) == np.size(stored["gamma_y"][0])
        if has_all and np.diagonal(stored["gamma_y"][0]).min() > 1e-10:
            for own, other in zip(stored["gamma_y"], theirs["gamma_y"], strict=False):
                if np.size(other):  # With nodecomposition, Dynare leaves the shares empty.
                    yield "gamma_y", own, other
    # With long leads or lags, the two programs may order their auxiliary variables differently.
    if "dr" in theirs and stored.get("endo_names") == theirs["all_names"]:
        yield from _leaves("dr", stored["dr"], theirs["dr"])
        yield "incidence", stored["lead_lag_incidence"], theirs["incidence"]


def _leaves(label, ours, theirs):
    if not isinstance(theirs, dict):
        given = _floats(theirs)
        # Dynare's decomposition has rows for its auxiliary variables too.
        yield label, ours, given[: len(ours)] if label == "shock_decomposition" else given
    elif not isinstance(ours, dict):
        yield label, [], [0.0]
    else:
        for name, value in theirs.items():
            if not (name.startswith(("AUX", "MULT")) or name in _NOT_COMPARED):
                inner = f"{label}.{name}" if isinstance(value, dict) else label
                yield from _leaves(inner, ours.get(name, []), value)


def _check_pairs(ours, theirs):
    """The verdicts that Dynare only prints."""
    command, printed = theirs["command"], theirs["printed"]
    if command == "identification" and (part := re.search(r"(?s)SPECTRUM.*?MOMENTS", printed)):
        yield "identified", ours["identified"], "All parameters are identified" in part[0]
    if command == "model_diagnostics":
        # Dynare also objects to a sound model in which a variable has no current slope of its own.
        findings = re.findall(
            r"MODEL_DIAGNOSTICS: +(?! |No obvious|Singularity in Contemp)", printed
        )
        if "Singularity in Contemp" not in printed or "Static Jacobian" in printed:
            yield "has problems", bool(ours["problems"]), bool(findings)
        lists = re.findall(r"Static Jacobian: Collinear variables.*\n((?:    .+\n)+)", printed)
        lists = [names.replace(",", " ") for names in lists]
        own = {name for relation in ours["collinear"] for name in relation["variables"]}
        flags = ([k in x for k in theirs["names"]] for x in (own, " ".join(lists).split()))
        yield "collinear variables", *flags
    if command == "model_info":
        lagged = [name in ours["backward_looking"] + ours["mixed"] for name in theirs["names"]]
        yield "states", lagged, _floats(theirs["incidence"])[0, : len(lagged)] > 0


def _solution_pairs(ours, theirs):
    names = ours["variables"]
    shared = [name for name in theirs["parameters"] if name in ours["parameters"]]
    yield "parameters", *([x["parameters"][name] for name in shared] for x in (ours, theirs))
    yield "covariance", _matrix(ours["shock_covariance"]), theirs["covariance"]
    responses = {
        f"{name}_{shock}": path
        for shock, paths in ours.get("irf", {}).items()
        for name, path in paths.items()
    }
    given = theirs.get("irfs") or {}
    for key in responses.keys() | {key for key in given if not key.startswith(("MULT", "AUX"))}:
        # Dynare leaves out a path that is zero.
        if key in given or np.abs(responses[key]).max() > 1e-9:
            yield "responses", responses.get(key, []), given.get(key, [])
    if theirs["simulated"] or "var" not in theirs:
        return
    count, moments = len(names), _matrix(ours.get("moments", {}))
    if not len(moments):
        yield "moments", [], theirs["var"]
        return
    variance = _square(theirs["var"])
    yield "means", moments[:, 0], np.ravel(_floats(theirs["mean"]))[:count]
    yield "variances", moments[:, 2], np.diagonal(variance)[:count]
    moving = moments[:, 2] > 1e-10
    if "correlations" in ours:
        sizes = np.sqrt(np.diagonal(variance))
        both, block = np.outer(moving, moving), variance / np.outer(sizes, sizes)
        yield "correlations", _matrix(ours["correlations"])[both], block[:count, :count][both]
    if "autocorrelations" in ours and theirs.get("autocorr"):
        own = np.array([np.diagonal(_square(x))[:count] for x in theirs["autocorr"]]).T
        yield "autocorrelations", _matrix(ours["autocorrelations"])[moving], own[moving]
    if "variance_decomposition" in ours and "variance_decomposition" in theirs:
        shares = _matrix(ours["variance_decomposition"])
        given = _floats(theirs["variance_decomposition"]).reshape(-1, shares.shape[1])
        # Dynare has rows only for the variables that have a variance.
        given = given[:count][moving] if len(given) >= count else given
        yield "decomposition", shares[moving] / 100, given / 100
    if "conditional_variance_decomposition" in ours.keys() & theirs.keys():
        shares = np.array([*map(_matrix, ours["conditional_variance_decomposition"].values())])
        given = _floats(theirs["conditional_variance_decomposition"])
        given = given.reshape(-1, len(shares), shares.shape[2])[:count].swapaxes(0, 1)
        defined = np.isfinite(shares)
        yield "conditional decomposition", shares[defined] / 100, given[defined]


def differs(ours, theirs, tolerance, rounding=0.0):
    """Whether the numbers differ, relative to the larger of one and their size."""
    ours, theirs = np.ravel(_floats(ours)), np.ravel(_floats(theirs))
    if ours.shape != theirs.shape:
        return True
    return not np.allclose(ours, theirs, tolerance, tolerance + rounding, equal_nan=True)


def _floats(values):
    return np.array(values, dtype=float)


def _square(values):
    return np.atleast_2d(_floats(values))


def _matrix(rows):
    return _floats([[*row.values()] for row in rows.values()])


def _ordinary(moduli):
    """Programs differ in how many zero and infinite roots they carry."""
    moduli = np.sort(np.ravel(_floats(moduli)))
    return moduli[(moduli > 1e-6) & (moduli < 1e6)]
