"""The two passes over the data, one site at a time. Everything else in a sweep works on their small sums."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel, subroutine
from sbrtf_kernels.sampler.chunks import Chunks, aligned_zeros
from sbrtf_kernels.sampler.model import STATES
from sbrtf_kernels.sampler.states import (
    count_transitions,
    draw_chain,
    draw_independent,
    weigh_by_neighbour,
    weigh_evidence,
)
from sbrtf_kernels.simd import LANES, count_bits, full, load, lowest_bit, sqrt, store, to_bits, to_mask, total, where
from sbrtf_kernels.vector_math import log, multiply, scatter_normals


class PackedCells(NamedTuple):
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


class Scratch(NamedTuple):
    """One thread's working arrays, for one chunk at a time."""

    rows: NDArray  # (P, T, Q) λ ∘ site ∘ interval
    normal: NDArray  # (P, T, 16) U + L
    errors: NDArray  # (P, T, 16) Σ E over a group's chunks
    odds: NDArray  # (T, 4, 16)
    terms_by_bin: NDArray  # (B, P, 2, 3) see `weigh_evidence`
    terms_by_interval: NDArray  # (T, P, 3)
    entry: NDArray  # (T,) the chance that state 0 enters state 3
    lift: NDArray  # (4, 4) θ[1] / θ[0]
    no_states: NDArray  # (T, 3) zeros, for the site beyond the last
    places: NDArray  # (16 T,) uint32
    packed: NDArray  # (16 T,)
    ones: NDArray  # (1,)


def new_scratch(now: Parameters) -> Scratch:
    """Allocate working arrays that suit these parameters."""
    (variables, intervals, _), bins = now.interval.shape, now.noise.shape[3]
    return Scratch(
        rows=aligned_zeros(now.interval.shape),
        normal=aligned_zeros((variables, intervals, LANES)),
        errors=aligned_zeros((variables, intervals, LANES)),
        odds=aligned_zeros((intervals, STATES, LANES)),
        terms_by_bin=aligned_zeros((bins, variables, 2, 3)),
        terms_by_interval=aligned_zeros((intervals, variables, 3)),
        entry=aligned_zeros((intervals,)),
        lift=aligned_zeros((STATES, STATES)),
        no_states=np.zeros((intervals, STATES - 1), np.uint16),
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
def _evidence_terms(terms: tuple[NDArray, NDArray], ratios: NDArray, now: Parameters, s: int, group: int) -> None:
    """Find c in log N(r; μ, 1/γ + 1/ν) − log N(r; 0, 1/γ) = c · (1, r, r²), for one site and group of days.

    c goes in terms[0][b, p, k] for states 1 and 2, and in terms[1][t, p] for state 3. `ratios` is a working array.
    """
    by_bin, by_interval = terms
    span = len(by_interval) // len(by_bin)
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


@subroutine
def _list_draws(places: NDArray, readings: NDArray, states: NDArray, active: int) -> int:
    """Put the flat places of a chunk's (T, 16) missing cells and outliers in `places`, and return their number."""
    count = 0
    for first in range(0, len(readings), 4):
        bits = np.uint64(0)
        for t in range(first, first + 4 if first + 4 < len(readings) else len(readings)):
            reading = load(readings, (t, 0))
            mask = states[t, 0] | states[t, 1] | states[t, 2] | (active & ~to_bits(reading == reading))
            bits |= np.uint64(mask) << np.uint64(LANES * (t - first))
        while bits:
            places[np.uintp(count)] = LANES * first + np.intp(lowest_bit(bits))
            bits, count = bits & (bits - np.uint64(1)), count + 1
    return count


@subroutine
def draw_clean(
    clean: NDArray,
    readings: NDArray,
    normal: tuple[NDArray, NDArray],
    states: NDArray,
    noise: NDArray,
    slab: tuple[NDArray, NDArray, NDArray],
    active: int,
    sums: tuple[NDArray, NDArray, NDArray],
) -> None:
    """Draw Z = L + E for one variable's chunk (T, 16), given the states.

    Ordinary cell: E = Y − U − L = r. Other: E ~ N(ν (r − μ)/(γ + ν), 1/(γ + ν)) and X = r − E. Missing: E ~ N(0, 1/γ).
    `normal` is (U + L, U), and `noise` is γ by bin. `slab` is μ and ν of states 1 and 2, then state 3's (T, 2).
    Adds to `sums`: this variable's squares, its slab sums, and E lane by lane, (T, 16).
    On entry, `clean` holds a standard normal for each cell that needs one.
    """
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
                error = where(to_mask(third), shrunk + draw * math.sqrt(variance), error)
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
    s: int,
    cells: PackedCells,
    chunks: Chunks,
    now: Parameters,
    sums: Sums,
    scratch: Scratch,
    keys: NDArray,
    persistent: bool,
    spreading: bool,
) -> None:
    """Make the first pass: reconstruct L, draw the states, X and the missing cells, and add to the sums.

    keys (S, C, P + 1) name the random streams. With `spreading`, adjacent sites must not be drawn at once.
    """
    sites, _, variables, intervals, _ = cells.readings.shape
    rows, normal, errors, odds, by_bin, by_interval, entry, lift, no_states, places, packed, ones = scratch
    terms, bins = (by_bin, by_interval), len(by_bin)
    for i in range(STATES):
        for j in range(STATES):
            lift[i, j] = (now.transition[1, i, j] + 1e-30) / (now.transition[0, i, j] + 1e-30)
    for p in range(variables):
        _site_rows(rows[p], now.site[p, s], now.interval[p], ones)

    for c in range(len(chunks.group)):
        group, active, states, readings = chunks.group[c], chunks.active[c], cells.states[s, c], cells.readings[s, c]
        if c == 0 or group != chunks.group[c - 1]:
            _evidence_terms(terms, packed, now, s, group)
            for t in range(intervals):
                entry[t] = now.entry[s, group, t * bins // intervals, 0]
        for p in range(variables):
            for t in range(intervals):
                store(normal, (p, t, 0), full(now.profile[p, s, group, t]))
            upcoming = np.intp(readings[p].ctypes.data), readings[p].nbytes
            multiply(normal[p], rows[p, :, : now.rank[p]], now.day_by_rank[p, c], np.bool_(True), upcoming)
        weigh_evidence(odds, readings, normal, terms, 3 if now.transition[0, 0, 2] > 0 else 1)
        if spreading and s > 0:
            weigh_by_neighbour(odds, cells.states[s - 1, c], lift)
        if persistent:
            ahead = cells.states[s + 1, c] if spreading and s + 1 < sites else no_states
            draw_chain(states, odds, now.transition, entry, ahead, active, keys[s, c, variables])
        else:
            draw_independent(states, odds, now.transition[0, 0], active, keys[s, c, variables])
        for p in range(variables if chunks.fitted[c] else 0):
            clean, slab = cells.clean[s, c, p], (now.slab_mean[p], now.slab[p], now.recurrent[p, s, group])
            given, noise = (normal[p], now.profile[p, s, group]), now.noise[p, s, group]
            totals = sums.squares[p, s, group], sums.slab[p, s], errors[p]
            scatter_normals(clean, keys[s, c, p], places[: _list_draws(places, readings[p], states, active)], packed)
            draw_clean(clean, readings[p], given, states, noise, slab, active, totals)
            upcoming = np.intp(clean.ctypes.data) + clean.nbytes, clean.nbytes
            multiply(sums.by_interval[p, s, group], clean[:, :LANES], now.day[p, c], np.bool_(True), upcoming)
        for p in range(variables if c + 1 == len(chunks.group) or group != chunks.group[c + 1] else 0):
            for t in range(intervals):
                sums.errors[p, s, group, t] = total(load(errors, (p, t, 0)))
                store(errors, (p, t, 0), full(0))


@kernel
def contract_site(
    s: int, cells: PackedCells, chunks: Chunks, now: Parameters, sums: Sums, scratch: Scratch, spreading: bool
) -> None:
    """Make the second pass: fill `sums.by_day` from the new γ, site and interval factors, and count transitions."""
    sites, _, variables, _, _ = cells.clean.shape
    group, rows = -1, scratch.rows
    for c in range(len(chunks.group)):
        if not chunks.fitted[c]:
            continue
        for p in range(variables):
            if group != chunks.group[c]:
                _site_rows(rows[p], now.site[p, s], now.interval[p], now.noise[p, s, chunks.group[c]])
            rank, clean = now.rank[p], cells.clean[s, c, p]
            upcoming = np.intp(clean.ctypes.data) + clean.nbytes, clean.nbytes
            multiply(sums.by_day[p, s, c, :rank], rows[p, :, :rank].T, clean, np.bool_(False), upcoming)
        group = chunks.group[c]
        ahead = cells.states[s + 1, c] if spreading and s + 1 < sites else scratch.no_states
        count_transitions(sums.transitions[s], sums.entries[s, group], cells.states[s, c], ahead, chunks.active[c])
