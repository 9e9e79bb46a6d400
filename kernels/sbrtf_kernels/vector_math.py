"""exp, log, random numbers and a small matrix product, 16 lanes at a time, to float32 accuracy."""

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import inlined, subroutine
from sbrtf_kernels.simd import (
    LANES,
    Lanes,
    counting_from,
    full,
    load,
    prefetch,
    sqrt,
    store,
    to_bits,
    to_floats,
    view_floats,
    view_words,
    where,
)

_LOG_2 = 0.6931471805599453
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a float32's low bits


@inlined
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return where(left > right, left, right)


@inlined
def exp(x: Lanes) -> Lanes:
    """Return eˣ = 2ⁿ·eʳ with |r| ≤ ½ log 2, for |x| < 87."""
    shifted = x * (1 / _LOG_2) + _ROUNDER
    r = x - (shifted - _ROUNDER) * _LOG_2
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720))))))
    return view_floats(view_words(series) + (view_words(shifted) << 23))


@inlined
def log(x: Lanes) -> Lanes:
    """Return log x = n log 2 + 2 artanh((m − 1)/(m + 1)) with m in [√½, √2), for x > 0."""
    words = view_words(x) + (0x3F800000 - 0x3F3504F3)
    mantissa = view_floats((words & 0x007FFFFF) + 0x3F3504F3)
    s = (mantissa - 1) / (mantissa + 1)
    square = s * s
    return to_floats((words >> 23) - 127) * _LOG_2 + s * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@inlined
def _hash(key: int, places: Lanes) -> Lanes:
    """Return the uniform numbers at 16 places of stream `key`, by Wellons's triple32 hash of a keyed counter.

    With no state to carry, a draw that is not needed costs nothing, and threads cannot change the result.
    """
    x = places + np.uint32(key)
    x = ((x ^ (x >> 17)) * 0xED5AD4BB) ^ (key >> 32)
    x = (x ^ (x >> 11)) * 0xAC4C1B51
    x = (x ^ (x >> 15)) * 0x31848BAB
    return to_floats((x ^ (x >> 14)) >> 9) * 2.0**-23 + 2.0**-24


@inlined
def uniform(key: int, draw: int) -> Lanes:
    """Return the `draw`th vector of stream `key`."""
    return _hash(key, counting_from(np.uint32(draw * LANES)))


@inlined
def _normal(u: Lanes) -> Lanes:
    """Turn uniform numbers into normal ones: √2 erf⁻¹(2u − 1), by Giles's polynomials (GPU Computing Gems, 2011)."""
    x = 2 * u - 1
    w = 0 - log((1 - x) * (1 + x))
    c = w - 2.5
    ratio = 2.1858087e-4 + c * (-4.39150654e-6 + c * (-3.5233877e-6 + c * (3.43273939e-7 + c * 2.81022636e-8)))
    ratio = 1.50140941 + c * (0.246640727 + c * (-4.17768164e-3 + c * (-1.25372503e-3 + c * ratio)))
    if to_bits(w > 5):
        c = sqrt(w) - 3
        tail = 5.73950773e-3 + c * (-3.67342844e-3 + c * (1.34934322e-3 + c * (1.00950558e-4 + c * -2.00214257e-4)))
        tail = 2.83297682 + c * (1.00167406 + c * (9.43887047e-3 + c * (-7.6224613e-3 + c * tail)))
        ratio = where(w > 5, tail, ratio)
    return ratio * x * 2**0.5


@subroutine
def scatter_normals(out: NDArray, key: int, places: NDArray, packed: NDArray) -> None:
    """Set out.flat[i] to the standard normal at place i of stream `key`, for each i in `places` (uint32).

    `places` and the working array `packed` are read and written up to the end of their last vector.
    """
    # Two loops, each short enough for the processor to overlap its rounds.
    for i in range(0, len(places), LANES):
        store(packed, (i,), _hash(key, load(places, (i,))))
    for i in range(0, len(places), LANES):
        store(packed, (i,), _normal(load(packed, (i,))))
    for i in range(len(places)):
        out[places[i] // LANES, places[i] % LANES] = packed[i]


@subroutine
def multiply(out: NDArray, left: NDArray, right: NDArray, columns: int, add: bool, upcoming: tuple[int, int]) -> None:
    """Set out = left · right, or add it; the shapes are (M, N), (M, K) and (K, N), with N a multiple of 16.

    Only the vectors that hold the first `columns` are worked out.
    Five rows at a time fill AVX2's registers. The last tile repeats its final row rather than branch.
    `upcoming` is the address and size of what the caller needs next. It is fetched meanwhile, or memory would idle.
    """
    last = out.shape[0] - 1
    address, size = upcoming
    stride = 1 + size // (-(-columns // LANES) * (last // 5 + 1) * left.shape[1])
    for column in range(0, columns, LANES):
        for i0 in range(0, last + 1, 5):
            i1 = i0 + (i0 < last)
            i2 = i1 + (i1 < last)
            i3 = i2 + (i2 < last)
            i4 = i3 + (i3 < last)
            sum0 = sum1 = sum2 = sum3 = sum4 = full(0)
            if add:
                sum0 = load(out, (i0, column))
                sum1 = load(out, (i1, column))
                sum2 = load(out, (i2, column))
                sum3 = load(out, (i3, column))
                sum4 = load(out, (i4, column))
            for k in range(left.shape[1]):
                prefetch(address)
                address += stride
                row = load(right, (k, column))
                sum0 += left[np.uintp(i0), k] * row
                sum1 += left[np.uintp(i1), k] * row
                sum2 += left[np.uintp(i2), k] * row
                sum3 += left[np.uintp(i3), k] * row
                sum4 += left[np.uintp(i4), k] * row
            store(out, (i0, column), sum0)
            store(out, (i1, column), sum1)
            store(out, (i2, column), sum2)
            store(out, (i3, column), sum3)
            store(out, (i4, column), sum4)
