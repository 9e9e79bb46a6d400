"""The cumulative tables. An event is recognised by its cells, so it keeps its id however its figures change."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from sbrtf_cli.evaluate.log import Log
from sbrtf_cli.evaluate.matching import match_run
from sbrtf_cli.events.onsets import LOOK_AHEAD_MIN
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.update.state import State

ONGOING, ENDED, WITHDRAWN = "ongoing", "ended", "withdrawn"
SETTLING = pd.Timedelta(minutes=LOOK_AHEAD_MIN)
"""An event settles this long after its end, when its score has all the readings that it looks at."""
CAUSE = ["incident", "category", "description"]
# The columns that `update` adds, or that a ledger of an earlier release lacks: each one's type, and value at first.
_COLUMNS = {
    "incident_probability": ("float64", np.nan),
    "within": ("string", None),
    "at_edge": ("bool", False),
    "evidence": ("string", None),
    **dict.fromkeys(["status", *CAUSE, "merged_into"], ("string", None)),
    "unseen": ("bool", False),
    "full_score": ("bool", True),
    "alarmed_at": ("datetime64[ms]", None),
}


def complete(events: pd.DataFrame) -> pd.DataFrame:
    """Add the ledger's columns that a table of events lacks."""
    lacking = {
        name: pd.Series(value, events.index, kind) for name, (kind, value) in _COLUMNS.items() if name not in events
    }
    return pd.concat([events, pd.DataFrame(lacking)], axis=1) if lacking else events


@dataclass(frozen=True)
class Ledger:
    """Events and their cells. Withdrawn events stay here, unpublished, so that one that returns has its old id."""

    events: pd.DataFrame
    cells: pd.DataFrame

    @classmethod
    def of(cls, state: State) -> "Ledger":
        return cls(complete(state.table("events")), state.table("cells"))

    def standing(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Give the events that are not withdrawn, the surest first, and their cells."""
        events = self.events[self.events["status"] != WITHDRAWN].drop(columns="merged_into")
        events = events.sort_values(["score", "event_id"], ascending=[False, True], ignore_index=True)
        withdrawn = self.events["event_id"][self.events["status"] == WITHDRAWN]
        return events, self.cells[~self.cells["event_id"].isin(withdrawn)]


def revise(ledger: Ledger, found: Ledger, open_ids: set[str], wanted_ids: set[str], grid: Grid) -> Ledger:
    """Let the events `found` in the grid take the place of the ledger's open ones. Its other events stay as they are.

    A found event is entered if it is wanted, or if it is an open event found again.
    """
    old = ledger.events
    standing = set(old["event_id"][old["status"] != WITHDRAWN])
    nearby = ledger.cells[ledger.cells["timestamp"].between(grid.times[0], grid.times[-1])]
    settled = standing - open_ids
    pairs = _shared_cells(nearby, found.cells, standing)
    news = (wanted_ids | {new for was, new in pairs if was in open_ids & standing}) & set(found.events["event_id"])
    if any(was in settled and new in news for was, new in pairs):
        found = _without_cells(found, nearby[nearby["event_id"].isin(settled)], grid.interval_min)
        news &= set(found.events["event_id"])
    twins = {new: was for was, new in reversed(pairs) if was in standing}
    pairs = [(was, new) for was, new in pairs if was not in settled and new in news]
    names = _names(news, pairs, set(old["event_id"]))

    events, cells = (table[table["event_id"].isin(news)] for table in (found.events, found.cells))
    alarms = old.set_index("event_id")["alarmed_at"].dropna()
    inherited = {new: alarms[was] for was, new in reversed(pairs) if was in alarms.index}
    events = events.assign(
        event_id=_renamed(events["event_id"], names),
        within=_renamed(events["within"], twins | names),
        alarmed_at=pd.array(
            [inherited.get(*own) for own in zip(events["event_id"], events["alarmed_at"], strict=True)], "M8[ms]"
        ),
    )
    cells = cells.assign(event_id=_renamed(cells["event_id"], names))
    rest = old[~old["event_id"].isin(names.values())]
    if gone := (open_ids & standing) - set(names.values()):
        rest = _withdrawn(rest, gone, {was: names[new] for was, new in reversed(pairs)})
    other_cells = ledger.cells[~ledger.cells["event_id"].isin(names.values())]
    return Ledger(
        pd.concat([rest, events]).sort_values(["start", "event_id"], ignore_index=True),
        pd.concat([other_cells, cells.sort_values(["event_id", "timestamp", "station"])], ignore_index=True),
    )


def _renamed(ids: pd.Series, names: dict[str, str]) -> pd.Series:
    return pd.Series([names.get(name) for name in ids.tolist()], ids.index, "string")


def _withdrawn(events: pd.DataFrame, gone: set[str], heirs: dict[str, str]) -> pd.DataFrame:
    """Withdraw these events. One that began within any of them is now within its heir, or within none."""
    going, orphaned = events["event_id"].isin(gone), events["within"].isin(gone)
    return events.assign(
        status=events["status"].mask(going, WITHDRAWN),
        merged_into=events["merged_into"].mask(going, _renamed(events["event_id"], heirs)),
        within=events["within"].mask(orphaned, _renamed(events["within"], heirs)),
    )


def _without_cells(found: Ledger, taken: pd.DataFrame, interval_min: int) -> Ledger:
    """Take settled events' cells from the found ones. One that loses half of its cells is that event, and goes."""
    lost = _cell_keys(found.cells).isin(_cell_keys(taken))
    share = pd.Series(lost, found.cells.index).groupby(found.cells["event_id"]).mean()
    cells = found.cells[~lost & found.cells["event_id"].isin(share.index[share < 0.5])]
    events, left = found.events[found.events["event_id"].isin(cells["event_id"])], cells.groupby("event_id")
    if events.empty:
        return Ledger(events, cells)
    ids = events["event_id"]
    start, end = ids.map(left["timestamp"].min()), ids.map(left["timestamp"].max()) + pd.Timedelta(minutes=interval_min)
    delay = ids.map(left["delay_veh_h"].sum(min_count=1).astype(float).round(1)).where(
        ids.map(share) > 0, events["delay_veh_h"]
    )
    duration = (end - start) // pd.Timedelta(minutes=1)
    return Ledger(events.assign(start=start, end=end, duration_min=duration, delay_veh_h=delay), cells)


def _cell_keys(cells: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([cells["station"].to_numpy(str), cells["timestamp"].to_numpy("datetime64[ms]")])


def _shared_cells(old: pd.DataFrame, new: pd.DataFrame, standing: set[str]) -> list[tuple[str, str]]:
    """List (old id, new id) by falling claim: standing events before withdrawn ones, then by the cells shared."""

    def rows(cells: pd.DataFrame) -> Iterator[tuple[str, str, int]]:
        times = cells["timestamp"].to_numpy("datetime64[ms]").astype(np.int64).tolist()
        return zip(cells["event_id"].tolist(), cells["station"].tolist(), times, strict=True)

    owners = {(station, time): name for name, station, time in rows(new)}
    shared = Counter((was, owners[station, time]) for was, station, time in rows(old) if (station, time) in owners)
    return sorted(shared, key=lambda pair: (pair[0] not in standing, -shared[pair], pair))


def _names(news: set[str], pairs: list[tuple[str, str]], taken: set[str]) -> dict[str, str]:
    """Give each new event its lasting id: an old one's if it has the best claim to it, or else its own, made unique."""
    names: dict[str, str] = {}
    inherited = set()
    for was, new in pairs:
        if new not in names and was not in inherited:
            names[new] = was
            inherited.add(was)
    for new in sorted(news - names.keys()):
        names[new] = next(name for n in count(1) if (name := new if n == 1 else f"{new}-{n}") not in taken)
        taken.add(names[new])
    return names


def revise_faults(old: pd.DataFrame, new: pd.DataFrame, first: pd.Timestamp, after: pd.Timestamp) -> pd.DataFrame:
    """Take the new faults between these times and the old ones outside, joined again where a spell crosses."""
    new = new[(new["end"] > first) & (new["start"] < after)]
    new = new.assign(start=new["start"].clip(first), end=new["end"].clip(upper=after))
    before, beyond = old[old["start"] < first], old[old["end"] > after]
    pieces = [before.assign(end=before["end"].clip(upper=first)), new, beyond.assign(start=beyond["start"].clip(after))]
    # Empty pieces are left out: their Arrow chunks would double with every revision in one process.
    faults = pd.concat([piece for piece in pieces if len(piece)] or [new])
    faults = faults.sort_values(["station", "fault", "start"], ignore_index=True)
    spell = (faults["start"] != faults.groupby(["station", "fault"])["end"].shift()).cumsum()
    faults = faults.assign(end=faults.groupby(spell)["end"].transform("max"))[~spell.duplicated()]
    faults = faults.assign(duration_min=(faults["end"] - faults["start"]) // pd.Timedelta(minutes=1))
    return faults.sort_values(["start", "station", "fault"], ignore_index=True)


def with_causes(ledger: Ledger, outline: Grid, records: pd.DataFrame) -> pd.DataFrame:
    """Give each event that begins within the outline the logged incident or lane closure that `evaluate` would."""
    due = ledger.events["start"] >= outline.first_day
    events = ledger.events[due & (ledger.events["status"] != WITHDRAWN)]
    records = records[records["planned"] | (records["start"] >= outline.first_day - pd.Timedelta(days=1))]
    causes = pd.DataFrame(columns=CAUSE)
    if len(records) and len(events):
        cells = ledger.cells[ledger.cells["event_id"].isin(events["event_id"])]
        run = Run(outline, {}, outline.values["none"], events, cells, pd.DataFrame(), {})
        causes = match_run(run, Log(records, days=pd.DatetimeIndex([]))).events.set_index("event_id")[CAUSE]
    causes = causes.astype("string").reindex(ledger.events["event_id"]).set_axis(ledger.events.index)
    return ledger.events.assign(**{name: ledger.events[name].mask(due, causes[name]) for name in CAUSE})
