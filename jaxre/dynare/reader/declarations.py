"""What holds throughout a file, wherever it is written: the names, and the equations."""

import functools
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from jaxre.dynare.reader.scanner import Scanner
from jaxre.errors import unknown
from jaxre.matlab.source import Place
from jaxre.symbolic import graph
from jaxre.symbolic.graph import Node, symbols

_NOUNS = {
    "var": "variable",
    "varexo": "shock",
    "varexo_det": "deterministic shock",
    "parameters": "parameter",
    "trend_var": "trend",
    "log_trend_var": "trend in logs",
}


class Written(NamedTuple):
    """An equation, or an assignment in `steady_state_model`, with its name or target."""

    name: str
    node: Node
    place: Place


@dataclass
class Declared:
    """The names and equations of a file. The parser fills it in, and nothing changes it later."""

    file: str
    #: The keyword that declared each name.
    kinds: dict[str, str] = field(default_factory=dict)
    long_names: dict[str, str] = field(default_factory=dict)
    tex_names: dict[str, str] = field(default_factory=dict)
    predetermined: set[str] = field(default_factory=set)
    #: The names given to `external_function`.
    external: set[str] = field(default_factory=set)
    #: The growth factor of each trend variable.
    growth: dict[str, Node] = field(default_factory=dict)
    #: For a trending variable: "mul" or "add", and its deflator.
    deflators: dict[str, tuple[str, Node]] = field(default_factory=dict)
    #: The model-local variables, which are defined with `#`.
    locals: dict[str, Node] = field(default_factory=dict)
    equations: list[Written] = field(default_factory=list)
    #: The left and the right side of each of `equations`, and of `static`.
    sides: dict[Written, tuple[Node, Node]] = field(default_factory=dict)
    #: The equations tagged [static], and the numbers of those tagged [dynamic].
    static: list[Written] = field(default_factory=list)
    dynamic: list[int] = field(default_factory=list)
    linear: bool = False
    #: The variables of `differentiate_forward_vars`, which come to rest after a path's last period.
    #: It is True for all of them.
    flat_at_the_end: tuple[str, ...] | bool = ()
    #: Whether an operator or an option makes Dynare add variables, as long leads and lags do too.
    has_auxiliaries: bool = False
    #: The first EXPECTATION of this period or a later one around something that is not yet known.
    inner_expectation: Place | None = None
    model_place: Place | None = None
    steady_block: list[Written] | None = None
    observables: list[str] = field(default_factory=list)
    objective: Written | None = None
    #: "commitment" or "discretion", and the command that asks for it.
    regime: tuple[str, Place] | None = None
    instruments: tuple[str, ...] = ()
    #: By the number of an equation, from zero: its mcp tag, or the inequalities that follow it.
    complementary: dict[int, str | list[Node]] = field(default_factory=dict)
    #: By the name of an OccBin constraint: its conditions, by their keywords.
    constraints: dict[str, dict[str, tuple[Node, Place]]] = field(default_factory=dict)
    #: The equations tagged bind, each with the constraints that bind for it and those that do not.
    binding_versions: list[tuple[Written, dict[str, bool]]] = field(default_factory=list)
    #: The names of the commands that the file has anywhere.
    commands: set[str] = field(default_factory=set)

    @functools.cached_property
    def auxiliary_shifts(self) -> set[int]:
        """The leads and lags for which Dynare adds variables: long ones, and those of shocks."""
        found = set()
        for s in graph.symbols(equation.node for equation in self.equations):
            shift, kind = s.shift - (s.name in self.predetermined), self.kinds.get(s.name)
            if s.kind != "steady" and abs(shift) > {"var": 1, "varexo": 0}.get(
                kind or "", math.inf
            ):
                found.add(shift)
        return found

    @functools.cached_property
    def steady_function(self) -> Path | None:
        """The `_steadystate.m` beside the file, which takes the place of any block."""
        path = Path(self.file).expanduser()
        function = path.with_name(f"{path.stem}_steadystate.m")
        return function if function.is_file() else None

    @property
    def has_steady_code(self) -> bool:
        """Whether a block or a function gives the steady state."""
        return bool(self.steady_block or self.steady_function)

    def declare(self, name: str, kind: str, place: Place) -> None:
        """Add a name. It may be declared twice, but not as two different kinds."""
        if self.kinds.setdefault(name, kind) != kind:
            raise place.error(f"'{name}' is already declared as a {_NOUNS[self.kinds[name]]}.")

    def names(self, kind: str) -> list[str]:
        """The names of one kind, in order."""
        return [name for name, its in self.kinds.items() if its == kind]

    def require(self, name: str, place: Place, *kinds: str) -> str:
        """The name, which must be of one of these kinds."""
        if self.kinds.get(name) not in kinds:
            wanted = " or ".join(_NOUNS[kind] for kind in kinds[:2])
            if name in self.kinds:
                raise place.error(f"'{name}' is a {_NOUNS[self.kinds[name]]}, not a {wanted}.")
            raise place.error(unknown(wanted, name, [n for k in kinds for n in self.names(k)]))
        return name

    def read_name(self, scanner: Scanner, *kinds: str) -> str:
        """The next token, which must be a name of one of these kinds."""
        place = scanner.place
        return self.require(scanner.name(), place, *kinds)

    def read_names(self, scanner: Scanner, *kinds: str) -> list[str]:
        """Read names of these kinds, up to and including a semicolon."""
        names = []
        while not scanner.accept(";"):
            if not scanner.accept(","):
                names.append(self.read_name(scanner, *kinds))
        return names

    def pair(self, first: str, second: str) -> tuple[str, str]:
        """Two names in the order of their declaration."""
        a, b = sorted((first, second), key=self._positions.__getitem__)
        return a, b

    def parameter_for(self, kind: str, *names: str) -> str:
        """The name of the parameter for `stderr e`, `corr e, u` or a covariance."""
        name = "_".join([kind, *names])
        # Avoid the file's own names. A parameter of this name that no equation uses, such as one
        # that only the shocks block reads, is taken to be the same thing.
        while name in self._used or self.kinds.get(name, "parameters") != "parameters":
            name += "_"
        return name

    @functools.cached_property
    def _positions(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.kinds)}

    @functools.cached_property
    def _used(self) -> set[str]:
        block = self.steady_block or []
        written = [*self.equations, *self.static, *block, *filter(None, [self.objective])]
        return {s.name for s in symbols(w.node for w in written)} | {w.name for w in block}
