"""The errors and the warning that jaxre raises, and the wording they share."""

import difflib
import functools
import inspect
import numbers
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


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


class OutOfMemory(JaxreError, MemoryError):
    """A job needs more memory than it can have."""


class WriteError(JaxreError, OSError):
    """A file cannot be written."""


class WriteDenied(WriteError, PermissionError):
    """A file may not be written."""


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
    """Warn, pointing at the line that called jaxre."""
    here = inspect.currentframe()
    frame, level = here and here.f_back, 2
    while frame is not None and f"{frame.f_globals.get('__package__')}.".startswith("jaxre."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxreWarning, stacklevel=level)


def lacks_memory(error: BaseException) -> bool:
    """Whether an error from Python, NumPy, JAX or the kernels says that memory has run out."""
    signs = "RESOURCE_EXHAUSTED", "Out of memory", "too large for the memory"
    return isinstance(error, MemoryError) or (
        isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    )


def out_of_memory(job: str, error: BaseException) -> OutOfMemory:
    """The error for a job that has run out of memory."""
    cause = error.__cause__ if isinstance(error, OutOfMemory) and error.__cause__ else error
    detail = str(cause).strip().split("\n")[0].rstrip(".")
    return OutOfMemory(
        f"{job} needs more memory than is free{f' ({detail})' if detail else ''}. Ask for less at "
        "a time, such as fewer periods, variables or draws."
    )


def within_memory(function: Function) -> Function:
    """A decorator for a job whose size the user sets. If memory runs out, the error names it."""

    @functools.wraps(function)
    def job(*arguments: Any, **options: Any) -> Any:
        try:
            return function(*arguments, **options)
        except (MemoryError, RuntimeError) as error:
            if not lacks_memory(error):
                raise
            given = inspect.signature(function).bind(*arguments, **options).arguments
            sizes = ", ".join(
                f"{k}={x}" for k, x in given.items() if isinstance(x, numbers.Integral)
            )
            first = (isinstance(error, OutOfMemory) and error.__cause__) or error
            raise out_of_memory(f"{function.__name__}({sizes})", error) from first

    return job  # type: ignore[return-value]
