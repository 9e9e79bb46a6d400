"""Conditionals of one variable's low-rank part. Each row of a factor, and all of λ, is one Gaussian.

Z is complete (outliers subtracted, gaps drawn), so precisions are sums of Hadamard products of small Gram
matrices, held flat as R² vectors. Notation: k_n = week[w(n)] ∘ weekday[d(n)], and [x] = x xᵀ.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.model import Calendar, Factors


@kernel
def _add_outer(out: NDArray, x: NDArray) -> None:
    """out += [x]"""
    square = out.reshape(len(x), len(x))
    for i in range(len(x)):
        for j in range(len(x)):
            square[i, j] += x[i] * x[j]


@kernel
def _add_product(out: NDArray, x: NDArray, y: NDArray) -> None:
    """out += x ∘ y"""
    for i in range(len(out)):
        out[i] += x[i] * y[i]


@kernel
def _grams(rows: NDArray, count: int) -> NDArray:
    """Σ [row] over each of `count` equal runs of rows: (count, R²)."""
    grams = np.zeros((count, rows.shape[1] ** 2))
    for i in range(len(rows)):
        _add_outer(grams[i * count // len(rows)], rows[i])
    return grams


@kernel
def draw_rows(rows: NDArray, gram: NDArray, shift: NDArray, scale: NDArray, prior: NDArray, rng: Generator) -> None:
    """rows[i] ~ N(Λ⁻¹ shift[i], Λ⁻¹) with Λ = diag(prior) + [scale] ∘ gram; rows and shift are (n, R)."""
    rank = len(prior)
    lower, x = np.empty((rank, rank)), np.empty(rank)
    for i in range(rank):
        for j in range(i + 1):
            rest = gram[i * rank + j] * scale[i] * scale[j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            # The data's part of a pivot cannot be negative, whatever rounding says. Diagonals hold reciprocals.
            lower[i, j] = rest * lower[j, j] if j < i else 1 / np.sqrt(prior[i] + max(rest, 0.0))
    for n in range(len(rows)):
        for i in range(rank):
            rest = shift[n, i]
            for k in range(i):
                rest -= lower[i, k] * x[k]
            x[i] = rest * lower[i, i]
        for i in range(rank):
            x[i] += rng.standard_normal()
        for i in range(rank - 1, -1, -1):
            rows[n, i] = value = x[i] * lower[i, i]
            for k in range(i):
                x[k] -= lower[i, k] * value


@kernel
def day_grams(factors: Factors, calendar: Calendar, groups: int) -> NDArray:
    """K_g = Σ_{n in g} [k_n] over the fitted days: (G, R²)."""
    rank = len(factors.weight)
    grams, row = np.zeros((groups, rank * rank)), np.empty(rank)
    for n in range(len(calendar.week)):
        if calendar.fitted[n]:
            for r in range(rank):
                row[r] = factors.week[calendar.week[n], r] * factors.weekday[calendar.weekday[n], r]
            _add_outer(grams[calendar.group[n]], row)
    return grams


@kernel
def draw_intervals(factors: Factors, by_interval: NDArray, noise: NDArray, days: NDArray, rng: Generator) -> None:
    """Row t in bin b: Λ = I + [λ] ∘ Σ_sg γ_sgb [site_s] ∘ K_g; shift = λ ∘ Σ_sg γ_sgb site_s ∘ by_interval[s, g, t]."""
    (sites, groups, bins), (intervals, rank) = noise.shape, factors.interval.shape
    span, shift, row = intervals // bins, np.zeros((intervals, rank)), np.empty(rank)
    for s in range(sites):
        for g in range(groups):
            for b in range(bins):
                for r in range(rank):
                    row[r] = noise[s, g, b] * factors.weight[r] * factors.site[s, r]
                for t in range(b * span, (b + 1) * span):
                    for r in range(rank):
                        shift[np.uintp(t), r] += row[r] * by_interval[s, g, np.uintp(t), r]
    weighted = np.dot(noise.reshape(sites, groups * bins).T, _grams(factors.site, sites))
    for b in range(bins):
        gram, part = np.zeros(rank * rank), slice(b * span, (b + 1) * span)
        for g in range(groups):
            _add_product(gram, weighted[g * bins + b], days[g])
        draw_rows(factors.interval[part], gram, shift[part], factors.weight, np.ones(rank), rng)


@kernel
def draw_sites(
    factors: Factors, by_interval: NDArray, noise: NDArray, days: NDArray, rng: Generator
) -> tuple[NDArray, NDArray]:
    """Row s: Λ = I + [λ] ∘ Σ_g K_g ∘ H_sg, with H_sg = Σ_t γ [interval_t]; shift = λ ∘ m_s.

    m_s = Σ_gt γ interval_t ∘ by_interval[s, g, t]. Returns what the later draws need of the new rows:
    Q_g = Σ_s [site_s] ∘ H_sg, (G, R²), and Σ_s site_s ∘ m_s, (1, R).
    """
    (sites, groups, bins), (intervals, rank) = noise.shape, factors.interval.shape
    weighted = np.dot(noise.reshape(sites * groups, bins), _grams(factors.interval, bins))
    others, weight_shift, span = np.zeros((groups, rank * rank)), np.zeros((1, rank)), intervals // bins
    for s in range(sites):
        gram, moment, shift = np.zeros(rank * rank), np.zeros(rank), np.zeros((1, rank))
        for g in range(groups):
            _add_product(gram, weighted[s * groups + g], days[g])
            for t in range(intervals):
                gamma = noise[s, g, t // span]
                for r in range(rank):
                    moment[r] += gamma * factors.interval[t, r] * by_interval[s, g, t, r]
        _add_product(shift[0], moment, factors.weight)
        draw_rows(factors.site[s : s + 1], gram, shift, factors.weight, np.ones(rank), rng)
        _add_product(weight_shift[0], moment, factors.site[s])
        own = _grams(factors.site[s : s + 1], 1)[0]
        for g in range(groups):
            _add_product(others[g], own, weighted[s * groups + g])
    return others, weight_shift


@kernel
def draw_weights(factors: Factors, days: NDArray, others: NDArray, shift: NDArray, rng: Generator) -> None:
    """λ: Λ = diag(τ) + Σ_g K_g ∘ Q_g, with τ_r = Π_{l ≤ r} δ_l."""
    rank = len(factors.weight)
    gram = np.zeros(rank * rank)
    for g in range(len(days)):
        _add_product(gram, days[g], others[g])
    draw_rows(factors.weight.reshape(1, rank), gram, shift, np.ones(rank), np.cumprod(factors.shrinkage), rng)


@kernel
def draw_shrinkage(factors: Factors, shape: float, rng: Generator) -> None:
    """δ_r ~ Gamma(a0 + (R − r)/2, 1 + ½ Σ_{h ≥ r} λ_h² Π_{l ≤ h, l ≠ r} δ_l), r counted from 0."""
    rank = len(factors.weight)
    for r in range(rank):
        rate, product = 1.0, 1.0
        for h in range(rank):
            product *= 1.0 if h == r else factors.shrinkage[h]
            rate += 0.5 * factors.weight[h] ** 2 * product if h >= r else 0.0
        factors.shrinkage[r] = rng.standard_gamma(shape + 0.5 * (rank - r)) / rate


@kernel
def sum_over_sites(by_day: NDArray, lanes: NDArray, days: int, rank: int) -> NDArray:
    """(S, C, Q, 16) to (N, R); `lanes` (C, 16) gives the day in each lane."""
    moments = np.zeros((days, rank))
    for c in range(len(lanes)):
        block = np.zeros((rank, lanes.shape[1]))
        flat = block.reshape(block.size)
        for s in range(len(by_day)):
            part = by_day[s, c].ravel()
            for i in range(len(flat)):
                flat[i] += part[i]
        for lane in range(lanes.shape[1]):
            for r in range(rank if lanes[c, lane] >= 0 else 0):
                moments[lanes[c, lane], r] = block[r, lane]
    return moments


@kernel
def draw_day_factor(
    own: tuple[NDArray, NDArray],
    partner: tuple[NDArray, NDArray],
    prior: tuple[float, float],
    calendar: Calendar,
    given: tuple[NDArray, NDArray, NDArray],
    rng: Generator,
) -> None:
    """The week factor given the weekday factor, or the reverse; each comes as (factor, its row for every day).

    Row i, with prior N(m, 1/κ): Λ = κI + [λ] ∘ Σ_{n in i} [partner_n] ∘ Q_g(n), and
    shift = κm + Σ_{n in i} partner_n ∘ moments_n. `prior` is (m, κ) and `given` is (λ, Q, moments).
    """
    (factor, row_of), (other, other_row_of), (weight, others, moments) = own, partner, given
    count, rank = factor.shape
    grams, shift = np.zeros((count, rank * rank)), np.full((count, rank), prior[0] * prior[1])
    other_grams = _grams(other, len(other))
    for n in range(len(row_of)):
        if calendar.fitted[n]:
            _add_product(grams[row_of[n]], other_grams[other_row_of[n]], others[calendar.group[n]])
            _add_product(shift[row_of[n]], other[other_row_of[n]], moments[n])
    for i in range(count):
        draw_rows(factor[i : i + 1], grams[i], shift[i : i + 1], weight, np.full(rank, prior[1]), rng)
