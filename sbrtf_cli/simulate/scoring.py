"""Scoring a detector's events against a simulation's truth."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.simulate.truth import Truth, read_truth

MIN_DELAY_VEH_H = 5.0


def score_against_truth(truth_dir: str | Path | Truth, events: pd.DataFrame, cells: pd.DataFrame) -> dict[str, Any]:
    """Score `events` (event_id, delay_veh_h) by their `cells` (event_id, station, timestamp).

    This is the shared-cell match: an event and an incident match if they share a cell. Those tied together by matches
    form a group, whose reported and true delays are each summed. A figure with nothing to divide by is NaN. The keys:

    incidents: those of 5 vehicle-hours or more, logged or not, hidden by a gap or not.
    found, found_share: those of them that match an event.
    events, false_events: all events, and those that match no incident of any size.
    true_events: over all groups, the lesser of each one's events and incidents.
    false_per_true: false_events / true_events.
    median_delay_error: over found incidents, the median of their group's |reported / true - 1|.
    median_delay_bias: the same with its sign.
    median_net_delay_error: the error against `net_delay_veh_h`.
    missed_incident_ids, false_event_ids: in order of falling delay.
    """
    truth = truth_dir if isinstance(truth_dir, Truth) else read_truth(truth_dir)
    _check(events, cells)
    incidents, events = truth.incidents.set_index("incident_id"), events.set_index("event_id")
    pairs = _pairs(truth.cells, cells[cells["event_id"].isin(events.index)])
    delaying = incidents[incidents["delay_veh_h"] >= MIN_DELAY_VEH_H]
    missed = delaying[~delaying.index.isin(pairs["incident_id"])]
    false = events[~events.index.isin(pairs["event_id"])]
    groups = _groups(pairs, incidents, events)
    # Cutting a queue into pieces must not earn more true events.
    true_events = int(groups[["incidents", "events"]].min(axis=1).sum())
    found = groups.loc[groups.index.repeat(groups["delaying"])]
    error = found["estimate"] / found["delay_veh_h"] - 1
    return {
        "incidents": len(delaying),
        "found": len(found),
        "found_share": _ratio(len(found), len(delaying)),
        "events": len(events),
        "true_events": true_events,
        "false_events": len(false),
        "false_per_true": _ratio(len(false), true_events),
        "median_delay_error": float(error.abs().median()),
        "median_delay_bias": float(error.median()),
        "median_net_delay_error": float((found["estimate"] / found["net_delay_veh_h"] - 1).abs().median()),
        "missed_incident_ids": _largest_first(missed),
        "false_event_ids": _largest_first(false),
    }


def _check(events: pd.DataFrame, cells: pd.DataFrame) -> None:
    wanted = ("events", events, ["event_id", "delay_veh_h"]), ("cells", cells, ["event_id", "station", "timestamp"])
    for name, table, columns in wanted:
        if missing := [column for column in columns if column not in table]:
            raise SbrtfError(f"The {name} table lacks {', '.join(missing)}. Give it the columns {', '.join(columns)}.")
    if events["event_id"].duplicated().any():
        raise SbrtfError("The events table repeats an event_id. Give it one row per event.")


def _pairs(true_cells: pd.DataFrame, cells: pd.DataFrame) -> pd.DataFrame:
    """Return each incident and event that share a cell."""
    keys = {"station": str, "timestamp": "datetime64[ms]"}
    shared = true_cells[["incident_id", *keys]].merge(cells[["event_id", *keys]].astype(keys), on=list(keys))
    return shared[["incident_id", "event_id"]].drop_duplicates()


def _groups(pairs: pd.DataFrame, incidents: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Return counts and delays for each group of incidents and events that shared cells connect."""
    (left, incident_ids), (right, event_ids) = pd.factorize(pairs["incident_id"]), pd.factorize(pairs["event_id"])
    split, size = len(incident_ids), len(incident_ids) + len(event_ids)
    links = coo_array((np.ones(len(pairs)), (left, split + right)), shape=(size, size))
    group = connected_components(links, directed=False)[1]
    true = incidents.loc[incident_ids, ["delay_veh_h", "net_delay_veh_h"]]
    true = true.assign(incidents=1, delaying=true["delay_veh_h"] >= MIN_DELAY_VEH_H)
    reported = pd.DataFrame({"estimate": events.loc[event_ids, "delay_veh_h"].astype(float), "events": 1})
    return true.groupby(group[:split]).sum().join(reported.groupby(group[split:]).sum())


def _ratio(count: int, total: int) -> float:
    return count / total if total else float("nan")


def _largest_first(table: pd.DataFrame) -> list[Any]:
    return table.sort_values("delay_veh_h", ascending=False, kind="stable").index.tolist()
