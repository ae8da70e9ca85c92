"""The forecast of a model from `piecewise`, by simulation."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxre.errors import SolveError, notice
from jaxre.filtering.bounded_rules import SlackSide
from jaxre.filtering.inference import Question, inference, inference_program
from jaxre.filtering.likelihood_result import Evaluation
from jaxre.filtering.smoothing_errors import normal_draws
from jaxre.forecasting.outlook import future_scales
from jaxre.forecasting.span import Window
from jaxre.linalg.arrays import xp
from jaxre.linalg.batches import concrete, masked
from jaxre.linalg.dense import safe_sqrt
from jaxre.paths.regime_search import simulated


class Simulations(NamedTuple):
    """Futures that respect the bounds. The series are variables, shocks, and ones at the bounds."""

    #: The variables, shocks and measurement errors in the last rows of the sample.
    earlier: Float[Array, "draw past output"]
    #: They are NaN along a future that has no path.
    draws: Float[Array, "draw period series"]
    mean: Float[Array, "period series"]
    std: Float[Array, "period series"]
    exists: Bool[Array, " draw"]


@inference_program((1, 2, 3))
def simulated_futures(
    question: Question, periods: int, past: int, count: int, key_data: Array
) -> tuple[Simulations, Evaluation]:
    """Draw the last state and the later shocks, and follow each draw through its regimes."""
    model, known = question.model, inference(question)
    setting = model.definition.bounds.piecewise
    assert setting and known.bounds and question.variation
    # The state before one more row is the last state, and it is made a further output.
    window = Window.of(known, past, future_scales(question, 1))
    window = window._replace(outputs=window.outputs.with_last_state())
    (means, _), singular = window.marginal()
    verdict = known.verdict(singular)
    side = SlackSide.of(model, question.theta, question.method)

    # Each draw has a twin with the opposite signs, which steadies the means.
    def twinned(stream: int, *shape: int) -> Array:
        half = normal_draws(key_data, (-(-count // 2), *shape), stream)
        return xp.stack([half, -half], axis=1).reshape(2 * len(half), *shape)[:count]

    drawn = means[None] + xp.moveaxis(window.errors(twinned(0, window.sources).T), 2, 0)
    starts = drawn[:, -1, len(known.defined) :]
    shocks = twinned(1, periods, len(model.shocks)) @ side.solution.shock_root.T
    if question.variation.scales.shape[1]:
        shocks = shocks * question.variation.scales[None, len(question.data) :]
    # What is left of the last row's given durations has been announced, and still holds.
    held: Any = np.zeros(len(side.switches.bounds))
    horizon = setting.horizon
    if setting.durations is not None:
        held = known.bounds.expected[-1].sum(0) - 1.0
        horizon += known.bounds.expected.shape[1]
    starts, surprises = masked(verdict.value == 0, (starts, shocks), 0.0)
    moved, binding, exists = simulated(
        side.switches, side.responses(horizon), held, starts, surprises
    )

    rows, variables = len(question.data), len(model.variables)
    baseline = known.baseline(rows + periods, at_rest=True)[None, rows:, :variables]
    levels = masked(known.defined[:variables], baseline + moved[:, :, :variables], np.nan)
    exists = exists & (verdict.value == 0) & xp.isfinite(shocks).all()
    series, kept = xp.dstack([levels, shocks, binding.astype(float)]), exists[:, None, None]
    number = exists.astype(float).sum()
    mean = xp.where(kept, series, 0.0).sum(0) / number
    variance = (xp.where(kept, series - mean[None], 0.0) ** 2).sum(0) / number
    std = xp.where(xp.isnan(mean), np.nan, safe_sqrt(variance))
    earlier = drawn[:, :-1, : len(known.defined)] + known.baseline(rows)[None, rows - past :]
    earlier = masked(known.defined, earlier, np.nan)[:, :, known.outputs_of(model)]
    return Simulations(earlier, xp.where(kept, series, np.nan), mean, std, exists), verdict


def warn_of_lost_futures(found: Simulations) -> None:
    """Warn if some futures have no path, and raise if none has one."""
    exists = concrete(found.exists)
    if exists is None or exists.all():
        return
    cause = "no path that respects the bounds and leaves them within the horizon"
    if not exists.any():
        raise SolveError(f"Each simulation of the forecast has {cause}.")
    notice(
        f"{(~exists).sum()} of {len(exists)} simulations have {cause}. They are left out, so the "
        "forecast understates the risk of a long spell at a bound."
    )
