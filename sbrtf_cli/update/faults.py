"""A corridor's cumulative table of detector faults."""

from collections.abc import Sequence

import pandas as pd

from sbrtf_cli.update.state import CorridorState


def with_faults(
    state: CorridorState, found: Sequence[pd.DataFrame], first: pd.Timestamp, after: pd.Timestamp
) -> CorridorState:
    """Return the state with these tables' faults in place of its own between two times."""
    old = state.table("faults") if state.has("faults") else found[0][:0]
    if state.has("faults") and _spells([old], first, after) == _spells(found, first, after):
        return state
    return state.with_table("faults", _revised(old, pd.concat(found), first, after))


def _spells(tables: Sequence[pd.DataFrame], first: pd.Timestamp, after: pd.Timestamp) -> set[tuple]:
    """Return each fault's station, kind, start and end, cut to these times."""
    spells = set()
    for table in filter(len, tables):
        rows = (table["end"].to_numpy() > first.to_datetime64()) & (table["start"].to_numpy() < after.to_datetime64())
        columns = (table[name].array[rows] for name in ("station", "fault", "start", "end"))
        for station, fault, start, end in zip(*columns, strict=True):
            spells.add((station, fault, max(start, first), min(end, after)))
    return spells


def _revised(old: pd.DataFrame, new: pd.DataFrame, first: pd.Timestamp, after: pd.Timestamp) -> pd.DataFrame:
    """Combine the new faults between these times with the old ones outside, joining spells that cross the limits."""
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
