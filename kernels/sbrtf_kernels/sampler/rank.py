"""Adapting the rank. This is no Gibbs step, so it runs only during burn-in."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.sampler.model import Factors


def component_sizes(factors: Factors) -> NDArray:
    """Return each component's root mean square over the tensor, |λ_r| Π rms(u_r).

    λ alone would not do, since it drifts against the columns.
    """
    squares = [np.mean(factor**2, axis=0) for factor in (factors.site, factors.week, factors.weekday, factors.interval)]
    return np.abs(factors.weight) * np.sqrt(np.prod(squares, axis=0))


def drop_small(factors: Factors, threshold: float) -> Factors:
    """Drop the components smaller than `threshold`. The largest always stays."""
    sizes = component_sizes(factors)
    return Factors(*(part.compress(sizes >= min(threshold, sizes.max()), axis=-1) for part in factors))


def adapt_rank(
    factors: Factors, threshold: float, max_rank: int, week_prior: tuple[float, float], shape: float, rng: Generator
) -> Factors:
    """Drop the components smaller than `threshold`, or else add one from the prior, too light to disturb the fit."""
    kept = drop_small(factors, threshold)
    if len(kept.weight) < len(factors.weight) or len(kept.weight) >= max_rank:
        return kept
    site, week, weekday, interval = (rng.standard_normal((len(factor), 1)) for factor in factors[:4])
    week = week_prior[0] + week * week_prior[1] ** -0.5
    new = Factors(site, week, weekday, interval, np.array([threshold / 2]), np.array([shape]))
    return Factors(*(np.hstack(parts) for parts in zip(factors, new, strict=True)))
