"""Adapting the rank. This is no Gibbs step, so it runs only during burn-in."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.compiler import kernel
from sbrtf_kernels.sampler.model import Factors


@kernel
def component_sizes(factors: Factors) -> NDArray:
    """Each component's root mean square over the tensor: |λ_r| Π rms(u_r). λ alone drifts against the columns."""
    sizes = np.empty(len(factors.weight))
    for r in range(len(sizes)):
        square = factors.weight[r] ** 2
        for factor in (factors.site, factors.week, factors.weekday, factors.interval):
            column = 0.0
            for i in range(len(factor)):
                column += factor[i, r] ** 2
            square *= column / len(factor)
        sizes[r] = np.sqrt(square)
    return sizes


@kernel
def _columns(factor: NDArray, source: NDArray, mean: float, sd: float, rng: Generator) -> NDArray:
    """The columns listed in `source`; −1 stands for a new one, drawn from N(mean, sd²)."""
    out = np.empty((len(factor), len(source)))
    for i in range(len(factor)):
        for r in range(len(source)):
            out[i, r] = factor[i, source[r]] if source[r] >= 0 else mean + sd * rng.standard_normal()
    return out


@kernel
def adapt_rank(
    factors: Factors, threshold: float, max_rank: int, week_prior: tuple[float, float], shape: float, rng: Generator
) -> Factors:
    """Drop the components smaller than `threshold`, or else add one from the prior, too light to disturb the fit."""
    sizes = component_sizes(factors)
    source, count = np.full(len(sizes) + 1, -1), 0
    for r in range(len(sizes)):
        if sizes[r] >= threshold or (count == 0 and r == len(sizes) - 1):
            source[count], count = r, count + 1
    source = source[: count + (count == len(sizes) and count < max_rank)]
    return Factors(
        _columns(factors.site, source, 0.0, 1.0, rng),
        _columns(factors.week, source, week_prior[0], week_prior[1] ** -0.5, rng),
        _columns(factors.weekday, source, 0.0, 1.0, rng),
        _columns(factors.interval, source, 0.0, 1.0, rng),
        _columns(factors.weight.reshape(1, -1), source, threshold / 2, 0.0, rng)[0],
        _columns(factors.shrinkage.reshape(1, -1), source, shape, 0.0, rng)[0],
    )
