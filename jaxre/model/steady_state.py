"""The steady state: in closed form where given, by root finding otherwise."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxre.kernels.kernel import Kernel, Result
from jaxre.linalg.arrays import in_numpy, replaced, stop_gradient, to_numpy, xp
from jaxre.linalg.dense import generalised_inverse
from jaxre.linalg.lanes import masked
from jaxre.linalg.roots import find_root
from jaxre.model import graph
from jaxre.model.calculus import gradient
from jaxre.model.coefficients import Slope
from jaxre.model.definition import Definition
from jaxre.model.graph import ONE, ZERO, Node, apply
from jaxre.model.program import Program

# An equation holds if its residual is this small beside its terms, or if errors this small in
# its variables explain it. A residual that is merely small is no proof: 1/c vanishes as c grows.
_RELATIVE, _ABSOLUTE = 1e-8, 1e-12

# A sum this small beside its terms is rounding error.
_CANCELLED = 1e-13


def residuals_and_tolerances(
    definition: Definition, slopes: list[Slope]
) -> tuple[list[Node], list[Node]]:
    """Each equation's residual at the steady state, and the largest that counts as zero.

    The tolerance follows the size of the equation's terms, so that the check has no units.
    """
    residuals = definition.static_residuals()
    sizes = [[apply("abs", term) for term in _terms(residual)] for residual in residuals]
    for row, of, node in slopes:
        if of.kind == "variable":
            level = apply("abs", graph.symbol("steady", of.name))
            sizes[row].append(
                apply("mul", apply("abs", node), apply("add", level, _ABSOLUTE / _RELATIVE))
            )
    totals = [graph.total(terms) for terms in sizes]
    # A slope that is not finite is reported as such, and must not decide this check.
    totals = [graph.where(apply("lt", total, np.inf), total, 1.0) for total in totals]
    tolerances = [apply("mul", _RELATIVE, total) for total in totals]
    return residuals, [apply("add", definition.steady_tolerance, node) for node in tolerances]


def _terms(node: Node) -> list[Node]:
    terms, stack, seen = [], [node], set()
    while stack:
        node = stack.pop()
        if node.op not in ("add", "sub", "neg"):
            terms.append(node)
        elif node not in seen:
            seen.add(node)
            stack.extend(node.args)
    return terms


def magnitudes(roots: list[Node]) -> list[Node]:
    """How large each expression would be if none of its terms cancelled."""
    size: dict[Node, Node] = {}
    for node in graph.ordered(roots):
        parts = [size[arg] for arg in node.args]
        if node.op in ("add", "sub", "neg"):
            size[node] = graph.total(parts)
        elif node.op in ("mul", "absorbing_mul"):
            size[node] = apply(node.op, *parts)
        elif node.op == "div":
            size[node] = apply("div", parts[0], apply("abs", node.args[1]))
        else:
            size[node] = apply("abs", node)
    return [size[root] for root in roots]


class SteadyState:
    """The function from parameters to the steady state, in levels. The caller checks the result."""

    def __init__(self, definition: Definition) -> None:
        theta = definition.parameter_nodes()
        given = {graph.symbol("steady", k): node for k, node in definition.steady_state.items()}
        guess = {
            node: definition.initial_guess.get(name, ONE if name in definition.logs else ZERO)
            for name, node in zip(definition.variables, definition.steady_nodes(), strict=True)
            if node not in given
        }
        static = graph.substitute(definition.static_residuals(), given)
        gradients = []
        # The guess may hold whatever the parameters are, as zero does in most linear models.
        if guess and any(residual is not ZERO for residual in graph.substitute(static, guess)):
            gradients = [(residual, gradient(residual, guess)) for residual in static]
            gradients = [(residual, slopes) for residual, slopes in gradients if slopes]
        if not gradients:
            # A closed form may be conditional on the variables that it leaves out.
            given = dict(zip(given, graph.substitute([*given.values()], guess), strict=True))
            given, guess = given | guess, {}
        self.numerical = bool(guess)
        column = {node: place for place, node in enumerate(guess)}
        self._shape = len(gradients), len(guess)
        self._places = np.array(
            [(row, column[node]) for row, (_, slopes) in enumerate(gradients) for node in slopes],
            int,
        ).reshape(-1, 2)
        levels = [given.get(node, node) for node in definition.steady_nodes()]
        self._levels = Program([guess, theta], [levels])
        self._guess = Program([theta], [guess.values()])
        self._residuals = Program([guess, theta], [[residual for residual, _ in gradients]])
        entries = [node for _, slopes in gradients for node in slopes.values()]
        noise = [
            apply("lt", apply("abs", node), apply("mul", _CANCELLED, size))
            for node, size in zip(entries, magnitudes(entries), strict=True)
        ]
        self._slopes = Program([guess, theta], [entries, noise])

    def __call__(self, theta: Float[Array, " parameter"]) -> Float[Array, " variable"]:
        if not self.numerical:
            return self._levels(np.zeros(0), theta)[0]
        if in_numpy(theta):
            return self._levels(self._kernel(theta)[0], theta)[0]

        @jax.custom_jvp
        def root(theta: Array) -> Array:
            return self._kernel(theta)[0]

        @root.defjvp
        def implicit(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
            x = root(*primals)
            _, change = jax.jvp(lambda theta: self._residuals(x, theta)[0], primals, tangents)
            jacobian = self._jacobian(x, *primals)
            finite = jnp.isfinite(jacobian).all()
            return x, -generalised_inverse(masked(finite, jacobian, 0.0)) @ change

        return self._levels(root(theta), theta)[0]

    @np.errstate(all="ignore")
    def on_host(self, theta: np.ndarray) -> np.ndarray:
        """The steady state at known parameters, also while a program is being traced."""
        return np.asarray(self(to_numpy(theta)))

    def plan(self, with_reverse: bool = False) -> list[Any]:
        """The search and the closed form, as kernels/cpp/system.h reads them."""
        programs = self._levels.plan(with_reverse), self._residuals.plan(with_reverse)
        entries = np.column_stack([self._places, np.arange(len(self._places))])
        return [self._guess.tape.plan(), programs, self._slopes.tape.plan(), self._shape, entries]

    @functools.cached_property
    def _kernel(self) -> Kernel:
        def search(theta: Array) -> list[Array]:
            residuals, (guess,) = self._residuals, self._guess(theta)
            return [
                find_root(
                    lambda x: residuals(x, theta)[0], lambda x: self._jacobian(x, theta), guess
                )
            ]

        return Kernel("steady_state", search, lambda _: [Result(self._shape[1:])], self.plan)

    def _jacobian(self, x: Array, theta: Array) -> Array:
        rows, columns = self._places.T
        entries, noise = self._slopes(x, theta)
        # An equation that the closed form already solves has slopes of pure rounding error, which
        # scaling would turn into a condition on the other variables.
        entries = entries - stop_gradient(xp.where(noise == 1, entries, 0.0))
        return replaced(np.zeros(self._shape), (rows, columns), entries)
