"""The standard normal deviate."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Deviates(NamedTuple):
    mean: NDArray
    z: NDArray


def standard_normal_deviate(values: NDArray, axis: int) -> Deviates:
    """Compute z = (x − mean) / sd, with the mean and sd taken along `axis` over the cells that are not NaN.

    Both results have the shape of `values`. z is NaN for a missing cell and 0 where nothing varies. The sd divides
    by n: with n − 1, none of four values could lie more than 1.5 from their mean. As it is, |z| ≤ √(n − 1).
    """
    count = np.count_nonzero(~np.isnan(values), axis=axis, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = (np.nansum(values, axis, np.float64, keepdims=True) / count).astype(values.dtype)
        apart = values - mean
        sd = np.sqrt(np.nansum(apart**2, axis, keepdims=True) / count).astype(values.dtype)
    varies = sd > 4 * np.finfo(values.dtype).eps * np.abs(mean)
    return Deviates(np.broadcast_to(mean, values.shape), apart / np.where(varies, sd, np.inf))
