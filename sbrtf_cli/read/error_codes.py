"""Telling a detector's error codes from its readings. Once they are averaged or added up, nothing can."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.read.numbers import Floats

FASTEST_MPH = 120
MAX_LANE_VPH = 3000  # a quarter above capacity
MAX_ROAD_VPH = 10 * MAX_LANE_VPH
LEFT_OUT = "impossible values such as error codes, where readings were combined (their rows are kept)"

_HIGHEST = {"speed_mph": FASTEST_MPH, "occupancy": 1}
# The largest numbers that a field of bits or of digits holds.
_CODES = (*range(250, 256), 511, 999, 1023, 4095, 9999, 32767, 65534, 65535, 99999, 999999)
_FEWEST_READINGS = 4
_FAR_ABOVE = 2


def out_of_range(name: str, values: Floats) -> NDArray[np.bool_]:
    """Return which speeds or occupancies no traffic has."""
    return values > _HIGHEST.get(name, np.inf)


def is_code(values: Floats) -> NDArray[np.bool_]:
    """Return which values are numbers that detectors send in place of a reading."""
    return np.isin(values, _CODES)


def false_counts(flow: Floats, detector: NDArray[np.integer], period_s: Any, one_lane: Any) -> NDArray[np.bool_]:
    """Return which flows are codes or spikes. `period_s` and `one_lane` are for each row, or for all.

    A whole road can carry 255 vehicles, and flows in the wrong unit are all too large. So unless it is a code that one
    lane cannot carry, a flow must also stand far above all the detector's others.
    """
    vph = flow * 3600 / period_s
    coded = (vph > MAX_LANE_VPH) & is_code(flow)
    suspect = coded | (vph > np.where(one_lane, _FAR_ABOVE * MAX_LANE_VPH, MAX_ROAD_VPH))
    if not suspect.any():
        return suspect
    readings = np.bincount(detector, flow >= 0)
    highest_other = np.full(len(readings), np.nan)
    np.fmax.at(highest_other, detector[~suspect], flow[~suspect])
    lowest_suspect = np.full(len(readings), np.nan)
    np.fmin.at(lowest_suspect, detector[suspect], flow[suspect])
    enough = readings >= _FEWEST_READINGS
    apart = enough & (lowest_suspect > _FAR_ABOVE * highest_other)
    only_suspects = enough & np.isnan(highest_other)
    return (suspect & apart[detector]) | (coded & (one_lane | only_suspects[detector]))
