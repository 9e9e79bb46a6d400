"""Find times like an incident's at which nothing was logged, and measure what the same cells did then."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sbrtf_cli.events.baseline import baseline_speed, speeds_before
from sbrtf_cli.events.timespace import MIN_SPEED_SHARE
from sbrtf_cli.impact.search import OwnQueue
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.windows import affected_cells
from sbrtf_kernels.windows import running_mean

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
        steps = np.unique(np.arange(-_WITHIN_MIN, _WITHIN_MIN + 1, _APART_MIN) // grid.interval_min)
        self._steps = steps
        self._reach = int(np.abs(steps).max())
        # A day that no log covers may hold an incident, so it counts against a time as another type of day does.
        apart = np.abs(steps)[:, None] * grid.interval_min / _WITHIN_MIN + ~grid.days.isin(logged_days)
        self._unlike_by_date = {on: (apart + (grid.weekend != on)).astype(np.float32) for on in (False, True)}
        self._stations: dict[int, tuple[NDArray, NDArray]] = {}

    def of(self, station: int, time: int) -> NDArray[np.intp]:
        """Return up to `SIMILAR_TIMES`, the most alike first. They are on different days if there are enough."""
        grid = self._traffic.grid
        own_day, interval = divmod(time, grid.shape[2])
        state, usable = self._by_time_of_day(station)
        now = interval + self._reach
        differences = np.abs(state[:, now + self._steps] - state[:, now, own_day, None, None])
        unlike = np.fmax(differences, 0).sum(axis=0) + self._unlike_by_date[grid.weekend[own_day]]
        unlike[~usable[now + self._steps]] = np.inf
        unlike[:, own_day] = np.inf
        each_day = -(-SIMILAR_TIMES // max(np.isfinite(unlike).any(axis=0).sum(), 1))
        steps = unlike.argmin(axis=0)[None] if each_day == 1 else unlike.argsort(axis=0, kind="stable")[:each_day]
        kept = np.take_along_axis(unlike, steps, axis=0).T.ravel()
        best = kept.argsort(kind="stable")[:SIMILAR_TIMES]
        day, place = np.divmod(best[np.isfinite(kept[best])], len(steps))
        return day * grid.shape[2] + interval + self._steps[steps[place, day]]

    def _by_time_of_day(self, station: int) -> tuple[NDArray, NDArray]:
        """Return a station's `_state` and whether it is usable, by (time of day, day), and past both midnights."""
        if station not in self._stations:
            per_day = self._traffic.grid.shape[2]

            def folded(series: NDArray) -> NDArray:
                days = sliding_window_view(np.pad(series, self._reach), per_day + 2 * self._reach)[::per_day]
                return np.ascontiguousarray(days.T)

            self._stations[station] = np.stack(list(map(folded, self._state(station)))), folded(self._usable[station])
        return self._stations[station]

    def _state(self, station: int) -> list[NDArray]:
        """Return a station's speed and flow before each time, and its expected speed after, in units of unlikeness."""
        road = self._traffic.road
        flow = road.observed.get("flow", road.excess_flow)[station] / road.capacity[station]
        before = range(-road.intervals(10) - road.intervals(_BEFORE_MIN) + 1, -road.intervals(10) + 1)
        after = range(road.intervals(_AFTER_MIN))
        speeds = running_mean(road.speed[station], before), running_mean(road.expected_speed[station], after)
        return [
            *(np.log(speed.clip(MIN_SPEED_SHARE)) / _SPEED_DIFFERENCE for speed in speeds),
            running_mean(flow, before) / _FLOW_DIFFERENCE,
        ]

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
