"""Make a DataFrame from columns of cells: find the dates, and read the rest as numbers."""

import math
import re
from itertools import pairwise

import numpy as np
import pandas as pd

from jaxre.errors import DataError, listing
from jaxre.io.cells import infer_decimal, is_missing, is_number, tidy, to_number
from jaxre.io.dates import Stamp, month_number, numeric_dates, written_date
from jaxre.io.periods import EXAMPLES, Column, on_calendar, to_periods
from jaxre.io.text import notice

_YEAR = {"year", "years", "yr", "jahr", "année", "annee", "año"}
_QUARTER = {"quarter", "quarters", "qtr", "quartal", "trimestre"}
_MONTH = {"month", "months", "monat", "mois", "mes"}
_DATE = {"date", "dates", "datum", "fecha", "observationdate", "sasdate", "yearquarter", "yq"}
_TIME = {"time", "timeline", "period", "periods", "timeperiod", "obs"}
DATE_NAMES = _YEAR | _QUARTER | _MONTH | _DATE | _TIME
_Q1_TO_Q4 = ("Q1", "Q2", "Q3", "Q4")
_CODES = (-999.0, -9999.0, -99999.0, -999.99, -99.99)


def plain(name: object) -> str:
    """'Observation_Date' as 'observationdate'."""
    return re.sub(r"[\W_]", "", str(name).lower())


def to_frame(
    columns: list[Column], decimal: str | None = None, point_is_usual: bool = True
) -> pd.DataFrame:
    source = columns[0].source
    # R and pandas write row numbers under an empty name.
    if len(columns) > 1 and columns[0].name in ("", "Unnamed: 0") and _counts_rows(columns[0]):
        columns = columns[1:]
    index, series = _split_dates(columns)
    words = [column for column in series if _is_words(column)]
    series = [column for column in series if not _is_words(column)]
    if not series:
        raise DataError(f"{source} has no column of numbers.")
    if words:
        notice(f"{source}: left out {listing(c.label for c in words)}, for holding only text.")
    if decimal is None:
        decimal = _decimal(series, point_is_usual)
    numbered = isinstance(series[0].name, int)
    values: dict[str | int, list[float]] = {}
    for position, column in enumerate(series):
        if column.name == "":
            first = next(i for i, cell in enumerate(column.cells) if cell != "")
            raise column.error(first, "is in a column with no name. Name the column or remove it.")
        if column.name in values:
            raise DataError(f"{source} has two columns named '{column.name}'. Rename one.")
        values[position if numbered else column.name] = _numbers(column, decimal)
    frame = pd.DataFrame(values, index=index, dtype=np.float64)
    return frame if index is None else on_calendar(frame, source)


def _split_dates(columns: list[Column]) -> tuple[pd.PeriodIndex | None, list[Column]]:
    """The index, if there are dates, and the columns that remain."""

    def without(*used: Column) -> list[Column]:
        return [column for column in columns if all(column is not other for other in used)]

    named = [column for column in columns if plain(column.name) in DATE_NAMES]
    for column in named + without(*named):
        head = [cell for cell in column.cells[:50] if not is_missing(cell)]
        if sum(written_date(cell) is not None for cell in head) > len(head) / 2:
            return to_periods(_written(column), column), without(column)
    year = next((column for column in named if plain(column.name) in _YEAR), None)
    for part in columns:
        if year and (joined := _join(year, part)):
            return to_periods(_written(joined), joined), without(year, part)
    for column in named:
        if _counts_rows(column) and len(columns) > 1:
            return _split_dates(without(column))
        if stamps := _numeric(column):
            return to_periods(stamps, column), without(column)
        start = _plain_numbers(column)[0]
        # 'obs' or 'time' may name a series, if it does not even begin like a date.
        if plain(column.name) not in _TIME or start is None or numeric_dates([start]):
            raise column.error(_worst(column), f"is not a date. {EXAMPLES}")
    first = columns[0]
    if len(columns) > 1 and (stamps := _numeric(first)) and _like_a_calendar(stamps):
        return to_periods(stamps, first), without(first)
    return None, columns


def _written(column: Column) -> list[Stamp]:
    stamps = []
    for i, cell in enumerate(column.cells):
        if (stamp := written_date(cell)) is None:
            raise column.error(i, f"is not a date. {EXAMPLES}")
        stamps.append(stamp)
    return stamps


def _plain_numbers(column: Column) -> list[float | None]:
    """Dates and row numbers have no thousands separator, so either mark is a decimal mark."""
    return [to_number(tidy(cell).replace(",", "."), ".") for cell in column.cells]


def _numeric(column: Column) -> list[Stamp] | None:
    values = [value for value in _plain_numbers(column) if value is not None]
    return numeric_dates(values) if len(values) == len(column.cells) else None


def _worst(column: Column) -> int:
    """The cell to blame in a column that is not all dates."""
    values = _plain_numbers(column)
    if None in values:
        return values.index(None)
    return next((i for i, v in enumerate(values) if not numeric_dates([v or 0.0])), 0)


def _counts_rows(column: Column) -> bool:
    values = _plain_numbers(column)
    start = values[0]
    return (
        start is not None
        and start.is_integer()
        and start < 1000
        and all(value == start + i for i, value in enumerate(values))
    )


def _like_a_calendar(stamps: list[Stamp]) -> bool:
    """Whether numbers with no telling name advance one period at a time, as data never do."""
    if stamps[0].kind == "day":
        ticks = [12 * s.year + s.part for s in stamps]
        steps = [abs(b - a) for a, b in pairwise(ticks)]
        regular = max(steps.count(step) for step in (1, 3, 12))
    else:
        per_year = 1 if stamps[0].kind == "Y" else 4 if max(s.part for s in stamps) <= 4 else 12
        ticks = [per_year * s.year + s.part for s in stamps]
        steps = [b - a for a, b in pairwise(ticks)]
        regular = max(steps.count(1), steps.count(-1))
    return len(stamps) >= 3 and regular >= 0.75 * len(steps) and stamps[0].year >= 1500


def _join(year: Column, part: Column) -> Column | None:
    """A column of years and one of quarters or months, as one column of dates."""
    name = plain(part.name)
    texts = [tidy(cell).upper() for cell in part.cells]
    if name in _QUARTER or (name == "q" and set(texts) <= {*"1234"}) or texts[0] in _Q1_TO_Q4:
        tails = ["Q" + text.removeprefix("Q") for text in texts]
    elif name in _MONTH:
        tails = [f"M{month_number(text) or text.removeprefix('M')}" for text in texts]
    elif name == "period":
        tails = [f":{text}" if text.isdigit() else text for text in texts]
    else:
        return None
    cells, last = [], ""
    for cell, tail in zip(year.cells, tails, strict=True):
        last = tidy(cell) or last  # printed tables give each year once
        cells.append(last + tail)
    return year._replace(label=f"{year.label} with {part.label}", cells=cells)


def _is_words(column: Column) -> bool:
    """Whether a column holds remarks or labels, with nothing that may be meant as a number."""
    known = [tidy(cell) for cell in column.cells if not is_missing(cell)]
    return bool(known) and all(
        re.match(r"\W*[^\W\d]", text) and not written_date(text) for text in known
    )


def _decimal(series: list[Column], point_is_usual: bool) -> str:
    found = infer_decimal((cell for column in series for cell in column.cells), point_is_usual)
    if found in (".", ","):
        return str(found)
    column = next(column for column in series if found in column.cells)
    raise column.error(
        column.cells.index(found),
        f"may be {to_number(found, '.'):g} or {to_number(found, ','):g}, and no other number "
        "shows which mark is the decimal one. Pass decimal='.' or decimal=',' to read_data, or "
        "save the numbers with decimal points, commas between them and no thousands separator.",
    )


def _numbers(column: Column, decimal: str) -> list[float]:
    values = []
    for i, cell in enumerate(column.cells):
        value = to_number(cell, decimal)
        if value is None and not is_missing(cell):
            raise column.error(i, _why_not(tidy(cell), decimal))
        if value is not None and math.isinf(value):
            raise column.error(i, "is infinite. Write NaN if the value is missing.")
        values.append(math.nan if value is None else value)
    if code := next((code for code in _CODES if code in values), None):
        notice(
            f"{column.source}, row {column.rows[values.index(code)]}, {column.label}: {code:g} was "
            "read as a number. If it marks a missing value, replace it with NaN."
        )
    return values


def _why_not(text: str, decimal: str) -> str:
    if is_number(text):
        return f"does not fit the decimal mark '{decimal}'. Use one mark throughout the file."
    if written_date(text):
        return "is a date among the numbers. Keep one column of dates, shared by all series."
    if text.endswith("%") and is_number(text[:-1]):
        return "may mean percent or a fraction. Write plain numbers in the units of the model."
    return "is not a number. Correct it, or write NaN if the value is missing."
