"""The calendar: days are numbered from a fixed Monday, and hold 288 five-minute intervals."""

from functools import cache

import pandas as pd
from pandas.tseries.holiday import USFederalHolidayCalendar

FIRST_DAY = pd.Timestamp("2016-01-04")
INTERVAL_S = 300
INTERVALS = 288
SKIPPED_HOUR = range(24, 36)


def date_of(day: int) -> pd.Timestamp:
    return FIRST_DAY + pd.Timedelta(days=day)


def time_of(day: pd.Series, second: pd.Series) -> pd.Series:
    return (FIRST_DAY + pd.to_timedelta(day * 86400 + second.round(), unit="s")).dt.as_unit("ms")


def clocks_go_forward(day: int) -> bool:
    """Return whether the day lacks the intervals of `SKIPPED_HOUR`, as the second Sunday of March does."""
    date = date_of(day)
    return date.month == 3 and date.day_of_week == 6 and 8 <= date.day <= 14


def share_off_work(date: pd.Timestamp) -> float:
    """Return the weight of the day-off demand profile, from 0 on a working day to 1 on a weekend."""
    holiday = _holidays(date.year).get(date)
    if date.day_of_week >= 5 or holiday in _DAYS_OFF:
        return 1.0
    if _holidays(date.year).get(date - pd.Timedelta(days=1)) == "Thanksgiving Day":
        return 0.7
    return 0.4 if holiday or (date.month == 12 and date.day >= 24) else 0.0


_DAYS_OFF = {"New Year's Day", "Memorial Day", "Independence Day", "Labor Day", "Thanksgiving Day", "Christmas Day"}


@cache
def _holidays(year: int) -> dict[pd.Timestamp, str]:
    return dict(USFederalHolidayCalendar().holidays(f"{year}-01-01", f"{year}-12-31", return_name=True).items())
