"""Build the impact tables of one corridor. Nothing here reads or writes a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbrtf_cli.impact import months
from sbrtf_cli.impact.causes import event_causes, merged_records
from sbrtf_cli.impact.logs import CorridorLog
from sbrtf_cli.impact.queues import queue_effects
from sbrtf_cli.impact.reliability import reliability
from sbrtf_cli.impact.roles import find_roles
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.runs import Run

_NO_FLOW = "The run has no flow, so vehicle-hours and costs are empty. Delay is given in minutes per vehicle."
_NO_SPEED = "The run has no speed, so delay, costs and travel times are empty. Queues are measured by length and time."
_NO_TRIPS = "No travel times could be worked out, since too little of the road was observed at any one time."


@dataclass(frozen=True)
class Impact:
    """One corridor's impact tables in US units, and `notes` on what is missing. `events` follows the run's order."""

    traffic: RunTraffic
    events: pd.DataFrame
    incidents: pd.DataFrame
    reliability: pd.DataFrame
    months: pd.DataFrame
    trend: dict | None
    notes: list[str]


def assess(run: Run, log: CorridorLog, value_of_time: float) -> Impact:
    """Work out a run's causes, costs, travel times and monthly delay. `value_of_time` is money per vehicle-hour."""
    traffic, merged = RunTraffic.of(run), merged_records(log)
    events = run.events.reset_index(drop=True)[["event_id", "start", "end", "head_postmile", "delay_veh_h"]]
    events = events.assign(cost=events["delay_veh_h"] * value_of_time).round({"cost": 2, "head_postmile": 3})
    events = events.join(event_causes(run, log, merged)).join(queue_effects(traffic))
    incidents = _incidents(traffic, merged, events)
    daily, times = months.daily_totals(traffic), reliability(traffic)
    by_month = months.monthly(daily, events, 5 if run.info["settings"]["data"]["days"] == "weekdays" else 7)
    notes = [log.missing] if log.missing else []
    if "speed" not in run.expected:
        notes.append(_NO_SPEED)
    else:
        notes += [_NO_FLOW] * (not traffic.has_delay) + [_NO_TRIPS] * (not times["trips"].any())
    events = events.drop(columns="incident_row")
    return Impact(traffic, events, incidents, times, by_month, months.trend(daily, by_month), notes)


def _incidents(traffic: RunTraffic, merged: pd.DataFrame, events: pd.DataFrame) -> pd.DataFrame:
    """Return a row for each incident during the run, in time order."""
    roles = find_roles(traffic, merged, events["incident_row"].to_numpy())
    began = roles["began"] >= 0
    own, around = (events.reindex(roles[name]).reset_index(drop=True) for name in ("began", "inside"))
    known = {"delay_veh_h": traffic.has_delay, "cost": traffic.has_delay}
    known["delay_min_per_vehicle"] = "speed" in traffic.run.expected
    repeats = merged[merged["same_as"].notna()]
    table = merged[["incident", "start", "category"]].assign(
        role=roles["role"],
        event_id=own["event_id"].where(began, around["event_id"]),
        primary_incident=merged["incident"].reindex(roles["primary"]).to_numpy(),
        **{name: own[name].where(began, 0 if given else np.nan) for name, given in known.items()},
        recovery_min=((own["recovered_at"] - merged["start"]).dt.total_seconds() / 60).clip(lower=0).round(1),
        began_queue=began,
        observed=roles["observed"] | began,
        postmile=merged["postmile"].round(3),
        duration_min=merged["duration_min"],
        also_logged_as=repeats.groupby("first_record")["incident"].agg(" ".join).astype(object),
        description=merged["description"],
    )
    first = min([traffic.grid.first_day, *events["start"]]).normalize()
    during = merged["start"].between(first, traffic.grid.days[-1] + pd.Timedelta(days=1), inclusive="left")
    return table[merged["same_as"].isna() & (during | began)].reset_index(drop=True)


def by_cause(events: pd.DataFrame) -> pd.DataFrame:
    """Sum `Impact.events` by cause, the largest first. `share` is of delay if known, else of queue mile-hours."""
    groups = events.groupby("cause")
    table = groups[["delay_veh_h", "cost", "queue_mile_hours"]].sum(min_count=1).round(2)
    weight = table["delay_veh_h" if table["delay_veh_h"].any() else "queue_mile_hours"]
    table.insert(0, "events", groups.size())
    table.insert(3, "share", (weight / weight.sum()).round(4))
    table.insert(4, "delay_min_per_vehicle", groups["delay_min_per_vehicle"].mean().round(1))
    return table.sort_values("share", ascending=False, kind="stable").reset_index()
