"""What a model's Python functions compute with: names, arithmetic and `==`."""

import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NoReturn

import numpy as np

from jaxre.errors import ModelError, unknown
from jaxre.symbolic import graph
from jaxre.symbolic.graph import Node
from jaxre.symbolic.operations import NUMPY_NAMES

_UFUNCS = {name: op for op, name in NUMPY_NAMES.items()} | {"erf": "erf", "erfc": "erfc"}
_COMPOSITES: dict[str, Callable[..., Any]] = {
    "square": lambda x: x * x,
    "log1p": lambda x: log(1 + x),
    "expm1": lambda x: np.exp(x) - 1,
    "log10": lambda x: log(x) / np.log(10),
    "log2": lambda x: log(x) / np.log(2),
    "equal": lambda x, y: x == y,
}


_NO_VALUE = (
    "A model's names have no value while its equations are read, so `if`, comparisons "
    "and the functions of `math` and `jax.numpy` do not take them. Use jaxre.exp, "
    "jaxre.log, or NumPy's functions, such as np.sqrt and np.maximum; or wrap a JAX function of "
    "your own in jaxre.jax_function."
)


def called(function: Callable[..., Any], *names: "Names") -> Any:
    """Call a user's function. If it passes a `Term` to `jax.numpy`, raise a clear error."""
    try:
        return function(*names)
    except (TypeError, ValueError) as error:
        if "__jax_array__" in str(error):
            raise ModelError(_NO_VALUE) from error
        raise


def as_node(value: Any) -> Node:
    """The graph of a term or a number."""
    if isinstance(value, Term):
        return value.node
    if isinstance(value, numbers.Real) or (getattr(value, "shape", None) == ()):
        try:
            return graph.constant(value)
        except OverflowError:
            raise ModelError(
                "A number in the model is beyond 1.8e308, the largest float."
            ) from None
    raise ModelError(f"Expected a number or an expression of the model's names, not {value!r}.")


def _operator(op: str, reflected: bool = False) -> Callable[["Term", Any], "Term"]:
    def method(self: "Term", other: Any) -> "Term":
        if np.ndim(other) > 0:
            return NotImplemented
        if reflected:
            return Term(graph.apply(op, as_node(other), self.node))
        return Term(graph.apply(op, self.node, as_node(other)))

    return method


class Equation:
    """The result of `left == right`."""

    def __init__(self, residual: Node) -> None:
        self.residual = residual

    def __bool__(self) -> NoReturn:
        raise ModelError("An equation is not true or false: write one `==` in each, and no `if`.")


class Term:
    """An expression. `x(+1)` is its expected next value and `x(-1)` its last one."""

    def __init__(self, node: Node) -> None:
        self.node = node

    def __call__(self, periods: int) -> "Term":
        if not isinstance(periods, numbers.Integral):
            raise ModelError(
                "A lead or lag is a whole number, as in x(+1) or x(-2). To multiply, write `*`."
            )
        if all(s.kind in ("parameter", "steady") for s in graph.symbols([self.node])):
            raise ModelError("A parameter or steady-state value has no leads or lags.")
        return Term(graph.shifted(self.node, int(periods)))

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("sub"), _operator("sub", True)
    __mul__, __rmul__ = _operator("mul"), _operator("mul", True)
    __truediv__, __rtruediv__ = _operator("div"), _operator("div", True)
    __pow__, __rpow__ = _operator("pow"), _operator("pow", True)

    def __neg__(self) -> "Term":
        return Term(graph.apply("neg", self.node))

    def __pos__(self) -> "Term":
        return self

    def __abs__(self) -> "Term":
        return Term(graph.apply("abs", self.node))

    def __eq__(self, other: Any) -> Equation:  # type: ignore[override]
        return Equation(graph.apply("sub", self.node, as_node(other)))

    def __xor__(self, other: Any) -> NoReturn:
        raise ModelError("In Python a power is written `**`, not `^`.")

    def __getitem__(self, index: Any) -> NoReturn:
        raise ModelError("A lead or lag takes round brackets, as in x(+1) or x(-1).")

    def _no_value(self, *other: Any) -> NoReturn:
        raise ModelError(_NO_VALUE)

    __rxor__ = __xor__
    __bool__ = __float__ = __jax_array__ = __lt__ = __le__ = __gt__ = __ge__ = _no_value

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if method != "__call__" or options or not (name in _UFUNCS or name in _COMPOSITES):
            raise ModelError(f"A model's equations cannot use np.{name}.")
        if any(np.ndim(arg) > 0 for arg in args):
            return ufunc(*(np.asarray(arg, dtype=object) for arg in args))
        if name in _COMPOSITES:
            return _COMPOSITES[name](*(Term(as_node(arg)) for arg in args))
        return Term(graph.apply(_UFUNCS[name], *map(as_node, args)))


class Names:
    """A model's variables, shocks or parameters: `v.c`, or `v["lambda"]` for a Python keyword."""

    def __init__(
        self,
        kind: str,
        names: Iterable[str],
        formulas: Mapping[str, Node] | None = None,
        hints: Mapping[str, str] | None = None,
    ) -> None:
        """A name among the `formulas` stands for that expression. `hints` explain other names."""
        nodes = {name: graph.symbol(kind, name) for name in names} | dict(formulas or {})
        self.__kind, self.__hints = kind, hints or {}
        self.__terms = {name: Term(node) for name, node in nodes.items()}

    def __getitem__(self, name: str) -> Term:
        if name in self.__terms:
            return self.__terms[name]
        if name in self.__hints:
            raise ModelError(f"Unknown {self.__kind} '{name}'. {self.__hints[name]}")
        raise ModelError(unknown(self.__kind, name, self.__terms))

    def __getattr__(self, name: str) -> Term:
        if name.startswith("__"):
            raise AttributeError(name)
        return self[name]

    def __iter__(self) -> Iterator[Term]:
        """The terms in their declared order, so that `c, k = v` works."""
        return iter(self.__terms.values())


def names_for_equations(
    variables: Iterable[str], shocks: Iterable[str], parameters: Iterable[str]
) -> list[Names]:
    """The `v`, `e` and `p` of a model. Each tells a user who asks it for another's name."""
    kinds = {"variable": [*variables], "shock": [*shocks], "parameter": [*parameters]}
    hints = {
        name: f"That is a {kind}, so write {letter}.{name}."
        for letter, (kind, names) in zip("vep", kinds.items(), strict=True)
        for name in names
    }
    return [Names(kind, names, hints=hints) for kind, names in kinds.items()]


def exp(x: Term | float) -> Term:
    """The exponential, for use in a model's equations.

    Args:
        x: a number, or an expression of the model's variables, shocks and parameters.

    Returns:
        The expression exp(x). It is not a number, even if `x` is one.

    Raises:
        ModelError: if `x` is neither a number nor an expression of a model's names.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == jaxre.exp(1 + e.u)]
        >>> model = jaxre.Model(equations, variables="y", shocks="u")
        >>> round(float(jaxre.linearize(model).steady_state[0]), 3)
        2.718
    """
    return Term(graph.apply("exp", as_node(x)))


def log(x: Term | float) -> Term:
    """The natural logarithm, for use in a model's equations.

    Args:
        x: a number, or an expression of the model's variables, shocks and parameters.

    Returns:
        The expression log(x). It is not a number, even if `x` is one.

    Raises:
        ModelError: if `x` is neither a number nor an expression of a model's names.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [jaxre.log(v.a) == 0.9 * jaxre.log(v.a(-1)) + e.u]
        >>> model = jaxre.Model(equations, variables="a", shocks={"u": 0.01}, logs="a")
        >>> [round(float(a), 4) for a in jaxre.solve(model).irf(3)[:3, 0, 0]]
        [0.01, 0.009, 0.0081]
    """
    return Term(graph.apply("log", as_node(x)))


def maximum(a: Term | float, b: Term | float) -> Term:
    """The larger of two expressions, for a bound in a model's equations.

    `bounded_path` and `perfect_foresight` take account of the bound. Every other result is of the
    side that is the larger at the steady state.

    Args:
        a: a number, or an expression of the model's variables, shocks and parameters.
        b: another.

    Returns:
        The expression max(a, b).

    Raises:
        ModelError: if an argument is neither a number nor an expression of a model's names.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.i == jaxre.maximum(0, 1 + e.u)]
        >>> model = jaxre.Model(equations, variables="i", shocks="u")
        >>> round(float(jaxre.bounded_path(model, shocks={"u": -3})["i"][0]), 3)
        0.0
    """
    return Term(graph.apply("max", as_node(a), as_node(b)))


def minimum(a: Term | float, b: Term | float) -> Term:
    """The smaller of two expressions, for a bound in a model's equations.

    `bounded_path` and `perfect_foresight` take account of the bound. Every other result is of the
    side that is the smaller at the steady state.

    Args:
        a: a number, or an expression of the model's variables, shocks and parameters.
        b: another.

    Returns:
        The expression min(a, b).

    Raises:
        ModelError: if an argument is neither a number nor an expression of a model's names.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.i == jaxre.minimum(2, 1 - e.u)]
        >>> model = jaxre.Model(equations, variables="i", shocks="u")
        >>> round(float(jaxre.bounded_path(model, shocks={"u": -3})["i"][0]), 3)
        2.0
    """
    return Term(graph.apply("min", as_node(a), as_node(b)))


def steady(x: Term) -> Term:
    """The steady-state value of a variable or an expression, for use in a model's equations.

    Args:
        x: a variable, or an expression of the model's variables, shocks and parameters.

    Returns:
        The expression with every variable at its steady state and every shock at zero. It follows
        the parameters, but does not respond to shocks.

    Raises:
        ModelError: if `x` is neither a number nor an expression of a model's names.

    Examples:
        >>> import jaxre
        >>> def equations(v, e, p):
        ...     return [v.y == 2 + 0.5 * v.y(-1) + e.u, v.gap == v.y / jaxre.steady(v.y) - 1]
        >>> model = jaxre.Model(equations, variables="y gap", shocks="u", steady_state={"y": 4})
        >>> round(float(jaxre.solve(model).impact[1, 0]), 3)
        0.25
    """
    return Term(graph.at_steady_state([as_node(x)])[0])
