"""Draw the values that each delay could have, so that a sum's range is that of the sum, and not a sum of ranges."""

import zlib

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.impact.charge import Charge

DRAWS = 400
_LOW, _HIGH = 0.1, 0.9  # the quantiles that bound an 80% range
# Errors in log delay, as standard deviations. A queue is read off its stations with an error of its own, which is larger
# where the road would have queued anyway or had no readings, and with one that all queues share.
_CALM_ERROR, _QUEUED_ERROR, _UNSEEN_ERROR, _SHARED_ERROR = 0.25, 0.4, 0.4, 0.08
_HIDDEN_CHANCE = 0.4  # that an incident in a queue added delay which the readings do not show

_SHARED = np.exp(_SHARED_ERROR * np.random.default_rng(0).standard_normal(DRAWS))
_POSITION = np.random.default_rng(1).permutation((np.arange(DRAWS) + 0.5) / DRAWS)


def generator(name: str) -> np.random.Generator:
    """Return random numbers that depend on this name alone, so that a range does not change from run to run."""
    return np.random.default_rng(zlib.crc32(name.encode(errors="replace")))


def charge_draws(charge: Charge, probability: float, rng: np.random.Generator) -> NDArray:
    """Draw the delay of an incident that began this queue with this probability."""
    other = np.where(rng.random(DRAWS) < 0.5, charge.least, max(charge.most, charge.total))
    draws = charge.total + rng.random(DRAWS) * (other - charge.total)
    if len(charge.errors):
        draws += rng.choice(np.concatenate([charge.errors, -charge.errors]), DRAWS)
    error = np.hypot(_QUEUED_ERROR + charge.calm * (_CALM_ERROR - _QUEUED_ERROR), _UNSEEN_ERROR * charge.unseen)
    draws = draws.clip(0) * _SHARED * rng.lognormal(-(error**2) / 2, error, DRAWS)
    draws *= 1 + charge.beyond * rng.standard_normal(DRAWS).clip(0)
    return draws * (rng.random(DRAWS) < probability)


def hidden_draws(scatter: NDArray, rng: np.random.Generator) -> NDArray:
    """Draw the delay of an uncharged incident in a queue, given how that queue's delay varies at similar times."""
    return rng.choice(np.abs(scatter - np.median(scatter)), DRAWS) * (rng.random(DRAWS) < _HIDDEN_CHANCE)


def between(low: float, estimate: float, high: float) -> NDArray:
    """Draw a figure whose range runs from `low` to `high`. Its error is one of definition, which all figures share."""
    lowest, highest = (end + (end - estimate) * _LOW / (0.5 - _LOW) for end in (low, high))
    return np.interp(_POSITION, [0, 0.5, 1], [max(lowest, 0), estimate, highest]) * _SHARED


def range_of(draws: NDArray, estimate: NDArray | float) -> tuple[NDArray, NDArray]:
    """Return the ends of the 80% range of draws along the last axis. The range always holds the `estimate`."""
    low, high = np.quantile(draws, [_LOW, _HIGH], axis=-1)
    return np.minimum(low, estimate), np.maximum(high, estimate)
