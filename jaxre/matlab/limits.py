"""How much MATLAB code may ask for. Each limit is far above real use."""

import contextvars

from jaxre.matlab.faults import Exhausted

#: Brackets within brackets, and blocks within blocks.
DEEPEST_NESTING = 100
TOO_DEEP = f"This is nested past the limit of {DEEPEST_NESTING} levels."
#: Functions, scripts and `eval` that are called from within each other.
DEEPEST_CALLS = 32
#: Statements carried out in all loops of a model file, and likewise in all its scripts.
MOST_REPEATS = 100_000
#: Numbers in one MATLAB matrix.
MOST_ENTRIES = 5_000_000
#: Steps taken for one model file, or for one steady state.
#: A step is a statement or a call, or about as much work on matrices.
MOST_STEPS = 500_000


class Budget:
    """Counts the steps that code takes, and ends it at the limit."""

    def __init__(self) -> None:
        self.steps = 0.0


#: The budget of the code that is running, if it has one.
BUDGET: contextvars.ContextVar[Budget | None] = contextvars.ContextVar("budget", default=None)


def spend(steps: float) -> None:
    """Count work before it is done."""
    if budget := BUDGET.get():
        budget.steps += steps
        if budget.steps > MOST_STEPS:
            raise Exhausted(f"it is past the limit of {MOST_STEPS:,} steps")
