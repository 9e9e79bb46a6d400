"""The sampler's inputs and unknowns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

STATES = 3
"""A cell is ordinary (0), an outlier of the kind sought (1), or another outlier (2)."""


class Calendar(NamedTuple):
    """Where each of the N days sits in the tensor. Days may be absent, so part weeks need no padding."""

    week: NDArray  # (N,) index into the week factor
    weekday: NDArray  # (N,) index into the weekday factor
    group: NDArray  # (N,) days of one group share their noise levels
    fitted: NDArray  # (N,) False for a day whose cells get states but inform no parameter

    def members(self, groups: int) -> NDArray:
        """Return which days are fitted days of each group: (G, N)."""
        return (self.group == np.arange(groups)[:, None]) & self.fitted


class Factors(NamedTuple):
    """One variable's L[s, n, t] = Σ_r weight[r] site[s, r] week[w(n), r] weekday[d(n), r] interval[t, r]."""

    site: NDArray  # (S, R)
    week: NDArray  # (W, R)
    weekday: NDArray  # (D, R)
    interval: NDArray  # (T, R)
    weight: NDArray  # (R,) λ
    shrinkage: NDArray  # (R,) δ


class ProfilePrior(NamedTuple):
    """The prior of U, what recurs at each site in each group of days: an AR(1) series over the day."""

    mean: NDArray  # (P, S, G, T)
    sd: NDArray  # (P,)
    correlation: float  # between successive intervals


@dataclass(frozen=True)
class Model:
    """Y_p = U_p + L_p + [state > 0] X_p + E_p, with X_p ~ N(slab_mean, 1/ν) by state and E_p ~ N(0, 1/γ).

    Gamma priors are (shape, rate). Factor entries are N(0, 1) a priori, except the week factor's.
    """

    shrinkage_shape: NDArray  # (P,) a0 of δ ~ Gamma(a0, 1)
    week_mean: float
    week_precision: float
    noise_shape: float  # of γ's prior
    noise_rate: NDArray  # (P,)
    noise_floor: NDArray  # (P,) or (P, S, G, B); each observed cell adds floor²/2 to γ's rate, so 1/γ stays above it
    local_floor: float  # the floor is raised to this share of the robust noise level at the start
    noise_bins: int  # B, a divisor of T; 0 for one γ per variable over all sites, days and intervals
    slab_mean: NDArray  # (P, 2) for states 1 and 2
    slab_prior: NDArray  # (P, 2, 2) of ν, for states 1 and 2
    rate_prior: NDArray  # (3,) Dirichlet counts of π, the states' prior probabilities; 0 forbids a state
    learn_rates: bool
    profile_prior: ProfilePrior | None = None  # without it U is 0


@dataclass(frozen=True)
class Schedule:
    """How long to run, and how the rank adapts during burn-in."""

    rank: int
    max_rank: int
    adapt_rank: bool
    drop_below: float  # φ: a component's root mean square, relative to the data's
    adapt_chance: float  # exp(β0)
    adapt_decay: float  # −β2
    burn_in: int
    samples: int
    settle: bool  # end burn-in early once the chain stops drifting
    median_start: bool = True  # or else from random factors
