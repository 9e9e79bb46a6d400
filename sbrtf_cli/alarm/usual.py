"""The usual traffic that the alarm compares readings with: the median weekday and weekend day of a window."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.recurrence import UsualQueues
from sbrtf_cli.events.statistics import WindowStatistics, measure_window, rows_of
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.tensors.grid import COLUMNS, Cells, Grid
from sbrtf_cli.tensors.screening import screen_on_arrival
from sbrtf_cli.tensors.slowdown import occupancy_speed_share
from sbrtf_kernels.robust import nan_median
from sbrtf_kernels.windows import circular_mean

_SMOOTHED_MIN = 15
_NOMINAL_MPH = 65  # only shares of it are used


def measure_usual(grid: Grid, bridge_mi: float) -> dict[str, NDArray]:
    """Measure a window of `alarm_readings`: its statistics, and medians by (station, weekday or weekend, interval)."""
    medians = {name: _medians(cells, grid) for name, cells in grid.values.items()}
    expected = {name: days[:, grid.weekend.astype(int)] for name, days in medians.items()}
    return measure_window(TimeSpace.of(grid, expected, np.zeros(grid.shape, np.float32)), bridge_mi) | medians


def usual_diagram(grid: Grid, usual: dict[str, NDArray]) -> tuple[TimeSpace, UsualQueues]:
    """Set `alarm_readings` beside the `usual` traffic. A station or variable that the window lacked is unobserved."""
    rows = rows_of(grid, usual)
    expected = {name: usual[name][rows][:, grid.weekend.astype(int)] for name in COLUMNS if name in usual}
    for cells in expected.values():
        cells[rows < 0] = np.nan
    blank = np.full(grid.shape, np.nan, np.float32)
    grid = replace(grid, values={name: grid.values.get(name, blank) for name in expected})
    statistics = WindowStatistics.on(grid, usual)
    return TimeSpace.of(grid, expected, np.zeros(grid.shape, np.float32), statistics.levels), statistics.usual


def alarm_readings(stored: Grid) -> Grid:
    """Screen the readings, and keep flow and speed. Occupancy stands in on a road that has no speed."""
    values = dict(screen_on_arrival(stored).values)
    if (occupancy := values.pop("occupancy", None)) is not None and "speed" not in values:
        values["speed"] = _NOMINAL_MPH * occupancy_speed_share(occupancy)
    return replace(stored, values=values)


def _medians(cells: Cells, grid: Grid) -> NDArray:
    """Return the median weekday and weekend day, smoothed. Where one was never observed, the other stands in."""
    medians = np.stack([nan_median(cells[:, days], axis=1) for days in grid.weekdays_and_weekend], axis=1)
    medians = np.where(np.isnan(medians), medians[:, ::-1], medians)
    return circular_mean(medians, _SMOOTHED_MIN // grid.interval_min | 1)
