"""The interval of a table of observations."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.read.model import INTERVALS
from sbrtf_cli.read.sheet import Coded, Sheet

_FEW_TIMES = 3
_TOO_MANY_FOR_CHANCE = 20


def find_interval(sheet: Sheet, stations: Coded, seconds: NDArray[np.int64], stated: int | None) -> int | None:
    distinct = np.unique(pd.unique(seconds))
    if not stated and sheet.options.interval_min:
        sheet.reading.used.add("interval_min")
    interval = stated or sheet.options.interval_min
    step = np.diff(distinct).min() / 60 if len(distinct) > 1 else None
    if not interval and step in INTERVALS:
        interval, sheet.reading.interval_inferred = int(step), True
    grid = interval or INTERVALS[0]
    regular = len(distinct) > _FEW_TIMES and np.median(np.diff(distinct)) / 60 == step
    if not interval and regular:
        remedy = "If they are such intervals with gaps between, say which with --interval."
        raise sheet.fail(f"its rows are {step:g} minutes apart, and sbrtf takes 5, 15 or 60. {remedy}")
    if (distinct % (60 * grid)).any():
        cause = f"is not the start of a {grid}-minute interval. Correct it, or give the true --interval."
        sheet.refuse("timestamp", seconds % (60 * grid) != 0, cause)
    if interval and sheet.reading.interval_inferred:
        _refuse_mixed(sheet, stations, seconds, interval)
    return interval


def _refuse_mixed(sheet: Sheet, stations: Coded, seconds: NDArray[np.int64], interval: int) -> None:
    """Gaps fall anywhere, so a station's day with rows only on a longer interval's grid has that interval."""
    station_day = pd.factorize(seconds // 86400 * len(stations[0]) + stations[1])[0]
    many = np.bincount(station_day) >= _TOO_MANY_FOR_CHANCE
    for longer in (minutes for minutes in reversed(INTERVALS) if minutes > interval):
        coarse = many & (np.bincount(station_day, seconds % (60 * longer)) == 0)
        if coarse.any():
            row = int(coarse[station_day].argmax())
            raise sheet.fail(
                f"station {stations[0][stations[1][row]]}'s rows for this day are {longer} minutes apart, and others "
                f"{interval}. Give each interval its own file and store or, if these are gaps, --interval {interval}.",
                row,
            )
