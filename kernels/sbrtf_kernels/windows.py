"""Statistics over sliding windows along the last axis."""

import numpy as np
from numpy.typing import NDArray

_CACHED_CELLS = 100_000


def row_blocks(array: NDArray) -> list[slice]:
    """Cut an array's first axis into blocks that stay in the processor's cache, with small temporary arrays."""
    rows = max(_CACHED_CELLS // max(array[:1].size, 1), 1)
    return [slice(first, first + rows) for first in range(0, max(len(array), 1), rows)]


def window_extreme(extreme: np.ufunc, values: NDArray, width: int) -> NDArray:
    """Apply `np.maximum` or `np.minimum` over every whole window. The result is shorter by `width` − 1.

    Doubling the window in each pass takes a few vector operations a cell, several times fewer than SciPy's filters.
    """
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        values = extreme(values[..., :-step], values[..., step:])
        covered += step
    return values


def centred_maximum(values: NDArray, width: int) -> NDArray:
    """Return the largest value within the odd `width` about each one. Of a mask, whether any there is True."""
    first, last = (values[..., end].repeat(width // 2, axis=-1) for end in ([0], [-1]))
    return window_extreme(np.maximum, np.concatenate([first, values, last], axis=-1), width)


def running_mean(series: NDArray, offsets: range) -> NDArray:
    """Return the mean of the values at these offsets from each one. NaN is passed over, and results if all are NaN."""
    reach = max(-offsets[0], offsets[-1])
    known = series == series
    padded = np.pad(np.stack([np.where(known, series, 0), known]), ((0, 0), (reach, reach)))
    sums = np.zeros((2, len(series)), series.dtype)
    for offset in offsets:
        sums += padded[:, reach + offset :][:, : len(series)]
    with np.errstate(invalid="ignore"):
        return sums[0] / sums[1]


def circular_mean(values: NDArray, width: int) -> NDArray:
    """Return the mean within the odd `width` about each value, with the ends joined. NaN is passed over, and stays."""
    shifted = np.stack([np.roll(values, step, axis=-1) for step in range(-(width // 2), width // 2 + 1)])
    counts = np.count_nonzero(shifted == shifted, axis=0)
    return np.divide(np.nansum(shifted, axis=0), counts, out=values.copy(), where=values == values)


def true_cells(mask: NDArray) -> tuple[NDArray, NDArray]:
    """Return the rows and columns of a matrix's True cells, as `np.nonzero` does, but several times faster."""
    return np.divmod(np.flatnonzero(mask), max(mask.shape[1], 1))
