"""One measure of how congested a cell is, from whichever variables there are."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.robust import nan_quantile

_FREE_FLOW = 0.85  # the quantile of a station's speed that is taken for free flow
_FREE_OCCUPANCY = 0.1  # below this the road is free, so a doubling means nothing
_LIGHT_FLOW = 30  # likewise, chance alone halves so small a count


def slowdown(observed: Mapping[str, NDArray], expected: Mapping[str, NDArray]) -> NDArray[np.float32]:
    """The share of its expected speed that a cell has lost: 0 as expected, 1 at a standstill, NaN unknown.

    Without speed, a rise in occupancy stands in for it; with flow alone, a fall in flow.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        if "speed" in expected:
            return 1 - observed["speed"] / np.maximum(expected["speed"], 1)
        if "occupancy" in expected:
            return 1 - np.maximum(expected["occupancy"], _FREE_OCCUPANCY) / np.maximum(observed["occupancy"], 0.01)
        return 1 - (observed["flow"] + _LIGHT_FLOW) / (expected["flow"] + _LIGHT_FLOW)


def below_free_flow(observed: Mapping[str, NDArray]) -> NDArray[np.float32]:
    """The slowdown of (station, time) cells against an empty road. Flow alone cannot tell, and gives 0."""
    if "speed" in observed:
        return slowdown(observed, {"speed": nan_quantile(observed["speed"], _FREE_FLOW)[:, None]})
    if "occupancy" in observed:
        return slowdown(observed, {"occupancy": np.zeros(1, np.float32)})
    return np.zeros_like(observed["flow"])
