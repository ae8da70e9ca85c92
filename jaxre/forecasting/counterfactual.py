"""`counterfactual`: history under another rule or other parameters, with the same shocks."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array

from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, ModelError, Unsupported, listing, notice, within_memory
from jaxre.filtering.inference import asked, inferred
from jaxre.filtering.observations import Data
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.series import Paths, Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.forecasting.alternative import Alternative
from jaxre.forecasting.side_by_side import both_histories
from jaxre.linalg.arrays import is_traced, to_jax
from jaxre.linalg.batches import concrete
from jaxre.model.model import Model, require_model
from jaxre.model.parameters import Params
from jaxre.paths.slack_bounds import warn_if_crossed
from jaxre.solution.solve import solve
from jaxre.solvers.rule import Method


@within_memory
def counterfactual(
    model: Model,
    other: Model | Mapping[str, Any],
    data: Data,
    params: Params = None,
    *,
    start: Any = 0,
    other_params: Params = None,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
) -> Alternative:
    """Smooth the data under one model, and feed the same shocks through another from some date on.

    The change comes as a surprise, and agents take it to be permanent. The state is carried over in
    levels, and the shocks in their own units. A shock that `other` lacks is dropped, and a variable
    that only `other` has starts at its steady state. Under `jit` or `vmap`, parameters at which
    either model fails give NaN, not an error.

    Args:
        model: the model that explains the data. It may have breaks.
        other: the other model, such as one from `replace`, `simple_rule` or `commitment`; or a dict
            of other parameters for the same model. It cannot have breaks. Neither model can be from
            `piecewise`, or have past expectations or sunspots.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the defaults of `model`. They hold in `other` too,
            except where that has another default than `model` has.
        start: the first row or date under `other`.
        other_params: values by name that hold in `other` alone.
        lik_init: how the Kalman filter starts: 1 is the stationary distribution of the state, 2 a
            variance of 10 in every state, and 3 the exact diffuse start.
        method: the solver: "doubling", "eigen", "qz" or "auto".
        shock_scales: multiples of the shocks' standard deviations under `model`: an array [period,
            shock], a dict by date or row, or a function of the parameters.

    Returns:
        An `Alternative` for the whole sample, with the variables of `other`. Its standard
        deviations come from what the data leave unknown of the shocks and the state.

    Raises:
        DataError: the data do not match the observables, or `start` is outside the sample.
        SolveError: either model has no unique stable solution.
        ModelError: the models do not fit together, or the data have no likelihood.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == p.rho * v.y(-1) + e.u]
        >>> model = jaxre.Model(
        ...     equations, variables="y", shocks="u", parameters={"rho": 0.5}, observables="y"
        ... )
        >>> result = jaxre.counterfactual(model, {"rho": 0.0}, [2.0, 3.0, 1.0], start=1)
        >>> result["y"].round(3).tolist()
        [2.0, 2.0, -0.5]
    """
    require_model(model)
    if not hasattr(other_params or {}, "items"):
        raise JaxreError("`other_params` is a dict of values by name.")
    if not isinstance(other, Model) and isinstance(other, Mapping):
        other_params = {**other, **dict(other_params or {})}
        other = model
    require_model(other)
    _require_possible(model, other)
    question = asked(model, data, params, lik_init, method, shock_scales)
    rows = SampleRows.of(data, len(question.data))
    row = int(rows.chosen(start, "The start of the counterfactual")[0])
    if lik_init == 2 and not row:
        raise JaxreError("Under lik_init=2 the first row has no shocks. Give a later `start`.")
    _check_the_states(question.model, other, row - (lik_init == 2))
    values = _shared(model, other, params) | dict(other_params or {})
    solution = solve(other, values, method, throw=not is_traced(values))
    mean, std, shocks, sizes = inferred(both_histories, model, question, row, solution)
    _warn_of_other_sizes(other, sizes)
    warn_if_crossed(other, solution.theta, mean[0], shocks, "The counterfactual")
    periods, naming = Periods.of(data, rows.length), Naming.of(other)
    headings = f"Counterfactual from {rows.name(row)}", "History", "Counterfactual less history"
    paths = functools.partial(Paths, names=other.variables, _periods=periods, _naming=naming)
    changed, history, difference = [
        paths(mean[k], std[k], _heading=heading) for k, heading in enumerate(headings)
    ]
    return to_jax(Alternative(changed, history, difference, _first=max(row - 8, 0)))


def _require_possible(model: Model, other: Model) -> None:
    for each in (model, other):
        if each.definition.bounds.piecewise:
            raise Unsupported(
                "A counterfactual cannot be made of a piecewise model. Pass its smoothed shocks to "
                "jaxre.bounded_path, as `surprises`."
            )
        if each.regime(0).linearizer.lagged or each.definition.surprises:
            raise Unsupported("A counterfactual cannot have past expectations or sunspots.")
    if other.definition.breaks:
        raise Unsupported(
            "The other model of a counterfactual cannot have breaks. Take one of its regimes, such "
            "as model.regime(0), and give any other values as `other_params`."
        )
    if not {*model.shocks} & {*other.shocks}:
        raise ModelError(f"The models '{model.name}' and '{other.name}' have no shock in common.")
    shared = {*model.variables} & {*other.variables}
    unlike = shared & ({*model.definition.logs} ^ {*other.definition.logs})
    if unlike:
        raise ModelError(f"Only one of the two models has {listing(sorted(unlike))} in logs.")


def _shared(model: Model, other: Model, params: Params) -> dict[str, Any]:
    """Those of the first model's parameters that hold in the other."""
    ours, theirs = model.parameters, other.parameters
    return {
        name: value
        for name, value in dict(params or {}).items()
        if name in theirs and np.array_equal(ours[name], theirs[name], equal_nan=True)
    }


def _check_the_states(model: Model, other: Model, rows_before: int) -> None:
    """Raise if the other model needs a value from before the sample, and warn of unknown ones."""
    ours, known = model.linearizer.layout.state_symbols, (*model.variables, *model.shocks)
    new = [s for s in other.linearizer.layout.state_symbols if s not in ours]
    early = [
        s.dated_name
        for s in new
        if s.name in known
        and -s.shift > rows_before
        and s._replace(shift=s.shift + rows_before) not in ours
    ]
    if early:
        raise ModelError(
            f"The other model needs {listing(early)}, from before the sample. Give a later `start`."
        )
    promises = other.definition.policy.multipliers.values()
    unknown = {s.name for s in new if s.name in other.variables} - {*known, *promises}
    if unknown:
        notice(
            f"Only the other model has {listing(sorted(unknown))}, so the counterfactual starts "
            "from the steady state there. To infer its history, add it to the first model."
        )


def _warn_of_other_sizes(other: Model, sizes: Array) -> None:
    known = concrete(sizes)
    if known is not None and (differs := ~np.isclose(known[0], known[1], equal_nan=True)).any():
        notice(
            f"The other model has another standard deviation for "
            f"{listing(np.array(other.shocks)[differs])}. That has no effect, since the shocks are "
            "carried over in their own units."
        )
