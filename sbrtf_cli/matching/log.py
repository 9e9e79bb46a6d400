"""Read the incident log, and merge the records that describe the same incident."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.matching.coverage import covered_days, days_between
from sbrtf_cli.matching.filters import Filters
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import Grid

# Where an incident's records disagree, a cause is preferred to a consequence. Unlisted categories come last.
_PRECEDENCE = ("collision", "fire", "breakdown", "hazard", "weather", "works", "police", "congestion")


@dataclass(frozen=True)
class Log:
    """Records with the columns of `Store.incidents`, and the days to score; None scores every day.

    A store's log has the `source_days` of each source, from which `for_dates` works out a corridor's own days.
    """

    records: pd.DataFrame
    days: pd.DatetimeIndex | None = None
    source_days: Mapping[str, pd.DatetimeIndex] | None = None

    def for_dates(
        self, grid: Grid, first: date | str | None = None, last: date | str | None = None, all_dates: bool = False
    ) -> "Log":
        """Limit the days to those that the log covers on the grid's corridor, or to `all_dates`, within these dates."""
        days = covered_days(self.records, self.source_days, grid.corridor) if self.source_days else self.days
        return Log(self.records, days_between(grid.days if all_dates or days is None else days, first, last))


def source_days(store: Store, records: pd.DataFrame, chosen: Sequence[str] = ()) -> dict[str, pd.DatetimeIndex]:
    """Return the days that each source of incidents covers, or each of the `chosen` ones."""
    sources = records.loc[~records["planned"], "source"].dropna().unique()
    return {name: store.log_days(name) for name in sources if not chosen or name.lower() in map(str.lower, chosen)}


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
    by_source = source_days(store, records, filters.sources)
    return Log(records, pd.DatetimeIndex(sorted({day for days in by_source.values() for day in days})), by_source)


def split_log(records: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return one corridor's incidents, as `merge_repeats` gives them by default, and its lane closures."""
    planned = records["planned"].to_numpy(bool)
    incidents = merge_repeats(records[~planned].fillna({"category": "other"}), Tolerances(), Filters())
    return incidents, records[planned].reset_index(drop=True)


def merge_repeats(records: pd.DataFrame, tolerances: Tolerances, filters: Filters) -> pd.DataFrame:
    """Sort one corridor's records by time, merge repeats, and add `same_as`, `records`, `sources` and `chosen`.

    An incident is represented by its earliest record, which is extended to the latest end and given the preferred
    category. The other records name that one in `same_as`, and `first_record` is its row. `chosen` says whether the
    incident passes the filters.
    """
    table = records.sort_values(["start", "incident"], kind="stable", ignore_index=True)
    minute = _minutes(table)
    first = _first_records(table, tolerances)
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
        first_record=first,
    )
    return table.assign(chosen=passes & filters.passes_incidents(table))


def _minutes(records: pd.DataFrame) -> NDArray[np.float64]:
    return records["start"].to_numpy("datetime64[s]").astype(np.int64) / 60


def _first_records(table: pd.DataFrame, tolerances: Tolerances) -> NDArray[np.intp]:
    """Return for each record of a table in time order the row of its incident's first record.

    Times and distances are measured from that first record, so a chain of repeats cannot grow without limit.
    """
    times = _minutes(table).tolist()
    places = table["postmile"].astype(float).tolist()
    sources = table["source"].tolist()
    crashes = (table["category"] == "collision").tolist()
    first = list(range(len(table)))
    reach = max(tolerances.repeat_min, tolerances.same_crash_min)
    crash_sources: dict[int, set[str]] = {}  # of the incidents still within reach, oldest first
    for row, (time, place, source, crash) in enumerate(zip(times, places, sources, crashes, strict=True)):
        crash_sources = {lead: seen for lead, seen in crash_sources.items() if time - times[lead] <= reach}
        for lead in sorted(crash_sources, key=lambda lead: abs(place - places[lead])):
            minutes = time - times[lead]
            miles = round(abs(place - places[lead]), 6)
            repeat = minutes <= tolerances.repeat_min and miles <= tolerances.repeat_mi
            second_source = crash and bool(crash_sources[lead]) and source not in crash_sources[lead]
            same_crash = second_source and minutes <= tolerances.same_crash_min and miles <= tolerances.same_crash_mi
            if (repeat and tolerances.repeat_min) or (same_crash and tolerances.same_crash_min):
                first[row] = lead
                break
        if not np.isnan(place):
            crash_sources.setdefault(first[row], set()).update([source] if crash else [])
    return np.array(first, np.intp)
