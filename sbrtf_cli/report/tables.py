"""The page's tables as CSV text, with all their rows, plain numbers, and headings that end in their units."""

import csv
import io
from typing import Any

import pandas as pd

from sbrtf_cli.impact.change import in_units
from sbrtf_cli.impact.cost import PRICED
from sbrtf_cli.output import escape_formula
from sbrtf_cli.units import Units

_EVENTS = [
    *("event_id", "corridor", "start", "end", "duration_min", "cut_off", "head_station", "place", "head_postmile"),
    *("tail_postmile", "queued_mi", "max_queue_mi", "min_speed_mph", "expected_speed_mph", "delay_veh_h", "cost"),
    *("delay_min_per_vehicle", "queue_mile_hours", "incident_probability", "severity", "kind", "cause", "incident"),
    *("corrected", "note"),
]
_MISSED = ["incident", "start", "postmile", "duration_min", "category", "description", "congested"]
_STATIONS = ["station", "label", "postmile", "observed", "fault_hours", "events"]
_BOTTLENECKS = [
    "station",
    "label",
    "postmile",
    "at_end",
    "days",
    "share_of_days",
    "from",
    "to",
    "queue_mi",
    "lowest_mph",
]


def csv_tables(view: dict[str, Any], units: Units, currency: str) -> dict[str, str]:
    """Return the text of each table of a corridor or of the overview, by the name that the templates give it."""
    tables = _summaries(view, units) | (_details(view) if view["name"] else {"ranking": view["ranking"]})
    costs = {name: f"{name}_usd" for name in PRICED if name.startswith("cost") and currency == "$"}
    return {name: _text(units.convert(table).rename(columns=costs)) for name, table in tables.items()}


def _text(table: pd.DataFrame) -> str:
    names = sorted(table.columns, key=lambda name: name != "corridor")
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in [names, *table[names].to_numpy(object)])
    return text.getvalue()


def _cell(value: Any) -> Any:
    if pd.isna(value):
        return ""
    return round(value, 4) if isinstance(value, float) else escape_formula(value)


def _summaries(view: dict[str, Any], units: Units) -> dict[str, pd.DataFrame]:
    weight = "delay_veh_h" if view["events"]["delay_veh_h"].any() else "queue_mile_hours"
    tables = {
        "costliest": view["costliest"].drop(columns="minute"),
        "causes": pd.DataFrame(view["causes"]).drop(columns="kinds", errors="ignore"),
        "months": view["months"],
        "places": view["places"].rename(columns={"weight": weight}),
        "events": _events(view["events"]),
        "review": _events(view["review"]).assign(why=view["review"]["why"]),
        "reliability": view["reliability"],
    }
    if view["change"] is not None:
        tables["change"] = in_units(view["change"], units)
    if view["accuracy"]:
        rows = pd.DataFrame([{"incidents": label} | figures for label, figures in view["accuracy"].rows])
        tables["accuracy"] = rows[["incidents", "recorded", "detected", "accuracy", "chance"]]
    return tables


def _details(view: dict[str, Any]) -> dict[str, pd.DataFrame]:
    traces = view["info"].get("convergence", {}).get("traces", {})
    return {
        "incidents": view["incidents"].drop(columns="minute"),
        "missed": view["missed"].reindex(columns=_MISSED),
        "unmatched": _events(view["unmatched"]),
        "bottlenecks": pd.DataFrame(view["bottlenecks"], columns=_BOTTLENECKS),
        "stations": pd.DataFrame(view["stations"])[_STATIONS].rename(columns={"observed": "observed_share"}),
        "convergence": pd.DataFrame([{"trace": name} | figures for name, figures in traces.items()]),
    }


def _events(events: pd.DataFrame) -> pd.DataFrame:
    return events.reindex(columns=_EVENTS)
