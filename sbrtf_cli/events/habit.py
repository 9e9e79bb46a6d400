"""How often there is a queue here at this time anyway.

Rush hour starts earlier or reaches further on some days, and a detector flags those fringes. They are known by
the queue that they belong to, which stands at the same bottleneck on many other days.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from sbrtf_cli.events.scene import Scene
from sbrtf_cli.events.slowdown import slowdown
from sbrtf_kernels.robust import nan_quantile

_FREE_FLOW = 0.85  # the quantile of a station's speed that is taken for free flow
QUEUED = 0.25  # this much slower than free flow is a queue: under 50 mph on a 67 mph road
_SAME_TIME_MIN = 30
_FEWEST_DAYS = 2  # one other day's crash is no habit, however short the history


def habits(scene: Scene, bridge_mi: float) -> tuple[NDArray, NDArray]:
    """For each (station, time): the share of other like days with a queue at about that time of day.

    First at the station itself, and second there or at any station that today's queue joins it to downstream.
    Days are alike if both are weekdays or both are not.
    """
    grid, queued = scene.grid, _queued(scene)
    seen = scene.seen.reshape(grid.shape)
    nearby = maximum_filter1d(queued, 2 * (_SAME_TIME_MIN // grid.interval_min) + 1).reshape(grid.shape) & seen
    share, weekend = np.empty(grid.shape, np.float32), grid.days.day_of_week >= 5
    for days in (weekend, ~weekend):
        others, counted = (
            mask[:, days].sum(axis=1, keepdims=True, dtype=np.float32) - mask[:, days] for mask in (nearby, seen)
        )
        share[:, days] = np.where(others >= _FEWEST_DAYS, others, 0) / np.maximum(counted, 1)

    own = share.reshape(queued.shape)
    share = own.copy()
    joined = maximum_filter1d(queued | ~scene.seen, 3)
    for station in np.flatnonzero(grid.gaps_mi <= bridge_mi)[::-1]:
        share[station] = np.maximum(share[station], share[station + 1] * joined[station + 1])
    return own, share


def _queued(scene: Scene) -> NDArray:
    """Cells that are congested, expected or not. Flow alone cannot tell."""
    if "speed" in scene.observed:
        free = {"speed": nan_quantile(scene.observed["speed"], _FREE_FLOW)[:, None]}
    elif "occupancy" in scene.observed:
        free = {"occupancy": np.zeros(1, np.float32)}
    else:
        return np.zeros(scene.seen.shape, bool)
    return slowdown(scene.observed, free) >= QUEUED
