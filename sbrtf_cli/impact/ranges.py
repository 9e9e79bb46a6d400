"""Draw the values that each delay could have, so that a sum's range is that of the sum, and not a sum of ranges."""

import zlib

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.impact.charge import Charge

DRAWS = 400
_LOW, _HIGH = 0.1, 0.9  # the quantiles that bound an 80% range
# Errors in log delay, as standard deviations.
_OWN_ERROR = 0.25  # of reading one queue off its stations
_UNSEEN_ERROR = 0.4  # of a queue with no readings at all
_SHARED_ERROR = 0.13  # that which all queues on a road share, so that it does not average out of a sum
_HIDDEN_CHANCE = 0.4  # that an incident in a queue added delay which the readings do not show

_SHARED = np.exp(_SHARED_ERROR * np.random.default_rng(0).standard_normal(DRAWS))
_POSITION = np.random.default_rng(1).permutation((np.arange(DRAWS) + 0.5) / DRAWS)


def generator(name: str) -> np.random.Generator:
    """Return random numbers that depend on this name alone, so that a range does not change from run to run."""
    return np.random.default_rng(zlib.crc32(name.encode(errors="replace")))


def charge_draws(charge: Charge, probability: float, rng: np.random.Generator) -> NDArray:
    """Draw the delay of an incident that began this queue with this probability."""
    other = np.where(rng.random(DRAWS) < 0.5, charge.least, charge.most)
    draws = charge.total + rng.random(DRAWS) * (other - charge.total)
    if len(charge.errors):
        draws += rng.choice(np.concatenate([charge.errors, -charge.errors]), DRAWS)
    error = np.hypot(_OWN_ERROR, _UNSEEN_ERROR * charge.unseen)
    draws = draws.clip(0) * _SHARED * rng.lognormal(0, error, DRAWS)
    draws *= 1 + charge.beyond * rng.standard_normal(DRAWS).clip(0)
    return draws * (rng.random(DRAWS) < probability)


def hidden_draws(scatter: NDArray, rng: np.random.Generator) -> NDArray:
    """Draw the delay of an uncharged incident in a queue, given how that queue's delay varies at similar times."""
    return rng.choice(np.abs(scatter - np.median(scatter)), DRAWS) * (rng.random(DRAWS) < _HIDDEN_CHANCE)


def sum_draws(draws: NDArray, estimate: float) -> NDArray:
    """Sum (incident, draw) draws, centred on the sum's `estimate`.

    Each incident's draws allow for more than it shows. Over many incidents, those charged by chance make up for that.
    """
    total = draws.sum(axis=0)
    middle = np.median(total)
    return total * estimate / middle if estimate > 0 and middle > 0 else total


def between(low: float, estimate: float, high: float) -> NDArray:
    """Draw a figure whose range runs from `low` to `high`. Its error is one of definition, which all figures share."""
    lowest, highest = (end + (end - estimate) * _LOW / (0.5 - _LOW) for end in (low, high))
    return np.interp(_POSITION, [0, 0.5, 1], [max(lowest, 0), estimate, highest]) * _SHARED


def range_of(draws: NDArray, estimate: NDArray | float) -> tuple[NDArray, NDArray]:
    """Return the ends of the 80% range of draws along the last axis. The range always holds the `estimate`."""
    low, high = np.quantile(draws, [_LOW, _HIGH], axis=-1)
    return np.minimum(low, estimate), np.maximum(high, estimate)
