"""Random streams, one per purpose and day, so that neither batching nor the number of weeks changes a day."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Purpose(IntEnum):
    ROAD = 0
    DRIFT = 1
    DEMAND = 2
    INCIDENTS = 3
    LOG = 4
    FLAWS = 5
    NOISE = 6
    LANES = 7
    HEAVY_ROAD = 8
    PEAKS = 9


def stream(seed: int, purpose: Purpose, day: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(int(purpose), day)))


def wander(rng: np.random.Generator, shape: tuple[int, ...], memory: float) -> NDArray[np.float64]:
    """Noise of unit variance whose correlation along the first axis is `memory` ** lag."""
    noise = rng.standard_normal(shape)
    noise[1:] *= np.sqrt(1 - memory**2)
    for step in range(1, len(noise)):
        noise[step] += memory * noise[step - 1]
    return noise
