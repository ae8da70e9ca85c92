"""Moves that leave a tempered posterior as it is, and spread the copies that resampling makes.

There are two kinds: a jump to an independent draw from a mixture of normals, which can cross from
peak to peak, and a Hamiltonian trajectory, which works with many parameters. Each half of the
populations uses a mixture that was fitted to the other half. Proposals that were fitted to the very
particles that they move would bias the marginal likelihood upwards.

The particles stay where they are, in NumPy or on an accelerator. The random numbers always come
from NumPy, so the moves are the same on either.

Where the likelihood jumps, a smooth stand-in guides each trajectory, and only its end is exact.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxre.bayes.leapfrog import leapfrog
from jaxre.bayes.mixture import Mixture
from jaxre.bayes.particles import Particles
from jaxre.linalg.arrays import xp
from jaxre.status import Status

# A trajectory lasts this long, in standard deviations, unless that would take too many steps.
_DURATION, _MOST_STEPS, _MOST_STEPS_ACROSS_JUMPS = 1.6, 10, 5
_WANTED_ACCEPTANCE = 0.75
# Jumps in the likelihood refuse most trajectories at any step size. So the size is tuned for the
# stand-in, for as long as this share of the trajectories is accepted.
_LEAST_ACCEPTANCE = 0.06
# Each particle's step size is the common one times e to a power in this range.
_JITTER = (-1.0, 0.4)
# Jumps are tried again within a stage only if at least this share of them is accepted.
_USEFUL_JUMPS = 0.03


class Moved(NamedTuple):
    """What a stage's moves achieved."""

    rounds: int
    #: The shares of jumps and of trajectories that were accepted.
    jumps_accepted: float
    trajectories_accepted: float
    #: The largest correlation, over the coordinates, between a particle's start and its end.
    correlation: float
    #: The step size for the next stage.
    step_size: float
    #: The share of trajectories that ended where the solver failed or had too few ages.
    unsolved: float


class Mutation:
    """The moves of one stage.

    Args:
        evaluate: turns points into particles.
        temperature: the power of the likelihood.
        degrees: the degrees of indeterminacy to which the particles keep.
        mixtures: the proposals for each half of the particles.
        halves: each particle's half, as 0 or 1.
        random: the source of all randomness.
        tilts: if the gradients are a stand-in's, what is taken off them in each half. The mean of
            the other half serves, since a density's own gradient has the mean zero.
    """

    def __init__(
        self,
        evaluate: Callable[..., Particles],
        temperature: float,
        degrees: np.ndarray,
        mixtures: Sequence[Mixture],
        halves: np.ndarray,
        random: np.random.Generator,
        tilts: np.ndarray | None = None,
    ) -> None:
        self._most_steps = _MOST_STEPS if tilts is None else _MOST_STEPS_ACROSS_JUMPS
        self._tilts = None if tilts is None else tilts[halves]
        self._evaluate, self._temperature, self._degrees = evaluate, temperature, degrees
        self._mixtures, self._random = mixtures, random
        self._members = [np.flatnonzero(halves == k) for k in range(len(mixtures))]
        self._order = np.argsort(np.concatenate(self._members))

    def run(
        self, particles: Particles, step_size: float, enough: float, most_rounds: int
    ) -> tuple[Particles, Moved]:
        """Move the particles until their correlation with the start is below `enough`."""
        start, trajectories, unsolved = particles.u, [], []
        jumps: list[float] = []
        variances = self._by_half(lambda mixture, own: _local_variances(mixture, start[own]))
        for _ in range(most_rounds):
            if not jumps or jumps[-1] > _USEFUL_JUMPS:
                particles, accepted = self._jump(particles)
                jumps.append(accepted)
            particles, chances, ends, guided = self._trajectory(particles, step_size)
            trajectories.append(float(chances.mean()))
            unsolved.append(
                _share(_among(ends.status, [Status.METHOD_FAILED, Status.AGES_TOO_SHORT]))
            )
            # A trajectory that crosses an edge is rejected at any step size, so it counts for less.
            inside = _share(_among(ends.degree, self._degrees))
            rate = trajectories[-1] / (inside + 0.3 * (1 - inside))
            if self._tilts is not None:
                rate = min(guided, rate * _WANTED_ACCEPTANCE / _LEAST_ACCEPTANCE)
            step_size = min(step_size * math.exp(1.5 * (rate - _WANTED_ACCEPTANCE)), _DURATION)
            # The cap keeps a few jumps between peaks from hiding particles that have not moved.
            travelled = xp.minimum((particles.u - start) ** 2 / (2 * variances), 10.0)
            correlation = 1 - float(travelled.mean(0).min())
            if correlation < enough:
                break
        rates = float(np.mean(jumps)), float(np.mean(trajectories))
        return particles, Moved(
            len(trajectories), *rates, max(correlation, 0.0), step_size, float(np.mean(unsolved))
        )

    def _by_half(self, compute: Callable[[Mixture, np.ndarray], Any]) -> Any:
        """`compute(mixture, indices of its particles)` for each half, in the particles' order."""
        return xp.concatenate([*map(compute, self._mixtures, self._members)])[self._order]

    def _metropolis(self, old: Particles, new: Particles, correction: Any) -> tuple[Particles, Any]:
        """Accept or reject each proposal. Also returns the probabilities of acceptance."""
        change = (
            new.log_density(self._temperature) - old.log_density(self._temperature) + correction
        )
        possible = _among(new.degree, self._degrees) & ~xp.isnan(change)
        chances = xp.where(possible, xp.exp(xp.minimum(change, 0.0)), 0.0)
        return old.replaced_by(new, chances > self._random.random(len(chances))), chances

    def _jump(self, old: Particles) -> tuple[Particles, float]:
        drawn = self._by_half(lambda mixture, own: mixture.draws(len(own), self._random))
        # The sum puts the draws on the particles' device.
        u = xp.zeros_like(old.u) + drawn
        correction = self._by_half(
            lambda mixture, own: mixture.log_density(old.u[own]) - mixture.log_density(u[own])
        )
        particles, chances = self._metropolis(old, self._evaluate(u), correction)
        return particles, float(chances.mean())

    @np.errstate(all="ignore")
    def _trajectory(
        self, old: Particles, step_size: float
    ) -> tuple[Particles, Any, Particles, float]:
        """The particles after one trajectory each, their chances, and the trajectories' ends.

        Under a stand-in, the last result is the mean chance if that were the posterior.

        Each particle draws a component, whose covariance is its inverse mass matrix. The chance of
        drawing the same component at the end enters the test, which keeps the move reversible.
        """
        random = self._random
        count = len(old.u)
        chosen = self._by_half(lambda mixture, own: _components(mixture, old.u[own], random))

        def times_roots(rows: Any, left: bool) -> Any:
            if left and self._tilts is not None:
                rows = rows - self._tilts
            return self._by_half(
                lambda mixture, own: mixture.times_roots(chosen[own], rows[own], left)
            )

        def log_chance(u: Any) -> Any:
            return self._by_half(
                lambda mixture, own: mixture.log_memberships(u[own])[
                    np.arange(len(own)), chosen[own]
                ]
            )

        sizes = step_size * np.exp(random.uniform(*_JITTER, size=(count, 1)))
        first = random.normal(size=old.u.shape)
        steps = min(math.ceil(_DURATION / step_size), self._most_steps)
        on_the_way = None if self._tilts is None else lambda u: self._evaluate(u, is_exact=False)
        new, last = leapfrog(
            self._evaluate, old, self._temperature, first, sizes, steps, times_roots, on_the_way
        )
        kinetic = ((first**2).sum(1) - (last**2).sum(1)) / 2
        correction, guided = kinetic + log_chance(new.u) - log_chance(old.u), 0.0
        if self._tilts is not None:
            change = new.log_prior - old.log_prior - ((new.u - old.u) * self._tilts).sum(1)
            exists = new.degree >= 0
            chances = xp.where(exists, xp.exp(xp.minimum(change + correction, 0.0)), 0.0)
            guided = float(chances.sum()) / max(int(exists.sum()), 1)
        return *self._metropolis(old, new, correction), new, guided


def _among(values: Any, allowed: Any) -> Any:
    return xp.isin(values, np.array(allowed, values.dtype))


def _share(flags: Any) -> float:
    return int(flags.sum()) / len(flags)


def _components(mixture: Mixture, points: Any, random: np.random.Generator) -> Any:
    """For each point, a draw of the component that it is from."""
    parts = mixture.log_parts(points)
    return (parts + random.gumbel(size=parts.shape)).argmax(1)


def _local_variances(mixture: Mixture, points: Any) -> Any:
    """The variance of each coordinate in the components around each point."""
    return xp.exp(mixture.log_memberships(points)) @ (mixture.roots**2).sum(2)
