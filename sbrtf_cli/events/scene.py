"""A corridor's observed and expected traffic side by side, as (station, time) arrays."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.slowdown import slowdown
from sbrtf_cli.tensors.grid import Cells, Grid


@dataclass(frozen=True)
class Scene:
    grid: Grid
    observed: dict[str, NDArray]
    expected: dict[str, NDArray]
    probability: NDArray
    slowdown: NDArray
    seen: NDArray

    @classmethod
    def of(cls, grid: Grid, expected: dict[str, Cells], probability: Cells) -> "Scene":
        """Only the variables that the detector used take part."""
        observed = {name: grid.values[name].reshape(grid.shape[0], -1) for name in expected}
        flat = {name: cells.reshape(grid.shape[0], -1) for name, cells in expected.items()}
        slow = slowdown(observed, flat)
        return cls(grid, observed, flat, probability.reshape(slow.shape), slow, ~np.isnan(slow))

    def window(self, values: NDArray, station: NDArray, time: NDArray, offsets: range) -> NDArray:
        """values[station, time + offset] for each offset, (offsets, cells); NaN off the grid."""
        times = time + np.array(offsets)[:, None]
        inside = (times >= 0) & (times < values.shape[1]) & (station >= 0) & (station < len(values))
        return np.where(inside, values[station.clip(0, len(values) - 1), times.clip(0, values.shape[1] - 1)], np.nan)
