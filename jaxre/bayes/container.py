"""The draws in the form that the installed ArviZ takes, and a rescue file if that fails.

ArviZ 0 keeps its groups in an `InferenceData`, and ArviZ 1 in an `xarray.DataTree`. Both give a
group as an attribute, and write the same netCDF file.
"""

import contextlib
import functools
import importlib
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxre.errors import JaxreError, notice

#: The newest format, in which the draws name their sampler. Those of NUTS have format 1.
FORMAT_VERSION = 2
#: The version of the file that `kept_on_failure` writes.
_COPY_VERSION = 1


@functools.cache
def arviz() -> Any:
    """Import ArviZ, and silence its warning about its next major version."""
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        try:
            return importlib.import_module("arviz")
        except OSError:
            # ArviZ records the date of that warning in the user's cache folder, which may be
            # read-only on a cluster.
            with tempfile.TemporaryDirectory() as folder, _cache_in(folder):
                return importlib.import_module("arviz")


@contextlib.contextmanager
def _cache_in(folder: str) -> Iterator[None]:
    before = os.environ.get("XDG_CACHE_HOME")
    os.environ["XDG_CACHE_HOME"] = folder
    try:
        yield
    finally:
        if before is None:
            del os.environ["XDG_CACHE_HOME"]
        else:
            os.environ["XDG_CACHE_HOME"] = before


class _DatasetTree(xr.DataTree):
    """A `DataTree` whose groups have the methods of a `Dataset`, as in an `InferenceData`."""

    __slots__ = ()

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name not in self and hasattr(xr.Dataset, name):
            return getattr(self.to_dataset(), name)
        return super().__getattr__(name)

    def __getitem__(self, key: Any) -> Any:
        return self.to_dataset()[key] if isinstance(key, list) else super().__getitem__(key)


def packed(groups: Mapping[str, xr.Dataset]) -> Any:
    """The groups as one object. An empty group is left out."""
    groups = {name: dataset for name, dataset in groups.items() if dataset.data_vars}
    try:
        if arviz().__version__.startswith("0."):
            return arviz().InferenceData(**groups)
    except Exception as error:  # No failure of ArviZ should cost the user the draws.
        notice(f"ArviZ could not take the draws ({error}), so they are in an xarray.DataTree.")
    return _DatasetTree.from_dict(groups)


def group(result: Any, name: str) -> xr.Dataset:
    """One group of either kind of object. It is empty if there is none of that name."""
    found = getattr(result, name, xr.Dataset())
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


@contextlib.contextmanager
def kept_on_failure(draws: Mapping[str, Any]) -> Iterator[None]:
    """If the block fails, save each parameter's draws [chain, draw], and say where they are."""
    try:
        yield
    except Exception as error:
        content: dict[str, Any] = {
            "format_version": _COPY_VERSION,
            "names": [*draws],
            "draws": np.stack([*draws.values()], axis=-1),
        }
        for folder in (Path.cwd(), Path(tempfile.gettempdir())):
            path = folder / f"jaxre-draws-{os.urandom(4).hex()}.npz"
            with contextlib.suppress(OSError):
                with path.open("xb") as file:
                    np.savez(file, **content)
                raise JaxreError(
                    f"The chains have finished, but their draws could not be handed over: "
                    f"{type(error).__name__}: {error}\nThey are saved in {path}, where numpy.load "
                    "finds `draws` [chain, draw, parameter] and the parameters' `names`."
                ) from error
        raise
