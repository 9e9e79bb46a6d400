"""The sampler's model run forwards only, with its parameters fixed.

Plain NumPy: a day of cells takes milliseconds, and importing Numba would take a second.
Sizes: P variables, S sites, N days, T intervals.
"""

import numpy as np
from numpy.typing import NDArray

_CERTAIN = 30.0  # the sampler's own limit on log-odds


def weigh(residual: NDArray, noise_sd: NDArray, slabs: list[tuple[NDArray, NDArray]]) -> NDArray:
    """Return each state's likelihood, (S, N, T, K), up to a factor for each cell.

    `residual` and `noise_sd` are (P, S, N, T); a NaN in either tells nothing. State 0 is N(0, noise²). Each later
    state has a slab (mean, sd) that broadcasts to that shape, and is N(mean, noise² + sd²).
    """
    densities = []
    for mean, sd in [(np.zeros(1), np.zeros(1)), *slabs]:
        variance = noise_sd**2 + sd**2
        densities.append(np.nansum(-0.5 * ((residual - mean) ** 2 / variance + np.log(variance)), axis=0))
    log_density = np.stack(densities, axis=-1)
    return np.exp(np.maximum(log_density - log_density.max(axis=-1, keepdims=True), -2 * _CERTAIN))


def filter_states(likelihood: NDArray, transition: NDArray, entry: NDArray) -> NDArray:
    """Return P(state at t | readings up to t), (S, N, T, K). Every day starts from state 0.

    `transition` is (2, K, K), by [site s + 1 was in state 1, from, to]. Its two tables are mixed by that site's
    filtered probability, so sites are taken as independent given the past: exact if the tables are equal.
    `entry` (S, N, T) is the chance that state 0 goes straight to the last state instead.
    """
    filtered = np.empty(likelihood.shape)
    belief, pushed = np.zeros(likelihood[:, :, 0].shape), np.zeros((*likelihood.shape[:2], 1))
    belief[..., 0] = 1
    for t in range(likelihood.shape[2]):
        pushed[:-1, :, 0] = belief[1:, :, 1]
        entering = belief[..., 0] * entry[:, :, t]
        belief[..., 0] -= entering
        belief = (1 - pushed) * (belief @ transition[0]) + pushed * (belief @ transition[1])
        belief[..., -1] += entering
        belief *= likelihood[:, :, t]
        belief /= belief.sum(axis=-1, keepdims=True)
        filtered[:, :, t] = belief
    return filtered
