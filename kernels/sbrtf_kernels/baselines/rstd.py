"""Rank-sparsity tensor decomposition."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import allocating_kernel
from sbrtf_kernels.workers import workers

_BLOCK = 2048  # cells whose copies, one a mode, stay in cache together
_TASK = 64 * _BLOCK
_MOST_MOMENTUM = 0.9


class Decomposition(NamedTuple):
    low_rank: NDArray
    sparse: NDArray
    iterations: int
    converged: bool


def balanced_rank_weights(shape: Sequence[int], level: float) -> list[float]:
    """Return for each unfolding the largest singular value of noise with sd `level`, which then shrinks to nothing."""
    cells = math.prod(shape)
    return [level * (math.sqrt(size) + math.sqrt(cells / size)) for size in shape]


def rstd(
    values: NDArray,
    rank_weights: Sequence[float],
    sparse_weight: float,
    *,
    max_iterations: int = 2000,
    tolerance: float = 1e-6,
    threads: int = 1,
    progress: Callable[[int, int], object] | None = None,
) -> Decomposition:
    """Split a tensor X of any order into low-rank L and sparse S, each of its shape, by minimising over unfoldings i

        Σᵢ ½‖Mᵢ − L‖² + ½‖Nᵢ − S‖² + ½‖Mᵢ + Nᵢ − X‖² + λᵢ‖Mᵢ₍ᵢ₎‖* + η‖Nᵢ‖₁

    with λ = `rank_weights` and η = `sparse_weight`; the third term leaves out missing cells. L fills them and S is 0
    there. Each block has a closed form, and the blocks are cycled with momentum until L changes by no more than
    `tolerance` a cell on average. Nothing is random.
    """
    data = np.ascontiguousarray(values, np.float32).ravel()
    copies = np.tile(np.nan_to_num(data), (values.ndim, 1))
    previous, targets = copies.copy(), np.empty_like(copies)
    sparse, previous_sparse = np.zeros((2, data.size), np.float32)
    changes = np.zeros(-(-data.size // _TASK))

    def update_cells(momentum: float, task: int) -> None:
        span = task * _TASK, min((task + 1) * _TASK, data.size)
        weights = np.float32(momentum), np.float32(sparse_weight / 2)
        changes[task] = _update_cells(data, copies, previous, sparse, previous_sparse, targets, *weights, *span)

    def update_copy(mode: int) -> None:
        shape = math.prod(values.shape[:mode]), values.shape[mode], -1
        shrink_singular_values(targets[mode].reshape(shape), rank_weights[mode] / 2, copies[mode].reshape(shape))

    iterations, converged = 0, False
    with workers(threads) as each:
        while iterations < max_iterations:
            each(partial(update_cells, min(iterations / (iterations + 3), _MOST_MOMENTUM)), range(len(changes)))
            if converged := bool(iterations > 1 and changes.sum() <= tolerance * data.size):
                break
            copies, previous = previous, copies
            each(update_copy, reversed(range(values.ndim)))
            iterations += 1
            if progress:
                progress(iterations, max_iterations)
    return Decomposition(copies.mean(axis=0).reshape(values.shape), sparse.reshape(values.shape), iterations, converged)


def shrink_singular_values(tensor: NDArray, amount: float, out: NDArray) -> None:
    """Lower by `amount` the singular values of the unfolding along the middle axis of (before, size, after).

    Unfoldings are short and very wide, so the eigenvectors of the small Gram matrix stand in for an SVD.
    """
    squares, vectors = np.linalg.eigh(_gram(tensor))
    kept = squares > amount**2
    basis = vectors[:, kept].astype(tensor.dtype)
    shrunk = basis * (1 - amount / np.sqrt(squares[kept])).astype(tensor.dtype)
    if tensor.shape[2] == 1:
        np.matmul(tensor[..., 0] @ basis, shrunk.T, out=out[..., 0])
    else:
        np.matmul(shrunk @ basis.T, tensor, out=out)


def _gram(tensor: NDArray) -> NDArray:
    """Return an unfolding's Gram matrix.

    It is summed in float64, since float32 leaves a jitter of some 3e-6 a cell, above the usual tolerance.
    """
    before, size, after = tensor.shape
    gram, step = np.zeros((size, size)), max(_TASK // (size * after), 1)
    for first in range(0, before, step):
        slab = tensor[first : first + step].transpose(1, 0, 2)
        unfolded = slab.astype(np.float64, order="K" if after == 1 else "C").reshape(size, -1)
        gram += unfolded @ unfolded.T
    return gram


@allocating_kernel
def _update_cells(
    data: NDArray,
    copies: NDArray,
    previous: NDArray,
    sparse: NDArray,
    previous_sparse: NDArray,
    targets: NDArray,
    momentum: np.float32,
    threshold: np.float32,
    first: int,
    stop: int,
) -> float:
    """Carry M and S on by `momentum`, solve for L, N and S, and write what each Mᵢ is to be shrunk from.

    Returns the summed absolute change in L.
    """
    share, half, zero, change = np.float32(1 / len(copies)), np.float32(0.5), np.float32(0), 0.0
    for start in range(first, stop, _BLOCK):
        cells = slice(start, min(start + _BLOCK, stop))
        x, s = data[cells], sparse[cells]
        s_ahead = s + momentum * (s - previous_sparse[cells])
        low_rank, step = np.zeros_like(x), np.zeros_like(x)
        for j in range(len(x)):
            previous_sparse[start + j], s[j] = s[j], zero
        for mode in range(len(copies)):
            now, before = copies[mode, cells], previous[mode, cells]
            for j in range(len(x)):
                low_rank[j] += share * now[j]
                step[j] += share * (now[j] - before[j])
        for mode in range(len(copies)):
            now, before, target = copies[mode, cells], previous[mode, cells], targets[mode, cells]
            for j in range(len(x)):
                ahead = now[j] + momentum * (now[j] - before[j])
                pull = half * (s_ahead[j] + x[j] - ahead)
                seen = x[j] == x[j]
                outlier = pull - min(max(pull, -threshold), threshold) if seen else zero
                s[j] += share * outlier
                target[j] = half * (low_rank[j] + momentum * step[j] + (x[j] - outlier if seen else ahead))
        change += np.abs(step).sum()
    return change
