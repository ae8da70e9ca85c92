"""The files of `jaxre forecast`: saved estimates, and a table of conditions."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from jaxre.errors import DataError, JaxreError, JaxreWarning, listing, notice, unknown

if TYPE_CHECKING:
    import pandas as pd

    from jaxre.model.model import Model

_SD_ENDINGS = ("_sd", " sd")


class Estimates(NamedTuple):
    """The parameters of a round."""

    #: A fit's estimates or a posterior's most central draw, with the values of --set.
    params: dict[str, float]
    #: Where they come from, in words.
    source: str
    lik_init: int = 1
    #: A posterior's draws by parameter, and their number.
    draws: Any = None
    size: int = 1


def read_estimates(
    model: "Model",
    fit: Path | None,
    posterior: Path | None,
    given: dict[str, float],
    has_scales: bool,
) -> Estimates:
    """What --fit, --posterior and --set give."""
    if fit is not None:
        from jaxre.estimation.fit import Fit

        saved = Fit.load(fit, model)
        params = dict(zip(model.parameters, saved._theta.tolist(), strict=True))
        found, options = Estimates(params | given, f"the fit {fit}"), saved.options
    elif posterior is not None:
        found, options = _of_a_posterior(model, posterior, given)
    else:
        return Estimates(given, "the model's own")
    if "shock_scales" in options and not has_scales:
        raise JaxreError(
            f"{fit or posterior} was estimated with scaled shocks. Give the same --scale."
        )
    return found._replace(lik_init=int(options.get("lik_init", 1)))


def _of_a_posterior(
    model: "Model", path: Path, given: dict[str, float]
) -> tuple[Estimates, dict[str, Any]]:
    import numpy as np
    import xarray as xr

    from jaxre.bayes.container import FORMAT_VERSION
    from jaxre.forecasting.draws import parameter_draws
    from jaxre.model.fingerprint import fingerprint

    try:
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            facts: Any = dict(tree["posterior"].attrs)
            if facts.get("format_version", 1) > FORMAT_VERSION:
                raise JaxreError(f"{path} has a newer format than this jaxre reads. Upgrade jaxre.")
            names, points, held = parameter_draws(model, tree)
    except JaxreError:
        raise
    except (OSError, KeyError, ValueError):
        cause = (
            "does not hold the draws of `jaxre sample`, or is damaged"
            if path.exists()
            else "does not exist"
        )
        raise JaxreError(f"The posterior {path} {cause}.") from None
    # Older files do not say which model they are of.
    if facts.get("model_digest") not in (None, fingerprint(model)):
        notice(
            f"{path} was sampled from a model with other equations, shocks, observables, breaks or "
            "bounds than this one. Unless you mean to use its draws all the same, give the model "
            "and the options that made it, or sample again."
        )
    clash = [name for name in given if name in names]
    if clash:
        raise JaxreError(f"--set gives {listing(clash)}, which the posterior's draws give too.")
    # The mean of the draws may have no solution, while each of them has one.
    spread = points.std(0)
    distances = ((points - np.median(points, 0)) / np.where(spread > 0, spread, 1.0)) ** 2
    central = dict(zip(names, points[distances.sum(1).argmin()].tolist(), strict=True))
    draws = dict(zip(names, points.T, strict=True))
    return Estimates(held | central | given, f"the posterior {path}", 1, draws, len(points)), facts


def read_conditions(
    path: Path, model: "Model", data: "pd.DataFrame", by: list[str], announced: list[str]
) -> dict[str, Any]:
    """The `conditions` of a forecast, from a table and the options --by and --announced."""
    import pandas as pd

    from jaxre.forecasting.conditions import Condition
    from jaxre.model.column_labels import LEFT_OUT

    table, series = _table(path, data), (*model.variables, *model.shocks)
    spreads = {}
    for label in (*table.attrs.get(LEFT_OUT, ()), *map(str, table.columns)):
        if label in series and label in table:
            continue
        if label in table and label.endswith(_SD_ENDINGS) and label[:-3] in table:
            spreads[label[:-3]] = table[label].fillna(0.0)
        elif label in table:
            raise DataError(f"In {path}: {unknown('variable or shock', label, series)}")
        elif label in series or label.endswith(_SD_ENDINGS):
            raise DataError(f"In {path}, the column '{label}' could not be read as numbers.")
    names = [name for name in table.columns if name in series]
    shocks: dict[str, str] = {}
    for text in by:
        name, _, own = (part.strip() for part in text.partition("="))
        if not own or shocks.setdefault(name, own) != own:
            raise JaxreError(
                f"--by takes NAME=SHOCKS once for each name, such as i=policy, not '{text}'."
            )
    for name in (*shocks, *announced):
        if name not in names:
            raise JaxreError(f"{path} has no condition on '{name}', but only on {listing(names)}.")
    is_dated = hasattr(table.index, "year")
    found = {}
    for name in names:
        values = table[name].copy()
        sd = spreads[name].to_numpy() if name in spreads else 0.0
        # What falls within the data is a nowcast, which no shock of its own can meet.
        is_early = (
            is_dated
            and hasattr(data.index, "year")
            and _starts(table.index) <= _starts(data.index)[-1]
        )
        is_early = pd.Series(is_early, table.index)
        meeting = shocks[name].replace(",", " ") if name in shocks else None
        found[name] = [
            Condition(values.where(is_early), sd),
            Condition(values.mask(is_early), sd, meeting, name in announced),
        ]
    return found


def _table(path: Path, data: "pd.DataFrame") -> "pd.DataFrame":
    """The table of conditions. A few dates need not show their frequency, which is the data's."""
    from jaxre.data.read import read_data
    from jaxre.model.column_labels import LEFT_OUT

    code = str(getattr(data.index, "freqstr", ""))[:1].replace("Y", "A")
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", JaxreWarning)
        try:
            table = read_data(path, frequency=code or None)
        except DataError:  # A table without dates takes no frequency.
            doubts.clear()
            table = read_data(path)
    messages = [str(x.message) for x in doubts if issubclass(x.category, JaxreWarning)]
    unread = [f"The column '{name}' holds no dates." for name in table.attrs.get(LEFT_OUT, ())]
    if [*table.index] == [*range(len(table))] and (messages or unread):
        raise DataError(
            f"The conditions in {path} have no dates, so each row must count as one period, from "
            f"the forecast's first. {[*messages, *unread][0]} Write NaN in a period that is free."
        )
    for message in messages:
        notice(message)
    return table


def _starts(index: Any) -> Any:
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index
