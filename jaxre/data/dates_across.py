"""Tables whose dates run across the top, and that have a row for each series."""

from itertools import pairwise

import pandas as pd

from jaxre.data import long_tables
from jaxre.data.cells import Cell, Row, is_missing, is_number, tidy, without_flag
from jaxre.data.choices import Choices
from jaxre.data.columns import to_frame
from jaxre.data.dates import date_or_year, may_be_a_date, written_date
from jaxre.data.periods import EXAMPLES, Column
from jaxre.errors import DataError

# Titles may take this many rows above the dates.
_MOST_TITLES = 30


def row_of_dates(rows: list[Row]) -> int | None:
    """The position of the row that dates the columns, if the table has one."""
    for i, row in enumerate(rows[: min(_MOST_TITLES, len(rows) - 1)]):
        places = _dated_places(row)
        if len(places) < 2 or len({row.cells[j] for j in places}) < len(places):
            continue
        is_written = any(written_date(row.cells[j]) for j in places)
        years = [int(tidy(row.cells[j])) for j in places] if not is_written else []
        if any(abs(b - a) != 1 for a, b in pairwise(years)):
            continue
        after = [cell for cell in row.cells[places[0] :] if cell != ""]
        below = rows[i + 1 : i + _MOST_TITLES]
        if len(places) <= len(after) / 2 or any(_has_a_date_first(x, places) for x in below):
            continue
        if any(_is_series(other, places) for other in below):
            return i
    return None


def read_across(
    rows: list[Row], top: int, source: str, choices: Choices, point_is_usual: bool
) -> pd.DataFrame:
    """The table below the row of dates at position `top`."""
    header, places = rows[top], _dated_places(rows[top])
    for cell in header.cells[places[0] : places[-1]]:
        if cell != "" and not date_or_year(cell):
            raise DataError(f"{source}, row {header.number}: '{cell}' is not a date. {EXAMPLES}")
    body = [row for row in rows[top + 1 :] if _is_series(row, places)]
    # Eurostat writes the names of several columns into the first cell, and their labels likewise.
    is_packed = places[0] == 1 and "\\" in tidy(header.cells[0])

    def labels(row: Row) -> list[str]:
        cells = [*map(tidy, row.cells[: places[0]])]
        return cells[0].partition("\\")[0].split(",") if is_packed else cells

    names, table = labels(header), [labels(row) for row in body]
    for row, own in zip(body, table, strict=True):
        if len(own) != len(names) or not any(own):
            raise DataError(f"{source}, row {row.number} does not say which series it holds.")
        if any(map(is_number, row.cells[len(header.cells) :])):
            raise DataError(f"{source}, row {row.number} has more values than there are dates.")

    def stacked(name: str, label: str, cells: list[Cell]) -> Column:
        return Column(source, name, label, [row.number for row in body for _ in places], cells)

    naming = [
        stacked(name or f"column {k + 1}", f"column {k + 1}", [x[k] for x in table for _ in places])
        for k, name in enumerate(names)
    ]
    dates = stacked("TIME_PERIOD", "the dates", [header.cells[j] for _ in body for j in places])
    dates = dates._replace(rows=[header.number] * len(dates.cells))
    values = stacked("OBS_VALUE", "the values", [row.at(j) for row in body for j in places])
    chosen = long_tables.naming_columns(dates, naming, naming, choices)
    chosen = chosen or [column for column in naming if any(column.cells)][-1:]
    first: dict[str, int] = {}
    for name, number in zip(
        long_tables.series_names(chosen, len(values.rows)), values.rows, strict=True
    ):
        if first.setdefault(name, number) != number:
            raise DataError(
                f"{source}: rows {first[name]} and {number} are both named '{name}'. Rename one."
            )
    choices = choices._replace(dates="TIME_PERIOD", by=tuple(str(x.name) for x in chosen))
    return to_frame([*chosen, dates, values], choices, point_is_usual)


def _dated_places(row: Row) -> list[int]:
    """The places of a row's dates, if they follow some labels and no number."""
    places = [j for j, cell in enumerate(row.cells) if date_or_year(cell)]
    return (
        places if places and places[0] and not any(map(is_number, row.cells[: places[0]])) else []
    )


def _has_a_date_first(row: Row, places: list[int]) -> bool:
    """Whether a row is dated like an observation, or has dates where values should be."""
    return may_be_a_date(row.cells[0]) or written_date(row.at(places[0])) is not None


def _is_series(row: Row, places: list[int]) -> bool:
    """Whether a row holds values, or marks for missing ones, and so is no heading or note."""
    cells = [without_flag(row.at(j)) for j in places]
    return any(is_number(cell) or (cell != "" and is_missing(cell)) for cell in cells)
