"""Score onsets, and then queues: first those that grow from onsets, then the gradual ones in the remaining cells."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.growth import NO_QUEUE, grow_queues
from sbrtf_cli.events.onsets import LOOK_AHEAD_MIN, find_onsets, onset_features
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.queues import FEATURES, measure_cells, measure_queues
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import FORMING_MIN, TimeSpace
from sbrtf_cli.events.unusual import link_unusual_queues
from sbrtf_cli.events.weights import Weights, add_trees
from sbrtf_kernels.groups import Groups

_LEAST_ONSET_SCORE = -4.2  # log-odds: an onset less likely than 1.5% grows no queue of its own
_NO_ONSET_SCORE = -7.0  # the log-odds of a queue in which speed never fell

# A drop in flow indicates a blockage on every kind of detector, so it has a fixed weight as well as the learned ones.
_PER_FLOW_DROP, _NEUTRAL_FLOW_DROP = 8.0, 0.09


def score_onsets(
    road: TimeSpace, recurrence: QueueRecurrence, weights: Weights, onsets: pd.DataFrame | None = None
) -> pd.DataFrame:
    """Return these onsets, or else all, each with its `score`. It is `live` if the readings stop within its hour."""
    onsets = find_onsets(road) if onsets is None else onsets
    last = np.flatnonzero(road.seen.any(axis=0)).max(initial=0)
    known_min = (last + 1 - onsets["time"].to_numpy()) * road.grid.interval_min
    features = onset_features(road, recurrence, onsets, known_min)
    live = known_min < LOOK_AHEAD_MIN
    score = np.empty(len(onsets))
    score[live] = add_trees(weights.live, features[live])
    score[~live] = add_trees(weights.onset, features[~live])
    return onsets.assign(score=score, live=live)


def score_queues(
    road: TimeSpace, recurrence: QueueRecurrence, onsets: pd.DataFrame, weights: Weights, options: EventOptions
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return every queue, with its `score` and whether it is `listed`, and the queues' cells.

    The cells of an onset's queue that is not listed are released, so that it cannot break up a larger, gradual queue.
    That queue and its cells are still returned, so only the listed queues are sure to have no cell in common.
    An onset that is marked `alarmed` has a listed queue, whatever its score.
    """
    onsets = onsets.assign(alarmed=onsets.get("alarmed", False))
    assigned = grow_queues(road, recurrence, plausible(onsets, options), options)
    cells = measure_cells(road, recurrence, assigned, 0, options)
    sudden = _scored(road, cells, onsets, weights, options)
    released = cells[~cells["queue"].map(sudden["listed"]).astype(bool)]
    assigned.queue[released["station"], released["time"]] = NO_QUEUE

    kept = np.count_nonzero(assigned.queue != NO_QUEUE)
    link_unusual_queues(road, recurrence, assigned, len(onsets), options)
    if np.count_nonzero(assigned.queue != NO_QUEUE) == kept:
        return sudden, cells
    cells = measure_cells(road, recurrence, assigned, 0, options)
    queues = _scored(road, cells, onsets, weights, options)
    queues["listed"] |= ~queues["gradual"]
    return pd.concat([queues, sudden[~sudden["listed"]]]), pd.concat([cells, released], ignore_index=True)


def plausible(onsets: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """Return the onsets that grow a queue."""
    return onsets[(onsets["score"] >= min(_LEAST_ONSET_SCORE, options.min_score)) | onsets["alarmed"]]


def queues_of(onsets: pd.DataFrame, cells: pd.DataFrame) -> list[int]:
    """Return for each of a few onsets the queue that has its cell, or else the next at its station, or NO_QUEUE."""
    queue, station, time = (cells[name].to_numpy() for name in ("queue", "station", "time"))
    return [
        next((number for step in (0, 1) for number in queue[(station == row) & (time == first + step)]), NO_QUEUE)
        for row, first in zip(onsets["station"], onsets["time"], strict=True)
    ]


def _best_onset(road: TimeSpace, cells: pd.DataFrame, onsets: pd.DataFrame) -> NDArray:
    """Return for each queue the best score among the onsets in its first quarter hour."""
    queues = Groups(cells["queue"].to_numpy())
    time = cells["time"].to_numpy()
    length = road.speed.shape[1]
    places = (onsets["station"].to_numpy() * length + onsets["time"].to_numpy()).tolist()
    score_at = dict(zip(places, onsets["score"].tolist(), strict=True))
    score = np.array([score_at.get(place, np.nan) for place in (cells["station"].to_numpy() * length + time).tolist()])
    forming = (time - queues.min(time)[queues.of]) * road.grid.interval_min <= FORMING_MIN
    return np.nan_to_num(queues.max(score, forming), nan=_NO_ONSET_SCORE)


def _scored(
    road: TimeSpace, cells: pd.DataFrame, onsets: pd.DataFrame, weights: Weights, options: EventOptions
) -> pd.DataFrame:
    """Measure the queues of these cells, and add each one's score and whether it is listed."""
    queues = measure_queues(road, cells, options)
    own = onsets.reindex(queues.index)
    gradual = own["score"].isna().to_numpy()
    live = own["live"].eq(True).to_numpy()
    onset_score = np.where(gradual, _best_onset(road, cells, onsets), own["score"]) if gradual.any() else own["score"]
    queues = queues.assign(onset_score=onset_score, live=live, gradual=gradual)
    drop = np.nan_to_num(queues["peak_flow_drop"]).clip(0, 3 * _NEUTRAL_FLOW_DROP)
    whole_life = add_trees(weights.queue, queues[list(FEATURES)]) + _PER_FLOW_DROP * (drop - _NEUTRAL_FLOW_DROP)
    score = queues["onset_score"].to_numpy() + np.where(live, 0, whole_life)
    delay, slowdown, excess = (queues[name].to_numpy() for name in ("delay_veh_h", "peak_slowdown", "excess"))
    slight = (delay < options.min_delay_veh_h) | (slowdown < options.min_peak_slowdown)
    listed = ((score >= options.min_score) | (excess >= options.min_excess)) & ~slight
    if onsets["alarmed"].any():
        listed |= queues.index.isin(queues_of(onsets[onsets["alarmed"]], cells))
    return queues.assign(score=score, listed=listed)
