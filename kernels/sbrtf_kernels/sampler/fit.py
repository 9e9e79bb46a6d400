"""Running the chain: start, burn in, keep. The loop stays in Python, so that Ctrl-C works."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.convergence import has_converged
from sbrtf_kernels.sampler.chain import Chain
from sbrtf_kernels.sampler.chunks import unpack
from sbrtf_kernels.sampler.model import Calendar, Factors, Model, Schedule
from sbrtf_kernels.sampler.start import median_week, random_factors, start_factors, start_noise, start_profile
from sbrtf_kernels.workers import Each, in_turn, workers

_FACTOR_DRAWS = 10  # L's own uncertainty is far below the noise, so a few draws give its mean
_WINDOW = 8  # sweeps
_SETTLED = 0.02  # the largest relative change, from one window to the next, of a chain that has settled


@dataclass(frozen=True)
class Posterior:
    """Means over the kept sweeps. No draw is kept per cell."""

    probability: NDArray  # (S, N, T) of state 1
    draws: list[list[Factors]]  # for each variable, a few draws spread over the kept sweeps
    noise_sd: NDArray  # (P, S, G, B)
    slab_sd: NDArray  # (P, 2)
    rates: NDArray  # (3,)
    profile: NDArray  # (P, S, G, T)
    traces: NDArray  # (samples, 1 + P): the share of cells in state 1, then each variable's noise level
    burn_in: int  # as run

    def normal(self, p: int, week: NDArray, weekday: NDArray, group: NDArray) -> NDArray:
        """Return the mean of U_p + L_p, (S, days, T), on the days with these indices."""
        cells = self.low_rank(p, week, weekday)
        cells += self.profile[p].astype(np.float32)[:, group]
        return cells

    def low_rank(self, p: int, week: NDArray, weekday: NDArray) -> NDArray:
        """Return the mean of L_p, (S, days, T), on the days with these week and weekday indices."""
        draws = self.draws[p]
        site = np.hstack([draw.weight * draw.site / len(draws) for draw in draws]).astype(np.float32)
        day = np.hstack([draw.week[week] * draw.weekday[weekday] for draw in draws]).astype(np.float32)
        interval = np.hstack([draw.interval for draw in draws]).astype(np.float32)
        return np.stack([(row * day) @ interval.T for row in site])


def start_chain(
    values: NDArray,
    calendar: Calendar,
    model: Model,
    rank: int,
    seed: int,
    each: Each = in_turn,
    warm: list[Factors] | None = None,
) -> Chain:
    """Start a chain from the median week, or from the factors of an earlier fit with every week alike.

    The mean of the model's profiles is given for U + L. The chain's is what the starting L leaves of it.
    """
    weeks = calendar.week.max() + 1
    starts: dict[int, Any] = {}

    def start(p: int) -> None:
        usual = model.profile_prior.mean[p] if model.profile_prior else None
        if warm:
            earlier = Factors(*(np.array(part, float, order="C") for part in warm[p]))
            weekday = earlier.weekday * earlier.week[-1]
            factors = earlier._replace(week=np.ones((weeks, len(earlier.weight))), weekday=weekday)
        else:
            # The start is the same for every seed, so that seeds differ by Monte Carlo error alone.
            factors = start_factors(median_week(values[p], calendar, usual), weeks, rank, np.random.default_rng(p))
        profile = None if usual is None else start_profile(usual, factors, calendar)
        starts[p] = factors, start_noise(values[p], factors, profile, calendar, model.noise_bins), profile

    each(start, range(len(values)))
    factors, noise_sd, remainders = zip(*(starts[p] for p in sorted(starts)), strict=True)
    levels = np.stack(noise_sd)
    if model.profile_prior:
        model = replace(model, profile_prior=model.profile_prior._replace(mean=np.stack(remainders)))
    floor = np.maximum(model.noise_floor[:, None, None, None], model.local_floor * levels)
    return Chain(values, calendar, replace(model, noise_floor=floor), list(factors), 1 / (levels**2 + floor**2), seed)


def fit(
    values: NDArray,
    calendar: Calendar,
    model: Model,
    schedule: Schedule,
    *,
    seed: int,
    threads: int = 1,
    warm: list[Factors] | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Posterior:
    """Sample the posterior of `values`, (P, S, N, T) float32 on a scale near 1, NaN where missing.

    The chain has its own copy of them, so a caller that keeps no reference saves that much memory.
    """
    if not (warm or schedule.median_start):
        rng = np.random.default_rng(seed)
        warm = [random_factors(cells.shape, calendar, schedule.rank, rng) for cells in values]
    with workers(threads) as each:
        chain = start_chain(values, calendar, model, schedule.rank, seed, each, warm)
        thresholds = schedule.drop_below * np.array([_spread(cells) for cells in values])
        del values
        history: list[NDArray] = []
        while len(history) < schedule.burn_in and not (schedule.settle and _has_settled(history)):
            chain.sweep(each)
            chance = schedule.adapt_chance * np.exp(-schedule.adapt_decay * len(history))
            history.append(_summary(chain))
            if schedule.adapt_rank and chain.rng.random() < chance:
                chain.adapt(thresholds, schedule.max_rank)
            progress(len(history), schedule.burn_in + schedule.samples)
        if schedule.adapt_rank and history:
            chain.adapt(thresholds, max_rank=0)  # adds no component, which would have no time to settle
        # Kept sweeps that turn out not to have converged become burn-in, while there is burn-in to spare.
        for burn_in in range(len(history), schedule.burn_in + 1, schedule.samples):
            posterior = _keep(chain, each, burn_in, schedule, progress)
            if all(map(has_converged, posterior.traces.T)):
                break
        progress(schedule.burn_in + schedule.samples, schedule.burn_in + schedule.samples)
        return posterior


def _spread(cells: NDArray) -> float:
    """Return the standard deviation of the cells that are not NaN, or 0 if there are none."""
    known = cells[cells == cells]
    return float(known.std()) if known.size else 0.0


def _summary(chain: Chain) -> NDArray:
    counts = chain.sums.states
    noise = np.exp(-0.5 * np.log(chain.now.noise).mean(axis=(1, 2, 3)))
    return np.array([counts[:, 1].sum() / counts.sum(), *noise])


def _has_settled(history: list[NDArray]) -> bool:
    """Return whether the last two windows differ by little, or by no more than their own scatter."""
    if len(history) < 3 * _WINDOW or len(history) % _WINDOW:
        return False
    earlier, later = np.reshape(history[-2 * _WINDOW :], (2, _WINDOW, -1))
    change = np.abs(later.mean(axis=0) - earlier.mean(axis=0))
    return bool(np.all(change <= np.maximum(_SETTLED * later.mean(axis=0), later.std(axis=0))))


def _keep(
    chain: Chain, each: Each, burn_in: int, schedule: Schedule, progress: Callable[[int, int], None]
) -> Posterior:
    now = chain.now
    samples = schedule.samples
    chain.cells.probability[:] = 0
    draws: list[list[Factors]] = [[] for _ in chain.factors]
    averaged = now.noise, now.slab, now.rates, now.profile
    sums = [np.zeros(part.shape) for part in averaged]
    traces = []
    for sample in range(samples):
        chain.sweep(each)
        for total, part in zip(sums, averaged, strict=True):
            total += part
        traces.append(_summary(chain))
        if (samples - 1 - sample) % -(-samples // _FACTOR_DRAWS) == 0:
            for kept, factors in zip(draws, chain.factors, strict=True):
                kept.append(Factors(*(part.copy() for part in factors)))
        progress(burn_in + sample, schedule.burn_in + samples)
    probability = unpack(chain.cells.probability, chain.chunks)
    probability /= samples
    noise, slab, rates, profile = (total / samples for total in sums)
    return Posterior(probability, draws, noise**-0.5, slab**-0.5, rates, profile, np.array(traces), burn_in)
