"""Build the impact tables of one corridor. Nothing here reads or writes a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact import months
from sbrtf_cli.impact.account import build_account, charged_cells, charged_shares
from sbrtf_cli.impact.causes import Account, event_causes
from sbrtf_cli.impact.charges import charge_incidents
from sbrtf_cli.impact.incidents import INCIDENT_COLUMNS, describe_incidents, with_ranges
from sbrtf_cli.impact.queues import queue_effects
from sbrtf_cli.impact.reliability import reliability
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.log import split_log
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.runs import Run

_NO_FLOW = "The run has no flow, so vehicle-hours and costs are empty. Delay is given in minutes per vehicle."
_NO_SPEED = "The run has no speed, so delay, costs and travel times are empty. Queues are measured by length and time."
_NO_TRIPS = "No travel times could be worked out, since too little of the road was observed at any one time."
_EVENT_COLUMNS = [
    *("event_id", "start", "end", "head_postmile", "delay_veh_h", "cost", "cause", "incident", "closure"),
    *("description", "delay_min_per_vehicle", "queue_mile_hours", "recovered_at", "charged_veh_h", "other_cause"),
]


@dataclass(frozen=True)
class Impact:
    """One corridor's impact tables in US units, and `notes` on what is missing. `events` follows the run's order."""

    traffic: RunTraffic
    events: pd.DataFrame
    incidents: pd.DataFrame
    account: Account
    reliability: pd.DataFrame
    months: pd.DataFrame
    trend: dict | None
    notes: list[str]


def assess(run: Run, log: CorridorLog, value_of_time: float, weights: Weights) -> Impact:
    """Work out a run's causes, costs, travel times and monthly delay. `value_of_time` is money per vehicle-hour."""
    traffic = RunTraffic.of(run)
    records, closures = split_log(log.records)
    events = run.events.reset_index(drop=True)[["event_id", "start", "end", "head_postmile", "delay_veh_h"]]
    events = events.assign(cost=events["delay_veh_h"] * value_of_time).round({"cost": 2, "head_postmile": 3})
    events = events.join(event_causes(run, records, closures, log.days))
    events = events.join(queue_effects(traffic, traffic.cells, "event"))

    charges = charge_incidents(traffic, records, log.days, _event_onsets(traffic, events), weights)
    cells = charged_cells(traffic, charges.made)
    shares = charged_shares(traffic, cells)
    whole = _is_charged_whole(traffic, events, shares["delay"])
    events["rest_veh_h"] = (events["delay_veh_h"] * (1 - shares["delay"])).round(2).where(whole)
    shares = shares.mask(whole, 1, axis=0)
    events["charged_veh_h"] = (events["delay_veh_h"] * shares["delay"]).round(2)
    incidents, draws = describe_incidents(traffic, records, events, charges, cells)
    account = build_account(traffic, events, shares, incidents, draws)
    incidents = with_ranges(incidents, draws, value_of_time)[INCIDENT_COLUMNS]

    daily, times = months.daily_totals(traffic), reliability(traffic)
    by_month = months.monthly(daily, events, 5 if run.info["settings"]["data"]["days"] == "weekdays" else 7)
    notes = [log.missing] if log.missing else []
    if "speed" not in run.expected:
        notes.append(_NO_SPEED)
    else:
        notes += [_NO_FLOW] * (not traffic.has_delay) + [_NO_TRIPS] * (not times["trips"].any())
    trend = months.trend(daily, by_month)
    return Impact(traffic, events[_EVENT_COLUMNS], incidents, account, times, by_month, trend, notes)


def _is_charged_whole(traffic: RunTraffic, events: pd.DataFrame, share: pd.Series) -> pd.Series:
    """Mark the events whose cause also has the rest of them, beyond the `share` that incidents are charged.

    Either too little is left to be an event, or the event has no readings, as when `update` keeps an early one.
    """
    slight = (share > 0) & (events["delay_veh_h"] * (1 - share) < traffic.options.min_delay_veh_h)
    return (events["incident_row"] >= 0) & (slight | ~events.index.isin(traffic.cells["event"]))


def _event_onsets(traffic: RunTraffic, events: pd.DataFrame) -> pd.DataFrame:
    """Return the first cell of each event that an incident began, with that cause's `odds`, by the incident's row."""
    first = traffic.cells.sort_values(["time", "station"], ascending=[True, False]).drop_duplicates("event")
    begun = first.set_index("event")[["station", "time"]].join(events[["incident_row", "cause_probability"]])
    begun = begun[begun["incident_row"] >= 0].set_index("incident_row")
    probability = begun.pop("cause_probability")
    return begun.assign(odds=np.maximum(probability / (1 - probability), 1))
