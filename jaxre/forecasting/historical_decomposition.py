"""`historical_decomposition`: each shock's part in what happened."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxre.display import charts, tables
from jaxre.display.naming import UNNAMED, Naming
from jaxre.errors import JaxreError, within_memory
from jaxre.filtering.inference import (
    Inference,
    Question,
    asked,
    inference,
    inference_program,
    inferred,
)
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.observations import Data
from jaxre.filtering.observed_model import noisy
from jaxre.filtering.series import LongTable, Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.filtering.smooth import smoothed_and_filtered
from jaxre.filtering.smoother import smoothed_states
from jaxre.linalg.arrays import for_rows, formula, replaced, to_jax, xp
from jaxre.linalg.batches import masked
from jaxre.linalg.record import Record
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList
from jaxre.model.model import Model, require_model
from jaxre.model.parameters import Params
from jaxre.solvers.rule import Method

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_BREAKS, _BOUNDS, _INITIAL, _ERROR = "breaks", "bounds", "initial state", "measurement error"


class HistoricalDecomposition(LongTable, Record):
    """Each variable's path as a baseline plus the parts that the shocks and initial state explain.

    Attributes:
        contributions: each part of the deviation from the baseline, [period, variable, part].
        baseline: the steady state of the regime in force, and any observation trend, [period,
            variable].
        variables: the names of the decomposed variables.
        parts: the names of the parts: the groups, the other shocks, "initial state" and, if one of
            the variables has one, "measurement error". A model with breaks also has "breaks": the
            way from one steady state to the next, which it would travel without any shock. One
            from `piecewise` has "bounds": what they add to the other parts, which are then those of
            the model without bounds. From `observable_decomposition`, they are the observables.
    """

    contributions: Float[Array, "period variable part"]
    baseline: Float[Array, "period variable"]
    variables: tuple[str, ...] = eqx.field(static=True)
    parts: tuple[str, ...] = eqx.field(static=True)
    _periods: Periods = eqx.field(static=True)
    _naming: Naming = eqx.field(static=True, default=UNNAMED)
    _heading: str = eqx.field(static=True, default="Historical decomposition")

    @formula
    def total(self) -> Float[Array, "*batch period variable"]:
        """The baseline plus all parts, [period, variable].

        It equals the data where the filter has used any, and elsewhere the smoothed variable.
        """
        return self.baseline + self.contributions.sum(-1)

    def to_frame(self) -> "pd.DataFrame":
        """The decomposition as a table.

        Returns:
            A DataFrame with a row for each variable and period. Its columns are the parts,
            "baseline", and "total", which is the sum of the others.
        """
        import pandas as pd

        ends = np.stack([self.baseline, self.total], axis=-1)
        values = np.concatenate([self.contributions, ends], axis=-1)
        columns = [*self.parts, "baseline", "total"]
        frames = {
            name: pd.DataFrame(values[:, k], self._periods.index, columns)
            for k, name in enumerate(self.variables)
        }
        return tables.stacked(frames, "variable")

    def plot(self, variables: NameList | None = None) -> "Figure":
        """Draw the parts as stacked bars, with a line for the deviation from the baseline.

        Args:
            variables: the variables to draw; by default all that were decomposed.

        Returns:
            A matplotlib figure with a panel for each variable.
        """
        rows = positions(variables, self.variables)
        naming = self._naming
        names = [self.variables[k] for k in rows]
        values = np.asarray(self.contributions)[:, rows]
        return charts.signed_bars(
            self._periods.index,
            dict(zip(naming(names), values.swapaxes(0, 1), strict=True)),
            naming(self.parts),
            title=self._title(),
            y_label=naming.deviation(names),
        )

    def _batch_axes(self) -> int:
        return self.baseline.ndim - 2

    def _title(self) -> str:
        return self._heading


@within_memory
def historical_decomposition(
    model: Model,
    data: Data,
    params: Params = None,
    *,
    variables: NameList | None = None,
    groups: Mapping[str, NameList] | None = None,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
) -> HistoricalDecomposition:
    """Split each variable's path into the effects of the smoothed shocks and of the initial state.

    A shock's part in period t is the sum over s <= t of response(t - s) shock(s). Correlated shocks
    are not orthogonalised. Under `jit` or `vmap`, parameters at which the data have no likelihood
    give NaN, not an error.

    Args:
        model: the model, which must name its observables.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the model's defaults.
        variables: the variables to decompose; by default the observables.
        groups: shocks to add up, such as {"demand": "e_a e_g"}. The others stay apart.
        lik_init: how the Kalman filter starts. 1 is the stationary distribution of the state. 2
            gives every state and observable a variance of 10 in the first period, as Dynare does. 3
            is the exact diffuse start, Dynare's `diffuse_filter`. Only 2 and 3 allow a unit root in
            an observable, and only 1 allows past expectations.
        method: the solver: "doubling", "eigen" (eigenvectors), "qz" (SciPy's ordered QZ), or
            "auto", which is doubling and then an ordered decomposition where that fails.
        shock_scales: multiples of the shocks' standard deviations: an array [period, shock]; a dict
            by date or row, such as {"2020Q2": {"demand": 10}}, where a parameter's name may stand
            for a number; or a JAX function of the dict of parameters that returns one of these.

    Returns:
        A `HistoricalDecomposition`, with `contributions` of shape [period, variable, part] and a
        `baseline` of shape [period, variable].

    Raises:
        DataError: the data do not match the observables, or hold an infinite value.
        SolveError: the model has no unique stable solution at these parameters.
        ModelError: the model is stochastically singular, or an observable has a unit root under
            lik_init=1.
        JaxreError: the groups name a shock twice, or a group has the name of another column.

    Examples:
        >>> import jaxre
        >>> model, data = jaxre.load("ireland"), jaxre.ireland_data()
        >>> groups = {"technology": "eps_x eps_z"}
        >>> result = jaxre.historical_decomposition(model, data, variables="y", groups=groups)
        >>> result.parts
        ('technology', 'eps_a', 'eps_e', 'eps_v', 'initial state')
        >>> round(float(result.contributions[-1, 0, 0]), 3)  # technology's part in the last period
        -0.294
    """
    require_model(model)
    rows = positions(model.observables if variables is None else variables, model.variables)
    names = tuple(model.variables[row] for row in rows)
    parts, members = _grouped(model, groups or {})
    question = asked(model, data, params, lik_init, method, shock_scales)
    contributions, baseline = to_jax(inferred(_decomposition, model, question, names, members))
    parts = (*parts, *_own_parts(model), _INITIAL, _ERROR)[: contributions.shape[2]]
    periods = Periods.of(data, len(baseline))
    return HistoricalDecomposition(contributions, baseline, names, parts, periods, Naming.of(model))


def _own_parts(model: Model) -> list[str]:
    """The parts that only some kinds of model have."""
    if model.definition.bounds.piecewise:
        return [_BOUNDS]
    return [_BREAKS] if model.definition.breaks else []


def _grouped(model: Model, groups: Mapping[str, NameList]) -> tuple[tuple[str, ...], np.ndarray]:
    """The names of the parts, and which shocks [part, shock] each holds."""
    eye = np.eye(len(model.shocks))
    members = [eye[positions(names, model.shocks, "shock")].sum(0) for names in groups.values()]
    counts = sum(members, np.zeros(len(eye)))
    if (counts > 1).any():
        raise JaxreError(f"The groups name the shock '{model.shocks[counts.argmax()]}' twice.")
    apart = [name for name, count in zip(model.shocks, counts, strict=True) if not count]
    taken = {
        *apart,
        _INITIAL,
        _ERROR,
        "baseline",
        "total",
        *_own_parts(model),
    }
    for name in groups:
        if name in taken:
            raise JaxreError(f"A group cannot be called '{name}': another column has that name.")
    return (*groups, *apart), np.vstack([*members, eye[counts == 0]])


@inference_program((1,))
def _decomposition(
    question: Question, names: tuple[str, ...], members: Array
) -> tuple[tuple[Array, Array], Evaluation]:
    model, periods = question.model, len(question.data)
    known = inference(question)
    (mean, _), _, verdict = smoothed_and_filtered(known)
    rows = positions(names, model.variables)
    ends = len(known.solution.model.variables)
    _, shocks, errors = xp.split(mean, [ends, ends + len(model.shocks)], axis=1)
    if question.lik_init == 2:
        # The first period has no shocks, so it counts wholly as initial state.
        shocks = replaced(shocks, 0, 0.0)
    driven, unshocked = _paths(known, rows, shocks, members)
    baseline = known.baseline(periods, at_rest=True)[:, rows]
    parts = [masked(known.defined[rows], mean[:, rows] - driven.sum(2) - unshocked, np.nan)]
    if known.bounds is not None:
        initial = _from_the_start(known, rows)
        parts = [known.baseline(periods)[:, rows] - baseline + parts[0] - initial, initial]
    if question.variation is not None and question.variation.schedule.parameters:
        parts.insert(0, known.baseline(periods)[:, rows] + unshocked - baseline)
    own = np.array(noisy(model), str)[:, None] == np.array(names, str)
    if own.any():
        parts.append(errors[:, : len(own)] @ own.astype(float))
    found = xp.dstack([driven, *parts]), baseline
    return masked(verdict.value == 0, found, np.nan), verdict


def _from_the_start(known: Inference, rows: np.ndarray) -> Float[Array, "period variable"]:
    """Some variables' path without shocks or bounds, from the smoothed state before the sample."""
    setting: Any = known.setting
    systems, states, shocks = setting.space.impact.shape
    last_state = setting.space.changed(
        loading=np.broadcast_to(np.eye(states), (systems, states, states)),
        direct=np.zeros((systems, states, shocks)),
    )
    start = smoothed_states(setting, last_state, known.sample)[0].mean[0]
    slack = known.solution.dynamics(unit=True).select(rows)
    return slack.path_from(start, len(known.sample.seen))  # type: ignore[union-attr]


def _paths(known: Inference, rows: np.ndarray, shocks: Array, members: Array) -> tuple[Array, Any]:
    """Some variables under each group of shocks, [period, variable, group], and under none."""
    if known.regimes is None or known.bounds is not None:
        dynamics = known.solution.dynamics(unit=True).select(rows)
        return xp.moveaxis(for_rows(lambda x: dynamics.path(shocks * x[None]), members), 0, 2), 0.0
    space = known.regimes.dynamics.select(rows)
    # The smoothed shocks are in their own units.
    space = space.changed(root=space.root[:, :0, :0], scales=space.scales[:, :0])
    by_group = xp.pad(shocks[:, :, None] * members.T[None], ((0, 0), (0, 0), (0, 1)))
    start = xp.zeros((space.constant.shape[1], len(members) + 1))
    paths = space.paths(start, by_group, with_constants=True)
    return paths[:, :, :-1] - paths[:, :, -1:], paths[:, :, -1]
