"""Find each incident's role: whether it began a queue or happened in one, and whose queue that was."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.evaluate.tolerances import Tolerances
from sbrtf_cli.evaluate.windows import minutes_into
from sbrtf_cli.impact.queues import outer_events
from sbrtf_cli.impact.traffic import RunTraffic

ROLES = CAUSE, SECONDARY, IN_QUEUE, NONE = "cause", "secondary", "in queue", "none"
_LATE_MIN = 10  # a crash is logged some minutes after it happens, when the queue may have moved on
_PAST_STRETCH_MI = 0.5  # an incident may lie this far beyond the road that its nearest station covers


def find_roles(traffic: RunTraffic, merged: pd.DataFrame, begun_by: NDArray[np.intp]) -> pd.DataFrame:
    """Return each record's `role`, whether the road was `observed` there, and three row numbers (−1 for none).

    These are the event that it `began`, the event that it was `inside`, and the `primary` incident of a secondary
    crash. `begun_by` gives each event's row in `merged`, or −1.
    """
    grid, events = traffic.grid, traffic.run.events
    began = np.full(len(merged), -1)
    began[begun_by[begun_by >= 0]] = np.flatnonzero(begun_by >= 0)
    # Each array gets an extra last entry, which the index −1 selects.
    event_start, outer = np.append(minutes_into(grid, events["start"]), np.inf), np.append(outer_events(events), -1)
    logged, along = minutes_into(grid, merged["start"]), grid.travel * merged["postmile"].to_numpy(float)
    happened = np.minimum(logged, event_start[began])
    time = (happened // grid.interval_min).astype(np.intp)
    station = _nearest_observed(traffic, along, time)

    inside = np.where(outer[began] >= 0, outer[began], _enclosing_events(traffic, station, time, began))
    primary = _primary_incidents(inside, np.append(begun_by, -1), outer)
    earlier, behind = logged[primary] < logged, along <= along[primary] + Tolerances().downstream_mi
    secondary = (merged["category"] == "collision").to_numpy(bool) & (primary >= 0) & earlier & behind
    queued = (inside >= 0) | _already_queued(traffic, station, time)
    return pd.DataFrame(
        {
            "role": np.select([secondary, began >= 0, queued], [SECONDARY, CAUSE, IN_QUEUE], NONE),
            "observed": station >= 0,
            "began": began,
            "inside": inside,
            "primary": np.where(secondary, primary, -1),
        }
    )


def _nearest_observed(traffic: RunTraffic, along: NDArray, time: NDArray) -> NDArray[np.intp]:
    """Return the nearest station that was reporting at each place and time, or −1 if none is near."""
    on_grid = (time >= 0) & (time < traffic.miles.shape[1])
    miles = traffic.miles[:, time * on_grid].T
    # A station beside an unobserved one covers more road, all of it on that side.
    past = np.abs(along[:, None] - traffic.grid.along_mi) - traffic.grid.length_mi / 2
    reaches = (miles > 0) & (past <= miles - traffic.grid.length_mi + _PAST_STRETCH_MI)
    return np.where(on_grid & reaches.any(axis=1), np.where(reaches, past, np.inf).argmin(axis=1), -1)


def _enclosing_events(traffic: RunTraffic, station: NDArray, time: NDArray, own: NDArray) -> NDArray[np.intp]:
    """Return the event, other than its `own`, that covered each incident's station then or just before; else −1."""
    event_at = np.full(traffic.miles.shape, -1, np.int32)
    event_at[traffic.cells["station"], traffic.cells["time"]] = traffic.cells["event"]
    found = np.full(len(station), -1)
    for back in range(_LATE_MIN // traffic.grid.interval_min + 1):
        known = (station >= 0) & (time >= back)
        there = np.where(known, event_at[station, (time - back) * known], -1)
        found = np.where((found < 0) & (there != own), there, found)
    return found


def _primary_incidents(event: NDArray, begun_by: NDArray, outer: NDArray) -> NDArray[np.intp]:
    """Return the incident that began each event or, if none did, that began an enclosing event; −1 for none."""
    while (unexplained := (event >= 0) & (begun_by[event] < 0)).any():
        event = np.where(unexplained, outer[event], event)
    return begun_by[event]


def _already_queued(traffic: RunTraffic, station: NDArray, time: NDArray) -> NDArray[np.bool_]:
    """Mark the incidents whose station was queued throughout the minutes before, as in an ordinary rush hour."""
    if not {"speed", "occupancy"} & traffic.run.expected.keys():
        return np.zeros(len(station), bool)
    before = time - np.arange(1, traffic.road.intervals(_LATE_MIN) + 1)[:, None]
    known = (station >= 0) & (before >= 0)
    return (known & traffic.road.queued[station, before * known]).all(axis=0)
