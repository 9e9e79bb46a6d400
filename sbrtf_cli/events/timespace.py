"""A corridor's time-space diagram: observed and expected traffic side by side, as (station, time) arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN, free_flow_speed, speed_shares
from sbrtf_kernels.robust import nan_median, nan_quantile
from sbrtf_kernels.windows import row_blocks

FORMING_MIN = 15  # how a queue began is measured over its first quarter hour
MIN_SPEED_SHARE = 0.05  # of free flow: speeds are raised to this before dividing by them
_CAPACITY_QUANTILE = 0.98  # the quantile of a station's flow that is taken as its capacity
_LEAST_USUAL_CHANGE = 0.01  # keeps a ratio to the usual change finite


@dataclass(frozen=True)
class StationLevels:
    """The properties of `TimeSpace` that take weeks to measure, kept for use on a shorter diagram."""

    free_mph: NDArray
    capacity: NDArray
    usual_speed_change: NDArray
    usual_flow_change: NDArray


@dataclass(frozen=True)
class TimeSpace:
    """One corridor's observed and expected traffic, and a method's probabilities, as (station, time) arrays.

    `speed` and `expected_speed` are shares of each station's free-flow speed, so that they are comparable between
    roads, whichever variable they come from. `observed` and `expected` hold the variables in their own units.
    """

    grid: Grid
    observed: dict[str, NDArray]
    expected: dict[str, NDArray]
    probability: NDArray
    speed: NDArray
    expected_speed: NDArray
    levels: StationLevels | None = None

    @classmethod
    def of(
        cls, grid: Grid, expected: dict[str, Cells], probability: Cells, levels: StationLevels | None = None
    ) -> "TimeSpace":
        """Build the diagram from the variables that the method used. Without `levels` it measures its own."""
        observed = {name: grid.values[name].reshape(grid.shape[0], -1) for name in expected}
        flat = {name: cells.reshape(grid.shape[0], -1) for name, cells in expected.items()}
        speed, expected_speed = speed_shares(observed, flat)
        if levels and "speed" in observed:
            measured = ~np.isnan(observed["speed"])
            free = levels.free_mph[:, None]
            from_speed = measured | np.isnan(speed)
            speed = np.where(measured, observed["speed"] / free, speed)
            expected_speed = np.where(from_speed, np.maximum(flat["speed"], 1) / free, expected_speed)
        speed[np.isnan(expected_speed)] = np.nan
        return cls(grid, observed, flat, probability.reshape(speed.shape), speed, expected_speed, levels)

    def without(self, cells: NDArray) -> "TimeSpace":
        """Return the same diagram, with the cells of this mask unobserved."""
        return replace(self, speed=np.where(cells, np.nan, self.speed)) if cells.any() else self

    @property
    def has_delay(self) -> bool:
        """Whether delay can be measured, which takes both flow and speed."""
        return {"flow", "speed"} <= self.observed.keys()

    @cached_property
    def seen(self) -> NDArray[np.bool_]:
        """The cells that have a speed, measured or estimated."""
        return ~np.isnan(self.speed)

    @cached_property
    def queued(self) -> NDArray[np.bool_]:
        """The cells that are in a queue, usual or not."""
        return self.speed <= 1 - QUEUE_SLOWDOWN

    @cached_property
    def slowdown(self) -> NDArray:
        """The share of its expected speed that each cell has lost."""
        return 1 - self.speed / self.expected_speed

    @cached_property
    def free_mph(self) -> NDArray:
        """Each station's free-flow speed. One with no speeds takes the others' median; NaN if none has any."""
        if self.levels:
            return self.levels.free_mph
        own = free_flow_speed(self.observed.get("speed", np.full((len(self.speed), 1), np.nan)))
        return np.where(np.isnan(own), nan_median(own), own)

    @cached_property
    def capacity(self) -> NDArray:
        """Each station's capacity, in vehicles an interval; NaN without flow."""
        if self.levels:
            return self.levels.capacity
        flow = self.observed.get("flow", np.full((len(self.speed), 1), np.nan))
        return nan_quantile(flow, _CAPACITY_QUANTILE).clip(1)

    @cached_property
    def excess_flow(self) -> NDArray:
        """Flow beyond what is expected, as a share of capacity; NaN without flow."""
        if "flow" not in self.observed:
            return np.broadcast_to(np.float32(np.nan), self.speed.shape)
        return (self.observed["flow"] - self.expected["flow"]) / self.capacity[:, None]

    @cached_property
    def usual_speed_change(self) -> NDArray:
        return self.levels.usual_speed_change if self.levels else self._usual_change(self.speed)

    @cached_property
    def usual_flow_change(self) -> NDArray:
        return self.levels.usual_flow_change if self.levels else self._usual_change(self.excess_flow)

    def _usual_change(self, series: NDArray) -> NDArray:
        """Return the mean absolute change over a quarter hour, by (station, hour of the day)."""
        days = series.reshape(self.grid.shape)
        hours = np.arange(days.shape[2]) * 24 // days.shape[2] == np.arange(24)[:, None]
        sums, counts = np.empty((2, len(days), days.shape[2]), np.float32)
        for block in row_blocks(days):
            change = np.abs(days[block] - np.roll(days[block], self.intervals(15), axis=2))
            sums[block] = np.fmax(change, 0).sum(axis=1)
            counts[block] = (change == change).sum(axis=1)
        return sums @ hours.T / np.maximum(counts @ hours.T, 1, dtype=float) + _LEAST_USUAL_CHANGE

    def intervals(self, minutes: float) -> int:
        """Return the number of whole intervals in so many minutes, or 1 if there is none."""
        return max(int(minutes // self.grid.interval_min), 1)

    def mean(self, values: NDArray, station: NDArray, time: NDArray, from_min: int, to_min: int) -> NDArray:
        """Average `values` from `from_min` to `to_min` minutes after each cell's start, over one interval at least.

        The result is NaN if no value is known, or if the station is −1.
        """
        step = self.grid.interval_min
        first = from_min // step
        times = time + np.arange(first, max(to_min // step, first + 1))[:, None]
        found = values[station, times.clip(0, values.shape[1] - 1)]
        known = (times >= 0) & (times < values.shape[1]) & (station >= 0) & ~np.isnan(found)
        with np.errstate(invalid="ignore"):
            return np.where(known, found, 0).sum(axis=0) / known.sum(axis=0)

    def flow_drop(self, station: NDArray, ahead: NDArray, time: NDArray) -> NDArray:
        """Return the flow lost in the quarter hour from each cell, there or at `ahead`, as a share of capacity.

        A recurrent bottleneck discharges at capacity, and a blockage below it. The loss is measured half against the
        expected flow and half against the flow just before, since the whole day may be light or heavy.
        """
        drops = [
            np.nan_to_num(self.mean(self.excess_flow, place, time, -20, -5)) / 2
            - self.mean(self.excess_flow, place, time, 0, FORMING_MIN)
            for place in (station, ahead)
        ]
        return np.fmax(*drops)

    def neighbour(self, station: NDArray, time: NDArray, step: int, within_mi: float) -> NDArray:
        """Find the nearest observed station downstream (`step` 1) or upstream (−1); −1 if none is `within_mi`."""
        along = self.grid.along_mi
        half = self.grid.length_mi / 2
        found = np.full(len(station), -1)
        searching = np.arange(len(station))
        distance = step
        while len(searching):
            searching = searching[(station[searching] + distance >= 0) & (station[searching] + distance < len(along))]
            here = station[searching]
            there = station[searching] + distance
            near = np.abs(along[there] - along[here]) - half[here] - half[there] <= within_mi
            hit = near & self.seen[there, time[searching]]
            found[searching[hit]] = there[hit]
            searching = searching[near & ~hit]
            distance = distance + step
        return found
