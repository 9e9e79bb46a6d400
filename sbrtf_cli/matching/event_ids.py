"""Find an event again in a later run, in which its id may have shifted."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.timespace import FORMING_MIN
from sbrtf_cli.runs import Run

_SHIFT = pd.Timedelta(minutes=30)  # how far another run may move an event's start
_SHIFT_MI = 0.5  # and how far from the road that its old head covers it may then begin
_FORMING = pd.Timedelta(minutes=FORMING_MIN)


def event_now(run: Run, event_id: str, start: pd.Timestamp, head: str) -> str | None:
    """Return this id if the run has it, or else that of the event which begins near its `start` and `head`, if any."""
    events = run.events.set_index("event_id")
    if event_id in events.index:
        return event_id
    grid = run.grid
    cells = run.cells
    stations = pd.Index(grid.stations["station"])
    head = head if head in stations else head.rpartition("-")[0]  # events with the same start and head are numbered
    if head not in stations:
        return None
    events = events[((events["start"] - start).abs() <= _SHIFT) & (events["end"] > start)]
    at_head = cells[(cells["station"] == head) & cells["timestamp"].between(start, start + _FORMING)]
    if len(at_head):  # if it has become part of a much earlier event, its neighbour must not be taken for it
        events = events[events.index.isin(at_head["event_id"])]

    early = cells[cells["event_id"].isin(events.index) & (cells["timestamp"] <= start + _SHIFT)]
    places = pd.concat([early.set_index("event_id")["station"], events["head_station"]])
    was, now = stations.get_loc(head), stations.get_indexer(places)
    apart_mi = pd.Series(np.abs(grid.along_mi[now] - grid.along_mi[was]), places.index)
    near = apart_mi - (grid.length_mi[now] + grid.length_mi[was]) / 2 <= _SHIFT_MI
    distance = (events["start"] - start).abs() / _SHIFT + apart_mi[near].groupby(level=0).min() / _SHIFT_MI
    return distance.idxmin() if distance.notna().any() else None
