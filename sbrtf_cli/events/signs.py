"""The signs that tell a blockage from heavy traffic, from rush hour and from a faulty detector."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.fronts import RARE
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene
from sbrtf_kernels.robust import nan_quantile

ONSET_MIN = 15
FORMING_MIN = 30
_CAPACITY = 0.98  # the quantile of a station's flow that stands for its capacity
_NEAR_MI = 1.0
_LASTING_MIN = 20


def cell_signs(scene: Scene, cells: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """Add to each cell `blocked`, `fall`, `flow_drop` and `beside`, the slowdown of its near neighbours."""
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    ahead, behind = (scene.neighbour(station, time, step, options.bridge_mi) for step in (1, -1))
    now, before = (scene.mean(scene.slowdown, station, time, *minutes) for minutes in ((0, 10), (-15, -5)))
    drop = _flow_drop(scene, (station, ahead), time)
    # Flow also falls when demand does, but then the queue is soon gone.
    lasts = (cells.groupby("queue")["time"].transform("max") - time + 1) * scene.grid.interval_min >= _LASTING_MIN
    return cells.assign(
        blocked=((drop >= options.blockage_flow_drop) & lasts) | (cells["novelty"] >= RARE),
        fall=now - np.nan_to_num(before).clip(0),
        flow_drop=drop,
        beside=_beside(scene, station, behind, ahead, time),
    )


def _flow_drop(scene: Scene, stations: tuple[NDArray, ...], time: NDArray) -> NDArray:
    """The flow lost over the next quarter hour, here or just downstream, as a share of capacity.

    A bottleneck passes all that the road can carry, and a blockage less. The loss is taken half against expected
    flow and half against the flow just before, since the whole day may be light or heavy.
    """
    if "flow" not in scene.observed:
        return np.full(len(time), np.nan)
    flow = scene.observed["flow"]
    lost = (scene.expected["flow"] - flow) / np.maximum(nan_quantile(flow, _CAPACITY), 1)[:, None]
    drops = [
        scene.mean(lost, station, time, 0, ONSET_MIN) - np.nan_to_num(scene.mean(lost, station, time, -20, -5)) / 2
        for station in stations
    ]
    return np.fmax.reduce(drops)


def _beside(scene: Scene, station: NDArray, behind: NDArray, ahead: NDArray, time: NDArray) -> NDArray:
    """NaN where no station stands close enough upstream for a lasting queue to be sure to reach it."""
    along = scene.grid.along_mi
    upstream, downstream = (scene.mean(scene.slowdown, other, time, 0, 10) for other in (behind, ahead))
    return np.where((behind >= 0) & (along[station] - along[behind] <= _NEAR_MI), np.fmax(upstream, downstream), np.nan)


def queue_signs(scene: Scene, cells: pd.DataFrame) -> pd.DataFrame:
    """Each queue's strongest signs, those while it forms, and its habit and extent at onset."""
    by_queue = cells.groupby("queue")
    age_min = (cells["time"] - by_queue["time"].transform("min")) * scene.grid.interval_min
    onset = cells[age_min < ONSET_MIN].groupby("queue")
    forming = cells[age_min < FORMING_MIN].groupby("queue")
    along = scene.grid.along_mi
    signs = by_queue[["fall", "flow_drop", "novelty", "blocked"]].max()
    return signs.assign(
        early_fall=forming["fall"].max(),
        early_flow_drop=forming["flow_drop"].max(),
        habit=onset["habit"].mean(),
        onset_mi=along[onset["station"].max()] - along[onset["station"].min()],
        onset_stations=onset["station"].nunique(),
    )
