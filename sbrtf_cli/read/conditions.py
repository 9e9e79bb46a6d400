"""Conditions: weather and special events, whose records have a time span and no position."""

import re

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
    spans = records.reindex(columns=["duration_min"])["duration_min"].astype(float) > 0
    placeless = records.reindex(columns=_PLACE).isna().all(axis=1) & ~records["source"].isin(AGENCY_SOURCES)
    return records["category"][spans & placeless].map(condition_named, "ignore").reindex(records.index).astype(object)
