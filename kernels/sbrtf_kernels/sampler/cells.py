"""The two passes over the data, one site at a time. Everything else in a sweep works on their small sums."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel, subroutine
from sbrtf_kernels.sampler.chunks import Chunks, aligned_zeros
from sbrtf_kernels.sampler.states import count_states, draw_states, evidence_terms
from sbrtf_kernels.simd import LANES, count_bits, full, load, lowest_bit, sqrt, store, to_bits, to_mask, total, where
from sbrtf_kernels.vector_math import multiply, scatter_normals


class PackedCells(NamedTuple):
    readings: NDArray  # (S, C, P, T, 16) Y, NaN where missing
    clean: NDArray  # the same shape: Z = Y − U − X, with missing cells drawn from the model
    states: NDArray  # (S, C, T, 2) the masks of the lanes in states 1 and 2
    probability: NDArray  # (S, C, T, 16) P(state 1), summed over sweeps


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
    rates: NDArray  # (3,) π
    profile: NDArray  # (P, S, G, T) U


class Sums(NamedTuple):
    """Sufficient statistics, over the fitted days."""

    by_interval: NDArray  # (P, S, G, T, Q) Σ_{n in g} Z[s, n, t] day[n, r]
    by_day: NDArray  # (P, S, C, Q, 16) Σ_t γ Z[s, n, t] site[s, r] interval[t, r]
    squares: NDArray  # (P, S, G, B) Σ (Z − L)²
    slab: NDArray  # (P, S, 2, 2) by state: the number of X, and Σ (X − μ)²
    states: NDArray  # (S, 3) the number of cells in each state
    errors: NDArray  # (P, S, G, T) Σ_{n in g} (Z − L)


class Scratch(NamedTuple):
    """One thread's working arrays, for one chunk at a time."""

    rows: NDArray  # (P, T, Q) λ ∘ site ∘ interval
    normal: NDArray  # (P, T, 16) U + L
    errors: NDArray  # (P, T, 16) Σ E over a group's chunks
    terms: NDArray  # (P, B, 2, 3) see `evidence_terms`
    places: NDArray  # (16 T,) uint32
    packed: NDArray  # (16 T,)
    ones: NDArray  # (1,)


def new_scratch(now: Parameters) -> Scratch:
    """Allocate working arrays that suit these parameters."""
    variables, intervals, _ = now.interval.shape
    bins = now.noise.shape[3]
    return Scratch(
        rows=aligned_zeros(now.interval.shape),
        normal=aligned_zeros((variables, intervals, LANES)),
        errors=aligned_zeros((variables, intervals, LANES)),
        terms=aligned_zeros((variables, bins, 2, 3)),
        places=np.zeros(intervals * LANES, np.uint32),
        packed=aligned_zeros((intervals * LANES,)),
        ones=np.ones(1),
    )


@subroutine
def _site_rows(rows: NDArray, site: NDArray, interval: NDArray, scale: NDArray) -> None:
    """Set rows[t, r] = scale[bin of t] site[r] interval[t, r]."""
    span = len(rows) // len(scale)
    for r in range(0, len(site), LANES):
        for b in range(len(scale)):
            row = load(site, (r,)) * scale[b]
            for t in range(b * span, (b + 1) * span):
                store(rows, (t, r), row * load(interval, (t, r)))


@subroutine
def _list_draws(places: NDArray, readings: NDArray, states: NDArray, active: int) -> int:
    """Put the flat places of a chunk's (T, 16) missing cells and outliers in `places`, and return their number."""
    count = 0
    for first in range(0, len(readings), 4):
        bits = np.uint64(0)
        for t in range(first, first + 4 if first + 4 < len(readings) else len(readings)):
            reading = load(readings, (t, 0))
            mask = states[t, 0] | states[t, 1] | (active & ~to_bits(reading == reading))
            bits |= np.uint64(mask) << np.uint64(LANES * (t - first))
        while bits:
            places[np.uintp(count)] = LANES * first + np.intp(lowest_bit(bits))
            bits &= bits - np.uint64(1)
            count += 1
    return count


@subroutine
def draw_clean(
    clean: NDArray,
    readings: NDArray,
    normal: tuple[NDArray, NDArray],
    states: NDArray,
    noise: NDArray,
    slab: tuple[NDArray, NDArray],
    active: int,
    sums: tuple[NDArray, NDArray, NDArray],
) -> None:
    """Draw Z = L + E for one variable's chunk (T, 16), given the states.

    Ordinary cell: E = Y − U − L = r. Other: E ~ N(ν (r − μ)/(γ + ν), 1/(γ + ν)) and X = r − E. Missing: E ~ N(0, 1/γ).
    `normal` is (U + L, U), `noise` is γ by bin, and `slab` is μ and ν of states 1 and 2.
    Adds to `sums`: this variable's squares, its slab sums, and E lane by lane, (T, 16).
    On entry, `clean` holds a standard normal for each cell that needs one.
    """
    expectation, profile = normal
    (mean1, mean2), (precision1, precision2) = slab
    squares_by_bin, slab_sums, errors = sums
    span = len(clean) // len(noise)
    count1 = count2 = 0
    spread1 = spread2 = full(0)
    for b in range(len(noise)):
        squares = full(0)
        share1 = precision1 / (noise[b] + precision1)
        share2 = precision2 / (noise[b] + precision2)
        sd0 = sqrt(full(1 / noise[b]))
        sd1 = sqrt(full(share1 / precision1))
        sd2 = sqrt(full(share2 / precision2))
        for t in range(b * span, (b + 1) * span):
            expected = load(expectation, (t, 0))
            r = load(readings, (t, 0)) - expected
            seen = to_bits(r == r)
            draw = load(clean, (t, 0))
            error = where(to_mask(active & ~seen), draw * sd0, where(r == r, r, 0))
            first = states[t, 0] & seen
            if first:
                error = where(to_mask(first), (r - mean1) * share1 + draw * sd1, error)
                excess = where(to_mask(first), r - error - mean1, 0)
                spread1 += excess * excess
                count1 += count_bits(first)
            second = states[t, 1] & seen
            if second:
                error = where(to_mask(second), (r - mean2) * share2 + draw * sd2, error)
                excess = where(to_mask(second), r - error - mean2, 0)
                spread2 += excess * excess
                count2 += count_bits(second)
            squares += error * error
            store(errors, (t, 0), load(errors, (t, 0)) + error)
            store(clean, (t, 0), expected + error - profile[t])
        squares_by_bin[b] += total(squares)
    slab_sums[0, 0] += count1
    slab_sums[1, 0] += count2
    slab_sums[0, 1] += total(spread1)
    slab_sums[1, 1] += total(spread2)


@kernel
def draw_site(
    s: int, cells: PackedCells, chunks: Chunks, now: Parameters, sums: Sums, scratch: Scratch, keys: NDArray
) -> None:
    """Make the first pass: reconstruct L, draw the states, X and the missing cells, and add to the sums.

    keys (S, C, P + 1) name the random streams.
    """
    _, _, variables, intervals, lanes = cells.readings.shape
    rows, normal, errors, terms, places, packed, ones = scratch
    for p in range(variables):
        _site_rows(rows[p], now.site[p, s], now.interval[p], ones)

    for c in range(len(chunks.group)):
        group = chunks.group[c]
        active = chunks.active[c]
        states = cells.states[s, c]
        readings = cells.readings[s, c]
        for p in range(variables):
            if c == 0 or group != chunks.group[c - 1]:
                evidence_terms(terms[p], now.noise[p, s, group], now.slab_mean[p], now.slab[p])
            for t in range(intervals):
                store(normal, (p, t, 0), full(now.profile[p, s, group, t]))
            upcoming = np.intp(readings[p].ctypes.data), readings[p].nbytes
            multiply(normal[p], rows[p, :, : now.rank[p]], now.day_by_rank[p, c], lanes, np.bool_(True), upcoming)
        draw_states(states, cells.probability[s, c], readings, normal, terms, now.rates, active, keys[s, c, variables])
        if chunks.fitted[c]:
            count_states(sums.states[s], states, active)
        for p in range(variables if chunks.fitted[c] else 0):
            clean = cells.clean[s, c, p]
            given = normal[p], now.profile[p, s, group]
            slab = now.slab_mean[p], now.slab[p]
            totals = sums.squares[p, s, group], sums.slab[p, s], errors[p]
            scatter_normals(clean, keys[s, c, p], places[: _list_draws(places, readings[p], states, active)], packed)
            draw_clean(clean, readings[p], given, states, now.noise[p, s, group], slab, active, totals)
            upcoming = np.intp(clean.ctypes.data) + clean.nbytes, clean.nbytes
            by_interval = sums.by_interval[p, s, group]
            multiply(by_interval, clean[:, :LANES], now.day[p, c], now.rank[p], np.bool_(True), upcoming)
        for p in range(variables if c + 1 == len(chunks.group) or group != chunks.group[c + 1] else 0):
            for t in range(intervals):
                sums.errors[p, s, group, t] = total(load(errors, (p, t, 0)))
                store(errors, (p, t, 0), full(0))


@kernel
def contract_site(s: int, cells: PackedCells, chunks: Chunks, now: Parameters, sums: Sums, scratch: Scratch) -> None:
    """Make the second pass: fill `sums.by_day` from the new γ, site and interval factors."""
    rows = scratch.rows
    lanes = cells.clean.shape[4]
    group = -1
    for c in range(len(chunks.group)):
        if not chunks.fitted[c]:
            continue
        for p in range(len(rows)):
            if group != chunks.group[c]:
                _site_rows(rows[p], now.site[p, s], now.interval[p], now.noise[p, s, chunks.group[c]])
            rank = now.rank[p]
            clean = cells.clean[s, c, p]
            upcoming = np.intp(clean.ctypes.data) + clean.nbytes, clean.nbytes
            multiply(sums.by_day[p, s, c, :rank], rows[p, :, :rank].T, clean, lanes, np.bool_(False), upcoming)
        group = chunks.group[c]
