"""Statistics of several weeks, kept for use on a day or two, which are too short to measure their own."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.recurrence import UsualQueues
from sbrtf_cli.events.timespace import StationLevels, TimeSpace
from sbrtf_cli.tensors.grid import Grid


@dataclass(frozen=True)
class WindowStatistics:
    """Each station's free-flow speed, capacity and usual changes, and its usual queues."""

    levels: StationLevels
    usual: UsualQueues

    @classmethod
    def on(cls, grid: Grid, arrays: dict[str, NDArray]) -> "WindowStatistics":
        """Pick the grid's stations from what `measure_window` gave. A newer station is unobserved until a refit."""
        rows = rows_of(grid, arrays)

        def pick(kind: type) -> list[NDArray]:
            return [arrays[field.name][rows] for field in fields(kind)]

        levels = StationLevels(*pick(StationLevels))
        levels.free_mph[rows < 0] = np.nan
        return cls(levels, UsualQueues(*pick(UsualQueues)))


def measure_window(road: TimeSpace, bridge_mi: float) -> dict[str, NDArray]:
    """Measure a diagram's statistics, as arrays to save. Their first axis follows `stations`."""
    return {
        "stations": road.grid.stations["station"].to_numpy(str),
        **{field.name: getattr(road, field.name) for field in fields(StationLevels)},
        **vars(UsualQueues.of(road, bridge_mi)),
    }


def rows_of(grid: Grid, arrays: dict[str, NDArray]) -> NDArray[np.intp]:
    """Return the row of each of the grid's stations in saved arrays, or −1."""
    return pd.Index(arrays["stations"]).get_indexer(grid.stations["station"])
