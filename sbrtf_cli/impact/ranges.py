"""Draw the values that each delay could have, so that a sum's range is that of the sum, and not a sum of ranges."""

import zlib

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.impact.charge import Charge

DRAWS = 400
_LOW, _HIGH = 0.1, 0.9  # the quantiles that bound an 80% range
# Errors in log delay, as standard deviations, from reading a queue off its stations: each queue's own, one that all
# queues share, and that of a queue with no readings at all.
_OWN_ERROR, _SHARED_ERROR, _UNSEEN_ERROR = 0.1, 0.08, 0.4
_OPEN_ENDED = 0.5  # a queue that goes on beyond the readings may be larger by about this share
_READING_WEIGHT = 0.5  # how far a draw may go towards the other reading of the vehicles added

_SHARED = np.exp(_SHARED_ERROR * np.random.default_rng(0).standard_normal(DRAWS))
_POSITION = np.random.default_rng(1).permutation((np.arange(DRAWS) + 0.5) / DRAWS)


def generator(name: str) -> np.random.Generator:
    """Return random numbers that depend on this name alone, so that a range does not change from run to run."""
    return np.random.default_rng(zlib.crc32(name.encode(errors="replace")))


def charge_draws(charge: Charge, probability: float, rng: np.random.Generator) -> NDArray:
    """Draw the delay of an incident that began this queue with this probability."""
    other = np.where(rng.random(DRAWS) < 0.5, charge.held, charge.lasting)
    draws = charge.total + _READING_WEIGHT * rng.random(DRAWS) * (other - charge.total)
    if len(charge.errors):
        draws -= rng.choice(charge.errors, DRAWS) * rng.choice([-1, 1], DRAWS) * _K
    draws = draws.clip(0) * _SHARED * rng.lognormal(0, np.hypot(_OWN_ERROR, _UNSEEN_ERROR * charge.unseen), DRAWS)
    draws *= 1 + charge.open_ended * _OPEN_ENDED * np.abs(rng.standard_normal(DRAWS))
    return draws * (rng.random(DRAWS) < probability)


_K = 1.0


def between(low: float, estimate: float, high: float) -> NDArray:
    """Draw a figure whose range runs from `low` to `high`. Its error is one of definition, which all figures share."""
    lowest, highest = (end + (end - estimate) * _LOW / (0.5 - _LOW) for end in (low, high))
    return np.interp(_POSITION, [0, 0.5, 1], [max(lowest, 0), estimate, highest]) * _SHARED


def range_of(draws: NDArray, estimate: NDArray | float) -> tuple[NDArray, NDArray]:
    """Return the ends of the 80% range of draws along the last axis. The range always holds the `estimate`."""
    low, high = np.quantile(draws, [_LOW, _HIGH], axis=-1)
    return np.minimum(low, estimate), np.maximum(high, estimate)
