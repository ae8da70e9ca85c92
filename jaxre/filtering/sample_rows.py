"""The rows of a sample, and the ways in which a user names some of them."""

import datetime
import numbers
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxre.errors import DataError

if TYPE_CHECKING:
    import pandas as pd


class SampleRows(NamedTuple):
    """How many rows a sample has, and their labels if it came in a table."""

    length: int
    labels: "pd.Index | None" = None

    @classmethod
    def of(cls, data: Any, length: int) -> "SampleRows":
        """The rows of some data of this length."""
        return cls(length, data.index if hasattr(data, "iloc") else None)

    def name(self, row: int | np.integer) -> str:
        """A row as messages show it."""
        if self.labels is None or str(self.labels[row]) == str(row):
            return f"row {row}"
        return str(self.labels[row])

    def chosen(self, key: Any, what: str) -> np.ndarray:
        """The rows that a key names. `what` is the subject of any message.

        The key is a row, a `range` of rows, a date, or the first and the last of these as a pair or
        as a text such as "2020Q2:2020Q4". A year stands for all its periods.
        """
        if isinstance(key, range):
            return np.array([self._one(row, what)[0] for row in key], int)
        is_span = isinstance(key, str) and key.count(":") == 1
        ends = [part.strip() for part in key.split(":")] if is_span else key
        if not isinstance(ends, list | tuple):
            return self._one(key, what)
        if len(ends) != 2:
            raise DataError(f"{what} names {key!r}, which is no pair of a first and a last date.")
        first, last = self._one(ends[0], what)[0], self._one(ends[1], what)[-1]
        if last < first:
            raise DataError(f"{what} names {key!r}, which ends before it begins.")
        return np.arange(first, last + 1)

    def _one(self, key: Any, what: str) -> np.ndarray:
        if isinstance(key, numbers.Integral) and not isinstance(key, bool):
            if 0 <= int(key) < self.length:
                return np.array([int(key)])
            hint = ""
            if self.labels is not None and len(self._dated(str(key))):
                hint = f" For the date, write '{key}' in quotes."
            raise DataError(
                f"{what} is in row {key}, outside the sample, whose rows are 0 to "
                f"{self.length - 1}.{hint}"
            )
        if self.labels is None:
            raise DataError(
                f"{what} is at the date {key}, but the data have no dates. Give them as a table "
                "with dates, or count rows from 0."
            )
        rows = self._dated(key)
        if not len(rows):
            raise DataError(
                f"{what} is at the date {key}, outside the sample, which runs from "
                f"{self.labels[0]} to {self.labels[-1]}."
            )
        return rows

    def _dated(self, key: Any) -> np.ndarray:
        """The rows with this label, or else those whose dates overlap it."""
        import pandas as pd

        labels: Any = self.labels
        if not isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex):
            return np.flatnonzero([str(label) == str(key) for label in labels])
        if isinstance(labels, pd.PeriodIndex) and not labels.freqstr.endswith("DEC"):
            # The text of a fiscal quarter or year would be read as that of a calendar one.
            same = np.flatnonzero(labels.astype(str) == str(key))
            if len(same):
                return same
        try:
            span = pd.Period(key, "D") if isinstance(key, datetime.date) else pd.Period(str(key))
        except (TypeError, ValueError):
            return np.zeros(0, int)
        if isinstance(labels, pd.DatetimeIndex):
            labels = labels.tz_localize(None).to_period("D")
        first, last = (span.asfreq(labels.freq, how).ordinal for how in ("start", "end"))
        return np.flatnonzero((first <= labels.asi8) & (labels.asi8 <= last))
