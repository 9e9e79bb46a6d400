"""True traffic for a batch of days, and what each incident did to it.

The days are first run with no incident. Each day's incidents are then added in order of their start, rerunning the
day from there until traffic is again as it was without it. The difference is that incident's effect.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.simulate.ctm import (
    CRITICAL_VEH,
    STEP_H,
    STEP_S,
    STEPS,
    Array,
    Blockages,
    CellTransmissionModel,
    IntervalTraffic,
    speed_mph,
)
from sbrtf_cli.simulate.days import INTERVAL_S, INTERVALS
from sbrtf_cli.simulate.demand import draw_conditions
from sbrtf_cli.simulate.queue_crashes import QueueCrashes
from sbrtf_cli.simulate.road import Indices, SimulatedRoad

_SLOWER_BY_SHARE, _SLOWER_BY_MPH = 0.15, 5.0
_REJOINED_VEH = 0.02
_NO_EFFECT = {"delay_veh_h": 0.0, "net_delay_veh_h": 0.0, "cut_off": False, "reaches_detector_s": np.nan}


@dataclass(frozen=True)
class TrueTraffic:
    """Noiseless readings as (day, interval, station), each incident's `effects`, and the `cells` that they slowed.

    `effects` has no row for a possible crash that did not happen.
    """

    flow: Array
    speed_mph: Array
    effects: pd.DataFrame
    cells: pd.DataFrame


def clearly_slower(speed: Array, otherwise: Array) -> NDArray[np.bool_]:
    """Return where `speed` is below `otherwise` by both a set share and a set number of mph."""
    return otherwise - speed >= np.maximum(_SLOWER_BY_SHARE * otherwise, _SLOWER_BY_MPH)


def run_traffic(road: SimulatedRoad, seed: int, days: range, incidents: pd.DataFrame) -> TrueTraffic:
    """Simulate `days` with those of `incidents` that fall on them."""
    incidents = incidents[incidents["day"].between(days[0], days[-1])]
    record = _TrafficRecord(
        CellTransmissionModel(road, draw_conditions(road, seed, days)), incidents.assign(day=incidents["day"] - days[0])
    )
    incident_free = record.detector_mph()
    record.add_incidents()
    speed = record.detector_mph()
    incident, day, interval, station = np.concatenate(record.slowed, axis=1)
    at = day, interval, station
    cells = pd.DataFrame(
        {
            "incident_id": incidents["incident_id"].to_numpy()[incident],
            "day": day + days[0],
            "interval": interval,
            "station": station,
            "true_mph": speed[at],
            "incident_free_mph": incident_free[at],
        }
    )
    effects = pd.DataFrame(record.effects, index=incidents.index)
    return TrueTraffic(
        flow=record.flow[..., road.detectors],
        speed_mph=speed,
        effects=record.crashes.label(effects) if record.crashes else effects,
        # A later incident upstream can starve a queue that an earlier one would have caused.
        cells=cells[clearly_slower(speed[at], incident_free[at])],
    )


class _TrafficRecord:
    """The traffic of a batch of days as (day, interval, cell), to which incidents are added by row number."""

    def __init__(self, model: CellTransmissionModel, incidents: pd.DataFrame) -> None:
        self.model, self.road = model, model.road
        self.day, self.cell, self.start_s, self.end_s, self.lost = (
            incidents[name].to_numpy() for name in ("day", "cell", "start_s", "end_s", "capacity_lost")
        )
        self.added = np.zeros(len(incidents), bool)
        self.effects = {name: np.full(len(incidents), value) for name, value in _NO_EFFECT.items()}
        self.slowed = [np.empty((4, 0), np.int64)]
        self.instrumented = self.road.instrumented
        days = np.arange(len(model.conditions.speed_factor))
        self.crashes = QueueCrashes(incidents, len(days), self.road.cells) if self.road.heavy else None
        self.state, self.vehicles, self.flow = (
            np.empty((len(days), length, self.road.cells), np.float32)
            for length in (INTERVALS + 1, INTERVALS, INTERVALS)
        )
        self.state[:, 0] = model.at_midnight()
        for number in range(INTERVALS):
            interval = np.full(len(days), number)
            self._store(days, interval, model.advance(self.state[:, number], days, interval))

    def detector_mph(self) -> Array:
        return speed_mph(self.flow[..., self.road.detectors], self.vehicles[..., self.road.detectors])

    def add_incidents(self) -> None:
        """Add every incident. The days are rerun side by side, each taking its incidents one after another."""
        waiting = np.arange(len(self.day))
        incident = interval = np.empty(0, np.int64)
        before = np.empty((0, self.road.cells), np.float32)
        while len(waiting) or len(incident):
            starting, waiting = self._take_next(waiting, busy_days=self.day[incident])
            self.added[starting] = True
            first = self.start_s[starting] // INTERVAL_S
            incident, interval = np.r_[incident, starting], np.r_[interval, first]
            before = np.r_[before, self.state[self.day[starting], first]]
            if len(incident):
                before, continuing = self._rerun(incident, interval, before)
                incident, interval, before = incident[continuing], interval[continuing] + 1, before[continuing]

    def _take_next(self, waiting: Indices, busy_days: Indices) -> tuple[Indices, Indices]:
        """Return each idle day's next incident that happens and takes capacity, and the incidents still to come."""
        busy = np.isin(self.day[waiting], busy_days)
        due = waiting[~busy]
        if self.crashes:
            due = due[self.crashes.decide(due, self.state)]
        blocking = due[self.lost[due] > 0]
        days, first = np.unique(self.day[blocking], return_index=True)
        taken = np.full(len(self.state), len(self.day))
        taken[days] = blocking[first]
        return blocking[first], waiting[busy | (waiting > taken[self.day[waiting]])]

    def _rerun(self, incident: Indices, interval: Indices, before: Array) -> tuple[Array, NDArray[np.bool_]]:
        """Redo one interval with each incident. `before` is the state without it.

        Returns that state an interval later, and which incidents still make a difference.
        """
        day = self.day[incident]
        blockages = self._blockages(incident, interval)
        result = self.model.advance(self.state[day, interval], day, interval, blockages, trace=True)
        self._record_arrival(incident, interval, before, result)
        self._record_effects(incident, interval, result)
        before = self.state[day, interval + 1]
        self._store(day, interval, result)
        differs = np.abs(result.state - before).max(axis=1) > _REJOINED_VEH
        blocked = self.end_s[incident] > (interval + 1) * INTERVAL_S
        return before, (differs | blocked) & (interval + 1 < INTERVALS)

    def _store(self, day: Indices, interval: Indices, result: IntervalTraffic) -> None:
        self.state[day, interval + 1] = result.state
        self.vehicles[day, interval] = result.vehicles
        self.flow[day, interval] = result.flow

    def _blockages(self, incident: Indices, interval: Indices, *, own: bool = True) -> Blockages:
        """Return the limits that the incidents added so far set on each one's day, with or without its `own`."""
        run_of_day = np.full(len(self.state), -1)
        run_of_day[self.day[incident]] = np.arange(len(incident))
        present = np.flatnonzero(self.added & (run_of_day[self.day] >= 0))
        if not own:
            present = np.setdiff1d(present, incident)
        run = run_of_day[self.day[present]]
        second = interval[run] * INTERVAL_S + STEP_S * np.arange(STEPS)[:, None]
        active = (self.start_s[present] <= second) & (second < self.end_s[present])
        left = self.road.capacity_veh_h[self.cell[present]] * STEP_H * (1 - self.lost[present])
        binding = active.any(axis=0)
        limit = np.where(active, left, np.inf).astype(np.float32)
        return Blockages(self.cell[present][binding], run[binding], limit[:, binding])

    def _record_arrival(self, incident: Indices, interval: Indices, before: Array, result: IntervalTraffic) -> None:
        """Record the first step at which a detector is clearly slower than in the same step without the incident."""
        arrival = self.effects["reaches_detector_s"]
        unseen = np.isnan(arrival[incident])
        if not unseen.any():
            return
        incident, interval = incident[unseen], interval[unseen]
        others = self._blockages(incident, interval, own=False)
        without = self.model.advance(before[unseen], self.day[incident], interval, others, trace=True)
        slow = clearly_slower(result.detector_mph[..., unseen], without.detector_mph).any(axis=1)
        arrival[incident] = np.where(slow.any(axis=0), interval * INTERVAL_S + slow.argmax(axis=0) * STEP_S, np.nan)

    def _record_effects(self, incident: Indices, interval: Indices, result: IntervalTraffic) -> None:
        """Add one interval's delay and slowed cells to each incident's totals."""
        day = self.day[incident]
        speed = speed_mph(result.flow, result.vehicles)
        otherwise = speed_mph(self.flow[day, interval], self.vehicles[day, interval])
        slower = clearly_slower(speed, otherwise)
        if self.crashes:
            self.crashes.note_slowed(incident, interval, slower)
        # The time spent, less the time that the same distance would have taken.
        lost_h = result.vehicles * (1 - speed / otherwise) * (INTERVAL_S / 3600) * self.instrumented
        delayed = (slower | (result.vehicles > CRITICAL_VEH)) & (lost_h > 0)
        self.effects["delay_veh_h"][incident] += (lost_h * delayed).sum(axis=1)
        self.effects["net_delay_veh_h"][incident] += lost_h.sum(axis=1)
        self.effects["cut_off"][incident] |= slower[:, : np.argmax(self.instrumented > 0)].any(axis=1)
        run, station = np.nonzero(slower[:, self.road.detectors])
        self.slowed.append(np.stack([incident[run], day[run], interval[run], station]))
        # Rarely an interval's mean is clearly slower though no single step was.
        untimed = run[np.isnan(self.effects["reaches_detector_s"][incident[run]])]
        earliest = np.maximum(interval[untimed] * INTERVAL_S, self.start_s[incident[untimed]])
        self.effects["reaches_detector_s"][incident[untimed]] = earliest
