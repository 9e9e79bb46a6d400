"""Linking flagged cells into queues.

A spell is one station's stretch of flagged time, short pauses included. Spells that meet at neighbouring stations
join, in the order in which they meet. Two queues that had each stood a while before they met have separate heads,
and stay two.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.tensors.grid import Grid

_DISSENT_MI = 1.25


def widen(flagged: NDArray, slow: NDArray) -> NDArray:
    """The flagged cells and the slow ones joined to them: a detector is sure of a queue's core, not of its edges."""
    patches, count = ndimage.label(flagged | slow)
    has_core = np.zeros(count + 1, bool)
    has_core[patches[flagged]] = True
    return has_core[patches]


def link(grid: Grid, flagged: NDArray, seen: NDArray, options: EventOptions) -> pd.DataFrame:
    """The flagged cells of a (station, time) mask as rows of `station`, `time` (indices), `spell` and `queue`."""
    station, time = np.nonzero(flagged)
    pause = int(options.bridge_min // grid.interval_min)
    begins = (np.diff(station, prepend=-1) != 0) | (np.diff(time, prepend=0) > pause + 1)
    spell_of = np.cumsum(begins) - 1
    spell_station, first, last = station[begins], time[begins], time[np.roll(begins, -1)]

    # Each queue goes by its earliest spell. SciPy's DisjointSet would add a third of a second to every `update`.
    parent = list(range(len(first)))
    for met, behind, ahead in sorted(_meetings(grid, seen, spell_station, first, last, options.bridge_mi)):
        older, newer = sorted((_root(parent, behind), _root(parent, ahead)), key=first.__getitem__)
        if (met - first[newer]) * grid.interval_min < options.split_min:
            parent[newer] = older
    queue_of = np.array([_root(parent, spell) for spell in range(len(first))], int)
    return pd.DataFrame({"station": station, "time": time, "spell": spell_of, "queue": queue_of[spell_of]})


def _root(parent: list[int], spell: int) -> int:
    while parent[spell] != spell:
        parent[spell] = parent[parent[spell]]
        spell = parent[spell]
    return spell


def _meetings(
    grid: Grid, seen: NDArray, station: NDArray, first: NDArray, last: NDArray, bridge_mi: float
) -> Iterator[tuple[int, int, int]]:
    """(time, upstream spell, downstream spell) for spells that touch, with only unobserved stations between them."""
    bounds = np.searchsorted(station, np.arange(grid.shape[0] + 1))
    along, half = grid.along_mi, grid.length_mi / 2
    for here in range(grid.shape[0]):
        spells = np.arange(bounds[here], bounds[here + 1])
        for there in range(here + 1, grid.shape[0]):
            gap = along[there] - half[there] - along[here] - half[here]
            if gap > bridge_mi:
                break
            # One detector that disagrees with both its near neighbours does not cut a queue in two.
            dissenters = int(along[there] - along[here] <= _DISSENT_MI)
            others = slice(bounds[there], bounds[there + 1])
            low = bounds[there] + np.searchsorted(last[others], first[spells] - 1)
            high = bounds[there] + np.searchsorted(first[others], last[spells] + 1, "right")
            for index in np.flatnonzero(high > low):
                behind = spells[index]
                for ahead in range(low[index], high[index]):
                    met = max(first[behind], first[ahead])
                    if _witnesses(seen, along, here, there, met) <= dissenters:
                        yield met, behind, ahead


def _witnesses(seen: NDArray, along: NDArray, here: int, there: int, time: int) -> int:
    """How many stations between these two had a reading; one at either's own postmile does not count."""
    between = slice(here + 1, there)
    apart = (along[between] > along[here]) & (along[between] < along[there])
    return int((seen[between, time] & apart).sum())
