"""Divide a corridor's delay between its incidents and the other causes of its events."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.unusual import unusual_cells
from sbrtf_cli.impact.causes import Account
from sbrtf_cli.impact.charge import Charge
from sbrtf_cli.impact.ranges import between, sum_draws
from sbrtf_cli.impact.traffic import RunTraffic


def charged_cells(traffic: RunTraffic, charges: dict[int, Charge]) -> pd.DataFrame:
    """Return each cell that an incident is charged for, with its part of the cell's `miles` and of its delay.

    `incident` is its row, and `own` marks the cells of its `own_cells`.
    """
    names = ["incident", "station", "time", "share", "baseline", "delay", "own"]
    blocks = [np.empty((len(names), 0))]
    for row, charge in charges.items():
        queue = charge.queue
        block = np.broadcast_arrays(
            row, queue.station, queue.time, charge.share, queue.baseline, charge.delay, charge.own_cells
        )
        blocks.append(np.stack(block)[:, charge.share > 0])
    cells = pd.DataFrame(np.hstack(blocks).T, columns=names)
    cells = cells.astype({"incident": int, "station": int, "time": int, "own": bool})
    station, time, share = (cells[name].to_numpy() for name in ("station", "time", "share"))
    minutes = traffic.added_minutes(station, time, cells["baseline"].to_numpy()).clip(0) * share
    return cells[["incident", "station", "time", "share", "own"]].assign(
        miles=traffic.miles[station, time] * share,
        delay_veh_h=cells["delay"] if traffic.has_delay else np.nan,
        delay_min=minutes if "speed" in traffic.run.expected else np.nan,
    )


def charged_shares(traffic: RunTraffic, charged: pd.DataFrame) -> pd.DataFrame:
    """Return for each event the shares of its `delay` and of its `miles` that incidents are charged."""
    by_cell = charged.groupby(["station", "time"], as_index=False)[["delay_veh_h", "miles"]].sum()
    cells = traffic.cells.merge(by_cell, on=["station", "time"], how="left", suffixes=("", "_charged"))
    shares = {}
    for name, column in ("delay", "delay_veh_h"), ("miles", "miles"):
        taken = np.minimum(cells[f"{column}_charged"].fillna(0), cells[column])
        shares[name] = taken.groupby(cells["event"]).sum() / cells.groupby("event")[column].sum()
    return pd.DataFrame(shares).reindex(range(len(traffic.run.events))).fillna(0)


def build_account(
    traffic: RunTraffic, events: pd.DataFrame, shares: pd.DataFrame, incidents: pd.DataFrame, draws: NDArray
) -> Account:
    """Join the `incidents`' charges, whose `draws` are by row, and what their `shares` leave of the events."""
    charges = incidents[["delay_veh_h", "queue_mile_hours", "delay_min_per_vehicle", "by_chance_veh_h"]].assign(
        cause=incidents["category"].astype(object),
        events=incidents["began_queue"].astype(int),
        logged=True,
        is_charge=True,
    )
    charges["delay_min_per_vehicle"] = charges["delay_min_per_vehicle"].where(incidents["queue_mile_hours"] > 0)
    own = events["incident"].isna()
    rests = pd.DataFrame(
        {
            "cause": events["other_cause"],
            "events": own.astype(int),
            "delay_veh_h": events["delay_veh_h"] - events["charged_veh_h"],
            "queue_mile_hours": events["queue_mile_hours"] * (1 - shares["miles"]),
            "delay_min_per_vehicle": events["delay_min_per_vehicle"].where(own),
            "logged": events["logged"],
            "is_charge": False,
        }
    )
    by_cause = {
        cause: sum_draws(draws[rows], charges["delay_veh_h"].iloc[rows].sum())
        for cause, rows in charges.groupby("cause").indices.items()
    }
    unusual_veh_h, unlisted_veh_h = _bounds(traffic)
    left_veh_h = rests["delay_veh_h"].sum()
    # The events' sum is as uncertain as the line between them and rush hour. What incidents are charged comes off it.
    inside = np.minimum(events["charged_veh_h"].sum() / max(charges["delay_veh_h"].sum(), 1e-9), 1)
    whole_veh_h = events["delay_veh_h"].sum()
    whole = between(min(unusual_veh_h, whole_veh_h), whole_veh_h, whole_veh_h + unlisted_veh_h)
    left = (whole - inside * sum(by_cause.values())).clip(0)
    for cause, delay in rests.groupby("cause")["delay_veh_h"].sum().items():
        by_cause[cause] = by_cause.get(cause, 0) + left * delay / max(left_veh_h, 1e-9)
    return Account(pd.concat([charges, rests], ignore_index=True), by_cause)


def _bounds(traffic: RunTraffic) -> tuple[float, float]:
    """Return the events' delay beyond that of a heavy day, and the delay of the unusual cells that are in no event."""
    road, recurrence, cells = traffic.road, traffic.recurrence, traffic.cells
    if not traffic.has_delay:
        return 0.0, 0.0
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    beyond = traffic.added_delay(station, time, recurrence.heavy_day[station, time]).clip(0)
    off_grid_veh_h = max(traffic.run.events["delay_veh_h"].sum() - cells["delay_veh_h"].sum(), 0)
    unusual_veh_h = np.nansum(np.minimum(beyond, cells["delay_veh_h"])) + off_grid_veh_h

    in_event = np.zeros(road.speed.shape, bool)
    in_event[station, time] = True
    station, time = unusual_cells(road, recurrence, traffic.options)[["station", "time"]].to_numpy().T
    unlisted = traffic.added_delay(station, time, road.expected_speed[station, time]) * ~in_event[station, time]
    return float(unusual_veh_h), float(np.nansum(unlisted))
