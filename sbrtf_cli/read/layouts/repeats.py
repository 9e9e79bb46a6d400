"""Dropping rows that repeat a station and time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.read.layouts.common import count_repeats
from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import has_no_afternoon
from sbrtf_cli.read.raw_table import RawTable, Times

AUTUMN_HOUR = "second readings of the hour that the autumn clock change repeats"
_MANY_CONFLICTS = 100


def in_autumn_hour(times: Times, zone: str | None) -> NDArray[np.bool_]:
    """Return which times fall in the hour that the zone's clock shows twice.

    With no zone: 01:00 as in America and Britain, and 02:00 as in Europe, on a Sunday around 1 November.
    """
    index = pd.DatetimeIndex(times)
    if zone:
        codes, distinct = index.factorize()
        return np.asarray(distinct.tz_localize(zone, "NaT", "shift_forward").isna())[codes]
    return np.asarray((index.day_of_week == 6) & index.hour.isin([1, 2]) & index.day_of_year.isin(range(298, 313)))


def first_of_repeats(
    raw: RawTable, series: NDArray[np.integer], times: Times, values: Mapping[str, Floats], among: Any = slice(None)
) -> Any:
    """Return an index that keeps, `among` some rows, the first of each detector and time. Count the others."""
    keys = (times.view(np.int64) * (int(series.max(initial=0)) + 1) + series)[among]
    if (keys[1:] > keys[:-1]).all():
        return among
    rows = np.arange(len(times))[among]
    _, kept, group = np.unique(keys, return_index=True, return_inverse=True)
    kept = rows[kept]
    repeated = kept[group] != rows
    repeats = rows[repeated]
    firsts = kept[group[repeated]]
    differs = np.zeros(len(repeats), bool)
    for column in values.values():
        one, other = column[repeats], column[firsts]
        differs |= (one != other) & ~(np.isnan(one) & np.isnan(other))
    autumn = in_autumn_hour(times[repeats], raw.options.timezone)
    conflicts = repeats[differs & ~autumn]
    if len(conflicts) >= max(_MANY_CONFLICTS, len(rows) / 3):
        remedy = (
            "If they are lanes, directions or kinds of vehicle, name that column lane, direction or vehicle_class. "
            "Otherwise keep times whole."
        ) + f" Columns not used: {', '.join(raw.unused)}." * bool(raw.unused)
        if has_no_afternoon(times):
            remedy = "Its hours run from 1 to 12, so AM and PM seem to be lost. Write times like 17:05 or 5:05 PM."
        cause = f"like this one, {len(conflicts):,} of {len(rows):,} rows repeat a station and time with other values."
        raise raw.fail(f"{cause} {remedy}", int(conflicts[0]))
    count_repeats(raw, repeats[~autumn], differs[~autumn], "station and time")
    raw.parsed.left_out[AUTUMN_HOUR] += int(autumn.sum())
    return kept
