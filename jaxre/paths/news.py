"""`news_path`: the variables under shocks that are known in advance."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxre.errors import Unsupported, within_memory
from jaxre.linalg.arrays import jit_unless_known, scan, to_jax, xp
from jaxre.linalg.batches import concrete, masked
from jaxre.linalg.products import product
from jaxre.linalg.recursion import recurse
from jaxre.model.arguments import Initial, whole_number
from jaxre.model.model import Model
from jaxre.model.parameters import Params, Theta, parameter_vector, with_enough_ages
from jaxre.paths.law_of_motion import HasOwnLaw, LawOfMotion, law_of
from jaxre.paths.scenario import Scenario, Shocks, for_each_tau, scenario
from jaxre.solution.solve import solve
from jaxre.solvers.rule import Method, retried
from jaxre.status import Status


@within_memory
def news_path(
    model: Model,
    params: Params = None,
    *,
    shocks: Shocks = None,
    tau: ArrayLike | range = 0,
    periods: int = 40,
    initial: Initial = None,
    throw: bool = True,
) -> Float[Array, "*tau period variable"]:
    """The path of the variables when shocks are announced in period 0 and arrive in period `tau`.

    The path is exact for the linearised model: shocks that arrive after its last period count in
    full. In a model with past expectations the announcement spreads as news of any shock does,
    while everyone knows `initial`. The function works under `jit`, `vmap` and `grad`.

    Args:
        model: the model, under a rule, commitment or discretion.
        params: parameter values by name, in place of the model's defaults.
        shocks: the shocks that are announced in period 0: a shock's name, for one of size one
            (not one standard deviation); a dict of sizes by name, with a list for a shock that
            goes on for several periods; or an array [period, shock].
        tau: the period in which the first announced shock arrives; zero is a surprise. An array
            gives a path for each of its values.
        periods: the length of the path, which starts in period 0.
        initial: deviations from the steady state before period 0, such as {"k(-1)": 0.1}. The
            others are zero.
        throw: raise unless the solution is unique. If False, or under `jit` or `vmap`, the path
            is NaN instead.

    Returns:
        Deviations from the steady state, [period, variable], with the variables in the order of
        `model.variables`. If `tau` is an array, its axes come first.

    Raises:
        SolveError: if there is no unique stable solution, and `throw` is True.
        JaxreError: if a name is unknown, a value is not finite, or `tau` is not a whole number
            of at least 0.

    Examples:
        >>> import jaxre
        >>> model = jaxre.load("wohltmann_winkler")
        >>> path = jaxre.news_path(model, shocks="eps", tau=2, periods=4)
        >>> [round(float(x), 3) for x in path[:, model.variables.index("pi")]]
        [0.046, 0.104, 0.176, 0.173]
    """
    theta = parameter_vector(model, params)
    model = with_enough_ages(model, params)
    known = scenario(model, shocks, tau, initial)
    periods = whole_number("periods", periods, 1)
    path, status = retried(
        lambda method: _path_at(model, method, periods, theta, known),
        status_of=lambda found: found[1],
    )
    code = concrete(status)
    if throw and code is not None and code != Status.UNIQUE:
        solve(model, params)
    return to_jax(path)


def law_at(model: Model, theta: Any, method: Method) -> LawOfMotion:
    """The model's law of motion, under any policy."""
    linearizer = model.linearizer
    if isinstance(linearizer, HasOwnLaw):
        return linearizer.law(theta, method)
    return law_of(linearizer, theta, method)


def announced_responses(
    law: LawOfMotion, periods: int, arrivals: np.ndarray, shocks: np.ndarray
) -> Float[Array, "period variable column"]:
    """The responses to some shocks of size one, each announced in period 0 for its own arrival."""
    if law.spreading is not None:
        raise Unsupported("With past expectations, a forecast cannot have announced shocks.")
    motion, layout = law.motion, law.layout

    def earlier(news: Array, _: None) -> tuple[Array, Array]:
        return product(motion.ahead, news), product(motion.anticipation, news)

    # A shock pushes the variables in each period up to its arrival, and not after it.
    _, before = scan(earlier, motion.news_impact, length=int(arrivals.max()))
    by_wait = xp.concatenate([xp.zeros_like(motion.impact)[None], motion.impact[None], before])
    waits = np.maximum(arrivals[None] - np.arange(periods)[:, None] + 1, 0)
    pushes = by_wait.swapaxes(1, 2)[waits, shocks[None]].swapaxes(1, 2)

    def later(states: Array, pushed: Array) -> tuple[Array, Array]:
        now = product(motion.transition, states) + pushed
        return now[layout.states], now[: layout.declared]

    return scan(later, np.zeros((len(layout.states), len(shocks))), pushes)[1]


@jit_unless_known(
    (0, 1, 2), unless=lambda model, *rest: model.linearizer.lagged or rest[-1].tau.ndim
)
def _path_at(model: Model, method: Method, periods: int, theta: Theta, known: Scenario) -> tuple:
    law = law_at(model, theta, method)
    known, valid = known.checked()
    layout, transition = law.layout, law.motion.transition

    def path(tau: Array) -> Array:
        pushed = law.pushes(known.shocks, tau, known.bits, periods)
        inputs = xp.vstack([known.state(layout.state_names), pushed[:-1, layout.states]])
        states = recurse(transition[layout.states], inputs)
        return (states @ transition.T + pushed)[:, : layout.declared]

    solved = valid & (law.status == Status.UNIQUE)
    return masked(solved, for_each_tau(known.tau, path), np.nan), law.status
