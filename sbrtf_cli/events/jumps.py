"""Find lone jumps: spells in which one station alone reads slow.

They are detector faults, since a lasting queue would reach the next station upstream or reduce the flow.
"""

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.tensors.screening import spells_of
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN

LONE_JUMP = "lone jump"

_LASTING_MIN = 25
_NEAR_MI = 1.0  # a lasting queue is sure to reach a station this close upstream
_LEAST_NEIGHBOUR_SHARE = 0.2  # a neighbour confirms the queue if it has this share of the station's slowdown
_STEADY_FLOW_DROP = 0.02  # of capacity: a smaller drop is no change
_CRAWL_SLOWDOWN = 0.7  # a spell this slow on average is real, unless flow did not change
_DEEPEST_USUAL_SLOWDOWN = 0.6  # a recurrent bottleneck's short queue stays below this slowdown


def lone_jumps(road: TimeSpace, recurrence: QueueRecurrence, options: EventOptions) -> NDArray[np.bool_]:
    """Mark the cells of lone jumps. Each spell is tested separately, since a real queue may happen to touch it."""
    slow = road.slowdown >= QUEUE_SLOWDOWN
    station, first, after = spells_of(slow | _pauses(slow, road.intervals(options.bridge_min)) & ~road.seen)
    lasting = (after - first) * road.grid.interval_min >= _LASTING_MIN
    station, first, after = station[lasting], first[lasting], after[lasting]
    behind, ahead = (road.neighbour(station, first, step, options.bridge_mi) for step in (-1, 1))
    along, drops = road.grid.along_mi, road.flow_drop(station, ahead, first)
    # The first station has no neighbour upstream. It is checked against the one downstream, if flow is known too.
    check = np.where((station == 0) & ~np.isnan(drops), ahead, behind)
    checkable = (check >= 0) & (np.abs(along[station] - along[check]) <= _NEAR_MI)

    jumps = np.zeros_like(slow)
    for spell in np.flatnonzero(checkable):
        cells = station[spell], slice(first[spell], after[spell])
        neighbours = [other for other in (behind[spell], ahead[spell]) if other >= 0]
        beside = np.nanmean(np.fmax.reduce(road.slowdown[neighbours, cells[1]]))
        if beside >= _LEAST_NEIGHBOUR_SHARE * np.nanmean(road.slowdown[cells]):
            continue
        depth, drop = np.nanmax(road.slowdown[cells]), drops[spell]
        if not drop < _STEADY_FLOW_DROP and np.nanmean(road.slowdown[cells]) >= _CRAWL_SLOWDOWN:
            continue
        if recurrence.queue_share[cells].mean() <= options.max_habit:
            jumps[cells] = not drop >= options.blockage_flow_drop / 2
        else:  # a recurrent bottleneck's queue can also cover one station, but is far from a standstill
            jumps[cells] = depth >= _DEEPEST_USUAL_SLOWDOWN and not drop >= options.blockage_flow_drop
    return jumps


def _pauses(slow: NDArray, longest: int) -> NDArray[np.bool_]:
    """Mark the cells between two slow spells that are at most `longest` intervals apart."""
    station, first, after = spells_of(slow)
    pauses, length = np.zeros_like(slow), np.where(station[1:] == station[:-1], first[1:] - after[:-1], 0)
    for step in range(longest):
        short = (step < length) & (length <= longest)
        pauses[station[1:][short], after[:-1][short] + step] = True
    return pauses
