"""`predict`: what the data up to each period of the sample say of a later one."""

import numpy as np
from jaxtyping import Array

from jaxre.display.naming import Naming
from jaxre.errors import Unsupported, counted, within_memory
from jaxre.filtering.filter_start import CentredData, FilterSetting
from jaxre.filtering.inference import (
    Question,
    asked,
    inference,
    inference_program,
    inferred,
)
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.observations import Data
from jaxre.filtering.series import Paths, Periods
from jaxre.filtering.shock_scales import GivenScales
from jaxre.filtering.smoother import smoothed_states
from jaxre.filtering.varying_dynamics import VaryingDynamics
from jaxre.linalg.arrays import to_jax, xp
from jaxre.linalg.batches import masked
from jaxre.linalg.dense import safe_sqrt
from jaxre.model.arguments import whole_number
from jaxre.model.model import Model
from jaxre.model.parameters import Params
from jaxre.solution.moving_average import MovingAverage
from jaxre.solvers.rule import Method


@within_memory
def predict(
    model: Model,
    data: Data,
    params: Params = None,
    *,
    steps: int = 1,
    lik_init: int = 1,
    method: Method = "auto",
    shock_scales: GivenScales = None,
) -> Paths:
    """Predict the variables some periods ahead, from every period of the sample in turn.

    Each prediction is the forecast from the data up to its own start, at the same parameters. Under
    `jit` or `vmap`, parameters at which the data have no likelihood give NaN, not an error.

    Args:
        model: the model, which must name its observables.
        data: an array [period, observable], or a DataFrame or dict with the observables among its
            columns. NaN is a missing value. A variable in logs is observed in logs.
        params: values by name that override the model's defaults.
        steps: how many periods ahead each prediction looks.
        lik_init: how the Kalman filter starts. 1 is the stationary distribution of the state. 2
            gives every state and observable a variance of 10 in the first period, as Dynare does. 3
            is the exact diffuse start, Dynare's `diffuse_filter`. Only 2 and 3 allow a unit root in
            an observable.
        method: the solver: "doubling", "eigen" (eigenvectors), "qz" (SciPy's ordered QZ), or
            "auto", which is doubling and then an ordered decomposition where that fails.
        shock_scales: multiples of the shocks' standard deviations: an array [period, shock]; a dict
            by date or row, such as {"2020Q2": {"demand": 10}}, where a parameter's name may stand
            for a number; or a JAX function of the dict of parameters that returns one of these.

    Returns:
        `Paths`, with a `mean` and a `std` of shape [period, variable], without measurement errors.
        Row t is made from the data up to row t. It is labelled with the period that it predicts, so
        that its table lines up with the data.

    Raises:
        DataError: the data do not match the observables, or hold an infinite value.
        SolveError: the model has no unique stable solution at these parameters.
        ModelError: the model is stochastically singular, has breaks or long sums of past
            expectations, or an observable has a unit root under lik_init=1.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == 0.5 * v.y(-1) + e.u]
        >>> model = jaxre.Model(equations, variables="y", shocks="u", observables="y")
        >>> jaxre.predict(model, [4.0, 8.0], steps=2).to_frame()["y"].round(3).to_dict()
        {2: 1.0, 3: 2.0}
    """
    steps = whole_number("steps", steps, 1)
    question = asked(model, data, params, lik_init, method, shock_scales)
    if model.definition.breaks or model.definition.bounds.piecewise:
        what = "with breaks" if model.definition.breaks else "for a piecewise model"
        raise Unsupported(f"Predictions within the sample are not supported {what}.")
    mean, std = to_jax(inferred(_predictions, model, question, steps))
    periods = Periods.of(data, len(mean)).later_by(steps)
    heading = f"Predictions {counted(steps, 'period')} ahead"
    return Paths(mean, std, model.variables, periods, heading, _naming=Naming.of(model))


@inference_program((1,))
def _predictions(question: Question, steps: int) -> tuple[tuple[Array, Array], Evaluation]:
    known = inference(question)
    setting = known.setting
    if isinstance(known.outputs, MovingAverage) or not isinstance(setting, FilterSetting):
        raise Unsupported(
            "Predictions within the sample are not supported with long sums of past expectations. "
            "Cut the sums short with model.truncated."
        )
    periods, count = len(question.data), len(question.model.variables)
    rows = VaryingDynamics.of(known.outputs, periods).select(np.arange(count)).continued(steps)
    space = rows.system(rows.which[0])
    # A prediction is a combination of the current state, which the filter then takes for an output.
    weights = space.loading @ xp.linalg.matrix_power(space.transition, steps - 1)
    # Under lik_init=2 the first row has gone into the start already. An empty row at the end leaves
    # something to filter even if there is no other.
    used = len(setting.before)
    rest = CentredData(*(xp.pad(x[used:], ((0, used), (0, 0))) for x in known.sample))
    observed = VaryingDynamics.of(setting.space, periods).continued(used).rows(used)
    outputs = observed.changed(
        loading=(weights @ space.transition)[None], direct=(weights @ space.impact)[None]
    )
    _, (mean, variance), singular = smoothed_states(setting._replace(space=observed), outputs, rest)
    if used:
        first_variance = (weights @ setting.covariance * weights).sum(1)
        mean = xp.vstack([weights @ setting.distribution.mean, mean[:-1]])
        variance = xp.vstack([first_variance, variance[:-1]])
    # The shocks of the next periods add the squares of their responses.
    later = np.arange(periods)[:, None] + np.arange(steps, 0, -1)[None]
    mixing = rows.mixing(rows.which, rows.scales)
    responses = space.responses(steps)
    squares = xp.einsum("jvi,jvk->jvik", responses, responses)
    variance = variance + xp.einsum(
        "jvik,tjik->tv", squares, (mixing @ mixing.swapaxes(1, 2))[later]
    )
    mean = mean + known.baseline(periods + steps)[steps:, :count]
    verdict = known.verdict(singular)
    valid = known.defined[:count] & (verdict.value == 0)
    return masked(valid, (mean, safe_sqrt(variance)), np.nan), verdict
