"""Divide a corridor's delay between its incidents and the other causes of its events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.unusual import unusual_cells
from sbrtf_cli.impact.cost import PRICED, priced
from sbrtf_cli.impact.ranges import between, range_of, sum_draws
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.period import Period


@dataclass(frozen=True)
class Account:
    """All the delay of one corridor or several, as `parts` that each have one cause.

    A part `is_charge` of an incident, or is what is left of an event after its `charged_veh_h`. Its other columns are
    `day`, `cause`, `delay_veh_h`, `queue_mile_hours`, `delay_min_per_vehicle`, `by_chance_veh_h`, whether it lies on a
    `logged` day, and the `events` that its cause began. `draws` are of the delay, by `cause` and `is_charge`.
    """

    parts: pd.DataFrame
    draws: dict[tuple[str, bool], NDArray]

    @classmethod
    def pooled(cls, accounts: Sequence["Account"]) -> "Account":
        keys = dict.fromkeys(key for account in accounts for key in account.draws)
        draws = {key: np.sum([each.draws[key] for each in accounts if key in each.draws], axis=0) for key in keys}
        return cls(pd.concat([account.parts for account in accounts], ignore_index=True), draws)

    @property
    def in_events_veh_h(self) -> float:
        """The events' delay. The rest of the total is what incidents are charged outside them."""
        rests = self.parts[~self.parts["is_charge"]]
        return round(_sum(rests["delay_veh_h"] + rests["charged_veh_h"]), 2)

    def charged(self, value_of_time: float) -> dict[str, float]:
        """Return the `total` of what incidents are charged, with what they would be charged `by_chance_veh_h`."""
        charges = Account(
            self.parts[self.parts["is_charge"]], {key: each for key, each in self.draws.items() if key[1]}
        )
        return charges.total(value_of_time) | {"by_chance_veh_h": round(charges.parts["by_chance_veh_h"].sum(), 1)}

    def total(self, value_of_time: float, causes: Sequence[str] | None = None) -> dict[str, float]:
        """Return the delay and cost of these causes together, or of all, with the ends of their 80% ranges."""
        causes = [cause for cause, _ in self.draws] if causes is None else causes
        delay = _sum(self.parts.loc[self.parts["cause"].isin(causes), "delay_veh_h"])
        draws = [each for (cause, _), each in self.draws.items() if cause in causes]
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


def _sum(delays: pd.Series) -> float:
    """Sum delays. The sum of none is 0, and that of unknown ones is unknown."""
    return float(delays.sum(min_count=min(len(delays), 1)))


def charge_parts(
    traffic: RunTraffic, events: pd.DataFrame, incidents: pd.DataFrame, cells: pd.DataFrame
) -> pd.DataFrame:
    """Return the parts of the account that the `incidents` are charged, by `incident` row and `day`.

    A charged cell counts on the day on which its event starts, so that a period holds the whole of its events.
    """
    event = traffic.by_cell(np.arange(len(events)), -1)[cells["station"], cells["time"]]
    own_day = incidents["day"].reindex(cells["incident"]).to_numpy()
    in_cells = cells[["incident", "delay_veh_h"]].assign(
        day=np.where(event >= 0, events["day"].reindex(event), own_day),
        queue_mile_hours=cells["miles"] * traffic.grid.interval_min / 60,
    )
    begun = events[events["incident_row"] >= 0]
    begun = begun[["day"]].assign(
        incident=begun["incident_row"],
        delay_veh_h=begun["rest_veh_h"],
        queue_mile_hours=begun["rest_mile_hours"],
        events=1,
    )
    own = incidents[["day", "by_chance_veh_h"]].assign(
        incident=incidents.index,
        delay_veh_h=incidents["delay_veh_h"] * 0,
        queue_mile_hours=0.0,
        delay_min_per_vehicle=incidents["delay_min_per_vehicle"].where(incidents["queue_mile_hours"] > 0),
    )
    parts = pd.concat([own, in_cells, begun]).groupby(["incident", "day"]).sum(min_count=1).reset_index()
    return parts.round({"delay_veh_h": 2}).assign(
        cause=incidents["category"].reindex(parts["incident"]).to_numpy(object),
        events=parts["events"].fillna(0).astype(int),
        logged=True,
        is_charge=True,
    )


def build_account(
    traffic: RunTraffic, events: pd.DataFrame, charges: pd.DataFrame, draws: NDArray, period: Period
) -> Account:
    """Join a period's `charge_parts`, whose incidents' `draws` are by row, and what they leave of its events."""
    events = events[period.holds(events["day"])]
    own = events["incident"].isna()
    rests = pd.DataFrame(
        {
            "day": events["day"],
            "cause": events["other_cause"],
            "events": own.astype(int),
            "delay_veh_h": events["delay_veh_h"] - events["charged_veh_h"],
            "queue_mile_hours": events["uncharged_mile_hours"],
            "delay_min_per_vehicle": events["delay_min_per_vehicle"].where(own),
            "charged_veh_h": events["charged_veh_h"],
            "logged": events["logged"],
            "is_charge": False,
        }
    )
    weight = charges["delay_veh_h"].fillna(0) + 1e-9
    charges = charges.assign(share=weight / weight.groupby(charges["incident"]).transform("sum"))
    charges = charges[period.holds(charges["day"])]
    by_cause = {
        (cause, True): sum_draws(draws[parts["incident"]] * parts[["share"]].to_numpy(), parts["delay_veh_h"].sum())
        for cause, parts in charges.groupby("cause")
    }
    unusual_veh_h, unlisted_veh_h = _bounds(traffic, events, period)
    left_veh_h = rests["delay_veh_h"].sum()
    # The events' sum is as uncertain as the line between them and rush hour. What incidents are charged comes off it.
    inside = np.minimum(events["charged_veh_h"].sum() / max(charges["delay_veh_h"].sum(), 1e-9), 1)
    whole_veh_h = events["delay_veh_h"].sum()
    whole = between(min(unusual_veh_h, whole_veh_h), whole_veh_h, whole_veh_h + unlisted_veh_h)
    left = (whole - inside * sum(by_cause.values())).clip(0)
    for cause, delay in rests.groupby("cause")["delay_veh_h"].sum().items():
        by_cause[cause, False] = left * delay / max(left_veh_h, 1e-9)
    return Account(pd.concat([charges.drop(columns=["incident", "share"]), rests], ignore_index=True), by_cause)


def _bounds(traffic: RunTraffic, events: pd.DataFrame, period: Period) -> tuple[float, float]:
    """Return these events' delay beyond that of a heavy day, and that of the period's unusual cells in no event."""
    if not traffic.has_delay:
        return 0.0, 0.0
    road = traffic.road
    recurrence = traffic.recurrence
    cells = traffic.cells[traffic.cells["event"].isin(events.index)]
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    beyond = traffic.added_delay(station, time, recurrence.heavy_day[station, time]).clip(0)
    off_grid_veh_h = max(events["delay_veh_h"].sum() - cells["delay_veh_h"].sum(), 0)
    unusual_veh_h = np.nansum(np.minimum(beyond, cells["delay_veh_h"])) + off_grid_veh_h

    station, time = unusual_cells(road, recurrence, traffic.options)[["station", "time"]].to_numpy().T
    listed = traffic.by_cell(np.ones(len(traffic.run.events), bool), False) | traffic.rejected
    unlisted = ~listed[station, time] & period.holds(traffic.grid.times[time])
    delay = traffic.added_delay(station, time, road.expected_speed[station, time])
    return float(unusual_veh_h), float(np.nansum(delay[unlisted]))
