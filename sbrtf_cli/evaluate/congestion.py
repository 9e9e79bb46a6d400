"""Judge, from measured speeds alone, whether traffic slowed at an incident and whether it usually does there."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import minutes_into, windows_around
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN, free_flow_speed
from sbrtf_kernels.robust import nan_median

# The drop in speed must begin in this window around the logged start, and is measured against the half hour before.
# The window is fixed, so that the matching tolerances do not change which incidents count as congested. It is short,
# so that the arrival of rush hour is not taken for the incident's effect.
_BEFORE_MIN, _AFTER_MIN, _EARLIER_MIN = 15, 30, 30
_USUAL_QUEUE_SHARE = 0.5  # of the other days of the same type


def caused_congestion(grid: Grid, incidents: pd.DataFrame, tolerances: Tolerances) -> NDArray[np.bool_]:
    """Mark the incidents where a nearby station stayed `drop_mph` below its earlier speed for over `congested_min`."""
    around_start = replace(tolerances, before_min=_BEFORE_MIN, after_min=_AFTER_MIN)
    windows = windows_around(grid, incidents, np.zeros(len(incidents)), around_start)
    earlier = -(-_EARLIER_MIN // grid.interval_min)
    needed = int(tolerances.congested_min // grid.interval_min) + 1
    speed = grid.values["speed"].reshape(grid.shape[0], -1)
    width = int((windows.stop - windows.first).max(initial=1))
    at = windows.first[:, None] + np.arange(-earlier, width + needed - 1)
    inside = (at >= 0) & (at < speed.shape[1])
    readings = np.where(inside, speed[windows.station[:, None], at * inside], np.nan)

    slow = readings[:, earlier:] <= nan_median(readings[:, :earlier])[:, None] - tolerances.drop_mph
    stays_slow = np.lib.stride_tricks.sliding_window_view(slow, needed, axis=1).all(axis=2)
    begins_in_time = at[:, earlier : earlier + width] < windows.stop[:, None]
    return windows.any(np.count_nonzero(stays_slow & begins_in_time, axis=1) > 0)


def in_usual_queue(grid: Grid, incidents: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the incidents whose nearest station is queued at that time on half or more of the other days of its type."""
    speed = grid.values["speed"]
    free = free_flow_speed(speed)
    apart = np.abs(grid.along_mi - grid.travel * incidents["postmile"].to_numpy(float)[:, None]) - grid.length_mi / 2
    station = np.where(np.isnan(free), np.inf, apart).argmin(axis=1)
    day, interval = np.divmod((minutes_into(grid, incidents["start"]) // grid.interval_min).astype(int), grid.shape[2])
    readings = speed[station, :, interval]
    others = (
        (grid.weekend == grid.weekend[day, None]) & (np.arange(grid.shape[1]) != day[:, None]) & ~np.isnan(readings)
    )
    queued = others & (readings <= (1 - QUEUE_SLOWDOWN) * free[station, None])
    return queued.sum(axis=1) >= np.maximum(_USUAL_QUEUE_SHARE * others.sum(axis=1), 1)
