"""The data that come with jaxre, ready for the built-in models that they fit."""

import pandas as pd

from jaxre.errors import DataError, unknown
from jaxre.examples.catalogue import load
from jaxre.examples.ireland.samples import load_data
from jaxre.model.model import Model

_SAMPLES = ("pre1979", "post1979", "whole")


def ireland_data(sample: str = "post1979") -> pd.DataFrame:
    """US data that come with jaxre, as the observables of the built-in model "ireland".

    They measure money by M1 and prices by the CPI, where Ireland (2003) has M2 and the GDP
    deflator, so estimates differ from the article's.

    Args:
        sample: "pre1979" for 1959Q2-1979Q2, "post1979" for 1979Q3-2000Q4, or "whole".

    Returns:
        A DataFrame of logs, indexed by quarter. The columns c, i and m are real consumption,
        investment and money per person, each less its linear trend in the sample (the constant
        stays). The columns pi and r are gross quarterly inflation and the gross quarterly
        interest rate.

    Raises:
        DataError: if `sample` is none of the three.

    Examples:
        >>> import jaxre
        >>> data = jaxre.ireland_data("post1979")
        >>> data.shape, list(data.columns)
        ((86, 5), ['c', 'i', 'm', 'pi', 'r'])
        >>> round(float(data["r"].mean()), 3)
        0.017
    """
    if sample not in _SAMPLES:
        raise DataError(unknown("sample", sample, _SAMPLES))
    return load_data(load("ireland"), None).observed(sample)


def bundled_data(model: Model) -> tuple[pd.DataFrame, str]:
    """The data that come with a built-in model, and a sentence that describes them."""
    if model != load("ireland"):
        raise DataError(
            f"No data come with the model '{model.name}'. Name a file of them after the model."
        )
    data = load_data(model, None)
    return data.observed("post1979"), (
        f"Data: the bundled US series for {data.span('post1979')}, with linear trends taken from "
        "consumption, investment and money. They are not the article's data."
    )
