"""The live alarm: its threshold, and the events that reach it."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.onsets import onset_features
from sbrtf_cli.events.recurrence import Recurrence
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import Weights, add_trees

_LOOKS_MIN = (5, 10, 15, 20, 30, 45)  # the ages at which a past onset is scored, as it would have been live


def onsets_in(queue_cells: pd.DataFrame, onsets: pd.DataFrame) -> pd.DataFrame:
    """Give the onsets that lie in a queue, or one interval before it, with their `queue`."""
    cells = queue_cells[["queue", "station", "time"]]
    return onsets.merge(pd.concat([cells, cells.assign(time=cells["time"] - 1)]).drop_duplicates(["station", "time"]))


def false_alarm_rates(
    road: TimeSpace,
    recurrence: Recurrence,
    onsets: pd.DataFrame,
    queues: pd.DataFrame,
    cells: pd.DataFrame,
    weights: Weights,
) -> NDArray:
    """Estimate the false alarms a week at each threshold, as rows of (live score, rate) by falling score.

    No log is needed. Each past event would have raised an alarm at its best live score, and counts as false by the
    chance, in hindsight, that no incident began it.
    """
    inside, step = onsets_in(cells, onsets), road.grid.interval_min
    best = np.full(len(inside), -np.inf)
    for minutes in sorted({max(look // step, 1) * step for look in _LOOKS_MIN}):
        features = onset_features(road, recurrence, inside, np.full(len(inside), minutes))
        best = np.maximum(best, add_trees(weights.live, features))
    scores = pd.Series(best).groupby(inside["queue"]).max().sort_values(ascending=False)
    weeks = max(road.seen.any(axis=0).sum(), 1) * step / (7 * 1440)
    false = 1 - queues["incident_probability"].reindex(scores.index).to_numpy(float)
    return np.column_stack([scores.to_numpy(), false.cumsum() / weeks])


def threshold(rates: NDArray, false_alarms_per_week: float) -> float:
    """Give the live score that an alarm must exceed: that of the first past event which the allowance cannot cover."""
    if not false_alarms_per_week:
        return np.inf
    return float(rates[rates[:, 1] > false_alarms_per_week, 0].max(initial=-np.inf))
