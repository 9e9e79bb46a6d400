"""The sampler again, in slow and obvious NumPy: dense arrays, explicit design matrices, SciPy's densities.

It takes its random numbers in the kernels' order, so the two can be compared draw for draw.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from sbrtf_kernels.sampler.chunks import arrange
from sbrtf_kernels.sampler.model import Calendar, Factors, Model


def uniform(key, counter):
    key = np.asarray(key).astype(np.uint64)
    x = (key + np.asarray(counter).astype(np.uint64)).astype(np.uint32)
    x = ((x ^ (x >> 17)) * np.uint32(0xED5AD4BB)) ^ (key >> 32).astype(np.uint32)
    x = (x ^ (x >> 11)) * np.uint32(0xAC4C1B51)
    x = (x ^ (x >> 15)) * np.uint32(0x31848BAB)
    return (((x ^ (x >> 14)) >> 9) + 0.5) / 2**23


def low_rank(factors, calendar):
    day = factors.week[calendar.week] * factors.weekday[calendar.weekday]
    return (factors.weight * factors.site)[:, None] * day @ factors.interval.T


def likelihoods(residual, noise, slab_mean, slab):
    """Each state's likelihood, (..., 4), from residuals (P, ...) with X integrated out. Slabs are (P, ..., 3)."""
    log = np.zeros((*residual.shape[1:], 4))
    for p, r in enumerate(residual):
        log[..., 0] += np.nan_to_num(stats.norm.logpdf(r, 0, noise[p] ** -0.5))
        sd = (1 / noise[p, ..., None] + 1 / slab[p]) ** 0.5
        log[..., 1:] += np.nan_to_num(stats.norm.logpdf(r[..., None], slab_mean[p], sd))
    return special.softmax(log, axis=-1) + 1e-300


def cell_slabs(model, calendar, slab, shape):
    """Every cell's μ and ν for states 1 to 3: (P, S, N, T, 3) each."""
    mean, precision = np.zeros((*shape, 3)), np.ones((*shape, 3))
    mean[..., :2], precision[..., :2] = model.slab_mean[:, None, None, None], slab[:, None, None, None]
    if model.recurrence:
        mean[..., 2] = model.recurrence.shift[:, :, calendar.group]
        precision[..., 2] = model.recurrence.spread[:, :, calendar.group] ** -2
    return mean, precision


def of_state(slabs, states):
    return np.take_along_axis(slabs, (states[None, ..., None] - 1) % 3, axis=-1)[..., 0]


def with_entry(steps, entry):
    """Transition tables (..., 4, 4) in which state 0 enters state 3 with the chances `entry` (...)."""
    steps = steps.astype(float)
    steps[..., 0, :] *= 1 - entry[..., None]
    steps[..., 0, 3] = entry
    return steps


def choose(weights, chance):
    passed = chance[..., None] * weights.sum(axis=-1, keepdims=True) >= np.cumsum(weights[..., 1:], axis=-1)
    return (passed.sum(axis=-1) + 1) % 4


def pushed(states, spreading):
    """Whether the next site was in state 1 one interval before: (S, N, T)."""
    push = np.zeros(states.shape, int)
    push[:-1, :, 1:] = (states[1:, :, :-1] == 1) & spreading
    return push


def previous(states):
    return np.pad(states, ((0, 0), (0, 0), (1, 0)))[..., :-1]


def draw_chain(likelihood, steps, chance):
    """Forward filtering, backward sampling: likelihood (N, T, 4), steps (N, T, 4, 4) into each interval."""
    days, intervals = chance.shape
    filtered, belief = np.empty((days, intervals, 4)), np.tile([1.0, 0, 0, 0], (days, 1))
    for t in range(intervals):
        belief = np.einsum("ni,nij->nj", belief, steps[:, t]) * likelihood[:, t]
        filtered[:, t] = belief = belief / belief.sum(axis=1, keepdims=True)
    states = np.empty((days, intervals), int)
    states[:, -1] = choose(filtered[:, -1], chance[:, -1])
    for t in reversed(range(intervals - 1)):
        states[:, t] = choose(filtered[:, t] * steps[np.arange(days), t + 1, :, states[:, t + 1]], chance[:, t])
    return states


def draw_regression(design, target, precision, prior_mean, prior_precision, rng):
    """x given target ~ N(design · x, 1/precision) and x ~ N(prior_mean, 1/prior_precision)."""
    design, target, precision = design.reshape(-1, design.shape[-1]), target.ravel(), precision.ravel()
    total = np.eye(design.shape[1]) * prior_precision + design.T @ (precision[:, None] * design)
    mean = np.linalg.solve(total, prior_mean * prior_precision + design.T @ (precision * target))
    return mean + np.linalg.solve(np.linalg.cholesky(total).T, rng.standard_normal(len(mean)))


@dataclass
class Twin:
    values: np.ndarray
    calendar: Calendar
    model: Model
    factors: list[Factors]
    noise: np.ndarray
    seed: int

    def __post_init__(self):
        self.rng, *self.rngs = np.random.default_rng(self.seed).spawn(len(self.values) + 1)
        self.factors = [Factors(*(part.copy() for part in factors)) for factors in self.factors]
        self.noise = self.noise.copy()
        self.states = np.zeros(self.values.shape[1:], int)
        self.slab = self.model.slab_prior[..., 0] / self.model.slab_prior[..., 1]
        self.transition = self.model.transition_prior / self.model.transition_prior.sum(axis=2, keepdims=True)
        self.bin = np.arange(self.values.shape[3]) * self.noise.shape[3] // self.values.shape[3]
        self.profile, self.entry = np.zeros((*self.noise.shape[:3], len(self.bin))), np.zeros(self.noise.shape[1:])
        if priors := self.model.recurrence:
            self.profile, self.entry = (
                priors.profile_mean.copy(),
                priors.entry_prior[..., 0] / priors.entry_prior.sum(-1),
            )

    def cell_noise(self):
        return self.noise[:, :, self.calendar.group][..., self.bin]

    def uniforms(self):
        """(P + 1, S, N, T): every cell's number from the stream of its site and chunk."""
        variables, sites, days, intervals = self.values.shape
        lanes = arrange(self.calendar).day
        keys = self.rng.integers(2**63, size=(sites, len(lanes), variables + 1))
        chunk, lane = np.divmod(np.argsort(lanes.ravel())[-days:], 16)
        return uniform(keys[:, chunk].transpose(2, 0, 1)[..., None], np.arange(intervals) * 16 + lane[:, None])

    def sweep(self):
        chance = self.uniforms()
        expected = np.stack([low_rank(factors, self.calendar) for factors in self.factors])
        residual = self.values - expected - self.profile[:, :, self.calendar.group]
        self.draw_states(residual, chance[-1])
        error = self.draw_errors(residual, special.ndtri(chance[:-1]))
        self.clean = expected + error
        for p, rng in enumerate(self.rngs):
            self.draw_noise(p, error[p], rng)
            self.draw_slab(p, residual[p] - error[p], rng)
            self.draw_factors(p, rng)
            if self.model.recurrence:
                self.draw_profile(p, rng)
        if self.model.learn_transitions:
            self.draw_transitions()
        if self.model.recurrence:
            self.draw_entries()

    def draw_states(self, residual, chance):
        model, theta, states = self.model, self.transition, self.states
        likelihood = likelihoods(
            residual, self.cell_noise(), *cell_slabs(model, self.calendar, self.slab, residual.shape)
        )
        if not model.persistent:
            self.states = choose(likelihood * theta[0, 0], chance)
            return
        for s in [*range(0, len(states), 2), *range(1, len(states), 2)]:
            if model.spreading and s > 0:
                tables = with_entry(theta, np.full(2, 0.5))  # the entry chance is the same in both, and cancels
                for k in range(4):
                    likelihood[s, :, :-1, k] *= tables[int(k == 1), states[s - 1, :, :-1], states[s - 1, :, 1:]]
            entry = self.entry[s, self.calendar.group][:, self.bin]
            steps = with_entry(theta[pushed(states[s : s + 2], model.spreading)[0]], entry)
            states[s] = draw_chain(likelihood[s], steps, chance[s])

    def draw_errors(self, residual, normal):
        noise = self.cell_noise()
        mean, slab = (
            of_state(part, self.states) for part in cell_slabs(self.model, self.calendar, self.slab, noise.shape)
        )
        of_outlier = slab * (residual - mean) / (noise + slab) + normal / np.sqrt(noise + slab)
        return np.where(np.isnan(residual), normal / np.sqrt(noise), np.where(self.states > 0, of_outlier, residual))

    def draw_noise(self, p, error, rng):
        model, calendar = self.model, self.calendar
        seen = ~np.isnan(self.values[p])

        floor = np.broadcast_to(model.noise_floor[p], self.noise[p].shape)

        def draw(cells, floor):
            rate = model.noise_rate[p] + (floor**2 * seen[cells].sum() + np.sum(error[cells] ** 2)) / 2
            return rng.standard_gamma(model.noise_shape + error[cells].size / 2) / rate

        if not model.noise_bins:
            self.noise[p] = draw(np.s_[:, calendar.fitted], floor.item(0))
            return
        for s, g, b in np.ndindex(self.noise[p].shape):
            cells = s, *np.ix_(calendar.fitted & (calendar.group == g), self.bin == b)
            self.noise[p, s, g, b] = draw(cells, floor[s, g, b])

    def draw_slab(self, p, outlier, rng):
        for k in range(2):
            x = outlier[(self.states == k + 1) & self.calendar.fitted[:, None] & ~np.isnan(outlier)]
            shape, rate = self.model.slab_prior[p, k] + [len(x) / 2, np.sum((x - self.model.slab_mean[p, k]) ** 2) / 2]
            if shape >= 0.5:
                self.slab[p, k] = rng.standard_gamma(shape) / rate

    def draw_factors(self, p, rng):
        site, week, weekday, interval, weight, shrinkage = self.factors[p]
        model, calendar, z = self.model, self.calendar, self.clean[p]
        precision = self.cell_noise()[p] * calendar.fitted[:, None]
        day = week[calendar.week] * weekday[calendar.weekday]
        for t in range(len(interval)):
            interval[t] = draw_regression(weight * site[:, None] * day, z[..., t], precision[..., t], 0, 1, rng)
        for s in range(len(site)):
            site[s] = draw_regression(weight * day[:, None] * interval, z[s], precision[s], 0, 1, rng)
        design = site[:, None, None] * day[:, None] * interval
        weight[:] = draw_regression(design, z, precision, 0, np.cumprod(shrinkage), rng)
        for r in range(len(weight)):
            without = np.cumprod(shrinkage) / shrinkage[r]
            rate = 1 + np.sum(weight[r:] ** 2 * without[r:]) / 2
            shrinkage[r] = rng.standard_gamma(model.shrinkage_shape[p] + (len(weight) - r) / 2) / rate
        for own, own_row, other, other_row, prior in (
            (week, calendar.week, weekday, calendar.weekday, (model.week_mean, model.week_precision)),
            (weekday, calendar.weekday, week, calendar.week, (0, 1)),
        ):
            for i in range(len(own)):
                days = own_row == i
                design = weight * site[:, None, None] * other[other_row[days], None] * interval
                own[i] = draw_regression(design, z[:, days], precision[:, days], *prior, rng)

    def draw_profile(self, p, rng):
        priors, calendar = self.model.recurrence, self.calendar
        lags = np.abs(np.subtract.outer(*2 * [np.arange(len(self.bin))]))
        prior = np.linalg.inv(priors.profile_sd[p] ** 2 * priors.profile_correlation**lags)
        target = self.clean[p] + self.profile[p][:, calendar.group] - low_rank(self.factors[p], calendar)
        for s, g in np.ndindex(self.profile.shape[1:3]):
            days = target[s, calendar.fitted & (calendar.group == g)] - priors.profile_mean[p, s, g]
            noise = self.noise[p, s, g, self.bin]
            precision = prior + np.diag(len(days) * noise)
            spread = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(len(noise)))
            mean = priors.profile_mean[p, s, g] + np.linalg.solve(precision, noise * days.sum(axis=0))
            self.profile[p, s, g] = mean + spread

    def draw_entries(self):
        prior = self.model.recurrence.entry_prior
        counts = prior.copy()
        s, n, t = np.nonzero((previous(self.states) == 0) & self.calendar.fitted[:, None])
        np.add.at(counts, (s, self.calendar.group[n], self.bin[t], (self.states[s, n, t] != 3).astype(int)), 1)
        draws = self.rng.standard_gamma(np.where(prior > 0, counts, 0))
        self.entry = draws[..., 0] / draws.sum(axis=-1)

    def draw_transitions(self):
        states, prior = self.states[:, self.calendar.fitted], self.model.transition_prior
        counts = np.zeros((2, 4, 4))
        np.add.at(counts, (pushed(states, self.model.spreading), previous(states), states), 1)
        if not self.model.persistent:
            counts[0, 0] = np.bincount(states.ravel(), minlength=4)
        draws = self.rng.standard_gamma(np.where(prior > 0, prior + counts, 0))
        self.transition = draws / draws.sum(axis=2, keepdims=True)
