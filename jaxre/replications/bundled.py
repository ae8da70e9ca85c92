"""The data that come with jaxre, ready for the built-in models that they fit."""

import pandas as pd

from jaxre.errors import DataError
from jaxre.model.model import Model
from jaxre.models.registry import load
from jaxre.replications.ireland.samples import load_data


def bundled_data(model: Model) -> tuple[pd.DataFrame, str]:
    """The observables of a built-in model, and what they are."""
    if model is not load("ireland"):
        raise DataError(
            f"No data come with the model '{model.name}'. Name a file of them after the model."
        )
    data = load_data(model, None)
    return data.observed("post1979"), (
        f"Data: the bundled US series for {data.span('post1979')}, with linear trends taken from "
        "consumption, investment and money. They are not the article's data."
    )
