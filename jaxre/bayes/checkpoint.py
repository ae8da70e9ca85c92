"""The state of a sampling run in a file, which stays valid whenever the process is killed."""

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from jaxre.bayes.log_posterior import Target
from jaxre.display.files import replacing, writable
from jaxre.errors import JaxreError
from jaxre.model.fingerprint import fingerprint, restrictions_fingerprint

State = TypeVar("State")

FORMAT_VERSION = 1
# Saves are spaced so that they take about this share of the time, however large the file grows.
_SHARE_OF_TIME = 0.02


def identity_of(target: Target) -> dict[str, str]:
    """Digests of all that defines a posterior.

    Each key is the phrase that an error message uses if that digest differs.
    """
    prior = target.prior
    held = np.delete(target.problem.theta, target.problem.places)
    priors = [(m.label, m.lower, m.upper) for m in prior.marginals]
    return {
        "another model": fingerprint(target.model),
        "another data set": _digest(
            (np.where(target.problem.data == 0, 0.0, target.problem.data)).tolist()
        ),
        "other free parameters": _digest(prior.names),
        "other priors or bounds": _digest([*priors, *restrictions_fingerprint(target.model)]),
        "other values of the fixed parameters": _digest(held.tolist()),
        "another start": _digest(target.problem.theta.tolist()),
    }


def options_of(target: Target, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The options that decide the draws."""
    return {**settings, **target.problem.likelihood.options}


class Checkpoint:
    """The file of one posterior and one choice of settings. It holds arrays, and no code."""

    def __init__(
        self, path: str | os.PathLike[str], target: Target, settings: Mapping[str, Any]
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise JaxreError(f"`checkpoint` is the path of a file, not {path!r}.")
        self.path = Path(path)
        self._target = target
        self._due = 0.0
        self._identity = identity_of(target)
        self._options = options_of(target, settings)
        if self.path.is_dir():
            raise JaxreError(f"A checkpoint is a file, but {self.path} is a folder.")
        if not writable(self.path.parent):
            raise JaxreError(f"Cannot write a checkpoint in the folder {self.path.parent}.")

    def save(self, state: Callable[[], Mapping[str, Any]], force: bool = False) -> None:
        """Replace the file by the arrays of `state()`, unless that was done only a moment ago."""
        began = time.monotonic()
        if began < self._due and not force:
            return
        header = {"format_version": FORMAT_VERSION, "of": self._identity, "options": self._options}
        with replacing(self.path) as draft, draft.open("wb") as file:
            np.savez(file, jaxre_checkpoint=json.dumps(header), **state())
        self._due = began + (time.monotonic() - began) / _SHARE_OF_TIME

    def load(self, restore: Callable[[Any], tuple[State, np.ndarray, np.ndarray]]) -> State | None:
        """What was saved, or None if there is no file. Raises if the file is of another run.

        `restore` turns the saved arrays into the state, some of its points, and their log
        posterior.
        """
        if not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as file:
                self._check(json.loads(str(file["jaxre_checkpoint"])))
                state, points, heights = restore(file)
        except JaxreError:
            raise
        except (ValueError, LookupError, TypeError, AttributeError, EOFError, zipfile.BadZipFile):
            raise self._refusal("is not a jaxre checkpoint, or is damaged") from None
        # This catches what the digests cannot see, such as the numbers in a NumPyro prior.
        if not np.allclose(self._target.evaluate(points)[0], heights, rtol=1e-9, atol=1e-6):
            raise self._refusal("is from another posterior: the model or the priors have changed")
        return state

    def _check(self, header: dict[str, Any]) -> None:
        version = header["format_version"]
        if version != FORMAT_VERSION:
            raise self._refusal(f"has format {version}, and this jaxre reads {FORMAT_VERSION}")
        # A checkpoint of NUTS does not name its sampler.
        theirs, ours = (x.get("sampler", "nuts") for x in (header["options"], self._options))
        if theirs != ours:
            option = "chain_method=vectorized" if theirs == "chees" else f"sampler={theirs}"
            apart = " and chain_method=parallel" if (theirs, ours) == ("nuts", "chees") else ""
            raise self._refusal(f"is from a run with {option}{apart}")
        for difference, digest in self._identity.items():
            if header["of"][difference] != digest:
                raise self._refusal(f"is from a run with {difference}")
        # A checkpoint of the Kalman filter's likelihood does not name that either.
        theirs, ours = (x.get("likelihood") for x in (header["options"], self._options))
        if theirs != ours:
            raise self._refusal("is from a run with another likelihood")
        for name in self._options | header["options"]:
            saved, value = header["options"].get(name), self._options.get(name)
            if saved != value and name == "shock_scales":
                raise self._refusal("is from a run with other shock_scales")
            if saved != value:
                raise self._refusal(f"is from a run with {name}={saved}, not {value}")

    def _refusal(self, reason: str) -> JaxreError:
        return JaxreError(
            f"The checkpoint {self.path} {reason}. It is left as it is: name another file, or "
            "delete this one to start again."
        )


def as_parts(arrays: Sequence[np.ndarray]) -> dict[str, Any]:
    """A list of arrays by name, as a checkpoint holds it."""
    return {f"part_{k}": array for k, array in enumerate(arrays)} | {"parts": len(arrays)}


def parts_of(saved: Any) -> list[np.ndarray]:
    """The list that `as_parts` was given."""
    return [saved[f"part_{k}"] for k in range(int(saved["parts"]))]


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()
