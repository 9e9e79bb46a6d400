"""Ask of similar times, at which nothing was logged, what is asked of each incident."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.charge import Claim, charged_share
from sbrtf_cli.impact.search import OwnQueue, QueueSearch
from sbrtf_cli.impact.similar import SimilarTimes
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import minutes_into

_TRIALS = 2  # the times that each record is moved
_BEFORE_MIN = 10  # traffic is compared as it was this long before a record, which may be late
_HIDDEN_MIN = 45  # the life of a queue that is too small to be seen inside another


@dataclass(frozen=True)
class Placebo:
    """Each incident's mean charge `by_chance`, and for one in a queue the delays that may be `hidden` in that."""

    by_chance: NDArray
    hidden: dict[int, NDArray]

    @classmethod
    def of(cls, traffic: RunTraffic, incidents: pd.DataFrame, search: QueueSearch, similar: SimilarTimes) -> "Placebo":
        grid = traffic.grid
        before = ((minutes_into(grid, incidents["start"]) - _BEFORE_MIN) // grid.interval_min).astype(np.intp)
        station = traffic.nearest_observed(grid.travel * incidents["postmile"].to_numpy(float), before)
        rows = np.flatnonzero((station >= 0) & incidents["same_as"].isna()).tolist()
        times = {row: similar.of(station[row], before[row]) for row in rows}
        queues = {row: _small_queue(traffic, station[row], before[row]) for row in rows}
        hidden = {
            row: similar.chance_delay(queue, times[row]).sum(axis=1)
            for row, queue in queues.items()
            if len(times[row]) and traffic.road.queued[queue.station, queue.time].any()
        }
        trials = [
            (row, time, (time - before[row]) * grid.interval_min) for row in rows for time in times[row][:_TRIALS]
        ]
        moves = pd.DataFrame(trials, columns=["row", "time", "shift_min"], dtype=int)
        charged = _moved_charges(traffic, incidents, moves, times, search, similar)
        return cls(charged.groupby(moves["row"]).mean().reindex(incidents.index, fill_value=0).to_numpy(), hidden)


def _small_queue(traffic: RunTraffic, head: int, onset: int) -> OwnQueue:
    """Return the cells just behind a station, for a while from this time."""
    grid = traffic.grid
    stations = np.flatnonzero(grid.ends_mi[: head + 1] >= grid.along_mi[head] - Tolerances.upstream_mi)
    times = np.arange(onset, min(onset + traffic.road.intervals(_HIDDEN_MIN), traffic.miles.shape[1]))
    station = np.tile(stations, len(times))
    time = times.repeat(len(stations))
    return OwnQueue(head, onset, station, time, traffic.road.expected_speed[station, time])


def _moved_charges(
    traffic: RunTraffic,
    incidents: pd.DataFrame,
    moves: pd.DataFrame,
    times: dict[int, NDArray],
    search: QueueSearch,
    similar: SimilarTimes,
) -> pd.Series:
    """Move each record to a similar `time`, and return what it is charged there."""
    moved = incidents.iloc[moves["row"]].reset_index(drop=True)
    moved["start"] += pd.to_timedelta(moves["shift_min"], unit="min")
    logged_min = minutes_into(traffic.grid, moved["start"])
    duration_min = moved["duration_min"].to_numpy(float)
    charged = np.zeros(len(moves))
    for onset in search.likeliest_onsets(moved).itertuples():
        move = onset.Index
        share = charged_share(onset.odds)
        if not share:
            continue
        row = moves["row"].iat[move]
        time = moves["time"].iat[move]
        others = (times[row][times[row] != time] + onset.time - time).clip(0, traffic.miles.shape[1] - 1)
        queue = search.grow(onset.station, onset.time)
        chance = similar.chance_delay(queue, others)
        charged[move] = share * Claim.of(traffic, queue, logged_min[move], duration_min[move], chance).charge().total
    return pd.Series(charged)
