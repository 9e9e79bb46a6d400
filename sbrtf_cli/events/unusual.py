"""Find the queues that are unusual for the road, over their whole life and extent, whatever began them.

A queue is judged against the road's own days, holidays among them. It must also be slower than the method expects.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.growth import NO_QUEUE, CellAssignment
from sbrtf_cli.events.linking import Linker
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import SAME_TIME_MIN, QueueRecurrence
from sbrtf_cli.events.timespace import FORMING_MIN, MIN_SPEED_SHARE, TimeSpace
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN
from sbrtf_kernels.groups import Groups
from sbrtf_kernels.windows import row_blocks, true_cells

_UNUSUAL_SHARE = 0.8  # a cell is unusually slow below this share of a heavy day's speed
_EXCESS_AT_ANY_TIMING = 0.5  # of min_excess
_MOSTLY = 0.75


def excess_mile_hours(
    road: TimeSpace, recurrence: QueueRecurrence, station: NDArray, time: NDArray, baseline: NDArray
) -> NDArray:
    """Return the travel time that these cells add to a heavy day's, as miles at free flow, times their hours.

    It is 0 unless a cell is unusually slow, and never more than what it adds to its `baseline`.
    """
    speed = road.speed[station, time]
    heavy_day = recurrence.heavy_day[station, time]
    pace = 1 / speed.clip(MIN_SPEED_SHARE) - 1 / np.minimum(heavy_day, baseline).clip(MIN_SPEED_SHARE)
    mile_hours = road.grid.length_mi[station] * road.grid.interval_min / 60
    return np.where(speed < _UNUSUAL_SHARE * heavy_day, mile_hours * pace.clip(0), 0)


def slower_than_heavy_day(road: TimeSpace, recurrence: QueueRecurrence) -> NDArray[np.bool_]:
    return np.concatenate([road.speed[block] < recurrence.heavy_day[block, :] for block in row_blocks(road.speed)])


def unusual_cells(road: TimeSpace, recurrence: QueueRecurrence, options: EventOptions) -> pd.DataFrame:
    """List the cells that are unusually slow, and slower than expected, with the `excess` of each.

    Where no queue is expected, a cell need only be slower than on a heavy day, and clearly slower than expected.
    """
    station, time = where = true_cells(slower_than_heavy_day(road, recurrence) & (road.slowdown >= 0))
    slowdown = road.slowdown[where]
    unusual = (road.speed[where] < _UNUSUAL_SHARE * recurrence.heavy_day[where]) & (slowdown > 0)
    edge = (slowdown >= options.edge_slowdown) & (road.expected_speed[where] > 1 - QUEUE_SLOWDOWN)
    station = station[unusual | edge]
    time = time[unusual | edge]
    excess = excess_mile_hours(road, recurrence, station, time, road.expected_speed[station, time])
    return pd.DataFrame({"station": station, "time": time, "excess": excess})


def in_large_queue(
    road: TimeSpace, recurrence: QueueRecurrence, cells: pd.DataFrame, options: EventOptions
) -> NDArray[np.bool_]:
    """Mark those of the `unusual_cells` that link into a queue with enough excess, and a cell that the method flags.

    Part of that excess must remain if a heavy day's queue is allowed to come a little early or end a little late.
    """
    station, time, excess = (cells[name].to_numpy() for name in ("station", "time", "excess"))
    where = station, time
    flagged = (road.probability[where] > options.min_probability) & (road.slowdown[where] >= options.min_slowdown)
    reach = SAME_TIME_MIN // road.grid.interval_min
    nearby = (time[:, None] + np.arange(-reach, reach + 1)).clip(0, road.speed.shape[1] - 1)
    at_any_timing = road.speed[where] < _UNUSUAL_SHARE * recurrence.heavy_day[station[:, None], nearby].min(axis=1)
    queues = Groups(Linker(road, options).label_cells(station, time))
    large = queues.sum(excess) >= options.min_excess
    large &= queues.sum(excess * at_any_timing) >= _EXCESS_AT_ANY_TIMING * options.min_excess
    return (large & (queues.sum(flagged) > 0))[queues.of]


def link_unusual_queues(
    road: TimeSpace, recurrence: QueueRecurrence, assigned: CellAssignment, first_number: int, options: EventOptions
) -> None:
    """Assign the cells that no onset took from each large unusual queue. New queues count from `first_number`.

    A part at the edge of an onset's queue joins that queue. Any other part is a gradual queue of its own.
    """
    cells = unusual_cells(road, recurrence, options)
    if cells["excess"].sum() < options.min_excess:
        return
    cells = cells.assign(queue=assigned.queue[cells["station"], cells["time"]])
    rest = cells[in_large_queue(road, recurrence, cells, options) & (cells["queue"] == NO_QUEUE)]
    if rest.empty:
        return
    rest = rest.assign(part=Linker(road, options).label_cells(rest["station"].to_numpy(), rest["time"].to_numpy()))
    joins = _joined_queues(road, assigned.queue, rest, cells.groupby("queue")["excess"].sum())
    own = (rest.groupby("part")["excess"].transform("sum") >= options.min_excess) & ~rest["part"].isin(joins["part"])
    for chosen in joins, rest[own].assign(queue=rest["part"][own] - 1 + first_number):
        where = chosen["station"].to_numpy(), chosen["time"].to_numpy()
        assigned.queue[where] = chosen["queue"]
        assigned.baseline[where] = road.expected_speed[where]


def _joined_queues(road: TimeSpace, queue: NDArray, rest: pd.DataFrame, queue_excess: pd.Series) -> pd.DataFrame:
    """Return those of the `rest` that join an onset's queue, with its number as `queue`.

    A part joins the largest queue that it touches, if it is the smaller and lies mostly after that queue formed and
    behind its head. Its other cells are left out, so that the queue keeps its start and its head.
    """
    station, time = rest["station"].to_numpy(), rest["time"].to_numpy()
    beside = [
        queue[(station + across).clip(0, len(queue) - 1), (time + later).clip(0, queue.shape[1] - 1)]
        for across, later in ((1, 0), (-1, 0), (0, -1), (0, 1))
    ]
    pairs = pd.DataFrame({"part": np.tile(rest["part"], len(beside)), "queue": np.concatenate(beside)})
    pairs = pairs[pairs["queue"] != NO_QUEUE].drop_duplicates()
    taken = true_cells(queue != NO_QUEUE)
    queues = Groups(queue[taken])
    row = queues.keys.searchsorted(pairs["queue"])
    pairs = pairs.assign(
        size=pairs["queue"].map(queue_excess), head=queues.max(taken[0])[row], first=queues.min(taken[1])[row]
    )
    cells = rest.drop(columns="queue").merge(pairs.sort_values("size").dropna().drop_duplicates("part", keep="last"))
    within = (cells["station"] <= cells["head"]) & (cells["time"] >= cells["first"] + road.intervals(FORMING_MIN))
    excess = cells.groupby("part")["excess"].transform("sum")
    inside = (cells["excess"] * within).groupby(cells["part"]).transform("sum")
    return cells[within & (excess < cells["size"]) & (inside >= _MOSTLY * excess)]
