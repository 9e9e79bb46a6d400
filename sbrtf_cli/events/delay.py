"""Delay in vehicle-hours: the time vehicles spent on a stretch, beyond what it takes at a reference speed."""

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Grid

_VEHICLES_PER_LANE_MILE = 240  # at full occupancy: 22 feet of vehicle and detector
_USUAL_LANES = 3


def cell_delay(grid: Grid, station: NDArray, time: NDArray, reference_mph: NDArray | float) -> NDArray:
    """Delay per mile of road in the given cells: flow × (1/speed − 1/reference). NaN without flow and speed."""
    if not {"flow", "speed"} <= grid.values.keys():
        return np.full(len(station), np.nan)
    flow, speed = (grid.values[name].reshape(grid.shape[0], -1)[station, time] for name in ("flow", "speed"))
    delay = flow * (1 / np.maximum(speed, 1) - 1 / np.maximum(reference_mph, 1)).clip(0)
    if "occupancy" in grid.values:
        # At a standstill nothing passes, and occupancy alone tells how many wait.
        lanes = grid.stations["lanes"].to_numpy(float, na_value=_USUAL_LANES)[station]
        waiting = grid.values["occupancy"].reshape(grid.shape[0], -1)[station, time] * lanes * _VEHICLES_PER_LANE_MILE
        delay = np.where((flow == 0) & (speed == 0), waiting * grid.interval_min / 60, delay)
    return delay


def stretch_mi(grid: Grid, seen: NDArray, station: NDArray, time: NDArray, bridge_mi: float) -> NDArray:
    """The road that each cell stands for: its own, and half that of the unobserved stations on either side."""
    length = grid.length_mi
    miles = length[station]
    for step in (-1, 1):
        gap, other, searching = np.zeros(len(station)), station + step, np.arange(len(station))
        while len(searching):
            inside = (other[searching] >= 0) & (other[searching] < len(length)) & (gap[searching] <= bridge_mi)
            gap[searching[~inside]] = 0
            searching = searching[inside]
            searching = searching[~seen[other[searching], time[searching]]]
            gap[searching] += length[other[searching]]
            other[searching] += step
        miles = miles + gap / 2
    return miles


def split_delay(
    grid: Grid, seen: NDArray, event_cells: tuple[NDArray, NDArray, NDArray], reference_mph: float, bridge_mi: float
) -> dict[str, float]:
    """All delay below the reference speed, and the part of it that events add to expected traffic.

    `event_cells` is (station, time, expected speed).
    """
    if not {"flow", "speed"} <= grid.values.keys():
        return {}

    def delay_in(station: NDArray, time: NDArray, reference: NDArray | float) -> float:
        return float(
            np.nansum(cell_delay(grid, station, time, reference) * stretch_mi(grid, seen, station, time, bridge_mi))
        )

    slow_station, slow_time = np.nonzero(grid.values["speed"].reshape(grid.shape[0], -1) < reference_mph)
    total = delay_in(slow_station, slow_time, reference_mph)
    added = delay_in(*event_cells[:2], np.minimum(event_cells[2], reference_mph))
    return {
        "reference_mph": reference_mph,
        "total_veh_h": round(total, 1),
        "recurrent_veh_h": round(total - added, 1),
        "non_recurrent_veh_h": round(added, 1),
        "non_recurrent_share": round(added / total, 4) if total else 0.0,
    }
