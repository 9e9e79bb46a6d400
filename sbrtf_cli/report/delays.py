"""Where and when non-recurrent delay gathers, and what caused it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.report.layout import locate
from sbrtf_cli.runs import Run

_KIND_WORDS = {
    "blockage": "sudden blockage",
    "demand": "heavy demand or holiday",
    "corridor-wide": "corridor-wide slowdown",
}


@dataclass(frozen=True)
class Delays:
    """Sums over the events' cells, in `unit`. Mile-hours of queue stand in where flow or speed is absent."""

    unit: str
    by_station: NDArray
    per_mile_by_station_and_hour: NDArray
    by_weekday_and_hour: NDArray
    by_day: NDArray


def has_delay(run: Run) -> bool:
    return {"flow", "speed"} <= run.grid.values.keys() and "speed" in run.expected


def gather(run: Run) -> Delays:
    grid = run.grid
    stations, days, per_day = grid.shape
    station, time = locate(grid, run.cells)
    day, interval = np.divmod(time, per_day)
    if has_delay(run):
        per_mile = np.nan_to_num(cell_delay(grid, station, time, run.expected["speed"][station, day, interval]))
    else:
        per_mile = np.full(len(time), grid.interval_min / 60)
    bridge_mi = run.info.get("settings", {}).get("events", {}).get("bridge_mi", 0)
    delay = per_mile * stretch_mi(TimeSpace.of(grid, run.expected, run.probability), station, time, bridge_mi)
    hour, weekday = interval * grid.interval_min // 60, grid.days.day_of_week.to_numpy()[day]
    return Delays(
        "vehicle-hours" if has_delay(run) else "mile-hours",
        np.bincount(station, delay, stations).round(1),
        np.bincount(station * 24 + hour, per_mile, stations * 24).reshape(-1, 24).round(1),
        np.bincount(weekday * 24 + hour, delay, 7 * 24).reshape(-1, 24).round(1),
        np.bincount(day, delay, days).round(1),
    )


def with_causes(events: pd.DataFrame, causes: pd.DataFrame | None) -> pd.DataFrame:
    """Add each event's `outcome`, the `incident` and `description` that explain it, and its `cause` in words."""
    names = ["outcome", "incident", "category", "description"]
    known = pd.DataFrame(columns=names) if causes is None else causes.set_index("event_id")
    found = known[names].reindex(events["event_id"]).astype(object).set_axis(events.index)
    outcome = found["outcome"].fillna("unscored")
    noted = events.reindex(columns=names[1:]).astype(object).replace("", None)  # `update` keeps causes of its own
    unchecked = found["outcome"].isna() & noted["incident"].notna()
    found, outcome = found[names[1:]].mask(unchecked, noted, axis=0), outcome.mask(unchecked, "matched")
    logged = found["category"].fillna("logged incident")
    cause = np.select(
        [outcome == "matched", outcome == "planned", outcome == "false_positive"],
        [logged, "lane closure", "unexplained"],
        "no log",
    )
    return events.assign(outcome=outcome, incident=found["incident"], description=found["description"], cause=cause)


def in_words(events: pd.DataFrame) -> pd.DataFrame:
    return events.assign(kind=events["kind"].map(lambda name: _KIND_WORDS.get(name, name)))


def by_cause(events: pd.DataFrame) -> list[dict]:
    """Events and delay for each logged cause, the rest split by how their queue looks. Shares are of delay if known."""
    logged = events["outcome"].isin(["matched", "planned"])
    groups = events.groupby([events["cause"], events["kind"].where(~logged, ""), logged.rename("logged")])
    table = groups["delay_veh_h"].agg(events="size", delay="sum").reset_index()
    weight = table["delay"] if table["delay"].any() else table["events"]
    return table.assign(share=weight / weight.sum()).sort_values("share", ascending=False).to_dict("records")


def worst_first(events: pd.DataFrame) -> pd.DataFrame:
    extent = events["duration_min"] * events["max_queue_mi"]
    return events.assign(extent=extent).sort_values(["delay_veh_h", "extent"], ascending=False).drop(columns="extent")
