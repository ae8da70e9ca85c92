"""`estimation` where the parameters have priors."""

import math
import warnings
from typing import Any

import numpy as np

from jaxre.bayes.container import group
from jaxre.bayes.mode import about_peaks, modes_of_a_fit
from jaxre.bayes.posterior_report import add_peaks, posterior_report
from jaxre.bayes.sample import sample
from jaxre.display.report import Report
from jaxre.dynare.commands.estimation_problem import EstimationProblem
from jaxre.dynare.commands.job import Job
from jaxre.dynare.reader.settings import READ
from jaxre.errors import JaxreWarning
from jaxre.estimation.fit_report import estimates_table
from jaxre.estimation.joint_prior import joint_prior, log_prior
from jaxre.estimation.posterior_mode import posterior_mode

# One draw of NUTS is worth hundreds of Metropolis draws, so `mh_replic` is capped at this.
_MOST_DRAWS = 1000


def posterior(job: Job, problem: EstimationProblem) -> tuple[Report, dict[str, float]]:
    """The report, and the parameter values for later commands.

    As in Dynare, these are the posterior means if the posterior is sampled.
    """
    model, data, free, params, presample, lik_init, searching, _, scales = problem
    options: dict[str, Any] = {"free": free, "bounds": _bounds(job, problem)}
    replications = job.whole_number("mh_replic", 0, 10**12)
    load_mh_file = job.flag("load_mh_file")
    if not (replications or load_mh_file or searching):
        return _at_the_given_values(job, problem, options)
    options |= {"presample": presample, "lik_init": lik_init, "shock_scales": scales}
    if not (replications or load_mh_file):
        return _at_the_mode(job, problem, options)
    draws = _MOST_DRAWS if load_mh_file else min(replications, _MOST_DRAWS)
    chains = 4 if job.value("mh_nblck") is None else job.whole_number("mh_nblck", 1, 1000)
    if job.value("mode_compute") == 0 and not (
        job.value("mode_file") or job.flag("mh_posterior_mode_estimation")
    ):
        job.notice(
            "with mode_compute=0 and no mode_file, Dynare would stop at the initial values. Here "
            "the posterior is sampled; to stop there too, write mh_replic=0."
        )
    not_loaded = "; saved draws are not loaded" if load_mh_file else ""
    # A file gives no durations at its bounds, so a piecewise model's likelihood jumps.
    sampler = "NUTS" if model.definition.bounds.piecewise is None else "sequential Monte Carlo"
    job.notice(
        f"{sampler} takes the place of Metropolis, with {draws} draws in each chain{not_loaded}. "
        "`jaxre sample` has more options."
    )
    result = sample(model, data, params, draws=draws, chains=chains, seed=job.run.seed, **options)
    job.made.draws = result
    at_mode = group(result, "parameters")[["mode", "mode_sd"]].to_dataframe()
    job.run.mode = at_mode["mode"].to_dict(), at_mode["mode_sd"].to_dict()
    job.run.draws = {name: x.to_numpy().ravel() for name, x in result.posterior.items()}
    job.run.estimates = {
        "posterior_mode": job.run.mode[0],
        "posterior_mean": {name: float(x.mean()) for name, x in job.run.draws.items()},
        "posterior_median": {name: float(np.median(x)) for name, x in job.run.draws.items()},
    }
    report = posterior_report(result)
    harmonic_mean = result.posterior.attrs["log_marginal_harmonic_mean"]
    report.data["log_marginal_harmonic_mean"] = harmonic_mean
    return report, job.run.estimates["posterior_mean"]


def _bounds(job: Job, problem: EstimationProblem) -> dict[str, tuple[float, float]]:
    """The bounds once the probability `prior_trunc` is cut off each tail of its prior."""
    tail = job.number("prior_trunc")
    if tail >= 0.5:
        raise job.error(f"prior_trunc={tail:g} leaves nothing of the priors.")
    bounds = {}
    for m in joint_prior(problem.model, free=problem.free).marginals:
        # By default a uniform prior keeps its ends, so that a search may start on one.
        cut = tail > (READ["prior_trunc"] if m.prior.family == "uniform" else 0)
        bounds[m.name] = m.without_tails(tail) if cut else (m.lower, m.upper)
    return bounds


def _at_the_mode(
    job: Job, problem: EstimationProblem, options: dict[str, Any]
) -> tuple[Report, dict[str, float]]:
    # The report says in its own words if the point is no smooth maximum.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Not converged|Converged to", JaxreWarning)
        fit = posterior_mode(
            problem.model, problem.data, problem.params, starts=4, seed=job.run.seed, **options
        )
    job.made.fit = fit
    values, errors = fit.estimates, fit.standard_errors
    if not math.isfinite(fit.log_marginal_laplace):
        errors = dict.fromkeys(errors, math.nan)
    laplace = (
        f"Log marginal likelihood by Laplace's approximation: {fit.log_marginal_laplace:.4f}"
        if math.isfinite(fit.log_marginal_laplace)
        else "This point is on a bound or is not a smooth maximum, so it has no standard errors."
    )
    table = estimates_table(values, errors, "Posterior mode")
    job.run.mode = values, errors
    report = Report(
        [table, f"Log posterior at the mode: {fit.log_posterior:.4f}\n{laplace}"],
        data={
            "estimates": values,
            "standard_errors": errors,
            "log_posterior_at_mode": fit.log_posterior,
            "log_marginal_laplace": fit.log_marginal_laplace,
        },
    )
    modes = modes_of_a_fit(fit)
    if len(modes.found) > 1:
        frame = modes.to_frame([*values])
        add_peaks(report, frame)
        report.parts.append(about_peaks(frame))
    return report, values


def _at_the_given_values(
    job: Job, problem: EstimationProblem, options: dict[str, Any]
) -> tuple[Report, dict[str, float]]:
    model, free, params, errors = problem.model, problem.free, problem.params, problem.errors
    values = {name: (model.parameters | params)[name] for name in free}
    joint_prior(model, **options).check_start(np.array([*values.values()]))
    likelihood = problem.likelihood_at_start()
    prior = float(log_prior(model, params, **options))
    text = (
        f"No search is made. At the given values the log likelihood is {likelihood:.4f}, the log "
        f"prior {prior:.4f} and the log posterior {likelihood + prior:.4f}."
    )
    return Report(
        [text, estimates_table(values, errors, "Values")],
        data={
            "estimates": values,
            "standard_errors": errors,
            "log_likelihood": likelihood,
            "log_prior": prior,
            "log_posterior": likelihood + prior,
        },
    ), values
