"""Parse the expressions of the macro language, and compute their values."""

import re
from collections import ChainMap
from collections.abc import Iterator, MutableMapping
from typing import Any, NamedTuple

from jaxre.dynare.reader import macro_values as values
from jaxre.dynare.reader.macro_values import MacroBudget, MacroError
from jaxre.errors import ModelError, unknown
from jaxre.matlab.limits import DEEPEST_NESTING, TOO_DEEP
from jaxre.matlab.source import Place

_TOKEN = re.compile(
    r'\s*(?:(?P<end>//.*|$)|(?P<name>[A-Za-z_]\w*)|(?P<string>"[^"]*")'
    r"|(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eEdD][+-]?\d+)?)|(?P<symbol>[=!<>]=|&&|\|\||.))",
    re.ASCII,
)
# The operators, from the lowest precedence to the highest.
_LEVELS = ("||", "&&", "== !=", "< > <= >=", "in", ":", "|", "&", "+ -", "* /", "unary", "^")
_PRECEDENCE = {op: level for level, ops in enumerate(_LEVELS, 1) for op in ops.split()}
_UNARY = _PRECEDENCE.pop("unary")
_CAST = re.compile(r"\s*(bool|real|string|tuple|array)\s*\)")

Scope = MutableMapping[str, Any]


class Tree(NamedTuple):
    """An expression: an operation, and its operands or other data."""

    op: str
    parts: tuple
    place: Place


class MacroFunction(NamedTuple):
    """What `@#define f(x) = ...` defines."""

    arguments: tuple[str, ...]
    body: Tree


class MacroParser:
    """Reads expressions from one line, starting at a column."""

    def __init__(self, line: str, start: int, place: Place) -> None:
        self.line, self.end, self.origin, self.depth = line, start, place, 0
        self.text = ""
        self.take()

    def take(self) -> str:
        """Move to the next token, and return the text of the one just left."""
        passed, match = self.text, _TOKEN.match(self.line, self.end)
        assert match and match.lastgroup
        self.kind, self.end = match.lastgroup, match.end()
        self.text = "" if self.kind == "end" else match[self.kind]
        self.place = self.origin.moved(match.start(self.kind))
        return passed

    def accept(self, text: str) -> bool:
        """Consume the next token if it is `text`, and say whether it was."""
        return self.text == text and bool(self.take())

    def expect(self, text: str) -> None:
        """Consume the next token, which must be `text`. The end of the line is ''."""
        if self.text != text:
            raise self.unexpected(f"'{text}'" if text else "the end of the line")
        self.take()

    def unexpected(self, wanted: str) -> ModelError:
        """The error for the next token."""
        found = f"'{self.text[:40]}'" if self.text else "the end of the line"
        return self.place.error(f"Expected {wanted} in this macro, not {found}.")

    def name(self) -> str:
        """The name that must be next."""
        if self.kind != "name":
            raise self.unexpected("a name")
        return self.take()

    def expression(self, above: int = 0) -> Tree:
        """Read an expression, as far as the first operator whose precedence is at most `above`."""
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise self.place.error(TOO_DEEP)
        tree = self._operand()
        while _PRECEDENCE.get(self.text, 0) > above:
            place, op = self.place, self.take()
            parts: tuple = tree, self.expression(_PRECEDENCE[op])
            if op == ":" and self.accept(":"):
                parts += (self.expression(_PRECEDENCE[op]),)
            tree = Tree(op, parts, place)
        self.depth -= 1
        return tree

    def loop(self) -> tuple[Tree, Tree, Tree | None]:
        """Read `names in array when condition`, in which the condition is optional."""
        names = self.expression(_PRECEDENCE["in"])
        self.expect("in")
        return names, self.expression(), self.expression() if self.accept("when") else None

    def _operand(self) -> Tree:
        place, kind = self.place, self.kind
        if self.text == "(" and (cast := _CAST.match(self.line, self.end)):
            self.end = cast.end()
            self.take()
            return Tree("cast", (cast[1], self.expression(_UNARY)), place)
        if self.text in ("-", "+", "!"):
            return Tree("unary", (self.take(), self.expression(_UNARY)), place)
        if kind == "number" or self.text.lower() in ("inf", "nan"):
            return Tree("value", (float(self.take().lower().replace("d", "e")),), place)
        if kind == "string":
            tree = Tree("value", (self.take()[1:-1],), place)
        elif self.text in ("true", "false"):
            tree = Tree("value", (self.take() == "true",), place)
        elif kind == "name":
            name = self.take()
            called = self.accept("(")
            parts = (name, *self._listed(")")) if called else (name,)
            tree = Tree("call" if called else "name", parts, place)
        elif self.accept("("):
            inner = self._listed(")")
            tree = inner[0] if len(inner) == 1 else Tree("tuple", inner, place)
        elif self.accept("["):
            tree = self._array(place)
        else:
            raise self.unexpected("a value")
        while self.accept("["):
            tree = Tree("index", (tree, *self._listed("]")), place)
        return tree

    def _array(self, place: Place) -> Tree:
        if self.accept("]"):
            return Tree("array", (), place)
        first = self.expression()
        if first.op == ":" and self.text == "]":
            # In Dynare 4, [1:3] is the range itself. Later files hardly ever mean a nested array.
            tree = first
        elif self.accept("for"):
            tree = Tree("for", (first, *self.loop()), place)
        elif first.op == "in" and self.accept("when"):
            tree = Tree("for", (first.parts[0], *first.parts, self.expression()), place)
        else:
            return Tree("array", self._listed("]", first), place)
        self.expect("]")
        return tree

    def _listed(self, close: str, first: Tree | None = None) -> tuple[Tree, ...]:
        if first is None and self.text != close:
            first = self.expression()
        found = [first] if first else []
        while self.accept(",") and self.text != close:
            found.append(self.expression())
        self.expect(close)
        return tuple(found)


def value_of(tree: Tree, scope: Scope, budget: MacroBudget) -> Any:
    """The value of an expression."""
    try:
        budget.spend(1)
        return _value(tree, scope, budget)
    except MacroError as cause:
        raise tree.place.error(str(cause)) from None
    except RecursionError:
        raise tree.place.error("This macro calls itself, or is nested too deeply.") from None
    except ModelError:
        raise
    except (ArithmeticError, ValueError, TypeError):
        raise tree.place.error("This macro operation has no result for its values.") from None


def iterations(
    names: Tree, array: Tree, condition: Tree | None, scope: Scope, budget: MacroBudget
) -> Iterator[None]:
    """Set the loop's names to each item in turn, and yield whenever the condition holds."""
    targets = names.parts if names.op == "tuple" else (names,)
    if any(target.op != "name" for target in targets):
        raise names.place.error("A loop runs over a name, or over a tuple of names.")
    for item in values.items(value_of(array, scope, budget)):
        budget.spend(1)
        parts = values.items(item) if names.op == "tuple" else (item,)
        if len(parts) != len(targets):
            raise names.place.error(f"{values.written(item)} does not have {len(targets)} items.")
        scope.update({target.parts[0]: x for target, x in zip(targets, parts, strict=True)})
        if condition is None or values.truth(value_of(condition, scope, budget)):
            yield


def _value(tree: Tree, scope: Scope, budget: MacroBudget) -> Any:
    op, parts, _ = tree

    def each(trees: tuple) -> list[Any]:
        return [value_of(part, scope, budget) for part in trees]

    if op == "value":
        return parts[0]
    if op == "name":
        if parts[0] not in scope or isinstance(scope[parts[0]], MacroFunction):
            known = [name for name, x in scope.items() if not isinstance(x, MacroFunction)]
            raise MacroError(unknown("macro variable", parts[0], known))
        return scope[parts[0]]
    if op == "call":
        if parts[0] == "defined" and len(parts) == 2 and parts[1].op == "name":
            return parts[1].parts[0] in scope
        return _called(parts[0], each(parts[1:]), scope, budget)
    if op in ("&&", "||"):
        first = values.truth(*each(parts[:1]))
        if op == "||":
            return first or values.truth(*each(parts[1:]))
        return first and values.truth(*each(parts[1:]))
    if op == "unary":
        (x,) = each(parts[1:])
        if parts[0] == "!":
            return not values.truth(x)
        # Multiplying makes a new float, so that the result is never `BARE` itself.
        return values.real(x) * (-1.0 if parts[0] == "-" else 1.0)
    if op == "cast":
        return values.cast(parts[0], *each(parts[1:]))
    if op == "for":
        inner = ChainMap({}, scope)
        loop = iterations(parts[1], parts[2], parts[3], inner, budget)
        return budget.charged([value_of(parts[0], inner, budget) for _ in loop])
    found = each(parts)
    if op in ("array", "tuple"):
        return budget.charged(found if op == "array" else tuple(found))
    if op == "index":
        return budget.charged(values.indexed(found[0], found[1:]))
    if op == ":":
        start, *step, stop = map(values.real, found)
        return values.span(budget, start, step[0] if step else 1.0, stop)
    return values.combined(budget, op, *found)


def _called(name: str, arguments: list[Any], scope: Scope, budget: MacroBudget) -> Any:
    function = scope.get(name)
    if isinstance(function, MacroFunction):
        if len(arguments) != len(function.arguments):
            raise MacroError(
                f"'{name}' takes {len(function.arguments)} values, not {len(arguments)}."
            )
        given = dict(zip(function.arguments, arguments, strict=True))
        # A body sees its own arguments and the file's variables, but not those of its caller.
        while isinstance(scope, ChainMap):
            scope = scope.maps[-1]
        return value_of(function.body, ChainMap(given, scope), budget)
    if name not in values.FUNCTIONS:
        raise MacroError(unknown("macro function", name, values.FUNCTIONS))
    return values.FUNCTIONS[name](*(budget.charged(arguments) if name == "sum" else arguments))
