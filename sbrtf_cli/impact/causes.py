"""Give each event one cause: the incident or lane closure at which its queue began."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.evaluate.filters import Filters
from sbrtf_cli.evaluate.log import first_records, merge_repeats
from sbrtf_cli.evaluate.pinning import pinned_pairs
from sbrtf_cli.evaluate.tolerances import Tolerances
from sbrtf_cli.impact.logs import CorridorLog
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.calendar import holidays_among

CLOSURE, HOLIDAY, UNEXPLAINED, NOT_LOGGED = "lane closure", "holiday", "unexplained", "not logged"
_MINUTES_PER_MILE = 10  # weighs a record's distance from a queue's head against its distance in time


def merged_records(log: CorridorLog) -> pd.DataFrame:
    """Return the unplanned records in time order, with repeats merged and the row of each incident's `first_record`."""
    records = log.records[~log.records["planned"]].sort_values(["start", "incident"], kind="stable", ignore_index=True)
    merged = merge_repeats(records.fillna({"category": "other"}), Tolerances(), Filters())
    return merged.assign(first_record=first_records(records, Tolerances()))


def event_causes(run: Run, log: CorridorLog, merged: pd.DataFrame) -> pd.DataFrame:
    """Return each event's `cause`, the id of the `incident` or `closure` that began it, and its `description`.

    Rows follow the run's events. `incident_row` is the incident's row in `merged`, or −1.
    """
    closures = log.records[log.records["planned"]].reset_index(drop=True)
    rows = _beginning_incidents(run, merged)
    incident, by_incident = merged.reindex(rows).reset_index(drop=True), rows >= 0
    closure = closures.reindex(np.where(by_incident, -1, _beginning_closures(run, closures))).reset_index(drop=True)
    days = pd.DatetimeIndex(run.events["start"]).normalize()
    cause = np.select(
        [by_incident, closure["incident"].notna(), ~days.isin(log.days), _holidays(run, days)],
        [incident["category"].astype(object), CLOSURE, NOT_LOGGED, HOLIDAY],
        UNEXPLAINED,
    )
    description = incident["description"].where(by_incident, closure["description"])
    columns = {"incident": incident["incident"], "closure": closure["incident"], "description": description}
    return pd.DataFrame({"cause": cause} | columns, dtype=object).assign(incident_row=rows)


def _holidays(run: Run, days: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Mark the days that are holidays.

    run.json lists only those within the grid. `update` keeps events from before it, so their days are looked up.
    """
    holiday, earlier = days.isin(pd.to_datetime(run.info["data"].get("holidays", []))), days < run.grid.first_day
    if earlier.any():
        holiday[earlier] = holidays_among(days[earlier], run.info["settings"]["data"]["holidays"])
    return holiday


def _beginning_incidents(run: Run, merged: pd.DataFrame) -> NDArray[np.intp]:
    """Return for each event the row of the incident that began it, or −1. An incident begins one event at most.

    The largest event is served first, so that a fragment beside a queue does not take that queue's incident. Each gets
    the nearest incident, and a report of congestion only if there is no other.
    """
    pairs = pinned_pairs(run.grid, run.events, run.cells, merged, Tolerances())
    event, record = run.events.iloc[pairs["event"]], merged.iloc[pairs["record"]]
    miles = np.abs(record["postmile"].to_numpy(float) - event["head_postmile"].to_numpy(float))
    pairs = pairs.assign(
        incident=merged["first_record"].to_numpy()[pairs["record"]],
        delay=-event["delay_veh_h"].to_numpy(float),
        extent=-(event["duration_min"] * event["max_queue_mi"]).to_numpy(float),
        consequence=record["category"].to_numpy() == "congestion",
        apart=pairs["lag_min"].abs() + _MINUTES_PER_MILE * miles,
    ).sort_values(["delay", "extent", "event", "consequence", "apart", "incident"])
    chosen, taken = np.full(len(run.events), -1), set()
    for row, incident in zip(pairs["event"], pairs["incident"], strict=True):
        if chosen[row] < 0 and incident not in taken:
            chosen[row] = incident
            taken.add(incident)
    return chosen


def _beginning_closures(run: Run, closures: pd.DataFrame) -> NDArray[np.intp]:
    """Return for each event the row of the latest lane closure in which it began, or −1."""
    pairs = pinned_pairs(run.grid, run.events, run.cells, closures, Tolerances())
    pairs = pairs.sort_values("lag_min", key=abs, kind="stable").drop_duplicates("event")
    chosen = np.full(len(run.events), -1)
    chosen[pairs["event"]] = pairs["record"]
    return chosen
