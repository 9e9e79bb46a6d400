"""Daganzo's cell transmission model, stepping many days side by side.

The state is the vehicles in each cell, and flows are vehicles per step. Each step a cell passes on the least of what
it can send, what the next cell can take, and what a bottleneck or an incident lets through. In the simulator's
traffic model, "cell" has Daganzo's meaning: a piece of road `CELL_MI` long.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.simulate.days import INTERVAL_S
from sbrtf_cli.simulate.demand import Conditions
from sbrtf_cli.simulate.road import CELL_MI, LANES, Indices, SimulatedRoad

STEPS = 40  # in one 5-minute interval
STEP_S = INTERVAL_S / STEPS
STEP_H = STEP_S / 3600
CELL_PER_STEP_MPH = CELL_MI / STEP_H

# The vehicles in a cell at capacity and at a standstill, from densities in vehicles per lane-mile.
CRITICAL_VEH = 38 * LANES * CELL_MI
_JAM_VEH = 190 * LANES * CELL_MI
_MERGE_SHARE = 0.25  # the most of a cell's free space that an on-ramp may take
# In a standing queue: the share of ramp traffic that stays away, and the share of through traffic that takes an exit.
_DETERRED, _DIVERTED = 0.45, 0.04

Array = NDArray[np.float32]


@dataclass(frozen=True)
class Blockages:
    """Limits on the flow out of `cell` in `run`, with `limit` as (step, blockage)."""

    cell: Indices
    run: Indices
    limit: Array


@dataclass(frozen=True)
class IntervalTraffic:
    """Five minutes of traffic, each array (run, cell): the state at its end, the mean state, the vehicles that left.

    `detector_mph` is (step, station, run), when asked for.
    """

    state: Array
    vehicles: Array
    flow: Array
    detector_mph: Array


def speed_mph(flow: Array, vehicles: Array) -> Array:
    """Return the space-mean speed over an interval: distance travelled over time spent."""
    return flow / vehicles * np.float32(CELL_PER_STEP_MPH / STEPS)


class CellTransmissionModel:
    """Traffic on one road, under the conditions of a batch of days."""

    def __init__(self, road: SimulatedRoad, conditions: Conditions) -> None:
        self.road, self.conditions = road, conditions
        self._capacity = (road.capacity_veh_h[:, None] * STEP_H).astype(np.float32)
        self._free = (road.free_mph[:, None] / CELL_PER_STEP_MPH).astype(np.float32)
        self._wave = self._capacity / np.float32(_JAM_VEH - CRITICAL_VEH)
        self._exit_share = road.exit_share[:, None].astype(np.float32)

    def at_midnight(self) -> Array:
        """Return the free-flow state that carries each day's first demand."""
        flow = self.conditions.joining_veh_h[:, 0] * np.float32(STEP_H)
        for ramp in range(1, flow.shape[1]):
            flow[:, ramp] += flow[:, ramp - 1] * (1 - self._exit_share[ramp])
        section = np.searchsorted(self.road.ramps, np.arange(self.road.cells), side="right") - 1
        return flow[:, section] / self._free.T

    def advance(
        self, state: Array, day: Indices, interval: Indices, blockages: Blockages | None = None, *, trace: bool = False
    ) -> IntervalTraffic:
        """Simulate one interval for each run, which is a row of `state` with its own `day` and `interval`."""
        ramps, detectors = self.road.ramps, self.road.detectors
        now = np.array(state.T, order="C")
        free = np.minimum(self._free * self.conditions.speed_factor[day, interval], 1)
        curvature = (free - self._capacity / CRITICAL_VEH) / CRITICAL_VEH**2
        limit = np.repeat(self._capacity, len(day), axis=1)
        limit[self.road.bottlenecks] = self.conditions.bottleneck_veh_h[day, interval].T * STEP_H
        broken_down = np.clip(4 * (now[self.road.bottlenecks] / CRITICAL_VEH - 1), 0, 1)
        limit[self.road.bottlenecks] *= 1 - self.road.capacity_drop * broken_down
        ramp_demand, through_share = self._ramp_flows(now, day, interval)
        vehicles, flow = np.zeros_like(now), np.zeros_like(now)
        detector_mph = np.empty((STEPS if trace else 0, len(detectors), len(day)), np.float32)
        for step in range(STEPS):
            moving = np.minimum(now, CRITICAL_VEH)
            sent = moving * (free - curvature * moving * moving)
            receiving = np.minimum(self._wave * (_JAM_VEH - now), self._capacity)
            if trace:
                detector_mph[step] = (
                    np.minimum(sent[detectors], receiving[detectors]) / now[detectors] * CELL_PER_STEP_MPH
                )
            merging = receiving[ramps]
            joining = np.minimum(ramp_demand, merging)
            np.minimum(joining[1:], _MERGE_SHARE * merging[1:], out=joining[1:])
            receiving[ramps[1:]] = (merging[1:] - joining[1:]) / through_share
            np.minimum(sent, limit, out=sent)
            np.minimum(sent[:-1], receiving[1:], out=sent[:-1])
            if blockages is not None:
                np.minimum.at(sent, (blockages.cell, blockages.run), blockages.limit[step])
            vehicles += now
            flow += sent
            now -= sent
            now[1:] += sent[:-1]
            joining[1:] -= sent[ramps[1:] - 1] * (1 - through_share)
            now[ramps] += joining
        return IntervalTraffic(now.T, vehicles.T / np.float32(STEPS), flow.T, detector_mph)

    def _ramp_flows(self, now: Array, day: Indices, interval: Indices) -> tuple[Array, Array]:
        """Return the demand at each on-ramp, and the share of traffic that stays on past each exit."""
        before = now[self.road.ramps[1:] - 1]
        excess = np.maximum(before / CRITICAL_VEH - 1, 0)
        # Drivers on the heavy road put up with a moving queue, and avoid a standstill all the more.
        queued = np.minimum(0.55 * excess**2, 1.2) if self.road.heavy else np.minimum(excess, 1)
        ramp_demand = np.ascontiguousarray(self.conditions.joining_veh_h[day, interval].T) * np.float32(STEP_H)
        ramp_demand[1:] *= 1 - _DETERRED * queued
        return ramp_demand, 1 - self._exit_share[1:] - _DIVERTED * queued
