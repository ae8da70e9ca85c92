"""From a user's `params` to the vector that compiled programs take."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxre.errors import ModelError, unknown
from jaxre.model.lagged import LaggedLinearizer
from jaxre.model.model import Model, require_model

#: Values by name, for any subset of a model's parameters.
Params = Mapping[str, Any] | None

#: All parameters, in the order of `model.parameters`.
Theta = Float[Array | np.ndarray, " parameter"]


def parameter_vector(model: Model, params: Params) -> Theta:
    """The defaults, overridden by `params`. Plain numbers stay in NumPy, which is faster."""
    require_model(model)
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise ModelError("jaxre needs 64-bit floats, but jax_enable_x64 has been turned off.")
    values: dict[str, Any] = model.parameters
    if params is not None and not hasattr(params, "items"):
        raise ModelError(f"`params` is a dict of values by name, not a {type(params).__name__}.")
    traced = False
    for name, value in () if params is None else params.items():
        if name not in values:
            raise ModelError(unknown("parameter", name, values))
        if not isinstance(value, float):
            _check_scalar(name, value)
            traced = traced or isinstance(value, jax.core.Tracer)
        values[name] = value
    if traced:
        return _stacked(list(values.values()))
    return np.array([float(value) for value in values.values()])


def sized(model: Model, params: Params) -> Model:
    """The model with as many ages as its past expectations need, if their weights are known."""
    linearizer = model.linearizer
    if not isinstance(linearizer, LaggedLinearizer) or model.definition.ages:
        return model
    given = {
        name: params[name] for name in linearizer.sizing if params is not None and name in params
    }
    if not linearizer.sizing or any(isinstance(x, jax.core.Tracer) for x in given.values()):
        return model
    ages = linearizer.ages_for(np.asarray(parameter_vector(model, given)))
    return model.with_ages(ages, model.definition.age_tolerance)


@jax.jit
def _stacked(values: list[Any]) -> Array:
    return jnp.stack([jnp.asarray(value, float) for value in values])


def _check_scalar(name: str, value: Any) -> None:
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (np.floating, np.integer, np.bool_)):
        raise ModelError(f"Parameter '{name}' must be a real number, not {value!r}.")
    if array.shape:
        raise ModelError(
            f"Parameter '{name}' must be one number, not an array of shape {array.shape}. "
            "For many values, use jax.vmap."
        )
