"""The steady state: in closed form where given, by root finding otherwise."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxre.kernels.kernel import Kernel, Result
from jaxre.linalg.arrays import in_numpy, replaced, stop_gradient, to_numpy, while_loop, xp
from jaxre.linalg.batches import masked
from jaxre.linalg.dense import generalised_inverse
from jaxre.model.coefficients import Slope
from jaxre.model.definition import Definition
from jaxre.model.steady_search import search
from jaxre.optimize.dogleg import find_root
from jaxre.symbolic import graph
from jaxre.symbolic.calculus import gradient, magnitudes
from jaxre.symbolic.graph import ONE, ZERO, Node, apply
from jaxre.symbolic.program import Program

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
    """The terms that an expression adds or subtracts."""
    terms, stack, seen = [], [node], set()
    while stack:
        node = stack.pop()
        if node.op not in ("add", "sub", "neg"):
            terms.append(node)
        elif node not in seen:
            seen.add(node)
            stack.extend(node.args)
    return terms


class SteadyState:
    """The function from parameters to the steady state, in levels. The caller checks the result.

    The search has up to two guesses: the model's own, and the steady state at the default
    parameters. `failures` counts the conditions that a steady state misses; if the first guess
    leaves any, the second is tried.
    """

    def __init__(self, definition: Definition, failures: Node) -> None:
        theta = definition.parameter_nodes()
        given = {graph.symbol("steady", k): node for k, node in definition.steady_state.items()}
        guess = {
            node: definition.initial_guess.get(name, ONE if name in definition.logs else ZERO)
            for name, node in zip(definition.variables, definition.steady_nodes(), strict=True)
            if node not in given
        }
        static = graph.substitute(definition.static_residuals(), given)
        gradients = []
        # No search is needed if the guess solves the equations at all parameter values, as zero
        # does in most linear models.
        if guess and any(residual is not ZERO for residual in graph.substitute(static, guess)):
            gradients = [(residual, gradient(residual, guess)) for residual in static]
            gradients = [(residual, slopes) for residual, slopes in gradients if slopes]
        if not gradients:
            # A closed form may refer to variables that it leaves out, which take their guesses.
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
        self._residuals = Program([guess, theta], [[residual for residual, _ in gradients]])
        entries = [node for _, slopes in gradients for node in slopes.values()]
        noise = [
            apply("lt", apply("abs", node), apply("mul", _CANCELLED, size))
            for node, size in zip(entries, magnitudes(entries), strict=True)
        ]
        self._slopes = Program([guess, theta], [entries, noise])
        self._failures = Program(definition.inputs(), [[failures if guess else ZERO]])
        guesses = self._ordered_guesses(definition, guess) if guess else []
        self._guesses = Program([theta], [[node for nodes in guesses for node in nodes]])

    @np.errstate(all="ignore")
    def _ordered_guesses(self, definition: Definition, guess: dict[Node, Node]) -> list[list[Node]]:
        """The guesses to try in turn. The model's own is first if it works at the defaults."""
        own = [*guess.values()]
        theta = np.array([p.default for p in definition.parameters.values()])
        (start,) = Program([definition.parameter_nodes()], [own]).in_numpy(theta)
        if not self._fails(start, theta):
            return [own]
        if not self._fails(root := self._root(start, theta), theta):
            return [own, [*map(graph.constant, root)]]
        names = [node.value.name for node in guess]
        guessed = dataclasses.replace(definition, initial_guess=dict(zip(names, own, strict=True)))
        if not (found := search(guessed, theta)):
            return [own]
        levels = dict(zip(definition.variables, found.levels, strict=True))
        return [[graph.constant(levels[name]) for name in names], own]

    def _root(self, guess: Any, theta: Any) -> Array:
        return find_root(
            lambda x: self._residuals(x, theta)[0], lambda x: self._jacobian(x, theta), guess
        )

    def _fails(self, x: Any, theta: Any) -> Array:
        (levels,) = self._levels(x, theta)
        return (self._failures(levels, theta)[0][0] != 0) | ~xp.isfinite(levels).all()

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
    def in_numpy(self, theta: np.ndarray) -> np.ndarray:
        """The steady state at known parameters, also while a program is being traced."""
        return np.asarray(self(to_numpy(theta)))

    def plan(self, with_reverse: bool = False) -> list[Any]:
        """The search and the closed form, as kernels/cpp/system.h reads them."""
        programs = self._levels.plan(with_reverse), self._residuals.plan(with_reverse)
        entries = np.column_stack([self._places, np.arange(len(self._places))])
        tapes = [program.tape.plan() for program in (self._guesses, self._slopes, self._failures)]
        return [tapes, programs, self._shape, entries]

    @functools.cached_property
    def _kernel(self) -> Kernel:
        def first_root(theta: Array) -> list[Array]:
            guesses = self._guesses(theta)[0].reshape(-1, self._shape[1])

            def attempt(tried: tuple) -> tuple:
                k, first, _ = tried
                x = self._root(guesses[k], theta)
                failed = self._fails(x, theta)
                # If every guess fails, the first one's result is kept for the error message.
                return k + 1, xp.where(failed & (k > 0), first, x), failed

            def unfinished(tried: tuple) -> Array:
                k, _, failed = tried
                return (k < len(guesses)) & failed

            return [while_loop(unfinished, attempt, (0, guesses[0], xp.array(True)))[1]]

        return Kernel("steady_state", first_root, lambda _: [Result(self._shape[1:])], self.plan)

    def _jacobian(self, x: Array, theta: Array) -> Array:
        rows, columns = self._places.T
        entries, noise = self._slopes(x, theta)
        # An equation that the closed form already solves has slopes of pure rounding error, which
        # scaling would turn into a condition on the other variables.
        entries = entries - stop_gradient(xp.where(noise == 1, entries, 0.0))
        return replaced(np.zeros(self._shape), (rows, columns), entries)
