"""Drawing the shared states of one site's chunk, with X integrated out."""

import math

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import subroutine
from sbrtf_kernels.simd import count_bits, full, load, store, to_bits, where
from sbrtf_kernels.vector_math import exp, maximum, uniform

_CERTAIN = 30.0  # log-odds beyond this are beyond a float32 uniform too


@subroutine
def evidence_terms(terms: NDArray, noise: NDArray, slab_mean: NDArray, slab: NDArray) -> None:
    """Set terms[b, k] to c in log N(r; μ_k, 1/γ_b + 1/ν_k) − log N(r; 0, 1/γ_b) = c · (1, r, r²), for one variable.

    terms is (B, 2, 3), noise = γ is (B,), and slab_mean = μ and slab = ν are (2,).
    """
    for b in range(len(noise)):
        for k in range(2):
            precision = 1 / (1 / noise[b] + 1 / slab[k])
            terms[b, k, 0] = 0.5 * (math.log(precision / noise[b]) - precision * slab_mean[k] ** 2)
            terms[b, k, 1] = precision * slab_mean[k]
            terms[b, k, 2] = 0.5 * (noise[b] - precision)


@subroutine
def draw_states(
    states: NDArray,
    probability: NDArray,
    readings: NDArray,
    normal: NDArray,
    terms: NDArray,
    rates: NDArray,
    active: int,
    key: int,
) -> None:
    """Draw each cell's state, with P(k) ∝ π_k odds_k, and add P(1) to `probability`, (T, 16).

    log odds_k = Σ_p observed terms[p, b, k] · (1, r, r²), with r = Y − U − L, and odds_0 = 1. readings and
    normal = U + L are (P, T, 16), and rates = π is (3,). `states` is (T, 2): the masks of the lanes in states 1 and 2.
    """
    bins = terms.shape[1]
    span = len(states) // bins
    for b in range(bins):
        for t in range(b * span, (b + 1) * span):
            first = second = full(0)
            for p in range(len(readings)):
                r = load(readings, (p, t, 0)) - load(normal, (p, t, 0))
                first += where(r == r, terms[p, b, 0, 0] + r * (terms[p, b, 0, 1] + r * terms[p, b, 0, 2]), 0)
                if rates[2]:
                    second += where(r == r, terms[p, b, 1, 0] + r * (terms[p, b, 1, 1] + r * terms[p, b, 1, 2]), 0)
            excess = maximum(maximum(first, second) - _CERTAIN, 0)
            one = rates[1] * exp(maximum(first - excess, -_CERTAIN))
            two = rates[2] * exp(maximum(second - excess, -_CERTAIN))
            whole = rates[0] + one + two
            point = uniform(key, t) * whole
            states[t, 0] = to_bits(point < one) & active
            states[t, 1] = to_bits(point < one + two) & active & ~states[t, 0]
            store(probability, (t, 0), load(probability, (t, 0)) + one / whole)


@subroutine
def count_states(counts: NDArray, states: NDArray, active: int) -> None:
    """Add to counts (3,) the cells of one chunk that are in each state."""
    first = second = np.int64(0)
    for t in range(len(states)):
        first += count_bits(states[t, 0])
        second += count_bits(states[t, 1])
    counts[0] += len(states) * count_bits(active) - first - second
    counts[1] += first
    counts[2] += second
