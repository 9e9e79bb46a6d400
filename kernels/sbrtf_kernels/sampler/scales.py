"""Conditionals of the noise precisions γ, the slab precisions ν and the chances of each transition, θ."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel


@kernel
def draw_noise(noise: NDArray, squares: NDArray, shape: NDArray, rate: NDArray, rng: Generator) -> None:
    """γ ~ Gamma(shape, rate + ½ Σ E²), for flat arrays; `shape` includes half the number of cells.

    With a single shape and rate, all entries of `noise` share one γ.
    """
    if len(shape) == 1:
        noise.fill(rng.standard_gamma(shape[0]) / (rate[0] + 0.5 * squares.sum()))
        return
    for i in range(len(noise)):
        noise[i] = rng.standard_gamma(shape[i]) / (rate[i] + 0.5 * squares[i])


@kernel
def draw_slab(slab: NDArray, sums: NDArray, prior: NDArray, rng: Generator) -> None:
    """ν_k ~ Gamma(c + n_k/2, d + ½ Σ (X − μ_k)²), over the cells in state k; sums (S, 2, 2), prior (2, 2)."""
    for k in range(2):
        shape, rate = prior[k, 0], prior[k, 1]
        for s in range(len(sums)):
            shape, rate = shape + 0.5 * sums[s, k, 0], rate + 0.5 * sums[s, k, 1]
        # With a vague prior and no outlier, the draw would underflow to 0 and no outlier could ever return.
        if shape >= 0.5:
            slab[k] = rng.standard_gamma(shape) / rate


@kernel
def draw_transitions(transition: NDArray, counts: NDArray, rng: Generator) -> None:
    """Each row of θ ~ Dirichlet(counts), where counts (rows, K) includes the prior's; a count of 0 forbids a step."""
    for row in range(len(counts)):
        mass = np.float32(0)
        for k in range(counts.shape[1]):
            transition[row, k] = max(rng.standard_gamma(counts[row, k]), 1e-9) if counts[row, k] > 0 else 0.0
            mass += transition[row, k]
        for k in range(counts.shape[1]):
            transition[row, k] /= mass
