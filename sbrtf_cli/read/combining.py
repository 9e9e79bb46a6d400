"""Combining readings: samples into an interval, vehicle classes into a lane, and lanes into a station.

Flow is added up and speed is weighted by flow. Each function takes every row's group, numbered from 0, and its
measures, and gives the groups' measures. A negative value is a detector's code for none. An imputed row counts only in
a group that has no other.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.read.numbers import Floats

Groups = NDArray[np.integer]
Measures = Mapping[str, Floats]
_DIGITS = 9  # so that the mean of equal readings is that reading


def groups_of(major: NDArray[np.integer], minor: NDArray[np.integer]) -> tuple[Groups, NDArray[np.intp]]:
    """Return each row's group among the distinct (major, minor) pairs, in their order, and each group's first row."""
    keys = major.astype(np.int64) * (int(minor.max(initial=0)) + 1) + minor
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return group, first


def scale_for_missing(total: Any, received: Any, expected_count: Any) -> Floats:
    """Scale a count up for the samples or lanes that are missing, as Caltrans does. NaN if all are missing."""
    return _ratio(total * expected_count, received)


def combine_samples(group: Groups, values: Measures, expected_count: Floats) -> dict[str, Floats]:
    """Combine a detector's samples into intervals. A complete interval has `expected_count` samples."""
    combined = _combine(group, values, expected_count)
    if "flow" in values and (expected_count > 1).any():
        combined["observed_pct"] = _observed(group, values, expected_count)
    return combined


def combine_lanes(group: Groups, values: Measures, expected_count: Floats) -> dict[str, Floats]:
    """Combine lanes into stations. A complete station has `expected_count` lanes."""
    combined = _combine(group, values, expected_count)
    if "flow" in values:
        combined["observed_pct"] = _observed(group, values, expected_count)
        # A station's only row may stand for all its lanes.
        combined["max_lane_flow"] = np.where(expected_count > 1, _largest(group, values["flow"]), np.nan)
    return combined


def combine_classes(group: Groups, values: Measures) -> dict[str, Floats]:
    """Combine a detector's vehicle classes. A class with no row had no vehicles."""
    combined = _combine(group, values, _sum(group, values["flow"])[1] if "flow" in values else 1)
    if "occupancy" in values:
        # Each class has its own share of the time, unless all rows repeat the detector's.
        total, count = _sum(group, values["occupancy"])
        repeated = np.allclose(combined["occupancy"], _largest(group, values["occupancy"]), equal_nan=True)
        combined["occupancy"] = combined["occupancy"] if repeated else np.where(count > 0, total, np.nan)
    return combined


def count_vehicles(group: Groups, values: Measures) -> dict[str, Floats]:
    """Combine rows that are single vehicles. No row is taken to be missing."""
    return _combine(group, values, np.bincount(group, values["flow"] >= 0))


def _combine(group: Groups, values: Measures, expected_count: Any) -> dict[str, Floats]:
    if "observed_pct" in values:
        imputed = values["observed_pct"] == 0
        outvoted = imputed & (np.bincount(group, ~imputed)[group] > 0)
        real = {name: np.where(outvoted, np.nan, column) for name, column in values.items()}
        values = real | {"observed_pct": values["observed_pct"]}
    combined = {name: _ratio(*_sum(group, column)) for name, column in values.items()}
    if "flow" in values:
        combined["flow"] = scale_for_missing(*_sum(group, values["flow"]), expected_count)
    if "max_lane_flow" in values:
        combined["max_lane_flow"] = scale_for_missing(*_sum(group, values["max_lane_flow"]), expected_count)
    if "speed_mph" in values:
        speed = values["speed_mph"]
        # An empty lane is often given a speed of 0, which must not slow the others.
        moving = _ratio(*_sum(group, np.where(speed > 0, speed, np.nan)))
        mean = np.where(np.isnan(moving), combined["speed_mph"], moving)
        weights = np.where(speed > 0, values.get("flow", np.nan), np.nan)
        weighted = _ratio(_sum(group, speed * weights)[0], _sum(group, weights)[0])
        combined["speed_mph"] = np.where(np.isnan(weighted), mean, weighted)
    return combined


def _observed(group: Groups, values: Measures, expected_count: Floats) -> Floats:
    stated = np.nan_to_num(values.get("observed_pct", 100.0), nan=100.0)
    total, received = _sum(group, np.where(values["flow"] >= 0, stated, np.nan))
    share = np.round(total / np.maximum(expected_count, received), 1)
    # A group with speeds and no counts was still observed.
    return np.where((received == 0) & (_sum(group, values.get("speed_mph", values["flow"]))[1] > 0), np.nan, share)


def _sum(group: Groups, column: Floats) -> tuple[Any, Any]:
    """Return each group's total and its number of values."""
    present = column >= 0
    return np.bincount(group, np.where(present, column, 0)), np.bincount(group, present)


def _largest(group: Groups, column: Floats) -> Floats:
    largest = np.full(group.max(initial=-1) + 1, np.nan)
    np.fmax.at(largest, group, column)
    return largest


def _ratio(above: Any, below: Any) -> Floats:
    return np.round(above / np.where(below > 0, below, np.nan), _DIGITS)
