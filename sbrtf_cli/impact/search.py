"""Start from each record, and find the queue that it may have begun, whether or not `detect` listed it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.growth import QueueGrower, lacks_front
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.matching.attribution import log_likelihood_ratio, log_odds
from sbrtf_cli.matching.pinning import nearby_starts
from sbrtf_cli.matching.tolerances import Tolerances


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
        self._road = traffic.road
        self._options = traffic.options
        self._weights = weights
        self._recurrence = traffic.recurrence

    @cached_property
    def _onsets(self) -> pd.DataFrame:
        return find_onsets(self._road)

    @cached_property
    def _grower(self) -> QueueGrower:
        # `detect` asks more slowdown of a cell in a usual queue. Here the flow guards against that queue's scatter.
        recurrence = replace(self._recurrence, queue_share=np.broadcast_to(0.0, self._road.speed.shape))
        return QueueGrower(self._road, recurrence, self._options)

    def likeliest_onsets(self, records: pd.DataFrame) -> pd.DataFrame:
        """Return the likeliest onset of each record that has one, indexed by the record's row number.

        The columns are `station`, `time`, the traffic's own `score`, `has_front`, and the `odds` that the record
        began a queue there.
        """
        road, grid, onsets = self._road, self._road.grid, self._onsets
        starts = pd.DataFrame({"event": onsets.index, "station": onsets["station"]})
        pairs = nearby_starts(grid, onsets["time"].to_numpy() * grid.interval_min, starts, records, Tolerances())
        scored = score_onsets(road, self._recurrence, self._weights, onsets.loc[pairs["event"].unique()])
        found = scored.loc[pairs["event"], ["station", "time", "score"]].set_axis(pairs["record"].to_numpy())
        station, time = found["station"].to_numpy(), found["time"].to_numpy()
        ratio = log_likelihood_ratio(grid, records.iloc[found.index], station, time * grid.interval_min)
        found["odds"] = np.exp(log_odds(self._weights.probability(found["score"].to_numpy())) + ratio)
        found["has_front"] = ~lacks_front(road, station, time, self._options)
        found = found.sort_values("odds", ascending=False, kind="stable")
        return found[~found.index.duplicated()].sort_index()

    def grow(self, station: int, time: int) -> OwnQueue:
        (rows, times), cells, baseline = self._grower.grow(station, time)
        row, column = np.nonzero(cells)
        forming = column + times.start <= time + 1
        head = row[forming].max(initial=station - rows.start) + rows.start
        return OwnQueue(int(head), time, row + rows.start, column + times.start, baseline[cells])
