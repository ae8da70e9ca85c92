"""How times change within a sample: which rule holds in each row, and the shocks' scales."""

import dataclasses
import functools
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.errors import DataError, ModelError, counted, listing
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.shock_scales import GivenScales, ShockScales, scales_for
from jaxre.linalg.record import Record
from jaxre.model.bounds import Piecewise
from jaxre.model.model import Model
from jaxre.model.parameters import Theta
from jaxre.model.regimes import places_in_force
from jaxre.paths.switches import switches_of


class RuleSchedule(NamedTuple):
    """The decision rules that hold in some row, or that agents expect there.

    The first rules are the regimes' own, which agents take to be permanent. Each further one is
    that of a period before an announced break.
    """

    #: For each regime, where its values stand among all parameters. It is empty without breaks.
    parameters: tuple[tuple[int, ...], ...] = ()
    #: For each further rule: the regime whose equations hold, and the rule that agents expect next.
    #: That is a regime's own, or else the one just before in this list.
    equations: tuple[int, ...] = ()
    following: tuple[int, ...] = ()


class Variation(Record):
    """A sample's changes at given parameters, as compiled programs take them."""

    #: Each row's place among the schedule's rules.
    which: Float[Array, " period"]
    #: It has no columns if nothing is scaled. For a forecast it has further rows.
    scales: Float[Array, "longer scaled"]
    #: For a model from `piecewise`: any given regimes of its bounds, with each row's flags end to
    #: end. It has no columns if the model implies them.
    expected: Float[Array, "period flag"]
    schedule: RuleSchedule = eqx.field(static=True)
    #: Only the scales from the first of these rows, and before the second, may have a derivative.
    moving: tuple[int, int] = eqx.field(static=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Timeline:
    """A sample's changes, at any parameters."""

    schedule: RuleSchedule
    which: np.ndarray
    #: The row of each of the model's breaks.
    breaks: tuple[int, ...]
    scales: ShockScales | None
    #: The field of `Variation`, unless it is empty.
    expected: np.ndarray | None = None
    #: For a model from `piecewise`, the rows as its messages name them.
    rows: SampleRows | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Timeline) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @functools.cached_property
    def _key(self) -> tuple:
        """Equal timelines share their compiled programs."""
        own: tuple = self.schedule, self.which.tobytes()
        own += () if self.expected is None else (self.expected.tobytes(),)
        if self.scales is None:
            return own
        rows, fixed = self.scales.rows, np.asarray(self.scales.fixed)
        labels = (
            None
            if self.scales.function is None or rows.labels is None
            else (*map(str, rows.labels),)
        )
        return *own, fixed.tobytes(), self.scales.named, self.scales.function, labels

    def at(self, model: Model, theta: Theta) -> Variation:
        """The changes at a vector of all parameters."""
        scales, moving = np.zeros((len(self.which), 0)), (0, 0)
        if self.scales is not None:
            scales, moving = self.scales.at(model, theta)  # type: ignore[assignment]
        expected = np.zeros((len(self.which), 0)) if self.expected is None else self.expected
        return Variation(self.which, scales, expected, self.schedule, moving)  # type: ignore[arg-type]

    def fault(self, model: Model, theta: Theta) -> str:
        """In words, a scale that is not allowed at these parameters, if one is known."""
        return "" if self.scales is None else self.scales.fault(model, theta)


def timeline_of(
    model: Model,
    rows: SampleRows,
    shock_scales: "GivenScales | ShockScales" = None,
    with_forecast: SampleRows | None = None,
) -> Timeline | None:
    """The changes within a sample, or None if the model is constant and starts at rest.

    `with_forecast` has the rows of the sample and then those of a forecast, which may have scales.
    """
    definition = model.definition
    setting = definition.bounds.piecewise
    if shock_scales is None and not (
        definition.breaks or definition.measurement.initial_state or setting
    ):
        return None
    longer = with_forecast or rows
    scales = scales_for(model, shock_scales, longer, longer.length - rows.length)
    if setting:
        _require_its_bounds(model, setting)
        expected = _given(setting, rows)
        return Timeline(RuleSchedule(), np.zeros(rows.length), (), scales, expected, rows)
    dates = tuple(int(rows.chosen(each.date, "A break")[0]) for each in definition.breaks)
    return timeline_with_breaks(model, rows, dates, scales)


def _require_its_bounds(model: Model, setting: Piecewise) -> None:
    """Raise if new equations have left a piecewise model with bounds that it cannot filter."""
    bounds = switches_of(model, ()).bounds
    if not bounds:
        raise ModelError(
            f"Model '{model.name}' is piecewise, but has no bound left. Keep the bound in its new "
            "equations, or start from the model without `piecewise`."
        )
    if setting.durations is not None and setting.durations.shape[1] != len(bounds):
        raise ModelError(
            f"Model '{model.name}' has durations for {counted(setting.durations.shape[1], 'bound')}"
            f", but its bounds are {listing(bounds)}. Call jaxre.piecewise on it again."
        )


def _given(setting: Piecewise, rows: SampleRows) -> np.ndarray | None:
    """The regimes that any given durations stand for."""
    durations, labels = setting.durations, setting.labels
    if durations is None:
        return None
    is_dated = [hasattr(x, "freq") for x in (labels, rows.labels)]
    if all(is_dated) and rows.labels is not None:
        places = labels.get_indexer(rows.labels) if labels.is_unique else np.full(1, -1)
        if (places < 0).any():
            raise DataError(
                f"The durations have no single value for {rows.name(int(places.argmin()))}. Give "
                "one for each row of the data, with 0 off the bound."
            )
        durations = durations[places]
    if len(durations) != rows.length:
        raise DataError(f"There are {len(durations)} durations for {rows.length} rows of data.")
    ahead = np.arange(max(durations.max(), 1))
    return (ahead[None, :, None] < durations[:, None]).reshape(rows.length, -1).astype(float)


def timeline_with_breaks(
    model: Model, rows: SampleRows, dates: tuple[int, ...], scales: ShockScales | None
) -> Timeline:
    """The changes within a sample, if the model's breaks are in these rows."""
    breaks = model.definition.breaks
    if not breaks:
        return Timeline(RuleSchedule(), np.zeros(rows.length), (), scales)
    learnt = np.array(dates) - [each.notice for each in breaks]
    for each, row, earlier in zip(breaks, learnt, dates, strict=True):
        if row < 0:
            raise DataError(
                f"The break in {each.label} is announced {each.notice} periods ahead, which is "
                f"before the sample. It can be at most {earlier}."
            )
    if (np.diff(dates) <= 0).any():
        raise DataError("Two breaks fall in one row of the data, or its rows are not in order.")

    # A regime is the set of the breaks that have happened in it. One that agents expect never comes
    # about if a surprise is yet to precede it.
    regimes = [tuple(range(count)) for count in range(len(breaks) + 1)]
    chains: list[tuple[int, int]] = []  # the regime of each further rule, and any regime after it
    place_of_row: dict[int, int] = {}

    def regime(known: np.ndarray, row: int) -> int:
        happened = tuple(int(k) for k in known if dates[k] <= row)
        if happened not in regimes:
            regimes.append(happened)
        return regimes.index(happened)

    news = sorted({*learnt.tolist()})
    for first, end in zip(news, [*news[1:], rows.length], strict=True):
        known = np.flatnonzero(learnt <= first)
        last = dates[known[-1]]
        for row in range(last - 1, first - 1, -1):
            if row < end:
                place_of_row[row] = len(chains)
            chains.append((regime(known, row), regime(known, last) if row == last - 1 else -1))

    count = len(regimes)
    which = np.searchsorted(dates, np.arange(rows.length), "right").astype(float)
    which[[*place_of_row]] = [count + place for place in place_of_row.values()]
    schedule = RuleSchedule(
        tuple(places_in_force(model.definition, [breaks[k] for k in own]) for own in regimes),
        tuple(own for own, _ in chains),
        tuple(count + k - 1 if after < 0 else after for k, (_, after) in enumerate(chains)),
    )
    return Timeline(schedule, which, dates, scales)


def variation_at(model: Model, timeline: Timeline | None, theta: Theta) -> Variation | None:
    """The changes at a user's parameters. Raises if a scale is known not to be allowed."""
    if timeline is None:
        return None
    fault = timeline.fault(model, theta) if timeline.scales and not timeline.scales.is_fixed else ""
    if fault:
        raise DataError(fault)
    return timeline.at(model, theta)


def require_possible_variation(model: Model, schedule: RuleSchedule, lik_init: int) -> None:
    """Raise if a sample with these changes cannot be filtered from this start."""
    has_initial_state = bool(model.definition.measurement.initial_state)
    if lik_init != 1 and model.definition.bounds.piecewise:
        raise ModelError("A piecewise model is filtered from the stationary start: use lik_init=1.")
    if lik_init == 2 and (schedule.parameters or has_initial_state):
        what = "breaks" if schedule.parameters else "an initial state"
        raise ModelError(f"With {what}, use lik_init=1 or 3.")
    if has_initial_state and model.linearizer.lagged:
        raise ModelError("A model with past expectations cannot be given an initial state.")
