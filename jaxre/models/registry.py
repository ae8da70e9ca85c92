"""`load`: a model by name."""

import functools
from collections.abc import Callable

from jaxre.errors import ModelError, unknown
from jaxre.model.model import Model
from jaxre.models.ireland import ireland
from jaxre.models.menz_vogel import hybrid, sticky_information, sticky_price
from jaxre.models.meyer_gohde import meyer_gohde
from jaxre.models.smets_wouters import smets_wouters
from jaxre.models.wohltmann_winkler import wohltmann_winkler

BUILT_IN: dict[str, Callable[[], Model]] = {
    "ireland": ireland,
    "sticky_price": sticky_price,
    "hybrid": hybrid,
    "sticky_information": sticky_information,
    "meyer_gohde": meyer_gohde,
    "wohltmann_winkler": wohltmann_winkler,
    "smets_wouters": smets_wouters,
}


def load(name: str) -> Model:
    """A built-in model. Loading it again gives the same object, and so the same programs."""
    if name not in BUILT_IN:
        raise ModelError(unknown("model", name, BUILT_IN))
    return _built(name)


@functools.cache
def _built(name: str) -> Model:
    return BUILT_IN[name]()
