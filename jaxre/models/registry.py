"""`load`: a model by name."""

import functools
from collections.abc import Callable

from jaxre.errors import ModelError, unknown
from jaxre.model.model import Model
from jaxre.models.ireland import ireland

BUILT_IN: dict[str, Callable[[], Model]] = {"ireland": ireland}


def load(name: str) -> Model:
    """A built-in model. Loading it again gives the same object, and so the same programs."""
    if name not in BUILT_IN:
        raise ModelError(unknown("model", name, BUILT_IN))
    return _built(name)


@functools.cache
def _built(name: str) -> Model:
    return BUILT_IN[name]()
