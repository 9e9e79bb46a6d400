"""Give each event the cause that began it, and sum the delay by cause so that the account closes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.ranges import range_of
from sbrtf_cli.matching.attribution import attribute, attribute_closures
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.calendar import holidays_among

CLOSURE, HOLIDAY, UNEXPLAINED, NOT_LOGGED = "lane closure", "holiday", "unexplained", "not logged"
PRICED = ["delay_veh_h", "delay_low_veh_h", "delay_high_veh_h", "cost", "cost_low", "cost_high"]


def event_causes(run: Run, incidents: pd.DataFrame, closures: pd.DataFrame, days: pd.DatetimeIndex) -> pd.DataFrame:
    """Return each event's `cause`, the id of the `incident` or `closure` that began it, and its `description`.

    Rows follow the run's events. `other_cause` is that of the delay which no incident is charged. `incident_row` is the
    incident's row, or −1, `cause_probability` its chance of being the cause, and `logged` marks the log's `days`.
    """
    begun = attribute(run.grid, run.events, run.cells, incidents)
    incident, by_incident = incidents.reindex(begun["incident"]).reset_index(drop=True), begun["incident"] >= 0
    closure = closures.reindex(attribute_closures(run.grid, run.events, run.cells, closures)).reset_index(drop=True)
    dates = pd.DatetimeIndex(run.events["start"]).normalize()
    logged = dates.isin(days)
    other = np.select(
        [closure["incident"].notna(), _holidays(run, dates), ~logged], [CLOSURE, HOLIDAY, NOT_LOGGED], UNEXPLAINED
    )
    columns = {
        "cause": incident["category"].astype(object).where(by_incident, other),
        "incident": incident["incident"],
        "closure": closure["incident"].mask(by_incident),
        "description": incident["description"].where(by_incident, closure["description"]),
        "other_cause": other,
    }
    table = pd.DataFrame(columns, dtype=object)
    return table.assign(incident_row=begun["incident"], cause_probability=begun["probability"], logged=logged)


def _holidays(run: Run, days: pd.DatetimeIndex) -> NDArray[np.bool_]:
    """Mark the days that are holidays.

    run.json lists only those within the grid. `update` keeps events from before it, so their days are looked up.
    """
    holiday, earlier = days.isin(pd.to_datetime(run.info["data"].get("holidays", []))), days < run.grid.first_day
    if earlier.any():
        holiday[earlier] = holidays_among(days[earlier], run.info["settings"]["data"]["holidays"])
    return holiday


@dataclass(frozen=True)
class Account:
    """All the delay of one corridor or several, as `parts` that each have one cause, and each cause's `draws`.

    A part `is_charge` of an incident, or is what is left of an event. Its columns are `cause`, `delay_veh_h`,
    `queue_mile_hours`, `delay_min_per_vehicle`, `by_chance_veh_h`, whether it lies on a `logged` day, and the `events`
    (0 or 1) that its cause began.
    """

    parts: pd.DataFrame
    draws: dict[str, NDArray]

    @classmethod
    def pooled(cls, accounts: Sequence["Account"]) -> "Account":
        causes = dict.fromkeys(cause for account in accounts for cause in account.draws)
        draws = {
            cause: np.sum([each.draws[cause] for each in accounts if cause in each.draws], axis=0) for cause in causes
        }
        return cls(pd.concat([account.parts for account in accounts], ignore_index=True), draws)

    def charged(self, value_of_time: float) -> dict[str, float]:
        """Return the `total` of what incidents are charged, with what they would be charged `by_chance_veh_h`."""
        parts = self.parts[self.parts["is_charge"]]
        return self.total(value_of_time, list(parts["cause"].unique())) | {
            "by_chance_veh_h": round(parts["by_chance_veh_h"].sum(), 1)
        }

    def total(self, value_of_time: float, causes: Sequence[str] | None = None) -> dict[str, float]:
        """Return the delay and cost of these causes together, or of all, with the ends of their 80% ranges."""
        causes = list(self.draws) if causes is None else causes
        delays = self.parts.loc[self.parts["cause"].isin(causes), "delay_veh_h"]
        delay = delays.sum(min_count=min(len(delays), 1))
        draws = [self.draws[cause] for cause in causes if cause in self.draws]
        low, high = range_of(np.sum(draws, axis=0), delay) if draws else (delay, delay)
        return {name: float(figure) for name, figure in priced(delay, low, high, value_of_time).items()}

    def by_cause(self, value_of_time: float) -> pd.DataFrame:
        """Sum the parts by cause, the largest first.

        `share` is of the logged days' delay if that is known, or else of their queue mile-hours. With no logged day it
        is of all days'.
        """
        parts = self.parts
        weight = parts["delay_veh_h" if parts["delay_veh_h"].any() else "queue_mile_hours"]
        counted = weight.where(parts["logged"] | ~parts["logged"].any())
        groups = parts.assign(weight=weight, counted=counted).groupby("cause")
        sums = groups[["weight", "counted", "queue_mile_hours", "by_chance_veh_h"]].sum(min_count=1)
        totals = pd.DataFrame([self.total(value_of_time, [cause]) for cause in sums.index], sums.index, PRICED)
        table = pd.DataFrame(
            {
                "events": groups["events"].sum(),
                **totals[["delay_veh_h", "cost"]],
                "share": (sums["counted"] / sums["counted"].sum()).round(4),
                "delay_min_per_vehicle": groups["delay_min_per_vehicle"].mean().round(1),
                "queue_mile_hours": sums["queue_mile_hours"].round(2),
                **totals.drop(columns=["delay_veh_h", "cost"]),
                "by_chance_veh_h": sums["by_chance_veh_h"].round(1),
            }
        )
        table = table[(sums["weight"].round(2) > 0) | (table["events"] > 0)]
        return table.sort_values(["share", "delay_veh_h"], ascending=False, kind="stable").reset_index()


def priced(
    delay: NDArray | float, low: NDArray | float, high: NDArray | float, value_of_time: float
) -> dict[str, NDArray]:
    """Return a delay and the ends of its range, and their costs, as the `PRICED` columns."""
    delays = np.round([delay, low, high], 2)
    return dict(zip(PRICED, [*delays, *np.round(delays * value_of_time, 2)], strict=True))
