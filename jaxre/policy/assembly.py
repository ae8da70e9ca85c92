"""Arrays of expressions, evaluated at a steady state and a vector of parameters."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxre.model import graph
from jaxre.model.definition import Definition
from jaxre.model.graph import ZERO, Node, Symbol
from jaxre.model.program import Program

#: An array's shape, and its entries that are not zero.
Sparse = tuple[tuple[int, ...], Mapping[Any, Node]]


class Assembly:
    """Computes each distinct entry once, then gathers the entries into arrays."""

    def __init__(self, definition: Definition, arrays: Iterable[Sparse]) -> None:
        values = {ZERO: 0}
        self._sources = []
        for shape, entries in arrays:
            self._sources.append(source := np.zeros(shape, np.int32))
            for place, node in entries.items():
                source[place] = values.setdefault(node, len(values))
        self._program = Program([definition.steady_nodes(), definition.parameter_nodes()], [values])

    def __call__(self, levels: ArrayLike, theta: ArrayLike) -> list[Array]:
        (values,) = self._program(levels, theta)
        return [values[source] for source in self._sources]

    def on_host(self, levels: ArrayLike, theta: ArrayLike) -> list[np.ndarray]:
        """The arrays in NumPy, with nothing compiled."""
        (values,) = self._program.on_host(levels, theta)
        return [values[source] for source in self._sources]


def degree(roots: Iterable[Node]) -> float:
    """The highest degree of the expressions in variables and shocks; infinite unless polynomial."""
    roots = list(roots)
    found: dict[Node, float] = {}
    for node in graph.ordered(roots):
        parts = [found[arg] for arg in node.args]
        if not any(parts):
            found[node] = isinstance(node.value, Symbol) and node.value.kind in (
                "variable",
                "shock",
            )
        elif node.op in ("add", "sub", "neg", "expect"):
            found[node] = max(parts)
        elif node.op in ("mul", "absorbing_mul") or (node.op == "div" and not parts[1]):
            found[node] = sum(parts)
        else:
            found[node] = math.inf
    return max((found[root] for root in roots), default=0)


def mentions(roots: Iterable[Node], kind: str) -> bool:
    """Whether the expressions contain a symbol of this kind."""
    return any(s.kind == kind for s in graph.symbols(roots))
