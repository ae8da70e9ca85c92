"""Sequential Monte Carlo: particles from the prior, tempered step by step to the posterior.

The method is that of Herbst and Schorfheide (2014). At the temperature t the particles represent
prior times likelihood^t. A stage raises t as far as the weights allow, resamples, and moves the
particles. The product of the stages' mean weights estimates the marginal likelihood.

The particles form several populations, which are weighted and resampled apart, so that their
disagreement measures the error. A model with sunspots is tempered on each side of the edge of
determinacy apart. Otherwise one side could die out at a low temperature, although it holds most of
the posterior.

A likelihood that jumps is tempered twice. First a smooth stand-in takes its place, which is quick
and has a gradient. Then the stand-in's posterior serves as the prior, and the temperature rises
from zero again, on the ratio of the likelihood to the stand-in.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from jaxre.bayes.log_posterior import NO_DENSITY, Target
from jaxre.bayes.mixture import fitted_mixture
from jaxre.bayes.mutation import Moved, Mutation
from jaxre.bayes.particles import Particles
from jaxre.errors import ModelError
from jaxre.parallel.evaluator import joined
from jaxre.status import Status

#: The columns of `Side.stages`.
STAGE_COLUMNS = ("temperature", "effective_share", *Moved._fields)

_FEWEST_POPULATIONS = 4
# Each stage keeps this share of the effective sample size.
_KEPT = 0.75
# A stage's moves end at this correlation with their start, or after this many rounds. The second
# pair is for the last stage, whose particles are the draws.
_MOVES, _LAST_MOVES = (0.5, 8), (0.15, 20)
# Jumps in the likelihood refuse most moves, and so more rounds are allowed.
_MOVES_ACROSS_JUMPS, _LAST_MOVES_ACROSS_JUMPS = (0.6, 25), (0.3, 100)
# The prior is drawn from up to this many times for each particle, and up to this often in any case.
_DRAWS_FOR_EACH, _DRAWS_IN_ANY_CASE = 25, 20_000
# A prior with less than this share of points that have a likelihood is refused.
_LEAST_SOLVABLE = 0.005
# A side is tempered apart if every population has drawn this many points on it.
_FEWEST_ON_A_SIDE = 20

Evaluate = Callable[..., Particles]


class ParticleSettings(NamedTuple):
    """What decides the draws, besides the posterior."""

    chains: int
    draws: int
    seed: int

    @property
    def populations(self) -> list[np.ndarray]:
        """The particles of each population. A chain is one population, unless there are too few."""
        parts = -(-_FEWEST_POPULATIONS // self.chains)
        by_chain = np.arange(self.chains * self.draws).reshape(self.chains, self.draws)
        return [part for chain in by_chain for part in np.array_split(chain, parts)]


class Side(NamedTuple):
    """The particles on one side of the edge of determinacy, at one temperature."""

    #: The degrees of indeterminacy that it covers: one, and any that the prior seldom reaches.
    degrees: np.ndarray
    particles: Particles
    #: Each population's estimate of the log integral of the tempered density over this side.
    log_masses: np.ndarray
    #: The variance that one such estimate would have if the moves gave independent draws.
    least_variance: np.ndarray
    #: A row for each stage so far, with the `STAGE_COLUMNS`.
    stages: np.ndarray

    @property
    def temperature(self) -> float:
        """The power of the likelihood."""
        return float(self.stages[-1, 0]) if len(self.stages) else 0.0

    @property
    def is_past_the_stand_in(self) -> bool:
        """Whether the temperature has begun to rise for the second time."""
        return bool((np.diff(self.stages[:, 0]) < 0).any())


class Tempering(NamedTuple):
    """A run so far."""

    #: The share of the prior, within the bounds, with a likelihood at each degree of indeterminacy.
    prior_shares: np.ndarray
    sides: list[Side]


def from_prior(target: Target, evaluate: Evaluate, settings: ParticleSettings) -> Tempering:
    """Draw from the prior until each side has its particles, or that would take too long."""
    populations, model = settings.populations, target.model
    count = settings.chains * settings.draws
    degrees = len(model.definition.surprises) + 1
    batches: list[Particles] = []
    size = max(count, 2000) // len(populations)
    found = np.zeros((len(populations), degrees), int)
    while len(batches) * size * len(populations) < max(_DRAWS_FOR_EACH * count, _DRAWS_IN_ANY_CASE):
        points = target.prior.draws(size * len(populations), settings.seed, [1 + len(batches)])
        batches.append(evaluate(target.box.unbounded(points)))
        found += (batches[-1].degree.reshape(-1, size, 1) == np.arange(degrees)).sum(1)
        if found.any() and (found.min(0) >= len(populations[0]))[found.any(0)].all():
            break
    drawn = joined(batches)
    each = size * len(batches)
    owners = np.arange(len(drawn.u)) // size % len(populations)
    target.problem.require_resolving(target.box.bounded(drawn.u)[0], drawn.status)
    if found.sum() < _LEAST_SOLVABLE * len(drawn.u) or not found.sum(1).all():
        raise ModelError(_why_unsolvable(target, drawn))

    commonest = found.sum(0).argmax()
    homes = np.where(found.min(0) >= _FEWEST_ON_A_SIDE, np.arange(degrees), commonest)
    sides = []
    for home in np.unique(homes):
        covered = np.flatnonzero(homes == home)
        places = [
            np.flatnonzero(np.isin(drawn.degree, covered) & (owners == k))
            for k in range(len(populations))
        ]
        shares = np.array([len(own) for own in places]) / each
        variance = np.array((1 - shares.mean()) / (each * shares.mean()))
        no_stages = np.zeros((0, len(STAGE_COLUMNS)))
        particles = drawn.at(_filled(places, populations))
        sides.append(
            Side(covered, particles, np.log(shares * target.prior.mass), variance, no_stages)
        )
    return Tempering(found.sum(0) / len(drawn.u), sides)


def _filled(places: list[np.ndarray], populations: list[np.ndarray]) -> np.ndarray:
    """Each population's particles from its own places. If too few, some are taken repeatedly."""
    pairs = zip(places, populations, strict=True)
    return np.concatenate([np.sort(np.resize(own, len(wanted))) for own, wanted in pairs])


def _why_unsolvable(target: Target, drawn: Particles) -> str:
    codes, counts = np.unique(drawn.status[drawn.degree < 0], return_counts=True)
    reasons = "; ".join(
        f"{Status.NO_LIKELIHOOD.description if code == NO_DENSITY else Status(code).description}"
        f" at {count / len(drawn.u):.1%}"
        for code, count in sorted(zip(codes, counts, strict=True), key=lambda pair: -pair[1])
    )
    advice = " `with_sunspots` allows indeterminacy." if Status.INDETERMINATE in codes else ""
    if NO_DENSITY in codes:
        advice += " `log_likelihood` says why a solved model has none."
    return (
        f"The prior of '{target.model.name}' has almost no mass where the model has a solution and "
        f"a likelihood: {(drawn.degree >= 0).sum()} of {len(drawn.u):,} draws, so sequential Monte "
        f"Carlo cannot start. The others: {reasons}. Move the priors, or cut them off with "
        f"`bounds`.{advice}"
    )


def next_stage(side: Side, evaluate: Evaluate, settings: ParticleSettings) -> Side:
    """Reweight the particles to the next temperature, resample them, and move them.

    Particles on an accelerator stay there. The weights and the proposals come from a copy of their
    positions and likelihoods.
    """
    populations, particles = settings.populations, side.particles
    u = np.asarray(particles.u)
    log_likelihood = np.asarray(particles.log_likelihood)
    random = np.random.default_rng([settings.seed, 4, side.degrees[0], len(side.stages)])
    # Copies among the draws from the prior are first spread out at the temperature zero.
    has_copies = not len(side.stages) and len(np.unique(log_likelihood)) < len(u) / 2
    rise = 0.0 if has_copies else _rise(log_likelihood, populations, 1 - side.temperature)
    temperature = 1.0 if rise == 1 - side.temperature else side.temperature + rise
    logs = [rise * log_likelihood[own] for own in populations]
    weights = [special.softmax(x) for x in logs]
    kept = _effective_share(weights)

    halves = np.concatenate([np.full(len(own), k % 2) for k, own in enumerate(populations)])
    mixtures = [
        fitted_mixture(u[halves != k], np.concatenate(weights)[halves != k]) for k in (0, 1)
    ]
    survivors = [
        own[resampled(w, len(own), random)] for own, w in zip(populations, weights, strict=True)
    ]
    step_size = particles.u.shape[1] ** -0.25
    if len(side.stages):
        step_size = side.stages[-1, STAGE_COLUMNS.index("step_size")]
    moves = _LAST_MOVES if has_copies or temperature == 1 else _MOVES
    tilts = None
    if side.is_past_the_stand_in:
        moves = _LAST_MOVES_ACROSS_JUMPS if temperature == 1 else _MOVES_ACROSS_JUMPS
        slopes, shares = np.asarray(particles.prior_gradient), np.concatenate(weights)
        tilts = np.array([np.average(slopes, 0, shares * (halves != k)) for k in (0, 1)])
    mutation = Mutation(evaluate, temperature, side.degrees, mixtures, halves, random, tilts)
    particles, moved = mutation.run(particles.at(np.concatenate(survivors)), step_size, *moves)
    return Side(
        side.degrees,
        particles,
        side.log_masses + [special.logsumexp(x) - math.log(len(x)) for x in logs],
        side.least_variance + (1 / kept - 1) / len(populations[0]),
        np.vstack([side.stages, [temperature, kept, *moved]]),
    )


def past_the_stand_in(
    target: Target, side: Side, evaluate: Evaluate, settings: ParticleSettings
) -> Side:
    """Start again at the temperature zero, from the particles at which the data have a density."""
    particles = evaluate(side.particles.u)
    has_density = np.asarray(particles.degree) >= 0
    kept = [own[has_density[own]] for own in settings.populations]
    shares = np.array([has_density[own].mean() for own in settings.populations])
    if not shares.all():
        problem, lost = target.problem, np.asarray(particles.u)[~has_density][:1]
        theta = problem.thetas(target.box.bounded(lost)[0])[0]
        raise ModelError(
            f"The data have a likelihood at only {has_density.sum()} of {len(has_density):,} draws "
            "from the posterior that ignores the bounds, so sequential Monte Carlo cannot go on. "
            f"At one of the others: {problem.likelihood.obstacle(theta, problem.data)}"
        )
    step_size = side.stages[-1, STAGE_COLUMNS.index("step_size")]
    return Side(
        side.degrees,
        particles.at(_filled(kept, settings.populations)),
        side.log_masses + np.log(shares),
        side.least_variance + (1 / shares.mean() - 1) / len(settings.populations[0]),
        np.vstack([side.stages, [0.0, shares.mean(), *Moved(0, 0, 0, 0, step_size, 0)]]),
    )


def resampled(weights: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Systematic resampling. The order is kept, so that relatives stay next to each other."""
    ends = np.cumsum(weights)
    return np.searchsorted(
        ends, ends[-1] * (np.arange(count) + random.random()) / count, "right"
    ).clip(max=len(ends) - 1)


def _effective_share(weights: list[np.ndarray]) -> float:
    """The effective sample size as a share of the particles, on average over the populations."""
    return float(np.mean([1 / (len(w) * (w**2).sum()) for w in weights]))


def _rise(log_likelihood: np.ndarray, populations: list[np.ndarray], most: float) -> float:
    """The rise in the temperature, up to `most`, that keeps the wanted effective sample size."""

    def surplus(log_rise: float) -> float:
        weights = [special.softmax(math.exp(log_rise) * log_likelihood[own]) for own in populations]
        return _effective_share(weights) - _KEPT

    if surplus(math.log(most)) >= 0:
        return most
    # At the lower end no weight differs from another by more than a hundredth.
    least = math.log(0.01) - math.log(np.ptp(log_likelihood))
    return math.exp(optimize.brentq(surplus, least, math.log(most), xtol=1e-6))
