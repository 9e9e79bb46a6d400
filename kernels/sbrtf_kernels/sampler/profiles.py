"""The conditional of one variable's profiles: a smooth curve over the day for each site and group of days."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.factors import day_rows
from sbrtf_kernels.sampler.model import Calendar, Factors


def sum_low_rank(factors: Factors, calendar: Calendar, groups: int) -> tuple[NDArray, NDArray]:
    """Sum L over each group's fitted days. Returns the sums, (S, G, T), and the numbers of days, (G,)."""
    members = calendar.members(groups)
    days = members @ day_rows(factors, calendar)
    rows = ((factors.weight * factors.site)[:, None] * days).reshape(-1, len(factors.weight))
    return (rows @ factors.interval.T).reshape(len(factors.site), groups, -1), members.sum(axis=1)


def draw_profiles(
    profile: NDArray,
    errors: NDArray,
    days: NDArray,
    noise: NDArray,
    prior: tuple[NDArray, float, float],
    rng: Generator,
) -> None:
    """Draw each U[s, g] as one Gaussian: U − m ~ N(Λ⁻¹ h, Λ⁻¹), Λ = K + diag(n_g γ), h = γ (Σ E + n_g (U − m)).

    `prior` is (m, σ, ρ), and K is the tridiagonal precision of an AR(1) series with spread σ and correlation ρ.
    profile, m and errors = Σ E are (S, G, T); days = n is (G,); noise = γ is (S, G, B).
    """
    (mean, sd, correlation), intervals = prior, profile.shape[2]
    innovation, neighbours = 1 / (sd**2 * (1 - correlation**2)), np.full(intervals, 2)
    np.subtract.at(neighbours, [0, -1], 1)
    gamma, days = noise.repeat(intervals // noise.shape[2], axis=2), days[:, None]
    diagonal = innovation * (1 + correlation**2 * (neighbours - 1)) + days * gamma
    departure = gamma * (errors + days * (profile - mean))
    _solve_tridiagonal(departure, diagonal, -correlation * innovation, rng.standard_normal(profile.shape))
    profile[:] = mean + departure


@kernel
def _solve_tridiagonal(series: NDArray, diagonal: NDArray, beside: float, normals: NDArray) -> None:
    """Replace each series h by F⁻ᵀ (D⁻¹ F⁻¹ h + D^-½ z), a draw from N(Λ⁻¹ h, Λ⁻¹); the arrays are (S, G, T).

    Λ = F D Fᵀ has `diagonal`, which is overwritten with D⁻¹, and `beside` next to it. F is unit lower bidiagonal.
    Groups go side by side, so that their divisions overlap.
    """
    sites, groups, intervals = series.shape
    for s in range(sites):
        for t in range(intervals):
            for g in range(groups):
                below = beside * diagonal[s, g, t - 1] if t else 0.0
                diagonal[s, g, t] = 1 / (diagonal[s, g, t] - beside * below)
                series[s, g, t] -= below * series[s, g, t - 1]
        for g in range(groups):
            after = 0.0
            for t in range(intervals - 1, -1, -1):
                own = diagonal[s, g, t]
                series[s, g, t] = after = (series[s, g, t] - beside * after) * own + own**0.5 * normals[s, g, t]
