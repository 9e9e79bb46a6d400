"""Checks for flows, speeds and stations that are implausible on a freeway.

Each returns a warning with the likely cause and a remedy, or None.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbrtf_cli.read.error_codes import MAX_LANE_VPH
from sbrtf_cli.store.lanes import station_of_lanes

BUSY_QUANTILE = 0.95
"""A station's busy flow is this quantile of its flows."""

_MAX_LANES = 7  # assumed where the metadata gives none
_MAX_MEDIAN_MPH = 85  # the highest limit posted in America


def flow_unit_warning(busy_vph: ArrayLike, lanes: ArrayLike) -> str | None:
    """Warn if most stations' busy flows, in vehicles an hour, are more than their lanes can carry."""
    busy = np.asarray(busy_vph, float)
    known = np.asarray(lanes, float)
    over = busy > np.where(known > 0, known, _MAX_LANES) * MAX_LANE_VPH
    if 2 * over.sum() <= (busy > 0).sum():
        return None
    return (
        f"flow reaches {np.median(busy[over]):,.0f} vehicles an hour, more than the road can carry, at {over.sum()} of "
        f"{(busy > 0).sum()} stations. It is probably in veh/h, and was read as vehicles per interval. Name the column "
        "flow_vph, in the file, its mapping or --wide, and ingest it again. If not, check the stations' lanes."
    )


def speed_unit_warning(median_mph: ArrayLike, highest_mph: float = _MAX_MEDIAN_MPH) -> str | None:
    """Warn if most stations' median speeds are too high to be miles an hour."""
    medians = np.asarray(median_mph, float)
    over = medians > highest_mph
    if 2 * over.sum() <= (medians > 0).sum():
        return None
    return (
        f"the usual speed is {np.median(medians[over]):.0f} mph. It is probably in km/h. Name the column speed_kmh, in "
        "the file, its mapping or --wide, and ingest it again."
    )


def split_lanes_warning(stations: pd.DataFrame) -> str | None:
    """Warn if most of one corridor's mainline stations seem to be single lanes side by side."""
    if 2 * stations["postmile"].duplicated(keep=False).sum() <= len(stations):
        return None
    station_of = station_of_lanes(stations)
    if 2 * len(station_of) <= len(stations):
        return None
    sizes = pd.Series(list(station_of.values())).value_counts()
    return (
        f"{len(sizes)} of its {stations['postmile'].nunique()} positions have about {sizes.median():.0f} stations "
        "with one lane each, or no lane count. If those are the lanes of one station, delay comes out that many times "
        "too small. Run the ingest again with --combine-lanes."
    )
