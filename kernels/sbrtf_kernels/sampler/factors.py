"""Conditionals of one variable's low-rank part. Each row of a factor, and all of λ, is one Gaussian.

Z is complete (outliers subtracted, gaps drawn), so precisions are sums of Hadamard products of small Gram
matrices. Notation: k_n = week[w(n)] ∘ weekday[d(n)], and [x] = x xᵀ.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.model import Calendar, Factors


@kernel
def _solve_rows(rows: NDArray, grams: NDArray, prior: NDArray, normals: NDArray) -> None:
    """Replace each row h by F⁻ᵀ (F⁻¹ h + z), where F Fᵀ = diag(prior) + gram, and z is its row of `normals`.

    rows and normals are (K, n, R), and the n rows of a block share its gram, (K, R, R), which is overwritten with F.
    """
    rank = len(prior)
    for block in range(len(grams)):
        for i in range(rank):
            for j in range(i + 1):
                rest = grams[block, i, j]
                for k in range(j):
                    rest -= grams[block, i, k] * grams[block, j, k]
                if j < i:
                    grams[block, i, j] = rest * grams[block, j, j]
                else:
                    # The data's part of a pivot cannot be negative, whatever rounding says. Diagonals hold reciprocals.
                    grams[block, i, i] = (prior[i] + (rest if rest > 0 else 0.0)) ** -0.5
        for n in range(rows.shape[1]):
            for i in range(rank):
                rest = rows[block, n, i]
                for k in range(i):
                    rest -= grams[block, i, k] * rows[block, n, k]
                rows[block, n, i] = rest * grams[block, i, i]
            for i in range(rank - 1, -1, -1):
                rows[block, n, i] = value = (rows[block, n, i] + normals[block, n, i]) * grams[block, i, i]
                for k in range(i):
                    rows[block, n, k] -= grams[block, i, k] * value


def _draw_rows(grams: NDArray, shift: NDArray, prior: NDArray, rng: Generator) -> NDArray:
    """Draw row i from N(Λ⁻¹ shift[i], Λ⁻¹), with Λ = diag(prior) + gram.

    shift is (n, R). grams is (K, R, R), with one for each of K equal runs of rows.
    """
    rows = np.array(shift, float, order="C").reshape(len(grams), -1, len(prior))
    _solve_rows(rows, np.array(grams, order="C"), prior, rng.standard_normal(rows.shape))
    return rows.reshape(shift.shape)


def _outer(rows: NDArray) -> NDArray:
    """Return [row] for each row: (..., R) to (..., R, R)."""
    return rows[..., :, None] * rows[..., None, :]


def _mix(weights: NDArray, grams: NDArray) -> NDArray:
    """Return Σ_k weights[..., k] grams[k], for grams (K, R, R)."""
    mixed = weights.reshape(-1, len(grams)) @ grams.reshape(len(grams), -1)
    return mixed.reshape(*weights.shape[:-1], *grams.shape[1:])


def _add_up(row: NDArray, column: NDArray, terms: NDArray | None, shape: tuple[int, ...]) -> NDArray:
    """Sum the terms, or count them, at their places in a matrix. `np.add.at` is several times slower."""
    return np.bincount((row * shape[1] + column).ravel(), terms, shape[0] * shape[1]).reshape(shape).astype(float)


def day_rows(factors: Factors, calendar: Calendar) -> NDArray:
    """Return k_n for every day: (N, R)."""
    return factors.week[calendar.week] * factors.weekday[calendar.weekday]


def day_grams(factors: Factors, calendar: Calendar, groups: int) -> NDArray:
    """Return K_g = Σ_{n in g} [k_n] over the fitted days: (G, R, R)."""
    rows = day_rows(factors, calendar)
    return (calendar.members(groups)[:, None] * rows.T) @ rows


def weigh_by_noise(by_interval: NDArray, noise: NDArray, rank: int) -> NDArray:
    """Return M[s, t] = Σ_g γ[s, g, bin of t] by_interval[s, g, t]: (S, G, T, Q) to (S, T, R)."""
    sites, groups, bins = noise.shape
    blocks = by_interval.reshape(sites, groups, bins, -1).transpose(0, 2, 1, 3)
    moments = noise.transpose(0, 2, 1)[:, :, None].astype(np.float32, order="C") @ blocks
    return moments.reshape(sites, *by_interval.shape[2:])[..., :rank].astype(float)


def draw_intervals(factors: Factors, moments: NDArray, noise: NDArray, days: NDArray, rng: Generator) -> None:
    """Draw the interval factor, given M = `moments`, γ = `noise` (S, G, B) and K = `days`.

    Row t in bin b has Λ = I + [λ] ∘ Σ_sg γ_sgb [site_s] ∘ K_g, and shift = λ ∘ Σ_s site_s ∘ M[s, t].
    """
    scaled = factors.weight * factors.site
    grams = np.einsum("gbij,gij->bij", _mix(noise.transpose(1, 2, 0), _outer(scaled)), days)
    factors.interval[:] = _draw_rows(grams, np.einsum("str,sr->tr", moments, scaled), np.ones(scaled.shape[1]), rng)


def draw_sites(
    factors: Factors, moments: NDArray, noise: NDArray, days: NDArray, rng: Generator
) -> tuple[NDArray, NDArray]:
    """Draw the site factor, given M = `moments`, γ = `noise` (S, G, B) and K = `days`.

    Row s has Λ = I + [λ] ∘ Σ_g K_g ∘ H_sg, with H_sg = Σ_t γ [interval_t], and shift = λ ∘ m_s, with
    m_s = Σ_t interval_t ∘ M[s, t]. Returns what the later draws need of the new rows:
    Q_g = Σ_s [site_s] ∘ H_sg, (G, R, R), and Σ_s site_s ∘ m_s, (1, R).
    """
    weight, by_bin = factors.weight, factors.interval.reshape(noise.shape[2], -1, len(factors.weight))
    intervals = _mix(noise, by_bin.transpose(0, 2, 1) @ by_bin)
    sums = np.einsum("str,tr->sr", moments, factors.interval)
    grams = np.einsum("sgij,gij->sij", intervals, days * _outer(weight))
    factors.site[:] = _draw_rows(grams, weight * sums, np.ones(len(weight)), rng)
    return np.einsum("sgij,sij->gij", intervals, _outer(factors.site)), (factors.site * sums).sum(0, keepdims=True)


def draw_weights(factors: Factors, days: NDArray, others: NDArray, shift: NDArray, rng: Generator) -> None:
    """Draw λ, whose Λ = diag(τ) + Σ_g K_g ∘ Q_g, with τ_r = Π_{l ≤ r} δ_l, K = `days` and Q = `others`."""
    factors.weight[:] = _draw_rows((days * others).sum(0, keepdims=True), shift, factors.shrinkage.cumprod(), rng)[0]


def draw_shrinkage(factors: Factors, shape: float, rng: Generator) -> None:
    """Draw δ_r ~ Gamma(a0 + (R − r)/2, 1 + ½ Σ_{h ≥ r} λ_h² Π_{l ≤ h, l ≠ r} δ_l) in turn, with r counted from 0."""
    rank, old = len(factors.weight), factors.shrinkage.tolist()
    tails = (factors.weight**2 * factors.shrinkage.cumprod())[::-1].cumsum()[::-1].tolist()
    change = 1.0  # of the product of the δ drawn so far
    for r, draw in enumerate(rng.standard_gamma(shape + (rank - np.arange(rank)) / 2).tolist()):
        factors.shrinkage[r] = new = draw / (1 + 0.5 * tails[r] * change / old[r])
        change *= new / old[r]


def draw_day_factor(
    own: tuple[NDArray, NDArray],
    partner: tuple[NDArray, NDArray],
    prior: tuple[float, float],
    calendar: Calendar,
    given: tuple[NDArray, NDArray, NDArray],
    rng: Generator,
) -> None:
    """Draw the week factor given the weekday factor, or the reverse. Each comes as (factor, its row for every day).

    Row i, with prior N(m, 1/κ), has Λ = κI + [λ] ∘ Σ_{n in i} [partner_n] ∘ Q_g(n), and
    shift = κm + Σ_{n in i} partner_n ∘ moments_n. `prior` is (m, κ), and `given` is (λ, Q, moments (N, R)).
    """
    (factor, row_of), (other, other_row_of), (weight, others, moments) = own, partner, given
    row, other_row, group = row_of[calendar.fitted], other_row_of[calendar.fitted], calendar.group[calendar.fitted]
    days = _add_up(row, group * len(other) + other_row, None, (len(factor), len(others) * len(other)))
    days = days.reshape(len(factor), len(others), len(other))
    grams = np.einsum("ngij,gij->nij", _mix(days, _outer(weight * other)), others)
    terms = (other[other_row] * moments[calendar.fitted]).ravel()
    shift = prior[0] * prior[1] + _add_up(row[:, None], np.arange(len(weight)), terms, factor.shape)
    factor[:] = _draw_rows(grams, shift, np.full(len(weight), float(prior[1])), rng)
