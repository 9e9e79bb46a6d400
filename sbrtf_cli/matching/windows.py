"""The window match: the stations and intervals near each incident, and the events that have cells there."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.matching.tolerances import Tolerances
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.groups import in_ranges

_ROUNDING_MI = 1e-6
_AFFECTED = Tolerances(upstream_mi=4, downstream_mi=1, before_min=30, after_min=30)
_INTERVALS_A_STATION = 2**40  # keeps the stations apart in one sorted key


@dataclass(frozen=True)
class Windows:
    """One entry for each station near each of `count` incidents: the intervals from `first` up to `stop`.

    Intervals count from the grid's start and may lie beyond either end.
    """

    count: int
    incident: NDArray[np.intp]
    station: NDArray[np.intp]
    first: NDArray[np.intp]
    stop: NDArray[np.intp]

    def moved(self, intervals: NDArray[np.intp]) -> "Windows":
        """Return the windows with each incident's moved later by its own number of intervals."""
        step = intervals[self.incident]
        return replace(self, first=self.first + step, stop=self.stop + step)

    def any(self, entries: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Return for each incident whether any of its entries is true."""
        return np.bincount(self.incident[entries], minlength=self.count) > 0


def minutes_into(grid: Grid, times: pd.Series) -> NDArray[np.float64]:
    """Return the minutes from the grid's start to each time."""
    return (times.to_numpy("datetime64[s]") - grid.first_day.to_datetime64()) / np.timedelta64(1, "m")


def windows_around(grid: Grid, incidents: pd.DataFrame, lasting_min: NDArray, tolerances: Tolerances) -> Windows:
    """Find the cells within the tolerances of each record, which is taken to last `lasting_min`."""
    ends = grid.travel * incidents.reindex(columns=["postmile", "end_postmile"]).to_numpy(float, na_value=np.nan)
    behind = np.fmin(*ends.T) - tolerances.upstream_mi - _ROUNDING_MI
    ahead = np.fmax(*ends.T) + tolerances.downstream_mi + _ROUNDING_MI
    along = grid.along_mi
    half = np.nan_to_num(grid.length_mi) / 2
    incident, station = np.nonzero((along + half >= behind[:, None]) & (along - half <= ahead[:, None]))

    start = minutes_into(grid, incidents["start"])
    first = (start - tolerances.before_min) // grid.interval_min
    last = (start + np.nan_to_num(lasting_min).clip(0) + tolerances.after_min) // grid.interval_min
    return Windows(len(incidents), incident, station, first[incident].astype(int), last[incident].astype(int) + 1)


def incident_windows(grid: Grid, incidents: pd.DataFrame, tolerances: Tolerances) -> Windows:
    """Find the cells within the tolerances of each incident, over its logged duration.

    The duration is capped, so that a record left open for hours does not match every queue of the day.
    """
    lasting = incidents["duration_min"].to_numpy(float).clip(max=tolerances.max_duration_min)
    return windows_around(grid, incidents, lasting, tolerances)


def affected_cells(grid: Grid, incidents: pd.DataFrame) -> NDArray[np.bool_]:
    """Mark the (station, time) cells where and when one of these incidents may have slowed traffic."""
    return window_cells(grid, incident_windows(grid, incidents, _AFFECTED))


def window_cells(grid: Grid, windows: Windows) -> NDArray[np.bool_]:
    """Mark the (station, time) cells that lie in any of the windows."""
    mask = np.zeros((grid.shape[0], grid.shape[1] * grid.shape[2]), bool)
    for station, first, stop in zip(windows.station, windows.first.clip(0), windows.stop.clip(0), strict=True):
        mask[station, first:stop] = True
    return mask


def touching_pairs(
    grid: Grid, events: pd.DataFrame, cells: pd.DataFrame, incidents: pd.DataFrame, tolerances: Tolerances
) -> pd.DataFrame:
    """List the pairs of a `record` and an `event` with a cell in its window, as row numbers, on the grid or off it."""
    windows = incident_windows(grid, incidents, tolerances)
    station = pd.Index(grid.stations["station"]).get_indexer(cells["station"])
    interval = (minutes_into(grid, cells["timestamp"]) // grid.interval_min).astype(np.int64)
    key = station * _INTERVALS_A_STATION + interval
    order = np.argsort(key)
    low, high = (
        key[order].searchsorted(windows.station * _INTERVALS_A_STATION + at) for at in (windows.first, windows.stop)
    )
    entry, cell = in_ranges(low, high)
    event = pd.Index(events["event_id"]).get_indexer(cells["event_id"])[order[cell]]
    pairs = pd.DataFrame({"record": windows.incident[entry], "event": event})
    return pairs[event >= 0].drop_duplicates(ignore_index=True)


class CellIndex:
    """An index of a run's observed cells and event cells. A window costs two look-ups, however long the run is."""

    def __init__(self, grid: Grid, event: NDArray[np.intp], cells: pd.DataFrame) -> None:
        """Index the `cells`. `event` gives the row number of each one's event."""
        stations, days, per_day = grid.shape
        self._length = days * per_day
        self._seen_before = np.zeros((stations, self._length + 1), np.int32)
        np.cumsum(grid.observed.reshape(stations, -1), axis=1, out=self._seen_before[:, 1:])
        station = pd.Index(grid.stations["station"]).get_indexer(cells["station"])
        interval = (minutes_into(grid, cells["timestamp"]) // grid.interval_min).astype(np.intp)
        # `update` can list events beyond its grid; their cells must not spill into the next station's keys.
        key = np.where(
            (station >= 0) & (interval >= 0) & (interval < self._length), station * self._length + interval, -1
        )
        order = np.argsort(key)
        self._key = key[order]
        self.event = event[order]
        self.interval = interval[order]

    def observed(self, windows: Windows) -> NDArray[np.bool_]:
        """Return for each incident whether any cell of its window was observed."""
        first, stop = self._bounds(windows)
        return windows.any(self._seen_before[windows.station, stop] > self._seen_before[windows.station, first])

    def flagged(self, windows: Windows) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """List the pairs of an incident and an event cell in its window. A cell indexes `event` and `interval`."""
        low, high = (np.searchsorted(self._key, windows.station * self._length + at) for at in self._bounds(windows))
        entry, cell = in_ranges(low, high)
        return windows.incident[entry], cell

    def _bounds(self, windows: Windows) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return windows.first.clip(0, self._length), windows.stop.clip(0, self._length)
