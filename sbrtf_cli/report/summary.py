"""What the report opens with: causes, the costliest incidents and the worst places, of one corridor or several."""

from typing import Any

import pandas as pd

from sbrtf_cli.impact.causes import HEAVY_DEMAND, HOLIDAY, NOT_LOGGED, UNEXPLAINED
from sbrtf_cli.impact.incidents import costliest
from sbrtf_cli.impact.roles import SECONDARY
from sbrtf_cli.impact.wording import chance_sentence
from sbrtf_cli.read.conditions import SPECIAL_EVENT, WEATHER
from sbrtf_cli.report.review import to_review
from sbrtf_cli.report.roadmap import map_data

CAUSE_MEANINGS = {
    HEAVY_DEMAND: "the flow arriving was above the usual or near capacity, with no sign of a blockage",
    WEATHER: "the queue came during a recorded spell of weather",
    SPECIAL_EVENT: "the queue came during a recorded match, concert or the like",
    HOLIDAY: "the queue began on a holiday, and no record accounts for it",
    UNEXPLAINED: "no record or other known cause accounts for it",
    NOT_LOGGED: "no incident log covers the day",
}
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


def with_summary(view: dict[str, Any], value_of_time: float) -> dict[str, Any]:
    """Add the values of the opening summary to those of a corridor or of the overview."""
    events = view["events"]
    incidents = view["incidents"]
    account = view["account"]
    events = events.assign(weight=events["delay_veh_h" if events["delay_veh_h"].any() else "queue_mile_hours"])
    crashes = incidents[(incidents["category"] == "collision") & incidents["observed"]]
    return view | {
        "total": account.total(value_of_time),
        "by_chance": chance_sentence(account.charged(value_of_time)),
        "causes": _causes(events, account.by_cause(value_of_time)),
        "has_causes": bool(account.parts["logged"].any() or not events["cause"].isin([NOT_LOGGED, HOLIDAY]).all()),
        "costliest": costliest(incidents),
        "places": _places(events),
        "crashes": len(crashes),
        "secondary": int((crashes["role"] == SECONDARY).sum()),
        "review": to_review(events, incidents),
        "map": map_data(view["roads"], events, view["delay_unit"]),
    }


def _causes(events: pd.DataFrame, causes: pd.DataFrame) -> list[dict[str, Any]]:
    """List the causes. Where the cause is unknown, `kinds` splits its delay by the events' kind.

    A cause is `corrected` if a person decided all of its events.
    """
    rows = causes.astype(object).where(causes.notna(), None).to_dict("records")
    left = events["weight"] - events["charged_veh_h"].fillna(
        events["weight"] * (events["cause"] != events["other_cause"])
    )
    corrected = events.groupby("cause")["corrected"].all()
    for row in rows:
        row["corrected"] = corrected.get(row["cause"], False)
        unknown = (events["other_cause"] == row["cause"]) & (row["cause"] in (UNEXPLAINED, NOT_LOGGED))
        kinds = left[unknown].groupby(events["kind"]).sum().sort_values(ascending=False)
        row["kinds"] = (kinds / kinds.sum())[kinds > 0].to_dict()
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
