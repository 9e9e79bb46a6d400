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
from sbrtf_kernels.groups import Groups, in_ranges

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
    station = station[lasting]
    first = first[lasting]
    after = after[lasting]
    behind, ahead = (road.neighbour(station, first, step, options.bridge_mi) for step in (-1, 1))
    along = road.grid.along_mi
    drops = road.flow_drop(station, ahead, first)
    # The first station has no neighbour upstream. It is checked against the one downstream, if flow is known too.
    check = np.where((station == 0) & ~np.isnan(drops), ahead, behind)
    checkable = (check >= 0) & (np.abs(along[station] - along[check]) <= _NEAR_MI)

    spell, time = in_ranges(first, np.where(checkable, after, first))
    spells = Groups(spell)
    slowdown = road.slowdown[station[spell], time]
    beside = np.fmax(*(np.where(at >= 0, road.slowdown[at, time], np.nan) for at in (behind[spell], ahead[spell])))
    mean = spells.mean(slowdown)
    drop = drops[spells.keys]
    confirmed = spells.mean(beside) >= _LEAST_NEIGHBOUR_SHARE * mean
    crawling = ~(drop < _STEADY_FLOW_DROP) & (mean >= _CRAWL_SLOWDOWN)
    unexplained = np.where(
        spells.mean(recurrence.queue_share[station[spell], time]).astype(np.float32) <= options.max_habit,
        ~(drop >= options.blockage_flow_drop / 2),
        # A recurrent bottleneck's queue can also cover one station, but is far from a standstill.
        (spells.max(slowdown) >= _DEEPEST_USUAL_SLOWDOWN) & ~(drop >= options.blockage_flow_drop),
    )
    jumps = np.zeros_like(slow)
    jumps[station[spell], time] = (unexplained & ~confirmed & ~crawling)[spells.of]
    return jumps


def _pauses(slow: NDArray, longest: int) -> NDArray[np.bool_]:
    """Mark the cells between two slow spells that are at most `longest` intervals apart."""
    station, first, after = spells_of(slow)
    pauses = np.zeros_like(slow)
    length = np.where(station[1:] == station[:-1], first[1:] - after[:-1], 0)
    for step in range(longest):
        short = (step < length) & (length <= longest)
        pauses[station[1:][short], after[:-1][short] + step] = True
    return pauses
