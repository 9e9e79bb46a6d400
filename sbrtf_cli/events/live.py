"""Find the events on a road whose readings are still arriving, so that every alarm has one."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.find import list_queues
from sbrtf_cli.events.growth import NO_QUEUE, grow_queues
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.scoring import plausible, queues_of, score_onsets
from sbrtf_cli.events.table import event_ids, event_tables
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import Weights
from sbrtf_kernels.windows import true_cells

_SAME_ONSET_MIN = 10


def find_live_events(
    road: TimeSpace, recurrence: QueueRecurrence, alarms: pd.DataFrame, options: EventOptions, weights: Weights
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events and their cells, given recent alarms as `station`, `timestamp`, `score` and `new`.

    The event of a new alarm is `alarming`, and has that alarm's station as its head, and its score. Events also gain
    `full_score`, `start_unseen` and `end_unseen`.
    """
    onsets, new = _scored_onsets(road, recurrence, alarms, weights)
    queues, cells = list_queues(road, recurrence, onsets, options, weights)
    queues = queues.assign(full_score=~queues["live"].astype(bool), alarming=False)
    for alarm, queue in zip(new.itertuples(), queues_of(new, cells), strict=True):
        if queue != NO_QUEUE:
            figures = True, alarm.station, alarm.score, weights.probability(alarm.score)
            queues.loc[queue, ["alarming", "head", "score", "incident_probability"]] = figures
    return event_tables(road, queues, cells, ["full_score", "alarming", "start_unseen", "end_unseen"])


def new_event_ids(
    road: TimeSpace, recurrence: QueueRecurrence, alarms: pd.DataFrame, options: EventOptions, weights: Weights
) -> pd.Series:
    """Return the ids that `find_live_events` gives the events of the new alarms, in a third of its time."""
    onsets, new = _scored_onsets(road, recurrence, alarms, weights)
    queue = grow_queues(road, recurrence, plausible(onsets, options), options).queue
    station, time = true_cells(queue != NO_QUEUE)
    numbers = queues_of(new, pd.DataFrame({"queue": queue[station, time], "station": station, "time": time}))
    firsts = pd.Series(time).groupby(queue[station, time]).min()
    first = [firsts.get(number, onset) for number, onset in zip(numbers, new["time"], strict=True)]
    return event_ids(road.grid, pd.DataFrame({"first": first, "head": new["station"]}))


def _scored_onsets(
    road: TimeSpace, recurrence: QueueRecurrence, alarms: pd.DataFrame, weights: Weights
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the onsets, with those of alarms marked `alarmed`, and the new alarms, each at its onset's cell."""
    station, time = road.grid.locate(alarms)
    alarms = alarms.assign(station=station, time=time)
    # An earlier alarm whose reading has since proved faulty keeps no event listed.
    alarms = alarms[(station >= 0) & (time >= 0) & (alarms["new"] | road.seen[station, time])]
    onsets, alarms = _with_onsets(road, find_onsets(road), alarms)
    scored = score_onsets(road, recurrence, weights, onsets)
    return scored.assign(alarmed=onsets.index.isin(alarms["onset"])), alarms[alarms["new"]]


def _with_onsets(road: TimeSpace, onsets: pd.DataFrame, alarms: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Give each alarm the number and `time` of its `onset`: the nearest at its station, or else one that is added."""
    numbers = []
    for station, time in zip(alarms["station"], alarms["time"], strict=True):
        apart = (onsets["time"] - time).abs()[onsets["station"] == station]
        if (apart <= road.intervals(_SAME_ONSET_MIN)).any():
            numbers.append(apart.idxmin())
        else:
            numbers.append(len(onsets))
            onsets = pd.concat([onsets, pd.DataFrame({"station": [station], "time": [time]})], ignore_index=True)
    onset = np.array(numbers, int)
    return onsets, alarms.assign(onset=onset, time=onsets["time"].to_numpy()[onset])
