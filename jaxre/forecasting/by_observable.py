"""`observable_decomposition`: each observable's part in a smoothed series."""

import dataclasses

import numpy as np
from jaxtyping import Array, Float

from jaxre.display.naming import Naming
from jaxre.errors import Unsupported, within_memory
from jaxre.filtering.inference import Question, asked, inference, inference_program, inferred
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.observations import Data
from jaxre.filtering.series import Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.filtering.smooth import smoothed_and_filtered
from jaxre.forecasting.historical_decomposition import HistoricalDecomposition
from jaxre.linalg.arrays import for_rows, to_jax, xp
from jaxre.linalg.batches import masked
from jaxre.model.arguments import positions
from jaxre.model.declarations import NameList
from jaxre.model.model import Model, require_model
from jaxre.model.parameters import Params
from jaxre.solvers.rule import Method


@within_memory
def observable_decomposition(
    model: Model,
    data: Data,
    params: Params = None,
    *,
    variables: NameList | None = None,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
) -> HistoricalDecomposition:
    """Split smoothed series, such as the output gap, by the observable that reveals them.

    A smoothed series is a weighted sum of all the data. An observable's part is the sum over its
    own deviations from the model's means. Under `jit` or `vmap`, parameters at which the data have
    no likelihood give NaN, not an error.

    Args:
        model: the model, which must name its observables. It cannot be from `piecewise`.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the model's defaults.
        variables: the variables or shocks to split; by default all the variables.
        lik_init: how the Kalman filter starts: 1 is the stationary distribution of the state, 2 a
            variance of 10 in every state, and 3 the exact diffuse start.
        method: the solver: "doubling", "eigen", "qz" or "auto".
        shock_scales: multiples of the shocks' standard deviations: an array [period, shock]; a dict
            by date or row, such as {"2020Q2": {"demand": 10}}; or a function of the parameters.

    Returns:
        A `HistoricalDecomposition` whose `parts` are the observables. Its `baseline` is what the
        model expects without any data, and its `total` is the smoothed series.

    Raises:
        DataError: the data do not match the observables, or hold an infinite value.
        SolveError: the model has no unique stable solution at these parameters.
        ModelError: the model is from `piecewise`, or the data have no likelihood.

    Examples:
        >>> import jaxre
        >>> model, data = jaxre.load("ireland"), jaxre.ireland_data()
        >>> jaxre.observable_decomposition(model, data, variables="y").parts
        ('c', 'i', 'm', 'pi', 'r')
    """
    require_linear(model, "Smoothed series")
    series = *model.variables, *model.shocks
    rows = positions(model.variables if variables is None else variables, series, "series")
    question = asked(model, data, params, lik_init, method, shock_scales)
    parts, baseline = to_jax(inferred(_by_observable, model, question, tuple(rows.tolist())))
    return HistoricalDecomposition(
        parts,
        baseline,
        tuple(series[k] for k in rows),
        model.observables,
        Periods.of(data, len(baseline)),
        Naming.of(model),
        "Decomposition by observable",
    )


def require_linear(model: Model, subject: str) -> None:
    """Raise unless what is inferred from the data is linear in them."""
    require_model(model)
    if model.definition.bounds.piecewise:
        raise Unsupported(
            f"{subject} of a piecewise model are not linear in the data, and so cannot be split by "
            "observation. Use the model without `piecewise`."
        )


def means_given(
    question: Question, data: Array
) -> tuple[Float[Array, "period output"], Array, Evaluation]:
    """The smoothed means under other data; those of the observables, with errors; the verdict."""
    model = question.model
    known = inference(dataclasses.replace(question, data=data))
    (mean, _), _, verdict = smoothed_and_filtered(known)
    baseline = known.baseline(len(data))
    observed = positions(model.observables, model.variables)
    # Under lik_init=2 the first row has only the variables themselves.
    with_errors = mean[:, -len(observed) :]
    expected = baseline[:, observed] + xp.where(
        xp.isnan(with_errors), mean[:, observed], with_errors
    )
    return masked(known.defined & (verdict.value == 0), baseline + mean, np.nan), expected, verdict


def effects_of(
    question: Question, data: Array, changes: Float[Array, "change period observable"], rows: tuple
) -> tuple[Float[Array, "period series change"], Array]:
    """What each change in some data does to some smoothed series, and those series before it."""
    sets = data[None] + xp.pad(changes, ((1, 0), (0, 0), (0, 0)))
    means = for_rows(lambda own: means_given(question, own)[0][:, np.array(rows)], sets)
    return xp.moveaxis(means[1:] - means[:1], 0, 2), means[0]


@inference_program((1,))
def _by_observable(question: Question, rows: tuple) -> tuple[tuple[Array, Array], Evaluation]:
    data, verdict = question.data, means_given(question, question.data)[2]
    seen = ~xp.isnan(data)
    expected = means_given(question, np.full(data.shape, np.nan))[1]  # type: ignore[arg-type]
    deviations = xp.where(seen, data, 0.0) - xp.where(seen, expected, 0.0)
    changes = deviations[None] * np.eye(data.shape[1])[:, None]
    return effects_of(question, xp.where(seen, expected, np.nan), changes, rows), verdict
