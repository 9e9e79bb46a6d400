"""What the other days say of a place and time: how often it queues, how slow it gets, and whether queues end there.

Days are alike if both are weekdays or both are not.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_kernels.robust import nan_quantile

_SAME_TIME_MIN = 30
_FEWEST_DAYS = 2  # one other day's crash is no usual queue, however short the history
_SLOW_DAY = 0.1  # the quantile of speed over days
FRONT_STEP = 0.15  # the share of free-flow speed that traffic regains past a queue's front
_STANDING_MIN = 15  # a stop-and-go wave passes a station sooner


@dataclass(frozen=True)
class Recurrence:
    """(station, time) arrays."""

    queue_share: NDArray
    """The share of other like days with a queue at that station, at about that time of day."""
    bottleneck_share: NDArray
    """The same, there or at any station downstream that today's queue joins it to: rush hour's fringes have it too."""
    slow_day: NDArray
    """The speed that one like day in ten falls to at about that time, as a share of free flow."""
    front_rarity: NDArray
    """Where a queue's front stands: the share of other days with no front at that station. Elsewhere 0."""

    @classmethod
    def of(cls, road: TimeSpace, bridge_mi: float) -> "Recurrence":
        grid, window = road.grid, 2 * (_SAME_TIME_MIN // road.grid.interval_min) + 1
        seen, speed = road.seen.reshape(grid.shape), road.speed.reshape(grid.shape)
        nearby = ndimage.maximum_filter1d(road.queued, window).reshape(grid.shape) & seen
        share, slow_day = np.empty((2, *grid.shape), np.float32)
        for days in filter(np.any, (grid.weekend, ~grid.weekend)):
            share[:, days] = _share_of_others(nearby[:, days], seen[:, days])
            level = min(max(_SLOW_DAY, _FEWEST_DAYS / days.sum()), 0.5)
            low = np.nan_to_num(nan_quantile(speed[:, days], level, axis=1), nan=1)
            slow_day[:, days] = ndimage.minimum_filter1d(low, window)[:, None]
        share, slow_day = share.reshape(road.speed.shape), slow_day.reshape(road.speed.shape)
        return cls(share, _bottleneck_share(road, share, bridge_mi), slow_day, _front_rarity(road, bridge_mi))


def _bottleneck_share(road: TimeSpace, own: NDArray, bridge_mi: float) -> NDArray:
    share, joined = own.copy(), ndimage.maximum_filter1d(road.queued | ~road.seen, 3)
    for station in np.flatnonzero(road.grid.gaps_mi <= bridge_mi)[::-1]:
        share[station] = np.maximum(share[station], share[station + 1] * joined[station + 1])
    return share


def _share_of_others(happened: NDArray, watched: NDArray) -> NDArray:
    """For each day along axis 1, the share of the other watched days on which it happened."""
    others, counted = (mask.sum(axis=1, keepdims=True, dtype=np.float32) - mask for mask in (happened, watched))
    return np.where(others >= _FEWEST_DAYS, others, 0) / np.maximum(counted, 1)


def _front_rarity(road: TimeSpace, bridge_mi: float) -> NDArray[np.float32]:
    """A queue's front stands at its cause, and rush hour's stands at the same few bottlenecks day after day."""
    grid, speed = road.grid, road.speed
    station, time = np.nonzero(road.queued)
    ahead = road.neighbour(station, time, 1, bridge_mi)
    front = np.zeros(speed.shape, bool)
    front[station, time] = (
        (ahead >= 0) & ~road.queued[ahead, time] & (speed[ahead, time] > speed[station, time] + FRONT_STEP)
    )
    front = ndimage.grey_opening(front, (1, road.intervals(_STANDING_MIN)), mode="constant")
    stands = front[station, time]
    station, time, ahead = station[stands], time[stands], ahead[stands]

    share = _share_of_others(*(np.max(mask.reshape(grid.shape), axis=2) for mask in (front, road.seen)))
    # Behind a dead station, the front may be that station's usual one.
    usual = np.zeros(len(station))
    for step in range((ahead - station).max(initial=0)):
        usual = np.maximum(usual, share[np.minimum(station + step, ahead - 1), time // grid.shape[2]])
    rarity = np.zeros(speed.shape, np.float32)
    rarity[station, time] = 1 - usual
    return rarity
