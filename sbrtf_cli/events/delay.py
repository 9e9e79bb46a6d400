"""Measure delay: the vehicle-hours spent on a stretch of road, beyond what it takes at a reference speed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_kernels.windows import true_cells

_VEHICLES_PER_LANE_MILE = 240  # at full occupancy: 22 feet of vehicle and detector
_DEFAULT_LANES = 3  # for a station whose number of lanes is unknown


def cell_delay(road: TimeSpace, station: NDArray, time: NDArray, reference_mph: NDArray | float) -> NDArray:
    """Return the delay per mile in the given cells: flow × (1/speed − 1/reference). NaN without flow or speed."""
    if not road.has_delay:
        return np.full(len(station), np.nan)
    flow, speed = road.observed["flow"][station, time], road.speed[station, time] * road.free_mph[station]
    delay = flow * (1 / np.maximum(speed, 1) - 1 / np.maximum(reference_mph, 1)).clip(0)
    if "occupancy" in road.observed:
        # At a standstill the flow is 0, so the number of waiting vehicles is estimated from occupancy.
        lanes = np.nan_to_num(road.grid.lanes, nan=_DEFAULT_LANES)[station]
        waiting = road.observed["occupancy"][station, time] * lanes * _VEHICLES_PER_LANE_MILE
        delay = np.where(flow == 0, waiting * road.grid.interval_min / 60, delay)
    return delay


def stretch_mi(road: TimeSpace, station: NDArray, time: NDArray, bridge_mi: float) -> NDArray:
    """Return the miles that each cell covers: its station's, and half of those of unobserved stations beside it."""
    length = road.grid.length_mi
    before = np.concatenate([[0], length.cumsum()])
    behind, ahead = (road.neighbour(station, time, step, bridge_mi) for step in (-1, 1))
    first, last = np.where(behind < 0, station, behind + 1), np.where(ahead < 0, station, ahead - 1)
    return (length[station] + before[last + 1] - before[first]) / 2


def cells_below(road: TimeSpace, reference_mph: float) -> tuple[NDArray, ...]:
    """Return the station and time indices of the cells that are slower than the reference speed."""
    return true_cells(road.speed < (reference_mph / road.free_mph)[:, None])


def split_delay(road: TimeSpace, cells: pd.DataFrame, options: EventOptions) -> dict[str, float]:
    """Split all delay below the reference speed into recurrent and non-recurrent.

    The non-recurrent part is what the events' `cells` add to the delay at their baseline speed.
    """
    reference_mph = options.reference_mph
    if not road.has_delay:
        return {}

    def delay_in(station: NDArray, time: NDArray, reference: NDArray | float) -> float:
        miles = stretch_mi(road, station, time, options.bridge_mi)
        return float(np.nansum(cell_delay(road, station, time, reference) * miles))

    slow_station, slow_time = cells_below(road, reference_mph)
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
