"""Start from each record, and find the queue that it may have begun, whether or not `detect` listed it."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.growth import QueueGrower, lacks_front
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.timespace import FORMING_MIN, TimeSpace
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.attribution import Lag, log_likelihood_ratio
from sbrtf_cli.matching.pinning import nearby_starts
from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.matching.windows import minutes_into

_LEAST_FLOW_FALL = 0.04  # of capacity
_LEAST_SPEED_FALL = 0.15
_STANDING_MIN = 20  # a younger queue's cells would score as its own onset does, whatever their lag


@dataclass(frozen=True)
class OwnQueue:
    """The cells that are slower than they would have been without one onset, and the `baseline` speed of each."""

    head: int
    onset: int
    station: NDArray[np.intp]
    time: NDArray[np.intp]
    baseline: NDArray

    def holds(self, station: int, time: int) -> NDArray[np.bool_]:
        """Mark the cell in which an onset there lies, or which follows it."""
        return (self.station == station) & (self.time >= time) & (self.time <= time + 1)


class QueueSearch:
    """Finds records' onsets on one corridor, and grows their queues as `detect` does."""

    def __init__(self, traffic: RunTraffic, weights: Weights) -> None:
        self._traffic = traffic
        self._weights = weights
        self._falls = find_onsets(traffic.road)
        self._lag: Lag | None = None  # measured on the first records given, which are the log's own
        # `detect` asks more slowdown of a cell in a usual queue. Here the flow guards against that queue's scatter.
        lenient = replace(traffic.recurrence, queue_share=np.broadcast_to(0.0, traffic.miles.shape))
        self._grower = QueueGrower(traffic.road, lenient, traffic.options)

    def likeliest_onsets(self, records: pd.DataFrame) -> pd.DataFrame:
        """Return the likeliest onset of each record that has one, indexed by the record's row number.

        The columns are `station`, `time`, `has_front`, and the `odds` that the record began a queue there.
        """
        traffic = self._traffic
        grid = self._traffic.grid
        onsets = pd.concat([self._falls, self._in_queues(records)]).drop_duplicates()
        onsets = onsets[_shows_change(traffic.road, onsets)].reset_index(drop=True)
        starts = pd.DataFrame({"event": onsets.index, "station": onsets["station"]})
        pairs = nearby_starts(grid, onsets["time"].to_numpy() * grid.interval_min, starts, records, Tolerances())
        if pairs.empty:
            return pd.DataFrame({"station": 0, "time": 0, "has_front": True, "odds": 0.0}, pd.RangeIndex(0))
        scored = score_onsets(traffic.road, traffic.recurrence, self._weights, onsets.loc[pairs["event"].unique()])
        station, time, score = (scored.loc[pairs["event"], name].to_numpy() for name in ("station", "time", "score"))
        self._lag = self._lag or Lag.of(pairs, score)
        ratio = log_likelihood_ratio(grid, records.iloc[pairs["record"]], station, time * grid.interval_min, self._lag)
        has_front = ~lacks_front(traffic.road, station, time, traffic.options)
        columns = {"station": station, "time": time, "has_front": has_front, "odds": np.exp(score + ratio)}
        found = pd.DataFrame(columns, pairs["record"].to_numpy()).sort_values("odds", ascending=False, kind="stable")
        return found[~found.index.duplicated()].sort_index()

    def _in_queues(self, records: pd.DataFrame) -> pd.DataFrame:
        """List the records' own cells in standing queues, where a blockage can cut flow while speed hardly falls."""
        grid = self._traffic.grid
        time = ((minutes_into(grid, records["start"]) - Lag.usual_min) // grid.interval_min).astype(np.intp)
        station = self._traffic.nearest_observed(grid.travel * records["postmile"].to_numpy(float), time)
        cells = pd.DataFrame({"station": station, "time": time})[station >= 0]
        return cells[_is_standing(self._traffic.road, cells)]

    def grow(self, station: int, time: int) -> OwnQueue:
        (rows, times), cells, baseline = self._grower.grow(station, time)
        row, column = np.nonzero(cells)
        forming = column + times.start <= time + 1
        head = row[forming].max(initial=station - rows.start) + rows.start
        return OwnQueue(int(head), time, row + rows.start, column + times.start, baseline[cells])


def _is_standing(road: TimeSpace, cells: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the cells whose station has been queued for a while."""
    recent = (cells["time"].to_numpy()[:, None] - np.arange(road.intervals(_STANDING_MIN) + 1)).clip(0)
    return road.queued[cells["station"].to_numpy()[:, None], recent].all(axis=1)


def _shows_change(road: TimeSpace, onsets: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the onsets that are not in a standing queue, or at which its flow or speed clearly falls.

    The weights score any cell of an incident's queue highly, so they cannot tell its scatter from a new blockage.
    """
    station, time = onsets["station"].to_numpy(), onsets["time"].to_numpy()

    def before_and_after(series: NDArray) -> tuple[NDArray, NDArray]:
        return road.mean(series, station, time, -20, -5), road.mean(series, station, time, 0, FORMING_MIN)

    flow_before, flow = before_and_after(road.excess_flow)
    speed_before, speed = before_and_after(road.speed)
    fell = (flow <= flow_before - _LEAST_FLOW_FALL) | (speed <= (1 - _LEAST_SPEED_FALL) * speed_before)
    return fell | ~_is_standing(road, onsets)
