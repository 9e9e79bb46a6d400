"""Drawing the shared states of one site's chunk, with X integrated out.

`states` is (S, C, T, 2): for each interval, the bit masks of the lanes in state 1 and in state 2.
`odds` is (T, 3, 16): rows 1 and 2 hold each state's likelihood over that of state 0.
"""

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import inlined, kernel
from sbrtf_kernels.simd import Lanes, count_bits, full, load, store, to_bits, to_mask, where
from sbrtf_kernels.vector_math import exp, maximum, uniform

_CERTAIN = 30.0  # log-odds beyond this are beyond a float32 uniform too


@kernel
def weigh_evidence(odds: NDArray, readings: NDArray, low_rank: NDArray, terms: NDArray, kinds: int) -> None:
    """log odds_k = Σ_p observed [log N(r; μ_k, 1/γ + 1/ν_k) − log N(r; 0, 1/γ)], with r = Y − L.

    readings and low_rank are (P, T, 16); terms (B, P, 2, 3) holds each bracket as a quadratic in r.
    With `kinds` = 1 there is no state 2.
    """
    span = len(odds) // len(terms)
    for b in range(len(terms)):
        for t in range(b * span, (b + 1) * span):
            first, second = full(0), full(0)
            for p in range(len(readings)):
                r = load(readings, (p, t, 0)) - load(low_rank, (p, t, 0))
                first += where(r == r, terms[b, p, 0, 0] + r * (terms[b, p, 0, 1] + r * terms[b, p, 0, 2]), 0)
                if kinds == 2:
                    second += where(r == r, terms[b, p, 1, 0] + r * (terms[b, p, 1, 1] + r * terms[b, p, 1, 2]), 0)
            excess = maximum(maximum(first, second) - _CERTAIN, 0)
            store(odds, (t, 1, 0), exp(maximum(first - excess, -_CERTAIN)))
            store(odds, (t, 2, 0), exp(maximum(second - excess, -_CERTAIN)) if kinds == 2 else full(0))


@inlined
def _choose(zero: Lanes, one: Lanes, two: Lanes, chance: Lanes, active: int) -> tuple[np.uint16, np.uint16]:
    """The masks of states 1 and 2, drawn in proportion to the three weights."""
    point = chance * (zero + one + two)
    first = to_bits(point < one) & active
    return np.uint16(first), np.uint16(to_bits(point < one + two) & active & ~first)


@kernel
def draw_independent(states: NDArray, odds: NDArray, rates: NDArray, active: int, key: int) -> None:
    """P(state = k) ∝ rates[k] odds_k, cell by cell. `states` is this chunk's (T, 2)."""
    for t in range(len(odds)):
        one, two = rates[1] * load(odds, (t, 1, 0)), rates[2] * load(odds, (t, 2, 0))
        states[t, 0], states[t, 1] = _choose(full(rates[0]), one, two, uniform(key, t), active)


@inlined
def _pick(zero: Lanes, one: Lanes, two: Lanes, first: int, second: int) -> Lanes:
    """In each lane, the value for the state that the masks give it."""
    return where(to_mask(first), one, where(to_mask(second), two, zero))


@inlined
def _row(table: NDArray, i: int, first: int, second: int) -> Lanes:
    return _pick(table[i, 0], table[i, 1], table[i, 2], first, second)


@kernel
def hear_neighbour(odds: NDArray, behind: NDArray, lift: NDArray) -> None:
    """Weigh state 1 at t by lift[from, to] = θ[1, from, to] / θ[0, from, to] of the step that site s − 1 then took."""
    for t in range(len(odds) - 1):
        was1, was2, now1, now2 = behind[t, 0], behind[t, 1], behind[t + 1, 0], behind[t + 1, 1]
        factor = full(lift[0, 0])
        if was1 | was2 | now1 | now2:
            rows = _row(lift, 0, now1, now2), _row(lift, 1, now1, now2), _row(lift, 2, now1, now2)
            factor = _pick(rows[0], rows[1], rows[2], was1, was2)
        store(odds, (t, 1, 0), load(odds, (t, 1, 0)) * factor)


@inlined
def _step(zero: Lanes, one: Lanes, two: Lanes, table: NDArray) -> tuple[Lanes, Lanes, Lanes]:
    return (
        zero * table[0, 0] + one * table[1, 0] + two * table[2, 0],
        zero * table[0, 1] + one * table[1, 1] + two * table[2, 1],
        zero * table[0, 2] + one * table[1, 2] + two * table[2, 2],
    )


@kernel
def draw_chain(states: NDArray, odds: NDArray, transition: NDArray, ahead: NDArray, active: int, key: int) -> None:
    """Draw a whole day's states jointly, by forward filtering and backward sampling.

    P(z) ∝ Π_t θ[ahead_{t−1} = 1, z_{t−1}, z_t] odds_t[z_t], and every day starts from state 0. `ahead` is the
    (T, 2) states of site s + 1. `odds` is overwritten with the filtered probabilities.
    """
    calm, pushed = transition[0], transition[1]
    zero, one, two = full(1), full(0), full(0)
    for t in range(len(odds)):
        next0, next1, next2 = _step(zero, one, two, calm)
        if t and ahead[t - 1, 0]:
            mask, other = to_mask(ahead[t - 1, 0]), _step(zero, one, two, pushed)
            next0, next1, next2 = (
                where(mask, other[0], next0),
                where(mask, other[1], next1),
                where(mask, other[2], next2),
            )
        one, two = next1 * load(odds, (t, 1, 0)), next2 * load(odds, (t, 2, 0))
        scale = 1 / (next0 + one + two)
        zero, one, two = next0 * scale, one * scale, two * scale
        store(odds, (t, 0, 0), zero)
        store(odds, (t, 1, 0), one)
        store(odds, (t, 2, 0), two)

    first, second = _choose(zero, one, two, uniform(key, len(odds) - 1), active)
    states[-1, 0], states[-1, 1] = first, second
    for t in range(len(odds) - 2, -1, -1):
        zero, one, two = _row(calm, 0, first, second), _row(calm, 1, first, second), _row(calm, 2, first, second)
        if ahead[t, 0]:
            mask = to_mask(ahead[t, 0])
            zero = where(mask, _row(pushed, 0, first, second), zero)
            one = where(mask, _row(pushed, 1, first, second), one)
            two = where(mask, _row(pushed, 2, first, second), two)
        zero, one, two = zero * load(odds, (t, 0, 0)), one * load(odds, (t, 1, 0)), two * load(odds, (t, 2, 0))
        first, second = _choose(zero, one, two, uniform(key, t), active)
        states[t, 0], states[t, 1] = first, second


@kernel
def count_transitions(counts: NDArray, states: NDArray, ahead: NDArray, active: int) -> None:
    """Add one chunk's steps to counts[ahead was in state 1, from, to]."""
    was1 = was2 = push = np.uint16(0)
    quiet = 0
    for t in range(len(states)):
        now1, now2 = states[t, 0], states[t, 1]
        if was1 | was2 | now1 | now2 | push:
            before = (np.uint16(active & ~(was1 | was2)), was1, was2)
            after = (np.uint16(active & ~(now1 | now2)), now1, now2)
            for i in range(3):
                for j in range(3):
                    counts[0, i, j] += count_bits(before[i] & after[j] & ~push)
                    counts[1, i, j] += count_bits(before[i] & after[j] & push)
        else:
            quiet += 1
        was1, was2, push = now1, now2, ahead[t, 0]
    counts[0, 0, 0] += quiet * count_bits(active)


@kernel
def tally(counts: NDArray, states: NDArray) -> None:
    """Add 1 to counts (C, T, 16) wherever one site's states (C, T, 2) are 1."""
    for c in range(len(states)):
        for t in range(states.shape[1]):
            if states[c, t, 0]:
                store(counts, (c, t, 0), load(counts, (c, t, 0)) + where(to_mask(states[c, t, 0]), 1, 0))
