"""A corridor's observed and expected traffic side by side, as (station, time) arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.slowdown import slowdown, speed_shares


@dataclass(frozen=True)
class Scene:
    grid: Grid
    observed: dict[str, NDArray]
    expected: dict[str, NDArray]
    probability: NDArray
    slowdown: NDArray  # against expected traffic
    below_free: NDArray  # against free flow, so rush hour counts too
    seen: NDArray

    @classmethod
    def of(cls, grid: Grid, expected: dict[str, Cells], probability: Cells) -> "Scene":
        """Only the variables that the detector used take part."""
        observed = {name: grid.values[name].reshape(grid.shape[0], -1) for name in expected}
        flat = {name: cells.reshape(grid.shape[0], -1) for name, cells in expected.items()}
        slow = slowdown(observed, flat)
        return cls(
            grid,
            observed,
            flat,
            probability.reshape(slow.shape),
            slow,
            1 - speed_shares(observed, flat)[0],
            ~np.isnan(slow),
        )

    def mean(self, values: NDArray, station: NDArray, time: NDArray, from_min: int, to_min: int) -> NDArray:
        """The mean of `values` from `from_min` to `to_min` minutes after each cell's start, one interval at least.

        NaN if none is known. A station of −1 stands for none.
        """
        step = self.grid.interval_min
        first = from_min // step
        times = time + np.arange(first, max(to_min // step, first + 1))[:, None]
        found = values[station, times.clip(0, values.shape[1] - 1)]
        known = (times >= 0) & (times < values.shape[1]) & (station >= 0) & ~np.isnan(found)
        with np.errstate(invalid="ignore"):
            return np.where(known, found, 0).sum(axis=0) / known.sum(axis=0)

    def neighbour(self, station: NDArray, time: NDArray, step: int, within_mi: float) -> NDArray:
        """The nearest observed station downstream (`step` 1) or upstream (−1); −1 if too much road lies between."""
        along, half = self.grid.along_mi, self.grid.length_mi / 2
        found, searching, distance = np.full(len(station), -1), np.arange(len(station)), step
        while len(searching):
            searching = searching[(station[searching] + distance >= 0) & (station[searching] + distance < len(along))]
            here, there = station[searching], station[searching] + distance
            near = np.abs(along[there] - along[here]) - half[here] - half[there] <= within_mi
            hit = near & self.seen[there, time[searching]]
            found[searching[hit]] = there[hit]
            searching, distance = searching[near & ~hit], distance + step
        return found
