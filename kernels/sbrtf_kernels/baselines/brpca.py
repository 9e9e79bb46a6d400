"""Coupled Bayesian robust PCA, after Ding, He and Carin, with the shared sparsity of Yang, Kalpakis and Biem."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from sbrtf_kernels.robust import MAD_TO_SD, nan_median, nan_quantile
from sbrtf_kernels.workers import workers

_BATCH_CELLS = 200_000  # enough to outweigh NumPy's overhead, few enough to stay in cache
_VAGUE = 1e-6
_OUTLIER_RATE = 0.1
_START_CLIP = 0.1  # of a row, at each end: more than its outliers, less than a pattern in two columns of seven


class BrpcaPosterior(NamedTuple):
    low_rank: NDArray
    """The mean of D·diag(z∘λ)·W, (groups, streams, P, N)."""
    probability: NDArray
    """That B = 1, (groups, P, N); NaN where no stream was observed."""
    rank: NDArray
    """The mean of Σz, (groups, streams)."""


@dataclass
class BrpcaState:
    """The current draw. Leading axes are (groups, streams), except that π is (groups, P, 1)."""

    clean: NDArray  # Y − B∘X with the missing cells drawn, (P, N)
    left: NDArray  # D, (P, K)
    right: NDArray  # Wᵀ, (N, K)
    weight: NDArray  # z∘λ, (K,)
    noise_precision: NDArray  # γ
    slab_precision: NDArray  # ν
    outlier_rate: NDArray  # π


def brpca(
    values: NDArray,
    *,
    max_rank: int,
    burn_in: int,
    samples: int,
    seed: int = 0,
    threads: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> BrpcaPosterior:
    """Gibbs-sample, for each stream's P × N matrix in `values` (groups, streams, P, N),

        Y = D·diag(z∘λ)·W + B∘X + E

    The streams of a group share B and nothing else; groups are independent. With K = `max_rank`: dₖ ~ N(0, I/P); W
    and λ ~ N(0, 1); zₖ ~ Bernoulli(1/max(K, 150)), which is its beta prior integrated out; B ~ Bernoulli(π) with each
    row's π ~ Beta(0.1N, 0.9N); X ~ N(0, 1/ν) and E ~ N(0, 1/γ). Each stream is centred and scaled to columns of about
    unit length, as those priors suppose. The thread count does not change the result.
    """
    groups, streams, rows, columns = values.shape
    result = BrpcaPosterior(
        np.empty(values.shape, np.float32), np.empty((groups, rows, columns), np.float32), np.empty((groups, streams))
    )
    size, rank = max(_BATCH_CELLS // values[0].size, 1), min(max_rank, rows, columns)
    firsts, finished = range(0, groups, size), itertools.count(1)

    def run(first: int) -> None:
        batch = slice(first, first + size)
        parts = _chain(values[batch], rank, burn_in, samples, np.random.default_rng([seed, first]))
        for whole, part in zip(result, parts, strict=True):
            whole[batch] = part
        if progress:
            progress(next(finished), len(firsts))

    with workers(threads) as each:
        each(run, firsts)
    return result


def _chain(values: NDArray, rank: int, burn_in: int, samples: int, rng: Generator) -> BrpcaPosterior:
    seen = ~np.isnan(values)
    data, centre, scale = _standardise(values, seen)
    state, missing = _start(data, rank), np.flatnonzero(~seen)
    data.ravel()[missing] = 0
    low_rank_sum, probability_sum, rank_sum = np.zeros(data.shape), np.zeros(data[:, 0].shape), np.zeros(data.shape[:2])
    for sweep in range(burn_in + samples):
        low_rank = _draw_low_rank(state, rng)
        probability = _draw_cells(state, data, seen, missing, low_rank, rng)
        if sweep >= burn_in:
            low_rank_sum += low_rank
            probability_sum += probability
            rank_sum += np.count_nonzero(state.weight, axis=-1)
    probability_sum[~seen.any(axis=1)] = np.nan
    return BrpcaPosterior(low_rank_sum / samples * scale + centre, probability_sum / samples, rank_sum / samples)


def _standardise(values: NDArray, seen: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Centre and scale each stream. One with no readings gets a NaN centre, and so a NaN low-rank part."""
    count = seen.sum(axis=(2, 3), keepdims=True)
    centre = np.nansum(values, (2, 3), np.float64, keepdims=True) / np.where(count, count, np.nan)
    variance = np.nansum((values - centre) ** 2, (2, 3), keepdims=True) / count.clip(1)
    scale = np.sqrt(np.where(variance > 0, variance, 1) * values.shape[2])
    return np.ascontiguousarray((values - centre) / scale, np.float32), centre, scale


def _start(data: NDArray, rank: int) -> BrpcaState:
    """Start from the SVD of the data with each row's extremes clipped, so that no outlier starts as a component."""
    groups, streams, rows, columns = data.shape
    typical = np.nan_to_num(nan_median(data))[..., None]
    spread = MAD_TO_SD * np.nan_to_num(nan_median(np.abs(data - typical)))[..., None]
    low, high = (np.nan_to_num(nan_quantile(data, share))[..., None] for share in (_START_CLIP, 1 - _START_CLIP))
    clean = np.where(np.isnan(data), typical, data).clip(low, high)
    left, singular, right = np.linalg.svd(clean, full_matrices=False)
    return BrpcaState(
        clean=clean,
        left=left[..., :rank],
        right=right[..., :rank, :].mT * columns**0.5,
        weight=singular[..., :rank] / columns**0.5,
        noise_precision=1 / np.maximum(np.median(spread, axis=(2, 3)).astype(float) ** 2, 1e-4 / rows),
        slab_precision=np.full((groups, streams), float(rows)),
        outlier_rate=np.full((groups, rows, 1), _OUTLIER_RATE),
    )


def _draw_low_rank(state: BrpcaState, rng: Generator) -> NDArray:
    rows = state.clean.shape[2]
    state.left = draw_factor(state.clean @ state.right, state.right, state.weight, state.noise_precision, rows, rng)
    projected = state.clean.mT @ state.left
    state.right = draw_factor(projected, state.left, state.weight, state.noise_precision, 1, rng)
    gram = _gram(state.left) * _gram(state.right)
    fit = (projected * state.right).sum(axis=-2, dtype=np.float64)
    state.weight = draw_weights(state.weight, gram, fit, state.noise_precision, rng)
    return (state.left * state.weight[..., None, :].astype(np.float32)) @ state.right.mT


def _gram(factor: NDArray) -> NDArray:
    exact = factor.astype(np.float64)
    return exact.mT @ exact


def draw_factor(
    projected: NDArray,
    other: NDArray,
    weight: NDArray,
    noise_precision: NDArray,
    prior_precision: float,
    rng: Generator,
) -> NDArray:
    """Draw all rows of one factor, each a K-dimensional Gaussian. `projected` is the data times the `other` factor."""
    pull = (noise_precision[..., None] * weight)[..., None, :]
    precision = _gram(other) * weight[..., None] * pull + prior_precision * np.eye(weight.shape[-1])
    root = np.linalg.inv(np.linalg.cholesky(precision))
    noise = rng.standard_normal(projected.shape, np.float32)
    return (((projected * pull) @ root.mT + noise) @ root).astype(np.float32)


def draw_weights(weight: NDArray, gram: NDArray, fit: NDArray, noise_precision: NDArray, rng: Generator) -> NDArray:
    """Draw each zₖ with λₖ integrated out, then λₖ.

    `gram` holds the components' inner products, `fit` theirs with Y.
    """
    weight, rank = weight.astype(np.float64), weight.shape[-1]
    precision = 1 + noise_precision[..., None] * gram.diagonal(axis1=-2, axis2=-1)
    bar = rng.logistic(size=weight.shape) + np.log(max(rank, 150) - 1) + np.log(precision) / 2
    noise = rng.standard_normal(weight.shape) / np.sqrt(precision)
    for k in range(rank):
        weight[..., k] = 0
        pull = noise_precision * (fit[..., k] - np.vecdot(gram[..., k, :], weight))
        mean = pull / precision[..., k]
        weight[..., k] = (mean + noise[..., k]) * (pull * mean / 2 > bar[..., k])
    return weight


def outlier_probability(residual: NDArray, seen: NDArray, state: BrpcaState) -> NDArray:
    """Return P(B = 1) with X integrated out. `residual` is 0 in missing cells, which then say nothing."""
    calm = 1 / state.noise_precision
    wide = calm + 1 / state.slab_precision
    slope, offset = (part.astype(np.float32) for part in ((1 / calm - 1 / wide) / 4, np.log(calm / wide) / 4))
    half_odds = np.einsum("gs,gspn->gpn", slope, residual * residual) + np.einsum("gs,gspn->gpn", offset, seen)
    half_odds += (np.log(state.outlier_rate / (1 - state.outlier_rate)) / 2).astype(np.float32)
    return (1 + np.tanh(half_odds)) / 2


def _draw_cells(
    state: BrpcaState, data: NDArray, seen: NDArray, missing: NDArray, low_rank: NDArray, rng: Generator
) -> NDArray:
    """Draw B, X, π, ν, γ and the missing cells, in that order. Returns the probabilities that B was drawn from."""
    shape, (rows, columns) = data.shape[:2], data.shape[2:]
    residual = data - low_rank
    residual *= seen
    probability = outlier_probability(residual, seen, state)
    flagged = rng.random(probability.shape, np.float32) < probability
    count = flagged.sum(axis=-1, keepdims=True)
    state.outlier_rate = rng.beta(_OUTLIER_RATE * columns + count, (2 - _OUTLIER_RATE) * columns - count)

    cells = np.flatnonzero(flagged[:, None] & seen)
    stream, noise = cells // (rows * columns), state.noise_precision.ravel()
    variance = 1 / (noise + state.slab_precision.ravel())
    outlier = (noise * variance)[stream] * residual.ravel()[cells]
    outlier += np.sqrt(variance)[stream] * rng.standard_normal(len(cells))
    residual.ravel()[cells] -= outlier
    # One imagined outlier of the data's own size: with a vague prior, a sweep without any would end them for good.
    outliers, squares = (np.bincount(stream, each, len(noise)).reshape(shape) for each in (None, outlier**2))
    state.slab_precision = rng.gamma((1 + outliers) / 2, 2 / (1 / rows + squares))

    flat = residual.reshape(*shape, -1)
    observed = rows * columns - np.diff(np.searchsorted(missing, np.arange(len(noise) + 1) * rows * columns))
    drawn = rng.gamma(_VAGUE + observed.reshape(shape) / 2, 1 / (_VAGUE + np.vecdot(flat, flat) / 2))
    state.noise_precision = np.where(observed.reshape(shape) > 0, drawn, rows)

    noise_sd = state.noise_precision.ravel() ** -0.5
    residual.ravel()[missing] = noise_sd[missing // (rows * columns)] * rng.standard_normal(len(missing), np.float32)
    state.clean = low_rank + residual
    return probability
