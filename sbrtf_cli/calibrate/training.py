"""Learn the event stage's weights from logged corridors."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.calibrate.alarm import alarm_trees
from sbrtf_cli.calibrate.boosting import boost
from sbrtf_cli.calibrate.examples import LoggedCorridor, hide
from sbrtf_cli.events.onsets import onset_features
from sbrtf_cli.events.queues import FEATURES
from sbrtf_cli.events.weights import Tree, Weights, add_trees, logistic

FOLDS, FOLD_DAYS = 3, 3  # days are dealt three at a time, so that each fold has every day of the week
_KNOWN_MIN = (5, 5, 10, 10, 15, 20, 30, 45)  # a live onset's ages; most queues are first listed at the earliest two
_EASY_QUANTILE, _EASY_KEPT = 0.85, 0.15  # negatives that score below this quantile are sampled at this rate
# Copies of the examples with features blank imitate a last station, and a road with speeds alone: (names, weight).
_AT_EDGE, _SPEED_ALONE = ("downstream|front", 0.6), ("flow|occupancy|rebound", 0.3)


class TreeCounts(NamedTuple):
    """How many trees to fit for each of the four sums in `Weights`."""

    onset: int
    live: int
    queue: int
    alarm: int


AFRESH, FURTHER = TreeCounts(300, 160, 60, 300), TreeCounts(40, 30, 20, 40)


def train(
    corridors: Sequence[LoggedCorridor], for_alarm: int, start: Weights | None = None
) -> tuple[Weights, list[pd.DataFrame]]:
    """Learn weights afresh, or add to those of `start`. Their probabilities are not yet calibrated.

    The alarm learns from the first `for_alarm` corridors alone, and with none stays as it was.
    Also returns each corridor's queues, grown from onset scores that never saw their own days.
    """
    counts, start = (FURTHER, start) if start else (AFRESH, Weights([], [], []))
    if start.onset:
        rough_score = [add_trees(start.onset, each.features) for each in corridors]
    else:
        rough = _onset_trees(corridors, [_first_guess(each.features) for each in corridors], [], counts.onset // 4)
        rough_score = [add_trees(rough, each.features) for each in corridors]
    onset = _onset_trees(corridors, rough_score, start.onset, counts.onset)
    live = _onset_trees([_partly_known(each) for each in corridors], rough_score, start.live, counts.live)

    # The queue's trees must learn how far to trust an onset's score on days that are new to it.
    unseen = [np.zeros(len(each.onsets)) for each in corridors]
    for fold in range(FOLDS):
        others = [each.on(each.days[fold_of(each.days) != fold]) for each in corridors]
        trees = _onset_trees(others, rough_score, start.onset, counts.onset)
        for each, score in zip(corridors, unseen, strict=True):
            rows = fold_of(each.road.grid.times[each.onsets["time"]]) == fold
            score[rows] = add_trees(trees, each.features[rows])
    queue = _queue_trees(corridors, unseen, start, counts.queue)
    alarm = alarm_trees(corridors[:for_alarm], unseen[:for_alarm], start.alarm, counts.alarm)
    weights = Weights(onset, live, queue, alarm=alarm)
    return weights, [each.queues(score, weights) for each, score in zip(corridors, unseen, strict=True)]


def fold_of(times: pd.DatetimeIndex) -> NDArray:
    """Return the cross-validation fold of each time, which depends on its calendar date alone."""
    return times.to_numpy("datetime64[D]").astype(int) // FOLD_DAYS % FOLDS


def _first_guess(features: pd.DataFrame) -> NDArray:
    """Return rough log-odds, used only to choose among an incident's onsets before any tree exists."""
    known = features.fillna({"new_front_now": features["fall_now"]}).fillna(0)
    return (
        6 * known["new_front_now"].clip(0) + 4 * known["fall_soon"] - 8 * known["downstream_flow_change_now"] - 5
    ).to_numpy()


def _partly_known(corridor: LoggedCorridor) -> LoggedCorridor:
    """Return the corridor with features as `update` has them, some random minutes after each onset.

    The method's probabilities are left out, since those of a fit have seen the whole day.
    """
    known_min = np.random.default_rng(0).choice(_KNOWN_MIN, len(corridor.onsets))
    features = onset_features(corridor.road, corridor.recurrence, corridor.onsets, known_min)
    return replace(corridor, features=hide(features, "probability"))


def _onset_trees(
    corridors: Sequence[LoggedCorridor], rough_score: list[NDArray], start: list[Tree], count: int
) -> list[Tree]:
    rng = np.random.default_rng(0)
    rows = pd.concat(part for pair in zip(corridors, rough_score, strict=True) for part in _onset_examples(*pair, rng))
    label = rows.pop("label").to_numpy()
    weight = rows.pop("weight").to_numpy()
    return start + boost(rows, label, weight, add_trees(start, rows) if start else None, count, leaves=8)


def _onset_examples(corridor: LoggedCorridor, rough_score: NDArray, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """Yield tables of features with `label` and `weight`: the onsets as they are, then the copies with blanks."""
    if not len(rough_score):
        return
    begins, known = corridor.label_onsets(rough_score)
    kept = np.where(begins | (rough_score > np.quantile(rough_score, _EASY_QUANTILE)), 1, _EASY_KEPT)
    clear = known & (begins | ~corridor.affected)
    # At a last station, the tail of a queue from further on looks like an onset, so that copy keeps such negatives.
    for (hidden, weight), usable in (("^$", 1.0), clear), (_SPEED_ALONE, clear), (_AT_EDGE, known):
        rows = usable & (rng.random(len(rough_score)) < kept)
        examples = hide(corridor.features[rows], hidden)
        yield examples.assign(label=begins[rows], weight=corridor.weight * weight / kept[rows])


def _queue_trees(corridors: Sequence[LoggedCorridor], scores: list[NDArray], start: Weights, count: int) -> list[Tree]:
    parts = [
        each.queues(score, start).assign(weight=each.weight) for each, score in zip(corridors, scores, strict=True)
    ]
    queues = pd.concat(parts, ignore_index=True)
    queues = queues[queues["best"] | queues["at_known_queue"] | ~(queues["pinned"] | queues["planned"])]
    features = queues[list(FEATURES)].astype(np.float32)
    features = pd.concat([features, hide(features, _SPEED_ALONE[0])])
    weight = np.outer([1, _SPEED_ALONE[1]], queues["weight"]).ravel()
    known = features["onset_score"].to_numpy() + add_trees(start.queue, features)
    return start.queue + boost(features, np.tile(queues["best"], 2), weight, known, count, leaves=4)


def calibrated(weights: Weights, queues: pd.DataFrame) -> Weights:
    """Fit the line from a listed queue's score to the log-odds that a logged incident began it (Platt scaling)."""
    from scipy.optimize import minimize

    score, pinned = (scored_events(queues)[name].to_numpy(float) for name in ("score", "pinned"))

    def loss(line: NDArray) -> float:
        # A weak pull towards slope 1 keeps a short log from flattening the ranking.
        return log_loss(logistic(line[0] * score + line[1]), pinned) * len(score) + 2 * (line[0] - 1) ** 2

    slope, intercept = minimize(loss, [1.0, 0.0], bounds=[(0.05, 5), (-10, 10)]).x.round(3).tolist()
    return replace(weights, slope=slope, intercept=intercept)


def scored_events(queues: pd.DataFrame) -> pd.DataFrame:
    """Return the listed queues, less those that only a lane closure began."""
    return queues[queues["listed"] & ~queues["planned"]]


def log_loss(stated: NDArray, happened: NDArray) -> float:
    return float(-np.log(np.where(happened, stated, 1 - stated).clip(1e-9)).mean())
