"""The chain's state, and one Gibbs sweep over it."""

import threading
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sbrtf_kernels.sampler import factors as conditionals
from sbrtf_kernels.sampler import profiles, scales
from sbrtf_kernels.sampler.cells import PackedCells, Parameters, Scratch, Sums, contract_site, draw_site, new_scratch
from sbrtf_kernels.sampler.chunks import aligned_zeros, arrange, pack, unpack
from sbrtf_kernels.sampler.model import STATES, Calendar, Factors, Model
from sbrtf_kernels.sampler.rank import adapt_rank
from sbrtf_kernels.simd import LANES
from sbrtf_kernels.workers import Each, in_turn


class Chain:
    """Everything that a sweep reads and writes. `values` is (P, S, N, T), NaN where missing."""

    def __init__(
        self, values: NDArray, calendar: Calendar, model: Model, factors: list[Factors], noise: NDArray, seed: int
    ) -> None:
        self.calendar = calendar
        self.model = model
        self.factors = factors
        self.chunks = arrange(calendar)
        # Each variable has its own generator, so the order in which threads take them does not matter.
        self.rng, *self._rngs = np.random.default_rng(seed).spawn(len(values) + 1)
        readings = pack(values, self.chunks)
        sites, chunks, variables, intervals, _ = readings.shape
        states = np.zeros((sites, chunks, intervals, STATES - 1), np.uint16)
        probability = aligned_zeros((sites, chunks, intervals, LANES))
        self.cells = PackedCells(readings, aligned_zeros(readings.shape), states, probability)
        self._noise_shape, self._noise_rate = _noise_posterior(values, calendar, model, noise.shape)
        self._has_swept = False
        self._others = [np.empty(0)] * variables
        self._before = [np.empty(0)] * variables
        slab = model.slab_prior[..., 0] / model.slab_prior[..., 1]
        rates = (model.rate_prior / model.rate_prior.sum()).astype(np.float32)
        profile = np.zeros((*noise.shape[:3], intervals), np.float32)
        if model.profile_prior:
            profile[:] = model.profile_prior.mean
        self._allocate((noise.astype(float), model.slab_mean, slab, rates, profile))

    def sweep(self, each: Each = in_turn) -> None:
        """Draw every unknown once. The result does not depend on how `each` shares out the work."""
        sites, chunks, variables = self.cells.readings.shape[:3]
        # The first sweep may compile. Ctrl-C can then leave LLVM's lock held, and another thread would wait for ever.
        each = each if self._has_swept else in_turn
        self._has_swept = True
        keys = self.rng.integers(2**63, size=(sites, chunks, variables + 1))
        each(partial(self._first_pass, keys), range(sites))
        each(self._draw_from_first_pass, range(variables))
        each(self._second_pass, range(sites))
        each(self._draw_from_second_pass, range(variables))
        if self.model.learn_rates:
            scales.draw_rates(self.now.rates, self.sums.states.sum(axis=0), self.model.rate_prior, self.rng)

    def adapt(self, thresholds: NDArray, max_rank: int) -> None:
        prior = self.model.week_mean, self.model.week_precision
        for p, rng in enumerate(self._rngs):
            shape = self.model.shrinkage_shape[p]
            self.factors[p] = adapt_rank(self.factors[p], thresholds[p], max_rank, prior, shape, rng)
        self._allocate(self.now[Parameters._fields.index("noise") :])

    def _first_pass(self, keys: NDArray, s: int) -> None:
        sums = self.sums
        sums.by_interval[:, s] = sums.squares[:, s] = sums.slab[:, s] = sums.states[s] = 0
        draw_site(s, self.cells, self.chunks, self.now, sums, self._scratch(), keys)

    def _second_pass(self, s: int) -> None:
        contract_site(s, self.cells, self.chunks, self.now, self.sums, self._scratch())

    def _draw_from_first_pass(self, p: int) -> None:
        factors = self.factors[p]
        rng = self._rngs[p]
        noise = self.now.noise[p]
        scales.draw_noise(noise.ravel(), self.sums.squares[p].ravel(), self._noise_shape, self._noise_rate[p], rng)
        scales.draw_slab(self.now.slab[p], self.sums.slab[p], self.model.slab_prior[p], rng)
        if self.model.profile_prior:
            self._before[p] = profiles.sum_low_rank(factors, self.calendar, noise.shape[1])[0]
        days = conditionals.day_grams(factors, self.calendar, noise.shape[1])
        moments = conditionals.weigh_by_noise(self.sums.by_interval[p], noise, len(factors.weight))
        conditionals.draw_intervals(factors, moments, noise, days, rng)
        self._others[p], shift = conditionals.draw_sites(factors, moments, noise, days, rng)
        conditionals.draw_weights(factors, days, self._others[p], shift, rng)
        conditionals.draw_shrinkage(factors, self.model.shrinkage_shape[p], rng)
        self._publish(p)

    def _draw_from_second_pass(self, p: int) -> None:
        factors = self.factors[p]
        rng = self._rngs[p]
        calendar = self.calendar
        model = self.model
        moments = unpack(self.sums.by_day[p].sum(axis=0, keepdims=True), self.chunks)[0, :, : len(factors.weight)]
        given = factors.weight, self._others[p], moments
        week = factors.week, calendar.week
        weekday = factors.weekday, calendar.weekday
        conditionals.draw_day_factor(week, weekday, (model.week_mean, model.week_precision), calendar, given, rng)
        conditionals.draw_day_factor(weekday, week, (0.0, 1.0), calendar, given, rng)
        self._publish(p)
        if prior := model.profile_prior:
            after, days = profiles.sum_low_rank(factors, calendar, self.now.noise.shape[2])
            errors = self.sums.errors[p] + self._before[p] - after
            series = prior.mean[p], float(prior.sd[p]), prior.correlation
            profiles.draw_profiles(self.now.profile[p], errors, days, self.now.noise[p], series, rng)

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
            states=np.zeros((sites, STATES), np.int64),
            errors=np.zeros(self.now.profile.shape),
        )
        self._of_thread = threading.local()
        for p in range(variables):
            self._publish(p)

    def _publish(self, p: int) -> None:
        """Copy one variable's factors into the form that the passes read."""
        factors = self.factors[p]
        now = self.now
        lanes = self.chunks.day
        rank = len(factors.weight)
        now.site[p, :, :rank] = factors.weight * factors.site
        now.interval[p, :, :rank] = factors.interval
        now.day[p, :, :, :rank] = conditionals.day_rows(factors, self.calendar)[lanes] * (lanes >= 0)[..., None]
        now.day_by_rank[p] = now.day[p].transpose(0, 2, 1)

    def _scratch(self) -> Scratch:
        """Return the calling thread's working arrays."""
        if not hasattr(self._of_thread, "scratch"):
            self._of_thread.scratch = new_scratch(self.now)
        return self._of_thread.scratch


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
        cells = cells.sum(keepdims=True)
        observed = observed.sum(axis=1, keepdims=True)
    floor = model.noise_floor.reshape(variables, -1)
    return model.noise_shape + cells / 2, model.noise_rate[:, None] + floor**2 * observed / 2
