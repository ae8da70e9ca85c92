"""Checks of the arguments that many functions take: counts, numbers, and choices among names."""

import numbers
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxre.errors import JaxreError, ModelError, unknown
from jaxre.linalg.arrays import is_traced
from jaxre.linalg.batches import concrete
from jaxre.model.model import NameList, name_list


def whole_number(name: str, value: Any, least: int) -> int:
    """The value as an int, if it is a whole number of at least `least`."""
    known = concrete(value)
    if known is None:
        raise JaxreError(f"{name} sets the shape of a result, so it cannot be a traced value.")
    if not isinstance(known.item() if known.ndim == 0 else None, numbers.Integral) or known < least:
        raise JaxreError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(known)


def finite_numbers(what: str, value: Any) -> Any:
    """The value as an array of floats, if it is traced or all its entries are finite."""
    if is_traced(value):
        return jnp.asarray(value, float)
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiu" or not np.isfinite(array).all():
        raise JaxreError(f"{what} must be finite numbers, not {value!r}.")
    return array.astype(float)


def positions(chosen: NameList | None, names: Sequence[str], kind: str = "variable") -> np.ndarray:
    """Where the chosen names stand among `names`; None chooses all."""
    wanted = names if chosen is None else name_list(chosen)
    for name in wanted:
        if name not in names:
            raise ModelError(unknown(kind, name, names))
    return np.array([names.index(name) for name in wanted], dtype=int)
