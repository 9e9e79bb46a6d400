"""Find times like an incident's at which nothing was logged, and measure what the same cells did then."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.baseline import baseline_speed, speeds_before
from sbrtf_cli.events.timespace import MIN_SPEED_SHARE
from sbrtf_cli.impact.search import OwnQueue
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.windows import affected_cells

SIMILAR_TIMES = 20
_WITHIN_MIN, _APART_MIN = 120, 30  # the times of day that are tried, and the step between them
# Each of these differences counts as much as the whole of `_WITHIN_MIN`, or as a weekend day for a weekday.
_SPEED_DIFFERENCE = 0.15  # in log speed, observed or expected
_FLOW_DIFFERENCE = 0.1  # of capacity


class SimilarTimes:
    """Finds the times on other days at which a station had the same traffic, with no incident near."""

    def __init__(self, traffic: RunTraffic, incidents: pd.DataFrame, logged_days: pd.DatetimeIndex) -> None:
        self._traffic = traffic
        grid = traffic.grid
        self._usable = traffic.road.seen & ~affected_cells(grid, incidents)
        self._unlogged = ~grid.days.isin(logged_days)
        self._weekend = grid.weekend

    def of(self, station: int, time: int) -> NDArray[np.intp]:
        """Return up to `SIMILAR_TIMES`, the most alike first. They are on different days if there are enough."""
        road, (_, days, per_day) = self._traffic.road, self._traffic.grid.shape
        steps = np.arange(-_WITHIN_MIN, _WITHIN_MIN + 1, _APART_MIN) // road.grid.interval_min
        steps = np.unique(steps)
        times = np.arange(days)[:, None] * per_day + time % per_day + steps
        tried = np.append(times.ravel(), time).clip(0, days * per_day - 1)
        here = np.full(len(tried), station)
        speed, _ = speeds_before(road, here, tried)
        expected = road.mean(road.expected_speed, here, tried, 0, 60).clip(MIN_SPEED_SHARE)
        flow = road.mean(road.observed.get("flow", road.excess_flow), here, tried, -25, -5) / road.capacity[station]
        traffic = np.stack(
            [np.log(speed) / _SPEED_DIFFERENCE, np.log(expected) / _SPEED_DIFFERENCE, flow / _FLOW_DIFFERENCE]
        )
        unlike = np.nansum(np.abs(traffic[:, :-1] - traffic[:, -1:]), axis=0).reshape(times.shape)
        unlike += np.abs(steps) * road.grid.interval_min / _WITHIN_MIN
        # A day that no log covers may hold an incident, so it is taken only if it is much more alike.
        unlike += (1.0 * (self._weekend != self._weekend[time // per_day]) + self._unlogged)[:, None]
        usable = self._usable[station, tried[:-1]].reshape(times.shape) & (times == times.clip(0, days * per_day - 1))
        usable[time // per_day] = False
        unlike[~usable] = np.inf
        each_day = -(-SIMILAR_TIMES // max(usable.any(axis=1).sum(), 1))
        unlike[unlike.argsort(axis=1).argsort(axis=1) >= each_day] = np.inf
        best = unlike.argsort(axis=None, kind="stable")[:SIMILAR_TIMES]
        return times.ravel()[best[np.isfinite(unlike.ravel()[best])]]

    def chance_delay(self, queue: OwnQueue, times: NDArray) -> NDArray:
        """Return the delay that a queue's cells had at each similar time, by (time, cell), against their own baseline.

        It is negative where traffic was faster than that.
        """
        road, age = self._traffic.road, queue.time - queue.onset
        time = (times[:, None] + age).clip(0, road.speed.shape[1] - 1)
        stations, column = np.unique(queue.station, return_inverse=True)
        was, was_expected = (speed[:, column] for speed in speeds_before(road, stations, times[:, None]))
        minutes = (age + 1) * road.grid.interval_min
        baseline = baseline_speed(was, was_expected, road.expected_speed[queue.station, time], minutes)
        return np.nan_to_num(self._traffic.added_delay(queue.station, time, baseline))
