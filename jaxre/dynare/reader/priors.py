"""The priors of a Dynare file's `estimated_params`, with the densities that Dynare gives them."""

import math
from typing import NamedTuple

from jaxre.errors import ModelError, notice
from jaxre.model.prior import Prior


class PriorSpec(NamedTuple):
    """A prior as a Dynare file gives it, with NaN for what the file leaves out.

    The shape is beta, gamma, normal, uniform, inv_gamma, inv_gamma1, inv_gamma2 or weibull.
    """

    shape: str
    mean: float = math.nan
    sd: float = math.nan
    p3: float = math.nan
    p4: float = math.nan

    def as_prior(self, name: str) -> tuple[Prior, float]:
        """The `Prior` with Dynare's density, and the lower bound at which it is truncated."""
        family = "inv_gamma" if self.shape == "inv_gamma1" else self.shape
        mean, sd, lower, upper = (None if math.isnan(x) else x for x in self[1:])
        if family not in ("normal", "beta", "uniform"):
            upper = None  # Dynare reads the fourth parameter of the others, and never uses it
        try:
            written = Prior(family, mean, sd, lower, upper)
        except ModelError as error:
            raise ModelError(f"For '{name}': {error}") from None
        if not lower or mean is None or family in ("normal", "beta", "gamma", "uniform"):
            return written, -math.inf
        # For these families Dynare 5 applies the shift to only one of the mean and the density.
        if family == "weibull":
            actual, floor = Prior(family, mean - lower, sd), lower
        elif mean > 0:
            actual, floor = Prior(family, mean + lower, sd, lower), -math.inf
        else:
            return written, -math.inf
        notice(
            f"The prior of '{name}' is written as {written}, but Dynare does not keep the mean "
            f"of a shifted {family}. Its density is used: {actual}."
        )
        return actual, floor
