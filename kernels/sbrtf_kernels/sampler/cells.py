"""The two passes over the data, one site at a time. Everything else in a sweep works on their small sums."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.chunks import Chunks
from sbrtf_kernels.sampler.states import (
    count_transitions,
    draw_chain,
    draw_independent,
    hear_neighbour,
    weigh_evidence,
)
from sbrtf_kernels.simd import LANES, count_bits, full, load, lowest_bit, sqrt, store, to_bits, to_mask, total, where
from sbrtf_kernels.vector_math import multiply, scatter_normals


class Cells(NamedTuple):
    readings: NDArray  # (S, C, P, T, 16) Y, NaN where missing
    clean: NDArray  # the same shape: Z = Y − X, with missing cells drawn from the model
    states: NDArray  # (S, C, T, 2)


class Parameters(NamedTuple):
    """The current draw as the passes want it: float32, with the rank padded to Q, a multiple of 16."""

    rank: NDArray  # (P,)
    site: NDArray  # (P, S, Q) λ ∘ site
    interval: NDArray  # (P, T, Q)
    day: NDArray  # (P, C, 16, Q) week ∘ weekday, zero in unused lanes
    day_by_rank: NDArray  # (P, C, Q, 16) its transpose
    noise: NDArray  # (P, S, G, B) γ
    slab_mean: NDArray  # (P, 2) μ
    slab: NDArray  # (P, 2) ν
    transition: NDArray  # (2, 3, 3) θ


class Sums(NamedTuple):
    """Sufficient statistics, over the days that teach."""

    by_interval: NDArray  # (P, S, G, T, Q) Σ_{n in g} Z[s, n, t] day[n, r]
    by_day: NDArray  # (P, S, C, Q, 16) Σ_t γ Z[s, n, t] site[s, r] interval[t, r]
    squares: NDArray  # (P, S, G, B) Σ (Z − L)²
    slab: NDArray  # (P, S, 2, 2) by state: the number of X, and Σ (X − μ)²
    transitions: NDArray  # (S, 2, 3, 3)


@kernel
def _scratch(rows: int, columns: int) -> NDArray:
    """An unset float32 (rows, columns, 16) that starts on a cache line."""
    buffer = np.empty((rows * columns + 1) * LANES, np.float32)
    skip = (64 - np.intp(buffer.ctypes.data) % 64) // 4
    return buffer[skip : skip + rows * columns * LANES].reshape(rows, columns, LANES)


@kernel
def _next(blocks: NDArray, c: int, p: int) -> NDArray:
    """The block of (C, P, T, 16) that follows blocks[c, p] in memory, or the first after the last."""
    return blocks[c, p + 1] if p + 1 < blocks.shape[1] else blocks[(c + 1) % len(blocks), 0]


@kernel
def _site_profile(profile: NDArray, now: Parameters, p: int, s: int, scale: NDArray) -> None:
    """profile[t, r] = scale[bin of t] site[s, r] interval[t, r]."""
    site, interval, span = now.site, now.interval, len(profile) // len(scale)
    for r in range(0, now.rank[p], LANES):
        for b in range(len(scale)):
            row = load(site, (p, s, r)) * scale[b]
            for t in range(b * span, (b + 1) * span):
                store(profile, (t, r), row * load(interval, (p, t, r)))


@kernel
def _evidence_terms(terms: NDArray, now: Parameters, s: int, group: int) -> None:
    """log N(r; μ, 1/γ + 1/ν) − log N(r; 0, 1/γ) = terms[b, p, k] · (1, r, r²)."""
    for b in range(terms.shape[0]):
        for p in range(terms.shape[1]):
            noise = now.noise[p, s, group, b]
            for k in range(2):
                mean, precision = now.slab_mean[p, k], 1 / (1 / noise + 1 / now.slab[p, k])
                terms[b, p, k, 0] = 0.5 * (math.log(precision / noise) - precision * mean * mean)
                terms[b, p, k, 1] = precision * mean
                terms[b, p, k, 2] = 0.5 * (noise - precision)


@kernel
def _needing_draws(readings: NDArray, states: NDArray, active: int) -> NDArray:
    """The flat places in a chunk (T, 16) of its missing cells and outliers. Most vectors hold only one or two."""
    masks = np.zeros(-(-len(readings) // 4) * 4, np.uint16)
    for t in range(len(readings)):
        reading = load(readings, (t, 0))
        masks[t] = states[t, 0] | states[t, 1] | (active & ~to_bits(reading == reading))
    places, count = np.empty(readings.size, np.uint32), np.uintp(0)
    for word, bits in enumerate(masks.view(np.uint64)):
        while bits:
            places[count] = 64 * word + np.intp(lowest_bit(bits))
            bits, count = bits & (bits - np.uint64(1)), count + np.uintp(1)
    return places[:count]


@kernel
def draw_clean(
    clean: NDArray,
    readings: NDArray,
    low_rank: NDArray,
    states: NDArray,
    noise: NDArray,
    slab: tuple[NDArray, NDArray],
    active: int,
    key: int,
    sums: tuple[NDArray, NDArray],
) -> None:
    """Z = L + E for one variable's chunk (T, 16), given the states.

    Ordinary cell: E = Y − L = r. Outlier: E ~ N(ν (r − μ)/(γ + ν), 1/(γ + ν)) and X = r − E. Missing: E ~ N(0, 1/γ).
    `noise` is γ by bin and `slab` is (μ, ν) by state. Adds to `sums`, this variable's (squares, slab).
    """
    scatter_normals(
        clean.reshape(clean.size), key, _needing_draws(readings, states, active)
    )  # each waits where its Z will go
    mean1, mean2, precision1, precision2 = slab[0][0], slab[0][1], slab[1][0], slab[1][1]
    span, count1, count2, spread1, spread2 = len(clean) // len(noise), 0, 0, full(0), full(0)
    for b in range(len(noise)):
        squares, gamma = full(0), noise[b]
        share1, share2 = precision1 / (gamma + precision1), precision2 / (gamma + precision2)
        sd0, sd1, sd2 = sqrt(full(1 / gamma)), sqrt(full(share1 / precision1)), sqrt(full(share2 / precision2))
        for t in range(b * span, (b + 1) * span):
            expected = load(low_rank, (t, 0))
            r = load(readings, (t, 0)) - expected
            seen, draw = to_bits(r == r), load(clean, (t, 0))
            error = where(to_mask(active & ~seen), draw * sd0, where(r == r, r, 0))
            first, second = states[t, 0] & seen, states[t, 1] & seen
            if first:
                error = where(to_mask(first), (r - mean1) * share1 + draw * sd1, error)
                excess = where(to_mask(first), r - error - mean1, 0)
                spread1, count1 = spread1 + excess * excess, count1 + count_bits(first)
            if second:
                error = where(to_mask(second), (r - mean2) * share2 + draw * sd2, error)
                excess = where(to_mask(second), r - error - mean2, 0)
                spread2, count2 = spread2 + excess * excess, count2 + count_bits(second)
            squares += error * error
            store(clean, (t, 0), expected + error)
        sums[0][b] += total(squares)
    sums[1][0, 0] += count1
    sums[1][1, 0] += count2
    sums[1][0, 1] += total(spread1)
    sums[1][1, 1] += total(spread2)


@kernel
def draw_site(
    s: int, cells: Cells, chunks: Chunks, now: Parameters, sums: Sums, keys: NDArray, persistent: bool, spreading: bool
) -> None:
    """First pass: reconstruct L, draw the states, X and the missing cells, and fill all sums but two.

    keys (S, C, P + 1) name the random streams. With `spreading`, adjacent sites must not be drawn at once.
    """
    sites, _, variables, intervals, _ = cells.readings.shape
    low_rank, odds = _scratch(variables, intervals), _scratch(intervals, 3)
    profiles = np.empty(now.interval.shape, np.float32)
    terms = np.empty((now.noise.shape[3], variables, 2, 3), np.float32)
    nobody = np.zeros((intervals, 2), np.uint16)
    lift = np.empty((3, 3), np.float32)
    for i in range(3):
        for j in range(3):
            lift[i, j] = now.transition[1, i, j] / max(now.transition[0, i, j], 1e-30)
    for p in range(variables):
        _site_profile(profiles[p], now, p, s, np.ones(1, np.float32))
        sums.by_interval[p, s].fill(0)
        sums.squares[p, s].fill(0)
        sums.slab[p, s].fill(0)

    for c in range(len(chunks.group)):
        group, active, states = chunks.group[c], chunks.active[c], cells.states[s, c]
        if c == 0 or group != chunks.group[c - 1]:
            _evidence_terms(terms, now, s, group)
        for p in range(variables):
            multiply(low_rank[p], profiles[p, :, : now.rank[p]], now.day_by_rank[p, c], False, cells.readings[s, c, p])
        weigh_evidence(odds, cells.readings[s, c], low_rank, terms, 2 if now.transition[0, 0, 2] > 0 else 1)
        if spreading and s > 0:
            hear_neighbour(odds, cells.states[s - 1, c], lift)
        if persistent:
            ahead = cells.states[s + 1, c] if spreading and s + 1 < sites else nobody
            draw_chain(states, odds, now.transition, ahead, active, keys[s, c, variables])
        else:
            draw_independent(states, odds, now.transition[0, 0], active, keys[s, c, variables])
        for p in range(variables if chunks.teaches[c] else 0):
            clean, slab = cells.clean[s, c, p], (now.slab_mean[p], now.slab[p])
            noise, totals = now.noise[p, s, group], (sums.squares[p, s, group], sums.slab[p, s])
            draw_clean(clean, cells.readings[s, c, p], low_rank[p], states, noise, slab, active, keys[s, c, p], totals)
            multiply(sums.by_interval[p, s, group], clean, now.day[p, c], True, _next(cells.clean[s], c, p))


@kernel
def contract_site(s: int, cells: Cells, chunks: Chunks, now: Parameters, sums: Sums, spreading: bool) -> None:
    """Second pass: fill `sums.by_day` from the new γ, site and interval factors, and count the transitions."""
    sites, _, variables, intervals, _ = cells.clean.shape
    profiles = np.empty(now.interval.shape, np.float32)
    nobody = np.zeros((intervals, 2), np.uint16)
    sums.transitions[s].fill(0)
    group, clean = -1, cells.clean[s]
    for c in range(len(chunks.group)):
        if not chunks.teaches[c]:
            continue
        for p in range(variables):
            if group != chunks.group[c]:
                _site_profile(profiles[p], now, p, s, now.noise[p, s, chunks.group[c]])
            rank = now.rank[p]
            multiply(sums.by_day[p, s, c, :rank], profiles[p, :, :rank].T, clean[c, p], False, _next(clean, c, p))
        group = chunks.group[c]
        ahead = cells.states[s + 1, c] if spreading and s + 1 < sites else nobody
        count_transitions(sums.transitions[s], cells.states[s, c], ahead, chunks.active[c])
