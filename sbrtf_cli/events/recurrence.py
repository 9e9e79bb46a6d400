"""Measure how queues recur: how often each place and time is queued, how slow it gets, and where queues have fronts.

Weekdays are compared with weekdays, and weekend days with weekend days. A front is a queue's downstream end, where
traffic speeds up.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.compact import ByDayType, SparseCells
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.tensors.screening import lasting
from sbrtf_kernels.robust import nan_quantile
from sbrtf_kernels.windows import centred_maximum, row_blocks, true_cells

SAME_TIME_MIN = 30  # times of day this close count as the same
_FEWEST_DAYS = 2  # a queue on only one other day may be a crash, so it is not counted as recurring
_SLOW_DAY_QUANTILE = 0.1  # the quantile of speed over days that defines a slow day
_HEAVY_DAY_QUANTILE = 0.2  # and a heavy day
FRONT_STEP = 0.15  # the share of free-flow speed that traffic regains past a queue's front
_STANDING_MIN = 15  # a front must last this long; a stop-and-go wave passes a station sooner


Fronts = tuple[NDArray, NDArray, NDArray]
"""The station and time of each cell in which a queue's front stands, and the next observed station."""


@dataclass(frozen=True)
class UsualQueues:
    """The figures of `QueueRecurrence` by (station, weekday or weekend, interval), kept for use on later days."""

    queue_share: NDArray
    slow_day: NDArray
    front_share: NDArray
    """By station, the share of days on which a queue's front stands there."""
    heavy_day: NDArray
    """By (station, weekday or Saturday or Sunday, interval)."""

    @classmethod
    def of(cls, road: TimeSpace, bridge_mi: float) -> "UsualQueues":
        nearby = _queued_nearby(road)
        seen = road.seen.reshape(road.grid.shape)
        types = road.grid.weekdays_and_weekend
        return cls(
            np.stack([_share(nearby[:, days].sum(axis=1), seen[:, days].sum(axis=1)) for days in types], axis=1),
            _slow_days(road),
            _share(_days_with_front(road, _fronts(road, bridge_mi)).sum(axis=1), seen.any(axis=2).sum(axis=1)),
            _heavy_days(road),
        )


@dataclass(frozen=True)
class QueueRecurrence:
    """How usual a queue is in each cell, judged from the other days. Every field is indexed by (station, time)."""

    queue_share: NDArray
    """The share of the other days of the same type with a queue at that station, at about that time of day."""
    bottleneck_share: NDArray
    """The highest `queue_share` of that station and those downstream that an unbroken queue joins it to that day."""
    slow_day: ByDayType
    """The speed that one day in ten of the same type falls to at about that time, as a share of free flow."""
    front_rarity: SparseCells
    """Where a queue's front stands: the share of other days with no front at that station. Elsewhere 0."""
    heavy_day: ByDayType
    """The speed that one weekday, Saturday or Sunday in five falls to at that very time, as a share of free flow."""

    @classmethod
    def of(cls, road: TimeSpace, bridge_mi: float, usual: UsualQueues | None = None) -> "QueueRecurrence":
        """Compare each day with the diagram's other days, or else with the `usual` queues of earlier weeks."""
        grid = road.grid
        fronts = _fronts(road, bridge_mi)
        day_type = grid.weekend.astype(int)
        if usual:
            share = usual.queue_share[:, day_type]
            front_share = np.broadcast_to(usual.front_share[:, None], grid.shape[:2])
        else:
            nearby = _queued_nearby(road)
            seen = road.seen.reshape(grid.shape)
            share = np.empty(grid.shape, np.float32)
            for block, days in product(row_blocks(share), (grid.weekend, ~grid.weekend)):
                share[block, days] = _share_of_others(nearby[block, days], seen[block, days])
            front_share = _share_of_others(_days_with_front(road, fronts), np.asarray(seen.any(axis=2)))
        share = share.reshape(road.speed.shape)
        return cls(
            share,
            _bottleneck_share(road, share, bridge_mi),
            ByDayType(usual.slow_day if usual else _slow_days(road), day_type),
            _front_rarity(road, fronts, front_share),
            ByDayType(usual.heavy_day if usual else _heavy_days(road), _day_types(road)),
        )


def _same_time(road: TimeSpace) -> int:
    """Return the width, in intervals, of the window that counts as the same time of day."""
    return 2 * (SAME_TIME_MIN // road.grid.interval_min) + 1


def _queued_nearby(road: TimeSpace) -> NDArray[np.bool_]:
    """Mark the observed (station, day, interval) cells with a queue at about their time."""
    return (centred_maximum(road.queued, _same_time(road)) & road.seen).reshape(road.grid.shape)


def _slow_days(road: TimeSpace) -> NDArray:
    """Return the speed on a slow day at about each time, by (station, weekday or weekend, interval)."""
    low = []
    for days in road.grid.weekdays_and_weekend:
        level = min(max(_SLOW_DAY_QUANTILE, _FEWEST_DAYS / days.sum()), 0.5)
        low.append(np.nan_to_num(nan_quantile(road.speed.reshape(road.grid.shape)[:, days], level, axis=1), nan=1))
    return -centred_maximum(-np.stack(low, axis=1), _same_time(road))


def _day_types(road: TimeSpace) -> NDArray:
    """Number each day: 0 for a weekday, 1 for a Saturday and 2 for a Sunday."""
    return (road.grid.days.day_of_week.to_numpy() - 4).clip(0)


def _heavy_days(road: TimeSpace) -> NDArray:
    """Return the speed on a heavy day, by (station, type of day, interval). One day alone never makes a queue usual.

    A type with too few days is pooled with the rest of the weekend, or else with all days.
    """
    speed = road.speed.reshape(road.grid.shape)
    types = _day_types(road)
    observed = road.seen.reshape(road.grid.shape).any(axis=(0, 2))
    heavy = []
    for day_type in range(3):
        pools = (observed & days for days in (types == day_type, (types > 0) == (day_type > 0), True))
        days = next((pool for pool in pools if pool.sum() > _FEWEST_DAYS), np.ones_like(observed))
        level = np.clip((_FEWEST_DAYS - 1) / max(days.sum() - 1, 1), _HEAVY_DAY_QUANTILE, 0.5)
        heavy.append(np.nan_to_num(nan_quantile(speed[:, days], level, axis=1), nan=1))
    return np.stack(heavy, axis=1)


def _bottleneck_share(road: TimeSpace, own: NDArray, bridge_mi: float) -> NDArray:
    share = own.copy()
    joined = centred_maximum(road.queued | ~road.seen, 3)
    for station in np.flatnonzero(road.grid.gaps_mi <= bridge_mi)[::-1]:
        share[station] = np.maximum(share[station], share[station + 1] * joined[station + 1])
    return share


def _share_of_others(happened: NDArray, observed: NDArray) -> NDArray:
    """Return for each day along axis 1 the share of the other observed days on which it happened."""
    others, counted = (mask.sum(axis=1, keepdims=True, dtype=np.float32) - mask for mask in (happened, observed))
    return _share(others, counted)


def _share(days: NDArray, observed: NDArray) -> NDArray[np.float32]:
    return np.divide(days * (days >= _FEWEST_DAYS), np.maximum(observed, 1), dtype=np.float32)


def _fronts(road: TimeSpace, bridge_mi: float) -> Fronts:
    """Find the queued cells whose next station is out of the queue and clearly faster, for long enough."""
    speed = road.speed
    station, time = true_cells(road.queued)
    ahead = road.neighbour(station, time, 1, bridge_mi)
    front = np.zeros(speed.shape, bool)
    front[station, time] = (
        (ahead >= 0) & ~road.queued[ahead, time] & (speed[ahead, time] > speed[station, time] + FRONT_STEP)
    )
    stands = lasting(front, road.intervals(_STANDING_MIN))[station, time]
    return station[stands], time[stands], ahead[stands]


def _days_with_front(road: TimeSpace, fronts: Fronts) -> NDArray[np.bool_]:
    days = np.zeros(road.grid.shape[:2], bool)
    days[fronts[0], fronts[1] // road.grid.shape[2]] = True
    return days


def _front_rarity(road: TimeSpace, fronts: Fronts, share: NDArray) -> SparseCells:
    """Return, in each cell with a front, the share of other days with no front there; 0 in other cells.

    A front stands at its queue's cause. Recurrent queues have theirs at the same few bottlenecks every day.
    """
    grid = road.grid
    station, time, ahead = fronts
    # Upstream of an unobserved station, the front may really be that station's usual one.
    usual = np.zeros(len(station))
    for step in range((ahead - station).max(initial=0)):
        usual = np.maximum(usual, share[np.minimum(station + step, ahead - 1), time // grid.shape[2]])
    return SparseCells(road.speed.shape, station, time, 1 - usual)
