"""The sampler's three-state model run forwards only, with its parameters fixed.

Plain NumPy: a day of cells takes milliseconds, and importing Numba would take a second.
Sizes: P variables, S sites, N days, T intervals.
"""

import numpy as np
from numpy.typing import NDArray

_CERTAIN = 30.0  # the sampler's own limit on log-odds


def weigh(residual: NDArray, noise_sd: NDArray, slab_mean: NDArray, slab_sd: NDArray) -> NDArray:
    """Each state's likelihood, (S, N, T, 3), up to a factor for each cell.

    `residual` and `noise_sd` are (P, S, N, T); a NaN in either tells nothing. The slabs are (P, S, 2), for states
    1 and 2. State 0 is N(0, noise²) and state k is N(slab_mean_k, noise² + slab_sd_k²).
    """
    mean, extra = (np.pad(slab, ((0, 0), (0, 0), (1, 0)))[:, :, None, None] for slab in (slab_mean, slab_sd))
    variance = noise_sd[..., None] ** 2 + extra**2
    log_density = np.nansum(-0.5 * ((residual[..., None] - mean) ** 2 / variance + np.log(variance)), axis=0)
    return np.exp(np.maximum(log_density - log_density.max(axis=-1, keepdims=True), -2 * _CERTAIN))


def filter_states(likelihood: NDArray, transition: NDArray) -> NDArray:
    """P(state at t | readings up to t), (S, N, T, 3). Every day starts from state 0.

    `transition` is (2, 3, 3), by [site s + 1 was in state 1, from, to]. Its two tables are mixed by that site's
    filtered probability, so sites are taken as independent given the past: exact if the tables are equal.
    """
    filtered = np.empty(likelihood.shape)
    belief, pushed = np.zeros((*likelihood.shape[:2], 3)), np.zeros((*likelihood.shape[:2], 1))
    belief[..., 0] = 1
    for t in range(likelihood.shape[2]):
        pushed[:-1, :, 0] = belief[1:, :, 1]
        belief = ((1 - pushed) * (belief @ transition[0]) + pushed * (belief @ transition[1])) * likelihood[:, :, t]
        belief /= belief.sum(axis=-1, keepdims=True)
        filtered[:, :, t] = belief
    return filtered
