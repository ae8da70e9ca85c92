"""The errors and the warning that jaxre raises, and the wording they share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable

# The packages that read files. A notice is attributed to the first caller outside them.
_READERS = "jaxre.data", "jaxre.matlab", "jaxre.dynare.reader", "jaxre.examples"


class JaxreError(ValueError):
    """The base of jaxre's errors: a problem in the input, which the user can correct.

    The command line prints these without a traceback.
    """


class ModelError(JaxreError):
    """A model, or a parameter given for it, is wrong."""


class Unsupported(ModelError):
    """A file asks for something that Dynare does and jaxre does not."""


class DataError(JaxreError):
    """Data cannot be read, or do not fit the model."""


class SolveError(JaxreError):
    """A model has no unique stable solution at the given parameters."""


class JaxreWarning(UserWarning):
    """The work goes on, but there is something that the user should know about its result."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """The names as in 'a, b and c', cut short after `most` of them; 'none' if there are none."""
    words = [str(name) for name in names]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]])) or "none"


def counted(number: int, noun: str) -> str:
    """The number with its noun, as in '1 root' or '2 roots'."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among `known`, with the nearest one that is."""
    names = list(known)
    by_case = {candidate.lower(): candidate for candidate in names}
    close = difflib.get_close_matches(str(name).lower(), by_case, n=1)
    hint = f"Did you mean '{by_case[close[0]]}'?" if close else f"Known: {listing(names, 30)}."
    return f"Unknown {kind} '{name}'. {hint}"


def notice(message: str) -> None:
    """Warn, pointing at the line that called a reader rather than at the reader."""
    here = inspect.currentframe()
    frame, level = here and here.f_back, 2
    while frame is not None and str(frame.f_globals.get("__package__")).startswith(_READERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxreWarning, stacklevel=level)
