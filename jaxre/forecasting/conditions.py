"""`Condition`, and a user's conditions as places among the periods and series of a forecast."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from jaxre.errors import DataError, JaxreError
from jaxre.filtering.observations import float_array
from jaxre.filtering.observed_model import noisy
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.series import Periods
from jaxre.linalg.arrays import is_traced, xp
from jaxre.linalg.batches import concrete
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList
from jaxre.model.model import Model


@dataclasses.dataclass(frozen=True, eq=False)
class Condition:
    """Values that a variable or a shock takes in a forecast, and how they come about.

    Args:
        values: a list from the first period after the data, in which None or NaN leaves a period
            free; or a pandas Series or a dict, by date or by row. A date may also be that of a last
            row of the data that is only partly published.
        sd: the standard deviation of the values' errors, as one number or one for each value. Above
            zero the condition is soft: a noisy observation, which is not met exactly.
        by: the shocks that meet the condition, in the periods that it concerns. By default it is
            like more data, and every shock and the state are revised.
        announced: whether agents foresee the shocks in `by` from the first period of the forecast.
            Otherwise each is a surprise.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.x == 0.5 * v.x(+1) - v.i + e.demand, v.i == e.policy]
        >>> model = jaxre.Model(equations, variables="x i", shocks="demand policy", observables="x")
        >>> cut = jaxre.Condition([0.0, -1.0], by="policy", announced=True)
        >>> ahead = jaxre.forecast(model, [0.3], periods=2, conditions={"i": cut})
        >>> ahead.variables["x"].round(3).tolist()
        [0.5, 1.0]
    """

    values: Any
    sd: Any = 0.0
    by: NameList | None = None
    announced: bool = False


class Pin(NamedTuple):
    """One value of a condition."""

    #: It counts from the first period after the data, and so is negative within the sample.
    period: int
    #: Its place among the variables and then the shocks.
    output: int
    #: The places of the shocks that meet it. With none it is like more data.
    shocks: tuple[int, ...]
    announced: bool


class ForecastRows(NamedTuple):
    """The periods of a sample, and those of its forecast."""

    past: Periods
    future: Periods

    @property
    def whole(self) -> SampleRows:
        """Both, one after the other."""
        length = len(self.past.labels) + len(self.future.labels)
        return SampleRows(length, self.past.joined(self.future))

    @property
    def are_continued(self) -> bool:
        """Whether the forecast's labels go on from the data's, and do not start again from one."""
        return getattr(self.future.labels, "name", None) != "periods ahead"

    def last(self, rows: int) -> Periods:
        """The last rows of the sample."""
        return Periods(self.past.labels[len(self.past.labels) - rows :])

    def spanned(self, past: int) -> Periods:
        """The last rows of the sample, and then the forecast."""
        labels = self.future.labels
        if isinstance(labels, range):
            return Periods(range(labels.start - past, labels.stop))
        if not self.are_continued:
            return Periods(type(labels)(1 - past, len(labels) + 1, name=labels.name))
        return Periods(self.last(past).labels.append(labels))

    def name(self, period: int) -> str:
        """A period, counted from the first of the forecast, as messages show it."""
        return self.whole.name(len(self.past.labels) + period)


def ragged_rows(data: Array) -> int:
    """The number of last rows that lack some value. Any of them may, if the data are traced."""
    known = concrete(data)
    if known is None:
        return len(data)
    return len(data) - 1 - int(np.flatnonzero(~np.isnan(known).any(1)).max(initial=-1))


def pins_of(
    model: Model, conditions: Any, controlled: NameList | None, data: Array, rows: ForecastRows
) -> tuple[tuple[Pin, ...], Array]:
    """The places of the conditions, and their values and standard deviations as [2, pin]."""
    if not hasattr(conditions, "items"):
        raise JaxreError("`conditions` is a dict of paths by name, such as {'r': [0.0, 0.0]}.")
    usual = _shocks(model, controlled, "`controlled`")
    pins: list[Pin] = []
    numbers = []
    for name, given in conditions.items():
        (output,) = positions([name], (*model.variables, *model.shocks), "variable or shock")
        for condition in _listed(given):
            own = _shocks(model, condition.by, f"In the condition on '{name}', `by`")
            if not isinstance(condition.announced, bool | np.bool_):
                raise JaxreError(f"`announced` is True or False, not {condition.announced!r}.")
            if condition.announced and not (own or usual):
                raise JaxreError(
                    f"The condition on '{name}' is announced, so `by` must name the shocks that "
                    "agents foresee."
                )
            for period, value, sd in _entries(name, condition, rows, ragged_rows(data)):
                if period < 0:
                    _check_unpublished(model, name, condition, data, period, rows)
                shocks = () if period < 0 else own or usual
                pins.append(Pin(period, int(output), shocks, bool(condition.announced)))
                numbers.append([value, sd])
    if controlled is not None and not pins:
        raise JaxreError("`controlled` names the shocks that meet `conditions`; there are none.")
    return tuple(pins), xp.array(numbers, float).reshape(-1, 2).T


def _listed(given: Any) -> list[Condition]:
    if isinstance(given, list | tuple) and any(isinstance(x, Condition) for x in given):
        return [x if isinstance(x, Condition) else Condition(x) for x in given]
    return [given if isinstance(given, Condition) else Condition(given)]


def _shocks(model: Model, names: NameList | None, subject: str) -> tuple[int, ...]:
    if names is None:
        return ()
    places = positions(names, model.shocks, "shock").tolist()
    if not places:
        raise JaxreError(f"{subject} names no shock.")
    return tuple(sorted({*places}))


def _entries(
    name: str, condition: Condition, rows: ForecastRows, ragged: int
) -> Iterator[tuple[int, Any, Any]]:
    """The period, the value and the standard deviation of each of a condition's values."""
    path, labels, horizon = condition.values, None, len(rows.future.labels)
    if isinstance(path, Mapping):
        labels, path = [*path], [*path.values()]
    elif hasattr(path, "iloc") and list(path.index) != list(range(len(path))):
        labels = [*path.index]
    is_free = None
    if is_traced(path) and isinstance(path, list | tuple):
        is_free = [
            not is_traced(x) and bool(np.isnan(float_array(x, "Conditions")).any()) for x in path
        ]
        path = [0.0 if free else x for x, free in zip(path, is_free, strict=True)]
    values = xp.atleast_1d(_numbers(path, "Conditions"))
    if values.ndim != 1 or (labels is None and len(values) > horizon):
        raise JaxreError(
            f"The condition on '{name}' has the shape {values.shape}; it is one list of at most "
            f"{horizon} values, one for each forecast period."
        )
    spread = condition.sd
    if hasattr(spread, "iloc") and list(spread.index) != list(range(len(spread))):
        spread = spread.reindex(rows.future.index[: len(values)] if labels is None else labels)
    spread = _numbers(spread, "A condition's `sd`")
    if spread.shape not in ((), values.shape):
        raise JaxreError(
            f"The `sd` of the condition on '{name}' is one number, or one for each of its "
            f"{len(values)} values."
        )
    spread = xp.broadcast_to(spread, values.shape)
    for k in range(len(values)):
        if is_free[k] if is_free else not is_traced(values) and np.isnan(values[k]):
            continue
        if not is_traced(values) and np.isinf(values[k]):
            raise JaxreError(f"The condition on '{name}' is infinite. NaN leaves a period free.")
        if not is_traced(spread) and not 0 <= spread[k] < np.inf:
            raise JaxreError(
                f"The `sd` of the condition on '{name}' is {spread[k]:g}. It is a finite number of "
                "at least zero."
            )
        yield k if labels is None else _period(name, labels[k], rows, ragged), values[k], spread[k]


def _numbers(given: Any, what: str) -> Any:
    return xp.asarray(given, float) if is_traced(given) else float_array(given, what)


def _period(name: str, label: Any, rows: ForecastRows, ragged: int) -> int:
    """The one period that a label names: a date, a label of the data's own, or a row."""
    periods = rows.spanned(ragged).index
    if label in periods and isinstance(place := periods.get_loc(label), int | np.integer):
        return int(place) - ragged
    found = np.zeros(0, int)
    # Where the labels are themselves numbers, a number is never taken for a row.
    if periods.dtype.kind not in "iuf" or periods.name == "periods ahead":
        with contextlib.suppress(DataError):
            found = rows.whole.chosen(label, "A condition") - len(rows.past.labels)
    if len(found) > 1:
        raise JaxreError(f"The condition on '{name}' in {label} covers several periods. Name one.")
    if not len(found) or found[0] < -ragged:
        future = rows.future.index
        earlier = f" The data are only partly published from {periods[0]}." if ragged else ""
        raise JaxreError(
            f"The condition on '{name}' in {label} is outside the forecast, which runs from "
            f"{future[0]} to {future[-1]}.{earlier}"
        )
    return int(found[0])


def _check_unpublished(
    model: Model, name: str, condition: Condition, data: Array, period: int, rows: ForecastRows
) -> None:
    """Raise unless a condition within the sample can count as more data."""
    subject, known = f"The condition on '{name}' in {rows.name(period)}", concrete(data)
    if known is not None and name in model.observables and name not in noisy(model):
        value = known[period, model.observables.index(name)]
        if not np.isnan(value):
            raise JaxreError(f"{subject} is already published, as {value:g}. Leave it out.")
    if condition.by is not None or condition.announced:
        raise JaxreError(
            f"{subject} lies in the data's last rows, where shocks of its own would change what is "
            "published. Give it apart, as in [Condition(nowcast), Condition(later, by=...)]."
        )
