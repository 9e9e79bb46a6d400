"""Growing each onset's queue: the cells that are slower than they would have been without it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.linking import DISSENT_MI, Linker
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import Recurrence
from sbrtf_cli.events.timespace import CRAWL, FORMING_MIN, TimeSpace
from sbrtf_cli.tensors.slowdown import QUEUED

NO_QUEUE = -1
FASTEST_QUEUE_MPH = 20  # the back of a queue travels upstream at 10 to 15 mph
_FIRST_REACH_MI = 1.0  # how far upstream a queue may already stand when it is first seen
_HEAD_SEARCH_MI = 2.0  # the steepest fall may be this far behind the cause
_HEAD_SLACK_MI = 0.6
_LONGEST_MI, _FIRST_LOOK_MIN = 30, 120
_LEAD_MIN = 10  # a queue may begin this long before its steepest fall
_CLEAR = 0.4  # of the onset's own slowdown
_BEFORE_MIN = (-25, -5)
_MEMORY_MIN = 45
_HEAVY_DAY, _HEAVY_DAY_MIN = 0.7, 60
_LEAST_FRONT = 0.05  # of free-flow speed
_SURE_WITHIN = -0.85  # log-odds: three chances in ten

Window = tuple[slice, slice]


@dataclass(frozen=True)
class Claims:
    """Each cell's `queue`, or NO_QUEUE, and in a queue the `baseline`: the speed that it would have had."""

    queue: NDArray[np.int32]
    baseline: NDArray[np.float32]


def grow_queues(road: TimeSpace, recurrence: Recurrence, onsets: pd.DataFrame, options: EventOptions) -> Claims:
    """Let each onset claim its cells, the highest `score` first. Its queue is numbered by its index.

    An onset inside a claimed queue is passed over as part of it, unless it is likely, has a front of its own, and comes
    `split_min` after that queue began. It then takes over the cells that it slows further. Queues that touch are one
    if they began closer in time than that, or if the later has no front and so is the tail of the earlier.
    """
    claims = Claims(np.full(road.speed.shape, NO_QUEUE, np.int32), np.empty(road.speed.shape, np.float32))
    growth, split = _Growth(road, recurrence, options), options.split_min / road.grid.interval_min
    began = np.full(onsets.index.to_numpy().max(initial=0) + 2, -np.inf)  # by queue; the last is NO_QUEUE's
    is_tail = np.zeros(len(began), bool)
    is_tail[onsets.index] = _lacks_front(road, onsets["station"].to_numpy(), onsets["time"].to_numpy(), options)
    for onset in onsets.sort_values("score", ascending=False, kind="stable").itertuples():
        owner = claims.queue[onset.station, onset.time : onset.time + 2].max()
        inside = owner != NO_QUEUE
        if inside and (onset.score < _SURE_WITHIN or is_tail[onset.Index] or onset.time - began[owner] < split):
            continue
        may_take = began < onset.time if inside else np.isinf(began)
        where, cells, baseline = growth.grow(onset.station, onset.time, claims.queue, may_take)
        beside = claims.queue[where][ndimage.binary_dilation(cells, np.ones((3, 3)))]
        later = began[beside] - onset.time
        same = beside[(np.abs(later) < split) | is_tail[beside] & (later > 0) & (later < 2 * split)]
        number = same[0] if len(same) and not inside else onset.Index
        claims.queue[where][cells], claims.baseline[where][cells] = number, baseline[cells]
        if number == onset.Index or onset.time < began[number]:
            began[number], is_tail[number] = onset.time, is_tail[onset.Index]
    return claims


def _lacks_front(road: TimeSpace, station: NDArray, time: NDArray, options: EventOptions) -> NDArray[np.bool_]:
    """Whether the next station is already as slow as each onset makes its own."""
    ahead = road.neighbour(station, time, 1, options.bridge_mi)
    own, beyond = road.mean(road.speed, station, time, 0, FORMING_MIN), road.mean(road.speed, ahead, time, -5, 10)
    return beyond < own + _LEAST_FRONT


def link_the_rest(
    road: TimeSpace, recurrence: Recurrence, claims: Claims, first_number: int, options: EventOptions
) -> None:
    """Claim the slow cells that no onset did, as gradual queues numbered from `first_number`.

    A detector is sure of such a queue's core and not of its edges, which join the core unless a queue is usual there.
    """
    free = claims.queue == NO_QUEUE
    core = free & (road.probability > options.min_probability) & (road.slowdown >= options.min_slowdown)
    edge = free & (road.slowdown >= options.edge_slowdown) & (recurrence.queue_share <= options.max_habit)
    labels = Linker(road.grid, options).label(core | edge, road.seen)
    has_core = np.zeros(labels.max() + 1, bool)
    has_core[labels[core]] = True
    cells = has_core[labels]
    claims.queue[cells], claims.baseline[cells] = labels[cells] - 1 + first_number, road.expected_speed[cells]


class _Growth:
    def __init__(self, road: TimeSpace, recurrence: Recurrence, options: EventOptions) -> None:
        self.road, self.slow_day, self.options = road, recurrence.slow_day, options
        self.linker = Linker(road.grid, options)
        along, half = road.grid.along_mi, road.grid.length_mi / 2
        self.along, self.starts, self.ends = along, along - half, along + half

    def grow(self, station: int, time: int, queue: NDArray, may_take: NDArray) -> tuple[Window, NDArray, NDArray]:
        """Find one onset's queue: a window of the diagram, its cells there, and the baseline there.

        `may_take` says by queue number whose cells it may have.
        """
        road = self.road
        stop = np.flatnonzero(self.starts <= self.ends[station] + _HEAD_SEARCH_MI)[-1] + 1
        rows = slice(np.searchsorted(self.along, self.along[station] - _LONGEST_MI), stop)
        first, length = max(time - _LEAD_MIN // road.grid.interval_min, 0), road.intervals(_FIRST_LOOK_MIN)
        while True:
            where = rows, slice(first, min(time + length, queue.shape[1]))
            minutes = (np.arange(first, where[1].stop) - time + 1) * road.grid.interval_min
            # Traffic would not have recovered while an earlier queue still stands just beyond the onset.
            stands = np.logical_and.accumulate((road.slowdown[station + 1 : stop, where[1]] >= QUEUED).any(axis=0))
            baseline = self._baseline(where, time, minutes - minutes[stands].max(initial=0))
            cells = self._slowed(where, station, time, minutes, baseline) & may_take[queue[where]]
            labels = self.linker.label(cells, road.seen[where], rows.start)
            cells &= labels == labels[station - rows.start, time - first : time - first + 2].max()
            if not cells[:, -road.intervals(self.options.bridge_min) - 1 :].any() or where[1].stop == queue.shape[1]:
                return where, cells, baseline
            length *= 3

    def _baseline(self, where: Window, time: int, minutes: NDArray) -> NDArray:
        """The speed that each cell would have had: as just before the onset at first, and in time as expected."""
        road, step = self.road, self.road.grid.interval_min
        first = time + _BEFORE_MIN[0] // step
        before = where[0], slice(max(first, 0), max(time + _BEFORE_MIN[1] // step, first + 1, 0))
        seen, expected = road.seen[before], road.expected_speed[where]
        count = seen.sum(axis=1, keepdims=True)
        was, was_expected = (
            np.where(count, part[before].sum(axis=1, keepdims=True, where=seen) / count.clip(1), 1).clip(CRAWL)
            for part in (road.speed, road.expected_speed)
        )
        weight = np.exp(-minutes.clip(0) / _MEMORY_MIN)
        # A usual queue that came early is not deepened when its time comes.
        slower = np.minimum(expected, expected * (was / expected) ** weight)
        faster = np.minimum(expected * (was / was_expected) ** weight, np.maximum(expected, was))
        return np.where(was < was_expected, slower, faster)

    def _slowed(self, where: Window, station: int, time: int, minutes: NDArray, baseline: NDArray) -> NDArray:
        """The cells that are slower than the baseline, and that a queue from this onset can have reached."""
        rows, row, now, edge = where[0], station - where[0].start, time - where[1].start, self.options.edge_slowdown
        # As time passes a heavy day could explain more, so a cell must be nearly as slow as on one.
        doubt = _HEAVY_DAY * -np.expm1(-minutes.clip(0) / _HEAVY_DAY_MIN)
        limit = baseline * np.minimum(self.slow_day[where] / baseline, 1) ** doubt
        slowdown = np.nan_to_num(1 - self.road.speed[where] / limit)
        forming = slowdown[:, now : now + self.road.intervals(FORMING_MIN)].max(axis=1)
        clear = max(_CLEAR * forming[row], edge)

        cells = slowdown >= edge
        cells[:, :now] &= slowdown[:, :now] >= clear
        cells &= (self.starts[station] - self.ends[rows, None]) <= _FIRST_REACH_MI + FASTEST_QUEUE_MPH * minutes / 60
        cells[self.along[rows] > _head_mi(self.along[rows], forming >= clear, row) + _HEAD_SLACK_MI] = False
        cells[row, now] |= not cells[row, now : now + 2].any()
        return cells


def _head_mi(along: NDArray, slowed: NDArray, row: int) -> float:
    """How far downstream of an onset the stations that slowed with it reach."""
    for ahead in np.flatnonzero(slowed[row + 1 :]) + row + 1:
        if ahead > row + 1 and along[ahead] - along[row] > DISSENT_MI:
            break
        row = int(ahead)
    return along[row]
