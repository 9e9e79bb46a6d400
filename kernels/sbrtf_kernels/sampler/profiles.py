"""The conditional of one variable's profiles: a smooth curve over the day for each site and group of days."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.model import Calendar, Factors


def sum_low_rank(factors: Factors, calendar: Calendar, groups: int) -> tuple[NDArray, NDArray]:
    """Sum L over each group's fitted days. Returns the sums, (S, G, T), and the numbers of days, (G,)."""
    members = (calendar.group == np.arange(groups)[:, None]) & calendar.fitted
    days = members @ (factors.week[calendar.week] * factors.weekday[calendar.weekday])
    rows = ((factors.weight * factors.site)[:, None] * days).reshape(-1, len(factors.weight))
    return (rows @ factors.interval.T).reshape(len(factors.site), groups, -1), members.sum(axis=1)


@kernel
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
    (mean, sd, correlation), (sites, groups, intervals) = prior, profile.shape
    span, innovation = intervals // noise.shape[2], 1 / (sd * sd * (1 - correlation * correlation))
    beside = -correlation * innovation
    # Λ = F D Fᵀ, with F unit lower bidiagonal. Groups go side by side, so that their divisions overlap.
    inverse, solved = np.zeros((intervals + 1, groups)), np.zeros((intervals + 1, groups))
    for s in range(sites):
        for t in range(intervals):
            diagonal = innovation * (1 + correlation * correlation * ((t > 0) + (t < intervals - 1) - 1))
            b = t // span
            for g in range(groups):
                gamma, below = noise[s, g, b], beside * inverse[t, g]
                inverse[t + 1, g] = 1 / (diagonal + days[g] * gamma - beside * below)
                shift = gamma * (errors[s, g, t] + days[g] * (profile[s, g, t] - mean[s, g, t]))
                solved[t + 1, g] = shift - below * solved[t, g]
        for g in range(groups):
            after = 0.0
            for t in range(intervals - 1, -1, -1):
                own = inverse[t + 1, g]
                after = (solved[t + 1, g] - beside * after) * own + np.sqrt(own) * rng.standard_normal()
                profile[s, g, t] = mean[s, g, t] + after
