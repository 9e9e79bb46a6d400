"""Find the events on a road whose readings are still arriving, so that every alarm has one."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.find import list_queues
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.scoring import onsets_in, score_onsets
from sbrtf_cli.events.table import event_tables
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import Weights

_SAME_ONSET_MIN = 10


def find_live_events(
    road: TimeSpace, recurrence: QueueRecurrence, alarms: pd.DataFrame, options: EventOptions, weights: Weights
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the events and their cells, given recent alarms as `station`, `timestamp`, `score` and `new`.

    The event of a new alarm is `alarming`, and has that alarm's station as its head, and its score. Events also gain
    `full_score`, `start_unseen` and `end_unseen`.
    """
    station, time = road.grid.locate(alarms)
    alarms = alarms.assign(station=station, time=time)
    # An earlier alarm whose reading has since proved faulty keeps no event listed.
    alarms = alarms[(station >= 0) & (time >= 0) & (alarms["new"] | road.seen[station, time])]
    onsets, alarms = _with_onsets(road, find_onsets(road), alarms)
    onsets = score_onsets(road, recurrence, weights, onsets).assign(alarmed=onsets.index.isin(alarms["onset"]))
    queues, queue_cells = list_queues(road, recurrence, onsets, options, weights)

    queues = queues.assign(full_score=~queues["live"].astype(bool), alarming=False)
    if alarms["new"].any():
        new = onsets_in(queue_cells, alarms[alarms["new"]]).sort_values("score").groupby("queue").last()
        queues.loc[new.index, "alarming"] = True
        queues.loc[new.index, "head"] = new["station"]
        queues.loc[new.index, "score"] = new["score"]
        queues.loc[new.index, "incident_probability"] = weights.probability(new["score"].to_numpy())
    return event_tables(road, queues, queue_cells, ["full_score", "alarming", "start_unseen", "end_unseen"])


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
