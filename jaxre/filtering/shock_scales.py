"""A user's `shock_scales`: multiples of the shocks' standard deviations, row by row."""

import dataclasses
import numbers
import zlib
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, Union

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxre.errors import DataError, ModelError, counted, listing, unknown
from jaxre.filtering.observations import float_array
from jaxre.filtering.sample_rows import SampleRows
from jaxre.linalg.arrays import is_traced, replaced, xp
from jaxre.linalg.batches import concrete
from jaxre.model.arguments import positions
from jaxre.model.declarations import name_list
from jaxre.model.model import Model
from jaxre.model.parameters import Theta
from jaxre.parallel.tasks import digest

if TYPE_CHECKING:
    import pandas as pd

#: An array [period, shock]; a DataFrame with dates and shocks' names; a dict by date, such as
#: {"2020Q2": {"demand": 10}}; or a function of the parameters that returns one of these.
GivenScales = Union[ArrayLike, "pd.DataFrame", Mapping[Any, Any], Callable[[Any], Any], None]

_SUBJECT = "A shock scale"


@dataclasses.dataclass(frozen=True, eq=False)
class ShockScales:
    """Scales for the rows of one sample, at any parameters."""

    rows: SampleRows
    #: The scales that are numbers, and ones for all others.
    fixed: Float[Array, "period shock"]
    #: The row, the shock and the parameter of each scale that is a parameter.
    named: tuple[tuple[int, int, str], ...] = ()
    #: The rows from the first, and before the second, hold all traced numbers.
    traced: tuple[int, int] = (0, 0)
    #: A function of the parameters, which takes the place of the above.
    function: Callable[[Any], Any] | None = None
    #: The number of last rows that an array may leave out, which are those of a forecast.
    optional: int = 0

    @property
    def is_fixed(self) -> bool:
        """Whether the scales are the same at all parameters."""
        return not self.named and self.function is None

    def at(
        self, model: Model, theta: Theta
    ) -> tuple[Float[Array, "period shock"], tuple[int, int]]:
        """The scales, and the span of the rows in which they may have a derivative."""
        if self.function is not None:
            given = self.function(_Parameters(zip(model.parameters, theta, strict=True)))
            if given is None or callable(given):
                raise DataError(f"The function of `shock_scales` returned {given!r}, not scales.")
            return _parsed(model, given, self.rows, self.optional).at(model, theta)
        if not self.named:
            return self.fixed, self.traced
        rows, shocks, names = zip(*self.named, strict=True)
        values = theta[positions(names, list(model.parameters), "parameter")]
        moving = _span([*rows, *range(*self.traced)])
        return replaced(self.fixed, (np.array(rows), np.array(shocks)), values), moving

    def within(self, model: Model, first: int, last: int) -> "ShockScales":
        """The scales of the rows from `first` up to, but not including, `last`."""
        labels = self.rows.labels
        rows = SampleRows(last - first, None if labels is None else labels[first:last])
        named = tuple((t - first, k, name) for t, k, name in self.named if first <= t < last)

        def function(params: Mapping[str, Any]) -> Array:
            return self.at(model, xp.stack([*params.values()]))[0][first:last]

        return ShockScales(rows, self.fixed[first:last], named, function=self.function and function)

    def digest(self, model: Model) -> str:
        """A short text that tells these scales from others, also in another process."""
        # Any point will do at which the parameters differ, and most functions have a value.
        other = np.array([0.25 + zlib.crc32(name.encode()) / 2**33 for name in model.parameters])
        with np.errstate(all="ignore"):
            values = np.nan_to_num(np.asarray(self.at(model, other)[0], np.float32))
        return digest(values)[:16]

    def fault(self, model: Model, theta: Theta) -> str:
        """In words, the first scale that is negative or no number, if one is known to be."""
        scales = concrete(self.at(model, theta)[0])
        if scales is None or are_allowed(scales):  # type: ignore[arg-type]
            return ""
        row, shock = np.argwhere((scales < 0) | ~np.isfinite(scales))[0]
        return (
            f"The scale of '{model.shocks[shock]}' in {self.rows.name(row)} is "
            f"{scales[row, shock]:g}. A scale is a finite number of at least zero, and one leaves "
            "a shock as it is."
        )


def are_allowed(scales: Float[Array, "period shock"]) -> Bool[Array, ""]:
    """Whether all scales are finite numbers of at least zero."""
    return ((scales >= 0) & (scales < np.inf)).all()


class _Parameters(dict):
    """The parameters by name, which are attributes too."""

    def __missing__(self, name: str) -> Any:
        raise ModelError(
            f"In `shock_scales`: {unknown('parameter', name, self)} To add it, write "
            f"model.replace(parameters={{'{name}': jaxre.Parameter(1.0, lower=0)}})."
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]


def scales_for(
    model: Model, given: "GivenScales | ShockScales", rows: SampleRows, optional: int = 0
) -> ShockScales | None:
    """A user's scales for these rows, of which an array may leave out the last `optional`."""
    if given is None:
        return None
    ones: Any = np.ones((rows.length, len(model.shocks)))
    if isinstance(given, ShockScales):
        return given if given.rows.length == rows.length else _lengthened(given, rows)
    if callable(given):
        return ShockScales(rows, ones, function=given, optional=optional)
    scales = _parsed(model, given, rows, optional)
    fault = dataclasses.replace(scales, named=()).fault(model, np.zeros(0))
    if fault:
        raise DataError(fault)
    return scales


def _lengthened(scales: ShockScales, rows: SampleRows) -> ShockScales:
    """An estimation's scales, for its sample and a forecast."""
    more = rows.length - scales.rows.length
    fixed = xp.pad(scales.fixed, ((0, more), (0, 0)), constant_values=1.0)
    return dataclasses.replace(scales, rows=rows, fixed=fixed, optional=more)


def _parsed(model: Model, given: Any, rows: SampleRows, optional: int) -> ShockScales:
    if hasattr(given, "columns") and any(isinstance(label, str) for label in given.columns):
        if not given.columns.is_unique:
            raise DataError("The table of `shock_scales` has two columns for one shock.")
        positions([*map(str, given.columns)], model.shocks, "shock")
        given = dict(given.items())
    if not isinstance(given, Mapping):
        array = _whole_array(model, given, rows.length, optional)
        return ShockScales(rows, array, traced=(0, rows.length if is_traced(array) else 0))
    fixed: Any = np.ones((rows.length, len(model.shocks)))
    is_set = np.zeros(fixed.shape, bool)
    named: list[tuple[int, int, str]] = []
    traced: list[int] = []
    for chosen, shocks, value in _entries(model, given, rows, optional):
        cells = np.ix_(chosen, shocks)
        if is_set[cells].any():
            row, shock = np.argwhere(is_set[cells])[0]
            raise DataError(
                f"`shock_scales` has two scales for '{model.shocks[shocks[shock]]}' in "
                f"{rows.name(chosen[row])}."
            )
        is_set[cells] = True
        if isinstance(value, str):
            _Parameters(model.parameters)[value]  # raises if there is no such parameter
            named += [(int(row), int(shock), value) for row in chosen for shock in shocks]
            continue
        values = _numbers(value)
        if values.shape not in ((), (len(chosen),)):
            raise DataError(
                f"In `shock_scales`, the {counted(len(chosen), 'row')} from {rows.name(chosen[0])} "
                f"take one scale, or one each; not an array of the shape {values.shape}."
            )
        fixed = replaced(fixed, cells, xp.broadcast_to(values.reshape(-1, 1), is_set[cells].shape))
        traced += [*chosen] if is_traced(values) else []
    return ShockScales(rows, fixed, tuple(named), _span(traced))


def _entries(
    model: Model, given: Mapping[Any, Any], rows: SampleRows, optional: int
) -> Iterator[tuple[np.ndarray, np.ndarray, Any]]:
    """The rows, the shocks and the value of each entry of a dict by date, or by shock."""
    for key, entry in given.items():
        if isinstance(key, str) and not key.strip()[:1].isdigit() and not _is_label(key, rows):
            shocks = positions(key, model.shocks, "shock")
            for chosen, value in _by_date(entry, rows, optional):
                yield chosen, shocks, value
        elif isinstance(entry, Mapping):
            chosen = rows.chosen(key, _SUBJECT)
            for names, value in entry.items():
                yield chosen, positions(name_list(names), model.shocks, "shock"), value
        else:
            yield rows.chosen(key, _SUBJECT), np.arange(len(model.shocks)), entry


def _is_label(key: str, rows: SampleRows) -> bool:
    return rows.labels is not None and key.split(":")[0] in map(str, rows.labels)


def _by_date(entry: Any, rows: SampleRows, optional: int) -> Iterator[tuple[np.ndarray, Any]]:
    """The rows and the value of each part of one shock's entry."""
    if hasattr(entry, "iloc"):
        if (
            rows.labels is not None
            and entry.index.isin(rows.labels).all()
            and rows.labels.is_unique
        ):
            yield rows.labels.get_indexer(entry.index), entry
            return
        entry = dict(entry.items())
    if isinstance(entry, Mapping):
        for key, value in entry.items():
            yield rows.chosen(key, _SUBJECT), value
    else:
        is_short = not isinstance(entry, str) and np.shape(entry) == (rows.length - optional,)
        yield np.arange(rows.length - optional * is_short), entry


def _numbers(value: Any) -> Any:
    if is_traced(value):
        return jax.numpy.asarray(value, float)
    if value is None or isinstance(value, str | Mapping) or callable(value):
        raise DataError(f"A shock scale is a number or a parameter's name, not {value!r}.")
    return np.array(float_array(value, "Shock scales"))


def _whole_array(model: Model, given: Any, length: int, optional: int) -> Array:
    array = np.array(float(given)) if isinstance(given, numbers.Real) else _numbers(given)  # type: ignore[arg-type]
    count = len(model.shocks)
    if array.ndim == 1 and count == 1:
        array = array[:, None]
    if array.shape not in ((length, count), (length - optional, count)):
        periods = (
            f"{length - optional} rows, or {length} with the forecast,"
            if optional
            else f"{length} rows"
        )
        raise DataError(
            f"`shock_scales` is [period, shock], with {periods} and {counted(count, 'column')} for "
            f"{listing(model.shocks, 30)}; this one has the shape {array.shape}."
        )
    return xp.pad(array, ((0, length - len(array)), (0, 0)), constant_values=1.0)


def _span(rows: list[int]) -> tuple[int, int]:
    return (int(min(rows)), int(max(rows)) + 1) if rows else (0, 0)
