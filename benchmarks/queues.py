"""Check that a run leaves daily queues alone and lists the largest unusual ones. Neither check needs a log."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.runs import Run, find_runs, read_run
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_kernels.robust import nan_quantile

QUEUE_MPH = 40
MOVING_MPH = 45
_DAILY_SHARE = 2 / 3  # of the other weekdays
_SLOW_DAY_QUANTILE = 0.2
_UNUSUAL_SHARE = 0.8  # of the slow day's speed
_LEAST_LARGE = 10
# A queue that lies almost wholly at one short station may be a detector's fault.
_SHORT_MI = 1
_ALMOST_ALL = 0.9


def daily_queue(grid: Grid) -> NDArray[np.bool_]:
    """Mark the observed weekday cells whose station is queued at that time on two thirds of the other weekdays."""
    speed = np.where(grid.weekend[:, None], np.nan, grid.values["speed"])
    observed = ~np.isnan(speed)
    queued = speed < QUEUE_MPH
    other_days, queued_days = (cells.sum(axis=1, keepdims=True) - cells for cells in (observed, queued))
    return observed & (queued_days >= np.maximum(_DAILY_SHARE * other_days, 1))


def slow_day(grid: Grid) -> Cells:
    """Return each cell's speed on the slowest day in five, among weekdays, Saturdays or Sundays like its own."""
    speed = grid.values["speed"]
    day_type = np.maximum(grid.days.day_of_week, 4)
    slow = np.empty_like(speed)
    for each in np.unique(day_type):
        days = day_type == each
        slow[:, days] = nan_quantile(speed[:, days], _SLOW_DAY_QUANTILE, axis=1)[:, None]
    return slow


def _in_events(run: Run) -> NDArray[np.bool_]:
    inside = np.zeros((run.grid.shape[0], len(run.grid.times)), bool)
    inside[run.grid.locate(run.cells)] = True
    return inside.reshape(run.grid.shape)


def rush_hour(out: Path) -> dict[str, float]:
    """Measure the cells of daily queues, over all the runs under `out`.

    `in_events` is the share of them in events. Of those that did queue on the day, `surprised` is the share where
    traffic was expected to be moving.
    """
    parts = []
    for run in map(read_run, find_runs(out)):
        daily = daily_queue(run.grid)
        columns = {"speed": run.grid.values["speed"], "expected": run.expected["speed"], "listed": _in_events(run)}
        parts.append(pd.DataFrame({name: cells[daily] for name, cells in columns.items()}))
    cells = pd.concat(parts)
    expected = cells.loc[cells["speed"] < QUEUE_MPH, "expected"]
    return {"cells": len(cells), "surprised": (expected > MOVING_MPH).mean(), "in_events": cells["listed"].mean()}


def unusual_queues(run: Run) -> pd.DataFrame:
    """Tabulate the patches of unusually slow cells: the time `lost` beyond a slow day's, and that `in_events`."""
    grid = run.grid
    speed, slow, listed = (
        cells.reshape(grid.shape[0], -1) for cells in (grid.values["speed"], slow_day(grid), _in_events(run))
    )
    patch = ndimage.label(speed < _UNUSUAL_SHARE * slow, structure=np.ones((3, 3)))[0]
    at = np.nonzero(patch)
    miles = grid.length_mi[at[0]]
    lost = miles * (1 / speed[at].clip(1) - 1 / slow[at].clip(1))
    cells = pd.DataFrame({"patch": patch[at], "station": at[0], "lost": lost, "in_events": lost * listed[at]})
    queues = cells.groupby("patch")[["lost", "in_events"]].sum()
    at_one = cells[miles < _SHORT_MI].groupby(["patch", "station"])["lost"].sum().groupby("patch").max()
    return queues[at_one.reindex(queues.index, fill_value=0) < _ALMOST_ALL * queues["lost"]]


def large_queues(out: Path) -> dict[str, float]:
    """Measure the largest unusual queues of all the runs under `out`: one a corridor-week, and at least ten.

    `covered` is the share of their lost time in events. A queue is `listed` if events hold half of its own.
    """
    runs = [read_run(folder) for folder in find_runs(out)]
    weeks = sum(run.grid.observed.any(axis=(0, 2)).sum() for run in runs) / 7
    largest = pd.concat(map(unusual_queues, runs)).nlargest(max(round(weeks), _LEAST_LARGE), "lost")
    return {
        "queues": len(largest),
        "listed": (largest["in_events"] >= largest["lost"] / 2).mean(),
        "covered": largest["in_events"].sum() / largest["lost"].sum() if len(largest) else np.nan,
    }
