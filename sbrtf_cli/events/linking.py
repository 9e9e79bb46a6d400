"""Link slow cells into queues, across short pauses, unobserved road and single stations that do not read slow."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.tensors.grid import Grid

SKIP_STATION_MI = 1.25  # two slow stations this close are in one queue, whatever a station between them reads


class Linker:
    """Labels the connected groups of slow cells on one corridor."""

    def __init__(self, grid: Grid, options: EventOptions) -> None:
        self._along, self._starts, self._ends = grid.along_mi, grid.starts_mi, grid.ends_mi
        self._bridge_mi, self._pause = options.bridge_mi, int(options.bridge_min // grid.interval_min)

    def label(self, slow: NDArray, seen: NDArray, first_station: int = 0) -> NDArray[np.int32]:
        """Number the queues in a (station, time) mask from 1, with 0 elsewhere. Its rows begin at `first_station`."""
        part = slice(first_station, first_station + len(slow))
        along, starts, ends = self._along[part], self._starts[part], self._ends[part]
        joined = slow.copy()
        for step in range(1, self._pause + 1):
            joined[:, step:] |= slow[:, :-step]
        # One detector that disagrees with both its near neighbours does not cut a queue in two.
        joined[1:-1] |= joined[:-2] & joined[2:] & (along[2:] - along[:-2] <= SKIP_STATION_MI)[:, None]
        reaching = joined
        for step in range(1, len(slow)):
            # An unobserved cell continues the queue downstream of it, if the next station upstream is within reach.
            near = starts[step + 1 :] - ends[: -step - 1] <= self._bridge_mi
            reaching = reaching[1:] & ~seen[:-step]
            reaching[1:] &= near[:, None]
            if not reaching.any():
                break
            joined[:-step] |= reaching
        breaks = np.flatnonzero(starts[1:] - ends[:-1] > self._bridge_mi) + 1
        labels = ndimage.label(np.insert(joined, breaks, False, axis=0), np.ones((3, 3)))[0]
        return np.delete(labels, breaks + np.arange(len(breaks)), axis=0) * slow
