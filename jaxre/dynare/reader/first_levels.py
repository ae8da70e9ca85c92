"""The levels from before `endval`, at which a path starts.

Dynare 6 and later keep them in `oo_.initial_steady_state` and `oo_.initial_exo_steady_state`, and
earlier versions in `ys0_` and `ex0_`. A file may read and change either.
"""

from typing import Any

import numpy as np

from jaxre.dynare.reader.state import State, Unknown, Value
from jaxre.matlab.source import Place

#: By MATLAB's variable, and by field of `oo_`: the kind of names whose levels it holds.
OLD_NAMES = {"ys0_": "var", "ex0_": "varexo"}
FIELDS = {"initial_steady_state": "var", "initial_exo_steady_state": "varexo"}


def keep_first_levels(state: State) -> None:
    """Do what `endval` does before it sets anything. As in Dynare 7, only the first one counts."""
    levels = {**state.multipliers, **state.levels}
    if state.before_endval is not None:
        state.before_last_endval = levels
        return
    state.before_endval, state.before_last_endval = levels, None
    for name, kind in OLD_NAMES.items():
        values = [levels.get(k, 0.0) for k in state.declared.names(kind)]
        lost = [x for x in values if isinstance(x, Unknown)]
        column = lost[0] if lost else np.array(values, float)[:, None]
        state.global_names[name] = None
        state.workspace[name] = state.first_columns[name] = column


def first_levels(state: State, place: Place) -> dict[str, Value] | None:
    """The levels from before `endval`, with any edits; or None if there are none."""
    levels = state.before_endval
    for name, kind in OLD_NAMES.items():
        column: Any = state.workspace.get(name, state.globals.get(name))
        if column is None or column is state.first_columns.get(name):
            continue
        names = state.declared.names(kind)
        if isinstance(column, np.ndarray) and not column.size:
            levels = None if kind == "var" else levels
            continue
        if not (isinstance(column, np.ndarray) and column.size >= len(names)):
            lost = column if isinstance(column, Unknown) else Unknown(place, f"{name} is too short")
            raise lost.error("The start")
        state.notice(
            f"{place}: the path starts from {name} as the file has changed it, as in Dynare 5. "
            "Dynare would ignore that from version 6 on, and read oo_.initial_steady_state."
        )
        base = {**state.multipliers, **state.levels} if levels is None else levels
        levels = base | dict(zip(names, column.ravel().tolist(), strict=False))
    return levels
