"""Assignments from MATLAB to parts of variables, and to `options_`, `M_` and `oo_`."""

import math
import re
from functools import partial, reduce
from typing import Any

import numpy as np

from jaxre.dynare.reader import settings, vocabulary
from jaxre.dynare.reader.state import Omission, State, Unknown
from jaxre.dynare.reader.workspace import Workspace
from jaxre.matlab import assignment
from jaxre.matlab.faults import Refused
from jaxre.matlab.values import field_of, numeric

# Dynare reads these parts of M_ only to label its output.
_LABELS = re.compile(r"\w*_names_(?:tex|long)|dname")


def with_part_replaced(view: Workspace, left: str, old: Any, new: Any) -> Any:
    """The variable after an assignment to a part of it."""

    def replaced() -> Any:
        (reader := view.evaluator(left)).take()
        return assignment.with_part_replaced(reader, old, new)

    return old if isinstance(old, Unknown) else view.attempt(replaced)


def assign_structure(view: Workspace, name: str, left: str, value: Any) -> None:
    """Carry out `left = value`, where `left` is a part of the structure of this name."""
    state = view.state
    match = re.match(r"\w+\s*\.\s*([\w.]+)", left)
    part = match[1] if match else ""
    if name == "options_" and part and not part.endswith("."):
        if match and left[match.end() :].strip() and not isinstance(value, Unknown):
            changed = with_part_replaced(view, left, view.variable(name), value)
            value = changed if isinstance(changed, Unknown) else _inner(changed, part)
        _set_option(view, part, value)
    elif name == "M_" and part in ("params", "Sigma_e"):
        if not isinstance(value, Unknown):
            value = with_part_replaced(view, left, view.variable("M_"), value)
        if not isinstance(value, Unknown):
            value = view.attempt(lambda: _store(view, part, numeric(field_of(value, part))))
        if isinstance(value, Unknown):
            state.refuse_later_results(*value)
    elif name == "M_" and part in ("endo_histval", "exo_histval"):
        state.history = Unknown(view.place, f"it changes {left[:40]}")
    elif f"{name}.{part}".startswith(("M_.det_shocks", "oo_.dr", "oo_.exo_simul")):
        state.omitted[part] = Omission(f"{name}.{part}", view.place, vocabulary.PLANNING)
        state.solved_at = None if part.startswith("dr") else state.solved_at
        if name == "oo_":
            _doubt_result(view, part)
    elif name == "oo_" and _is_result(part):
        _doubt_result(view, part)
        state.skip(view.place)
    elif name == "M_" and _LABELS.fullmatch(part):
        state.skip(view.place)
    else:
        state.refuse_later_results(view.place, f"it changes {left[:40]}")


def _doubt_result(view: Workspace, part: str) -> None:
    field = part.partition(".")[0]
    view.state.stale_results[field] = Unknown(view.place, f"it changes oo_.{field}")


def _is_result(field: str) -> bool:
    """Whether a field of `oo_` is one that commands fill and do not start from."""
    return bool(field) and not field.partition(".")[0].endswith("steady_state")


def _inner(struct: Any, fields: str) -> Any:
    return reduce(field_of, fields.split("."), struct)


def _set_option(view: Workspace, name: str, value: Any) -> None:
    """Set a field of `options_`, or each field of a struct in it."""
    state = view.state
    if isinstance(value, dict):
        for field in value:
            _set_option(view, f"{name}.{field}", view.attempt(partial(field_of, value, field)))
        return
    if isinstance(value, np.ndarray):
        numbers = [int(x) if x.is_integer() else x for x in map(float, value.ravel())]
        value = numbers[0] if len(numbers) == 1 else numbers
    lost = value if isinstance(value, Unknown) else Unknown(view.place, f"it replaces {name}")
    inner = [field for field in (*settings.READ, *settings.REFUSED) if field.startswith(f"{name}.")]
    for field in inner:
        state.set_option(field, lost, view.place)
    if not inner:
        # Dynare 4 had this other name for the grid of filtered moments.
        state.set_option(settings.FIELDS[name] if name == "hp_ngrid" else name, value, view.place)


def _store(view: Workspace, part: str, matrix: np.ndarray) -> bool:
    state = view.state
    if part == "Sigma_e":
        return set_covariance(state, matrix)
    for name, x in zip(state.declared.names("parameters"), matrix.ravel().tolist(), strict=True):
        if x != state.values.get(name):
            state.assign(name, x, view.sources)
    return True


def set_covariance(state: State, matrix: np.ndarray) -> bool:
    """Replace the covariance matrix of the shocks."""
    shocks = state.declared.names("varexo")
    if matrix.shape != (len(shocks), len(shocks)) or not np.allclose(matrix, matrix.T, atol=0):
        raise Refused("the covariance matrix is not symmetric, with one row for each shock")
    for i, a in enumerate(shocks):
        state.sizes[a] = math.sqrt(matrix[i, i])
        for j, b in enumerate(shocks[:i]):
            if matrix[i, j] != state.covariances.get((b, a), 0.0):
                state.covariances[b, a] = float(matrix[i, j])
                state.correlations.pop((b, a), None)
    return True
