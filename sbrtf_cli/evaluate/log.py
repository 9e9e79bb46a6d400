"""Read the incident log, work out which days it covers, and merge the records that describe the same incident."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.evaluate.filters import Filters
from sbrtf_cli.evaluate.tolerances import Tolerances
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid

# Where an incident's records disagree, a cause is preferred to a consequence. Unlisted categories come last.
_PRECEDENCE = ("collision", "breakdown", "hazard", "weather", "works", "police", "congestion")
# A corridor is not covered during a gap in its records that is this long, and this unlikely to arise by chance.
_LONG_GAP, _GAP_CHANCE = pd.Timedelta(days=7), 0.001
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Log:
    """Records with the columns of `Store.incidents`, and the days to score; None scores every day."""

    records: pd.DataFrame
    days: pd.DatetimeIndex | None = None

    def for_dates(self, grid: Grid, first: date | str | None, last: date | str | None, all_dates: bool) -> "Log":
        """Limit the days to score to these dates. `all_dates` also scores the grid's days that the log lacks."""
        return Log(self.records, days_between(grid.days if all_dates or self.days is None else self.days, first, last))


def read_log(store: Store, filters: Filters | None = None) -> Log:
    """Read all of a store's records, and the days that the chosen sources cover."""
    filters = filters or Filters()
    records = store.incidents()
    unplanned = records[~records["planned"]]
    if unplanned.empty:
        raise SbrtfError(
            f"The store holds {'only lane closures' if len(records) else 'no incident log'}, so there is nothing to "
            "score against. Add CHP incident files, a PeMS incident list, TASAS or SWITRS crashes or a plain "
            "incident table with `sbrtf ingest FILE --store DIR`. There is no need to detect again."
        )
    filters.check(unplanned)
    sources: Sequence[str | None] = filters.sources or [None]
    return Log(records, pd.DatetimeIndex(sorted({day for source in sources for day in store.log_days(source)})))


def covered_days(store: Store, records: pd.DataFrame, corridor: str) -> pd.DatetimeIndex:
    """Return the days on which some log covers a corridor. `records` are all of the store's.

    A store keeps each source's dates but not its roads, so those are inferred from where its records lie.
    """
    placed = records[~records["planned"] & records["corridor"].notna()]
    covered = pd.DatetimeIndex([])
    for source, logged in placed.groupby("source"):
        days, dates = store.log_days(source).to_series(), logged["start"].dt.normalize()
        for _, spell in days.groupby((days.diff() > _DAY).cumsum()):
            during = dates.between(spell.iloc[0], spell.iloc[-1])
            covered = covered.union(_covered_in_spell(spell.index, dates[during], logged["corridor"][during], corridor))
    return covered


def _covered_in_spell(days: pd.DatetimeIndex, dates: pd.Series, corridors: pd.Series, name: str) -> pd.DatetimeIndex:
    """Return those of a source's consecutive `days` that cover one corridor, given its records' dates and corridors."""
    own, others = pd.DatetimeIndex(dates[corridors == name]), pd.DatetimeIndex(dates[corridors != name])
    if own.empty:
        return days[:0]
    # If some corridors' records begin the day after all others' end, they came from files with different dates.
    spans = dates.groupby(corridors).agg(["min", "max"]).sort_values("min")
    group = (spans["min"] == spans["max"].cummax().shift() + _DAY).cumsum()
    together = spans[group == group[name]]
    keep = (days >= together["min"].min()) | (group[name] == 0)
    keep &= (days <= together["max"].max()) | (group[name] == group.max())

    bounds, others = own.unique().union([days[0] - _DAY, days[-1] + _DAY]), others.sort_values()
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


def merge_repeats(records: pd.DataFrame, tolerances: Tolerances, filters: Filters) -> pd.DataFrame:
    """Sort one corridor's records by time, merge repeats, and add `same_as`, `records`, `sources` and `chosen`.

    An incident is represented by its earliest record, which is extended to the latest end and given the preferred
    category. The other records name that one in `same_as`. `chosen` says whether the incident passes the filters.
    """
    table = records.sort_values(["start", "incident"], kind="stable", ignore_index=True)
    minute, first = _minutes(table), first_records(table, tolerances)
    leads = first == np.arange(len(table))
    passes = filters.passes_records(table).groupby(first).transform("any")

    end = (table["duration_min"].astype(float).clip(lower=0) + (minute - minute[first])).groupby(first).transform("max")
    precedence = table["category"].map({name: place for place, name in enumerate(_PRECEDENCE)}).astype(float)
    leading = precedence.fillna(len(_PRECEDENCE)).groupby(first).transform("idxmin").to_numpy(int)
    sources = table["source"].astype("string").fillna("").to_numpy(object, copy=True)
    for row in np.flatnonzero(~leads):
        sources[first[row]] = "+".join(sorted({*sources[first[row]].split("+"), sources[row]}))
    table = table.assign(
        duration_min=end.where(leads, table["duration_min"]),
        category=table["category"].to_numpy()[np.where(leads, leading, table.index)],
        same_as=pd.Series(table["incident"].to_numpy()[first], dtype=object).where(~leads),
        records=np.bincount(first, minlength=len(table)),
        sources=sources,
    )
    return table.assign(chosen=passes & filters.passes_incidents(table))


def _minutes(records: pd.DataFrame) -> NDArray[np.float64]:
    return records["start"].to_numpy("datetime64[s]").astype(np.int64) / 60


def first_records(table: pd.DataFrame, tolerances: Tolerances) -> NDArray[np.intp]:
    """Return for each record of a table in time order the row of its incident's first record.

    Times and distances are measured from that first record, so a chain of repeats cannot grow without limit.
    """
    times, places = _minutes(table).tolist(), table["postmile"].astype(float).tolist()
    sources, crashes = table["source"].tolist(), (table["category"] == "collision").tolist()
    first, reach = list(range(len(table))), max(tolerances.repeat_min, tolerances.same_crash_min)
    crash_sources: dict[int, set[str]] = {}  # of the incidents still within reach, oldest first
    for row, (time, place, source, crash) in enumerate(zip(times, places, sources, crashes, strict=True)):
        crash_sources = {lead: seen for lead, seen in crash_sources.items() if time - times[lead] <= reach}
        for lead in sorted(crash_sources, key=lambda lead: abs(place - places[lead])):
            minutes, miles = time - times[lead], round(abs(place - places[lead]), 6)
            repeat = minutes <= tolerances.repeat_min and miles <= tolerances.repeat_mi
            second_source = crash and bool(crash_sources[lead]) and source not in crash_sources[lead]
            same_crash = second_source and minutes <= tolerances.same_crash_min and miles <= tolerances.same_crash_mi
            if (repeat and tolerances.repeat_min) or (same_crash and tolerances.same_crash_min):
                first[row] = lead
                break
        if not np.isnan(place):
            crash_sources.setdefault(first[row], set()).update([source] if crash else [])
    return np.array(first, np.intp)
