"""The likelihood and the prior of a batch of particles, on all cores, devices and processes."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxre.bayes.log_posterior import NO_DENSITY, Inputs, Target, row_by_row
from jaxre.determinacy.sunspot_model import degree_at
from jaxre.estimation.likelihood_objective import Setup
from jaxre.parallel import tasks
from jaxre.parallel.device_program import DeviceProgram
from jaxre.parallel.exchange import TeamError, give_up
from jaxre.status import Status, has_rule

# The particles in one call: few on a CPU, whose cores share the calls, and many on an accelerator.
_CPU_BLOCK, _ACCELERATOR_BLOCK = 250, 2000


class Particles(NamedTuple):
    """Points `u` in unbounded coordinates, with what is known at each. The first axis is theirs."""

    u: Any
    #: It is -inf, and both gradients are zero, at a point with no posterior density.
    log_likelihood: Any
    log_prior: Any
    likelihood_gradient: Any
    prior_gradient: Any
    #: The solution's status, or `NO_DENSITY`.
    status: Any
    #: The degree of indeterminacy, or -1 at a point with no posterior density.
    degree: Any

    def at(self, places: Any) -> "Particles":
        """Some of the particles."""
        return Particles(*(x[places] for x in self))

    def log_density(self, temperature: float) -> np.ndarray:
        """The log of the prior times the likelihood to the power `temperature`."""
        known = self.degree >= 0
        return np.where(
            known, self.log_prior + temperature * np.where(known, self.log_likelihood, 0), -np.inf
        )

    def gradient(self, temperature: float) -> np.ndarray:
        """The gradient of that log density."""
        return self.prior_gradient + temperature * self.likelihood_gradient


def joined(parts: list[Particles]) -> Particles:
    """Several sets of particles as one."""
    return Particles(*map(np.concatenate, zip(*parts, strict=True)))


@functools.partial(jax.jit, static_argnums=0)
def _particle(setup: Setup, inputs: Inputs, u: Array) -> Particles:
    def likelihood(u: Array) -> tuple[Array, Any]:
        theta = inputs.theta.at[inputs.places].set(inputs.chart(u)[0], unique_indices=True)
        found = setup.likelihood(theta, inputs.data)
        return found.value, (found.status, theta)

    def prior(u: Array) -> Array:
        x, log_slopes = inputs.chart(u)
        return inputs.prior(x) + log_slopes.sum()

    (value, (status, theta)), slopes = jax.value_and_grad(likelihood, has_aux=True)(u)
    log_prior, prior_slopes = jax.value_and_grad(prior)(u)
    valid = jnp.isfinite(value + log_prior) & jnp.isfinite(slopes + prior_slopes).all()
    degree = (status == Status.SELECTED).astype(int)
    if len(setup.model.definition.surprises) > 1:
        degree = degree_at(setup.model, theta, setup.method)
    return Particles(
        u,
        jnp.where(valid, value, -jnp.inf),
        jnp.where(valid, log_prior, -jnp.inf),
        jnp.where(valid, slopes, 0.0),
        jnp.where(valid, prior_slopes, 0.0),
        jnp.where(has_rule(status) & ~valid, NO_DENSITY, status).astype(jnp.int32),
        jnp.where(valid, degree, -1),
    )


@functools.partial(jax.jit, static_argnums=0)
def _all_at_once(setup: Setup, inputs: Inputs, rows: Array, _: Array) -> Particles:
    return jax.vmap(lambda u: _particle(setup, inputs, u))(rows)


class ParticleMaker:
    """Turns points into `Particles`. The results do not depend on the number of cores or devices.

    Among several processes, the first runs the sampler inside `leading`, and the others `follow`.
    """

    def __init__(self, target: Target) -> None:
        self._team = team = target.team
        self._size = _CPU_BLOCK if team.on_cpu else _ACCELERATOR_BLOCK
        function, static = (
            (row_by_row, (_particle, target.setup))
            if team.on_cpu
            else (_all_at_once, (target.setup,))
        )
        self._programs = [
            DeviceProgram(single, function, static, (target.inputs,))
            for single in team.single_devices()
        ]
        self._in_exchange = False

    def __call__(self, points: np.ndarray) -> Particles:
        self._in_exchange = True
        found = self._shared_out(self._announced(points))
        self._in_exchange = False
        return found

    @contextlib.contextmanager
    def leading(self) -> Iterator[None]:
        """Release the other processes at the end, or pass an error on to them."""
        try:
            yield
        except BaseException as error:
            # An error during an exchange has been passed on already.
            if self._team.processes > 1 and not (self._in_exchange or isinstance(error, TeamError)):
                give_up(self._team, error)
            raise
        self._announced(np.zeros(0))

    def follow(self) -> None:
        """Work on this process's share of each batch, until the first process has no more."""
        while len(points := self._announced(np.zeros(0))):
            self._shared_out(points)

    def _announced(self, points: np.ndarray) -> np.ndarray:
        """The first process's points."""
        return tasks.from_first(self._team, lambda: [points])[0]

    def _shared_out(self, points: np.ndarray) -> Particles:
        size, team = self._size, self._team

        def block(number: int) -> Particles:
            rows = points[number * size : (number + 1) * size]
            program = self._programs[number // team.processes % len(self._programs)]
            padded = np.pad(rows, ((0, size - len(rows)), (0, 0)), mode="edge")
            return program([(padded, len(rows))])[0].at(slice(len(rows)))

        parts: list[Particles] = []
        threads = team.cores if team.on_cpu else team.threads * len(self._programs)
        tasks.run(team, block, range(-(-len(points) // size)), parts.append, threads)
        return joined(parts)
