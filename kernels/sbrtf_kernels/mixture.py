"""The sampler's rule for a cell's state, with its parameters fixed.

Plain NumPy: a day of cells takes milliseconds, and importing Numba would take a second.
"""

import numpy as np
from numpy.typing import NDArray


def state_probabilities(
    residual: NDArray, noise_sd: NDArray, slabs: list[tuple[NDArray, NDArray]], rates: NDArray
) -> NDArray:
    """Return P(state = k | r) ∝ π_k Π_p N(r_p; μ_kp, noise_p² + sd_kp²), as (K, cells...).

    `residual` and `noise_sd` are (P, cells...); a NaN in either tells nothing. `rates` is π, (K,). Each state but the
    first, whose μ and sd are 0, has a slab (μ, sd) that broadcasts to the residual's shape.
    """
    log_weights = []
    for (mean, sd), rate in zip([(np.zeros(1), np.zeros(1)), *slabs], rates, strict=True):
        variance = noise_sd**2 + sd**2
        log_density = np.nansum(-0.5 * ((residual - mean) ** 2 / variance + np.log(variance)), axis=0)
        log_weights.append(log_density + (np.log(rate) if rate else -np.inf))
    weights = np.exp(log_weights - np.max(log_weights, axis=0))
    return weights / weights.sum(axis=0)
