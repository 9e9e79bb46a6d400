"""Combine several corridors' template values into those of the overview."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from sbrtf_cli.events.delay import DELAY_PARTS
from sbrtf_cli.impact.account import Account
from sbrtf_cli.impact.wording import notes_once
from sbrtf_cli.report import summary
from sbrtf_cli.report.evaluation import Accuracy
from sbrtf_cli.units import Units


def ranked(corridors: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Sort corridors by falling delay. Those whose delay is unknown come last, by their number of events."""
    return sorted(corridors, key=lambda each: (each["delay"] is None, -(each["delay"] or 0), -len(each["events"])))


def combine(
    corridors: Sequence[dict[str, Any]], accuracy: Accuracy | None, value_of_time: float, units: Units
) -> dict[str, Any]:
    """Return the overview's values. `corridors` are `ranked`."""
    unit = corridors[0]["delay_unit"]
    alike = [each for each in corridors if each["delay_unit"] == unit]  # vehicle-hours and mile-hours do not add up
    view = {
        "name": "",
        "events": summary.worst_first(_joined(corridors, "events")),
        "incidents": _joined(corridors, "incidents"),
        "reliability": _joined(corridors, "reliability"),
        "change": None if corridors[0]["change"] is None else _joined(corridors, "change"),
        "daily": _joined(alike, "daily"),
        "ranking": pd.DataFrame([_ranking_row(each, units) for each in corridors]),
        "account": Account.pooled([each["account"] for each in corridors]),
        "months": _pooled_months([each["months"] for each in alike]),
        "trends": {name: trend for each in corridors for name, trend in each["trends"].items()},
        "roads": [road for each in alike for road in each["roads"]],
        "delay_unit": unit,
        "holidays": sorted({country for each in corridors for country in each["holidays"]}),
        "notes": notes_once({each["name"]: each["notes"] for each in corridors}),
        "first": min(each["first"] for each in corridors),
        "last": max(each["last"] for each in corridors),
        "older_events": sum(each["older_events"] for each in corridors),
        "delay": None if corridors[0]["delay"] is None else sum(each["delay"] for each in alike),
        "split": _pooled_split([each["split"] for each in corridors if each["split"]]),
        "accuracy": accuracy,
        "unscored_because": corridors[0]["unscored_because"],
    }
    return summary.with_summary(view, value_of_time)


def _joined(corridors: Sequence[dict[str, Any]], name: str) -> pd.DataFrame:
    return pd.concat([each[name] for each in corridors], ignore_index=True)


def _ranking_row(corridor: dict[str, Any], units: Units) -> dict[str, Any]:
    figures = corridor["accuracy"].headline if corridor["accuracy"] else {}
    exposure = corridor["miles"] * units.factor * corridor["daily"]["observed"].sum()
    return {
        "corridor": corridor["name"],
        "length_mi": corridor["miles"],
        "events": len(corridor["events"]),
        **corridor["total"],
        f"daily_veh_h_per_{units.length}": corridor["total"]["delay_veh_h"] / exposure if exposure else None,
        "non_recurrent_share": corridor["split"].get("non_recurrent_share"),
        "accuracy": figures.get("accuracy"),
        "chance": figures.get("chance"),
        "observed_share": corridor["observed_share"],
    }


def _pooled_split(splits: list[dict[str, float]]) -> dict[str, float | None]:
    if not splits:
        return {}
    sums = {name: sum(each[name] for each in splits) for name in DELAY_PARTS}
    references = {each["reference_mph"] for each in splits}
    return {
        **sums,
        "non_recurrent_share": sums["non_recurrent_veh_h"] / (sums["total_veh_h"] or 1),
        "reference_mph": references.pop() if len(references) == 1 else None,
    }


def _pooled_months(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Add up several corridors' daily rates. A month that one of them lacks gets no rate, since it would be too low."""
    groups = pd.concat(tables).groupby("month")
    rates = groups[list(tables[0].filter(like="daily_"))].sum(min_count=len(tables))
    return rates.assign(
        days_observed=groups["days_observed"].max(),
        coverage=groups["coverage"].sum() / len(tables),
        complete=groups["complete"].sum() == len(tables),
    ).reset_index()
