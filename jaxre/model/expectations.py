"""Past expectations in a model's equations: one, a weighted few, or infinitely many."""

import math
import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxre.errors import ModelError
from jaxre.model.definition import LONGEST_SHIFT
from jaxre.symbolic import graph
from jaxre.symbolic.graph import ONE, Node, apply
from jaxre.symbolic.program import Program
from jaxre.symbolic.terms import Term, as_node, called

#: The number j of a term in a sum of expectations, from zero.
TERM = graph.symbol("term", "j")

# Weights that depend on no parameter are summed over this many terms.
_TERMS_SUMMED = 2**20


class Schedule(NamedTuple):
    """The weights of sum_j weight(j) E[formed - j]: the arguments of an "expect" node after X."""

    formed: Node  # a dated symbol, so that it moves with the expression's leads and lags
    weight: Node
    total: Node
    terms: Node  # how many terms the sum has: a constant, perhaps infinite
    rate: Node  # the updating rate of geometric weights, and otherwise one

    @property
    def lag(self) -> int:
        """The age from which the first expectation knows of a shock."""
        return -self.formed.value.shift


def expected(
    x: Term | float,
    lag: int,
    *,
    rate: Term | float | None = None,
    weights: Iterable[Term | float] | Callable[[Any], Any] | None = None,
    total: Term | float | None = None,
) -> Term:
    """The expectation of x formed `lag` periods ago, or a weighted sum of that and all earlier.

    With E[-j] for the expectation formed j periods ago:

        expected(x, 1)                          E[-1] x
        expected(x, 1, weights=[a, b])          a E[-1] x + b E[-2] x
        expected(x, 1, rate=r)                  r sum_j (1 - r)^j E[-1-j] x
        expected(x, 1, weights=lambda j: f(j))  sum_j f(j) E[-1-j] x, for j = 0, 1, ...

    Args:
        x: a variable or an expression, in a model's equations. Its leads and lags count from the
            current period, not from the one in which the expectation was formed.
        lag: how many periods ago the latest expectation was formed, from 0 to 1000.
        rate: the share of agents who update their information each period, in (0, 1]. It gives
            geometric weights, as under sticky information, and may depend on parameters.
        weights: in place of `rate`, a list of weights with the latest expectation's first, or a
            function of j for infinitely many. They may depend on parameters.
        total: the sum of weights that are a function of j, which is checked at every solve. By
            default it is one if they depend on parameters, and is computed if they do not.

    Returns:
        An expression for use in a model's equations.

    Raises:
        ModelError: if `lag` or a constant `rate` is out of range, both `rate` and `weights` are
            given, `total` is given without a function of j, or the weights depend on a variable
            or have no finite sum.

    Examples:
        Only the surprise in money moves output.

        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == v.m - jaxre.expected(v.m, 1), v.m == 0.9 * v.m(-1) + e.u]
        >>> solution = jaxre.solve(jaxre.Model(equations, variables="y m", shocks="u"))
        >>> [round(abs(float(y)), 3) for y in solution.irf(3)[:3, 0, 0]]
        [1.0, 0.0, 0.0]
    """
    if not isinstance(lag, numbers.Integral) or not 0 <= lag <= LONGEST_SHIFT:
        raise ModelError(
            f"The lag of an expectation is a whole number from 0 to {LONGEST_SHIFT}, not {lag!r}: "
            "expected(x, 1) is last period's expectation of x."
        )
    if rate is not None and weights is not None:
        raise ModelError("Give a sum of past expectations a `rate` or `weights`, not both.")
    if total is not None and not callable(weights):
        raise ModelError("`total` belongs with weights that are a function of j.")
    terms, geometric = math.inf, ONE
    if rate is not None:
        geometric = as_node(rate)
        if geometric.op == "constant" and not 0 < geometric.value <= 1:
            raise ModelError(f"An updating rate must lie in (0, 1], unlike {geometric.value:g}.")
        weight = apply("mul", geometric, apply("pow", apply("sub", 1, geometric), TERM))
        weight_sum = ONE
    elif isinstance(weights, Term) or not isinstance(weights, Iterable | Callable | None):  # type: ignore[arg-type]
        raise ModelError("`weights` is a list, or a function of j. For geometric ones give `rate`.")
    elif callable(weights):
        weight = as_node(called(weights, Term(TERM)))  # type: ignore[arg-type]
        weight_sum = _default_total(weight) if total is None else as_node(total)
    else:
        listed = [ONE] if weights is None else [as_node(item) for item in weights]
        if not listed:
            raise ModelError("The list of weights is empty.")
        weight = graph.total(apply("mul", w, apply("eq", TERM, j)) for j, w in enumerate(listed))
        weight_sum, terms = graph.total(listed), len(listed)
    if any(s.kind not in ("parameter", "term") for s in graph.symbols([weight, weight_sum])):
        raise ModelError("The weights of past expectations may depend on parameters only.")
    formed = graph.symbol("formed", "E", -int(lag))
    return Term(apply("expect", as_node(x), formed, weight, weight_sum, terms, geometric))


def _default_total(weight: Node) -> Node:
    """The sum of the weights over j, which is taken to be one if they depend on parameters."""
    if any(s.kind == "parameter" for s in graph.symbols([weight])):
        return ONE
    ((values,),) = Program([[TERM]], [[weight]]).in_numpy(np.arange(_TERMS_SUMMED)[None])
    early, late = np.abs(values).reshape(2, -1).sum(1)
    if not late <= 1e-13 * early < np.inf:
        raise ModelError(
            f"The weights of past expectations do not sum: {_TERMS_SUMMED // 2:,} terms give "
            f"{early:.6g} and as many more add {late:.3g}. If they do sum, slowly, give the sum as "
            "`total`."
        )
    return graph.constant(math.fsum(values))


def schedules_in(roots: Iterable[Node]) -> list[Schedule]:
    """The distinct sets of weights in these expressions."""
    found = (Schedule(*node.args[1:]) for node in graph.ordered(roots) if node.op == "expect")
    return list(dict.fromkeys(found))


def rewritten(roots: Sequence[Node], rule: Callable[[Node, Schedule], Node]) -> list[Node]:
    """The expressions with each sum of expectations replaced by `rule`, innermost first."""
    new: dict[Node, Node] = {}
    for node in graph.ordered(roots):
        args = tuple(new[arg] for arg in node.args)
        if node.op == "expect":
            new[node] = rule(args[0], Schedule(*args[1:]))
        else:
            new[node] = graph.rebuilt(node, args)
    return [new[root] for root in roots]


def cut(roots: Sequence[Node], terms: int) -> list[Node]:
    """The expressions with every sum ended after some terms, and its weights left as they are."""

    def shortened(x: Node, schedule: Schedule) -> Node:
        if schedule.terms.value > terms:
            kept = (
                graph.substitute([schedule.weight], {TERM: graph.constant(j)}) for j in range(terms)
            )
            schedule = schedule._replace(
                weight=graph.where(apply("lt", TERM, terms), schedule.weight, 0.0),
                total=graph.total(node for (node,) in kept),
                terms=graph.constant(terms),
            )
        return apply("expect", x, *schedule)

    return rewritten(roots, shortened)
