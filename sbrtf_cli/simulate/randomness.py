"""Random number streams for the simulator.

There is one for each purpose and day, so neither batching nor the number of weeks changes a day.
"""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Purpose(IntEnum):
    """What a stream is used for. The numbers seed the streams, so they must not change."""

    ROAD = 0
    DRIFT = 1
    DEMAND = 2
    INCIDENTS = 3
    LOG = 4
    FAILURES = 5
    NOISE = 6
    LANES = 7
    HEAVY_ROAD = 8
    PEAKS = 9


def stream(seed: int, purpose: Purpose, day: int = 0) -> np.random.Generator:
    """Return the random generator for this purpose and day."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), day)))


def correlated_noise(rng: np.random.Generator, shape: tuple[int, ...], correlation: float) -> NDArray[np.float64]:
    """Return AR(1) noise of unit variance, with this correlation between neighbours along the first axis."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - correlation**2)
    for step in range(1, len(noise)):
        noise[step] += correlation * noise[step - 1]
    return noise
