"""Delay in vehicle-hours: the time vehicles spent on a stretch, beyond what it takes at a reference speed."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene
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


def stretch_mi(scene: Scene, station: NDArray, time: NDArray, bridge_mi: float) -> NDArray:
    """The road that each cell stands for: its own, and half that of the unobserved stations on either side."""
    length = scene.grid.length_mi
    before = np.concatenate([[0], length.cumsum()])
    behind, ahead = (scene.neighbour(station, time, step, bridge_mi) for step in (-1, 1))
    first, last = np.where(behind < 0, station, behind + 1), np.where(ahead < 0, station, ahead - 1)
    return (length[station] + before[last + 1] - before[first]) / 2


def split_delay(scene: Scene, cells: pd.DataFrame, options: EventOptions) -> dict[str, float]:
    """All delay below the reference speed, and the part of it that the events' `cells` add to expected traffic."""
    grid, reference_mph = scene.grid, options.reference_mph
    if not {"flow", "speed"} <= scene.observed.keys():
        return {}

    def delay_in(station: NDArray, time: NDArray, reference: NDArray | float) -> float:
        miles = stretch_mi(scene, station, time, options.bridge_mi)
        return float(np.nansum(cell_delay(grid, station, time, reference) * miles))

    slow_station, slow_time = np.nonzero(scene.seen & (scene.observed["speed"] < reference_mph))
    total = delay_in(slow_station, slow_time, reference_mph)
    expected = cells["expected_speed"].to_numpy().clip(max=reference_mph)
    added = delay_in(cells["station"].to_numpy(), cells["time"].to_numpy(), expected)
    return {
        "reference_mph": reference_mph,
        "total_veh_h": round(total, 1),
        "recurrent_veh_h": round(total - added, 1),
        "non_recurrent_veh_h": round(added, 1),
        "non_recurrent_share": round(added / total, 4) if total else 0.0,
    }
