"""Grow each onset's queue: find the cells that are slower than they would have been without it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.baseline import baseline_speed, speeds_before
from sbrtf_cli.events.linking import SKIP_STATION_MI, TOUCHING, Linker, Window
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import FORMING_MIN, TimeSpace
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN

NO_QUEUE = -1
FASTEST_QUEUE_MPH = 20  # the back of a queue travels upstream at 10 to 15 mph
_FIRST_REACH_MI = 1.0  # how far upstream a queue may already stand when it is first seen
_HEAD_SEARCH_MI = 2.0  # the steepest fall may be this far upstream of the cause
_PAST_HEAD_MI = 0.6  # a queue may include stations this far downstream of its head
_LONGEST_QUEUE_MI = 30
_FIRST_WINDOW_MIN = 120  # the time searched at first; it is lengthened until the queue ends inside it
_LEAD_MIN = 10  # a queue may begin this long before its steepest fall
_CLEARLY_SLOW = 0.4  # a cell is clearly slow at this share of the onset's own slowdown
_SLOW_DAY_WEIGHT, _SLOW_DAY_RISE_MIN = 0.7, 60  # the slow day's final weight in `_slowed`, and its time constant
_LEAST_ONSET_FRONT = 0.05  # of free-flow speed: an onset has a front if the next station is this much faster
_LEAST_INNER_SCORE = -0.85  # log-odds (three chances in ten) for an onset inside a queue to be a separate event


@dataclass(frozen=True)
class CellAssignment:
    """The `queue` that each cell belongs to, or NO_QUEUE, and its `baseline`: its speed had there been no queue."""

    queue: NDArray[np.int32]
    baseline: NDArray[np.float32]


def grow_queues(
    road: TimeSpace, recurrence: QueueRecurrence, onsets: pd.DataFrame, options: EventOptions
) -> CellAssignment:
    """Assign cells to each onset's queue, the highest `score` first. A queue's number is its onset's index.

    An onset inside an existing queue counts as part of it, unless it is likely, has its own front, and comes at least
    `split_min` after that queue began. It then takes over the cells that it slows further. Two queues that touch are
    merged if they began less than `split_min` apart, or if the later has no front and so is the tail of the earlier.
    An onset that is marked `alarmed` counts as likely, and as having a front.
    """
    assigned = CellAssignment(np.full(road.speed.shape, NO_QUEUE, np.int32), np.empty(road.speed.shape, np.float32))
    grower = QueueGrower(road, recurrence, options)
    split = options.split_min / road.grid.interval_min
    began = np.full(onsets.index.to_numpy().max(initial=0) + 2, -np.inf)  # by queue; the last is NO_QUEUE's
    is_tail = np.zeros(len(began), bool)
    is_tail[onsets.index] = lacks_front(road, onsets["station"].to_numpy(), onsets["time"].to_numpy(), options)
    alarmed = onsets.get("alarmed", False)
    onsets = onsets.assign(likely=(onsets["score"] >= _LEAST_INNER_SCORE) | alarmed)
    is_tail[onsets.index] &= ~np.asarray(alarmed)
    for onset in onsets.sort_values("score", ascending=False, kind="stable").itertuples():
        owner = assigned.queue[onset.station, onset.time : onset.time + 2].max()
        inside = owner != NO_QUEUE
        if inside and (not onset.likely or is_tail[onset.Index] or onset.time - began[owner] < split):
            continue
        may_take = began < onset.time if inside else np.isinf(began)
        where, cells, baseline = grower.grow(onset.station, onset.time, partial(_free_to_take, assigned, may_take))
        beside = assigned.queue[where][ndimage.binary_dilation(cells, TOUCHING)]
        later = began[beside] - onset.time
        same = beside[(np.abs(later) < split) | is_tail[beside] & (later > 0) & (later < 2 * split)]
        number = same[0] if len(same) and not inside else onset.Index
        assigned.queue[where][cells] = number
        assigned.baseline[where][cells] = baseline[cells]
        if number == onset.Index or onset.time < began[number]:
            began[number] = onset.time
            is_tail[number] = is_tail[onset.Index]
    return assigned


def _free_to_take(assigned: CellAssignment, may_take: NDArray, where: Window) -> NDArray:
    return may_take[assigned.queue[where]]


def lacks_front(road: TimeSpace, station: NDArray, time: NDArray, options: EventOptions) -> NDArray[np.bool_]:
    """Mark the onsets whose next station downstream is about as slow as their own becomes."""
    ahead = road.neighbour(station, time, 1, options.bridge_mi)
    own = road.mean(road.speed, station, time, 0, FORMING_MIN)
    beyond = road.mean(road.speed, ahead, time, -5, 10)
    return beyond < own + _LEAST_ONSET_FRONT


class QueueGrower:
    """Finds the cells of one onset's queue at a time."""

    def __init__(self, road: TimeSpace, recurrence: QueueRecurrence, options: EventOptions) -> None:
        self.road = road
        self.options = options
        self.slow_day = recurrence.slow_day
        self.queue_share = recurrence.queue_share
        self.linker = Linker(road, options)
        self.along = road.grid.along_mi
        self.starts = road.grid.starts_mi
        self.ends = road.grid.ends_mi

    def grow(
        self, station: int, time: int, free_to_take: Callable[[Window], NDArray] | None = None
    ) -> tuple[Window, NDArray, NDArray]:
        """Find one onset's queue: a window of the diagram, its cells there, and the baseline there.

        `free_to_take` marks the cells of a window that this queue may have. By default it may have any.
        """
        road = self.road
        length = self.road.intervals(_FIRST_WINDOW_MIN)
        stop = np.flatnonzero(self.starts <= self.ends[station] + _HEAD_SEARCH_MI)[-1] + 1
        rows = slice(np.searchsorted(self.along, self.along[station] - _LONGEST_QUEUE_MI), stop)
        first = max(time - _LEAD_MIN // road.grid.interval_min, 0)
        onset = station - rows.start, slice(time - first, time - first + 2)
        before = speeds_before(road, np.arange(rows.start, stop)[:, None], time)
        while True:
            where = rows, slice(first, min(time + length, road.speed.shape[1]))
            minutes = (np.arange(first, where[1].stop) - time + 1) * road.grid.interval_min
            # Traffic would not have recovered while an earlier queue still stands just beyond the onset.
            queue_ahead = (road.slowdown[station + 1 : stop, where[1]] >= QUEUE_SLOWDOWN).any(axis=0)
            stands_min = minutes[np.logical_and.accumulate(queue_ahead)].max(initial=0)
            baseline = baseline_speed(*before, road.expected_speed[where], minutes - stands_min)
            cells = self._slowed(where, station, time, minutes, baseline)
            cells = self._linked(cells & free_to_take(where) if free_to_take else cells, where, onset)
            separate = self._returned(cells, where, minutes) | self._behind_free_station(
                cells, where, baseline, onset[0]
            )
            if separate.any():
                cells = self._linked(cells & ~separate, where, onset)
            has_ended = not cells[:, -road.intervals(self.options.bridge_min) - 1 :].any()
            if has_ended or where[1].stop == road.speed.shape[1]:
                return where, cells, baseline
            length *= 3

    def _linked(self, cells: NDArray, where: Window, onset: tuple[int, slice]) -> NDArray:
        """Keep the cells that are linked to the onset."""
        labels = self.linker.label(cells, where)
        return cells & (labels == labels[onset].max())

    def _returned(self, cells: NDArray, where: Window, minutes: NDArray) -> NDArray:
        """Mark the cells on road that the queue's front had already left. A later blockage has slowed those."""
        along = self.along[where[0], None]
        # A station that falls silent does not show that the front has left it.
        last_seen = np.maximum.accumulate(self.road.seen[where] * np.arange(cells.shape[1]), axis=1)
        front = np.where(cells | np.take_along_axis(cells, last_seen, axis=1), along, -np.inf).max(axis=0)
        pause = self.road.intervals(self.options.bridge_min)
        recent = ndimage.maximum_filter1d(front, pause + 1, origin=pause // 2, mode="nearest")
        furthest = np.minimum.accumulate(np.where(minutes > FORMING_MIN, recent, np.inf))
        return cells & (along > furthest + _PAST_HEAD_MI)

    def _behind_free_station(self, cells: NDArray, where: Window, baseline: NDArray, row: int) -> NDArray:
        """Mark the cells upstream of a station that was never queued meanwhile, nor clearly slow."""
        during = cells.any(axis=0)
        deepest = np.where(cells, 1 - self.road.speed[where] / baseline, 0).max(axis=1)
        free = self.road.seen[where][:, during].any(axis=1) & ~self.road.queued[where][:, during].any(axis=1)
        free &= deepest < _CLEARLY_SLOW * deepest[row]
        return cells & (np.arange(len(cells)) < np.flatnonzero(free[:row]).max(initial=0))[:, None]

    def _slowed(self, where: Window, station: int, time: int, minutes: NDArray, baseline: NDArray) -> NDArray:
        """Mark the cells that are slower than the baseline, and that a queue from this onset can have reached."""
        rows = where[0]
        row = station - where[0].start
        now = time - where[1].start
        edge = self.options.edge_slowdown
        # Long after the onset, heavy demand may be the cause instead, so a cell must be slow even for a slow day.
        weight = _SLOW_DAY_WEIGHT * -np.expm1(-minutes.clip(0) / _SLOW_DAY_RISE_MIN)
        limit = baseline * np.minimum(self.slow_day[where] / baseline, 1) ** weight
        slowdown = np.nan_to_num(1 - self.road.speed[where] / limit)
        forming = slowdown[:, now : now + self.road.intervals(FORMING_MIN)].max(axis=1)
        clearly_slow = max(_CLEARLY_SLOW * forming[row], edge)

        # Speed is unsteady in a usual queue, so a cell there needs up to twice the slowdown.
        cells = slowdown >= edge * (1 + self.queue_share[where])
        cells[:, :now] &= slowdown[:, :now] >= clearly_slow
        cells &= (self.starts[station] - self.ends[rows, None]) <= _FIRST_REACH_MI + FASTEST_QUEUE_MPH * minutes / 60
        cells[self.along[rows] > _head_mi(self.along[rows], forming >= clearly_slow, row) + _PAST_HEAD_MI] = False
        cells[row, now] |= not cells[row, now : now + 2].any()
        return cells


def _head_mi(along: NDArray, slowed: NDArray, row: int) -> float:
    """Return the position of the furthest station downstream that slowed together with the onset at `row`."""
    for ahead in np.flatnonzero(slowed[row + 1 :]) + row + 1:
        if ahead > row + 1 and along[ahead] - along[row] > SKIP_STATION_MI:
            break
        row = int(ahead)
    return along[row]
