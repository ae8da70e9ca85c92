"""The values of the macro language, and its operators and functions.

A value is a bool, a float, a str, a tuple or a list (an array).
"""

import itertools
import math
import operator
from collections.abc import Callable
from typing import Any

from jaxre.dynare.reader.limits import MOST_MACRO_STEPS
from jaxre.matlab.limits import DEEPEST_NESTING

_KINDS = {bool: "boolean", float: "real", str: "string", tuple: "tuple", list: "array"}
#: The value of `@#define x` with no right side. It is 1 in Dynare 5 and true in Dynare 6, so here
#: it equals both. The test `is BARE` tells it from any other 1.
BARE = float("1")


class MacroError(Exception):
    """A macro cannot be carried out. The caller adds the place in the file to the message."""


class MacroBudget:
    """Counts work, so that no file expands without end."""

    def __init__(self) -> None:
        self.left = float(MOST_MACRO_STEPS)

    def spend(self, steps: float) -> None:
        """Count some steps, and raise if the limit is passed."""
        self.left -= steps
        if not self.left >= 0:
            raise MacroError(f"Macro expansion is past the limit of {MOST_MACRO_STEPS:,} steps.")

    def charged(self, value: Any, depth: int = 0) -> Any:
        """Count steps for a value's size, and return the value.

        A part that occurs several times counts each time, since it would be written out each time.
        """
        if depth > DEEPEST_NESTING:
            raise MacroError(f"Arrays are nested past the limit of {DEEPEST_NESTING} levels.")
        if isinstance(value, str):
            self.spend(len(value) / 20)
        elif isinstance(value, list | tuple):
            self.spend(len(value) / 20)
            for item in value:
                if not isinstance(item, float):
                    self.charged(item, depth + 1)
        return value


def kind(value: Any) -> str:
    """The name of a value's type."""
    return _KINDS[type(value)]


def written(value: Any) -> str:
    """The text that stands for a value."""
    if isinstance(value, list | tuple):
        inner = ", ".join(map(written, value))
        return f"[{inner}]" if isinstance(value, list) else f"({inner})"
    if isinstance(value, bool):
        return str(value).lower()
    return value if isinstance(value, str) else f"{value:.15g}"


def truth(value: Any) -> bool:
    """A value as a condition."""
    if not isinstance(value, bool | float):
        raise MacroError(f"A condition is a boolean or a real, not this {kind(value)}.")
    return bool(value)


def real(value: Any) -> float:
    """A value that must be a number."""
    if not isinstance(value, float):
        raise MacroError(f"Expected a real, not the {kind(value)} {written(value)[:40]}.")
    return value


def items(value: Any) -> list | tuple:
    """A value that must be an array or a tuple."""
    if not isinstance(value, list | tuple):
        raise MacroError(f"Expected an array, not the {kind(value)} {written(value)[:40]}.")
    return value


def span(budget: MacroBudget, start: float, step: float, stop: float) -> list[float]:
    """The range start:step:stop, as an array."""
    count = max(math.floor((stop - start) / step + 1e-10) + 1, 0) if step else 0
    budget.spend(count)
    return [start + step * i for i in range(count)]


def indexed(value: Any, subscripts: list[Any]) -> Any:
    """value[subscripts], counted from one."""
    picks = [real(i) for s in subscripts for i in (s if isinstance(s, list) else [s])]
    whole = value if isinstance(value, str) else items(value)
    for i in picks:
        if not (i.is_integer() and 1 <= i <= len(whole)):
            raise MacroError(f"The index {i:g} is not a whole number from 1 to {len(whole)}.")
    chosen = [whole[int(i) - 1] for i in picks]
    if isinstance(value, str):
        return "".join(chosen)
    return chosen[0] if len(chosen) == 1 else chosen


def _key(value: Any) -> Any:
    """A key for comparing values that tells their types apart, since Python has True == 1.0."""
    return type(value), tuple(map(_key, value)) if isinstance(value, list | tuple) else value


def _product(budget: MacroBudget, a: list, b: list) -> list:
    budget.spend(len(a) * len(b))
    left, right = ([x if isinstance(x, tuple) else (x,) for x in side] for side in (a, b))
    return [x + y for x, y in itertools.product(left, right)]


_ORDER = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
_ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}


def combined(budget: MacroBudget, op: str, a: Any, b: Any) -> Any:
    """The result of a binary operator."""
    budget.charged(a)
    budget.charged(b)
    kinds = kind(a), kind(b)
    if op in ("==", "!="):
        if "boolean" in kinds:
            a, b = (True if x is BARE else x for x in (a, b))
        return _key(a) == _key(b) if op == "==" else _key(a) != _key(b)
    if op == "in":
        return _key(a) in map(_key, items(b))
    if op in _ORDER and kinds in (("real", "real"), ("string", "string")):
        return _ORDER[op](a, b)
    if op in _ARITHMETIC and kinds == ("real", "real"):
        return _ARITHMETIC[op](a, b)
    if op == "+" and kinds in (("string", "string"), ("array", "array")):
        return a + b
    if kinds == ("array", "array"):
        if op == "*":
            return _product(budget, a, b)
        if op == "|":
            return list({_key(x): x for x in a + b}.values())
        if op == "-":
            in_b = set(map(_key, b))
            return [x for x in a if _key(x) not in in_b]
        if op == "&":
            in_a = set(map(_key, a))
            return [x for x in b if _key(x) in in_a]
    if op == "^" and kinds == ("array", "real") and b.is_integer() and b >= 1:
        result = a
        for _ in range(int(b) - 1):
            budget.spend(1)
            result = budget.charged(_product(budget, result, a))
        return result
    raise MacroError(f"'{op}' does not combine the types {kinds[0]} and {kinds[1]}.")


def cast(to: str, value: Any) -> Any:
    """A value converted to another type, as by `(real) value`."""
    if to == "string":
        return written(value)
    if to in ("array", "tuple"):
        listed = value if isinstance(value, list | tuple) else [value]
        return list(listed) if to == "array" else tuple(listed)
    if isinstance(value, list | tuple):
        if len(value) != 1:
            raise MacroError(f"Only one item can be cast to {to}, not {len(value)}.")
        return cast(to, value[0])
    if to == "bool" and isinstance(value, str) and value.lower() in ("true", "false"):
        return value.lower() == "true"
    return float(value) if to == "real" else bool(float(value))


def _of_reals(function: Callable[..., float]) -> Callable[..., Any]:
    return lambda *values: float(function(*map(real, values)))


def _of_kind(name: str) -> Callable[..., Any]:
    return lambda value: kind(value) == name


_IN_MATH = (
    "exp log log10 sin cos tan asin acos atan sqrt cbrt floor ceil trunc erf erfc gamma lgamma"
)
_NUMERICAL: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in _IN_MATH.split()},
    "ln": math.log,
    "abs": abs,
    "min": min,
    "max": max,
    "mod": math.fmod,
    "sign": lambda x: (x > 0) - (x < 0),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "normpdf": lambda x, m=0, s=1: math.exp(-(((x - m) / s) ** 2) / 2) / s / math.sqrt(math.tau),
    "normcdf": lambda x, m=0, s=1: math.erfc((m - x) / s / math.sqrt(2)) / 2,
}
FUNCTIONS: dict[str, Callable[..., Any]] = {f"is{k}": _of_kind(k) for k in _KINDS.values()}
FUNCTIONS |= {
    **{name: _of_reals(function) for name, function in _NUMERICAL.items()},
    "length": lambda value: float(len(value)),
    "isempty": lambda value: not len(value),
    "sum": lambda value: float(sum(map(real, items(value)))),
}
