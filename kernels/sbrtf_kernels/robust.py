"""Order statistics that skip NaN."""

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.windows import row_blocks

MAD_TO_SD = 1.4826


def nan_quantile(values: NDArray, share: float | NDArray, axis: int = -1) -> NDArray:
    """Return quantiles as `np.nanquantile` does, but silently on empty slices, and fast on many short ones."""
    series = np.moveaxis(values, axis, -1)
    blocks = row_blocks(series) if series.ndim > 1 else [slice(None)]
    found = np.moveaxis(np.concatenate([_quantiles(series[block], share) for block in blocks]), -1, 0)
    return found if np.ndim(share) else found[0]


def _quantiles(series: NDArray, share: float | NDArray) -> NDArray:
    ordered = series.copy()
    ordered.sort()
    position = share * np.maximum(np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, side(position).astype(int), -1) for side in (np.floor, np.ceil))
    return low + (high - low) * (position % 1).astype(series.dtype)


def nan_median(values: NDArray, axis: int = -1) -> NDArray:
    return nan_quantile(values, 0.5, axis)
