"""Conditionals of the noise precisions γ, the slab precisions ν and the states' rates π."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray


def draw_noise(noise: NDArray, squares: NDArray, shape: NDArray, rate: NDArray, rng: Generator) -> None:
    """Draw γ ~ Gamma(shape, rate + ½ Σ E²), for flat arrays. `shape` includes half the number of cells.

    With a single shape and rate, all entries of `noise` share one γ.
    """
    noise[:] = rng.standard_gamma(shape) / (rate + 0.5 * (squares.sum() if len(shape) == 1 else squares))


def draw_slab(slab: NDArray, sums: NDArray, prior: NDArray, rng: Generator) -> None:
    """Draw ν_k ~ Gamma(c + n_k/2, d + ½ Σ (X − μ_k)²), over the cells in state k. sums is (S, 2, 2), prior (2, 2)."""
    for k, (shape, rate) in enumerate(prior + sums.sum(axis=0) / 2):
        # With a vague prior and no outlier, the draw would underflow to 0 and no outlier could ever return.
        if shape >= 0.5:
            slab[k] = rng.standard_gamma(shape) / rate


def draw_rates(rates: NDArray, counts: NDArray, prior: NDArray, rng: Generator) -> None:
    """Draw π ~ Dirichlet(prior + counts), over the states that the prior allows. All are (3,)."""
    draws = np.maximum(rng.standard_gamma(prior + counts), 1e-9) * (prior > 0)
    rates[:] = draws / draws.sum()
