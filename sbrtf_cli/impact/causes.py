"""Give each event the cause that began it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.demand import heavy_demand
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.attribution import attribute_conditions
from sbrtf_cli.matching.decisions import Decisions
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.read.conditions import SPECIAL_EVENT, WEATHER, condition_named
from sbrtf_cli.read.corrections import CAUSE
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.calendar import holidays_among

CLOSURE, HOLIDAY, UNEXPLAINED, NOT_LOGGED = "lane closure", "holiday", "unexplained", "not logged"
HEAVY_DEMAND = "heavy demand"


def event_causes(traffic: RunTraffic, log: CorridorLog, decisions: Decisions, begun: pd.DataFrame) -> pd.DataFrame:
    """Return each event's `cause`, the id of the `incident` or `closure` that began it, and its `description`.

    Rows follow the events, as do those of `begun`, the decisions' `beginnings`. `other_cause` is that of the delay
    which no incident is charged. `incident_row` is the incident's row, or −1, `cause_probability` its chance of being
    the cause, and `logged` marks the log's days.
    """
    run = traffic.run
    incident = decisions.incidents.reindex(begun["incident"]).reset_index(drop=True)
    closure = decisions.closures.reindex(begun["closure"]).reset_index(drop=True)
    by_incident = begun["incident"] >= 0
    dates = pd.DatetimeIndex(run.events["start"]).normalize()
    logged = dates.isin(log.days)
    condition = log.conditions.reindex(attribute_conditions(run.events, log.conditions)).reset_index(drop=True)
    kind = condition["category"].map(condition_named, "ignore")
    rules = {
        CLOSURE: begun["closure"] >= 0,
        WEATHER: kind == WEATHER,
        SPECIAL_EVENT: kind == SPECIAL_EVENT,
        HOLIDAY: _holidays(run, dates),
        HEAVY_DEMAND: heavy_demand(traffic),
        NOT_LOGGED: ~logged,
    }
    other = pd.Series(np.select(list(rules.values()), list(rules), UNEXPLAINED), dtype=object)
    said = _said_causes(decisions, [*rules, UNEXPLAINED, *decisions.incidents["category"].unique()])
    other = run.events["event_id"].map(said).astype(object).reset_index(drop=True).combine_first(other)
    described = closure["description"].where(other == CLOSURE, condition["description"].where(other == kind))
    columns = {
        "cause": incident["category"].astype(object).where(by_incident, other),
        "incident": incident["incident"],
        "closure": closure["incident"].mask(by_incident),
        "description": incident["description"].where(by_incident, described),
        "other_cause": other,
    }
    table = pd.DataFrame(columns, dtype=object)
    return table.assign(incident_row=begun["incident"], cause_probability=begun["probability"], logged=logged)


def _said_causes(decisions: Decisions, known: list[str]) -> dict[str, str]:
    """Return the causes that a person gave, by event. Those that differ only in case are spelled one way."""
    spelling = {name.casefold(): name for name in known}
    said = decisions.decided(CAUSE)
    return {event_id: spelling.setdefault(row.cause.casefold(), row.cause) for event_id, row in said.items()}


def _holidays(run: Run, days: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Mark the days that are holidays.

    run.json lists only those within the grid. `update` keeps events from before it, so their days are looked up.
    """
    holiday = days.isin(pd.to_datetime(run.info["data"].get("holidays", [])))
    earlier = days < run.grid.first_day
    if earlier.any():
        holiday[earlier] = holidays_among(days[earlier], run.info["settings"]["data"]["holidays"])
    return holiday
