"""One measure of how congested a cell is, from whichever variables its station has."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.robust import nan_quantile

FREE_FLOW = 0.85  # the quantile of a station's speed that is taken for free flow
QUEUED = 0.25  # this much slower than free flow is a queue: under 50 mph on a 67 mph road
_EMPTY_OCCUPANCY, FREE_OCCUPANCY = 0.06, 0.1  # the road is surely free below the first, and full at the second
_LIGHT_FLOW = 30  # chance alone halves so small a count

Readings = Mapping[str, NDArray]


def free_flow_speed(speed: NDArray) -> NDArray:
    """Each station's free-flow speed, from an array whose first axis is the station."""
    return nan_quantile(speed.reshape(len(speed), -1), FREE_FLOW).clip(1)


def occupancy_speed_share(occupancy: NDArray) -> NDArray:
    """Speed as a share of free flow, from occupancy alone: past capacity, more vehicles only go slower."""
    return FREE_OCCUPANCY / np.maximum(occupancy, FREE_OCCUPANCY)


def speed_shares(observed: Readings, expected: Readings) -> tuple[NDArray, NDArray]:
    """Observed and expected speed as shares of each station's free flow; NaN where unknown.

    A cell with no speed takes it from flow over occupancy, as a single loop does, or else from occupancy. Flow alone
    cannot tell a queue from the empty road beyond one, so its fall stands in only where there is no other variable.
    """
    if not {"speed", "occupancy"} & expected.keys():
        share = (observed["flow"] + _LIGHT_FLOW) / (expected["flow"] + _LIGHT_FLOW)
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


def slowdown(observed: Readings, expected: Readings) -> NDArray[np.float32]:
    """The share of its expected speed that a cell has lost: 0 as expected, 1 at a standstill, NaN unknown."""
    now, usual = speed_shares(observed, expected)
    return 1 - now / usual


def _from_occupancy(observed: Readings, expected: Readings) -> list[NDArray]:
    shares = [occupancy_speed_share(each["occupancy"]) for each in (observed, expected)]
    if "flow" not in observed:
        return shares
    ratios = [each["flow"] / np.maximum(each["occupancy"], 1e-3) for each in (observed, expected)]
    moderate = (observed["occupancy"] > _EMPTY_OCCUPANCY / 3) & (observed["occupancy"] < FREE_OCCUPANCY)
    free = nan_quantile(np.where(moderate, ratios[0], np.nan).reshape(len(moderate), -1), 0.5).clip(1)
    for index, (each, ratio) in enumerate(zip((observed, expected), ratios, strict=True)):
        # In light traffic the ratio follows the mix of cars and trucks, and not their speed.
        trust = ((each["occupancy"] - _EMPTY_OCCUPANCY) / (FREE_OCCUPANCY - _EMPTY_OCCUPANCY)).clip(0, 1)
        estimate = 1 + trust * ((ratio / _by_station(free, ratio)).clip(0.02, 1) - 1)
        shares[index] = np.where(np.isnan(estimate), shares[index], estimate)
    return shares


def _by_station(levels: NDArray, like: NDArray) -> NDArray:
    return levels.reshape(-1, *[1] * (like.ndim - 1))
