"""Measure delay: the vehicle-hours spent on a stretch of road, beyond what it takes at a reference speed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_kernels.windows import true_cells

DELAY_PARTS = "total_veh_h", "recurrent_veh_h", "non_recurrent_veh_h", "above_expected_veh_h"
_VEHICLES_PER_LANE_MILE = 240  # at full occupancy: 22 feet of vehicle and detector
_DEFAULT_LANES = 3  # for a station whose number of lanes is unknown


def cell_delay(road: TimeSpace, station: NDArray, time: NDArray, reference_mph: NDArray | float) -> NDArray:
    """Return the delay per mile in the given cells: flow × (1/speed − 1/reference). NaN without flow or speed."""
    if not road.has_delay:
        return np.full(len(station), np.nan)
    flow = road.observed["flow"][station, time]
    speed = road.speed[station, time] * road.free_mph[station]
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


def delay_by_day(road: TimeSpace, cells: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """Split each day's delay below the reference speed into the `DELAY_PARTS`.

    The non-recurrent part is what the events' `cells` add to the delay at their `baseline_mph`, and the rest is
    recurrent. The part above the expected is that of the recurrent delay which the expected traffic would not have had.
    """
    station, time = cells_below(road, options.reference_mph)
    miles = stretch_mi(road, station, time, options.bridge_mi)
    length = road.speed.shape[1]
    in_events = pd.Series(cells["baseline_mph"].to_numpy(float), cells["station"] * length + cells["time"])
    baseline_mph = in_events[~in_events.index.duplicated()].reindex(station * length + time).to_numpy()

    def delay_against(speed_mph: NDArray | float) -> NDArray:
        reference_mph = np.minimum(speed_mph, options.reference_mph)
        return np.nan_to_num(cell_delay(road, station, time, reference_mph) * miles) * ~np.isnan(speed_mph)

    total = delay_against(np.inf)
    added = delay_against(baseline_mph)
    unexpected = delay_against(road.expected_speed[station, time] * road.free_mph[station])
    parts = total, total - added, added, (unexpected - added).clip(0)
    day = time // road.grid.shape[2]
    days = road.grid.days
    sums = {name: np.bincount(day, part, len(days)) for name, part in zip(DELAY_PARTS, parts, strict=True)}
    return pd.DataFrame(sums, days, dtype=float) * (1 if road.has_delay else np.nan)


def split_delay(road: TimeSpace, cells: pd.DataFrame, options: EventOptions) -> dict[str, float]:
    """Return the `delay` entry of run.json, which is empty without flow and speed."""
    return delay_entry(delay_by_day(road, cells, options).sum().to_dict(), options) if road.has_delay else {}


def delay_entry(sums: dict[str, float], options: EventOptions) -> dict[str, float]:
    """Round the sums of the `DELAY_PARTS`, and add the reference speed and the non-recurrent share."""
    share = sums["non_recurrent_veh_h"] / (sums["total_veh_h"] or 1)
    rounded = {name: round(sums[name], 1) for name in DELAY_PARTS}
    return {"reference_mph": options.reference_mph, **rounded, "non_recurrent_share": round(share, 4)}
