"""Stand-ins for (station, time) arrays that would mostly repeat themselves. A corridor-year's takes 10 MB."""

import numpy as np
from numpy.typing import NDArray


class ByDayType:
    """A figure that is the same on all days of a type."""

    def __init__(self, usual: NDArray, day_type: NDArray) -> None:
        """Take the figure by (station, type of day, interval), and each day's type."""
        stations, _, intervals = usual.shape
        self._usual = usual.reshape(stations, -1)
        self._column = (day_type[:, None] * intervals + np.arange(intervals)).ravel().astype(np.int16)

    def __getitem__(self, cells: tuple[NDArray | slice, NDArray | slice]) -> NDArray:
        station, time = cells
        return self._usual[station, self._column[time]]


class SparseCells:
    """A figure that is 0 in all but a few cells."""

    def __init__(self, shape: tuple[int, ...], station: NDArray, time: NDArray, values: NDArray) -> None:
        """Take those cells in order of station and then time."""
        self.shape = shape
        self._places = np.append(station * shape[1] + time, np.iinfo(np.int64).max)
        self._values = np.append(values, 0).astype(np.float32)

    def __getitem__(self, cells: tuple[NDArray, NDArray]) -> NDArray:
        station, time = cells
        return self.take(station * self.shape[1] + time)

    def take(self, places: NDArray, mode: str = "clip") -> NDArray:
        """Return the values at these places in the flat array, as NumPy's `take` does. Those beyond it are 0."""
        found = self._places.searchsorted(places)
        return self._values[found] * (self._places[found] == places)
