"""One command of a file, with what the command line and earlier commands add to it."""

import dataclasses
import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from jaxre.dynare.reader.session import Command
from jaxre.errors import ModelError
from jaxre.model.model import Model, from_definition


@dataclass
class Run:
    """What lasts from one command to the next.

    Attributes:
        params: the values of --set. They hold until `estimation` or `osr` chooses others.
        data: the file that replaces every `datafile`.
        seed: the seed of simulations.
        sunspots: the variables that --sunspots names.
        last_steady: the last command that stored its steady state for later ones.
        estimated: whether an estimation has been carried out.
        first_sample: the first command that read data and gave no `nobs`.
        mode: the values and standard errors that the last search found.
    """

    params: dict[str, float] = field(default_factory=dict)
    data: Path | None = None
    seed: int = 0
    sunspots: str | None = None
    last_steady: Command | None = None
    estimated: bool = False
    first_sample: "Job | None" = None
    mode: tuple[dict[str, float], dict[str, float]] | None = None

    @functools.cached_property
    def random(self) -> np.random.Generator:
        """The random number generator, which all simulations of the file share."""
        return np.random.default_rng(self.seed)


class Job:
    """A command, with its options checked as they are read."""

    def __init__(self, command: Command, run: Run) -> None:
        self.command, self.run = command, run

    @property
    def model(self) -> Model:
        """The model, in logs under `loglinear`."""
        model = self.command.model
        return revised(model, logs=model.variables) if self.flag("loglinear") else model

    @property
    def params(self) -> dict[str, float] | None:
        """The values that override the model's."""
        return dict(self.run.params) or None

    def keep(self, values: dict[str, float]) -> None:
        """Give these parameter values to all later statements, in place of any from --set."""
        # The file knows nothing of the parameters that --sunspots adds.
        added = {k: x for k, x in values.items() if k in self.command.added_parameters}
        self.command.set_parameters({k: x for k, x in values.items() if k not in added})
        self.run.params = {k: x for k, x in self.run.params.items() if k not in values} | added

    def error(self, problem: str) -> ModelError:
        """The error for a fault in this command."""
        return self.command.place.error(problem)

    def notice(self, text: str) -> None:
        """Give a notice about this command, only once even if a loop repeats the command."""
        self.command.state.notice(f"{self.command.place}: {text}")

    def value(self, name: str) -> Any:
        """A field of `options_`: as a command's option or an assignment set it, or its default."""
        return self.command.state.option(name)

    def flag(self, name: str) -> bool:
        """Whether a switch is on."""
        value = self.value(name)
        if not isinstance(value, int | float):
            raise self.error(f"The option {name} is on or off, not {value!r}.")
        return bool(value)

    def number(self, name: str) -> float:
        """An option that is a number of at least zero."""
        value = self.value(name)
        if isinstance(value, bool) or not isinstance(value, int | float):
            raise self.error(f"The option {name} takes a number, not {value!r}.")
        if not 0 <= value < math.inf:
            raise self.error(f"The option {name} takes a number of at least 0, not {value:g}.")
        return float(value)

    def whole_number(self, name: str, least: int = 0, most: int = 10**5) -> int:
        """An option that is a whole number."""
        return self._whole_number(name, self.value(name), least, most)

    def whole_numbers(self, name: str) -> list[int]:
        """An option that lists periods."""
        return [self._whole_number(name, value, 1, 10**5) for value in self.listed(name)]

    def listed(self, name: str) -> list[Any]:
        """An option that takes one value or several, as a list. It is empty if not set."""
        value = self.value(name)
        if value is None:
            return []
        return value if isinstance(value, list) else [value]

    def _whole_number(self, name: str, value: Any, least: int, most: int) -> int:
        numeric = isinstance(value, int | float) and not isinstance(value, bool)
        if not numeric or not least <= value <= most or value % 1:
            raise self.error(
                f"The option {name} takes a whole number from {least} to {most:,}, not {value!r}."
            )
        return int(value)


@functools.lru_cache(maxsize=8)
def revised(model: Model, **changes: Any) -> Model:
    """The model with these fields of its definition changed. Equal calls share one `Model`."""
    return from_definition(dataclasses.replace(model.definition, **changes))
