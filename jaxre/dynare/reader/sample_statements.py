"""The statements about a sample and how it is reported: `data`, `set_time` and `shock_groups`."""

import re

from jaxre.dynare.reader import vocabulary
from jaxre.dynare.reader.declarations import Declared
from jaxre.dynare.reader.options import read_known_options
from jaxre.dynare.reader.scanner import Scanner
from jaxre.dynare.reader.state import Omission, State
from jaxre.dynare.reader.value_statements import Action
from jaxre.matlab.source import Place

_DATA_OPTIONS = "file", "first_obs", "last_obs", "nobs", "series", "xls_range", "xls_sheet"


def data(scanner: Scanner, declared: Declared, word: str, place: Place) -> Action:
    """The file and the rows of later estimations, which then name no `datafile`."""
    options = read_known_options(scanner, word, _DATA_OPTIONS)
    scanner.expect(";")
    if not options.keys() & {"file", "series"}:
        raise place.error("The data command needs a file.")

    def run(state: State) -> None:
        state.dataset |= {"datafile" if name == "file" else name: x for name, x in options.items()}
        if "series" in options:
            state.omitted[word] = Omission("data in a dseries", place, vocabulary.ESTIMATING)

    return run


def set_time(scanner: Scanner, declared: Declared, word: str, place: Place) -> Action:
    """The date of the first row of data that have no dates."""
    start = scanner.start
    scanner.skip_statement()
    date = re.fullmatch(
        r"\(\s*(\d{1,4}(?:[YA]|[QM]\d\d?))\s*\)\s*;",
        scanner.source.text[start : scanner.passed],
        re.I,
    )

    def run(state: State) -> None:
        state.first_date = date[1].upper() if date else ""
        if not date:
            state.skip(place)

    return run


def shock_groups(scanner: Scanner, declared: Declared, word: str, place: Place) -> Action:
    """Rows of `label = shock, shock`."""
    name = str(read_known_options(scanner, word, ["name"]).get("name", "default"))
    scanner.expect(";")
    groups = {}
    for _ in scanner.rows(word, place):
        label = scanner.take()[1:-1] if scanner.kind == "string" else scanner.name()
        scanner.expect("=")
        groups[label] = declared.read_names(scanner, "varexo")

    def run(state: State) -> None:
        state.shock_groups[name] = groups

    return run
