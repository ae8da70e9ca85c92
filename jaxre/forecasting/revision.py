"""`forecast_revision`: why a forecast has moved between two vintages of data."""

import dataclasses
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.display import charts, tables
from jaxre.display.naming import Naming
from jaxre.errors import DataError, JaxreError, within_memory
from jaxre.filtering.inference import Question, asked, inference_program, inferred
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.observations import Data, observations
from jaxre.filtering.sample_rows import SampleRows
from jaxre.filtering.series import LongTable, Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.forecasting.by_observable import effects_of, means_given, require_linear
from jaxre.forecasting.conditions import ForecastRows, ragged_rows
from jaxre.linalg.arrays import to_jax, xp
from jaxre.linalg.batches import concrete
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions, whole_number
from jaxre.model.declarations import NameList
from jaxre.model.model import Model
from jaxre.model.parameters import Params
from jaxre.solvers.rule import Method

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# A revision goes back at most this far into last rows of the old data that are incomplete.
_MOST_RAGGED = 4


class Revision(LongTable, Record):
    """The change in a forecast, from `forecast_revision`. Its parts add up to `new` less `old`.

    Attributes:
        old: the means under the old data and parameters, [period, variable].
        new: the means under the new ones, [period, variable].
        contributions: each part of the change, [period, variable, part].
        variables: the names of the variables.
        parts: the names of the parts. There is one for each new observation, such as "pi in
            2025Q4"; one for the revisions of each observable that has any, such as "revised pi";
            and "parameters", if there are new ones.
    """

    old: Float[Array, "period variable"]
    new: Float[Array, "period variable"]
    contributions: Float[Array, "period variable part"]
    #: What was expected of each new observation, and what it is.
    _news: Float[Array, "observation 2"]
    variables: tuple[str, ...] = eqx.field(static=True)
    parts: tuple[str, ...] = eqx.field(static=True)
    #: The observable and the period of each new observation.
    _observations: tuple[tuple[str, str], ...] = eqx.field(static=True)
    _periods: Periods = eqx.field(static=True)
    _naming: Naming = eqx.field(static=True)

    @property
    def news(self) -> "pd.DataFrame":
        """Each new observation, beside what the revised old data led the model to expect."""
        import pandas as pd

        labels = np.array(self._observations, str).reshape(-1, 2).T
        index = pd.MultiIndex.from_arrays([*labels], names=["observable", "period"])
        frame = pd.DataFrame(np.asarray(self._news), index, ["expected", "observed"])
        return frame.assign(surprise=frame["observed"] - frame["expected"])

    def to_frame(self) -> "pd.DataFrame":
        """The revision as a table.

        Returns:
            A DataFrame with a row for each variable and period. Its columns are "old", the parts,
            and "new", which is the sum of the others.
        """
        import pandas as pd

        values = np.dstack([self.old, self.contributions, self.new])
        frames = {
            name: pd.DataFrame(values[:, k], self._periods.index, ["old", *self.parts, "new"])
            for k, name in enumerate(self.variables)
        }
        return tables.stacked(frames, "variable")

    def plot(self, variables: NameList | None = None) -> "Figure":
        """Draw the parts as stacked bars, with a line for the whole change.

        The new observations of one series share a bar, and so do all revisions of old data.

        Args:
            variables: the variables to draw; by default all.

        Returns:
            A matplotlib figure with a panel for each variable.
        """
        rows = positions(variables, self.variables)
        groups, values = self._grouped()
        names = self._naming(self.variables[k] for k in rows)
        return charts.signed_bars(
            self._periods.index,
            dict(zip(names, values[:, rows].swapaxes(0, 1), strict=True)),
            groups,
            title=self._title(),
            y_label="new less old",
        )

    def _grouped(self) -> tuple[list[str], np.ndarray]:
        labels = [f"new {name}" for name, _ in self._observations]
        others = self.parts[len(labels) :]
        labels += [name if name == "parameters" else "revised data" for name in others]
        groups = [*dict.fromkeys(labels)]
        members = np.array(labels, str)[:, None] == np.array(groups, str)[None]
        return groups, np.asarray(self.contributions) @ members.astype(float)

    def _printed(self) -> "pd.DataFrame":
        (groups, values), whole = self._grouped(), self.to_frame()
        columns = values.swapaxes(0, 1).reshape(len(whole), len(groups)).T
        frame = whole[["old"]].assign(**dict(zip(groups, columns, strict=True)), new=whole["new"])
        # A value that both vintages hold has parts that are only rounding errors.
        return frame.mask(frame.abs().lt(1e-11 * frame.abs().max(axis=1), axis=0), 0.0)

    def _batch_axes(self) -> int:
        return self.old.ndim - 2

    def _title(self) -> str:
        return "Revision of the forecast"


@within_memory
def forecast_revision(
    model: Model,
    old: Data,
    new: Data,
    params: Params = None,
    *,
    new_params: Params = None,
    periods: int = 12,
    variables: NameList | None = None,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
) -> Revision:
    """Explain the change in a forecast by new observations, revised ones, and new parameters.

    The old data are revised first. Each new observation then adds its weight times its surprise
    (Bańbura and Modugno, 2014), and the parameters change last. The parameters may be traced, and
    the data may not.

    Args:
        model: the model, which must name its observables. It cannot be from `piecewise`.
        old: the old vintage: an array [period, observable], or a DataFrame or dict with the
            observables among its columns. NaN is a missing value.
        new: the new vintage. It begins in the same period, and has every value that the old has.
        params: the old forecast's parameters: values by name that override the model's defaults.
        new_params: values by name that override those, for the new forecast.
        periods: the number of periods to forecast after the new data.
        variables: the variables whose forecasts to explain; by default the observables.
        lik_init: how the Kalman filter starts: 1 is the stationary distribution of the state, 2 a
            variance of 10 in every state, and 3 the exact diffuse start.
        method: the solver: "doubling", "eigen", "qz" or "auto".
        shock_scales: multiples of the shocks' standard deviations in the rows of the new data: an
            array [period, shock], a dict by date or row, or a function of the parameters. They and
            any breaks hold for both forecasts.

    Returns:
        A `Revision`. Its periods begin with the first that the old data do not wholly cover.

    Raises:
        DataError: the vintages do not line up, or do not match the observables.
        SolveError: the model has no unique stable solution at either set of parameters.
        ModelError: the model is from `piecewise`, or the data have no likelihood.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == 0.5 * v.y(-1) + e.u]
        >>> model = jaxre.Model(equations, variables="y", shocks="u", observables="y")
        >>> revision = jaxre.forecast_revision(model, [1.0, 2.0], [1.0, 4.0, 3.0], periods=1)
        >>> revision.to_frame().loc["y", 3].round(3).to_dict()
        {'old': 0.5, 'y in row 2': 0.5, 'revised y': 0.5, 'new': 1.5}
    """
    require_linear(model, "Forecasts")
    horizon = whole_number("periods", periods, 1)
    rows = tuple(
        positions(model.observables if variables is None else variables, model.variables).tolist()
    )
    earlier, later = _lined_up(model, old, new)
    past = Periods.of(new, len(later))
    dates = ForecastRows(past, past.following(horizon))
    shown = len(later) - len(earlier) + min(ragged_rows(earlier), _MOST_RAGGED)  # type: ignore[arg-type]
    length = len(later) + horizon
    before, after = (
        np.pad(x, ((0, length - len(x)), (0, 0)), constant_values=np.nan) for x in (earlier, later)
    )
    cells = np.argwhere(np.isnan(before) & ~np.isnan(after))
    revised = np.flatnonzero((~np.isnan(before) & (before != after)).any(0))

    def question_at(values: Params) -> Question:
        longer = SampleRows(length) if shock_scales is None else dates.whole
        question = asked(model, new, values, lik_init, method, shock_scales, longer)
        variation: Any = question.variation
        if variation is not None:
            which = np.pad(variation.which, (0, horizon), mode="edge")
            expected = np.zeros((length, 0))
            scales = variation.scales if variation.scales.shape[1] else expected
            variation = dataclasses.replace(
                variation, which=which, scales=scales, expected=expected
            )
        return dataclasses.replace(question, data=after, variation=variation)  # type: ignore[arg-type]

    first, parts, last, news = inferred(
        _by_data, model, question_at(params), rows, before, cells, revised
    )
    named = tuple((model.observables[k], dates.whole.name(t)) for t, k in cells)
    labels = [f"{name} in {when}" for name, when in named]
    labels += [f"revised {model.observables[k]}" for k in revised]
    if new_params is not None:
        if not hasattr(new_params, "items"):
            raise JaxreError("`new_params` is a dict of values by name, such as fit.params.")
        question = question_at(dict(params or {}) | dict(new_params))
        moved = inferred(_means, model, question, rows)
        parts, last = xp.dstack([parts, moved - last]), moved
        labels.append("parameters")
    arrays = [*(x[len(later) - shown :] for x in (first, last, parts)), news]
    names = tuple(model.variables[k] for k in rows)
    return Revision(
        *to_jax(arrays), names, tuple(labels), named, dates.spanned(shown), Naming.of(model)
    )  # type: ignore[call-arg]


def _lined_up(model: Model, old: Data, new: Data) -> tuple[np.ndarray, np.ndarray]:
    """The two vintages as arrays, if the new one goes on from the old."""
    earlier, later = (concrete(observations(model, x)) for x in (old, new))
    if earlier is None or later is None:
        raise JaxreError("The vintages decide the parts of a revision, so they cannot be traced.")
    before, after = SampleRows.of(old, len(earlier)), SampleRows.of(new, len(later))
    if len(earlier) > len(later):
        raise DataError(
            f"The vintages do not line up: the old one has {len(earlier)} rows, up to "
            f"{before.name(len(earlier) - 1)}, and the new one only {len(later)}, up to "
            f"{after.name(len(later) - 1)}. The old one comes first, and both begin together."
        )
    if before.labels is not None and after.labels is not None:
        for row, (one, other) in enumerate(zip(before.labels, after.labels, strict=False)):
            if one != other:
                raise DataError(
                    f"The vintages do not line up: row {row} is {one} in the old one, and {other} "
                    "in the new one. Cut both to the same start and frequency."
                )
    withdrawn = np.argwhere(~np.isnan(earlier) & np.isnan(later[: len(earlier)]))
    if len(withdrawn):
        row, column = withdrawn[0]
        raise DataError(
            f"The vintages do not line up: the old one has '{model.observables[column]}' in "
            f"{after.name(row)}, and the new one does not. The old one comes first."
        )
    return earlier, later


@inference_program((1,))
def _means(question: Question, rows: tuple) -> tuple[Array, Evaluation]:
    means, _, verdict = means_given(question, question.data)
    return means[:, np.array(rows)], verdict


@inference_program((1,))
def _by_data(
    question: Question, rows: tuple, before: Array, cells: Array, revised: Array
) -> tuple[tuple, Evaluation]:
    """The old means, the parts, the new means, and each new value after its expectation."""
    after, was_seen = question.data, ~xp.isnan(before)
    periods, columns = (np.arange(size) for size in after.shape)
    corrections = xp.where(was_seen, after - before, 0.0)
    by_series = xp.where((revised[:, None] == columns[None])[:, None], corrections[None], 0.0)
    of_revisions, old = effects_of(question, before, by_series, rows)
    # A value that is just as expected changes no mean, so the weights are those of the new data.
    expected = means_given(question, before + corrections)[1]
    news = xp.stack([expected[*cells.T], after[*cells.T]], axis=1)
    is_own = (cells[:, :1] == periods[None])[:, :, None] & (cells[:, 1:] == columns[None])[:, None]
    surprises = xp.where(is_own, (news[:, 1] - news[:, 0])[:, None, None], 0.0)
    unsurprising = xp.where(was_seen | xp.isnan(after), after, expected)
    of_news, _ = effects_of(question, unsurprising, surprises, rows)
    new, _, verdict = means_given(question, after)
    return (old, xp.dstack([of_news, of_revisions]), new[:, np.array(rows)], news), verdict
