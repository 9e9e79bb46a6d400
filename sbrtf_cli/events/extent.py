"""Measure where a queue stood: its head, its own length, and whether the readings cut it off."""

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.timespace import FORMING_MIN, MIN_SPEED_SHARE, TimeSpace
from sbrtf_kernels.groups import Groups

Columns = dict[str, NDArray]

RARE_FRONT = 0.9  # a front is rare at a station that has one on a tenth of days at most
_CRAWL_SHARE = 0.16  # of free-flow speed, or about 10 mph: the speed inside a queue on a long segment
_LONG_SEGMENT_MI = 1.0
_MUCH_BEYOND_HEAD = 0.2  # of a queue's added travel time
_LITTLE_BEYOND_HEAD = 0.05  # of its mile-hours
_ROUNDING = 1e-9


def heads(road: TimeSpace, cells: Columns, queues: Groups) -> NDArray:
    """Return each queue's head: the furthest station downstream that is clearly slow as it forms.

    Later cells do not count, since a released platoon can slow stations past the cause. But if much of the queue came
    to stand beyond that station, the head is the first one that leaves little of it beyond.
    """
    station, time = cells["station"], cells["time"]
    slowdown = np.nan_to_num(cells["slowdown"], nan=-1)
    early = (time - queues.min(time)[queues.of]) * road.grid.interval_min <= FORMING_MIN
    deepest = queues.max(slowdown, early)[queues.of]
    early &= slowdown >= np.minimum(deepest, deepest / 2)
    # Slow traffic beyond a rare front is a recurrent queue that is draining.
    rare = early & (cells["front_rarity"] >= RARE_FRONT)
    forming = queues.max(station, rare | early & (queues.sum(rare) == 0)[queues.of])

    places, by_queue = queues.split_by(station)

    def last_but(share: float, measure: str) -> NDArray:
        """Return the first station that leaves no more than this share of each queue beyond it."""
        amount = places.sum(cells[measure]).clip(0)
        total = by_queue.sum(amount)[by_queue.of]
        so_far = amount.cumsum()
        beyond = by_queue.max(so_far)[by_queue.of] - so_far
        return by_queue.min(places.max(station), beyond <= share * total * (1 + _ROUNDING))

    stays = np.maximum(last_but(_MUCH_BEYOND_HEAD, "added_miles"), last_but(0.5, "mile_hours")) <= forming
    return np.where(stays, forming, np.maximum(last_but(_LITTLE_BEYOND_HEAD, "mile_hours"), forming))


def queued_share(road: TimeSpace, station: NDArray, time: NDArray, baseline: NDArray) -> NDArray:
    """Return the share of each cell's road that a queue fills.

    A detector is in the queue or not. A long segment's speed is an average over its length, so its share is that which
    a queue at a crawl would need to give its travel time: (1/speed − 1/usual) / (1/crawl − 1/usual).
    """
    pace = 1 / road.speed[station, time].clip(MIN_SPEED_SHARE)
    usual_pace = 1 / np.maximum(baseline, road.expected_speed[station, time]).clip(2 * _CRAWL_SHARE)
    share = ((pace - usual_pace) / (1 / _CRAWL_SHARE - usual_pace)).clip(0, 1)
    long_segments = "occupancy" not in road.observed and np.median(road.grid.length_mi) > _LONG_SEGMENT_MI
    return share if long_segments else np.where(road.queued[station, time], 1, share)


def queue_lengths(road: TimeSpace, cells: Columns) -> NDArray:
    """Return each queue's greatest length at one time, over stations that no freely flowing one separates."""
    order = np.lexsort([cells[name] for name in ("station", "time", "queue")])
    queue, time, station = (cells[name][order] for name in ("queue", "time", "station"))
    begins = np.ones(len(order), bool)
    begins[1:] = (queue[1:] != queue[:-1]) | (time[1:] != time[:-1])
    skipped = np.where(begins, 0, np.diff(station, prepend=0) - 1)
    for step in range(1, skipped.max(initial=0) + 1):
        rows = np.flatnonzero(skipped >= step)
        between = station[rows] - step, time[rows]
        begins[rows] |= road.seen[between] & ~road.queued[between]
    return Groups(queue[begins]).max(Groups(begins.cumsum()).sum(cells["queued_mi"][order]))


def is_cut_off(road: TimeSpace, cells: Columns, queues: Groups, direction: int, bridge_min: float) -> NDArray[np.bool_]:
    """Mark the queues whose first (`direction` −1) or last (1) stations mostly have no reading just beyond them."""
    time = cells["time"]
    outer = direction * time == queues.max(direction * time)[queues.of]
    beyond = time[:, None] + direction * np.arange(1, road.intervals(bridge_min) + 1)
    on_grid = (beyond >= 0) & (beyond < road.seen.shape[1])
    seen = (on_grid & road.seen[cells["station"][:, None], beyond * on_grid]).any(axis=1)
    return queues.mean(~seen, outer) >= 0.5
