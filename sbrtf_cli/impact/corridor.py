"""Build the impact tables of one corridor. Nothing here reads or writes a file."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import pandas as pd

from sbrtf_cli.events.delay import DELAY_PARTS, delay_entry
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact import change, months
from sbrtf_cli.impact.account import Account, build_account, charge_parts
from sbrtf_cli.impact.causes import event_causes
from sbrtf_cli.impact.charged_cells import charged_cells, charged_shares
from sbrtf_cli.impact.charges import SAID_ODDS, charge_incidents
from sbrtf_cli.impact.incidents import INCIDENT_COLUMNS, describe_incidents, first_begun, with_ranges
from sbrtf_cli.impact.queues import queue_effects
from sbrtf_cli.impact.reliability import reliability, timed_trips
from sbrtf_cli.impact.scope import Scope
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.corrections import Outcome
from sbrtf_cli.matching.decisions import Decisions
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.read.corrections import CAUSE, NOT_REAL, Correction
from sbrtf_cli.runs import Run

_NO_FLOW = "The run has no flow, so vehicle-hours and costs are empty. Delay is given in minutes per vehicle."
_NO_SPEED = "The run has no speed, so delay, costs and travel times are empty. Queues are measured by length and time."
_NO_TRIPS = "No travel times could be worked out, since too little of the road was observed at any one time."
_EVENT_COLUMNS = [
    *("event_id", "start", "end", "head_postmile", "delay_veh_h", "cost", "cause", "incident", "closure"),
    *("description", "delay_min_per_vehicle", "queue_mile_hours", "recovered_at", "charged_veh_h", "other_cause"),
    *("corrected", "note"),
]
_OUTSIDE = "The run has no readings in this period."


@dataclass(frozen=True)
class Impact:
    """One corridor's impact tables for one period, in US units, and `notes` on what is missing.

    `traffic` has the whole road, but only the events that start in the period and are real. `events` follows those,
    and `rejected` has the others of the period, with no delay. `daily` has the period's `daily_totals`. `change` is
    None unless it was asked for. `corrections` is for `Corrections.outcomes`.
    """

    traffic: RunTraffic
    events: pd.DataFrame
    rejected: pd.DataFrame
    incidents: pd.DataFrame
    account: Account
    reliability: pd.DataFrame
    daily: pd.DataFrame
    months: pd.DataFrame
    trend: dict | None
    change: pd.DataFrame | None
    corrections: dict[Correction, Outcome]
    notes: list[str]

    @property
    def split(self) -> dict[str, float]:
        """The period's delay in the form of run.json's `delay`, which is empty without flow and speed."""
        sums = self.daily[list(DELAY_PARTS)].sum().to_dict()
        return delay_entry(sums, self.traffic.options) if self.traffic.has_delay else {}


def assess(run: Run, log: CorridorLog, value_of_time: float, weights: Weights, scope: Scope | None = None) -> Impact:
    """Work out a run's causes, costs, travel times and monthly delay. `value_of_time` is money per vehicle-hour.

    Incidents are charged on the whole run, so that what one costs does not depend on the period.
    """
    scope = scope or Scope()
    period = scope.period
    decisions = Decisions.of(run, log.records, scope.corrections.rows)
    traffic = RunTraffic.of(run, decisions.decided(NOT_REAL).keys())
    # These two work on whole NumPy arrays, without the GIL, while this thread works on small tables.
    second_core = ThreadPoolExecutor(1)
    recurrence_measured = second_core.submit(getattr, traffic, "recurrence")
    timed = second_core.submit(timed_trips, traffic)
    second_core.shutdown(wait=False)
    begun = decisions.beginnings()
    events = _described(traffic.run.events, decisions, value_of_time).join(event_causes(traffic, log, decisions, begun))
    events = events.join(queue_effects(traffic, traffic.cells, "event"))

    note = decisions.incidents.index.map({row: said.note for row, said in decisions.records.items()})
    records = decisions.incidents.assign(corrected=note.notna(), note=note, blameless=decisions.blameless(begun))
    closed = traffic.rejected | traffic.by_cell(events["event_id"].isin(decisions.decided(CAUSE)).to_numpy(), False)
    recurrence_measured.result()
    charges = charge_incidents(traffic, records, log.days, _event_onsets(traffic, events), closed, weights)
    cells = charged_cells(traffic, charges.made)
    events = _with_charges(traffic, events, cells, begun["overruled"])
    incidents, draws = describe_incidents(traffic, records, events, charges, cells)
    account = build_account(traffic, events, charge_parts(traffic, events, incidents, cells), draws, period)
    incidents = with_ranges(incidents, draws, value_of_time)

    daily = months.daily_totals(traffic).assign(logged=run.grid.days.isin(log.days))
    trips, route = timed.result()
    traffic = traffic.keeping(period.holds(events["day"]))
    daily = daily[period.holds(daily.index)]
    events, rejected, incidents, trips = (
        table[period.holds(table["day"])].reset_index(drop=True)
        for table in (events, _rejected(decisions), incidents, trips)
    )
    times = reliability(trips, route)
    by_month = months.monthly(daily, events, 5 if run.info["settings"]["data"]["days"] == "weekdays" else 7)
    return Impact(
        traffic=traffic,
        events=events[_EVENT_COLUMNS],
        rejected=rejected.reindex(columns=_EVENT_COLUMNS),
        incidents=incidents[INCIDENT_COLUMNS],
        account=account,
        reliability=times,
        daily=daily,
        months=by_month,
        trend=months.trend(daily, by_month),
        change=change.compare(scope.change_on, daily, account.parts, incidents, trips) if scope.change_on else None,
        corrections=decisions.outcomes,
        notes=[log.missing] * bool(log.missing) + _notes(traffic, daily, times),
    )


def _notes(traffic: RunTraffic, daily: pd.DataFrame, times: pd.DataFrame) -> list[str]:
    if not daily["observed"].any():
        return [_OUTSIDE]
    if "speed" not in traffic.run.expected:
        return [_NO_SPEED]
    return [_NO_FLOW] * (not traffic.has_delay) + [_NO_TRIPS] * (not times["trips"].any())


def _described(events: pd.DataFrame, decisions: Decisions, value_of_time: float) -> pd.DataFrame:
    """Return what the tables keep of a run's events, with each one's `day` and cost, and what a person noted."""
    events = events.reset_index(drop=True)[["event_id", "start", "end", "head_postmile", "delay_veh_h"]]
    notes = {event_id: said.note for event_id, said in decisions.events.items()}
    return events.assign(
        day=events["start"].dt.normalize(),
        cost=(events["delay_veh_h"] * value_of_time).round(2),
        corrected=events["event_id"].isin(decisions.events),
        note=events["event_id"].map(notes).astype(object),
    )


def _rejected(decisions: Decisions) -> pd.DataFrame:
    events = decisions.run.events
    events = events[events["event_id"].isin(decisions.decided(NOT_REAL))]
    nothing = dict.fromkeys(["delay_veh_h", "charged_veh_h"], events["delay_veh_h"].to_numpy() * 0)
    return _described(events, decisions, 0).assign(**nothing, cause=NOT_REAL, other_cause=NOT_REAL)


def _with_charges(traffic: RunTraffic, events: pd.DataFrame, cells: pd.DataFrame, overruled: pd.Series) -> pd.DataFrame:
    """Add each event's `charged_veh_h` and `uncharged_mile_hours`, and the `rest_` of each that its cause is given.

    The cause has the rest if that is too little to be an event, if the event has no readings, as when `update` keeps an
    early one, or if a person `overruled` attribution, since the record is then too far off to measure by.
    """
    shares = charged_shares(traffic, cells)
    rest_veh_h = events["delay_veh_h"] * (1 - shares["delay"])
    slight = (shares["delay"] > 0) & (rest_veh_h < traffic.options.min_delay_veh_h)
    unread = ~events.index.isin(traffic.cells["event"])
    whole = (events["incident_row"] >= 0) & (slight | unread | overruled)
    rest_mile_hours = events["queue_mile_hours"] * (1 - shares["miles"])
    return events.assign(
        rest_veh_h=rest_veh_h.round(2).where(whole),
        rest_mile_hours=rest_mile_hours.where(whole),
        charged_veh_h=(events["delay_veh_h"] * shares["delay"].mask(whole, 1)).round(2),
        uncharged_mile_hours=rest_mile_hours.mask(whole, 0),
    )


def _event_onsets(traffic: RunTraffic, events: pd.DataFrame) -> pd.DataFrame:
    """Return the first cell of the event that each incident began, by the incident's row, for `charge_incidents`."""
    first = traffic.cells.sort_values(["time", "station"], ascending=[True, False]).drop_duplicates("event")
    begun = (
        first.set_index("event")[["station", "time"]].join(first_begun(events), how="inner").set_index("incident_row")
    )
    odds = (begun["cause_probability"] / (1 - begun["cause_probability"])).clip(1, SAID_ODDS)
    return begun[["station", "time"]].assign(odds=odds, said=begun["corrected"])
