"""The chain's state, and one Gibbs sweep over it."""

import threading
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.sampler import factors as conditionals
from sbrtf_kernels.sampler import profiles, scales
from sbrtf_kernels.sampler.cells import PackedCells, Parameters, Scratch, Sums, contract_site, draw_site, new_scratch
from sbrtf_kernels.sampler.chunks import aligned_zeros, arrange, pack, unpack
from sbrtf_kernels.sampler.model import STATES, Calendar, Factors, Model, Recurrence
from sbrtf_kernels.sampler.rank import adapt_rank
from sbrtf_kernels.simd import LANES
from sbrtf_kernels.workers import Each, in_turn


class Chain:
    """Everything that a sweep reads and writes. `values` is (P, S, N, T), NaN where missing."""

    def __init__(
        self, values: NDArray, calendar: Calendar, model: Model, factors: list[Factors], noise: NDArray, seed: int
    ) -> None:
        self.calendar, self.model, self.factors = calendar, model, factors
        self.chunks = arrange(calendar)
        # Each variable has its own generator, so the order in which threads take them does not matter.
        self.rng, *self._rngs = np.random.default_rng(seed).spawn(len(values) + 1)
        readings = pack(values, self.chunks)
        states = np.zeros((*readings.shape[:2], values.shape[3], STATES - 1), np.uint16)
        self.cells = PackedCells(readings, aligned_zeros(readings.shape), states)
        self._noise_shape, self._noise_rate = _noise_posterior(values, calendar, model, noise.shape)
        self._has_swept = False
        self._others, self._before = [np.empty(0)] * len(values), [np.empty(0)] * len(values)
        slab = model.slab_prior[..., 0] / model.slab_prior[..., 1]
        transition = model.transition_prior / model.transition_prior.sum(axis=2, keepdims=True)
        recurrence = _start_recurrence(model.recurrence, noise.shape, values.shape[3])
        drawn = noise.astype(float), model.slab_mean, slab, transition.astype(np.float32), *recurrence
        self._allocate(drawn)

    def sweep(self, each: Each = in_turn) -> None:
        """Draw every unknown once. The result does not depend on how `each` shares out the work."""
        model, (sites, chunks, variables) = self.model, self.cells.readings.shape[:3]
        # The first sweep may compile. Ctrl-C can then leave LLVM's lock held, and another thread would wait for ever.
        each, self._has_swept = each if self._has_swept else in_turn, True
        keys = self.rng.integers(2**63, size=(sites, chunks, variables + 1))
        stride = 2 if model.spreading else 1
        for first in range(stride):
            each(partial(self._first_pass, keys), range(first, sites, stride))
        each(self._draw_from_first_pass, range(variables))
        each(self._second_pass, range(sites))
        each(self._draw_from_second_pass, range(variables))
        if model.learn_transitions:
            counts = self.sums.transitions.sum(axis=0)
            if not model.persistent:
                counts[0, 0] = counts.sum(axis=(0, 1))
            counts = np.where(model.transition_prior > 0, model.transition_prior + counts, 0)
            scales.draw_transitions(self.now.transition.reshape(-1, STATES), counts.reshape(-1, STATES), self.rng)
        if model.recurrence:
            prior = model.recurrence.entry_prior
            counts = np.where(prior > 0, prior + self.sums.entries, 0)
            scales.draw_transitions(self.now.entry.reshape(-1, 2), counts.reshape(-1, 2), self.rng)

    def adapt(self, thresholds: NDArray, max_rank: int) -> None:
        prior = self.model.week_mean, self.model.week_precision
        for p, rng in enumerate(self._rngs):
            shape = self.model.shrinkage_shape[p]
            self.factors[p] = adapt_rank(self.factors[p], thresholds[p], max_rank, prior, shape, rng)
        self._allocate(self.now[Parameters._fields.index("noise") :])

    def _first_pass(self, keys: NDArray, s: int) -> None:
        sums, model = self.sums, self.model
        sums.by_interval[:, s] = sums.squares[:, s] = sums.slab[:, s] = 0
        draw_site(s, self.cells, self.chunks, self.now, sums, self._scratch(), keys, model.persistent, model.spreading)

    def _second_pass(self, s: int) -> None:
        self.sums.transitions[s] = self.sums.entries[s] = 0
        contract_site(s, self.cells, self.chunks, self.now, self.sums, self._scratch(), self.model.spreading)

    def _draw_from_first_pass(self, p: int) -> None:
        factors, rng, noise = self.factors[p], self._rngs[p], self.now.noise[p]
        scales.draw_noise(noise.ravel(), self.sums.squares[p].ravel(), self._noise_shape, self._noise_rate[p], rng)
        scales.draw_slab(self.now.slab[p], self.sums.slab[p], self.model.slab_prior[p], rng)
        if self.model.recurrence:
            self._before[p] = profiles.sum_low_rank(factors, self.calendar, noise.shape[1])[0]
        days = conditionals.day_grams(factors, self.calendar, noise.shape[1])
        moments = conditionals.weigh_by_noise(self.sums.by_interval[p], noise, len(factors.weight))
        conditionals.draw_intervals(factors, moments, noise, days, rng)
        self._others[p], shift = conditionals.draw_sites(factors, moments, noise, days, rng)
        conditionals.draw_weights(factors, days, self._others[p], shift, rng)
        conditionals.draw_shrinkage(factors, self.model.shrinkage_shape[p], rng)
        self._publish(p)

    def _draw_from_second_pass(self, p: int) -> None:
        factors, rng, calendar, model = self.factors[p], self._rngs[p], self.calendar, self.model
        moments = unpack(self.sums.by_day[p].sum(axis=0, keepdims=True), self.chunks)[0, :, : len(factors.weight)]
        given = factors.weight, self._others[p], moments
        week, weekday = (factors.week, calendar.week), (factors.weekday, calendar.weekday)
        conditionals.draw_day_factor(week, weekday, (model.week_mean, model.week_precision), calendar, given, rng)
        conditionals.draw_day_factor(weekday, week, (0.0, 1.0), calendar, given, rng)
        self._publish(p)
        if usual := model.recurrence:
            after, days = profiles.sum_low_rank(factors, calendar, self.now.noise.shape[2])
            errors = self.sums.errors[p] + self._before[p] - after
            prior = usual.profile_mean[p], float(usual.profile_sd[p]), usual.profile_correlation
            profiles.draw_profiles(self.now.profile[p], errors, days, self.now.noise[p], prior, rng)

    def _allocate(self, unranked: tuple[NDArray, ...]) -> None:
        """Size the passes' inputs and outputs for the current ranks. `unranked` is the rest of the parameters."""
        noise = unranked[0]
        sites, chunks, variables, intervals, _ = self.cells.readings.shape
        rank = np.array([len(factors.weight) for factors in self.factors])
        padded = -(-int(rank.max()) // LANES) * LANES
        shapes = (sites, padded), (intervals, padded), (chunks, LANES, padded), (chunks, padded, LANES)
        site, interval, day, day_by_rank = (aligned_zeros((variables, *shape)) for shape in shapes)
        self.now = Parameters(rank, site, interval, day, day_by_rank, *unranked)
        self.sums = Sums(
            by_interval=aligned_zeros((*noise.shape[:3], intervals, padded)),
            by_day=aligned_zeros((variables, sites, chunks, padded, LANES)),
            squares=np.zeros(noise.shape),
            slab=np.zeros((variables, sites, 2, 2)),
            transitions=np.zeros((sites, 2, STATES, STATES), np.int64),
            errors=np.zeros(self.now.profile.shape),
            entries=np.zeros(self.now.entry.shape, np.int64),
        )
        self._of_thread = threading.local()
        for p in range(variables):
            self._publish(p)

    def _publish(self, p: int) -> None:
        """Copy one variable's factors into the form that the passes read."""
        factors, now, lanes = self.factors[p], self.now, self.chunks.day
        rank = len(factors.weight)
        now.site[p, :, :rank], now.interval[p, :, :rank] = factors.weight * factors.site, factors.interval
        now.day[p, :, :, :rank] = conditionals.day_rows(factors, self.calendar)[lanes] * (lanes >= 0)[..., None]
        now.day_by_rank[p] = now.day[p].transpose(0, 2, 1)

    def _scratch(self) -> Scratch:
        """Return the calling thread's working arrays."""
        if not hasattr(self._of_thread, "scratch"):
            self._of_thread.scratch = new_scratch(self.now)
        return self._of_thread.scratch


def _start_recurrence(priors: Recurrence | None, shape: tuple[int, ...], intervals: int) -> tuple[NDArray, ...]:
    """Return the profile, state 3's slab and its entry chances, at their prior means. `shape` is γ's."""
    if priors is None:
        zeros = np.zeros((*shape[:3], intervals))
        priors = Recurrence(zeros, zeros, 0, zeros, zeros + 1, np.broadcast_to([0, 1], (*shape[1:], 2)))
    entry = priors.entry_prior / priors.entry_prior.sum(axis=-1, keepdims=True)
    parts = priors.profile_mean, np.stack([priors.shift, priors.spread**-2], axis=-1), entry
    return tuple(np.array(part, np.float32, order="C") for part in parts)


def _noise_posterior(
    values: NDArray, calendar: Calendar, model: Model, shape: tuple[int, ...]
) -> tuple[NDArray, NDArray]:
    """Return the parts of γ's shape and rate that no sweep changes, flat for each variable."""
    variables, sites, groups, bins = shape
    membership = calendar.members(groups)
    observed = np.stack(
        [membership @ (cells == cells).reshape(sites, -1, bins, cells.shape[2] // bins).sum(3) for cells in values]
    )
    cells = np.broadcast_to(membership.sum(axis=1)[:, None] * (values.shape[3] // bins), shape[1:]).ravel()
    observed = observed.reshape(variables, -1)
    if not model.noise_bins:
        cells, observed = cells.sum(keepdims=True), observed.sum(axis=1, keepdims=True)
    return model.noise_shape + cells / 2, model.noise_rate[:, None] + model.noise_floor.reshape(
        variables, -1
    ) ** 2 * observed / 2
