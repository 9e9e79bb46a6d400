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
_BEFORE_MIN, _AFTER_MIN = 20, 60  # traffic is compared over so long before a time, and the expected traffic after it
# Each of these differences counts as much as the whole of `_WITHIN_MIN`, or as a weekend day for a weekday.
_SPEED_DIFFERENCE = 0.15  # in log speed, observed or expected
_FLOW_DIFFERENCE = 0.1  # of capacity


class SimilarTimes:
    """Finds the times on other days at which a station had the same traffic, with no incident near."""

    def __init__(self, traffic: RunTraffic, incidents: pd.DataFrame, logged_days: pd.DatetimeIndex) -> None:
        grid = traffic.grid
        self._traffic = traffic
        self._usable = traffic.road.seen & ~affected_cells(grid, incidents)
        self._unlogged = ~grid.days.isin(logged_days)
        self._weekend = grid.weekend
        self._steps = np.unique(np.arange(-_WITHIN_MIN, _WITHIN_MIN + 1, _APART_MIN) // grid.interval_min)
        self._states: dict[int, NDArray] = {}

    def of(self, station: int, time: int) -> NDArray[np.intp]:
        """Return up to `SIMILAR_TIMES`, the most alike first. They are on different days if there are enough."""
        _, days, per_day = self._traffic.grid.shape
        wanted = np.arange(days)[:, None] * per_day + time % per_day + self._steps
        times = wanted.clip(0, days * per_day - 1)
        usable = self._usable[station, times] & (times == wanted)
        usable[time // per_day] = False
        state = self._state(station)
        unlike = np.nansum(np.abs(state[:, times] - state[:, time, None, None]), axis=0)
        unlike += np.abs(self._steps) * self._traffic.grid.interval_min / _WITHIN_MIN
        # A day that no log covers may hold an incident, so it counts against a time as another type of day does.
        unlike += (self._weekend != self._weekend[time // per_day])[:, None] + 1.0 * self._unlogged[:, None]
        unlike[~usable] = np.inf
        each_day = -(-SIMILAR_TIMES // max(usable.any(axis=1).sum(), 1))
        unlike[unlike.argsort(axis=1).argsort(axis=1) >= each_day] = np.inf
        best = unlike.argsort(axis=None, kind="stable")[:SIMILAR_TIMES]
        return times.ravel()[best[np.isfinite(unlike.ravel()[best])]]

    def _state(self, station: int) -> NDArray:
        """Return a station's speed and flow before each time, and its expected speed after, in units of unlikeness."""
        if station not in self._states:
            road = self._traffic.road
            flow = road.observed.get("flow", road.excess_flow)[station] / road.capacity[station]
            before = pd.DataFrame({"speed": road.speed[station], "flow": flow})
            before = before.rolling(road.intervals(_BEFORE_MIN), min_periods=1).mean().shift(road.intervals(10))
            after = pd.Series(road.expected_speed[station, ::-1]).rolling(road.intervals(_AFTER_MIN), min_periods=1)
            speeds = np.log(np.stack([before["speed"], after.mean()[::-1]]).clip(MIN_SPEED_SHARE))
            self._states[station] = np.vstack(
                [speeds / _SPEED_DIFFERENCE, before["flow"] / _FLOW_DIFFERENCE], dtype="f4"
            )
        return self._states[station]

    def chance_delay(self, queue: OwnQueue, times: NDArray) -> NDArray:
        """Return the delay that a queue's cells had at each similar time, by (time, cell), against their own baseline.

        It is negative where traffic was faster than that.
        """
        road = self._traffic.road
        age = queue.time - queue.onset
        time = (times[:, None] + age).clip(0, road.speed.shape[1] - 1)
        stations, column = np.unique(queue.station, return_inverse=True)
        was, was_expected = (speed[:, column] for speed in speeds_before(road, stations, times[:, None]))
        minutes = (age + 1) * road.grid.interval_min
        baseline = baseline_speed(was, was_expected, road.expected_speed[queue.station, time], minutes)
        return np.nan_to_num(self._traffic.added_delay(queue.station, time, baseline))
