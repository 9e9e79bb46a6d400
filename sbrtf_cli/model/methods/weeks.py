"""What methods share: days folded into weeks, and the variable that tells most of a queue."""

from collections.abc import Container
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Cells, Grid

TOWARDS_CONGESTION = {"speed": -1, "occupancy": 1, "flow": -1}
"""The way each variable moves in a queue, the most telling first."""


def telling_variable(variables: Container[str]) -> str:
    return next(name for name in TOWARDS_CONGESTION if name in variables)


@dataclass(frozen=True)
class Weeks:
    """Reshapes (station, day, interval) to (station, week, weekday, interval), and back.

    Weekdays that were never observed drop out.
    """

    days: int
    weekdays: NDArray[np.intp]

    @classmethod
    def of(cls, grid: Grid) -> "Weeks":
        return cls(grid.shape[1], np.unique(np.flatnonzero(grid.observed.any(axis=(0, 2))) % 7))

    def fold(self, cells: Cells) -> NDArray:
        whole = np.pad(cells, ((0, 0), (0, -self.days % 7), (0, 0)), constant_values=np.nan)
        return whole.reshape(len(cells), -1, 7, cells.shape[2])[:, :, self.weekdays]

    def unfold(self, tensor: NDArray) -> Cells:
        stations, weeks, _, intervals = tensor.shape
        whole = np.full((stations, weeks, 7, intervals), np.nan, np.float32)
        whole[:, :, self.weekdays] = tensor
        return np.ascontiguousarray(whole.reshape(stations, -1, intervals)[:, : self.days])
