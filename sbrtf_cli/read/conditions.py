"""Conditions: weather and special events, whose records have a time span and no position."""

import re

import numpy as np
import pandas as pd

from sbrtf_cli.read.parsed import AGENCY_SOURCES

WEATHER, SPECIAL_EVENT = "weather", "special event"
_WORDS = {
    WEATHER: r"weather|rain\w*|snow\w*|foggy|fog|ice|icy|hail|sleet|winds?|\w*storms?|flood\w*|typhoon|hurricane",
    SPECIAL_EVENT: r"special ?events?|^events?$|(planned|sport\w*) event|concert|festival|game|match|parade|marathon",
}
_PLACE = ["postmile", "state_postmile", "latitude"]


def condition_named(category: str) -> str | None:
    """Return the kind of condition that a record's type names, if any."""
    words = re.sub(r"[\W_]+", " ", category.lower()).strip()
    return next((kind for kind, pattern in _WORDS.items() if re.search(rf"\b({pattern})\b", words)), None)


def condition_kinds(records: pd.DataFrame) -> pd.Series:
    """Return the kind of each record that is a condition, and NaN for an incident or a closure.

    A California agency's record is always about one place, even if it does not say which.
    """
    kinds = np.full(len(records), np.nan, object)
    if "duration_min" in records:
        possible = records["duration_min"].to_numpy(float, na_value=np.nan) > 0
        for name in filter(records.__contains__, _PLACE):
            possible &= records[name].isna().to_numpy()
        if possible.any():
            possible &= (records["category"].notna() & ~records["source"].isin(AGENCY_SOURCES)).to_numpy(bool)
            kinds[possible] = [condition_named(name) or np.nan for name in records["category"][possible]]
    return pd.Series(kinds, records.index, object)
