"""A square linear system as one step of an expression graph."""

import functools
from collections.abc import Sequence
from typing import Any

from jaxre.linalg import factors
from jaxre.linalg.arrays import xp
from jaxre.symbolic import graph
from jaxre.symbolic.graph import ZERO, Node, Routine, apply

Rows = Sequence[Sequence[Node]]


def solved(matrix: Rows, sides: Sequence[Node]) -> list[Node]:
    """The x in matrix x = sides. It is zero if the sides are, even where the matrix is NaN.

    So, as with `absorbing_mul`, no NaN comes from a direction in which nothing moves.
    """
    if all(side is ZERO for side in sides):
        return [ZERO] * len(sides)
    if len(sides) == 1:
        return [apply("absorbing_mul", apply("div", 1.0, matrix[0][0]), sides[0])]
    return graph.call(_of_size(len(sides)), [*(x for row in matrix for x in row), *sides])


def transposed(matrix: Rows) -> Rows:
    """The columns of a matrix, as rows."""
    return [*zip(*matrix, strict=True)]


def applied(matrix: Rows, vector: Sequence[Node]) -> list[Node]:
    """The product of a matrix and a vector, in which zero times anything is zero."""
    return [
        graph.total(apply("absorbing_mul", a, x) for a, x in zip(row, vector, strict=True))
        for row in matrix
    ]


class LinearSolve(Routine):
    """Takes a matrix row by row, and then the right-hand side."""

    def __init__(self, size: int) -> None:
        self.size = size

    def __call__(self, arguments: Any) -> Any:
        n = self.size
        sides = arguments[n * n :]
        x = factors.solve(arguments[: n * n].reshape(n, n), sides)
        return xp.where((sides == 0).all(), 0.0, x)

    def plan(self) -> list[Any]:
        return [0]

    def description(self) -> tuple[list[Node], Any]:
        return [], ["linear solve", self.size]

    def _split(self, entries: Sequence[Node]) -> tuple[Rows, Sequence[Node]]:
        n = self.size
        return [entries[i * n : (i + 1) * n] for i in range(n)], entries[n * n :]

    def push_forward(
        self, arguments: Sequence[Node], results: Sequence[Node], tangents: Sequence[Node]
    ) -> list[Node]:
        change, sides = self._split(tangents)
        pairs = zip(sides, applied(change, results), strict=True)
        return solved(self._split(arguments)[0], [apply("sub", a, b) for a, b in pairs])

    def pull_back(
        self, arguments: Sequence[Node], results: Sequence[Node], weights: Sequence[Node]
    ) -> list[Node]:
        sides = solved(transposed(self._split(arguments)[0]), weights)
        return [
            *(apply("neg", apply("absorbing_mul", w, x)) for w in sides for x in results),
            *sides,
        ]


_of_size = functools.cache(LinearSolve)
