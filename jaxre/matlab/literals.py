"""Numbers, texts, and matrices of plain numbers, as MATLAB writes them."""

import re

import numpy as np

from jaxre.matlab.faults import Refused

STRING = r"""(?<![\w)\]}.'])'(?:[^'\n]|'')*+'|"[^"\n]*\""""
#: Finds the names of variables and functions, and not those of fields.
NAME = re.compile(r"(?<![\w.])[A-Za-z]\w*")
NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][+-]?\d+)?"
#: Stands where three dots have joined two lines, so that the lines can still be counted.
JOINED = "\r"
_ENTRY = re.compile(rf"[+-]?(?:{NUMBER}|NaN|nan|NA)")


def nesting(text: str) -> int:
    """One for an opening bracket, minus one for a closing bracket, and otherwise zero."""
    return 1 if text in ("(", "[", "{") else -1 if text in (")", "]", "}") else 0


def number(text: str) -> float:
    """The number in a text that matches `NUMBER`, or NaN for Octave's NA."""
    return np.nan if text.endswith("NA") else float(text.lower().replace("d", "e"))


def matrix(text: str) -> np.ndarray:
    """The matrix written between square brackets."""
    rows: list[list[float]] = []
    row: list[float] = []
    below = 0
    for entry in re.findall(rf"[;\n{JOINED}]|[^\s,;]+", f"{text};"):
        if entry not in (";", "\n", JOINED):
            if not _ENTRY.fullmatch(entry):
                raise Refused(f"'{entry[:40]}' in a matrix is not a number or NaN", below)
            row.append(number(entry))
        elif row and entry != JOINED:
            if rows and len(row) != len(rows[0]):
                raise Refused(f"this row has {len(row)} values, not {len(rows[0])}", below)
            rows.append(row)
            row = []
        below += entry in ("\n", JOINED)
    return np.array(rows, dtype=float, ndmin=2)
