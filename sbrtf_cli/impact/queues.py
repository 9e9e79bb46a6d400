"""Measure each queue's delay to one driver, its extent, and when the road was back to its usual speed."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.impact.traffic import RunTraffic
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN

_LONGEST_RECOVERY_MIN = 24 * 60


def queue_effects(traffic: RunTraffic, cells: pd.DataFrame, queue: str) -> pd.DataFrame:
    """Return the `delay_min_per_vehicle`, `queue_mile_hours` and `recovered_at` of each value of the column `queue`.

    The `cells` have `station` and `time` indices, `miles`, and `delay_min` for one vehicle.
    """
    crossing = cells.groupby([queue, "time"])["delay_min"].sum(min_count=1)
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    ends = {
        name: _recovered(traffic.road, station[rows], time[rows]) for name, rows in cells.groupby(queue).indices.items()
    }
    recovered_min = pd.Series(ends, dtype=float) * traffic.grid.interval_min
    return pd.DataFrame(
        {
            "delay_min_per_vehicle": crossing.groupby(queue).mean().round(1),
            "queue_mile_hours": (cells.groupby(queue)["miles"].sum() * traffic.grid.interval_min / 60).round(2),
            "recovered_at": (traffic.grid.first_day + pd.to_timedelta(recovered_min, unit="min")).astype("M8[s]"),
        }
    )


def _recovered(road: TimeSpace, station: np.ndarray, time: np.ndarray) -> float:
    """Return the first interval after these cells in which none of their stations is a quarter slower than expected.

    That can be long after they end, if another queue goes on. It is NaN if the readings stop first.
    """
    end = time.max() + 1
    after = slice(end, end + road.intervals(_LONGEST_RECOVERY_MIN))
    clear = np.flatnonzero(~(road.slowdown[np.unique(station), after] >= QUEUE_SLOWDOWN).any(axis=0))
    seen = len(clear) and road.seen[station[time == end - 1], end + clear[0]].any()
    return end + clear[0] if seen else np.nan
