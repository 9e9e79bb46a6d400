"""The two passes over the data, one site at a time. Everything else in a sweep works on their small sums."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.chunks import Chunks
from sbrtf_kernels.sampler.model import STATES
from sbrtf_kernels.sampler.states import (
    count_transitions,
    draw_chain,
    draw_independent,
    hear_neighbour,
    weigh_evidence,
)
from sbrtf_kernels.simd import LANES, count_bits, full, load, lowest_bit, sqrt, store, to_bits, to_mask, total, where
from sbrtf_kernels.vector_math import log, multiply, scatter_normals


class Cells(NamedTuple):
    readings: NDArray  # (S, C, P, T, 16) Y, NaN where missing
    clean: NDArray  # the same shape: Z = Y − U − X, with missing cells drawn from the model
    states: NDArray  # (S, C, T, 3)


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
    transition: NDArray  # (2, 4, 4) θ
    profile: NDArray  # (P, S, G, T) U
    recurrent: NDArray  # (P, S, G, T, 2) state 3's μ and ν
    entry: NDArray  # (S, G, B, 2) the chances that state 0 does and does not enter state 3


class Sums(NamedTuple):
    """Sufficient statistics, over the fitted days."""

    by_interval: NDArray  # (P, S, G, T, Q) Σ_{n in g} Z[s, n, t] day[n, r]
    by_day: NDArray  # (P, S, C, Q, 16) Σ_t γ Z[s, n, t] site[s, r] interval[t, r]
    squares: NDArray  # (P, S, G, B) Σ (Z − L)²
    slab: NDArray  # (P, S, 2, 2) by state: the number of X, and Σ (X − μ)²
    transitions: NDArray  # (S, 2, 4, 4)
    errors: NDArray  # (P, S, G, T) Σ_{n in g} (Z − L)
    entries: NDArray  # (S, G, B, 2) steps from state 0: into state 3, and elsewhere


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
def _site_rows(rows: NDArray, now: Parameters, p: int, s: int, scale: NDArray) -> None:
    """rows[t, r] = scale[bin of t] site[s, r] interval[t, r]."""
    site, interval, span = now.site, now.interval, len(rows) // len(scale)
    for r in range(0, now.rank[p], LANES):
        for b in range(len(scale)):
            row = load(site, (p, s, r)) * scale[b]
            for t in range(b * span, (b + 1) * span):
                store(rows, (t, r), row * load(interval, (p, t, r)))


@kernel
def _evidence_terms(terms: tuple[NDArray, NDArray], now: Parameters, s: int, group: int) -> None:
    """log N(r; μ, 1/γ + 1/ν) − log N(r; 0, 1/γ) = c · (1, r, r²), with c in terms[0][b, p, k] or terms[1][t, p]."""
    by_bin, by_interval = terms
    span = len(by_interval) // len(by_bin)
    ratios = np.ones(len(by_interval) + LANES, np.float32)
    for p in range(by_bin.shape[1]):
        recurrent = now.recurrent[p, s, group]
        for b in range(len(by_bin)):
            noise = now.noise[p, s, group, b]
            for k in range(2):
                mean, precision = now.slab_mean[p, k], 1 / (1 / noise + 1 / now.slab[p, k])
                by_bin[b, p, k, 0] = 0.5 * (math.log(precision / noise) - precision * mean * mean)
                by_bin[b, p, k, 1] = precision * mean
                by_bin[b, p, k, 2] = 0.5 * (noise - precision)
            for t in range(b * span, (b + 1) * span):
                ratio = recurrent[t, 1] / (noise + recurrent[t, 1])
                ratios[t], mean, precision = ratio, recurrent[t, 0], noise * ratio
                by_interval[t, p, 0] = -0.5 * precision * mean * mean
                by_interval[t, p, 1] = precision * mean
                by_interval[t, p, 2] = 0.5 * (noise - precision)
        for t in range(0, len(by_interval), LANES):
            store(ratios, (t,), log(load(ratios, (t,))))
        for t in range(len(by_interval)):
            by_interval[t, p, 0] += 0.5 * ratios[t]


@kernel
def _needing_draws(readings: NDArray, states: NDArray, active: int) -> NDArray:
    """The flat places in a chunk (T, 16) of its missing cells and outliers. Most vectors hold only one or two."""
    masks = np.zeros(-(-len(readings) // 4) * 4, np.uint16)
    for t in range(len(readings)):
        reading = load(readings, (t, 0))
        masks[t] = states[t, 0] | states[t, 1] | states[t, 2] | (active & ~to_bits(reading == reading))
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
    normal: tuple[NDArray, NDArray],
    states: NDArray,
    noise: NDArray,
    slab: tuple[NDArray, NDArray, NDArray],
    active: int,
    key: int,
    sums: tuple[NDArray, NDArray, NDArray],
) -> None:
    """Z = L + E for one variable's chunk (T, 16), given the states.

    Ordinary cell: E = Y − U − L = r. Other: E ~ N(ν (r − μ)/(γ + ν), 1/(γ + ν)) and X = r − E. Missing: E ~ N(0, 1/γ).
    `normal` is (U + L, U), and `noise` is γ by bin. `slab` is μ and ν of states 1 and 2, then state 3's (T, 2).
    Adds to `sums`: this variable's squares, its slab sums, and E lane by lane, (T, 16).
    """
    # Each normal draw waits where its Z will go.
    scatter_normals(clean.reshape(clean.size), key, _needing_draws(readings, states, active))
    (expectation, profile), recurrent, errors = normal, slab[2], sums[2]
    mean1, mean2, precision1, precision2 = slab[0][0], slab[0][1], slab[1][0], slab[1][1]
    span, count1, count2, spread1, spread2 = len(clean) // len(noise), 0, 0, full(0), full(0)
    for b in range(len(noise)):
        squares, gamma = full(0), noise[b]
        share1, share2 = precision1 / (gamma + precision1), precision2 / (gamma + precision2)
        sd0, sd1, sd2 = sqrt(full(1 / gamma)), sqrt(full(share1 / precision1)), sqrt(full(share2 / precision2))
        for t in range(b * span, (b + 1) * span):
            expected = load(expectation, (t, 0))
            r = load(readings, (t, 0)) - expected
            seen, draw = to_bits(r == r), load(clean, (t, 0))
            error = where(to_mask(active & ~seen), draw * sd0, where(r == r, r, 0))
            first, second, third = states[t, 0] & seen, states[t, 1] & seen, states[t, 2] & seen
            if first:
                error = where(to_mask(first), (r - mean1) * share1 + draw * sd1, error)
                excess = where(to_mask(first), r - error - mean1, 0)
                spread1, count1 = spread1 + excess * excess, count1 + count_bits(first)
            if second:
                error = where(to_mask(second), (r - mean2) * share2 + draw * sd2, error)
                excess = where(to_mask(second), r - error - mean2, 0)
                spread2, count2 = spread2 + excess * excess, count2 + count_bits(second)
            if third:
                variance = np.float32(1) / (np.float32(gamma) + recurrent[t, 1])
                shrunk = (r - recurrent[t, 0]) * (recurrent[t, 1] * variance)
                error = where(to_mask(third), shrunk + draw * np.sqrt(variance), error)
            squares += error * error
            store(errors, (t, 0), load(errors, (t, 0)) + error)
            store(clean, (t, 0), expected + error - profile[t])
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
    normal, errors = _scratch(variables, intervals), _scratch(variables, intervals)
    odds, bins = _scratch(intervals, STATES), now.noise.shape[3]
    rows, entry = np.empty(now.interval.shape, np.float32), np.empty(intervals, np.float32)
    terms = np.empty((bins, variables, 2, 3), np.float32), np.empty((intervals, variables, 3), np.float32)
    nobody = np.zeros((intervals, 3), np.uint16)
    lift = np.empty((STATES, STATES), np.float32)
    for i in range(STATES):
        for j in range(STATES):
            lift[i, j] = (now.transition[1, i, j] + 1e-30) / (now.transition[0, i, j] + 1e-30)
    for p in range(variables):
        _site_rows(rows[p], now, p, s, np.ones(1, np.float32))
        sums.by_interval[p, s].fill(0)
        sums.squares[p, s].fill(0)
        sums.slab[p, s].fill(0)

    for c in range(len(chunks.group)):
        group, active, states = chunks.group[c], chunks.active[c], cells.states[s, c]
        if c == 0 or group != chunks.group[c - 1]:
            _evidence_terms(terms, now, s, group)
            errors.fill(0)
            for t in range(intervals):
                entry[t] = now.entry[s, group, t * bins // intervals, 0]
        for p in range(variables):
            profile = now.profile[p, s, group]
            for t in range(intervals):
                store(normal, (p, t, 0), full(profile[t]))
            multiply(normal[p], rows[p, :, : now.rank[p]], now.day_by_rank[p, c], True, cells.readings[s, c, p])
        weigh_evidence(odds, cells.readings[s, c], normal, terms, 3 if now.transition[0, 0, 2] > 0 else 1)
        if spreading and s > 0:
            hear_neighbour(odds, cells.states[s - 1, c], lift)
        if persistent:
            ahead = cells.states[s + 1, c] if spreading and s + 1 < sites else nobody
            draw_chain(states, odds, now.transition, entry, ahead, active, keys[s, c, variables])
        else:
            draw_independent(states, odds, now.transition[0, 0], active, keys[s, c, variables])
        for p in range(variables if chunks.fitted[c] else 0):
            clean, slab = cells.clean[s, c, p], (now.slab_mean[p], now.slab[p], now.recurrent[p, s, group])
            given, noise = (normal[p], now.profile[p, s, group]), now.noise[p, s, group]
            totals = sums.squares[p, s, group], sums.slab[p, s], errors[p]
            draw_clean(clean, cells.readings[s, c, p], given, states, noise, slab, active, keys[s, c, p], totals)
            multiply(sums.by_interval[p, s, group], clean, now.day[p, c], True, _next(cells.clean[s], c, p))
        for p in range(variables if c + 1 == len(chunks.group) or group != chunks.group[c + 1] else 0):
            for t in range(intervals):
                sums.errors[p, s, group, t] = total(load(errors, (p, t, 0)))


@kernel
def contract_site(s: int, cells: Cells, chunks: Chunks, now: Parameters, sums: Sums, spreading: bool) -> None:
    """Second pass: fill `sums.by_day` from the new γ, site and interval factors, and count the transitions."""
    sites, _, variables, intervals, _ = cells.clean.shape
    rows = np.empty(now.interval.shape, np.float32)
    nobody = np.zeros((intervals, 3), np.uint16)
    sums.transitions[s].fill(0)
    sums.entries[s].fill(0)
    group, clean = -1, cells.clean[s]
    for c in range(len(chunks.group)):
        if not chunks.fitted[c]:
            continue
        for p in range(variables):
            if group != chunks.group[c]:
                _site_rows(rows[p], now, p, s, now.noise[p, s, chunks.group[c]])
            rank = now.rank[p]
            multiply(sums.by_day[p, s, c, :rank], rows[p, :, :rank].T, clean[c, p], False, _next(clean, c, p))
        group = chunks.group[c]
        ahead = cells.states[s + 1, c] if spreading and s + 1 < sites else nobody
        count_transitions(sums.transitions[s], sums.entries[s, group], cells.states[s, c], ahead, chunks.active[c])
