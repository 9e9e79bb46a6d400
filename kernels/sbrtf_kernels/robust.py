"""Order statistics that skip NaN."""

import numpy as np
from numpy.typing import NDArray

MAD_TO_SD = 1.4826


def nan_quantile(values: NDArray, share: float | NDArray, axis: int = -1) -> NDArray:
    """Return quantiles as `np.nanquantile` does, but silently on empty slices, and fast on many short ones."""
    ordered = np.moveaxis(values, axis, -1).copy()
    ordered.sort()
    position = share * np.maximum(np.count_nonzero(ordered == ordered, axis=-1, keepdims=True) - 1, 0)
    low, high = (np.take_along_axis(ordered, side(position).astype(int), -1) for side in (np.floor, np.ceil))
    found = np.moveaxis(low + (high - low) * (position % 1).astype(values.dtype), -1, 0)
    return found if np.ndim(share) else found[0]


def nan_median(values: NDArray, axis: int = -1) -> NDArray:
    return nan_quantile(values, 0.5, axis)
