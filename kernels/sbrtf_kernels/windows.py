"""Statistics over sliding windows along the last axis."""

import numpy as np
from numpy.typing import NDArray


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


def circular_mean(values: NDArray, width: int) -> NDArray:
    """Return the mean within the odd `width` about each value, with the ends joined. NaN is passed over, and stays."""
    shifted = np.stack([np.roll(values, step, axis=-1) for step in range(-(width // 2), width // 2 + 1)])
    counts = np.count_nonzero(shifted == shifted, axis=0)
    return np.divide(np.nansum(shifted, axis=0), counts, out=values.copy(), where=values == values)


def true_cells(mask: NDArray) -> tuple[NDArray, NDArray]:
    """Return the rows and columns of a matrix's True cells, as `np.nonzero` does, but several times faster."""
    return np.divmod(np.flatnonzero(mask), max(mask.shape[1], 1))
