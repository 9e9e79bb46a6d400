"""Delay in vehicle-hours: the time vehicles spent on a stretch, beyond what it takes at a reference speed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.timespace import TimeSpace

_VEHICLES_PER_LANE_MILE = 240  # at full occupancy: 22 feet of vehicle and detector
_USUAL_LANES = 3


def cell_delay(road: TimeSpace, station: NDArray, time: NDArray, reference_mph: NDArray | float) -> NDArray:
    """Delay per mile of road in the given cells: flow × (1/speed − 1/reference). NaN without flow and speed."""
    if not {"flow", "speed"} <= road.observed.keys():
        return np.full(len(station), np.nan)
    flow, speed = road.observed["flow"][station, time], road.speed[station, time] * road.free_mph[station]
    delay = flow * (1 / np.maximum(speed, 1) - 1 / np.maximum(reference_mph, 1)).clip(0)
    if "occupancy" in road.observed:
        # At a standstill nothing passes, and occupancy alone tells how many wait.
        lanes = road.grid.stations["lanes"].to_numpy(float, na_value=_USUAL_LANES)[station]
        waiting = road.observed["occupancy"][station, time] * lanes * _VEHICLES_PER_LANE_MILE
        delay = np.where(flow == 0, waiting * road.grid.interval_min / 60, delay)
    return delay


def stretch_mi(road: TimeSpace, station: NDArray, time: NDArray, bridge_mi: float) -> NDArray:
    """The road that each cell stands for: its own, and half that of the unobserved stations on either side."""
    length = road.grid.length_mi
    before = np.concatenate([[0], length.cumsum()])
    behind, ahead = (road.neighbour(station, time, step, bridge_mi) for step in (-1, 1))
    first, last = np.where(behind < 0, station, behind + 1), np.where(ahead < 0, station, ahead - 1)
    return (length[station] + before[last + 1] - before[first]) / 2


def split_delay(road: TimeSpace, cells: pd.DataFrame, options: EventOptions) -> dict[str, float]:
    """All delay below the reference speed, and the part of it that the events' `cells` add to their baseline."""
    reference_mph = options.reference_mph
    if not {"flow", "speed"} <= road.observed.keys():
        return {}

    def delay_in(station: NDArray, time: NDArray, reference: NDArray | float) -> float:
        miles = stretch_mi(road, station, time, options.bridge_mi)
        return float(np.nansum(cell_delay(road, station, time, reference) * miles))

    slow_station, slow_time = np.nonzero(road.speed < (reference_mph / road.free_mph)[:, None])
    total = delay_in(slow_station, slow_time, reference_mph)
    baseline = cells["baseline_mph"].to_numpy().clip(max=reference_mph)
    added = delay_in(cells["station"].to_numpy(), cells["time"].to_numpy(), baseline)
    return {
        "reference_mph": reference_mph,
        "total_veh_h": round(total, 1),
        "recurrent_veh_h": round(total - added, 1),
        "non_recurrent_veh_h": round(added, 1),
        "non_recurrent_share": round(added / total, 4) if total else 0.0,
    }
