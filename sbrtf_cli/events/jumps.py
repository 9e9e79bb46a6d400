"""One station slow on its own is a fault, since a lasting queue reaches the next station or chokes the flow."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import Recurrence
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.tensors.screening import spells_of
from sbrtf_cli.tensors.slowdown import QUEUED

LONE_JUMP = "lone jump"

_LASTING_MIN = 25
_NEAR_MI = 1.0  # a lasting queue is sure to reach a station this close upstream
_UNMOVED = 0.2  # a neighbour slowed by less than this share of the station's own slowdown saw no queue
_STEADY_FLOW = 0.02  # of capacity
_DEEP, _CRAWLING = 0.6, 0.7


def lone_jumps(road: TimeSpace, recurrence: Recurrence, options: EventOptions) -> NDArray[np.bool_]:
    """The cells of such spells. Each spell is judged alone, since a real queue may happen to touch it."""
    slow = road.slowdown >= QUEUED
    slow |= ndimage.binary_closing(slow, np.ones((1, road.intervals(options.bridge_min) + 1))) & ~road.seen
    station, first, after = spells_of(slow)
    lasting = (after - first) * road.grid.interval_min >= _LASTING_MIN
    station, first, after = station[lasting], first[lasting], after[lasting]
    behind, ahead = (road.neighbour(station, first, step, options.bridge_mi) for step in (-1, 1))
    along, drops = road.grid.along_mi, road.flow_drop(station, ahead, first)
    # The first station has no witness upstream, so there the flow must speak.
    witness = np.where((station == 0) & ~np.isnan(drops), ahead, behind)
    watched = (witness >= 0) & (np.abs(along[station] - along[witness]) <= _NEAR_MI)

    jumps = np.zeros_like(slow)
    for spell in np.flatnonzero(watched):
        cells = station[spell], slice(first[spell], after[spell])
        neighbours = [other for other in (behind[spell], ahead[spell]) if other >= 0]
        beside = np.nanmean(np.fmax.reduce(road.slowdown[neighbours, cells[1]]))
        if beside >= _UNMOVED * np.nanmean(road.slowdown[cells]):
            continue
        depth, drop = np.nanmax(road.slowdown[cells]), drops[spell]
        if not drop < _STEADY_FLOW and np.nanmean(road.slowdown[cells]) >= _CRAWLING:
            continue  # a crawl is believed, unless the flow says otherwise
        if recurrence.queue_share[cells].mean() <= options.max_habit:
            jumps[cells] = not drop >= options.blockage_flow_drop / 2
        else:  # a bottleneck's short queue is lone too, but it is usual and far from a standstill
            jumps[cells] = depth >= _DEEP and not drop >= options.blockage_flow_drop
    return jumps
