"""What one cell of a table holds: a number, a mark for a missing value, or text."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

Cell = str | float


class Row(NamedTuple):
    """The cells of a row, and its number as an editor or a spreadsheet shows it."""

    number: int
    cells: list[Cell]

    def at(self, place: int) -> Cell:
        """The cell at a place counted from 0, which is empty beyond the end of the row."""
        return self.cells[place] if place < len(self.cells) else ""

    @property
    def filled(self) -> list[Cell]:
        """The cells that are not empty."""
        return [cell for cell in self.cells if cell != ""]


_MISSING = frozenset(
    {"", ".", "..", "...", "-", "--", "\u2014", ":", "?", "missing", "none", "null", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "(na)", "<na>", "nan", "-nan", "nd", "n.d."}
    | {"#n/a", "#na", "#n/a n/a", "#nv", "#n/d"}
)
_CLEAN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u200b": "", "\u200e": "", "\u200f": ""}
)


# Statistical offices mark breaks, estimates, forecasts, provisional values and the like by these
# letters. The k, m and t of thousands, millions and trillions are not among them.
_FLAG = "[bcdefinprsuz]{1,3}"
_FLAGGED = re.compile(
    rf"(.*?)(?:\s(?:{_FLAG})?\s?@[A-Z]|\s{_FLAG}|(?<=:)\s?[a-z]{{1,3}}"
    rf"|\((?i:{_FLAG})\)|\[(?i:{_FLAG})\])"
)


def _number_pattern(decimal: str, groups: str) -> re.Pattern[str]:
    """Matches a number with this decimal mark and any one of the thousands separators `groups`."""
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}([{groups}])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    return re.compile(
        rf"[+-]?(?:(?:{whole})(?:[{decimal}][0-9]+|\.)?|[{decimal}][0-9]+)(?:[eEdD][+-]?[0-9]+)?"
    )


_NUMBER = {".": _number_pattern(".", ", '"), ",": _number_pattern(",", ". '")}


def tidy(cell: Cell) -> str:
    """A cell as text, with typographic spaces, minus signs and digits made plain."""
    if not isinstance(cell, str):
        return f"{cell:.15g}"
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_CLEAN)
    return cell.strip().removeprefix("'").removesuffix("'")


def without_flag(cell: Cell) -> Cell:
    """A value such as '107.5 p', ': c' or '3.1 [r]' without its flag. Other cells are unchanged."""
    if isinstance(cell, str) and (match := _FLAGGED.fullmatch(tidy(cell))):
        value = match[1].strip()
        if value and (is_number(value) or is_missing(value)):
            return value
    return cell


def is_missing(cell: Cell) -> bool:
    """Whether the cell is empty or holds a mark for a missing value, such as NA."""
    return tidy(cell).lower() in _MISSING


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(to_number(cell, mark) is not None for mark in ".,")


def to_number(cell: Cell, decimal: str) -> float | None:
    """The cell's number under this decimal mark, or None."""
    if not isinstance(cell, str):
        return None if math.isnan(cell) else cell
    text = tidy(cell)
    match = _NUMBER[decimal].fullmatch(text)
    if match is None:
        return None
    if match[1]:
        text = text.replace(match[1], "")
    return float(text.replace(",", ".").lower().replace("d", "e"))


def infer_decimal(cells: Iterable[Cell], point_is_usual: bool) -> str | Cell:
    """The decimal mark that most cells need; or, if no cell settles it, an ambiguous cell.

    '0,5' and '1,234.5' each fit only one mark. '1,234' fits both. So does '1.234', but with
    `point_is_usual` its point is taken to be the decimal mark.
    """
    points = commas = 0
    doubtful: Cell | None = None
    for cell in cells:
        point, comma = to_number(cell, "."), to_number(cell, ",")
        if point == comma:
            continue
        if comma is None:
            points += 1
        elif point is None:
            commas += 1
        elif doubtful is None and ("," in tidy(cell) or not point_is_usual):
            doubtful = cell
    if points or commas or doubtful is None:
        return "," if commas > points else "."
    return doubtful


def letter(column: int) -> str:
    """A spreadsheet's name for a column counted from 0: A, B, ..., AA."""
    rest, last = divmod(column, 26)
    return (letter(rest - 1) if rest else "") + chr(ord("A") + last)
