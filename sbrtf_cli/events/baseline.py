"""Work out the baseline: the speed that traffic would have had, had no queue begun."""

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.timespace import MIN_SPEED_SHARE, TimeSpace
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN

_EARLIEST_MIN, _LATEST_MIN = -25, -5  # the baseline starts as the mean speed over these minutes from the onset
_DECAY_MIN = 45  # the time constant with which it then returns to the expected speed
_QUEUE_DECAY_MIN = 180  # or this, where a queue already stood, since a queue tends to go on


def speeds_before(road: TimeSpace, station: NDArray, onset: NDArray | int) -> tuple[NDArray, NDArray]:
    """Return the observed and expected speed just before an onset; free flow if unseen. The indices broadcast."""
    first = _EARLIEST_MIN // road.grid.interval_min
    offsets = np.arange(first, max(_LATEST_MIN // road.grid.interval_min, first + 1))
    time = np.asarray(onset)[..., None] + offsets
    cells = station[..., None], time.clip(0)
    seen = road.seen[cells] & (time >= 0)
    count = seen.sum(axis=-1)
    was, was_expected = (
        np.where(count, part[cells].sum(axis=-1, where=seen) / count.clip(1), 1).clip(MIN_SPEED_SHARE)
        for part in (road.speed, road.expected_speed)
    )
    return was, was_expected


def baseline_speed(was: NDArray, was_expected: NDArray, expected: NDArray, minutes: NDArray) -> NDArray:
    """Return the baseline so many `minutes` after an onset: first the speed that it `was`, and later the expected."""
    weight = np.exp(-minutes.clip(0) / np.where(was <= 1 - QUEUE_SLOWDOWN, _QUEUE_DECAY_MIN, _DECAY_MIN))
    # If the usual queue came early, the baseline must not fall a second time when that queue is expected.
    slower = np.minimum(expected, expected * (was / expected) ** weight)
    faster = expected * (was / was_expected) ** np.exp(-minutes.clip(0) / _DECAY_MIN)
    return np.where(was < was_expected, slower, np.minimum(faster, np.maximum(expected, was)))
