"""A run of sequential Monte Carlo, from the prior or a checkpoint to equally weighted draws."""

import math
import os
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from jaxre.bayes.checkpoint import Checkpoint, as_parts, parts_of
from jaxre.bayes.log_posterior import Target
from jaxre.bayes.mixture import clusters
from jaxre.bayes.mode import Modes, modes_of
from jaxre.bayes.particles import ParticleMaker, Particles
from jaxre.bayes.result_groups import SamplerOutput
from jaxre.bayes.tempering import (
    STAGE_COLUMNS,
    ParticleSettings,
    Side,
    Tempering,
    from_prior,
    next_stage,
    past_the_stand_in,
    resampled,
)
from jaxre.determinacy.sunspot_model import side_name
from jaxre.display.progress import progress_bar
from jaxre.parallel.evaluator import joined
from jaxre.parallel.tasks import from_first

#: The columns of the table of sides.
SIDE_COLUMNS = (
    "prior probability",
    "probability",
    "its std. error",
    "log marginal likelihood",
    "its error",
)

_PROGRESS_STEPS = 100
# About how many times a run evaluates each particle, for each free parameter.
_EVALUATIONS_FOR_A_PARAMETER = 10


def run_smc(
    target: Target,
    settings: ParticleSettings,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool,
) -> SamplerOutput:
    """Temper every side to the posterior, and take the draws from the sides by their mass."""

    def from_the_prior(count: int) -> np.ndarray:
        return target.box.unbounded(target.prior.draws(count, settings.seed))

    count = settings.chains * settings.draws
    batches = _EVALUATIONS_FOR_A_PARAMETER * len(target.problem.free)
    job, stand_in = "Sequential Monte Carlo", target.stand_in
    makers = [ParticleMaker(job, stand_in, from_the_prior, count, batches)]
    if target.problem.has_jumps:
        makers.append(ParticleMaker(job, target, from_the_prior, count, batches, stand_in))
    arrays = []
    if target.workers.rank == 0:
        arrays = _as_arrays(_tempered(target, makers, settings, checkpoint, progress))
    else:
        for evaluate in makers:
            evaluate.follow()
    run = _from_arrays(from_first(target.workers, lambda: arrays))
    draws = _draws(run, settings)
    shape = settings.chains, settings.draws
    u = draws.u.reshape(*shape, -1)
    lp = draws.log_density(1.0).reshape(shape)
    log_marginal, error = _log_mean(*_summed(run.sides))
    facts = {
        "sampler": "smc",
        "chains": settings.chains,
        "seed": settings.seed,
        "device": makers[-1].device,
        "log_marginal_smc": log_marginal,
        "log_marginal_smc_error": error,
        "prior_with_unique_solution": float(run.prior_shares.sum()),
    }
    groups = {"tempering": _stages(run)}
    if target.model.definition.surprises:
        groups["sides"] = _sides(target, run, settings)
    return SamplerOutput(u, {"lp": lp}, facts, groups, lambda: _modes(target, draws))


def _tempered(
    target: Target,
    makers: list[ParticleMaker],
    settings: ParticleSettings,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool,
) -> Tempering:
    """The finished run. With two makers, the first is for a stand-in of the likelihood."""
    store = None

    def restored(saved: Any) -> tuple[Tempering, np.ndarray, np.ndarray]:
        run = _from_arrays(parts_of(saved))
        some = run.sides[0].particles.at(slice(8))
        heights = some.log_density(1.0)
        if len(makers) > 1 and not run.sides[0].is_past_the_stand_in:
            # The heights are the stand-in's, and they are compared with those of the posterior.
            heights += target.evaluate(some.u)[0] - target.stand_in.evaluate(some.u)[0]
        return run, some.u, heights

    def temper(k: int, side: Side, evaluate: ParticleMaker, title: str) -> None:
        side = side._replace(particles=evaluate.put(side.particles))
        if len(run.sides) > 1:
            title += f" under {' and '.join(side_name(target.model, d) for d in side.degrees)}"
        with progress_bar(title, _PROGRESS_STEPS, progress) as advance:
            shown = 0
            while True:
                advance(_progress(side) - shown)
                shown = _progress(side)
                if side.temperature == 1:
                    break
                run.sides[k] = side = next_stage(side, evaluate, settings)
                if store:
                    store.save(lambda: as_parts(_as_arrays(run)), force=side.temperature == 1)

    first, *others = makers
    with first.leading():
        if checkpoint is not None:
            store = Checkpoint(checkpoint, target, {"sampler": "smc"} | settings._asdict())
        run = (store and store.load(restored)) or from_prior(target.stand_in, first, settings)
        for k, side in enumerate(run.sides):
            if not side.is_past_the_stand_in:
                temper(k, side, first, "Tempering without the bounds" if others else "Tempering")
    for second in others:
        with second.leading():
            for k, side in enumerate(run.sides):
                if not side.is_past_the_stand_in:
                    side = past_the_stand_in(target, side, second, settings)
                temper(k, side, second, "Tempering with the bounds")
    return run


def _progress(side: Side) -> int:
    """How far a side has come. Stages are about evenly spaced in the log of the temperature."""
    if side.temperature in (0, 1) or side.is_past_the_stand_in:
        return int(side.temperature * _PROGRESS_STEPS)
    first = side.stages[side.stages[:, 0] > 0, 0][0]
    return int(_PROGRESS_STEPS * (1 - math.log(side.temperature) / math.log(first)) ** 2)


def _as_arrays(run: Tempering) -> list[np.ndarray]:
    """The prior's shares, then for each side its degrees, its particles' fields and the rest."""
    by_side = (x for side in run.sides for x in (side.degrees, *side.particles, *side[2:]))
    return [run.prior_shares, *map(np.asarray, by_side)]


def _from_arrays(arrays: Any) -> Tempering:
    prior_shares, *rest = arrays
    inner = len(Particles._fields)
    sides = []
    while rest:
        own = rest[: inner + len(Side._fields) - 1]
        rest = rest[inner + len(Side._fields) - 1 :]
        sides.append(Side(own[0], Particles(*own[1 : 1 + inner]), *own[1 + inner :]))
    return Tempering(prior_shares, sides)


def _log_mean(log_masses: np.ndarray, least_variance: Any) -> tuple[float, float]:
    """The log of the populations' mean estimate, and its standard error.

    A few populations can agree by chance, so the error is never less than under perfect moves.
    """
    count = len(log_masses)
    variance = max(log_masses.var(ddof=1), float(least_variance))
    return special.logsumexp(log_masses) - math.log(count), math.sqrt(variance / count)


def _probabilities(sides: list[Side]) -> np.ndarray:
    return special.softmax([special.logsumexp(side.log_masses) for side in sides])


def _summed(sides: list[Side]) -> tuple[np.ndarray, float]:
    """Each population's log mass on all sides together, and the least variance of that."""
    variances = np.array([side.least_variance for side in sides])
    totals = special.logsumexp([side.log_masses for side in sides], axis=0)
    return totals, float(_probabilities(sides) ** 2 @ variances)


def _draws(run: Tempering, settings: ParticleSettings) -> Particles:
    """For each population, distinct particles from the sides in proportion to their mass.

    The sides are mixed at random, and each keeps its order. Relatives are then near each other,
    and so their likeness shows as autocorrelation in the effective sample size.
    """
    random = np.random.default_rng([settings.seed, 5])
    parts = []
    everyone = joined([side.particles for side in run.sides])
    count = settings.chains * settings.draws
    for own in settings.populations:
        sides = random.permutation(resampled(_probabilities(run.sides), len(own), random))
        places = np.empty(len(own), int)
        for k in np.unique(sides):
            places[sides == k] = k * count + np.sort(random.choice(own, (sides == k).sum(), False))
        parts.append(places)
    return everyone.at(np.concatenate(parts))


def _modes(target: Target, draws: Particles) -> Modes:
    """The top of each cluster of draws, with the cluster's share of them."""
    labels = clusters(draws.u)
    heights = draws.log_density(1.0)
    names, counts = np.unique(labels, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    best = [np.where(labels == name, heights, -np.inf).argmax() for name in names[order]]
    return modes_of(target, draws.u[best], counts[order] / len(labels))


def _stages(run: Tempering) -> xr.Dataset:
    rows = np.vstack([side.stages for side in run.sides])
    columns = dict(zip(STAGE_COLUMNS, rows.T, strict=True))
    columns["rounds"] = columns["rounds"].astype(int)
    lowest = [np.full(len(side.stages), side.degrees[0]) for side in run.sides]
    columns["indeterminacy_degree"] = np.concatenate(lowest)
    return xr.Dataset({name: ("stage", column) for name, column in columns.items()})


def _sides(target: Target, run: Tempering, settings: ParticleSettings) -> xr.Dataset:
    """For each degree of indeterminacy, the `SIDE_COLUMNS`.

    A side's marginal likelihood is that under the prior cut to this side, and rescaled there.
    """
    masses, errors = np.full((2, len(run.prior_shares)), [[-np.inf], [np.nan]])
    for side in run.sides:
        for degree in side.degrees:
            shares = np.array(
                [np.mean(side.particles.degree[own] == degree) for own in settings.populations]
            )
            share = shares @ special.softmax(side.log_masses)
            if share:
                whole, error = _log_mean(side.log_masses, side.least_variance)
                masses[degree] = whole + math.log(share)
                errors[degree] = math.hypot(error, shares.std(ddof=1) / share / len(shares) ** 0.5)
    probabilities = special.softmax(masses)
    slopes = np.diag(probabilities) - np.outer(probabilities, probabilities)
    with np.errstate(all="ignore"):
        marginals = masses - np.log(run.prior_shares * target.prior.mass)
    columns = (
        run.prior_shares / run.prior_shares.sum(),
        probabilities,
        np.sqrt(slopes**2 @ np.nan_to_num(errors) ** 2),
        np.where(np.isfinite(marginals), marginals, np.nan),
        errors,
    )
    names = [side_name(target.model, degree) for degree in range(len(masses))]
    # A degree that the prior reaches too seldom has no particles of its own.
    guests = run.prior_shares > 0
    guests[[side.degrees[run.prior_shares[side.degrees].argmax()] for side in run.sides]] = False
    return xr.Dataset(
        {
            "value": (("side", "measure"), np.column_stack(columns)),
            "seldom_drawn": ("side", guests),
        },
        {"side": names, "measure": list(SIDE_COLUMNS)},
    )
