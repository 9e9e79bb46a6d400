"""Build the impact tables of one corridor. Nothing here reads or writes a file."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact import months
from sbrtf_cli.impact.account import build_account, charged_cells, charged_shares
from sbrtf_cli.impact.causes import Account, event_causes, priced
from sbrtf_cli.impact.charges import Charges, charge_incidents
from sbrtf_cli.impact.queues import queue_effects
from sbrtf_cli.impact.ranges import DRAWS, charge_draws, generator, hidden_draws, range_of
from sbrtf_cli.impact.reliability import reliability
from sbrtf_cli.impact.roles import find_roles
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.log import split_log
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.runs import Run

_NO_FLOW = "The run has no flow, so vehicle-hours and costs are empty. Delay is given in minutes per vehicle."
_NO_SPEED = "The run has no speed, so delay, costs and travel times are empty. Queues are measured by length and time."
_NO_TRIPS = "No travel times could be worked out, since too little of the road was observed at any one time."
_EVENT_COLUMNS = [
    *(
        "event_id",
        "start",
        "end",
        "head_postmile",
        "delay_veh_h",
        "cost",
        "cause",
        "incident",
        "closure",
        "description",
    ),
    *("delay_min_per_vehicle", "queue_mile_hours", "recovered_at", "charged_veh_h", "other_cause"),
]
_INCIDENT_COLUMNS = [
    *("incident", "start", "category", "role", "event_id", "primary_incident", "delay_veh_h", "cost"),
    *("delay_min_per_vehicle", "recovery_min", "began_queue", "observed", "postmile", "duration_min", "also_logged_as"),
    *("description", "delay_low_veh_h", "delay_high_veh_h", "cost_low", "cost_high", "cause_probability"),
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
    events = events.join(event_causes(run, records, closures, log.days)).join(
        queue_effects(traffic, traffic.cells, "event")
    )

    charges = charge_incidents(traffic, records, log.days, _event_onsets(traffic, events), weights)
    cells = charged_cells(traffic, charges.made)
    shares = charged_shares(traffic, cells)
    # `update` can keep an event from before its readings. Nothing else is known of it, so its cause has it all.
    unread = (events["incident_row"] >= 0) & ~events.index.isin(traffic.cells["event"])
    shares[unread] = 1
    events["charged_veh_h"] = (events["delay_veh_h"] * shares["delay"]).round(2)
    incidents = _incidents(traffic, records, events, charges, cells).assign(logged=True)
    draws = _draws(traffic, incidents, charges)
    incidents.loc[events["incident_row"][unread], "delay_veh_h"] = events["delay_veh_h"][unread].to_numpy()
    draws[events["incident_row"][unread]] = np.outer(events["delay_veh_h"][unread], np.linspace(0, 1, DRAWS))

    listed = _is_listed(traffic, incidents, events).to_numpy()
    incidents, draws = incidents[listed].reset_index(drop=True), draws[listed]
    account = build_account(traffic, events, shares, incidents, draws)
    incidents = _with_ranges(incidents, draws, value_of_time)

    daily, times = months.daily_totals(traffic), reliability(traffic)
    by_month = months.monthly(daily, events, 5 if run.info["settings"]["data"]["days"] == "weekdays" else 7)
    notes = [log.missing] if log.missing else []
    if "speed" not in run.expected:
        notes.append(_NO_SPEED)
    else:
        notes += [_NO_FLOW] * (not traffic.has_delay) + [_NO_TRIPS] * (not times["trips"].any())
    trend = months.trend(daily, by_month)
    return Impact(traffic, events[_EVENT_COLUMNS], incidents[_INCIDENT_COLUMNS], account, times, by_month, trend, notes)


def costliest(incidents: pd.DataFrame) -> pd.DataFrame:
    """Return the incidents that delayed traffic, by the middle of their delay and the low end of its range.

    A doubtful figure thus ranks below a sure one of about its size.
    """
    delayed = incidents[
        (incidents[["delay_veh_h", "delay_min_per_vehicle"]] > 0).any(axis=1) | incidents["began_queue"]
    ]
    ranked = delayed.assign(rank=delayed["delay_veh_h"] + delayed["delay_low_veh_h"])
    order = ["rank", "delay_min_per_vehicle", "recovery_min"]
    return ranked.sort_values(order, ascending=False, kind="stable").drop(columns="rank")


def _event_onsets(traffic: RunTraffic, events: pd.DataFrame) -> pd.DataFrame:
    """Return the first cell of each event that an incident began, with that cause's `odds`, by the incident's row."""
    first = traffic.cells.sort_values(["time", "station"], ascending=[True, False]).drop_duplicates("event")
    begun = first.set_index("event")[["station", "time"]].join(events[["incident_row", "cause_probability"]])
    begun = begun[begun["incident_row"] >= 0].set_index("incident_row")
    probability = begun.pop("cause_probability")
    return begun.assign(odds=np.maximum(probability / (1 - probability), 1))


def _incidents(
    traffic: RunTraffic, records: pd.DataFrame, events: pd.DataFrame, charges: Charges, cells: pd.DataFrame
) -> pd.DataFrame:
    """Return a row for each record, with its role and what it is charged."""
    begun = events[events["incident_row"] >= 0]
    began = pd.Series(begun.index, begun["incident_row"]).reindex(records.index, fill_value=-1).to_numpy()
    roles = find_roles(traffic, records, charges.made, began)
    effects = queue_effects(traffic, cells[cells["own"]], "incident").reindex(records.index)
    sums = cells.groupby("incident")[["delay_veh_h", "miles"]].sum().reindex(records.index, fill_value=0)
    known = 1 if traffic.has_delay else np.nan
    repeats = records[records["same_as"].notna()]
    return records.assign(
        role=roles["role"],
        event_id=events["event_id"].reindex(np.where(began >= 0, began, roles["inside"])).array,
        primary_incident=records["incident"].reindex(roles["primary"]).to_numpy(),
        delay_veh_h=sums["delay_veh_h"].astype(float).round(1) * known,
        by_chance_veh_h=charges.placebo.by_chance * known,
        queue_mile_hours=sums["miles"] * traffic.grid.interval_min / 60,
        delay_min_per_vehicle=effects["delay_min_per_vehicle"].fillna(0 if "speed" in traffic.run.expected else np.nan),
        recovery_min=((effects["recovered_at"] - records["start"]).dt.total_seconds() / 60).clip(lower=0).round(1),
        began_queue=began >= 0,
        observed=roles["observed"],
        postmile=records["postmile"].round(3),
        also_logged_as=repeats.groupby("first_record")["incident"].agg(" ".join).astype(object),
        cause_probability=np.where(roles["observed"], charges.probability.round(2), np.nan),
    )


def _is_listed(traffic: RunTraffic, incidents: pd.DataFrame, events: pd.DataFrame) -> pd.Series:
    """Mark the incidents, as against their repeats, that happened during the run or that have a part in its delay."""
    first = min([traffic.grid.first_day, *events["start"]]).normalize()
    during = incidents["start"].between(first, traffic.grid.days[-1] + pd.Timedelta(days=1), inclusive="left")
    return incidents["same_as"].isna() & (during | incidents["began_queue"] | (incidents["queue_mile_hours"] > 0))


def _draws(traffic: RunTraffic, incidents: pd.DataFrame, charges: Charges) -> NDArray:
    """Draw each incident's delay, by (incident, draw)."""
    draws = np.zeros((len(incidents), DRAWS))
    for row, charge in charges.possible.items():
        rng = generator(f"{traffic.grid.corridor} {incidents['incident'][row]}")
        draws[row] = charge_draws(charge, charges.probability[row], rng)
    for row in charges.placebo.hidden.keys() - charges.made.keys():
        rng = generator(f"{traffic.grid.corridor} {incidents['incident'][row]} hidden")
        draws[row] = np.maximum(draws[row], hidden_draws(charges.placebo.hidden[row], rng))
    return draws


def _with_ranges(incidents: pd.DataFrame, draws: NDArray, value_of_time: float) -> pd.DataFrame:
    """Add the costs and ranges. An unobserved incident may have cost what the others on its road did."""
    delay, observed = incidents["delay_veh_h"].to_numpy(float), incidents["observed"].to_numpy(bool)
    low, high = range_of(draws, delay)
    high[~observed] = range_of(delay[observed], 0)[1] if observed.any() else np.nan
    return incidents.assign(**priced(delay, low.round(1), high.round(1), value_of_time))
