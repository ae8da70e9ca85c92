"""A finished run as ArviZ data, which holds all that a summary of it needs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxre.bayes.bridge_sampling import bridge
from jaxre.bayes.container import FORMAT_VERSION, packed
from jaxre.bayes.harmonic_mean import modified_harmonic_mean
from jaxre.bayes.log_posterior import Target
from jaxre.bayes.mode import Mode, Modes
from jaxre.estimation.marginal_prior import Marginal
from jaxre.filtering.observations import Data
from jaxre.model.fingerprint import fingerprint
from jaxre.status import Status, has_rule

#: ArviZ's names for the axes of draws, which no parameter can have.
AXES = ("chain", "draw")

_PRIOR_DRAWS = 500
_GRID_POINTS = 200


class SamplerOutput(NamedTuple):
    """What a sampler hands over."""

    #: The draws in unbounded coordinates, [chain, draw, coordinate].
    u: np.ndarray
    #: The group `sample_stats`, which has at least `lp`, the log posterior of those coordinates.
    statistics: dict[str, np.ndarray]
    #: The sampler's own attributes of the posterior, and its own groups.
    facts: dict[str, Any]
    groups: dict[str, xr.Dataset]
    #: Finds the maxima. That is put off until a failure can no longer lose the draws.
    find_modes: Callable[[], Modes]


def inference_data(target: Target, sampled: SamplerOutput, periods: Any) -> Any:
    """The groups that `sample` documents. `periods` labels the rows of the data."""
    prior, model = target.prior, target.model
    modes = sampled.find_modes()
    statistics = dict(sampled.statistics)
    seed = sampled.facts["seed"]
    x = target.box.bounded(sampled.u)[0]
    mode = modes.highest
    evidence, error = bridge(target, sampled.u, statistics["lp"], seed)
    points = x.reshape(-1, x.shape[2])
    # The sampler's density is that of the unbounded coordinates.
    log_posterior = statistics["lp"] - target.box.transform(sampled.u)[1].sum(2)
    facts = {
        "format_version": FORMAT_VERSION if "sampler" in sampled.facts else 1,
        "inference_library": "jaxre",
        "model": model.name,
        "model_digest": fingerprint(model),
        **target.problem.likelihood.options,
        "log_posterior_at_mode": float(mode.log_posterior),
        "log_marginal_laplace": float(mode.laplace),
        "log_marginal_bridge": evidence,
        "log_marginal_bridge_error": error,
        "log_marginal_harmonic_mean": modified_harmonic_mean(points, log_posterior.ravel()),
        "prior_within_bounds": prior.mass,
        **sampled.facts,
    }
    if model.definition.surprises:
        degrees = target.problem.degrees(points)
        statistics["indeterminacy_degree"] = degrees.reshape(x.shape[:2])
        facts["default_priors"] = " ".join(prior.defaulted)
    pointwise = target.problem.by_period(points).reshape(*x.shape[:2], -1)
    values = dict(zip(model.parameters, target.problem.theta, strict=True))
    groups = {
        "posterior": _by_draw(dict(zip(prior.names, np.moveaxis(x, 2, 0), strict=True)), facts),
        "sample_stats": _by_draw(statistics),
        "log_likelihood": _pointwise(target, pointwise, periods),
        "observed_data": xr.Dataset(
            {"data": (("period", "observable"), target.problem.data)},
            {"period": periods, "observable": list(model.observables)},
        ),
        "constant_data": xr.Dataset({k: v for k, v in values.items() if k not in prior.names}),
        "parameters": _parameters(target, mode, x),
        **sampled.groups,
    }
    points, status = prior_statuses(target, seed)
    if len(points):
        groups["prior"] = _by_draw(dict(zip(prior.names, points.T[:, None], strict=True)))
        groups["sample_stats_prior"] = _by_draw({"status": status[None]})
        groups["posterior"].attrs.setdefault("prior_with_unique_solution", has_rule(status).mean())
    if len(modes.found) > 1:
        frame = modes.to_frame(prior.names)
        axes = {"quantity": [*frame.index], "peak": [*frame.columns]}
        groups["peaks"] = xr.Dataset({"value": ([*axes], frame.to_numpy())}, axes)
    return packed(groups)


def prior_statuses(target: Target, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Draws from the prior, or none if it is improper, and the status of the solution at each."""
    points = target.prior.draws(_PRIOR_DRAWS, seed)
    if not np.isfinite(points).all():
        return points[:0], np.zeros(0, np.int32)
    status = target.problem.log_likelihood(points)[2]
    if target.model.definition.surprises:
        degrees = target.problem.degrees(points)
        status = np.where(degrees > 0, Status.SELECTED, status)
    return points, status


def period_labels(data: Data, count: int) -> list[Any]:
    """The dates of a frame as text, or else the numbers of the rows."""
    index = getattr(data, "index", None)
    dated = hasattr(index, "freqstr") and index.is_unique  # type: ignore[union-attr]
    return list(index.astype(str)) if dated else list(range(count))  # type: ignore[union-attr]


def _by_draw(arrays: dict[str, np.ndarray], attrs: dict[str, Any] | None = None) -> xr.Dataset:
    coordinates = dict(zip(AXES, map(np.arange, next(iter(arrays.values())).shape), strict=True))
    return xr.Dataset({name: (AXES, x) for name, x in arrays.items()}, coordinates, attrs)


def _pointwise(target: Target, values: np.ndarray, periods: list[Any]) -> xr.Dataset:
    """The group `log_likelihood`. It leaves out the periods in which all data are missing."""
    first = len(periods) - values.shape[2]
    seen = np.isfinite(target.problem.data[first:]).any(1)
    coordinates = _by_draw({"data": values[..., 0]}).coords
    dataset = xr.Dataset({"data": ((*AXES, "period"), values[..., seen])}, coordinates)
    return dataset.assign_coords(period=np.array(periods[first:])[seen].tolist())


def _parameters(target: Target, mode: Mode, x: np.ndarray) -> xr.Dataset:
    prior, long_names = target.prior, target.model.definition.long_names
    grids = [_grid(m, x[..., k]) for k, m in enumerate(prior.marginals)]
    densities = [m.density(grid) / m.mass for m, grid in zip(prior.marginals, grids, strict=True)]
    columns = {
        "long_name": [long_names.get(name, name) for name in prior.names],
        "prior": [m.label for m in prior.marginals],
        "lower": prior.lower,
        "upper": prior.upper,
        "mode": mode.point,
        "mode_sd": mode.sd,
    }
    curves = {"grid": np.array(grids), "prior_density": np.array(densities)}
    return xr.Dataset(
        {name: ("parameter", column) for name, column in columns.items()}
        | {name: (("parameter", "point"), curve) for name, curve in curves.items()},
        {"parameter": list(prior.names)},
    )


def _grid(marginal: Marginal, draws: np.ndarray) -> np.ndarray:
    """Points at which to plot a prior: they span the draws and the prior's central 95%."""
    ends = [*np.quantile(draws, [0.001, 0.999]), *marginal.quantiles([0.025, 0.975])]
    return np.linspace(np.nanmin(ends), np.nanmax(ends), _GRID_POINTS)
