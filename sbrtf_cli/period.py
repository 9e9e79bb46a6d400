"""The days that a command covers."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import UsageError


@dataclass(frozen=True)
class Period:
    """The days from `first` to `last`, both included. An end that is None is open."""

    first: pd.Timestamp | None = None
    last: pd.Timestamp | None = None

    @classmethod
    def of(cls, first_day: str | date | None, last_day: str | date | None) -> "Period":
        first, last = (None if day is None else read_day(day) for day in (first_day, last_day))
        if first and last and first > last:
            raise UsageError(f"The first day, {first:%Y-%m-%d}, is after the last, {last:%Y-%m-%d}. Swap them.")
        return cls(first, last)

    def holds(self, times: pd.Series | pd.DatetimeIndex) -> NDArray[np.bool_]:
        """Mark the times that fall on the period's days."""
        days = pd.DatetimeIndex(times).normalize()
        return (days >= (self.first or days)) & (days <= (self.last or days))

    def within(self, first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the first and last of these days that the period holds. If it holds none, the first is the later."""
        return max(first, self.first or first), min(last, self.last or last)


def read_day(day: str | date) -> pd.Timestamp:
    """Read a date. Only the ISO form is taken, since 01/02/2024 could be either of two days."""
    try:
        known = isinstance(day, date | np.datetime64)
        return pd.Timestamp(pd.Timestamp(day if known else date.fromisoformat(str(day))).date())
    except (ValueError, TypeError):
        raise UsageError(f"Cannot read the date {day!r}. Write it as 2024-01-31.") from None
