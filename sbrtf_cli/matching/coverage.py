"""Work out the days on which a log covers a corridor."""

from collections.abc import Mapping
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd

from sbrtf_cli.errors import UsageError

# A corridor is not covered during a gap in its records that is this long, and this unlikely to arise by chance.
_LONG_GAP = pd.Timedelta(days=7)
_GAP_CHANCE = 0.001
_DAY = pd.Timedelta(days=1)


def covered_days(records: pd.DataFrame, source_days: Mapping[str, pd.DatetimeIndex], corridor: str) -> pd.DatetimeIndex:
    """Return the days on which one of these sources covers a corridor. `records` are all of the store's.

    A store keeps each source's dates but not its roads, so those are inferred from where its records lie.
    """
    placed = records[~records["planned"] & records["corridor"].notna()]
    covered = pd.DatetimeIndex([])
    for source, days in source_days.items():
        logged = placed[placed["source"] == source]
        dates = logged["start"].dt.normalize()
        for _, spell in days.to_series().groupby((days.to_series().diff() > _DAY).cumsum()):
            during = dates.between(spell.iloc[0], spell.iloc[-1])
            covered = covered.union(_covered_in_spell(spell.index, dates[during], logged["corridor"][during], corridor))
    return covered


def _covered_in_spell(days: pd.DatetimeIndex, dates: pd.Series, corridors: pd.Series, name: str) -> pd.DatetimeIndex:
    """Return those of a source's consecutive `days` that cover one corridor, given its records' dates and corridors."""
    own = pd.DatetimeIndex(dates[corridors == name])
    others = pd.DatetimeIndex(dates[corridors != name])
    if own.empty:
        return days[:0]
    # If some corridors' records begin the day after all others' end, they came from files with different dates.
    spans = dates.groupby(corridors).agg(["min", "max"]).sort_values("min")
    group = (spans["min"] == spans["max"].cummax().shift() + _DAY).cumsum()
    together = spans[group == group[name]]
    keep = (days >= together["min"].min()) | (group[name] == 0)
    keep &= (days <= together["max"].max()) | (group[name] == group.max())

    bounds = own.unique().union([days[0] - _DAY, days[-1] + _DAY])
    others = others.sort_values()
    for before, after in pairwise(bounds):
        if after - before > _LONG_GAP:
            meanwhile = np.arange(others.searchsorted(after) - others.searchsorted(before, "right"))
            # The chance that so many records in a row all fall on other corridors, anywhere in the log.
            chance = (len(own) + 1) * np.prod((len(others) - meanwhile) / (len(dates) - meanwhile))
            keep &= (chance >= _GAP_CHANCE) | (days <= before) | (days >= after)
    return days[keep]


def days_between(days: pd.DatetimeIndex, first: date | str | None, last: date | str | None) -> pd.DatetimeIndex:
    """Return those of `days` from `first` to `last`, both included."""
    try:
        low, high = pd.Timestamp(first or pd.Timestamp.min), pd.Timestamp(last or pd.Timestamp.max)
    except ValueError:
        raise UsageError(f"Cannot read the dates {first} to {last}. Write each as 2024-01-31.") from None
    if low > high:
        raise UsageError(f"The first date, {low:%Y-%m-%d}, is after the last, {high:%Y-%m-%d}. Swap them.")
    return days[(days >= low) & (days <= high)]
