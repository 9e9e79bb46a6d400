"""The arrangement of cells in memory: days side by side in vector lanes, 16 to a chunk.

Days are independent given the parameters, so every per-cell step, the recursion along time included, handles 16
at once. A chunk holds days of one noise group, and one site's chunk (T × 16 floats a variable) stays in cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.sampler.model import Calendar
from sbrtf_kernels.simd import LANES


class Chunks(NamedTuple):
    day: NDArray  # (C, 16) the day in each lane, or −1
    active: NDArray  # (C,) bit mask of the lanes in use
    group: NDArray  # (C,)
    fitted: NDArray  # (C,)


def arrange(calendar: Calendar) -> Chunks:
    kinds = 2 * calendar.group + calendar.fitted
    members = (np.flatnonzero(kinds == kind) for kind in np.unique(kinds))
    day = np.concatenate([np.pad(days, (0, -len(days) % LANES), constant_values=-1) for days in members])
    day = day.reshape(-1, LANES)
    active = ((day >= 0) @ (1 << np.arange(LANES))).astype(np.uint16)
    return Chunks(day, active, calendar.group[day[:, 0]].astype(np.int64), calendar.fitted[day[:, 0]])


def aligned_zeros(shape: tuple[int, ...]) -> NDArray:
    """Return float32 zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape))
    buffer = np.zeros(size + LANES, np.float32)
    return buffer[-buffer.ctypes.data % 64 // 4 :][:size].reshape(shape)


def pack(values: NDArray, chunks: Chunks) -> NDArray:
    """Put the days in their lanes: (P, S, N, T) to (S, C, P, T, 16), with NaN in unused lanes."""
    variables, sites, _, intervals = values.shape
    packed = aligned_zeros((sites, len(chunks.day), variables, intervals, LANES))
    for chunk, days in enumerate(chunks.day):
        packed[:, chunk] = values[:, :, days].transpose(1, 0, 3, 2)
        packed[:, chunk, :, :, days < 0] = np.nan
    return packed


def unpack(packed: NDArray, chunks: Chunks) -> NDArray:
    """Put the lanes back in the order of their days: (S, C, T, 16) to (S, N, T)."""
    unused = np.count_nonzero(chunks.day < 0)
    chunk, lane = np.divmod(np.argsort(chunks.day, axis=None)[unused:], LANES)
    return packed.transpose(0, 1, 3, 2)[:, chunk, lane]
