"""The moments and variance decompositions of `stoch_simul`."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxre.display import tables
from jaxre.display.report import Report, Table
from jaxre.dynare.commands.dynare_layout import on_demand
from jaxre.dynare.commands.filters import Filter, chosen_filter
from jaxre.dynare.commands.initial_conditions import start_of
from jaxre.dynare.commands.job import Job
from jaxre.dynare.reader.state import Unknown
from jaxre.errors import Unsupported, listing
from jaxre.matlab.values import Cell
from jaxre.model.arguments import positions
from jaxre.solution.second_moments import (
    SecondMoments,
    dynamics_of,
    means_of,
    percent,
    variances_by_horizon,
)
from jaxre.solution.second_order import SecondOrderSolution
from jaxre.solution.simulated_moments import parts_of_a_simulation, sample_moments
from jaxre.solution.solution import Solution


def add_moments(report: Report, job: Job, solved: Solution, names: list[str]) -> None:
    """Add the tables of moments: exact ones or, with `periods`, those of a simulation."""
    _, means = dynamics_of(solved, names)
    lags = job.whole_number("ar")
    periods = _periods(job)
    order = solved.order
    rest = means
    cycle = chosen_filter(job, simulated=periods > 0)
    if periods:
        parts = _simulated(report, job, solved, names, periods)
    if job.flag("nomoments"):
        return
    if periods:
        sample = parts[job.whole_number("drop", most=10**7) :]
        second, shape = sample_moments(sample, cycle.cycles, lags, solved, names)
        mean = means + sample.sum(2).mean(0)
    else:
        means = means_of(solved, names)
        solved = _for_variances(job, solved)
        second = cycle.moments(solved, names, lags)
        shape = {}
        mean = np.where(np.isnan(second.std), np.nan, means)
    shown_mean = tables.shown_levels(mean, second.std)
    columns = {"mean": shown_mean, "std": second.std, "variance": second.std**2, **shape}
    job.results |= {"mean": mean[:, None], "var": second.covariance}
    job.results |= {name: values[:, None] for name, values in shape.items()}
    job.results["contemporaneous_correlation"] = second.correlations
    job.results["autocorr"] = on_demand(
        lambda: _autocorrelations(job, solved, names, bool(periods), cycle)
    )
    if not periods:
        job.results["gamma_y"] = on_demand(lambda: _all_moments(job, second, mean - rest, order))
    kind = "Moments of the simulation" if periods else "Theoretical moments"
    if order == 2 and not periods:
        kind += " of the pruned system" if solved.order == 2 else ", with only the means of order 2"
    values = np.column_stack([*columns.values()])
    report.add_by_variable("moments", kind + cycle.label, values, names, columns)
    trending = [name for name, x in zip(names, mean, strict=True) if np.isnan(x)]
    if trending:
        report.parts.append(f"A unit root leaves {listing(trending)} without moments.")
    if not job.flag("nodecomposition"):
        _add_decompositions(report, job, solved, names, second, cycle, periods > 0)
    if not job.flag("nocorr"):
        report.add_by_variable(
            "correlations", f"Correlations{cycle.label}", second.correlations, names, names
        )
    if lags:
        title = f"Autocorrelations by lag{cycle.label}"
        orders = range(1, lags + 1)
        report.add_by_variable("autocorrelations", title, second.autocorrelations, names, orders)


def _all_moments(job: Job, second: SecondMoments, shift: np.ndarray, order: int) -> Cell:
    """Dynare's `gamma_y`: covariances, autocorrelations, shares, and the shift in the means."""
    entries = [second.covariance, *job.results["autocorr"](), percent(second.by_shock) / 100]
    entries += [shift[:, None]] * (order == 2)
    return Cell(entries, (len(entries), 1))


def _for_variances(job: Job, solved: Solution) -> Solution:
    """The solution for exact variances. As in Dynare, it is of second order only with pruning."""
    if not isinstance(solved, SecondOrderSolution):
        return solved
    if job.flag("pruning") and job.flag("bandpass.indicator"):
        job.notice("the band-pass filter's variances are of first order, in spite of pruning.")
    elif job.flag("pruning"):
        return solved
    return solved.first_order


def _autocorrelations(
    job: Job, solved: Solution, names: list[str], simulated: bool, cycle: Filter
) -> Cell:
    """For each lag, the correlations of the variables with their lags, as Dynare stores them."""
    lags = job.whole_number("ar")
    smoothing = job.number("hp_filter") or None
    if simulated or (cycle.label and not smoothing):
        raise Unsupported("oo_.autocorr is given only for exact moments, unfiltered or HP-filtered")
    lagged = np.asarray(solved.moments(lags, names, hp_filter=smoothing).autocovariances)
    sizes = np.sqrt(np.diagonal(lagged[0]))
    return Cell(lagged[1:] / np.outer(sizes, sizes), (1, lags))


def _periods(job: Job) -> int:
    """The length of the simulation, or zero for exact moments."""
    periods = job.whole_number("periods", most=10**7)
    drop = job.whole_number("drop", most=10**7)
    if not 0 < periods <= drop:
        return periods
    problem = f"periods={periods} leaves nothing after the first {drop} are dropped"
    if "periods" in job.command.options:
        raise job.error(f"{problem}.")
    # The value was set before this command, and is usually meant for a `forecast` or `simul`.
    job.notice(
        f"{problem}; it lasts from line {job.command.state.set_at['periods'].line}. Dynare would "
        "give no moments and no responses here. These moments are exact."
    )
    return 0


def _simulated(
    report: Report, job: Job, solved: Solution, names: list[str], periods: int
) -> np.ndarray:
    """Simulate, add the series to the report, and return their parts, [period, variable, source].

    The sources are each shock alone, and then all that remains: the effects of the initial state
    and, at second order, of risk and of shocks together.
    """
    job.notice("the draws are not Dynare's, so simulated moments differ by chance.")
    means = dynamics_of(solved, names)[1]
    before = copy.deepcopy(job.run.random)

    start = start_of(job, solved)
    pruning = job.flag("pruning")

    def parts(names: Sequence[str], random: np.random.Generator) -> np.ndarray:
        return parts_of_a_simulation(solved, names, periods, random, start, pruning)

    def of_all_variables() -> np.ndarray:
        variables = job.command.problem.variables
        return (dynamics_of(solved, variables)[1] + parts(variables, before).sum(2)).T

    paths = parts(names, job.run.random)
    job.run.first_period = 1
    if "exo_simul" in job.run.state.results:
        lost = Unknown(job.command.place, "this simulation's shocks are not stored")
        job.run.state.stale_results["exo_simul"] = lost
    job.results["endo_simul"] = on_demand(of_all_variables)
    levels = means + paths.sum(2)
    frame = tables.labelled(levels, range(1, periods + 1), names, "period")
    report.parts.append(Table("simulation", frame))
    return paths


def _add_decompositions(
    report: Report,
    job: Job,
    solved: Solution,
    names: list[str],
    second: SecondMoments,
    cycle: Filter,
    simulated: bool,
) -> None:
    model, title = solved.model, f"Variance decomposition, percent{cycle.label}"
    if solved.order == 2 and not simulated:
        title += ", at first order"
    shares = percent(second.by_shock)
    if simulated:
        # In a sample the shocks are not orthogonal, so the parts need not add up.
        shares = 100 * second.by_shock / np.where(second.std > 0, second.std, np.nan)[:, None] ** 2
    report.add_by_variable("variance_decomposition", title, shares, names, model.shocks, 2)
    job.results["variance_decomposition"] = shares
    sizes = dict(zip(model.observables, np.asarray(solved.system.measurement_errors), strict=True))
    noisy = [name for name in names if sizes.get(name)]
    sources = [*model.shocks, "measurement error"]

    def with_errors(variances: np.ndarray) -> np.ndarray:
        errors = [sizes[name] ** 2 for name in noisy]
        return percent(np.column_stack([variances[positions(noisy, names)], errors]))

    if noisy and not cycle.label and not simulated:
        title = "Variance decomposition with measurement errors, percent"
        shares = with_errors(second.by_shock)
        report.add_by_variable("variance_decomposition_observed", title, shares, noisy, sources, 2)
    horizons = job.whole_numbers("conditional_variance_decomposition")
    if not horizons:
        return
    variances = variances_by_horizon(solved, names, horizons)
    by_horizon = percent(variances) / 100
    job.results["conditional_variance_decomposition"] = by_horizon.swapaxes(0, 1)
    title = "Conditional variance decomposition{}, percent, by horizon"
    versions: list[tuple[Any, ...]] = [("", "", percent, names, model.shocks)]
    if noisy:
        versions.append(("_observed", " with measurement errors", with_errors, noisy, sources))
    for suffix, words, share, rows, columns in versions:
        name = f"conditional_variance_decomposition{suffix}"
        frames = {
            horizon: tables.labelled(share(own), rows, columns, "variable")
            for horizon, own in zip(horizons, variances, strict=True)
        }
        report.parts.append(Table(name, tables.stacked(frames, "horizon"), title.format(words), 2))
        report.data[name] = {h: frame.to_dict("index") for h, frame in frames.items()}
