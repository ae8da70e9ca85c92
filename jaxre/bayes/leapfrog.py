"""Hamiltonian trajectories of many particles at once, which all take the same number of steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxre.bayes.particles import Particles


@np.errstate(all="ignore")
def leapfrog(
    evaluate: Callable[[Any], Particles],
    start: Particles,
    temperature: float,
    momentum: np.ndarray,
    step_sizes: np.ndarray,
    count: int,
    times_root: Callable[[Any, bool], Any],
    on_the_way: Callable[[Any], Particles] | None = None,
) -> tuple[Particles, Any]:
    """The particles after `count` steps, and their momenta.

    A point with no density exerts no force, so a trajectory may pass through such points and
    return. The move stays reversible, and only its end has to be accepted.

    Args:
        evaluate: turns points into particles.
        start: the particles.
        temperature: the power of the likelihood.
        momentum: standard normal draws, [particle, coordinate].
        step_sizes: each particle's own, [particle, 1].
        count: the number of steps.
        times_root: for a square root L of each particle's inverse mass matrix, turns a row x into
            L x or, if its second argument is true, into x L.
        on_the_way: a quicker `evaluate` with the same gradients, for all steps but the last.
    """
    now = start
    force = times_root(start.gradient(temperature), True)
    for each in [*[on_the_way or evaluate] * (count - 1), evaluate]:
        momentum = momentum + step_sizes / 2 * force
        now = each(now.u + step_sizes * times_root(momentum, False))
        force = times_root(now.gradient(temperature), True)
        momentum = momentum + step_sizes / 2 * force
    return now, momentum
