"""Look up public holidays."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import UsageError


def holidays_among(days: pd.DatetimeIndex, country: str) -> NDArray[np.bool_]:
    """Mark the days that are public holidays.

    `country` is an ISO code with an optional subdivision (US, US-CA, TW), or "none".
    """
    if country.lower() == "none":
        return np.zeros(len(days), bool)
    import holidays

    code, _, subdivision = country.upper().partition("-")
    try:
        known = holidays.country_holidays(code, subdiv=subdivision or None, years=set(days.year))
    except NotImplementedError:
        raise UsageError(
            f"No holidays are known for {country!r}. Give a code such as US, US-CA or TW, or none."
        ) from None
    return np.array([day in known for day in days.date], bool)
