"""`across_draws`: any function of the parameters, at many draws of them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import subjaxprs

from jaxre.display import tables
from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, ModelError, counted, listing, notice, within_memory
from jaxre.filtering.joint_draws import JointDraws
from jaxre.filtering.observations import float_array
from jaxre.filtering.series import OfVariables, Paths
from jaxre.forecasting.bands import Bands
from jaxre.forecasting.historical_decomposition import HistoricalDecomposition
from jaxre.forecasting.revision import Revision
from jaxre.linalg.arrays import to_jax
from jaxre.model.arguments import positions, random_key, takes, whole_number
from jaxre.model.declarations import NameList, name_list
from jaxre.model.model import Model
from jaxre.model.parameters import Params, parameter_vector
from jaxre.parallel.chunks import Folder
from jaxre.parallel.sweep import swept
from jaxre.parallel.workers import Devices
from jaxre.status import Status

#: The names of an array's axes, or a dict of their labels, where None means 0, 1, ...
Axes = NameList | Mapping[str, Any] | None
# Each draw of the parameters adds this many of its own simulations to a forecast's bands.
_SIMULATIONS_KEPT = 16
# The programs that draw whole paths; and those whose means leave something out, with what that is.
_DRAWING = {"_forecast_draws", "_simulated_draws", "_smoothing_errors"}
_LEFT_OUT = {
    **dict.fromkeys(
        ["_forecast", "simulated_futures"], "future shocks, and the uncertainty of the last state"
    ),
    **dict.fromkeys(
        ["_history", "both_histories"], "what the data leave unknown of the states and the shocks"
    ),
}


@within_memory
def across_draws(
    model: Model,
    draws: Any,
    function: Callable[..., Any],
    params: Params = None,
    *,
    axes: Axes = None,
    most: int | None = 1000,
    chunk: int = 16,
    progress: bool = False,
    devices: Devices = None,
    checkpoint: Folder = None,
    key: int | jax.Array | None = None,
) -> Any:
    """Evaluate a JAX function of the parameters at each draw, by `vmap`, and summarise the results.

    Args:
        model: the model.
        draws: the result of `sample`, which also gives the parameters that it held fixed; or a dict
            or DataFrame of draws by parameter, each [draw] or [chain, draw].
        function: takes a dict of all parameters by name. It returns an array, a dict of arrays of
            one shape, or a result that has a table, such as a forecast or a welfare loss. With
            `key`, it also takes a random key.
        params: values for parameters that have no draws; by default the model's own.
        axes: for an array, the names of its axes, such as "period variable shock". An axis called
            variable, shock or observable gets the model's names. A dict gives other labels.
        most: use at most this many draws, evenly spaced; None uses all.
        chunk: the most draws that a core evaluates at once. An accelerator takes as many as fit in
            its memory.
        progress: show progress on standard error.
        devices: the devices that share the draws: "all" for every device of every process that
            `jax.distributed` has joined; a number of this process's devices; or a list of devices.
            By default the CPU, or JAX's accelerator if the work repays compiling for it.
        checkpoint: a folder that keeps the finished chunks. The same call resumes from it.
        key: a seed or a JAX random key, from which each draw gets a key of its own. Use it for
            joint draws, as in `lambda p, key: forecast(model, data, p).draws(4, key)`.

    Returns:
        `Bands`, with the results as `values` of shape [draw, ...], and their means, standard
        deviations and quantiles. A dict of results adds the axis "name" after the draws. If the
        function returns `JointDraws`, the result is one `JointDraws` that holds them all.

    Raises:
        ModelError: the draws are of another model, or of an unknown parameter.
        JaxreError: no draw has a result, `axes` does not fit the result, or `params` sets a
            parameter that has draws.

    Warns:
        JaxreWarning: some draws have no result at all, and are left out.

    Examples:
        >>> import jaxre
        >>> model, draws = jaxre.load("hybrid"), {"alpha_z": [0.5, 0.75, 0.9]}
        >>> bands = jaxre.across_draws(model, draws, lambda p: 1 / (1 - p["alpha_z"]))
        >>> round(float(bands.mean), 3), round(float(bands.quantile(0.5)), 3)
        (5.333, 4.0)
    """
    if not callable(function):
        raise JaxreError("The third argument is a function, such as lambda p: smooth(m, data, p).")
    if not takes(function, 1 if key is None else 2):
        raise JaxreError(
            "The function takes the parameters, as in lambda p: ...; or, if across_draws is given "
            "a `key`, the parameters and a key, as in lambda p, key: ..."
        )
    parameter_vector(model, params)  # only to check them
    names, points, held = parameter_draws(model, draws)
    clash = [name for name in names if name in dict(params or {})]
    if clash:
        raise JaxreError(f"`params` sets {listing(clash)}, which the draws set too.")
    fixed = model.parameters | held | dict(params or {})
    if most is not None:
        count = min(whole_number("most", most, 1), len(points))
        points = points[np.arange(count) * len(points) // count]
    size = whole_number("chunk", chunk, 1)
    # If the function returns a dict, `evaluate` records its keys here when it is traced.
    keys: list[str] = []

    @jax.jit
    def evaluate(numbered: tuple[jax.Array, jax.Array]) -> Any:
        number, point = numbered
        own = () if key is None else (jax.random.fold_in(random_key(key), number),)
        result = function(fixed | dict(zip(names, point, strict=True)), *own)
        if isinstance(result, Mapping):
            keys[:] = result
            return _stacked(result)
        if isinstance(result, OfVariables):
            result = result.variables
        if isinstance(result, Paths) and result._draws is not None:
            return _thinned(result, point)
        return result if isinstance(result, tables.Readable) else jnp.asarray(result, float)

    title = "Evaluating draws" if progress else None
    results = swept(evaluate, points, size, devices, checkpoint, title, numbered=True)
    steps = {*_programs_in(jax.make_jaxpr(evaluate)((np.asarray(0), points[0])).jaxpr)}
    if key is None and steps & _DRAWING:
        notice(
            "The function draws with the same random numbers at all parameters, so its results are "
            "not independent. Give across_draws a `key`, and write it as lambda p, key: ..."
        )
    if not isinstance(results, np.ndarray):
        if axes is not None:
            raise JaxreError(
                f"`axes` is for arrays; a {type(results).__name__} has its own labels."
            )
        if isinstance(results, JointDraws):
            return _pooled(results)
        return replace(_labelled(results), _naming=Naming.of(model))
    if keys:
        labels = {"name": keys} | _axes(model, axes, results.shape[2:])
    else:
        labels = _axes(model, axes, results.shape[1:])
    bands = _bands(results, labels, _has_result(results), "Results")
    gaps = [] if steps & _DRAWING else [text for name, text in _LEFT_OUT.items() if name in steps]
    if gaps:
        bands = replace(bands, _heading="Uncertainty of the parameters alone", leaves_out=gaps[0])
    return replace(bands, _naming=Naming.of(model))


def _programs_in(jaxpr: Any) -> Iterator[str]:
    """The names of the compiled functions that a program calls."""
    for step in jaxpr.eqns:
        yield str(step.params.get("name"))
    for inner in subjaxprs(jaxpr):
        yield from _programs_in(inner)


def _pooled(batch: JointDraws) -> JointDraws:
    """The joint draws of all the parameters' draws that have any."""
    present = _has_result(np.asarray(batch.values))
    _report_missing(present)
    pooled = jax.tree.map(
        lambda x: x[present].reshape(present.sum() * x.shape[1], *x.shape[2:]), batch
    )
    heading = f"{batch._heading}, across {counted(int(present.sum()), 'draw')} of the parameters"
    return to_jax(replace(pooled, _heading=heading))


def _thinned(paths: Paths, point: jax.Array) -> Paths:
    """A simulated forecast with a few of its simulations, which differ from point to point."""
    assert paths._draws is not None
    count = len(paths._draws)
    first = (jnp.abs(point).sum() * 1e9 % count).astype(int)
    return replace(paths, _draws=paths._draws[(first + np.arange(_SIMULATIONS_KEPT)) % count])


def parameter_draws(model: Model, draws: Any) -> tuple[list[str], np.ndarray, dict[str, float]]:
    """The names of the drawn parameters, their draws [draw, parameter], and the fixed values."""
    known, held = model.parameters, {}
    posterior = getattr(draws, "posterior", None)
    if posterior is not None:
        constants = getattr(getattr(draws, "constant_data", None), "data_vars", {})
        absent = [name for name in known if name not in {*posterior.data_vars, *constants}]
        if absent and posterior.attrs.get("inference_library") == "jaxre":
            raise ModelError(
                f"These draws are of another model than '{model.name}': they have no value for "
                f"{listing(absent)}."
            )
        held = {name: float(x) for name, x in constants.items() if name in known}
        draws = {name: x for name, x in posterior.data_vars.items() if name in known}
    if not hasattr(draws, "keys"):
        raise JaxreError(
            "Draws are the result of jaxre.sample, or a dict of arrays by parameter; not a "
            f"{type(draws).__name__}."
        )
    names = list(draws.keys())
    positions(names, list(known), "parameter")
    columns = [float_array(draws[name], f"The draws of '{name}'") for name in names]
    if not columns or not columns[0].size:
        raise JaxreError(f"There are no draws of any parameter of '{model.name}'.")
    shapes = {x.shape for x in columns}
    if len(shapes) > 1 or columns[0].ndim not in (1, 2):
        raise JaxreError(
            f"Draws are [draw] or [chain, draw], alike for all parameters; not {listing(shapes)}."
        )
    return names, np.column_stack([x.ravel() for x in columns]), held


def _stacked(result: Mapping[str, Any]) -> jax.Array:
    arrays = [x for x in result.values() if not isinstance(x, tables.Readable | Mapping)]
    if len(arrays) < len(result) or len({jnp.shape(x) for x in arrays}) != 1:
        raise JaxreError("A dict of results holds numbers, or arrays of one shape.")
    return jnp.array(arrays, float)


def _axes(model: Model, axes: Axes, shape: tuple[int, ...]) -> dict[str, Any]:
    if axes is None:
        axes = [f"axis_{k}" for k in range(len(shape))]
    own = {"variable": model.variables, "shock": model.shocks, "observable": model.observables}
    given = axes if isinstance(axes, Mapping) else dict.fromkeys(name_list(axes))
    if len(given) != len(shape):
        raise JaxreError(f"The result has the shape {shape}, but `axes` names {listing(given)}.")
    found = {}
    for (name, labels), length in zip(given.items(), shape, strict=True):
        labels = own.get(name, range(length)) if labels is None else labels
        found[name] = name_list(labels) if isinstance(labels, str) else labels
        if len(found[name]) != length:
            raise JaxreError(
                f"The axis '{name}' has {counted(len(found[name]), 'label')} for a length of "
                f"{length}. Give its own, as in axes={{'{name}': [...]}}."
            )
    return found


def _has_result(values: np.ndarray) -> np.ndarray:
    """Which draws have at least one finite entry. An empty result counts as a result."""
    flat = values.reshape(len(values), values[0].size)
    if not flat.size:
        return np.ones(len(values), bool)
    return np.isfinite(flat).any(1)


def _labelled(results: Any) -> Bands:
    """The bands of a batch of result objects, such as `Paths`, which carry their own labels."""

    def one(draw: int) -> Any:
        return jax.tree.map(lambda leaf: leaf[draw], results)

    if isinstance(results, Paths):
        values = np.asarray(results.mean)
        past = one(0)._earlier(np.arange(len(results.names)))
        labels = {"period": results._periods.index, "series": results.names}
        present = _has_result(values)
        bands = _bands(values, labels, present, results._title(), results.std, past)
        if results._draws is None:
            return bands
        futures = np.asarray(results._draws)[present].reshape(-1, *values.shape[1:])
        return replace(bands, _futures=futures[_has_result(futures)])
    if isinstance(results, HistoricalDecomposition | Revision):
        values = np.asarray(results.contributions)
        index = results._periods.index
        labels = {"period": index, "variable": results.variables, "part": results.parts}
        return _bands(values, labels, _has_result(values), results._title())
    frames = [one(draw).to_frame() for draw in range(len(jax.tree.leaves(results)[0]))]
    values = np.array([frame.to_numpy(float) for frame in frames])
    index = frames[0].index
    status = np.reshape(getattr(results, "status", np.zeros(len(values))), (len(values), -1))
    present = _has_result(values) & np.isin(status, [Status.UNIQUE, Status.SELECTED]).all(1)
    labels = {str(index.name or "row"): index, "column": frames[0].columns}
    return _bands(values, labels, present, one(present.argmax())._title())


def _bands(
    values: np.ndarray,
    labels: dict[str, Any],
    present: np.ndarray,
    heading: str,
    spread: Any = None,
    past: Any = None,
) -> Bands:
    import pandas as pd

    missing = _report_missing(present)
    axes = {name: x if isinstance(x, pd.Index) else pd.Index(x) for name, x in labels.items()}
    spread = None if spread is None else spread[present]
    return Bands(values[present], axes, missing, heading, spread, past)


def _report_missing(present: np.ndarray) -> int:
    """The number of draws with no result. Warns of any, and raises if that is all of them."""
    if not present.any():
        raise JaxreError(
            "No draw has a result. To see why, call the function at one draw, outside vmap."
        )
    missing = int((~present).sum())
    if missing:
        notice(f"{missing} of {len(present)} draws have no result and are left out.")
    return missing
