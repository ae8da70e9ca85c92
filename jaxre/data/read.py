"""Read a file of time series."""

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import pandas as pd

from jaxre.data.choices import Choices
from jaxre.data.columns import to_frame
from jaxre.data.delimited import split
from jaxre.data.excel import XLS, XLSX, read_sheet
from jaxre.data.frequencies import frequency_code
from jaxre.data.m_script import parse_m
from jaxre.data.matlab_files import from_variables, load_mat
from jaxre.data.opening import decode, read_bytes
from jaxre.data.packed_files import unpacked
from jaxre.data.table import read_table
from jaxre.data.typed_tables import PARQUET, STATA, typed_columns
from jaxre.errors import DataError

if TYPE_CHECKING:
    from jaxre.model.model import Model

_OTHER_FORMATS = {".feather", ".rds", ".rdata", ".pkl", ".npy", ".wf1"}


def read_data(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    decimal: Literal[".", ","] | None = None,
    model: "Model | None" = None,
    frequency: str | None = None,
    dates: str | None = None,
    by: str | Sequence[str] = (),
) -> pd.DataFrame:
    r"""Read time series from CSV or other text, Excel, Stata, Parquet, or a .mat or .m file.

    The encoding, separator, decimal mark, header and dates are found from the file, and so is its
    layout: a column for each series, a row for each, or a row for each series and period. Values
    are never transformed or rescaled. A .m file is parsed, never run. What had to be assumed, such
    as that a skipped period is missing or that a row holds notes, is reported in a `JaxreWarning`.

    Args:
        path: The file, which may be packed by gzip or zip, and has at most 50 MB once unpacked.
            A .mat or .m file holds a vector for each series, or a single matrix.
        sheet: The sheet of a workbook, by name or by position from 0. By default, the first that
            holds a table of numbers; with `model`, the first such sheet that has its observables,
            if any has.
        decimal: The decimal mark of numbers written as text, "." or ",". It is needed only if the
            numbers can all be read both ways, like 1,234.
        model: A model whose observables are looked for by name. If the file has them all, they
            are the only columns returned, and its other series may have any length and content.
        frequency: "annual", "quarterly" or "monthly", or its first letter. It chooses the rows of
            a file that has several frequencies, and converts none.
        dates: The name of the column of dates. It is needed only if two such columns disagree.
        by: In a table with a row for each series and period, the columns whose labels name the
            series. By default they are the fewest that tell the series apart.

    Returns:
        A DataFrame of floats, [period, series], with NaN where a value is missing. Dated rows run
        from oldest to newest on an annual, quarterly or monthly `PeriodIndex` with no gaps;
        undated rows keep their order on a `RangeIndex`. With no header, the columns are
        numbered from 0. Rows of notes below the header are in `attrs["notes"]`.

    Raises:
        DataError: The file is missing, damaged or in another format; a cell of a series is not a
            number; the dates are repeated, impossible, daily or weekly; or the file can be read
            in more than one way.

    Examples:
        >>> import pathlib
        >>> import jaxre
        >>> _ = pathlib.Path("us.csv").write_text("date,dy,pinf\n1959Q1,1.93,0.05\n1959Q2,2.24,NA")
        >>> jaxre.read_data("us.csv")
                  dy  pinf
        date
        1959Q1  1.93  0.05
        1959Q2  2.24   NaN
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"read_data takes the path of a file, not {type(path).__name__}.")
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ',', not {decimal!r}.")
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise DataError(f"sheet must be a name or a position from 0, not {sheet!r}.")
    if model is not None:
        from jaxre.model.model import require_model

        require_model(model)
    if not isinstance(dates, str | None):
        raise DataError(f"dates must be the name of a column, not {dates!r}.")
    naming = (by,) if isinstance(by, str) or not isinstance(by, Sequence) else tuple(by)
    choices = Choices(model, decimal, frequency_code(frequency), dates, naming)
    source = os.fspath(path)
    content, suffix = unpacked(read_bytes(path), source)
    if not content:
        raise DataError(f"{source} is empty.")
    if suffix in _OTHER_FORMATS:
        raise DataError(f"{source}: {suffix} files are not supported. Save the data as CSV.")

    # The content decides the format, since many downloads named .xls are really text.
    if content.startswith((XLSX, XLS)):
        rows, source = read_sheet(content, source, sheet, model)
        return read_table(rows, source, "", choices)
    if sheet is not None:
        raise DataError(f"{source} is not an Excel workbook, so it has no sheet {sheet!r}.")
    is_stata = suffix == ".dta" or content.startswith(STATA)
    if is_stata or suffix == ".parquet" or (content[:4] == content[-4:] == PARQUET):
        return to_frame(typed_columns(content, source, is_stata), choices)
    if suffix == ".mat" or content.startswith(b"MATLAB 5.0 MAT-file"):
        return from_variables(load_mat(content, source), source, choices)
    text = decode(content, source)
    if suffix == ".m":
        return from_variables(parse_m(text, source), source, choices)
    rows, separator = split(text, source, decimal)
    return read_table(rows, source, separator, choices)
