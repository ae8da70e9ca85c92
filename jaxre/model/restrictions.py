"""What a model's estimates must satisfy, beyond the bounds and priors of single parameters."""

from typing import NamedTuple

from jaxre.symbolic.graph import ZERO, Node


class Range(NamedTuple):
    """The open interval in which a response or a moment must lie, in at least one of some periods.

    Attributes:
        label: how messages name it.
        first: a variable.
        second: the shock of a response; or the variable whose lead is correlated with `first`.
        periods: for a response, counted from zero at the impact; for a moment, the leads, which are
            negative for lags. A variable's moment with itself at a lead of zero is its variance.
        shock_size: the size of a response's shock, or None for one standard deviation.
    """

    label: str
    first: str
    second: str
    periods: tuple[int, ...]
    lower: float
    upper: float
    shock_size: float | None = None


class Restrictions(NamedTuple):
    """Ranges for responses and moments, and a term that is added to the log prior.

    That term is a formula of the parameters and the steady state.
    """

    responses: tuple[Range, ...] = ()
    moments: tuple[Range, ...] = ()
    log_prior: Node = ZERO
    #: Where `log_prior` is written.
    source: str = ""
