"""Measure each event's delay to one driver, and when the road was back to normal."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.traffic import RunTraffic


def outer_events(events: pd.DataFrame) -> NDArray[np.intp]:
    """Return for each event the row of the earlier one in whose queue it began, or −1."""
    within = events.reindex(columns=["within"])["within"].astype(object)
    outer = pd.Index(events["event_id"].astype(object)).get_indexer(within)
    start = events["start"].to_numpy()
    return np.where((outer >= 0) & (start[outer] < start), outer, -1)


def queue_effects(traffic: RunTraffic) -> pd.DataFrame:
    """Return each event's `delay_min_per_vehicle`, `queue_mile_hours` and `recovered_at`, in the run's order."""
    cells, rows = traffic.cells, range(len(traffic.run.events))
    crossing = cells.groupby(["event", "time"])["delay_min"].sum(min_count=1)
    mile_hours = cells.groupby("event")["miles"].sum() * traffic.grid.interval_min / 60
    return pd.DataFrame(
        {
            "delay_min_per_vehicle": crossing.groupby("event").mean().reindex(rows).round(1),
            "queue_mile_hours": mile_hours.reindex(rows).round(2),
            "recovered_at": _recovered_at(traffic),
        }
    )


def _recovered_at(traffic: RunTraffic) -> pd.Series:
    """Return when each event, and any that began inside it, had ended; NaT if the readings stop before then."""
    events, cells = traffic.run.events, traffic.cells
    last = cells[cells["time"] == cells.groupby("event")["time"].transform("max")]
    seen_next = np.pad(traffic.miles > 0, ((0, 0), (0, 1)))[last["station"], last["time"] + 1]
    end = events["end"].to_numpy("M8[s]", copy=True)
    end[np.setdiff1d(last["event"], last["event"][seen_next])] = np.datetime64("NaT")
    outer = outer_events(events)
    for row in np.argsort(events["start"].to_numpy())[::-1]:
        if outer[row] >= 0:
            end[outer[row]] = np.maximum(end[outer[row]], end[row])
    return pd.Series(end)
