"""Symbolic differentiation of the expression graph, forward and in reverse."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial

from jaxre.symbolic.graph import MINUS_ONE, ONE, ZERO, Node, apply, ordered, results_of, total

_add, _sub, _mul, _div = (partial(apply, op) for op in ("add", "sub", "mul", "div"))
_absorbing_mul, _neg, _sqrt = (partial(apply, op) for op in ("absorbing_mul", "neg", "sqrt"))

#: The operations that have no derivative where their arguments are equal, or their argument zero.
KINKED = ("abs", "min", "max", "sign", "lt", "le", "eq")


def _erf_slope(a: Node) -> Node:
    return _mul(2 / math.sqrt(math.pi), apply("exp", _neg(_mul(a, a))))


# The partial derivatives of y = op(a) or y = op(a, b). At a tie, min and max take b's slope.
_PARTIALS: dict[str, Callable[..., tuple[Node, ...]]] = {
    "add": lambda y, a, b: (ONE, ONE),
    "sub": lambda y, a, b: (ONE, MINUS_ONE),
    "mul": lambda y, a, b: (b, a),
    "absorbing_mul": lambda y, a, b: (b, a),
    "div": lambda y, a, b: (_div(1, b), _neg(_div(y, b))),
    "pow": lambda y, a, b: (
        _absorbing_mul(b, apply("pow", a, _sub(b, 1))),
        _absorbing_mul(y, apply("log", a)),
    ),
    "min": lambda y, a, b: (apply("lt", a, b), apply("le", b, a)),
    "max": lambda y, a, b: (apply("lt", b, a), apply("le", a, b)),
    "neg": lambda y, a: (MINUS_ONE,),
    "abs": lambda y, a: (apply("sign", a),),
    "exp": lambda y, a: (y,),
    "log": lambda y, a: (_div(1, a),),
    "sqrt": lambda y, a: (_div(0.5, y),),
    "cbrt": lambda y, a: (_div(1 / 3, _mul(y, y)),),
    "sin": lambda y, a: (apply("cos", a),),
    "cos": lambda y, a: (_neg(apply("sin", a)),),
    "tan": lambda y, a: (_add(1, _mul(y, y)),),
    "sinh": lambda y, a: (apply("cosh", a),),
    "cosh": lambda y, a: (apply("sinh", a),),
    "tanh": lambda y, a: (_sub(1, _mul(y, y)),),
    "asin": lambda y, a: (_div(1, _sqrt(_sub(1, _mul(a, a)))),),
    "acos": lambda y, a: (_div(-1, _sqrt(_sub(1, _mul(a, a)))),),
    "atan": lambda y, a: (_div(1, _add(1, _mul(a, a))),),
    "asinh": lambda y, a: (_div(1, _sqrt(_add(_mul(a, a), 1))),),
    "acosh": lambda y, a: (_div(1, _sqrt(_sub(_mul(a, a), 1))),),
    "atanh": lambda y, a: (_div(1, _sub(1, _mul(a, a))),),
    "erf": lambda y, a: (_erf_slope(a),),
    "erfc": lambda y, a: (_neg(_erf_slope(a)),),
    "sign": lambda y, a: (ZERO,),
    **dict.fromkeys(("lt", "le", "eq"), lambda y, a, b: (ZERO, ZERO)),
}


def _partials(node: Node) -> Iterable[tuple[Node, Node]]:
    return zip(node.args, _PARTIALS[node.op](node, *node.args), strict=True)


def push_forward(outputs: Sequence[Node], tangents: Mapping[Node, Node]) -> list[Node]:
    """The change in each output when the inputs move by their tangents."""
    change = dict(tangents)
    for node in ordered(outputs):
        if all(change.get(arg, ZERO) is ZERO for arg in node.args):
            continue
        if node.op == "call":
            results, moves = results_of(node), [change.get(arg, ZERO) for arg in node.args]
            found = node.value.push_forward(node.args, results, moves)
            change.update(zip(results, found, strict=True))
        else:
            change[node] = total(
                _absorbing_mul(slope, change.get(arg, ZERO)) for arg, slope in _partials(node)
            )
    return [change.get(output, ZERO) for output in outputs]


def pull_back(
    weighted: Sequence[tuple[Node, Node]], inputs: Collection[Node], times: str = "absorbing_mul"
) -> dict[Node, Node]:
    """The derivative of a weighted sum of outputs in each input on which it depends."""
    order = ordered(output for output, _ in weighted)
    active: set[Node] = set()
    for node in order:
        if node in inputs or not active.isdisjoint(node.args):
            active.add(node)
    slopes: dict[Node, Node] = {}
    for output, weight in weighted:
        slopes[output] = _add(slopes.get(output, ZERO), weight)
    for node in reversed(order):
        if node.args and node in active and node.op != "result":
            for arg, slope in _passed_back(node, slopes, active, times):
                slopes[arg] = _add(slopes.get(arg, ZERO), slope)
    return {node: slopes[node] for node in order if node in inputs and node in slopes}


def _passed_back(
    node: Node, slopes: Mapping[Node, Node], active: Collection[Node], times: str
) -> list[tuple[Node, Node]]:
    """What a node adds to the slopes of those of its arguments that are `active`."""
    results = results_of(node) if node.op == "call" else [node]
    weights = [slopes.get(result, ZERO) for result in results]
    if all(weight is ZERO for weight in weights):
        return []
    if node.op == "call":
        found = zip(node.args, node.value.pull_back(node.args, results, weights), strict=True)
        return [(arg, slope) for arg, slope in found if arg in active]
    return [(arg, apply(times, x, weights[0])) for arg, x in _partials(node) if arg in active]


def gradient(output: Node, inputs: Collection[Node]) -> dict[Node, Node]:
    """The derivatives of one expression that are not identically zero.

    Zero times infinity stays NaN here: a model with such a coefficient has no linearisation.
    """
    slopes = pull_back([(output, ONE)], inputs, times="mul")
    return {node: slope for node, slope in slopes.items() if slope is not ZERO}


def magnitudes(roots: list[Node]) -> list[Node]:
    """How large each expression would be if none of its terms cancelled."""
    size: dict[Node, Node] = {}
    for node in ordered(roots):
        parts = [size[arg] for arg in node.args]
        if node.op in ("add", "sub", "neg"):
            size[node] = total(parts)
        elif node.op in ("mul", "absorbing_mul"):
            size[node] = apply(node.op, *parts)
        elif node.op == "div":
            size[node] = apply("div", parts[0], apply("abs", node.args[1]))
        else:
            size[node] = ZERO if node.op == "call" else apply("abs", node)
    return [size[root] for root in roots]
