"""A corridor's cumulative tables of events, their cells, and detector faults.

An event is recognised by its cells, so it keeps its id however its figures change.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from sbrtf_cli.events.onsets import LOOK_AHEAD_MIN
from sbrtf_cli.matching.attribution import beginning_records
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.update.state import CorridorState

ONGOING = "ongoing"
ENDED = "ended"
WITHDRAWN = "withdrawn"
SETTLING = pd.Timedelta(minutes=LOOK_AHEAD_MIN)
"""An event settles this long after its end, when its score has all the readings that it looks at."""
MATCHED_RECORD = ["incident", "category", "description"]
# The columns that `update` adds: each one's type, and value at first.
_COLUMNS = {
    **dict.fromkeys(["status", *MATCHED_RECORD, "merged_into"], ("string", None)),
    "unseen": ("bool", False),
    "full_score": ("bool", True),
    "alarmed_at": ("datetime64[ms]", None),
}


def complete(events: pd.DataFrame) -> pd.DataFrame:
    """Add the columns of `update` that a table of events lacks."""
    lacking = {
        name: pd.Series(value, events.index, kind) for name, (kind, value) in _COLUMNS.items() if name not in events
    }
    return pd.concat([events, pd.DataFrame(lacking)], axis=1) if lacking else events


@dataclass(frozen=True)
class CumulativeEvents:
    """Events and their cells. Withdrawn events stay here, unpublished, so that one that returns has its old id."""

    events: pd.DataFrame
    cells: pd.DataFrame

    @classmethod
    def of(cls, state: CorridorState) -> "CumulativeEvents":
        return cls(state.table("events"), state.table("cells"))

    def listed(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the events that are not withdrawn, by falling score, and their cells."""
        events = self.events[self.events["status"] != WITHDRAWN].drop(columns="merged_into")
        events = events.sort_values(["score", "event_id"], ascending=[False, True], ignore_index=True)
        withdrawn = self.events["event_id"][self.events["status"] == WITHDRAWN]
        return events, self.cells[~self.cells["event_id"].isin(withdrawn)]


def revise(
    tables: CumulativeEvents, found: CumulativeEvents, open_ids: set[str], wanted_ids: set[str], grid: Grid
) -> CumulativeEvents:
    """Replace the events in `open_ids` with those `found` in the grid. Other events stay as they are.

    A found event is kept if it is in `wanted_ids`, or if it shares cells with an open event.
    """
    old = tables.events
    listed = set(old["event_id"][old["status"] != WITHDRAWN])
    old_cells = tables.cells[tables.cells["timestamp"].between(grid.times[0], grid.times[-1])]
    settled = listed - open_ids
    pairs = _shared_cells(old_cells, found.cells, listed)
    kept = (wanted_ids | {new for was, new in pairs if was in open_ids & listed}) & set(found.events["event_id"])
    if any(was in settled and new in kept for was, new in pairs):
        found = _without_cells(found, old_cells[old_cells["event_id"].isin(settled)], grid.interval_min)
        kept &= set(found.events["event_id"])
    same_as = {new: was for was, new in reversed(pairs) if was in listed}
    pairs = [(was, new) for was, new in pairs if was not in settled and new in kept]
    names = _lasting_ids(kept, pairs, set(old["event_id"]))

    events, cells = (table[table["event_id"].isin(kept)] for table in (found.events, found.cells))
    alarms = old.set_index("event_id")["alarmed_at"].dropna()
    inherited = {new: alarms[was] for was, new in reversed(pairs) if was in alarms.index}
    earlier_alarm = pd.array([inherited.get(name) for name in events["event_id"]], "M8[ms]")
    events = events.assign(
        event_id=_renamed(events["event_id"], names),
        within=_renamed(events["within"], same_as | names),
        alarmed_at=events["alarmed_at"].where(events["alarmed_at"].notna(), earlier_alarm),
    )
    cells = cells.assign(event_id=_renamed(cells["event_id"], names))
    rest = old[~old["event_id"].isin(names.values())]
    if gone := (open_ids & listed) - set(names.values()):
        rest = _withdrawn(rest, gone, {was: names[new] for was, new in reversed(pairs)})
    other_cells = tables.cells[~tables.cells["event_id"].isin(names.values())]
    return CumulativeEvents(
        pd.concat([rest, events]).sort_values(["start", "event_id"], ignore_index=True),
        pd.concat([other_cells, cells.sort_values(["event_id", "timestamp", "station"])], ignore_index=True),
    )


def _renamed(ids: pd.Series, names: dict[str, str]) -> pd.Series:
    return pd.Series([names.get(name) for name in ids.tolist()], ids.index, "string")


def _withdrawn(events: pd.DataFrame, gone: set[str], successors: dict[str, str]) -> pd.DataFrame:
    """Withdraw these events. One that began within any of them is now within its successor, or within none."""
    withdrawn = events["event_id"].isin(gone)
    inside_withdrawn = events["within"].isin(gone)
    return events.assign(
        status=events["status"].mask(withdrawn, WITHDRAWN),
        merged_into=events["merged_into"].mask(withdrawn, _renamed(events["event_id"], successors)),
        within=events["within"].mask(inside_withdrawn, _renamed(events["within"], successors)),
    )


def _without_cells(found: CumulativeEvents, taken: pd.DataFrame, interval_min: int) -> CumulativeEvents:
    """Remove settled events' cells from the found events, and drop one that loses half or more as a duplicate."""
    lost = _cell_keys(found.cells).isin(_cell_keys(taken))
    share = pd.Series(lost, found.cells.index).groupby(found.cells["event_id"]).mean()
    cells = found.cells[~lost & found.cells["event_id"].isin(share.index[share < 0.5])]
    events = found.events[found.events["event_id"].isin(cells["event_id"])]
    left = cells.groupby("event_id")
    if events.empty:
        return CumulativeEvents(events, cells)
    ids = events["event_id"]
    start, end = ids.map(left["timestamp"].min()), ids.map(left["timestamp"].max()) + pd.Timedelta(minutes=interval_min)
    delay = ids.map(left["delay_veh_h"].sum(min_count=1).astype(float).round(1)).where(
        ids.map(share) > 0, events["delay_veh_h"]
    )
    duration = (end - start) // pd.Timedelta(minutes=1)
    return CumulativeEvents(events.assign(start=start, end=end, duration_min=duration, delay_veh_h=delay), cells)


def _cell_keys(cells: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([cells["station"].to_numpy(str), cells["timestamp"].to_numpy("datetime64[ms]")])


def _shared_cells(old: pd.DataFrame, new: pd.DataFrame, listed: set[str]) -> list[tuple[str, str]]:
    """List the (old id, new id) pairs that share cells: listed events before withdrawn ones, then by cells shared."""

    def rows(cells: pd.DataFrame) -> Iterator[tuple[str, str, int]]:
        times = cells["timestamp"].to_numpy("datetime64[ms]").astype(np.int64).tolist()
        return zip(cells["event_id"].tolist(), cells["station"].tolist(), times, strict=True)

    owners = {(station, time): name for name, station, time in rows(new)}
    shared = Counter((was, owners[station, time]) for was, station, time in rows(old) if (station, time) in owners)
    return sorted(shared, key=lambda pair: (pair[0] not in listed, -shared[pair], pair))


def _lasting_ids(kept: set[str], pairs: list[tuple[str, str]], taken: set[str]) -> dict[str, str]:
    """Map each found event to its lasting id: that of the first old event paired with it, or its own, made unique."""
    names: dict[str, str] = {}
    inherited = set()
    for was, new in pairs:
        if new not in names and was not in inherited:
            names[new] = was
            inherited.add(was)
    for new in sorted(kept - names.keys()):
        names[new] = next(name for n in count(1) if (name := new if n == 1 else f"{new}-{n}") not in taken)
        taken.add(names[new])
    return names


def with_matched_records(tables: CumulativeEvents, grid: Grid, records: pd.DataFrame) -> pd.DataFrame:
    """Add to each event that begins on the grid the incident or lane closure that began it."""
    due = tables.events["start"] >= grid.first_day
    events = tables.events[due & (tables.events["status"] != WITHDRAWN)]
    records = records[records["planned"] | (records["start"] >= grid.first_day - pd.Timedelta(days=1))]
    matched = pd.DataFrame(columns=MATCHED_RECORD)
    if len(records) and len(events):
        cells = tables.cells[tables.cells["event_id"].isin(events["event_id"])]
        matched = beginning_records(grid, events, cells, records).set_axis(events["event_id"])
    matched = matched.astype("string").reindex(tables.events["event_id"]).set_axis(tables.events.index)
    return tables.events.assign(**{name: tables.events[name].mask(due, matched[name]) for name in MATCHED_RECORD})


def with_faults(
    state: CorridorState, found: Sequence[pd.DataFrame], first: pd.Timestamp, after: pd.Timestamp
) -> CorridorState:
    """Return the state with these tables' faults in place of its own between two times."""
    old = state.table("faults") if state.has("faults") else found[0][:0]
    if state.has("faults") and _spells([old], first, after) == _spells(found, first, after):
        return state
    return state.with_table("faults", _revised_faults(old, pd.concat(found), first, after))


def _spells(tables: Sequence[pd.DataFrame], first: pd.Timestamp, after: pd.Timestamp) -> set[tuple]:
    """Return each fault's station, kind, start and end, cut to these times."""
    spells = set()
    for table in filter(len, tables):
        rows = (table["end"].to_numpy() > first.to_datetime64()) & (table["start"].to_numpy() < after.to_datetime64())
        columns = (table[name].array[rows] for name in ("station", "fault", "start", "end"))
        for station, fault, start, end in zip(*columns, strict=True):
            spells.add((station, fault, max(start, first), min(end, after)))
    return spells


def _revised_faults(old: pd.DataFrame, new: pd.DataFrame, first: pd.Timestamp, after: pd.Timestamp) -> pd.DataFrame:
    """Combine the new faults between these times with the old ones outside, joining spells that cross the limits."""
    new = new[(new["end"] > first) & (new["start"] < after)]
    new = new.assign(start=new["start"].clip(first), end=new["end"].clip(upper=after))
    before = old[old["start"] < first]
    beyond = old[old["end"] > after]
    pieces = [before.assign(end=before["end"].clip(upper=first)), new, beyond.assign(start=beyond["start"].clip(after))]
    # Empty pieces are left out: their Arrow chunks would double with every revision in one process.
    faults = pd.concat([piece for piece in pieces if len(piece)] or [new])
    faults = faults.sort_values(["station", "fault", "start"], ignore_index=True)
    spell = (faults["start"] != faults.groupby(["station", "fault"])["end"].shift()).cumsum()
    faults = faults.assign(end=faults.groupby(spell)["end"].transform("max"))[~spell.duplicated()]
    faults = faults.assign(duration_min=(faults["end"] - faults["start"]) // pd.Timedelta(minutes=1))
    return faults.sort_values(["start", "station", "fault"], ignore_index=True)
