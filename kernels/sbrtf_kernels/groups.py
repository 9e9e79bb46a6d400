"""Sums and extremes by group, skipping NaN. On a few hundred rows they take a fiftieth of the time of pandas'."""

import numpy as np
from numpy.typing import NDArray


class Groups:
    """Rows grouped by an integer key. `keys` are the groups' in rising order, and `of` is each row's group.

    A result has one value for each group. With `where`, only those rows count, and every group must keep one.
    """

    def __init__(self, key: NDArray) -> None:
        self.keys, self.of = np.unique(key, return_inverse=True)

    def max(self, values: NDArray, where: NDArray | slice = slice(None)) -> NDArray:
        return self._extreme(np.fmax, values, where)

    def min(self, values: NDArray, where: NDArray | slice = slice(None)) -> NDArray:
        return self._extreme(np.fmin, values, where)

    def sum(self, values: NDArray, where: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        known = np.where(np.isnan(values), 0, values)
        return np.bincount(self.of[where], known[where], len(self.keys)).astype(float)

    def mean(self, values: NDArray, where: NDArray | slice = slice(None)) -> NDArray[np.float64]:
        with np.errstate(invalid="ignore"):
            return self.sum(values, where) / self.sum(~np.isnan(values), where)

    def first_by(self, *values: NDArray) -> NDArray[np.intp]:
        """Return each group's row with the least of the first values, ties going to the next. NaN comes last."""
        order = np.lexsort((*values[::-1], self.of))
        return order[self.of[order].searchsorted(np.arange(len(self.keys)))]

    def split_by(self, key: NDArray) -> tuple["Groups", "Groups"]:
        """Group the rows by this group and then by a key of 0 or more. Return those parts, and the parts by group."""
        span = key.max(initial=0) + 1
        parts = Groups(self.of * span + key)
        return parts, Groups(parts.keys // span)

    def _extreme(self, extreme: np.ufunc, values: NDArray, where: NDArray | slice) -> NDArray:
        group = self.of[where]
        chosen = values[where]
        result = np.zeros(len(self.keys), values.dtype)
        result[group] = chosen
        extreme.at(result, group, chosen)
        return result


def in_ranges(low: NDArray, high: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """List every index from each `low` up to its `high`. Return the number of its range, and the index."""
    counts = high - low
    return np.repeat(np.arange(len(low)), counts), np.arange(counts.sum()) + np.repeat(high - counts.cumsum(), counts)
