"""`run`: all the commands of a Dynare file, from Python."""

import contextlib
import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxre.display.report import Report, Verbatim
from jaxre.dynare.commands.command_result import CommandResult
from jaxre.dynare.commands.job import Run
from jaxre.dynare.commands.results_file import evaluated, final_structures, write_results
from jaxre.dynare.commands.runner import reports
from jaxre.dynare.reader.state import Unknown
from jaxre.errors import JaxreError
from jaxre.kernels.closures import WithClosures
from jaxre.matlab.faults import Refused
from jaxre.model.arguments import whole_number
from jaxre.model.model import Model

if TYPE_CHECKING:
    from jaxre.estimation.fit import Fit

# The JSON document has only those of MATLAB's matrices that are no larger than this.
_MOST_ENTRIES_IN_JSON = 10_000


class DynareRun:
    """What `run` returns: the results of a Dynare file's commands and MATLAB lines.

    Printing it shows the tables that `jaxre run` prints. MATLAB's values have MATLAB's shapes, so
    that a number is an array [1, 1]. A struct is a dict, and a cell array is a list.

    Attributes:
        commands: a dict of results for each command that was carried out, with the keys of
            `jaxre run --json`.
    """

    def __init__(self, path: Path, progress: Run) -> None:
        self._path, self._progress = path, progress
        self._reports: list[Report] = []
        self.commands: list[dict[str, Any]] = []

    @property
    def results(self) -> list[CommandResult]:
        """For each of `commands`, the `Model` that it worked on, and any `Fit` or draws."""
        return list(self._progress.made or ())

    @property
    def model(self) -> Model:
        """The model of the last command that had one. If none had, it raises `JaxreError`."""
        return self._last("model", "no command that needs the model")

    @property
    def fit(self) -> "Fit":
        """The `Fit` of the last `estimation` that has one. If none has, it raises `JaxreError`."""
        return self._last("fit", "no estimation that searches for a mode without sampling")

    @property
    def draws(self) -> Any:
        """The draws of the last `estimation` that sampled. If none did, it raises `JaxreError`."""
        return self._last("draws", "no estimation that samples the posterior")

    @property
    def oo(self) -> dict[str, Any]:
        """Dynare's `oo_` at the end of the file, such as `oo["irfs"]` and `oo["dr"]["ghx"]`."""
        return self._structures["oo_"]

    @property
    def M(self) -> dict[str, Any]:
        """Dynare's `M_` at the end of the file, such as `M["params"]` and `M["endo_names"]`."""
        return self._structures["M_"]

    @property
    def workspace(self) -> dict[str, Any]:
        """MATLAB's variables at the end of the file, apart from those whose code was skipped."""
        found = {}
        for name, value in self._progress.state.workspace.items():
            with contextlib.suppress(Refused):
                if not isinstance(value, Unknown):
                    found[name] = evaluated(value)
        return found

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write what `jaxre run --out` writes: tables, figures, JSON and `MODEL_results.mat`.

        Args:
            folder: where the files go. It is made if it does not exist.
            overwrite: allow a folder that is not empty.

        Raises:
            JaxreError: the folder is a file, or is not empty.
        """
        path = Path(folder).expanduser()
        if path.exists() and not (path.is_dir() and (overwrite or not any(path.iterdir()))):
            raise JaxreError(
                f"{path} is not an empty folder. Name another, or give overwrite=True."
            )
        whole = self._summary(None, finished=True)
        for report in self._reports:
            whole.figures |= report.figures
            whole.files |= report.files
        whole.write(path)

    def __reduce__(self) -> tuple:
        # What is computed only on demand is held by functions that plain pickle does not take.
        return DynareRun, (self._path, None), WithClosures(vars(self))

    def __str__(self) -> str:
        return self._summary(None).text()

    def __repr__(self) -> str:
        return f"DynareRun({str(self._path)!r}, commands={[x['command'] for x in self.commands]})"

    @functools.cached_property
    def _structures(self) -> dict[str, dict[str, Any]]:
        return final_structures(self._progress.state, self._progress.params)

    def _last(self, field: str, lack: str) -> Any:
        for result in reversed(self.results):
            if getattr(result, field) is not None:
                return getattr(result, field)
        raise JaxreError(f"{self._path} has {lack}, so its run has no {field}.")

    def _add(self, report: Report) -> None:
        self._reports.append(report)
        self.commands += [report.data] if report.data else []

    def _summary(self, error: str | None, finished: bool = False) -> Report:
        """All reports so far as one. Once the run has `finished`, it has the results file too."""
        parts = [part for report in self._reports for part in report.parts]
        summary = Report(parts, data={"file": str(self._path), "commands": self.commands})
        printed = [part for part in parts if isinstance(part, Verbatim)]
        if printed:
            summary.data["printed"] = "\n".join(printed)
        if error:
            summary.parts.append(f"The run stopped here. {error}")
            summary.data["error"] = error
        if finished:
            summary.data["workspace"] = self._own_matrices()
            summary.files[f"{self._path.stem}_results.mat"] = self._write_results
        return summary

    def _write_results(self, path: Path) -> None:
        write_results(self._structures, path)

    def _own_matrices(self) -> dict[str, Any]:
        """The matrices that the file's MATLAB lines have set, without their axes of length one."""
        state = self._progress.state
        return {
            name: value.squeeze()
            for name, value in state.workspace.items()
            if name in state.workspace_sources and name not in state.declared.kinds
            if isinstance(value, np.ndarray) and value.dtype.kind in "biuf"
            if value.size <= _MOST_ENTRIES_IN_JSON
        }


def run(
    path: str | os.PathLike[str],
    params: Mapping[str, float] | None = None,
    *,
    defines: Mapping[str, Any] | None = None,
    data: str | os.PathLike[str] | None = None,
    seed: int = 0,
    sunspots: str | None = None,
    strict: bool = False,
) -> DynareRun:
    """Carry out a Dynare file from its first line to its last, as `jaxre run` does.

    Nothing but the progress of an estimation is printed, and no file is written. The function runs
    outside `jit` and `grad`; for a model that those pass through, use `load`.

    Args:
        path: the .mod file. Its functions and data files are looked for beside it.
        params: values by name that override the file's in every command, until `estimation` or
            `osr` chooses them.
        defines: the values of macro variables.
        data: a data file that replaces every `datafile`.
        seed: the seed of simulations and of the sampler.
        sunspots: the variables whose forecast errors sunspots set under indeterminacy.
        strict: raise if a command that computes something would be skipped, and not only warn.

    Returns:
        A `DynareRun`, with each command's numbers, its `Model` and any `Fit` or draws, and with
        Dynare's `oo_` and `M_` and MATLAB's variables.

    Raises:
        ModelError: the file has a fault, or a result depends on something that is not supported.
        SolveError: a command needs a unique stable solution, and there is none.
        DataError: a data file cannot be read.

    Warns:
        JaxreWarning: a line is skipped, or a result differs from Dynare's.

    Examples:
        >>> import pathlib, tempfile
        >>> import jaxre
        >>> path = pathlib.Path(tempfile.mkdtemp(), "ar.mod")
        >>> _ = path.write_text(
        ...     "var y; varexo e; model(linear); y = 0.6*y(-1) + e; end;"
        ...     "shocks; var e = 1; end; stoch_simul;"
        ... )
        >>> result = jaxre.run(path)
        >>> round(result.oo["var"].item(), 4), result.commands[0]["command"]
        (1.5625, 'stoch_simul')
    """
    file = Path(path).expanduser()
    if not file.is_file():
        raise JaxreError(f"There is no file {file}.")
    try:
        values = {name: float(x) for name, x in (params or {}).items()}
    except (AttributeError, TypeError, ValueError):
        raise JaxreError(
            "`params` is a dict of plain numbers by name. `run` cannot be traced."
        ) from None
    data_file = None if data is None else Path(data).expanduser()
    progress = Run(
        values, data_file, whole_number("seed", seed, 0), sunspots, bool(strict), made=[]
    )
    result = DynareRun(file, progress)
    for report in reports(file, defines or {}, progress):
        result._add(report)
    return result
