"""A model's equations in all periods of a path at once, with their slopes."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxre.linalg.arrays import xp
from jaxre.model.coefficients import Slope, arrange
from jaxre.model.definition import Definition
from jaxre.model.linearizer import sources
from jaxre.nonlinear.stacked_jacobian import StackedJacobian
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
    """The residuals of a path, and their slopes.

    Attributes:
        lags, leads: the longest lag and the longest lead, of a variable or a shock.
        residuals: gives the residuals.
        with_slopes: gives the residuals, the size of each one's terms, and the distinct slopes.
        jacobian: solves the linear system of those slopes.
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
        ahead, current, behind, _ = sources(self.layout, entries, values)
        lead, lag = np.zeros_like(current), np.zeros_like(current)
        lead[:, self.layout.forward], lag[:, self.layout.states] = ahead, behind
        self.jacobian = StackedJacobian(lead, current, lag)
        self.residuals = Dated(definition, [residuals])
        self.with_slopes = Dated(definition, [residuals, sizes, [*values]])
        flags = {name: _switched(node) for node, name in bounds_in(definition).items()}
        self.bounds, self.binding = tuple(flags), Dated(definition, [[*flags.values()]])


def _switched(bound: Node) -> Node:
    """One where a bound has passed its kink, as seen from the steady state, and else zero."""
    gap = bound.args[0] if bound.op == "abs" else apply("sub", *bound.args)
    return apply("lt", apply("mul", gap, graph.at_steady_state([gap])[0]), 0.0)
