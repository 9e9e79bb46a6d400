"""Drawing the shared states of one site's chunk, with X integrated out.

`states` is (S, C, T, 3): for each interval, the bit masks of the lanes in states 1, 2 and 3.
`odds` is (T, 4, 16): rows 1 to 3 hold each state's likelihood over that of state 0.
"""

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.compiler import inlined, kernel, subroutine
from sbrtf_kernels.simd import Lanes, count_bits, full, load, store, to_bits, to_mask, where
from sbrtf_kernels.vector_math import exp, maximum, uniform

_CERTAIN = 30.0  # log-odds beyond this are beyond a float32 uniform too

Weights = tuple[Lanes, Lanes, Lanes, Lanes]
Masks = tuple[np.uint16, np.uint16, np.uint16]


@subroutine
def weigh_evidence(
    odds: NDArray, readings: NDArray, normal: NDArray, terms: tuple[NDArray, NDArray], kinds: int
) -> None:
    """Fill `odds`, each state's likelihood over that of state 0.

    log odds_k = Σ_p observed [log N(r; μ_k, 1/γ + 1/ν_k) − log N(r; 0, 1/γ)], with r = Y − U − L.
    readings and normal = U + L are (P, T, 16). `terms` holds each bracket as a quadratic in r: (B, P, 2, 3) for
    states 1 and 2, and (T, P, 3) for state 3. With `kinds` = 1 there is state 1 alone.
    """
    by_bin, by_interval = terms
    span = len(odds) // len(by_bin)
    for b in range(len(by_bin)):
        for t in range(b * span, (b + 1) * span):
            first, second, third = full(0), full(0), full(0)
            for p in range(len(readings)):
                r = load(readings, (p, t, 0)) - load(normal, (p, t, 0))
                first += where(r == r, by_bin[b, p, 0, 0] + r * (by_bin[b, p, 0, 1] + r * by_bin[b, p, 0, 2]), 0)
                if kinds > 1:
                    second += where(r == r, by_bin[b, p, 1, 0] + r * (by_bin[b, p, 1, 1] + r * by_bin[b, p, 1, 2]), 0)
                    u = np.uintp(t)
                    third += where(
                        r == r, by_interval[u, p, 0] + r * (by_interval[u, p, 1] + r * by_interval[u, p, 2]), 0
                    )
            excess = maximum(maximum(maximum(first, second), third) - _CERTAIN, 0)
            store(odds, (t, 1, 0), exp(maximum(first - excess, -_CERTAIN)))
            store(odds, (t, 2, 0), exp(maximum(second - excess, -_CERTAIN)) if kinds > 1 else full(0))
            store(odds, (t, 3, 0), exp(maximum(third - excess, -_CERTAIN)) if kinds > 1 else full(0))


@inlined
def _choose(weights: Weights, chance: Lanes, active: int) -> Masks:
    """Draw a state in each lane, in proportion to the four weights."""
    zero, one, two, three = weights
    point = chance * (zero + one + two + three)
    first, to_second = to_bits(point < one) & active, to_bits(point < one + two) & active
    third = to_bits(point < one + two + three) & active & ~(to_second | first)
    return np.uint16(first), np.uint16(to_second & ~first), np.uint16(third)


@subroutine
def draw_independent(states: NDArray, odds: NDArray, rates: NDArray, active: int, key: int) -> None:
    """Draw each cell's state, with P(state = k) ∝ rates[k] odds_k for k < 3. `states` is this chunk's (T, 3)."""
    for t in range(len(odds)):
        weights = full(rates[0]), rates[1] * load(odds, (t, 1, 0)), rates[2] * load(odds, (t, 2, 0)), full(0)
        states[t, 0], states[t, 1], states[t, 2] = _choose(weights, uniform(key, t), active)


@inlined
def _pick(values: Weights, masks: Masks) -> Lanes:
    """Return in each lane the value for the state that the masks give it."""
    rest = where(to_mask(masks[1]), values[2], where(to_mask(masks[2]), values[3], values[0]))
    return where(to_mask(masks[0]), values[1], rest)


@inlined
def _columns(table: NDArray, to: Masks) -> Weights:
    """Return in each lane the column of `table` for that lane's state."""
    return (
        _pick((table[0, 0], table[0, 1], table[0, 2], table[0, 3]), to),
        _pick((table[1, 0], table[1, 1], table[1, 2], table[1, 3]), to),
        _pick((table[2, 0], table[2, 1], table[2, 2], table[2, 3]), to),
        _pick((table[3, 0], table[3, 1], table[3, 2], table[3, 3]), to),
    )


@inlined
def _either(bits: int, chosen: Weights, otherwise: Weights) -> Weights:
    mask = to_mask(bits)
    return (
        where(mask, chosen[0], otherwise[0]),
        where(mask, chosen[1], otherwise[1]),
        where(mask, chosen[2], otherwise[2]),
        where(mask, chosen[3], otherwise[3]),
    )


@subroutine
def weigh_by_neighbour(odds: NDArray, behind: NDArray, lift: NDArray) -> None:
    """Weigh state 1 at t by lift[from, to] = θ[1, from, to] / θ[0, from, to] of the step that site s − 1 then took."""
    for t in range(len(odds) - 1):
        was, now = (behind[t, 0], behind[t, 1], behind[t, 2]), (behind[t + 1, 0], behind[t + 1, 1], behind[t + 1, 2])
        factor = full(lift[0, 0])
        if was[0] | was[1] | was[2] | now[0] | now[1] | now[2]:
            factor = _pick(_columns(lift, now), was)
        store(odds, (t, 1, 0), load(odds, (t, 1, 0)) * factor)


@inlined
def _step(belief: Weights, table: NDArray) -> Weights:
    zero, one, two, three = belief
    return (
        zero * table[0, 0] + one * table[1, 0] + two * table[2, 0] + three * table[3, 0],
        zero * table[0, 1] + one * table[1, 1] + two * table[2, 1] + three * table[3, 1],
        zero * table[0, 2] + one * table[1, 2] + two * table[2, 2] + three * table[3, 2],
        one * table[1, 3] + two * table[2, 3] + three * table[3, 3],
    )


@subroutine
def draw_chain(
    states: NDArray, odds: NDArray, transition: NDArray, entry: NDArray, ahead: NDArray, active: int, key: int
) -> None:
    """Draw a whole day's states jointly, by forward filtering and backward sampling.

    P(z) ∝ Π_t step_t[z_{t−1}, z_t] odds_t[z_t], and every day starts from state 0. step_t is θ[ahead_{t−1} = 1], but
    state 0 goes to state 3 with chance entry[t], and elsewhere with 1 − entry[t] times its row. `ahead` is the (T, 3)
    states of site s + 1. `odds` is overwritten with the filtered probabilities.
    """
    calm, pushed = transition[0], transition[1]
    zero, one, two, three = full(1), full(0), full(0), full(0)
    for t in range(len(odds)):
        entering = zero * entry[t]
        belief = zero - entering, one, two, three
        prior = _step(belief, calm)
        if t and ahead[t - 1, 0]:
            prior = _either(ahead[t - 1, 0], _step(belief, pushed), prior)
        one, two = prior[1] * load(odds, (t, 1, 0)), prior[2] * load(odds, (t, 2, 0))
        three = (prior[3] + entering) * load(odds, (t, 3, 0))
        scale = 1 / (prior[0] + one + two + three)
        zero, one, two, three = prior[0] * scale, one * scale, two * scale, three * scale
        store(odds, (t, 0, 0), zero)
        store(odds, (t, 1, 0), one)
        store(odds, (t, 2, 0), two)
        store(odds, (t, 3, 0), three)

    after = _choose((zero, one, two, three), uniform(key, len(odds) - 1), active)
    states[-1, 0], states[-1, 1], states[-1, 2] = after
    for t in range(len(odds) - 2, -1, -1):
        steps = _columns(calm, after)
        if ahead[t, 0]:
            steps = _either(ahead[t, 0], _columns(pushed, after), steps)
        weights = (
            where(to_mask(after[2]), entry[t + 1], steps[0] - steps[0] * entry[t + 1]) * load(odds, (t, 0, 0)),
            steps[1] * load(odds, (t, 1, 0)),
            steps[2] * load(odds, (t, 2, 0)),
            steps[3] * load(odds, (t, 3, 0)),
        )
        after = _choose(weights, uniform(key, t), active)
        states[t, 0], states[t, 1], states[t, 2] = after


@subroutine
def count_transitions(counts: NDArray, entries: NDArray, states: NDArray, ahead: NDArray, active: int) -> None:
    """Add one chunk's steps to counts[ahead was in state 1, from, to].

    Steps from state 0 also go to entries (B, 2): by bin, those into state 3 and the others.
    """
    was1 = was2 = was3 = push = np.uint16(0)
    quiet, span = 0, len(states) // len(entries)
    for b in range(len(entries)):
        entered = stayed = 0
        for t in range(b * span, (b + 1) * span):
            now1, now2, now3 = states[t, 0], states[t, 1], states[t, 2]
            before = (np.uint16(active & ~(was1 | was2 | was3)), was1, was2, was3)
            entered, stayed = entered + count_bits(before[0] & now3), stayed + count_bits(before[0] & ~now3)
            if was1 | was2 | was3 | now1 | now2 | now3 | push:
                after = (np.uint16(active & ~(now1 | now2 | now3)), now1, now2, now3)
                for i in range(4):
                    for j in range(4 if before[i] else 0):
                        counts[0, i, j] += count_bits(before[i] & after[j] & ~push)
                        counts[1, i, j] += count_bits(before[i] & after[j] & push)
            else:
                quiet += 1
            was1, was2, was3, push = now1, now2, now3, ahead[t, 0]
        entries[b, 0] += entered
        entries[b, 1] += stayed
    counts[0, 0, 0] += quiet * count_bits(active)


@kernel
def tally(counts: NDArray, states: NDArray) -> None:
    """Add 1 to counts (S, C, T, 16) wherever the states (S, C, T, 3) are 1."""
    for s in range(len(states)):
        for c in range(states.shape[1]):
            for t in range(states.shape[2]):
                mask = states[s, c, t, 0]
                if mask:
                    store(counts, (s, c, t, 0), load(counts, (s, c, t, 0)) + where(to_mask(mask), 1, 0))
