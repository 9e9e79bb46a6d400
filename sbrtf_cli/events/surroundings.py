"""Average a series near chosen cells, by stretch of road and by period."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.compact import SparseCells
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
        self._places = station[:, None] * length + times
        self._station = station
        self._grid = grid
        self._periods = list(periods)
        self._series: NDArray | SparseCells = np.empty(0)
        self._contiguous: NDArray | SparseCells = self._series
        self._weights_of: dict[str, list[tuple[int, NDArray]]] = {}
        self._sums_at: dict[int, tuple[NDArray, NDArray]] = {}

    def means(self, series: NDArray | SparseCells, stretch: str = "here") -> dict[str, NDArray]:
        """Return each period's mean over one stretch, for every cell; NaN where nothing was observed.

        Stretches share their stations, so it is quicker to ask for all those of one series together.
        """
        if series is not self._series:
            self._series = series
            # `take` would copy a broadcast series, such as the blank of an absent variable, at every distance.
            self._contiguous = series if isinstance(series, SparseCells) else np.ascontiguousarray(series)
            self._sums_at = {}
        sums, counts = np.zeros((2, len(self._station), len(self._periods)), np.float32)
        if stretch not in self._weights_of:
            self._weights_of[stretch] = list(self._weights(stretch))
        for distance, weight in self._weights_of[stretch]:
            if distance not in self._sums_at:
                self._sums_at[distance] = self._sums(distance)
            for total, part in zip((sums, counts), self._sums_at[distance], strict=True):
                total += weight[:, None] * part
        with np.errstate(invalid="ignore"):
            return dict(zip(self._periods, (sums / counts).T, strict=True))

    def _sums(self, distance: int) -> tuple[NDArray, NDArray]:
        """Return each period's sum of the series so many stations downstream, and its minutes observed."""
        # A place beyond the road has no weight, and one beyond the readings is hidden, so either may read anything.
        values = self._contiguous.take(self._places + distance * self._series.shape[1], mode="clip")
        known = ~(self._hidden | np.isnan(values))
        return np.where(known, values, 0) @ self._overlap, known.astype(np.float32) @ self._overlap

    def _weights(self, stretch: str) -> Iterator[tuple[int, NDArray]]:
        """Step away from the cells a station at a time. Yield the step, and its weight for each cell, if in range."""
        if stretch == "here":
            yield 0, np.ones(len(self._station), np.float32)
            return
        direction, scale, limit = STRETCHES[stretch]
        along = self._grid.along_mi
        length = self._grid.length_mi
        in_range = np.ones(len(along), bool)
        for distance in range(direction, direction * len(along), direction):
            other = np.arange(len(along)) + distance
            in_range &= (other >= 0) & (other < len(along))
            other = other.clip(0, len(along) - 1)
            gap = (np.abs(along[other] - along) - (length + length[other]) / 2).clip(0)
            in_range &= gap <= limit
            if not in_range.any():
                return
            yield distance, (in_range * np.exp(-gap / scale) * -np.expm1(-length[other] / scale))[self._station]
