"""Average a series near chosen cells, by stretch of road and by period."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.tensors.grid import Grid

STRETCHES = {
    "downstream": (1, 0.5, 2),
    "upstream": (-1, 0.5, 2),
    "far_downstream": (1, 2, 3),
    "far_upstream": (-1, 2, 3),
}
"""A stretch weighs its stations by exp(−miles away / scale), out to a limit: (direction, scale, limit)."""


class Surroundings:
    """The road around some cells, in `periods` that are given in minutes from each cell's start.

    With `known_min`, each cell sees only so many minutes of readings from its start.
    """

    def __init__(
        self,
        grid: Grid,
        station: NDArray,
        time: NDArray,
        periods: Mapping[str, tuple[int, int]],
        known_min: NDArray | None = None,
    ) -> None:
        step = grid.interval_min
        length = grid.shape[1] * grid.shape[2]
        starts, ends = np.array(list(periods.values())).T
        offsets = np.arange(starts.min() // step, -(-ends.max() // step))
        minute = offsets[:, None] * step
        self._overlap = (np.minimum(minute + step, ends) - np.maximum(minute, starts)).clip(0).astype(np.float32)
        times = time[:, None] + offsets
        self._hidden = (times < 0) | (times >= length)
        if known_min is not None:
            self._hidden |= offsets * step >= known_min[:, None]
        self._times = times.clip(0, length - 1)
        self._station = station
        self._grid = grid
        self._periods = list(periods)

    def means(self, series: NDArray, stretch: str = "here") -> dict[str, NDArray]:
        """Return each period's mean over one stretch, for every cell; NaN where nothing was observed."""
        sums, counts = np.zeros((2, len(self._station), len(self._periods)), np.float32)
        for rows, other, weight in self._stations(stretch):
            values = series[other[:, None], self._times[rows]]
            unknown = self._hidden[rows] | np.isnan(values)
            values[unknown] = 0
            sums[rows] += weight[:, None] * (values @ self._overlap)
            counts[rows] += weight[:, None] * (~unknown).astype(np.float32).dot(self._overlap)
        with np.errstate(invalid="ignore"):
            return dict(zip(self._periods, (sums / counts).T, strict=True))

    def _stations(self, stretch: str) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """Step away from the cells a station at a time. Yield the cells still in range, that station, its weight."""
        rows = np.arange(len(self._station))
        if stretch == "here":
            yield rows, self._station, np.ones(len(rows), np.float32)
            return
        direction, scale, limit = STRETCHES[stretch]
        along, length = self._grid.along_mi, self._grid.length_mi
        for distance in range(1, len(along)):
            other = self._station[rows] + direction * distance
            rows, other = (part[(other >= 0) & (other < len(along))] for part in (rows, other))
            here = self._station[rows]
            gap = (np.abs(along[other] - along[here]) - (length[here] + length[other]) / 2).clip(0)
            rows, other, gap = rows[gap <= limit], other[gap <= limit], gap[gap <= limit]
            if not len(rows):
                return
            yield rows, other, np.exp(-gap / scale) * -np.expm1(-length[other] / scale)
