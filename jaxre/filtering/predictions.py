"""What the data up to each period say about the variables some periods later."""

from typing import Any

import numpy as np
from jaxtyping import Array, Float

from jaxre.errors import Unsupported
from jaxre.filtering.inference import inference, inference_program, inferred
from jaxre.filtering.likelihood_result import Likelihood
from jaxre.filtering.smooth import smoothed_and_filtered
from jaxre.linalg.arrays import xp
from jaxre.linalg.batches import masked
from jaxre.model.model import Model
from jaxre.model.parameters import Params, Theta
from jaxre.solution.solve import solution_at
from jaxre.solution.state_space import StateSpace
from jaxre.solvers.rule import Method


def predictions(
    model: Model, data: Any, params: Params, steps: tuple[int, ...], lik_init: int
) -> Float[np.ndarray, "step period variable"]:
    """E[y(t + step)] given the data up to t, for each of the steps, in the data's units."""
    return np.asarray(inferred(_predictions, model, data, params, lik_init, "auto", steps))


@inference_program((5,))
def _predictions(
    model: Model, method: Method, lik_init: int, theta: Theta, data: Array, steps: tuple[int, ...]
) -> tuple[Array, Likelihood]:
    known, count = (
        inference(solution_at(model, theta, method), data, lik_init),
        len(model.variables),
    )
    if not isinstance(space := known.outputs, StateSpace):
        raise Unsupported("Predictions within the sample are not supported with past expectations.")
    # The states become further outputs, so that the filter gives their means too.
    a, b = space.transition, space.impact
    outputs = StateSpace(a, b, xp.vstack([space.loading, a]), xp.vstack([space.direct, b]))
    _, filtered, verdict = smoothed_and_filtered(known._replace(outputs=outputs))
    states, baseline = (
        filtered.mean[:, len(space.loading) :],
        known.baseline(len(data) + max(steps)),
    )
    found = [
        baseline[k : k + len(data), :count]
        + states @ (space.loading[:count] @ xp.linalg.matrix_power(a, k - 1)).T
        for k in steps
    ]
    return masked(known.defined[:count], xp.stack(found), np.nan), verdict
