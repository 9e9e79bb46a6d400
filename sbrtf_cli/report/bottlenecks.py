"""Recurrent bottlenecks, found in the expected traffic of a typical day."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.runs import Run
from sbrtf_kernels.robust import nan_median

# A recurrent bottleneck holds a typical day this slow or this dense, for this long. Events have their own rule.
BOTTLENECK_MPH, BOTTLENECK_OCCUPANCY_PCT, BOTTLENECK_MIN = 45, 18, 20
_DAY_TYPES = {"Weekdays": range(5), "Saturdays": [5], "Sundays": [6]}

TypicalDay = dict[str, NDArray]
"""Each variable as (station, interval)."""


def typical_days(run: Run) -> dict[str, TypicalDay]:
    """Return the median expected traffic of each type of day, without holidays and a station's unobserved days."""
    grid = run.grid
    holiday = grid.days.isin(pd.to_datetime(run.info["data"].get("holidays", [])))
    reported, typical = grid.observed.sum(axis=2, keepdims=True) > 0, {}
    for label, weekdays in _DAY_TYPES.items():
        days = grid.days.day_of_week.isin(weekdays) & ~holiday & reported.any(axis=(0, 2))
        if days.any():
            typical[label] = {
                name: nan_median(np.where(reported[:, days], cells[:, days], np.nan), axis=1)
                for name, cells in run.expected.items()
            }
    return typical


def find_bottlenecks(run: Run, typical: dict[str, TypicalDay]) -> list[dict]:
    """List each connected patch of congestion in a typical day, the largest first. Flow alone shows none."""
    found = [{"days": label} | queue for label, day in typical.items() for queue in _queues(run, day)]
    return sorted(found, key=lambda queue: -queue["mile_hours"])


def _queues(run: Run, day: TypicalDay) -> list[dict]:
    grid, name = run.grid, "speed" if "speed" in day else "occupancy"
    if name not in day:
        return []
    known = np.flatnonzero(~np.isnan(day[name]).all(axis=1))
    values = day[name][known]
    patches, count = ndimage.label(
        values < BOTTLENECK_MPH if name == "speed" else values > BOTTLENECK_OCCUPANCY_PCT / 100
    )
    starts_mi, ends_mi, length, queues = grid.starts_mi[known], grid.ends_mi[known], grid.length_mi[known], []
    for patch in range(1, count + 1):
        row, interval = np.nonzero(patches == patch)
        ends = pd.Series(row).groupby(interval).agg(["min", "max"])
        if len(ends) * grid.interval_min < BOTTLENECK_MIN:
            continue
        head = int(ends["max"].mode().max())
        queues.append(
            {
                "station": int(known[head]),
                "at_end": head == len(known) - 1,
                "from_min": int(interval.min()) * grid.interval_min,
                "to_min": int(interval.max() + 1) * grid.interval_min,
                "queue_mi": float((ends_mi[ends["max"]] - starts_mi[ends["min"]]).max()),
                "lowest_mph": float(values[row, interval].min()) if name == "speed" else None,
                "mile_hours": float(length[row].sum()) * grid.interval_min / 60,
            }
        )
    return queues
