"""Crashes that queues cause, and the primary incident of each secondary crash.

Possible crashes are drawn evenly over the road and the day, before any traffic is known. Each happens only if the
`queue_risk` that it needs is reached where and when it falls, which thins them to a rate that follows the queues.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.simulate.ctm import CRITICAL_VEH, Array
from sbrtf_cli.simulate.days import INTERVAL_S, INTERVALS
from sbrtf_cli.simulate.incidents import is_crash
from sbrtf_cli.simulate.road import Indices

# Traffic this dense moves at under about 43 mph.
_QUEUED_VEH = 1.2 * CRITICAL_VEH
# Drivers expect the daily queue, so it has this share of the risk of an incident's queue.
_RECURRENT_RISK = 0.25
_NONE = -1


class QueueCrashes:
    """Decides which of a batch's incidents happen, and in whose queue. Incidents are known by their row number."""

    def __init__(self, incidents: pd.DataFrame, days: int, cells: int) -> None:
        self._ids, self._day, self._cell = (incidents[name].to_numpy() for name in ("incident_id", "day", "cell"))
        self._interval = incidents["start_s"].to_numpy() // INTERVAL_S
        self._needed_risk = incidents["queue_risk"].to_numpy()
        self._crash = np.array([is_crash(text) for text in incidents["description"]], bool)
        self._slowed_by = np.full((days, INTERVALS, cells), _NONE, np.int32)
        self._happened, self._in_queue = np.zeros((2, len(incidents)), bool)
        self._primary = np.full(len(incidents), _NONE)

    def note_slowed(self, incident: Indices, interval: Indices, slower: NDArray[np.bool_]) -> None:
        """Record the cells upstream of each incident that it made clearly slower. `slower` is (incident, cell)."""
        run, cell = np.nonzero(slower & (np.arange(slower.shape[1]) <= self._cell[incident, None]))
        self._slowed_by[self._day[incident[run]], interval[run], cell] = incident[run]

    def decide(self, incident: Indices, state: Array) -> NDArray[np.bool_]:
        """Return which incidents happen in `state`, the traffic so far. A later decision replaces an earlier one."""
        day, interval, cell = self._day[incident], self._interval[incident], self._cell[incident]
        queued = np.minimum(state[day, interval, cell], state[day, interval + 1, cell]) > _QUEUED_VEH
        primary = np.where(queued & self._crash[incident], self._slowed_by[day, interval, cell], _NONE)
        risk = np.where(primary == _NONE, _RECURRENT_RISK * queued, 1)
        self._in_queue[incident], self._primary[incident] = queued, primary
        self._happened[incident] = risk >= self._needed_risk[incident]
        return self._happened[incident]

    def label(self, effects: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of the incidents that happened, and add `in_queue` and `primary_incident_id`."""
        primary = pd.arrays.IntegerArray(self._ids[self._primary], self._primary == _NONE)
        return effects.assign(in_queue=self._in_queue, primary_incident_id=primary)[self._happened]
