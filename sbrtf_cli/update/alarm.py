"""The live alarm's threshold, from an allowance of false alarms."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.onsets import LIVE_AGES_MIN, onset_features
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import FORMING_MIN, TimeSpace
from sbrtf_cli.events.weights import add_trees
from sbrtf_cli.settings import Settings

# An onset that becomes no event looks like an incident only briefly, so it is scored at its first ages alone.
_BRIEF_AGES_MIN = tuple(age for age in LIVE_AGES_MIN if age <= FORMING_MIN)


def onsets_in(queue_cells: pd.DataFrame, onsets: pd.DataFrame) -> pd.DataFrame:
    """Return the onsets that lie in a queue, or one interval before it, with their `queue`."""
    cells = queue_cells[["queue", "station", "time"]]
    return onsets.merge(pd.concat([cells, cells.assign(time=cells["time"] - 1)]).drop_duplicates(["station", "time"]))


def false_alarm_rates(
    road: TimeSpace,
    recurrence: QueueRecurrence,
    onsets: pd.DataFrame,
    queues: pd.DataFrame,
    cells: pd.DataFrame,
    settings: Settings,
) -> NDArray:
    """Estimate the false alarms a week at each threshold, as rows of (live score, rate) by falling score.

    No log is needed. Each past event would have raised an alarm at its best live score, and counts as false by the
    chance, in hindsight, that no incident began it. An onset that hindsight puts in no event counts as wholly false.
    """
    inside = onsets_in(cells, onsets.assign(onset=onsets.index))
    best = _best_live_scores(road, recurrence, inside, LIVE_AGES_MIN, settings).groupby(inside["queue"]).max()
    outside = onsets.drop(inside["onset"])
    brief = _best_live_scores(road, recurrence, outside, _BRIEF_AGES_MIN, settings)
    listable = brief >= settings.events.min_score
    brief = brief[listable].groupby(_groups(road, outside[listable])).max()

    scores = np.concatenate([best, brief])
    false = np.concatenate(
        [1 - queues["incident_probability"].reindex(best.index).to_numpy(float), np.ones(len(brief))]
    )
    order = np.argsort(-scores, kind="stable")
    weeks = max(road.seen.any(axis=0).sum(), 1) * road.grid.interval_min / (7 * 1440)
    return np.column_stack([scores[order], false[order].cumsum() / weeks])


def _best_live_scores(
    road: TimeSpace, recurrence: QueueRecurrence, onsets: pd.DataFrame, ages_min: Sequence[int], settings: Settings
) -> pd.Series:
    """Return the highest live score that each onset had at these ages."""
    best, step = np.full(len(onsets), -np.inf), road.grid.interval_min
    for minutes in sorted({max(age // step, 1) * step for age in ages_min}):
        features = onset_features(road, recurrence, onsets, np.full(len(onsets), minutes))
        best = np.maximum(best, add_trees(settings.weights.live, features))
    return pd.Series(best, onsets.index)


def _groups(road: TimeSpace, onsets: pd.DataFrame) -> NDArray:
    """Number the onsets so that those close in place and time, which would raise one alarm, share a number."""
    marked, cells = np.zeros(road.speed.shape, bool), (onsets["station"].to_numpy(), onsets["time"].to_numpy())
    marked[cells] = True
    return ndimage.label(ndimage.maximum_filter(marked, (2, road.intervals(FORMING_MIN) + 1)))[0][cells]


def threshold(rates: NDArray, false_alarms_per_week: float) -> float:
    """Return the live score that an alarm must exceed for the estimated false alarms to stay within the allowance."""
    if not false_alarms_per_week:
        return np.inf
    return float(rates[rates[:, 1] > false_alarms_per_week, 0].max(initial=-np.inf))
