"""Which periods make up a year."""

from typing import Any

import numpy as np

from jaxre.errors import JaxreError
from jaxre.filtering.series import Periods
from jaxre.model.arguments import whole_number


def periods_in_a_year(periods: Periods) -> int | None:
    """The number that the dates show, if they are a whole number of months apart."""
    labels = periods.labels
    if not hasattr(labels, "month") or not len(labels):
        return None
    if hasattr(labels, "asfreq"):
        labels = labels.append(labels[-1:] + 1)
    steps = np.unique(np.diff(12 * labels.year + labels.month))
    return 12 // int(steps[0]) if len(steps) == 1 and steps[0] in (1, 2, 3, 4, 6, 12) else None


def year_length(periods: Periods, per_year: int | None) -> int:
    """The number of periods in a year, from the dates or else from the user."""
    found = periods_in_a_year(periods)
    if per_year is None:
        if found is None:
            raise JaxreError(
                "The periods have no regular dates. Give `per_year`, such as 4 for quarters."
            )
        return found
    per_year = whole_number("per_year", per_year, 1)
    if found not in (None, per_year):
        raise JaxreError(f"`per_year` is {per_year}, but the dates have {found} periods a year.")
    return per_year


def years_of(periods: Periods, per_year: int) -> np.ndarray:
    """The calendar year of each period. Without dates, the first year begins at the label 0."""
    labels: Any = periods.labels
    if hasattr(labels, "year"):
        return np.asarray(labels.year)
    numbers = np.asarray(labels)
    if numbers.dtype.kind == "f" and np.allclose(np.diff(numbers), 1 / per_year):
        return np.floor(numbers + 1e-6).astype(int)
    is_counted = numbers.dtype.kind in "iu" and (np.diff(numbers) == 1).all()
    if not is_counted or getattr(labels, "name", None) == "periods ahead":
        raise JaxreError("These labels do not say where a year begins. Give the data dates.")
    return numbers // per_year
