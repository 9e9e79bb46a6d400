"""What the report opens with: causes, the costliest incidents and the worst places, of one corridor or several."""

from typing import Any

import pandas as pd

from sbrtf_cli.impact.causes import NOT_LOGGED, UNEXPLAINED
from sbrtf_cli.impact.roles import SECONDARY

_INCIDENT_COLUMNS = ["event_id", "start", "postmile", "nearest_station", "role", "recovery_min"]
_KIND_LABELS = {
    "blockage": "sudden blockage",
    "demand": "slowdown with no clear blockage",
    "corridor-wide": "corridor-wide slowdown",
}


def with_kind_labels(events: pd.DataFrame) -> pd.DataFrame:
    """Replace each event's `kind` with the words that the report shows."""
    return events.assign(kind=events["kind"].map(lambda name: _KIND_LABELS.get(name, name)))


def worst_first(events: pd.DataFrame) -> pd.DataFrame:
    """Sort events by falling delay, and then by duration times length."""
    extent = events["duration_min"] * events["max_queue_mi"]
    return events.assign(extent=extent).sort_values(["delay_veh_h", "extent"], ascending=False).drop(columns="extent")


def summarize(events: pd.DataFrame, incidents: pd.DataFrame) -> dict[str, Any]:
    """Return the values of the opening summary.

    `events` are worst first, with their causes, `place` and `at_end`. `incidents` are the impact analysis's.
    """
    events = events.assign(weight=events["delay_veh_h" if events["delay_veh_h"].any() else "queue_mile_hours"])
    crashes = incidents[(incidents["category"] == "collision") & incidents["observed"]]
    primary = incidents.loc[incidents["began_queue"], _INCIDENT_COLUMNS]
    return {
        "causes": _causes(events),
        "has_causes": bool((events["cause"] != NOT_LOGGED).any()),
        "costliest": events.drop(columns="start").merge(primary, on="event_id"),
        "places": _places(events),
        "crashes": len(crashes),
        "secondary": int((crashes["role"] == SECONDARY).sum()),
        "incident_count": len(incidents),
    }


def _causes(events: pd.DataFrame) -> list[dict[str, Any]]:
    """Sum the events by cause. Where the cause is unknown, `kinds` splits its share by the events' kind."""
    rows = by_cause(events).to_dict("records")
    for row in rows:
        unknown = events[(events["cause"] == row["cause"]) & (row["cause"] in (UNEXPLAINED, NOT_LOGGED))]
        kinds = unknown.groupby("kind")["weight"].sum().sort_values(ascending=False)
        row["kinds"] = (kinds / kinds.sum()).dropna().to_dict()
    return rows


def _places(events: pd.DataFrame) -> pd.DataFrame:
    """Sum the events by the station at their head, the worst first."""
    places = events.groupby(["corridor", "head_station"], as_index=False).agg(
        place=("place", "first"),
        postmile=("head_postmile", "first"),
        at_end=("at_end", "first"),
        events=("weight", "size"),
        weight=("weight", "sum"),
    )
    return places.assign(share=places["weight"] / (places["weight"].sum() or 1)).sort_values("share", ascending=False)


def pooled_months(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Add up several corridors' daily rates. A month that one of them lacks gets no rate, since it would be too low."""
    groups = pd.concat(tables).groupby("month")
    rates = groups[list(tables[0].filter(like="daily_"))].sum(min_count=len(tables))
    return rates.assign(
        days_observed=groups["days_observed"].max(),
        coverage=groups["coverage"].sum() / len(tables),
        complete=groups["complete"].sum() == len(tables),
    ).reset_index()
