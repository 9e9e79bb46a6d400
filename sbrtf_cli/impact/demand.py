"""Tell the queues that heavy demand explains, by the flow that arrives at them and the flow that leaves."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_kernels.groups import Groups

_BEFORE_MIN = 30  # the traffic that breaks a bottleneck down arrives before its queue does
_ABOVE_USUAL = 1.1  # of the expected flow
_NEAR_CAPACITY, _NOT_LIGHT = 0.85, 0.95  # of capacity and of the expected flow: a full road needs no more than usual
_BUSY = 1.1  # of the mean flow; where counts hardly vary, the highest of them says nothing of capacity
_LEAST_DISCHARGE = 0.85  # of the expected flow; a bottleneck loses about a tenth as it breaks down, and a blockage more


def heavy_demand(traffic: RunTraffic) -> NDArray[np.bool_]:
    """Mark the events that grew under unusually heavy or near-capacity flow, with no sign of a blockage."""
    events = traffic.run.events
    if "flow" not in traffic.road.observed or traffic.cells.empty:
        return np.zeros(len(events), bool)
    ends = _while_growing(traffic)
    station, time = ends["tail"].to_numpy(), ends["time"].to_numpy()
    behind = traffic.road.neighbour(station, time, -1, traffic.options.bridge_mi)
    arriving = ends.assign(station=np.where(behind >= 0, behind, station))
    first = arriving.drop_duplicates("event")
    earlier = [first.assign(time=first["time"] - back - 1) for back in range(traffic.road.intervals(_BEFORE_MIN))]
    seen = traffic.road.seen
    mean = np.nansum(traffic.road.observed["flow"], axis=1, where=seen) / np.count_nonzero(seen, axis=1).clip(1)
    inflow = _flows(traffic, pd.concat([arriving, *earlier]), mean)
    outflow = _flows(traffic, ends.assign(station=ends["head"]), mean)

    full = (
        (inflow["of_capacity"] >= _NEAR_CAPACITY) & (inflow["of_expected"] >= _NOT_LIGHT) & (inflow["of_mean"] >= _BUSY)
    )
    heavy = (inflow["of_expected"] >= _ABOVE_USUAL) | full
    blocked = (outflow["of_expected"] < _LEAST_DISCHARGE) | (
        events.reindex(columns=["kind"])["kind"] == "blockage"
    ).to_numpy(bool)
    return (heavy & ~blocked).to_numpy()


def _while_growing(traffic: RunTraffic) -> pd.DataFrame:
    """Return each event's `tail` and `head` station in each interval, until its queue is at its longest."""
    event, station, time, miles = (traffic.cells[name].to_numpy() for name in ("event", "station", "time", "miles"))
    moments, events = Groups(event).split_by(time)
    when = moments.max(time)
    length = moments.sum(miles)
    last = events.max(when, length == events.max(length)[events.of])
    ends = {"event": moments.max(event), "time": when, "tail": moments.min(station), "head": moments.max(station)}
    return pd.DataFrame(ends)[when <= last[events.of]]


def _flows(traffic: RunTraffic, cells: pd.DataFrame, mean: NDArray) -> pd.DataFrame:
    """Return by event the flow in these cells, as shares `of_expected` and `of_mean` flow and `of_capacity`."""
    road = traffic.road
    cells = cells[cells["time"] >= 0]
    where = cells["station"].to_numpy(), cells["time"].to_numpy()
    flows = pd.DataFrame(
        {
            "flow": road.observed["flow"][where],
            "expected": road.expected["flow"][where],
            "capacity": road.capacity[where[0]],
            "mean": mean[where[0]],
        },
        cells["event"],
    )
    sums = flows[road.seen[where]].dropna().groupby("event").sum().reindex(range(len(traffic.run.events)))
    return pd.DataFrame({f"of_{name}": sums["flow"] / sums[name] for name in ("expected", "mean", "capacity")})
