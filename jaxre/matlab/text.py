"""MATLAB's functions on text, and the text that printing gives."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxre.matlab import literals
from jaxre.matlab.faults import Refused
from jaxre.matlab.indexing import gathered, places_of
from jaxre.matlab.limits import spend
from jaxre.matlab.values import (
    Cell,
    Complex,
    field_of,
    numbers,
    numeric,
    require_room,
    shape_of,
    size_of,
    text_of,
    whole_number,
)

_CONVERSION = re.compile(r"(%%|%[-+ #0]{0,5}\d{0,3}(?:\.\d{0,3})?l?[diufeEgGsc])")
_ESCAPES = {"n": "\n", "t": "\t", "r": "\r", "\\": "\\"}
_LONGEST_DISPLAY = 10_000


def sprintf(template: Any, *given: Any) -> str:
    """The values in a format, which is used again for as long as values remain."""
    parts = _CONVERSION.split(text_of(template))
    parts[::2] = [re.sub(r"\\(.)", lambda m: _ESCAPES.get(m[1], m[0]), x) for x in parts[::2]]
    if any("%" in part for part in parts[::2]):
        raise Refused("its format is not supported")
    values: list[Any] = []
    for x in given:
        values += [x] if isinstance(x, str) else numbers(x).ravel(order="F").tolist()
    fields = [k for k in range(1, len(parts), 2) if parts[k] != "%%"]
    rounds = max(math.ceil(len(values) / len(fields)), 1) if fields else 1
    require_room(rounds * (len(text_of(template)) + 20 * len(fields)))
    spend(len(values) / 10)
    pieces, remaining = [], values[::-1]
    for _ in range(rounds):
        for k, part in enumerate(parts):
            if k % 2 == 0 or part == "%%":
                pieces.append("%" if k % 2 else part)
            elif remaining:
                pieces.append(_converted(part.replace("l", ""), remaining.pop()))
            elif values:
                break
    return "".join(pieces)


def _converted(field: str, value: str | float) -> str:
    flags, kind = field[:-1], field[-1]
    if isinstance(value, str):
        return f"{flags if kind == 's' else flags.partition('.')[0]}s" % value
    if not math.isfinite(value):
        return f"{flags.partition('.')[0]}s" % f"{value:g}".replace("nan", "NaN").replace("i", "I")
    if kind in "diusc" and not value.is_integer():
        return f"{flags}{'g' if kind in 'sc' else 'e'}" % value
    return f"{flags}s" % chr(int(value)) if kind in "sc" else field % value


def _num2str(value: Any, style: Any = None) -> str:
    if isinstance(value, str):
        return value
    if len(x := numbers(value)) > 1:
        raise Refused("it needs one number, or a row of them")
    if isinstance(style, str):
        return sprintf(style, x).strip()
    largest = np.abs(x[np.isfinite(x)]).max(initial=1)
    digits = whole_number(style) if style is not None else math.floor(math.log10(largest)) + 5
    whole = style is None and (x == np.round(x)).all()
    return sprintf("%d  " if whole else f"%.{min(digits, 17)}g  ", x).strip()


def displayed(value: Any, depth: int = 0) -> str:
    """A value as `disp` shows it, with more digits than MATLAB's default."""
    if depth > 2 or size_of(value) > _LONGEST_DISPLAY:
        return "{}x{} values".format(*shape_of(value))
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return "\n".join(f"{k}: {displayed(field_of(value, k), depth + 1)}" for k in value)
    if isinstance(value, list):
        cells = [displayed(entry, depth + 1) for entry in value]
    elif isinstance(value, Complex):
        entries = (numbers(value.real) + 1j * numbers(value.imag)).ravel(order="F")
        cells = [f"{z:.6g}".replace("j", "i") for z in entries]
    else:
        cells = [_converted("%.8g", x + 0.0) for x in numbers(value).ravel(order="F").tolist()]
    width = min(max(map(len, cells), default=0), 40)
    return "\n".join("   ".join(cells[k].rjust(width) for k in row) for row in places_of(value))


def printed(name: str, arguments: list[Any]) -> str:
    """What one of the `PRINTING` functions writes to the screen."""
    if name in ("disp", "display"):
        return displayed(*arguments[:1]) + "\n"
    if not isinstance(arguments[0], str):
        if whole_number(arguments[0]) not in (1, 2):
            raise Refused("it writes to a file")
        arguments = arguments[1:]
    return sprintf(*arguments)


PRINTING = frozenset(("disp", "display", "fprintf", "printf"))


def _on_each(change: Callable[..., str]) -> Callable[..., Any]:
    """A function of one text, which goes through a list of texts too."""

    def changed(value: Any, *rest: Any) -> Any:
        if not isinstance(value, list):
            return change(text_of(value), *rest)
        spend(len(value) / 10)
        found = [change(text_of(x), *rest) for x in value]
        return Cell(found, value.shape) if isinstance(value, Cell) else found

    return changed


def _same(key: Callable[[str], str]) -> Callable[[Any, Any], np.ndarray]:
    def same(a: Any, b: Any) -> np.ndarray:
        a, b = (b, a) if isinstance(a, list) and (len(a) > 1 or isinstance(b, str)) else (a, b)
        others = b if isinstance(b, list) else [b]
        wanted = key(text_of(a)) if isinstance(a, str | list) else None
        hits = [isinstance(x, str) and key(x) == wanted for x in others]
        return np.array(hits, bool).reshape(shape_of(others), order="F")

    return same


def _strmatch(text: Any, names: Any, exact: Any = None) -> np.ndarray:
    if not isinstance(names, list):
        raise Refused("it needs a list of names")
    text = text_of(text)
    hits = [name.rstrip() == text.rstrip() if exact else name.startswith(text) for name in names]
    return numeric(np.flatnonzero(hits) + 1).T


def _varlist_indices(wanted: Any, names: Any) -> np.ndarray:
    """Dynare's function for the places of some names among others, each given once."""
    chosen = dict.fromkeys(map(text_of, wanted if isinstance(wanted, list) else [wanted]))
    places = [_strmatch(name, names, exact=True) for name in chosen]
    if not places or any(place.size != 1 for place in places):
        raise Refused("a name in its list is unknown")
    return np.vstack(places)


def _char(*given: Any) -> Any:
    lines = [text_of(x) for part in given for x in (part if isinstance(part, list) else [part])]
    return lines[0] if len(lines) == 1 else lines


def _strcat(*parts: Any) -> Any:
    cells = [part for part in parts if isinstance(part, list)]
    count = max(map(len, cells), default=1)
    require_room(count * sum(map(size_of, parts)))
    found = [
        "".join(text_of(x[k % len(x)]) if isinstance(x, list) else str.rstrip(x) for x in parts)
        for k in range(count)
    ]
    return gathered(found, places_of(max(cells, key=len))) if cells else found[0]


def _strrep(text: str, old: Any, new: Any) -> str:
    require_room(len(text) + text.count(text_of(old)) * len(text_of(new)))
    return text.replace(old, new) if old else text


def _is_member(value: Any, others: Any) -> np.ndarray:
    if isinstance(value, list) and isinstance(others, str):
        others = [others]
    if not isinstance(others, list):
        return np.isin(numbers(value), numbers(others))
    entries, known = value if isinstance(value, list) else [value], {*map(text_of, others)}
    return np.array([text_of(x) in known for x in entries]).reshape(shape_of(entries), order="F")


def _str2double(text: Any) -> np.ndarray:
    is_number = re.fullmatch(rf"\s*[+-]?{literals.NUMBER}\s*", text_of(text))
    if not is_number:
        raise Refused("its text is not a plain number")
    return numeric(literals.number(text_of(text)))


OF_TEXT: dict[str, Callable[..., Any]] = {
    "sprintf": sprintf,
    "num2str": _num2str,
    "int2str": lambda x: str(whole_number(x)),
    "str2double": _str2double,
    "str2num": _str2double,
    "char": _char,
    "strvcat": _char,
    "cellstr": lambda x: _on_each(str.rstrip)(x if isinstance(x, list) else Cell([x], (1, 1))),
    "strcat": _strcat,
    "strcmp": _same(str),
    "strcmpi": _same(str.lower),
    "startsWith": lambda text, start: np.array([[text_of(text).startswith(text_of(start))]]),
    "contains": lambda text, part: np.array([[text_of(part) in text_of(text)]]),
    "strmatch": _strmatch,
    "varlist_indices": _varlist_indices,
    "ismember": _is_member,
    "deblank": _on_each(str.rstrip),
    "strtrim": _on_each(str.strip),
    "lower": _on_each(str.lower),
    "upper": _on_each(str.upper),
    "strrep": _on_each(_strrep),
}
