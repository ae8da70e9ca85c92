"""A small model whose posterior is known by quadrature. One object, so one set of programs."""

import numpy as np
from scipy import special

import jaxre

# x is not observed, and makes the model indeterminate where |wall rho| > 1.
MODEL = jaxre.Model(
    lambda v, e, p: [v.y == p.rho * v.y(-1) + p.s * e.e, v.x == p.wall * p.rho * v.x(+1) + v.y],
    variables="y x",
    shocks="e",
    parameters={"rho": 0.3, "s": 1.0, "wall": jaxre.Parameter(0.1, fixed=True)},
    observables="y",
    priors={"rho": jaxre.Prior("beta", 0.5, 0.2), "s": jaxre.Prior("inv_gamma", 1.0, 2.0)},
    name="autoregression",
)


def simulated(seed, periods=40):
    y = np.random.default_rng(seed).normal(size=periods)
    for t in range(1, periods):
        y[t] += 0.6 * y[t - 1]
    return y


DATA = simulated(0)


def densities(rho, s, y=DATA):
    """Each period's log density, on a last axis."""
    rho, s = np.asarray(rho)[..., None], np.asarray(s)[..., None]
    variance = s**2 / np.where(np.arange(len(y)) == 0, 1 - rho**2, 1.0)
    errors = y - rho * np.append(0.0, y[:-1])
    return -(np.log(2 * np.pi * variance) + errors**2 / variance) / 2


def quadrature(log_prior, rho_range, s_range=(0.2, 2.5), points=400):
    """The log marginal likelihood, and each parameter's mean and sd, by the midpoint rule."""
    middles = (np.arange(points) + 0.5) / points
    rho, s = np.meshgrid(*(low + (high - low) * middles for low, high in (rho_range, s_range)))
    height = densities(rho, s).sum(-1) + log_prior(rho, s)
    weights, moments = special.softmax(height), {}
    for name, x in {"rho": rho, "s": s}.items():
        mean = (weights * x).sum()
        moments[name] = mean, np.sqrt((weights * (x - mean) ** 2).sum())
    cell = np.ptp(rho_range) * np.ptp(s_range) / points**2
    return special.logsumexp(height) + np.log(cell), moments
