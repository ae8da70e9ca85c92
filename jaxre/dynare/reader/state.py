"""What a file's statements change as they run: values, sizes of shocks, and lists."""

import copy
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxre.dynare.reader import settings
from jaxre.dynare.reader.declarations import Declared
from jaxre.dynare.reader.priors import PriorSpec
from jaxre.errors import ModelError, Unsupported, notice
from jaxre.matlab.limits import Budget
from jaxre.matlab.source import Place
from jaxre.model.restrictions import Range
from jaxre.symbolic.graph import Node, Symbol

# This limit keeps a long chain of assignments from taking quadratic time. It is safe because only
# warnings use the record of what a parameter was computed from.
_MOST_SOURCES = 200


class Unknown(NamedTuple):
    """Stands for the result of code that is not run."""

    place: Place
    reason: str

    def error(self, what: str) -> ModelError:
        """The error to raise when `what` needs this result."""
        problem = (
            f"{what} depends on code that jaxre does not run: {self.reason}. "
            "Write its result into the file, or remove it."
        )
        return Unsupported(str(self.place.error(problem)))


class Mistaken(Unknown):
    """Stands for the result of a statement that is wrong. Its reason is a whole sentence."""

    def error(self, what: str) -> ModelError:
        """The error to raise when `what` needs this result. No command can do without it."""
        return self.place.error(f"{what} cannot be read. {self.reason}")


class Omission(NamedTuple):
    """Something in a file that is not carried out, and the commands that it could affect."""

    what: str
    place: Place
    commands: frozenset[str]


class Multiple(float):
    """In a path, a multiple of the shock's terminal level, as `mshocks` gives it."""


Value = float | Unknown
Pair = tuple[str, str]
DatedLevels = dict[int, float] | Unknown


class News(NamedTuple):
    """What agents learn of a shock after the first period."""

    period: int
    name: str
    #: "values", "add" or "multiply", as Dynare says; or "scale" for multiples of the last level.
    operation: str
    #: The numbers by period, or one number for the level that lasts for ever.
    numbers: DatedLevels | float


class Volatility(NamedTuple):
    """A part of a `heteroskedastic_shocks` block: one shock's size in a span of periods."""

    shock: str
    #: "scales" for a multiple of its standard deviation, or "values" for that itself.
    kind: str
    #: Rows of the data file, counted from one, or dates such as "2020Q2".
    first: int | str
    last: int | str
    number: Value
    place: Place


class Estimated(NamedTuple):
    """A row of `estimated_params`. `of` is a parameter, or the names after stderr or corr.

    `initial` is NaN unless the file gives a start.
    """

    kind: str
    of: tuple[str, ...]
    place: Place
    initial: float = math.nan
    lower: float = -math.inf
    upper: float = math.inf
    prior: PriorSpec | None = None


@dataclass
class State:
    """The counterpart of Dynare's M_, oo_ and options_, and of MATLAB's workspace."""

    declared: Declared
    #: The values of the parameters.
    values: dict[str, Value] = field(default_factory=dict)
    #: For a parameter or a shock's size, the parameters that it was computed from, with their
    #: values at that time.
    sources: dict[str, dict[str, Value]] = field(default_factory=dict)
    #: The levels of variables and shocks, from `initval` or the last steady state.
    levels: dict[str, Value] = field(default_factory=dict)
    #: The variables' levels in `initval`, as formulas of the parameters.
    formulas: dict[str, Node] = field(default_factory=dict)
    #: Standard deviations of shocks and of measurement errors.
    sizes: dict[str, Value] = field(default_factory=dict)
    covariances: dict[Pair, Value] = field(default_factory=dict)
    correlations: dict[Pair, Value] = field(default_factory=dict)
    estimated: dict[str, Estimated] = field(default_factory=dict)
    trends: dict[str, Node] = field(default_factory=dict)
    #: The rows of the `heteroskedastic_shocks` blocks.
    volatilities: tuple[Volatility, ...] = ()
    #: The levels in `filter_initial_state`, as formulas of the parameters, by lagged name.
    initial_state: dict[Symbol, Node] = field(default_factory=dict)
    homotopy: dict[str, tuple[Value | None, Value]] = field(default_factory=dict)
    osr_bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    osr_weights: dict[Pair, float] = field(default_factory=dict)
    #: The fields of `options_` that have been set, and where.
    settings: dict[str, Any] = field(default_factory=dict)
    set_at: dict[str, Place] = field(default_factory=dict)
    #: The levels in `histval`, by name and period.
    history: dict[tuple[str, int], Value] | Unknown | None = None
    #: By `varexo_det`: its levels in some periods, counted from one.
    known_paths: dict[str, DatedLevels] = field(default_factory=dict)
    #: The same by `varexo`, for the levels that are foreseen and for OccBin's surprises.
    shock_paths: dict[str, DatedLevels] = field(default_factory=dict)
    surprise_paths: dict[str, DatedLevels] = field(default_factory=dict)
    #: The rows of the blocks that have `learnt_in`.
    news: tuple[News, ...] = ()
    #: The planner's multipliers in the last steady state.
    multipliers: dict[str, float] = field(default_factory=dict)
    #: Those and `levels`, as they stood at the first `endval`, and at the last of several.
    before_endval: dict[str, Value] | None = None
    before_last_endval: dict[str, Value] | None = None
    #: The values that `endval` gave to `ys0_` and `ex0_`, by which an edit of those is noticed.
    first_columns: dict[str, Any] = field(default_factory=dict)
    #: Whether the variables' levels were given or found since the last `initval` or `endval`.
    has_levels: bool = False
    #: The last line that assigns to whole columns of `oo_.endo_simul`, if any does.
    edited_columns: Place | None = None
    #: The last line that assigns to levels in `oo_`, unless a steady state has been stored since.
    edited_levels: Place | None = None
    #: Whether the file has sent results to the workspace itself, as from Dynare 6 on it must.
    sends_results: bool = False
    #: The levels of the variables in `conditional_forecast_paths`.
    conditions: dict[str, DatedLevels] = field(default_factory=dict)
    #: By the name of a `shock_groups` block: the shocks in each of its groups.
    shock_groups: dict[str, dict[str, list[str]]] = field(default_factory=dict)
    #: By "irf_calibration" or "moment_calibration": the rows of the last such block.
    ranges: dict[str, tuple[Range, ...] | Unknown] = field(default_factory=dict)
    #: The options of the `data` command, if the file has one.
    dataset: dict[str, Any] = field(default_factory=dict)
    #: The date that `set_time` gives to the first row of data that have none.
    first_date: str = ""
    #: The levels that a shocks block gives for period 1.
    first_shocks: dict[str, Value] = field(default_factory=dict)
    #: The last line that assigns to `oo_.exo_simul`, if any does.
    edited_shocks: Place | None = None
    #: The rows of the last `ramsey_constraints` block: each inequality, and its place.
    planner_limits: tuple[tuple[Node, Place], ...] = ()
    #: By name, the statements that are skipped and stop some commands.
    omitted: dict[str, Omission] = field(default_factory=dict)
    #: The parameters that a skipped command would have moved in Dynare, with its name and place.
    displaced: dict[str, tuple[str, Place]] = field(default_factory=dict)
    #: The rows of an `estimated_params` block that a later block would replace in Dynare 5.
    superseded: dict[str, Place] = field(default_factory=dict)
    #: The files that skipped code would have written.
    files_of_skipped_code: dict[Path, Place] = field(default_factory=dict)
    #: The folder to which `cd` has moved, if it has.
    directory: Path | None = None
    #: The folders that `addpath` has named.
    folders: tuple[Path, ...] = ()
    #: What each search for a file has found, since a loop repeats its searches.
    found_files: dict[tuple, Path | None] = field(default_factory=dict)
    #: MATLAB's variables, and the parameters that each was computed from.
    workspace: dict[str, Any] = field(default_factory=dict)
    workspace_sources: dict[str, dict[str, Value]] = field(default_factory=dict)
    #: The names that the file declares global, and the global variables that only functions share.
    global_names: dict[str, None] = field(default_factory=dict)
    globals: dict[str, Any] = field(default_factory=dict)
    #: What runs the file's functions, once one is needed, and the steps that MATLAB code has taken.
    interpreter: Any = None
    budget: Budget = field(default_factory=Budget)
    #: What MATLAB code has printed, and `jaxre run` has not shown yet.
    output: list[str] = field(default_factory=list)
    #: The fields of `oo_` that commands have filled, and those of `M_` that a solution gives.
    results: dict[str, Any] = field(default_factory=dict)
    solved_model: dict[str, Any] = field(default_factory=dict)
    #: The steady state of the auxiliary variables that `solved_model` adds to the declared ones.
    auxiliary_levels: tuple[float, ...] = ()
    #: No statement may use these fields of `oo_`. The first are of a lower order than in Dynare,
    #: and the second are from before a command that is not carried out.
    doubtful_results: dict[str, Unknown] = field(default_factory=dict)
    stale_results: dict[str, Unknown] = field(default_factory=dict)
    #: The first statement that is not run and could have changed anything. It stops all later
    #: results.
    obstacle: Unknown | None = None
    #: The statements of Dynare's own that jaxre does not have, by their places.
    unsupported: dict[Place, str] = field(default_factory=dict)
    #: The places of the statements that are not carried out, as an ordered set.
    skipped: dict[Place, None] = field(default_factory=dict)
    #: Why the first of them that would have printed something does not, until a notice says so.
    unprinted: Unknown | None = None
    #: How often a statement has been skipped, counting each round of a loop.
    skips: int = 0
    #: The notices that have been given, and the skipped places that they have named.
    said: set[object] = field(default_factory=set)
    #: The steady state at which the model was last solved, as `oo_.dr.ys` has it.
    solved_at: list[float] | None = None
    #: The eigenvalues of a `check` that has come since.
    eigenvalues: np.ndarray | None = None
    #: Whether `oo_.steady_state` is in logs, as it is after a `stoch_simul` under loglinear.
    steady_state_in_logs: bool = False
    #: The place of a command that found the steady state, but left `levels` at a different guess.
    kept_guess: Place | None = None
    #: The parameters that the code for the steady state sets, once that has been worked out.
    set_by_the_steady_state: tuple[str, ...] | None = None
    #: Set if the last command found no steady state.
    unsolved: Unknown | None = None
    #: A function that stores the last command's steady state. `store_pending` calls it.
    pending: Callable[[], None] | None = None
    #: How often `store_pending` has been called. It shows whether the model may have changed.
    changes: int = 0

    def store_pending(self) -> None:
        """Store any pending steady state. Call this before reading or changing the values here."""
        pending, self.pending = self.pending, None
        self.changes += 1
        if pending:
            pending()

    def snapshot(self) -> "State":
        """A copy that later statements do not change."""
        twin = copy.copy(self)
        vars(twin).update({k: dict(v) for k, v in vars(self).items() if isinstance(v, dict)})
        twin.pending = twin.interpreter = None
        return twin

    def refuse_later_results(self, place: Place, reason: str) -> None:
        """Skip a statement that could have changed anything, and so refuse every later result."""
        self.obstacle = self.obstacle or Unknown(place, reason)
        self.skip(place)

    def skip_unsupported(self, place: Place, name: str) -> None:
        """Skip a statement of Dynare's that jaxre does not have."""
        self.unsupported[place] = name
        self.refuse_later_results(place, f"{name} is not supported")

    def skip(self, place: Place) -> None:
        """Record that a statement is not carried out."""
        self.skipped[place] = None
        self.skips += 1

    def notice(self, text: str) -> None:
        """Give a notice, unless it has been given before."""
        if text not in self.said:
            self.said.add(text)
            notice(text)

    def write(self, text: str) -> None:
        """Keep what MATLAB code prints."""
        if text:
            self.output.append(text)

    def forget_results(self, doubt: Unknown) -> None:
        """Make unknown the fields of `oo_` that a command which is not carried out may have set."""
        self.solved_at = self.eigenvalues = None
        self.stale_results |= dict.fromkeys(self.results, doubt)
        if not self.sends_results:
            names = self.results.get("irfs", {}).keys() & self.workspace.keys()
            self.workspace |= dict.fromkeys(names, doubt)

    def set_option(self, name: str, value: Any, place: Place) -> None:
        """Set a field of `options_`."""
        self.settings[name], self.set_at[name] = value, place

    def option(self, name: str) -> Any:
        """The value of a field in `settings.READ`. A list of one value is that value."""
        default = settings.READ[name]
        value = self.settings.get(name, default)
        if isinstance(value, Unknown):
            if name in settings.DISPLAY:
                return default
            raise value.error(f"The option {name}")
        if isinstance(value, list) and len(value) <= 1:
            value = value[0] if value else default
        # Dynare writes NaN or empty text in a field that is not set.
        return None if default is None and (value == "" or value != value) else value

    def path_of(self, name: str) -> Path:
        """The path that a file's name stands for: beside the model, unless `cd` has moved away."""
        return (self.directory or Path(self.declared.file).expanduser().parent) / name.replace(
            "\\", "/"
        )

    def assign(self, name: str, value: Value, sources: dict[str, Value] | None = None) -> None:
        """Set a parameter."""
        self.values[name] = value
        self.displaced.pop(name, None)
        self.sources[name] = {k: x for k, x in (sources or {}).items() if k != name}

    def assign_in_matlab_too(self, name: str, value: Value, sources: dict[str, Value]) -> None:
        """Set a parameter and MATLAB's variable of that name, as `set_param_value` does."""
        self.assign(name, value, sources)
        self.workspace[name] = value if isinstance(value, Unknown) else np.array([[value]])
        self.workspace_sources[name] = self.origins([name])

    def resize(self, name: str, size: Value, sources: dict[str, Value]) -> None:
        """Set the standard deviation of a shock or a measurement error."""
        self.sizes[name] = size if isinstance(size, Unknown) else abs(size)
        parameter = self.declared.parameter_for("stderr", name)
        self.displaced.pop(parameter, None)
        self.sources[parameter] = {k: x for k, x in sources.items() if k != parameter}

    def correlate(self, pair: Pair, correlation: Value) -> None:
        """Set a correlation, and the covariance that it gives at the present sizes."""
        self.correlations[pair] = correlation
        factors = [correlation, *(self.sizes.get(name, 0.0) for name in pair)]
        lost = [x for x in factors if isinstance(x, Unknown)]
        self.covariances[pair] = lost[0] if lost else math.prod(known(x, "") for x in factors)

    def estimates_sizes(self, kind: str) -> bool:
        """Whether a size or correlation is estimated: of shocks for "varexo", or errors for "var".

        Only then does Dynare work out their covariances anew from the correlations.
        """
        return any(self.declared.kinds[row.of[0]] == kind for row in self.estimated.values())

    def origins(self, parameters: Iterable[str]) -> dict[str, Value]:
        """These parameters and all those that they were computed from, with their values."""
        found: dict[str, Value] = {}
        for name in parameters:
            found.update(self.sources.get(name, {}))
            found[name] = self.values.get(name, math.nan)
        return dict([*found.items()][-_MOST_SOURCES:])


def levels_from_one(given: dict[int, float], level: float, periods: int) -> np.ndarray:
    """A shock's levels from period 1, where it is at `level` unless others are given."""
    levels = (given.get(period, level) for period in range(1, periods + 1))
    return np.array([x * level if isinstance(x, Multiple) else x for x in levels])


def known(value: Value, what: str) -> float:
    """The value as a number. If it is unknown, the error says that `what` depends on it."""
    if isinstance(value, Unknown):
        raise value.error(what)
    return value
