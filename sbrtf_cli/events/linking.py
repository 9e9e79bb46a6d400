"""Link slow cells into queues, across short pauses, unobserved road and single stations that are queued as usual."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.timespace import TimeSpace

SKIP_STATION_MI = 1.25  # two slow stations this close are in one queue, if any station between them is queued as usual
TOUCHING = np.ones((3, 3), bool)  # cells touch at their corners too

Window = tuple[slice, slice]


class Linker:
    """Labels the connected groups of slow cells on one corridor."""

    def __init__(self, road: TimeSpace, options: EventOptions) -> None:
        grid = road.grid
        self._road = road
        self._along = grid.along_mi
        self._starts = grid.starts_mi
        self._ends = grid.ends_mi
        self._bridge_mi = options.bridge_mi
        self._pause = int(options.bridge_min // grid.interval_min)

    def label_cells(self, station: NDArray, time: NDArray) -> NDArray[np.int32]:
        """Return the number of each of these slow cells' queue."""
        # Of a spell with none, only the longest pause and one interval to break the link are needed.
        times = np.unique(np.unique(time)[:, None] + np.arange(self._pause + 2))
        times = times[times < self._road.speed.shape[1]]
        where = station, times.searchsorted(time)
        slow = np.zeros((len(self._along), len(times)), bool)
        slow[where] = True
        return self.label(slow, (slice(None), times))[where]

    def label(self, slow: NDArray, where: tuple[slice, slice | NDArray]) -> NDArray[np.int32]:
        """Number the queues in a mask from 1, with 0 elsewhere. The mask covers this window of the diagram."""
        part = where[0]
        seen = self._road.seen[where]
        queued = self._road.queued[where]
        along = self._along[part]
        starts = self._starts[part]
        ends = self._ends[part]
        joined = slow.copy()
        for step in range(1, self._pause + 1):
            joined[:, step:] |= slow[:, :-step]
        joined[1:-1] |= joined[:-2] & joined[2:] & queued[1:-1] & (along[2:] - along[:-2] <= SKIP_STATION_MI)[:, None]
        reaching = joined & seen  # a pause that runs into a gap in the readings must not cross free road there
        for step in range(1, len(slow)):
            # An unobserved cell continues the queue downstream of it, if the next station upstream is within reach.
            near = starts[step + 1 :] - ends[: -step - 1] <= self._bridge_mi
            reaching = reaching[1:] & ~seen[:-step]
            reaching[1:] &= near[:, None]
            if not reaching.any():
                break
            joined[:-step] |= reaching
        breaks = np.flatnonzero(starts[1:] - ends[:-1] > self._bridge_mi) + 1
        if len(breaks):
            joined = np.insert(joined, breaks, False, axis=0)
        labels = ndimage.label(joined, TOUCHING)[0]
        if len(breaks):
            labels = np.delete(labels, breaks + np.arange(len(breaks)), axis=0)
        labels *= slow
        return labels
