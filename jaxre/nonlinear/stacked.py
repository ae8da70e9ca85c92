"""A model's equations in all periods of a path at once, and the linear systems of their slopes."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxre.linalg import factors
from jaxre.linalg.arrays import in_numpy, increased, scan, xp
from jaxre.linalg.dense import generalised_inverse
from jaxre.linalg.products import product
from jaxre.model.coefficients import Slope, arrange
from jaxre.model.definition import Definition
from jaxre.model.linearizer import sources
from jaxre.nonlinear.switches import bounds_in
from jaxre.symbolic import graph
from jaxre.symbolic.calculus import gradient
from jaxre.symbolic.graph import ZERO, Node, apply
from jaxre.symbolic.program import Program

# A variable near zero counts as this large when a residual is judged.
_LEAST_LEVEL = 1e-3


class Setting(NamedTuple):
    """All that is given for a path, in levels. Each array has as many rows as the longest shift."""

    past: Float[Array, "lag variable"]
    future: Float[Array, "lead variable"]
    #: The shocks, from the first period of the past to the last of the future.
    shocks: Float[Array, "date shock"]
    steady_state: Float[Array, " variable"]
    theta: Float[Array, " parameter"]


class Dated:
    """Some expressions of dated variables and shocks, evaluated in every period of a path."""

    def __init__(self, definition: Definition, outputs: list[list[Node]]) -> None:
        found = graph.symbols(node for group in outputs for node in group)
        inputs, self._places = [], []
        for kind, names in (("variable", definition.variables), ("shock", definition.shocks)):
            used, column = [s for s in found if s.kind == kind], {k: i for i, k in enumerate(names)}
            inputs.append([graph.symbol(*s) for s in used])
            self._places.append(np.array([(s.shift, column[s.name]) for s in used], int))
        self._program = Program([*inputs, *definition.inputs()], outputs)

    def __call__(self, path: Float[Array, "period variable"], setting: Setting) -> list[Array]:
        """For each group of expressions, their values [period, expression]."""
        dates = len(setting.past) + np.arange(len(path))
        tables = xp.concatenate([setting.past, path, setting.future]), setting.shocks
        inputs = []
        for table, places in zip(tables, self._places, strict=True):
            shifts, columns = places.reshape(-1, 2).T
            inputs.append(table[shifts[:, None] + dates[None], columns[:, None]])
        for constants in (setting.steady_state, setting.theta):
            inputs.append(xp.broadcast_to(constants[:, None], (len(constants), len(path))))
        return [values.T for values in self._program(*inputs)]


class StackedEquations:
    """The residuals of a path, and the solution of their block-tridiagonal Jacobian.

    Attributes:
        lags, leads: the longest lag and the longest lead, of a variable or a shock.
        residuals: gives the residuals.
        with_slopes: gives the residuals, the size of each one's terms, and the distinct slopes.
        bounds, binding: the names of the bounds, and what gives a one where each binds.
    """

    def __init__(self, definition: Definition) -> None:
        self.definition, residuals = definition, list(definition.equations.values())
        symbols = graph.symbols([*residuals, *definition.loss.values()])
        shifts = [0, *(s.shift for s in symbols)]
        self.lags, self.leads = -min(shifts), max(shifts)
        dated = {graph.symbol(*s) for s in symbols if s.kind == "variable"}
        slopes, sizes = [], []
        for row, residual in enumerate(residuals):
            found = gradient(residual, dated)
            slopes += [Slope(row, x.value, slope) for x, slope in found.items()]
            levels = {x: apply("add", apply("abs", x), _LEAST_LEVEL) for x in found}
            sizes.append(
                graph.total(apply("mul", apply("abs", found[x]), levels[x]) for x in found)
            )
        # The auxiliary variables of long leads and lags appear only in the linear systems.
        self.layout, entries = arrange(dataclasses.replace(definition, logs=()), slopes)
        values = {ZERO: 0}
        self._sources = sources(self.layout, entries, values)[:3]
        self.residuals = Dated(definition, [residuals])
        self.with_slopes = Dated(definition, [residuals, sizes, [*values]])
        flags = {name: _switched(node) for node, name in bounds_in(definition).items()}
        self.bounds, self.binding = tuple(flags), Dated(definition, [[*flags.values()]])

    def eliminated(self, slopes: Float[Array, "period slope"]) -> tuple[Array, Any]:
        """The factors that `solved` takes, and whether the Jacobian is singular.

        From the last period backwards, each period's variables are written in terms of the states
        (Juillard, 1996). Known values of a singular system get the least step that solves it.
        """
        found = self._eliminated(slopes, factors.inverse)
        if in_numpy(found) and np.isfinite(slopes).all() and not np.isfinite(found[0]).all():
            return self._eliminated(slopes, generalised_inverse), np.True_
        return found, np.False_

    def no_factors(self, periods: int) -> Any:
        """Zeros in the shape of the factors."""
        return np.zeros((periods, len(self._sources[1]), sum(x.shape[1] for x in self._sources)))

    def _eliminated(self, slopes: Array, invert: Any) -> Array:
        forward, states = self.layout.forward, self.layout.states

        def step(expected: Array, values: Array) -> tuple[Array, Array]:
            lead, current, lag = (values[source] for source in self._sources)
            inverse = invert(increased(current, (slice(None), states), product(lead, expected)))
            ahead, transition = -product(inverse, lead), -product(inverse, lag)
            return transition[forward], xp.concatenate([ahead, transition, inverse], 1)

        return scan(step, np.zeros((len(forward), len(states))), slopes, reverse=True)[1]

    def solved(
        self, found: Float[Array, "period n column"], sides: Float[Array, "period variable"]
    ) -> Float[Array, "period variable"]:
        """The change in the path that changes the residuals by `sides`, to first order."""
        forward, states, count = self.layout.forward, self.layout.states, sides.shape[1]
        f, m = len(forward), len(states)
        ahead, transition, inverse = found[..., :f], found[..., f : f + m], found[..., f + m :]
        own = _times(inverse[..., :count], sides)
        own = own + _times(ahead, _carried(ahead[:, forward], own[:, forward], reverse=True))
        moved = _times(transition, _carried(transition[:, states], own[:, states], reverse=False))
        return (own + moved)[:, :count]


def _switched(bound: Node) -> Node:
    """One where a bound has passed its kink, as seen from the steady state, and else zero."""
    gap = bound.args[0] if bound.op == "abs" else apply("sub", *bound.args)
    return apply("lt", apply("mul", gap, graph.at_steady_state([gap])[0]), 0.0)


def _times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def _carried(matrices: Array, inputs: Array, reverse: bool) -> Array:
    """The x that each period takes over, where it hands on matrix x + input."""

    def step(x: Array, row: Array) -> tuple[Array, Array]:
        return row[:, :-1] @ x + row[:, -1], x

    rows = xp.concatenate([matrices, inputs[..., None]], 2)
    return scan(step, np.zeros(inputs.shape[1]), rows, reverse=reverse)[1]
