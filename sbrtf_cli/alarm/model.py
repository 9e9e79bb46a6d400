"""What the alarm learns of a corridor from a window of days, and the scores that it then gives."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.alarm.features import alarm_features, sudden_cells
from sbrtf_cli.alarm.outcomes import explained_cells
from sbrtf_cli.alarm.threshold import false_alarm_rates, highest_nearby, quiet_intervals, threshold_for
from sbrtf_cli.alarm.usual import alarm_readings, measure_usual, usual_diagram
from sbrtf_cli.events.recurrence import UsualQueues
from sbrtf_cli.events.statistics import rows_of
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import Tree, add_trees, logistic
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.settings import Settings
from sbrtf_cli.tensors.grid import Grid

FEWEST_LOGGED_DAYS = 5
"""With fewer in the window, false alarms are estimated from their scores."""
_NO_CELLS = pd.DataFrame({"station": 0, "time": 0, "score": 0.0, "highest_nearby": 0.0}, pd.RangeIndex(0))
_OFFSET_WEIGHT = 1.5
_LEAST_INCIDENTS = 0.5  # by its scores, in a window; stations that all have fewer are not told apart


@dataclass(frozen=True)
class AlarmModel:
    """A window's usual traffic, its stations' `offset`s and its `false_alarm_rates`, as arrays to save."""

    arrays: dict[str, NDArray]

    @classmethod
    def fit(cls, window: Grid, log: CorridorLog, settings: Settings) -> "AlarmModel":
        """Learn from whole days of readings as they were stored. The log says which alarms were false."""
        readings = alarm_readings(window)
        usual = measure_usual(readings, settings.events.bridge_mi)
        road, queues = usual_diagram(readings, usual)
        cells = _scored(road, queues, sudden_cells(road), settings.weights.alarm)
        station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
        observed = road.seen.reshape(window.shape).any(axis=(0, 2))
        logged = observed & window.days.isin(log.days)
        by_log = logged.sum() >= FEWEST_LOGGED_DAYS
        unexplained = np.ones(len(cells), bool)
        if by_log:
            unexplained = logged[time // window.shape[2]] & ~explained_cells(window, log.records)[station, time]
        offset = _offsets(road, cells[unexplained])
        cells = _with_offsets(road.grid, cells, offset)
        false = unexplained.astype(float) if by_log else 1 - logistic(cells["score"].to_numpy())
        rates = false_alarm_rates(cells, false, max((logged if by_log else observed).sum(), 1) / 7)
        return cls(usual | {"offset": offset, "false_alarm_rates": rates, "by_log": np.array(by_log)})

    @property
    def by_log(self) -> bool:
        """Whether the false alarms were counted from the log, and not estimated."""
        return bool(self.arrays["by_log"])

    def threshold(self, false_alarms_per_week: float) -> float:
        return threshold_for(self.arrays["false_alarm_rates"], false_alarms_per_week)

    def score(self, stored: Grid, trees: list[Tree], first: int) -> pd.DataFrame:
        """List the sudden cells from the interval numbered `first` on, with their `score` and `highest_nearby`."""
        road, usual = usual_diagram(alarm_readings(stored), self.arrays)
        cells = sudden_cells(road, first - quiet_intervals(stored))
        if not (cells["time"].to_numpy() >= first).any():
            return _NO_CELLS
        cells = _scored(road, usual, cells, trees)
        cells = _with_offsets(stored, cells, self.arrays["offset"][rows_of(stored, self.arrays)])
        return cells[cells["time"] >= first]


def _scored(road: TimeSpace, usual: UsualQueues, cells: pd.DataFrame, trees: list[Tree]) -> pd.DataFrame:
    return cells.assign(score=add_trees(trees, alarm_features(road, usual, cells)) if len(cells) else 0.0)


def _with_offsets(grid: Grid, cells: pd.DataFrame, offset: NDArray) -> pd.DataFrame:
    cells = cells.assign(score=(cells["score"] + offset[cells["station"]]).round(4))
    return cells.assign(highest_nearby=highest_nearby(grid, cells))


def _offsets(road: TimeSpace, cells: pd.DataFrame) -> NDArray:
    """Return what each station adds to its scores: less than 0 if these cells score highly there unusually often.

    Such a station has a noisy detector, or the tail of a queue that begins out of sight. It would use up the allowance.
    """
    seeming = np.bincount(cells["station"], logistic(cells["score"].to_numpy()), len(road.speed)) + _LEAST_INCIDENTS
    observed = road.seen.any(axis=1)
    typical = np.median(seeming[observed]) if observed.any() else _LEAST_INCIDENTS
    return -_OFFSET_WEIGHT * np.log((seeming + typical) / (2 * typical))
