"""Checks of the arguments that many functions take: counts, numbers, and choices among names."""

import inspect
import numbers
import re
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxre.errors import JaxreError, ModelError, unknown
from jaxre.linalg.arrays import is_traced
from jaxre.linalg.batches import concrete
from jaxre.model.declarations import NameList, name_list
from jaxre.model.model import Model

#: Deviations from the steady state by dated name, such as {"k(-1)": 0.1}.
Initial = Mapping[str, Any] | None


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


def takes(function: Any, count: int) -> bool:
    """Whether a user's function can be called with so many arguments, as far as it shows."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # It has no signature.
        pass
    return True


def random_key(key: int | jax.Array) -> jax.Array:
    """A JAX random key, from a seed or from such a key."""
    if isinstance(key, jax.Array) and (key.ndim or jnp.issubdtype(key.dtype, jax.dtypes.prng_key)):
        return key
    return jax.random.key(key)


def positions(chosen: NameList | None, names: Sequence[str], kind: str = "variable") -> np.ndarray:
    """Where the chosen names stand among `names`; None chooses all."""
    wanted = names if chosen is None else name_list(chosen)
    for name in wanted:
        if name not in names:
            raise ModelError(unknown(kind, name, names))
    return np.array([names.index(name) for name in wanted], dtype=int)


def past_values(model: Model, initial: Initial) -> dict[str, Any]:
    """A user's values of variables and shocks before period 0, checked."""
    example = "such as {'k(-1)': 0.1}"
    if initial is None:
        return {}
    if not hasattr(initial, "items"):
        raise JaxreError(f"`initial` is a dict of past deviations by dated name, {example}.")
    known = (*model.variables, *model.shocks)
    values = {}
    for key, value in initial.items():
        dated = re.fullmatch(r"(.+)\(-[1-9]\d*\)", str(key))
        if not dated:
            raise JaxreError(f"`initial` gives values before period 0, {example}; not '{key}'.")
        if dated[1] not in known:
            raise ModelError(f"In `initial`: {unknown('variable', dated[1], known)}")
        values[key] = finite_numbers("Initial values", value)
        if values[key].ndim:
            raise JaxreError(f"The initial value of {key} must be one number.")
    return values
