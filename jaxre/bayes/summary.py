"""A posterior as a table, with its marginal likelihood, its warnings and its figures."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxre.bayes import plots
from jaxre.bayes.container import FORMAT_VERSION, group
from jaxre.bayes.diagnostics import mixing, troubles
from jaxre.bayes.mode import about_peaks
from jaxre.display import tables
from jaxre.display.naming import Naming
from jaxre.errors import JaxreError, counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class PosteriorSummary(tables.Readable):
    """A posterior's table of estimates, its marginal likelihood and its diagnostics.

    `posterior_summary` returns it. As in Dynare, the marginal likelihood uses a prior that is not
    rescaled for what the bounds, or the need for a unique solution, cut off.

    Attributes:
        log_marginal_laplace: the log marginal likelihood by Laplace's approximation; NaN if the
            mode is on a bound, is at the edge of the solvable region, or is not a smooth maximum.
        log_marginal_bridge: the log marginal likelihood by bridge sampling; NaN if the draws are
            too few.
        log_marginal_bridge_error: the Monte Carlo standard error of `log_marginal_bridge`.
        log_marginal_smc: the log marginal likelihood by sequential Monte Carlo; NaN under NUTS.
        log_marginal_smc_error: its standard error, from the disagreement of the populations.
        sides: None, unless SMC has sampled a model with sunspots. Then a DataFrame with a row for
            each degree of indeterminacy, from zero. It has that side's prior and posterior
            probability, and its log marginal likelihood under the prior rescaled to that side.
        prior_within_bounds: the prior's probability within the parameters' bounds.
        prior_with_unique_solution: the share of prior draws within the bounds that have a unique
            solution, or one that sunspots select; NaN if the prior cannot be drawn from.
        divergences: the number of divergent transitions after warm-up, not counting those that
            `no_solution` counts. Both are zero under SMC.
        no_solution: the number of trajectories after warm-up that met a point with no density.
        peaks: None if only one maximum was found. Otherwise a DataFrame with a column for each,
            the highest first, with its log posterior, its share of the mass and its parameters.
        warnings: a list of messages that say what is wrong with the run, and what to try.
    """

    def __init__(self, result: Any) -> None:
        self._result, facts = result, result.posterior.attrs
        self._parameters = group(result, "parameters")
        peaks = group(result, "peaks")
        self._draws = {str(name): x.to_numpy() for name, x in group(result, "posterior").items()}
        self.peaks = peaks["value"].to_pandas().rename_axis(columns=None) if peaks else None
        self._mixing = {
            name: mixing(x, facts.get("superchains")) for name, x in self._draws.items()
        }
        self.log_marginal_laplace = float(facts["log_marginal_laplace"])
        self.log_marginal_bridge = float(facts["log_marginal_bridge"])
        self.log_marginal_bridge_error = float(facts["log_marginal_bridge_error"])
        self.prior_within_bounds = float(facts["prior_within_bounds"])
        self.prior_with_unique_solution = float(facts.get("prior_with_unique_solution", math.nan))
        self._sampler = facts.get("sampler", "nuts")
        self.log_marginal_smc = float(facts.get("log_marginal_smc", math.nan))
        self.log_marginal_smc_error = float(facts.get("log_marginal_smc_error", math.nan))
        statistics = group(result, "sample_stats")
        sides = group(result, "sides")
        self.sides = sides["value"].to_pandas().rename_axis(columns=None) if sides else None
        self.divergences = int(np.sum(statistics.get("diverging", 0)))
        self.no_solution = int(np.sum(statistics.get("no_solution", 0)))
        self.warnings = troubles(result, self._mixing)

    def to_frame(self) -> pd.DataFrame:
        """The estimates and diagnostics, from the draws of all chains.

        Returns:
            A DataFrame with a row for each free parameter. Its columns are `prior` (as text),
            `mode`, `mean`, `sd`, the quantiles `q05`, `median` and `q95`, the effective sample
            sizes `ess_bulk` and `ess_tail`, and `r_hat`, the rank-normalised split R-hat. For 32
            or more vectorized chains it is the nested R-hat.
        """
        known = self._parameters[["prior", "mode"]].to_dataframe()
        rows = {}
        for name, x in self._draws.items():
            q05, median, q95 = np.quantile(x, [0.05, 0.5, 0.95])
            rows[name] = {
                "mean": x.mean(),
                "sd": x.std(ddof=1) if x.size > 1 else math.nan,
                "q05": q05,
                "median": median,
                "q95": q95,
                **{k: getattr(self._mixing[name], k) for k in ("ess_bulk", "ess_tail", "r_hat")},
            }
        frame = pd.DataFrame.from_dict(rows, orient="index")
        return pd.concat([known.reindex(frame.index), frame], axis=1).rename_axis("parameter")

    def plot(self) -> "Figure":
        """Draw a histogram of each parameter's posterior, with its prior density and the mode.

        Returns:
            A Matplotlib figure with a panel for each free parameter.
        """
        labels = self._naming(self._draws)
        known = self._parameters
        return plots.prior_and_posterior(self._draws, labels, known, self._name())

    def plot_trace(self) -> "Figure":
        """Plot each parameter's draws in order, to show whether the chains have mixed.

        Returns:
            A Matplotlib figure with a panel for each free parameter, and a line for each chain.
            At most eight chains are shown, and those of more than 1000 draws are thinned.
        """
        return plots.traces(self._draws, self._naming(self._draws), self._name())

    @property
    def _naming(self) -> Naming:
        labels = self._parameters["long_name"]
        return Naming.given(labels["parameter"].values.tolist(), labels.values.tolist())

    def _name(self) -> str:
        return f"Posterior of '{self._result.posterior.attrs['model']}'"

    def _title(self) -> str:
        chains, draws = self._result.sample_stats["lp"].shape
        chain, draw = ("population", "particle") if self._sampler == "smc" else ("chain", "draw")
        return f"{self._name()}: {counted(chains, chain)} of {counted(draws, draw)}"

    def _printed(self) -> pd.DataFrame:
        """The columns that fit a terminal."""
        frame = self.to_frame()[["mode", "mean", "sd", "q05", "q95", "ess_bulk", "r_hat"]]
        return frame.assign(
            ess_bulk=frame["ess_bulk"].map("{:.0f}".format, na_action="ignore"),
            r_hat=frame["r_hat"].map("{:.3f}".format, na_action="ignore"),
        )

    def _facts(self) -> list[str]:
        laplace, bridge = self.log_marginal_laplace, self.log_marginal_bridge
        facts = [
            self._about_the_sampler(),
            "Log marginal likelihood by bridge sampling: "
            + (
                f"{bridge:.3f} (standard error {self.log_marginal_bridge_error:.3f})."
                if math.isfinite(bridge)
                else "none, for want of draws."
            ),
            "By Laplace's approximation: "
            + (
                f"{laplace:.3f}."
                if math.isfinite(laplace)
                else "none, since the mode is on a bound, or is not a smooth maximum."
            ),
        ]
        unique = self.prior_with_unique_solution
        if math.isfinite(unique):
            kept = self.prior_within_bounds * unique
            facts.append(
                f"The bounds hold {self.prior_within_bounds:.1%} of the prior, and {unique:.1%} of "
                f"that has a {'' if self._has_sunspots else 'unique '}solution."
            )
            if 0 < kept < 0.999:
                facts[-1] += (
                    " As in Dynare, the prior is not rescaled for what is cut off; to do so, add "
                    f"{-math.log(kept):.3f} to the log marginal likelihood."
                )
        return facts

    @property
    def _has_sunspots(self) -> bool:
        return "indeterminacy_degree" in self._result.sample_stats

    def _about_the_sampler(self) -> str:
        if self._sampler == "smc":
            return (
                f"Log marginal likelihood by sequential Monte Carlo: {self.log_marginal_smc:.3f} "
                f"(standard error {self.log_marginal_smc_error:.3f}), in "
                f"{counted(group(self._result, 'tempering').sizes['stage'], 'stage')}."
            )
        facts = self._result.posterior.attrs
        nested = facts.get("superchains", math.inf) < facts["chains"]
        return (
            f"R-hat is nested, in {facts['superchains']} groups of chains that share a start. "
            if nested
            else ""
        ) + (
            f"Divergences: {self.divergences}. Trajectories that met a point with no unique "
            f"solution or no likelihood: {self.no_solution}."
        )

    def _about_sides(self) -> list[str]:
        """For a model with sunspots, how the posterior divides, and which priors jaxre chose."""
        if not self._has_sunspots:
            return []
        degrees = self._result.sample_stats["indeterminacy_degree"].values
        notes = [f"{(degrees > 0).mean():.1%} of the draws lie under indeterminacy."]
        if self.sides is not None:
            notes = [
                f"Probability of {side}: {chance:.4g} (standard error {error:.2g}; {prior:.3g} "
                f"under the prior). Log marginal likelihood on that side alone: {marginal:.3f} "
                f"({spread:.3f})."
                if chance
                else f"No particle lies under {side}, which has {prior:.3g} of the prior."
                for side, (prior, chance, error, marginal, spread) in self.sides.iterrows()
            ]
        names = str(self._result.posterior.attrs["default_priors"]).split()
        if names:
            priors = (f"{k} {self._parameters['prior'].sel(parameter=k).item()}" for k in names)
            notes.append(
                f"These results depend on the sunspots' priors, which are jaxre's defaults: "
                f"{'; '.join(priors)}."
            )
        return notes

    def _notes(self) -> list[str]:
        peaks = [] if self.peaks is None else [about_peaks(self.peaks, self._sampler)]
        return [*self._facts(), *self._about_sides(), *peaks, *self.warnings]


def posterior_summary(result: Any) -> PosteriorSummary:
    """Summarise a posterior: its estimates, its marginal likelihood and its diagnostics.

    Args:
        result: what `sample` returned, or a copy that was saved with its method `to_netcdf` and
            read back with `arviz.from_netcdf`.

    Returns:
        A `PosteriorSummary`. It prints as a table with a row for each free parameter, and has the
        methods `to_frame`, `plot` and `plot_trace`.

    Raises:
        JaxreError: if the draws are not from `sample`, or are in the format of a newer jaxre.

    Examples:
        >>> import jaxre
        >>> model = jaxre.Model(
        ...     lambda v, e, p: [v.y == p.rho * v.y(-1) + e.e],
        ...     variables="y",
        ...     shocks={"e": 1.0},
        ...     parameters={"rho": 0.5},
        ...     priors={"rho": jaxre.Prior("beta", 0.5, 0.2)},
        ...     observables="y",
        ... )
        >>> result = jaxre.sample(model, [0.5, 1.2, 0.8, -0.3, -1.0], draws=500, progress=False)
        >>> round(float(jaxre.posterior_summary(result).to_frame().loc["rho", "mode"]), 2)
        0.49
    """
    facts = getattr(getattr(result, "posterior", None), "attrs", {})
    if facts.get("inference_library") != "jaxre":
        raise JaxreError("Expected the result of jaxre.sample. For other draws, use arviz.summary.")
    if facts["format_version"] > FORMAT_VERSION:
        raise JaxreError(
            f"These draws have format {facts['format_version']}, and this jaxre reads up to "
            f"{FORMAT_VERSION}. Upgrade jaxre."
        )
    return PosteriorSummary(result)
