"""Measure how congested a cell is, from whichever variables its station has.

Free-flow speed and the slowdown that makes a queue are defined here, for every stage.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.robust import nan_quantile

FREE_FLOW_QUANTILE = 0.85  # this quantile of a station's speeds is its free-flow speed
QUEUE_SLOWDOWN = 0.25  # traffic that has lost this share of its speed is in a queue: under 50 mph on a 67 mph road
CRITICAL_OCCUPANCY = 0.1  # the occupancy at capacity
_LIGHT_OCCUPANCY = 0.06  # below this, traffic is taken to flow freely
_NEAR_EMPTY_OCCUPANCY = _LIGHT_OCCUPANCY / 3  # below this, flow over occupancy is too noisy to measure free flow by
_LOWEST_ESTIMATE = 0.02  # of free-flow speed, when speed is estimated from flow and occupancy
_FLOW_SMOOTHING = 30  # vehicles added to both flows in a ratio, since a count this small can halve by chance

Variables = Mapping[str, NDArray]
"""An array for each of flow, speed and occupancy that is present. The first axis is the station."""


def free_flow_speed(speed: NDArray) -> NDArray:
    """Return each station's free-flow speed, from an array whose first axis is the station."""
    return nan_quantile(speed.reshape(len(speed), -1), FREE_FLOW_QUANTILE).clip(1)


def occupancy_speed_share(occupancy: NDArray) -> NDArray:
    """Estimate speed, as a share of free flow, from occupancy alone.

    Above the critical occupancy flow cannot rise, so speed falls in proportion as occupancy rises.
    """
    return CRITICAL_OCCUPANCY / np.maximum(occupancy, CRITICAL_OCCUPANCY)


def speed_shares(observed: Variables, expected: Variables) -> tuple[NDArray, NDArray]:
    """Return observed and expected speed as shares of each station's free flow; NaN where unknown.

    Where a cell has no speed, it is estimated from flow over occupancy, as for a single loop, or else from occupancy.
    Low flow can mean a queue or the empty road beyond one, so flow replaces speed only if it is the only variable.
    """
    if not {"speed", "occupancy"} & expected.keys():
        share = (observed["flow"] + _FLOW_SMOOTHING) / (expected["flow"] + _FLOW_SMOOTHING)
        return share, np.ones_like(share)
    if "speed" in expected:
        free = _by_station(free_flow_speed(observed["speed"]), observed["speed"])
        now, usual = observed["speed"] / free, np.maximum(expected["speed"], 1) / free
    else:
        now, usual = np.full((2, *observed["occupancy"].shape), np.nan, np.float32)
    if "occupancy" in expected:
        lacking = np.isnan(now) & ~np.isnan(observed["occupancy"])
        rows = np.flatnonzero(lacking.reshape(len(now), -1).any(axis=1))
        parts = ({name: each[name][rows] for name in expected} for each in (observed, expected))
        for share, estimate in zip((now, usual), _from_occupancy(*parts) if len(rows) else (), strict=False):
            share[rows] = np.where(lacking[rows] | np.isnan(share[rows]), estimate, share[rows])
    return now, usual


def slowdown(observed: Variables, expected: Variables) -> NDArray[np.float32]:
    """Return the share of its expected speed that each cell has lost: 0 if none, 1 at a standstill, NaN if unknown."""
    now, usual = speed_shares(observed, expected)
    return 1 - now / usual


def _from_occupancy(observed: Variables, expected: Variables) -> list[NDArray]:
    """Estimate observed and expected speed, as shares of free flow, from occupancy and any flow."""
    shares = [occupancy_speed_share(each["occupancy"]) for each in (observed, expected)]
    if "flow" not in observed:
        return shares
    ratios = [each["flow"] / np.maximum(each["occupancy"], 1e-3) for each in (observed, expected)]
    moderate = (observed["occupancy"] > _NEAR_EMPTY_OCCUPANCY) & (observed["occupancy"] < CRITICAL_OCCUPANCY)
    free_ratio = nan_quantile(np.where(moderate, ratios[0], np.nan).reshape(len(moderate), -1), 0.5).clip(1)
    for index, (each, ratio) in enumerate(zip((observed, expected), ratios, strict=True)):
        # In light traffic the ratio follows the mix of cars and trucks, and not their speed.
        weight = ((each["occupancy"] - _LIGHT_OCCUPANCY) / (CRITICAL_OCCUPANCY - _LIGHT_OCCUPANCY)).clip(0, 1)
        estimate = 1 + weight * ((ratio / _by_station(free_ratio, ratio)).clip(_LOWEST_ESTIMATE, 1) - 1)
        shares[index] = np.where(np.isnan(estimate), shares[index], estimate)
    return shares


def _by_station(levels: NDArray, like: NDArray) -> NDArray:
    """Reshape one value for each station so that it broadcasts against `like`."""
    return levels.reshape(-1, *[1] * (like.ndim - 1))
