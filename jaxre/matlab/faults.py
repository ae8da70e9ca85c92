"""The ways in which interpreting MATLAB code can fail."""

from typing import NoReturn

from jaxre.matlab.source import Place

#: What Python and NumPy raise when an operation is given values that it does not take.
MISFITS = ArithmeticError, ValueError, TypeError, LookupError, AttributeError, RecursionError
MISFIT = "an operation does not fit its values"


class Refused(Exception):
    """Why a statement cannot be read, and how many lines below its start the cause lies."""

    def __init__(self, problem: str, below: int = 0) -> None:
        super().__init__(problem)
        self.below = below


class Exhausted(Refused):
    """The code has reached a limit on all its work, so that no further statement is tried."""


class Lost(Exception):
    """A value that is not known, because of the statement at `place`.

    A variable holds this in place of its value, and reading the variable raises it.
    """

    def __init__(self, place: Place, reason: str) -> None:
        super().__init__(place, reason)
        self.place, self.reason = place, reason

    def raise_anew(self) -> NoReturn:
        """Report that the value is needed."""
        raise Lost(self.place, self.reason)


class Stopped(Lost):
    """A function cannot be followed beyond the statement at `place`."""


class Raised(Stopped):
    """The code itself reports an error, as it would in MATLAB."""
