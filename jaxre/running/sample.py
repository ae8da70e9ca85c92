"""The data of an `estimation` command: its file, window and transformations."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from jaxre.analysis.solve import linearize
from jaxre.errors import listing
from jaxre.filtering.observations import observations
from jaxre.io.cells import Row
from jaxre.io.data import read_data
from jaxre.io.excel import XLS, XLSX, read_sheet
from jaxre.io.table import read_table
from jaxre.io.text import read_bytes
from jaxre.model.model import Model
from jaxre.running.job import Job, revised

_DATA_SUFFIXES = (".m", ".mat", ".csv", ".xls", ".xlsx")
_RANGE = re.compile(r"([A-Z]{1,3})([1-9][0-9]{0,6}):([A-Z]{1,3})([1-9][0-9]{0,6})")


def sample_for(job: Job, params: dict[str, float]) -> tuple[Model, np.ndarray, str]:
    """The model with its trends dated, the data [period, observable], and their source in words."""
    model = job.model
    if not model.observables:
        raise job.error("estimation needs a varobs statement.")
    if not job.run.data and not job.value("datafile"):
        raise job.error("estimation needs a datafile; or give one with --data.")
    path = job.run.data or named_file(job, "datafile", _DATA_SUFFIXES)
    frame = _read(job, path)
    first, end = _window(job, frame, path)
    # The columns are looked up in the model in levels: under loglinear they are not yet logs.
    data = np.array(observations(job.command.model, frame)[first:end])
    if job.flag("loglinear") and not job.flag("logdata"):
        for row, column in np.argwhere(data <= 0)[:1]:
            raise job.error(
                f"loglinear takes logs of the data, but '{model.observables[column]}' is "
                f"{data[row, column]:g} in row {first + row + 1}. If they are logs, add logdata."
            )
        data = np.log(data)
    origin = first + 1.0
    if job.flag("prefilter"):
        _refuse_constants(job, model, params)
        data -= np.nansum(data, 0) / np.maximum(np.isfinite(data).sum(0), 1)
        origin = (1 - len(data)) / 2
    if model.definition.observation_trends:
        model = revised(model, trend_origin=origin)
    dated = isinstance(frame.index, pd.PeriodIndex)
    span = (
        f"{frame.index[first]} to {frame.index[end - 1]}" if dated else f"rows {first + 1} to {end}"
    )
    return model, data, f"{path}, {span}" + ", less their means" * job.flag("prefilter")


def named_file(job: Job, option: str, suffixes: tuple[str, ...]) -> Path:
    """The file that an option names, beside the model. Its extension may be left out."""
    named = job.command.folder / str(job.value(option)).replace("\\", "/")
    if named.suffix and named.is_file():
        return named
    found = [path for suffix in suffixes if (path := Path(f"{named}{suffix}")).is_file()]
    if len(found) > 1:
        raise job.error(f"The {option} could be {listing(found)}. Write its extension.")
    if not found:
        hint = " Give another with --data." * (option == "datafile")
        raise job.error(f"The {option} {named} does not exist.{hint}")
    return found[0]


def _read(job: Job, path: Path) -> pd.DataFrame:
    content = read_bytes(path)
    if not content.startswith((XLS, XLSX)):
        return read_data(path)
    sheet = job.value("xls_sheet")
    sheet = int(sheet) - 1 if isinstance(sheet, int | float) else sheet
    if not (cells := job.value("xls_range")):
        return read_data(path, sheet=sheet)
    if not (match := _RANGE.fullmatch(str(cells).upper())):
        raise job.error(f"xls_range takes two corners, such as B1:H200, not '{cells}'.")
    rows, source = read_sheet(content, str(path), sheet)
    return read_table(_within(rows, *match.groups()), f"{source}, {cells}", "", None)


def _within(rows: list[Row], left: str, top: str, right: str, bottom: str) -> list[Row]:
    def column(letters: str) -> int:
        return sum((ord(x) - ord("A") + 1) * 26**k for k, x in enumerate(reversed(letters)))

    columns = slice(column(left) - 1, column(right))
    kept = [row for row in rows if int(top) <= row.number <= int(bottom)]
    # Empty cells in front keep the columns' letters right in messages.
    return [row._replace(cells=[*[""] * columns.start, *row.cells[columns]]) for row in kept]


def _window(job: Job, frame: pd.DataFrame, path: Path) -> tuple[int, int]:
    """The first row and the one after the last, counted from zero."""
    if len(job.listed("nobs")) > 1 or len(job.listed("first_obs")) > 1:
        raise job.error("Recursive and rolling estimation are not supported: give one sample.")

    def row(name: str, default: int) -> int:
        if not isinstance(date := job.value(name), str):
            return job.whole(name, default, 1, 10**7)
        dates = [str(period).upper().replace("-0", "M").replace("-", "M") for period in frame.index]
        if (text := date.upper().rstrip("YA")) not in dates:
            raise job.error(f"{name}={date} is not among the dates of {path}.")
        return dates.index(text) + 1

    first, last = row("first_obs", 1), row("last_obs", len(frame))
    end = first - 1 + job.whole("nobs", max(last - first + 1, 1), 1, 10**7)
    if job.value("last_obs") and end != last:
        raise job.error("first_obs, nobs and last_obs disagree.")
    if end > len(frame):
        raise job.error(f"The sample is rows {first} to {end}, but {path} has {len(frame)}.")
    return first - 1, end


def _refuse_constants(job: Job, model: Model, params: dict[str, float]) -> None:
    levels = np.asarray(linearize(model, params).steady_state)
    means = np.log(levels) if job.flag("loglinear") else levels
    level = dict(zip(model.variables, means, strict=True))
    if names := [name for name in model.observables if abs(level[name]) >= 1e-9]:
        raise job.error(
            f"prefilter removes the data's means, but the steady state of {listing(names)} is "
            "not zero. As in Dynare, drop the option or the constants."
        )
