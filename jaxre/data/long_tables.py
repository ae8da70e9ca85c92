"""Long tables, which have a row for each series and period, and say in words which series it is."""

import re
from collections.abc import Sequence

from jaxre.data.cells import Cell, is_missing, tidy
from jaxre.data.choices import Choices
from jaxre.data.date_columns import bare_name, column_named, holds_dates
from jaxre.data.periods import Column
from jaxre.model.column_labels import has_observables

#: What the statistical offices' exchange format calls the column of values.
STANDARD_VALUE = "obsvalue"
_VALUE = (STANDARD_VALUE, "observationvalue", "value", "values", "wert", "valeur", "valor")
# These columns describe one observation, and so never tell one series from another.
_REMARK = re.compile(
    r"obs(?:ervation)?(?:status|conf|com|prebreak).*|.*flags?(?:codes?)?|(?:conf)?status"
    r"|(?:foot)?notes?|comments?|remarks?|last(?:update|updated)|action"
)


def is_remark(column: Column) -> bool:
    """Whether a column's name says that it holds flags or notes."""
    return bool(_REMARK.fullmatch(bare_name(column.name)))


def value_column(numbers: list[Column]) -> Column | None:
    """The column whose name says that it holds the values, if there is one."""
    filled = [column for column in numbers if not all(map(is_missing, column.cells))]
    found = (column for name in _VALUE for column in filled if bare_name(column.name) == name)
    return next(found, None)


def without_descriptions(columns: list[Column], numbers: list[Column]) -> list[Column]:
    """The columns without the rows that only describe a series, and have no date and no value."""
    dates = [column for column in columns if bare_name(column.name) == "timeperiod"]
    if not dates or (values := value_column(numbers)) is None:
        return columns
    pairs = enumerate(zip(dates[0].cells, values.cells, strict=True))
    kept = [i for i, cells in pairs if not all(map(is_missing, cells))]
    return columns if len(kept) == len(values.cells) else [x.only(kept) for x in columns]


def naming_columns(
    dates: Column, labels: list[Column], leading: list[Column], choices: Choices
) -> list[Column]:
    """The fewest of the `labels` that tell the series apart; none if there is one row a date.

    The `leading` ones do so even where two series have no date in common.
    """
    if choices.by:
        return [column_named(labels, name, "by") for name in choices.by]
    usable = [x for x in labels if not is_remark(x) and not holds_dates(x)]
    usable.sort(key=lambda column: not has_observables(choices.model, {*codes(column)}))
    chosen: list[Column] = []
    for column in usable:
        always = any(column is x for x in leading)
        others = chosen if always else [dates, *chosen]
        if _distinct([*others, column]) > _distinct(others):
            chosen.append(column)
    for column in list(chosen):
        rest = [other for other in chosen if other is not column]
        if _distinct(rest) == _distinct(chosen):
            chosen = rest
    if not chosen and usable and has_observables(choices.model, {*codes(usable[0])}):
        return usable[:1]
    return chosen


def series_names(naming: list[Column], count: int) -> list[str]:
    """For each of `count` rows, the name of its series: its labels, joined by points."""
    parts = zip(*map(codes, naming), strict=True) if naming else [()] * count
    return [".".join(filter(None, row)) for row in parts]


def codes(column: Column) -> list[str]:
    """A column's labels. Of a code with its meaning, as in 'US: United States', it is the code."""
    whole = {cell: tidy(cell) for cell in {*column.cells}}
    short = {cell: re.sub(r"^([A-Z0-9_]+):\s?\S.*", r"\1", text) for cell, text in whole.items()}
    names = short if len({*short.values()}) == len({*whole.values()}) else whole
    return [names[cell] for cell in column.cells]


def spread(values: Column, names: Sequence[str], places: Sequence[int], count: int) -> list[Column]:
    """A column of `count` cells for each name. Row i goes to the position `places[i]`."""
    table: dict[str, tuple[list[int], list[Cell]]] = {}
    for name, place, row, cell in zip(names, places, values.rows, values.cells, strict=True):
        if name not in table:
            table[name] = [row] * count, [""] * count
        table[name][0][place], table[name][1][place] = row, cell
    return [values._replace(name=k, rows=rows, cells=cells) for k, (rows, cells) in table.items()]


def _distinct(columns: list[Column]) -> int:
    return len({*zip(*(column.cells for column in columns), strict=True)}) or 1
