"""How often there is a queue here at this time anyway.

Rush hour starts earlier or reaches further on some days, and a detector flags those fringes. They are known by
the queue that they belong to, which stands at the same bottleneck on many other days.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from sbrtf_cli.events.scene import Scene

QUEUED = 0.25  # this much slower than free flow is a queue: under 50 mph on a 67 mph road
_SAME_TIME_MIN = 30
FEWEST_DAYS = 2  # one other day's crash is no habit, however short the history


def habits(scene: Scene, bridge_mi: float) -> tuple[NDArray, NDArray]:
    """For each (station, time): the share of other like days with a queue at about that time of day.

    First at the station itself, and second there or at any station that today's queue joins it to downstream.
    Days are alike if both are weekdays or both are not.
    """
    grid, queued = scene.grid, scene.below_free >= QUEUED
    seen = scene.seen.reshape(grid.shape)
    nearby = maximum_filter1d(queued, 2 * (_SAME_TIME_MIN // grid.interval_min) + 1).reshape(grid.shape) & seen
    share, weekend = np.empty(grid.shape, np.float32), grid.days.day_of_week >= 5
    for days in (weekend, ~weekend):
        others, counted = (
            mask[:, days].sum(axis=1, keepdims=True, dtype=np.float32) - mask[:, days] for mask in (nearby, seen)
        )
        share[:, days] = np.where(others >= FEWEST_DAYS, others, 0) / np.maximum(counted, 1)

    own = share.reshape(queued.shape)
    share = own.copy()
    joined = maximum_filter1d(queued | ~scene.seen, 3)
    for station in np.flatnonzero(grid.gaps_mi <= bridge_mi)[::-1]:
        share[station] = np.maximum(share[station], share[station + 1] * joined[station + 1])
    return own, share
