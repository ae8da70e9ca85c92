"""Diagnostics for many short chains, which start in groups called superchains.

The usual R-hat asks each chain alone to cover the posterior, which a short one cannot. The nested
R-hat (Margossian and others, 2024) asks that of each superchain. The chains of one superchain share
a start, so a warm-up that has not yet forgotten it shows as a difference between superchains.
"""

import math

import numpy as np
from scipy import special, stats

_SUPERCHAINS, _FEWEST_MEMBERS = 8, 4


def superchain_count(chains: int) -> int:
    """The number of superchains. If the chains are few, each is one of its own."""
    return _SUPERCHAINS if chains >= _SUPERCHAINS * _FEWEST_MEMBERS else chains


def superchains(chains: int, count: int | None = None) -> np.ndarray:
    """Each chain's superchain. The members of one are neighbours."""
    return np.arange(chains) * (count or superchain_count(chains)) // chains


def rank_normalised(draws: np.ndarray) -> np.ndarray:
    """The normal quantiles of the draws' ranks, which have a variance whatever the tails are."""
    ranks = stats.rankdata(draws).reshape(draws.shape)
    return special.ndtri((ranks - 3 / 8) / (draws.size + 1 / 4))


def nested_r_hat(draws: np.ndarray, count: int) -> tuple[float, float]:
    """The nested R-hat of draws [chain, draw] in `count` superchains, and its p-value.

    Its square is one plus the ratio of the variance between the superchains' means to the variance
    within them. It exceeds one by chance alone. The p-value is that of the F-test that the chains'
    means do not depend on their superchain.
    """
    groups = superchains(len(draws), count)
    members = [draws[groups == k] for k in range(count)]
    means = [own.mean(1) for own in members]
    within = np.mean([x.var(ddof=1) for x in means])
    if draws.shape[1] > 1:
        within += np.mean([own.var(1, ddof=1).mean() for own in members])
    between = np.var([x.mean() for x in means], ddof=1)
    return math.sqrt(1 + between / within), float(stats.f_oneway(*means).pvalue)


def effective_size(draws: np.ndarray) -> float:
    """The effective sample size of draws [chain, draw], from the spread of the chains' means.

    That needs no autocorrelations, and so serves chains of any length.
    """
    return float(len(draws) * draws.var(ddof=1) / draws.mean(1).var(ddof=1))
