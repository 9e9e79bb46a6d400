"""Which scored cells raise an alarm, and the threshold that keeps false alarms within an allowance."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.groups import in_ranges

QUIET_MIN = 20
"""A cell raises no alarm if another near it passed the threshold so few minutes before."""
_AHEAD_MI, _BEHIND_MI = 3, 1  # that other cell may lie so far downstream, since queues grow backwards, or upstream
LEAST_THRESHOLD = -6.0  # log-odds: a quiet road does not spend its allowance on a probability under one in 400


def quiet_intervals(grid: Grid) -> int:
    return max(QUIET_MIN // grid.interval_min, 1)


def is_near(grid: Grid, station: NDArray, other: NDArray, at_once: NDArray) -> NDArray[np.bool_]:
    """Return whether trouble at the `other` station, earlier or `at_once`, would account for trouble at this one."""
    starts, ends = grid.starts_mi, grid.ends_mi
    behind_mi = np.where(at_once, _AHEAD_MI, _BEHIND_MI)
    return (starts[other] - ends[station] <= _AHEAD_MI) & (starts[station] - ends[other] <= behind_mi)


def highest_nearby(grid: Grid, cells: pd.DataFrame) -> NDArray:
    """Return for each scored cell the highest `score` near it in the last minutes, its own interval included.

    A cell raises an alarm at every threshold from that score up to its own. Of equal cells, the one downstream does.
    """
    station, time, score = (cells[name].to_numpy() for name in ("station", "time", "score"))
    order = np.argsort(time, kind="stable")
    first = time[order].searchsorted(time - quiet_intervals(grid))
    cell, place = in_ranges(first, time[order].searchsorted(time, "right"))
    other = order[place]
    wins_tie = (score[other] == score[cell]) & (station[other] > station[cell])
    precedes = (time[other] < time[cell]) | (score[other] > score[cell]) | wins_tie
    counted = precedes & is_near(grid, station[cell], station[other], time[other] == time[cell])
    highest = np.full(len(cells), -np.inf)
    np.maximum.at(highest, cell[counted], score[other[counted]])
    return highest


def raised(cells: pd.DataFrame, threshold: float) -> pd.DataFrame:
    """Return the cells that raise an alarm: those that pass the threshold when none near them has."""
    return cells[(cells["score"] > threshold) & (cells["highest_nearby"] <= threshold)]


def false_alarm_rates(cells: pd.DataFrame, false: NDArray, weeks: float) -> NDArray:
    """Return rows of (score, false alarms a week at a threshold just below it), by falling score.

    `false` is each cell's probability of being false. A lower threshold can join two alarms into one.
    """
    first = (cells["score"] > cells["highest_nearby"]).to_numpy()
    scores = np.concatenate([cells["score"][first], cells["highest_nearby"][first]])
    steps = pd.Series(np.concatenate([false[first], -false[first]])).groupby(scores).sum().iloc[::-1]
    steps = steps[steps.index > LEAST_THRESHOLD]
    return np.column_stack([steps.index, steps.cumsum() / weeks])


def threshold_for(rates: NDArray, false_alarms_per_week: float) -> float:
    """Return the lowest threshold down to which the false alarms stay within the allowance."""
    if not false_alarms_per_week:
        return np.inf
    return float(rates[rates[:, 1] > false_alarms_per_week, 0].max(initial=LEAST_THRESHOLD))
