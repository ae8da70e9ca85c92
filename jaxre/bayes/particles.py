"""The likelihood and the prior of a batch of particles, on all cores, devices and processes."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxre.bayes.log_posterior import NO_DENSITY, Inputs, Target
from jaxre.estimation.likelihood import Likelihood, Value
from jaxre.linalg.arrays import to_numpy, xp
from jaxre.linalg.batches import fallback
from jaxre.parallel import tasks
from jaxre.parallel.evaluator import PointFunction, joined
from jaxre.parallel.exchange import WorkerError, give_up
from jaxre.parallel.placement import evaluator_for
from jaxre.status import Status, has_rule

# The most particles that a core takes in one call.
_CPU_BATCH = 250


class Particles(NamedTuple):
    """Points `u` in unbounded coordinates, with what is known at each. The first axis is theirs.

    The arrays are NumPy's, or lie on an accelerator.
    """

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
        return xp.where(
            known, self.log_prior + temperature * xp.where(known, self.log_likelihood, 0), -np.inf
        )

    def gradient(self, temperature: float) -> np.ndarray:
        """The gradient of that log density."""
        return self.prior_gradient + temperature * self.likelihood_gradient

    def replaced_by(self, others: "Particles", where: Any) -> "Particles":
        """These particles, with the others in place of those that are flagged."""
        pairs = zip(others, self, strict=True)
        return Particles(
            *(xp.where(where[:, None] if x.ndim > 1 else where, x, y) for x, y in pairs)
        )


def _particle(likelihood: Likelihood, inputs: Inputs, u: Array) -> Particles:
    def log_likelihood(u: Array) -> tuple[Array, tuple[Array, Array]]:
        theta = inputs.theta.at[inputs.places].set(inputs.transform(u)[0], unique_indices=True)
        found = likelihood.restricted(theta, inputs.data)
        return found.value, (found.status, theta)

    def prior(u: Array) -> Array:
        x, log_slopes = inputs.transform(u)
        return inputs.prior(x) + log_slopes.sum()

    (value, (status, theta)), slopes = jax.value_and_grad(log_likelihood, has_aux=True)(u)
    log_prior, prior_slopes = jax.value_and_grad(prior)(u)
    valid = jnp.isfinite(value + log_prior) & jnp.isfinite(slopes + prior_slopes).all()
    degree = (status == Status.SELECTED).astype(int)
    if len(likelihood.model.definition.surprises) > 1:
        degree = likelihood.degree(theta)
    return Particles(
        u,
        jnp.where(valid, value, -jnp.inf),
        jnp.where(valid, log_prior, -jnp.inf),
        jnp.where(valid, slopes, 0.0),
        jnp.where(valid, prior_slopes, 0.0),
        jnp.where(has_rule(status) & ~valid, NO_DENSITY, status).astype(jnp.int32),
        jnp.where(valid, degree, -1),
    )


def _corrected(
    stand_in: Likelihood, likelihood: Likelihood, inputs: Inputs, data: Array, point: Array
) -> Particles:
    """A particle whose prior is a stand-in's posterior, and whose likelihood is what that lacks.

    The gradient is the stand-in's alone. One that ignores many jumps is no better a guide. The
    point has one more entry, which is zero if the stand-in is to serve for the likelihood too.
    """
    u = point[:-1]
    smooth = _particle(stand_in, inputs, u)
    theta = inputs.theta.at[inputs.places].set(inputs.transform(u)[0], unique_indices=True)
    value, status = fallback(
        point[-1] > 0,
        lambda: likelihood.restricted(theta, data),
        Value(smooth.log_likelihood, smooth.status),
    )
    valid = (smooth.degree >= 0) & jnp.isfinite(value)
    return Particles(
        u,
        jnp.where(valid, value - smooth.log_likelihood, -jnp.inf),
        jnp.where(valid, smooth.log_prior + smooth.log_likelihood, -jnp.inf),
        jnp.zeros_like(u),
        jnp.where(valid, smooth.gradient(1.0), 0.0),
        jnp.where(has_rule(status) & ~valid, NO_DENSITY, status).astype(jnp.int32),
        jnp.where(valid, smooth.degree, -1),
    )


class ParticleMaker:
    """Turns points into `Particles`. On a CPU the results do not depend on the number of workers.

    Among several processes, the first runs the sampler inside `leading`, and the others `follow`.

    Args:
        job: the sampler's name, for the log.
        target: the posterior.
        some_points: gives this many typical points, by which to choose the device.
        count: the number of points in most batches.
        batches: about how many such batches the run takes.
        stand_in: a smooth posterior that takes the place of the particles' prior, if any.
    """

    def __init__(
        self,
        job: str,
        target: Target,
        some_points: Callable[[int], np.ndarray],
        count: int,
        batches: int,
        stand_in: Target | None = None,
    ) -> None:
        likelihood, self._has_a_stand_in = target.problem.likelihood, stand_in is not None
        function = PointFunction(_particle, (likelihood,), (target.inputs,), _CPU_BATCH, True)
        if stand_in:
            both, shared = (stand_in.problem.likelihood, likelihood), (stand_in.inputs,)
            function = PointFunction(
                _corrected, both, (*shared, target.problem.data), _CPU_BATCH, True
            )
        share = max(-(-count // target.workers.processes), _CPU_BATCH * target.workers.on_cpu)
        self._evaluator = evaluator_for(
            job,
            function,
            target.workers,
            lambda n: self._marked(some_points(n), True),
            share,
            count * batches,
        )
        self._workers = self._evaluator.workers
        #: The devices in words.
        self.device = self._workers.description
        self._in_exchange = False

    def __call__(self, points: Any, is_exact: bool = True) -> Particles:
        """The particles at these points. Points on the accelerator give particles there.

        Unless `is_exact`, any stand-in takes the place of the likelihood, which is quicker.
        """
        points = self._marked(points, is_exact)
        if self._workers.processes == 1:
            return self._evaluator(points)
        self._in_exchange = True
        found = self._shared_out(self._announced(points))
        self._in_exchange = False
        return found

    def put(self, arrays: Any) -> Any:
        """The arrays on the accelerator, if one process works with one; else in NumPy."""
        return self._evaluator.put(arrays) if self._workers.processes == 1 else to_numpy(arrays)

    @contextlib.contextmanager
    def leading(self) -> Iterator[None]:
        """Release the other processes at the end, or pass an error on to them."""
        try:
            yield
        except BaseException as error:
            # An error during an exchange has been passed on already.
            if self._workers.processes > 1 and not (
                self._in_exchange or isinstance(error, WorkerError)
            ):
                give_up(self._workers, error)
            raise
        self._announced(np.zeros(0))

    def follow(self) -> None:
        """Work on this process's share of each batch, until the first process has no more."""
        while len(points := self._announced(np.zeros(0))):
            self._shared_out(points)

    def _marked(self, points: Any, is_exact: bool) -> Any:
        """The points as the function takes them."""
        if not self._has_a_stand_in:
            return points
        return xp.pad(points, ((0, 0), (0, 1)), constant_values=float(is_exact))

    def _announced(self, points: np.ndarray) -> np.ndarray:
        """The first process's points."""
        return tasks.from_first(self._workers, lambda: [points])[0]

    def _shared_out(self, points: np.ndarray) -> Particles:
        shares = np.array_split(points, self._workers.processes)
        parts = list[Any]()
        tasks.run(self._workers, self._evaluator, shares, parts.append, 1)
        return joined([Particles(*part) for part in parts])
