"""Where queues end downstream.

A queue's front stands at its cause. Rush hour's stands at the same few bottlenecks day after day, so a front that
stands anywhere else marks a blockage, even one too mild to show in the flow.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from sbrtf_cli.events.habit import FEWEST_DAYS, QUEUED
from sbrtf_cli.events.scene import Scene

RARE = 0.9  # a front this novel stands there on one day in ten at most
_STEP = 0.15  # the share of free-flow speed that traffic regains past a front
_STANDING_MIN = 15  # a stop-and-go wave passes a station sooner


def novelty(scene: Scene, bridge_mi: float) -> NDArray[np.float32]:
    """For each (station, time) at a standing front: the share of other days with none at that station. Otherwise 0."""
    grid, slow = scene.grid, scene.below_free
    station, time = np.nonzero(slow >= QUEUED)
    ahead = scene.neighbour(station, time, 1, bridge_mi)
    front = np.zeros(slow.shape, bool)
    front[station, time] = (ahead >= 0) & (slow[ahead, time] < np.minimum(QUEUED, slow[station, time] - _STEP))
    front = grey_opening(front, (1, max(_STANDING_MIN // grid.interval_min, 1)), mode="constant")
    stands = front[station, time]
    station, time, ahead = station[stands], time[stands], ahead[stands]

    had, watched = (mask.reshape(grid.shape).any(axis=2) for mask in (front, scene.seen))
    others, counted = (mask.sum(axis=1, keepdims=True) - mask for mask in (had, watched))
    share = np.where(others >= FEWEST_DAYS, others, 0) / np.maximum(counted, 1)
    # Behind a dead station, the front may be that station's usual one.
    usual = np.zeros(len(station))
    for step in range((ahead - station).max(initial=0)):
        usual = np.maximum(usual, share[np.minimum(station + step, ahead - 1), time // grid.shape[2]])
    result = np.zeros(slow.shape, np.float32)
    result[station, time] = 1 - usual
    return result
