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
    """Each state's likelihood, (..., 3), from residuals (P, ...) with X integrated out. Slabs are (P, 2)."""
    log = np.zeros((*residual.shape[1:], 3))
    for p, r in enumerate(residual):
        log[..., 0] += np.nan_to_num(stats.norm.logpdf(r, 0, noise[p] ** -0.5))
        sd = (1 / noise[p, ..., None] + 1 / slab[p]) ** 0.5
        log[..., 1:] += np.nan_to_num(stats.norm.logpdf(r[..., None], slab_mean[p], sd))
    return special.softmax(log, axis=-1) + 1e-300


def of_state(slabs, states):
    """Each cell's μ or ν, (P, S, N, T), from those of states 1 and 2, (P, 2)."""
    return slabs[:, (states - 1) % 2]


def choose(weights, chance):
    passed = chance[..., None] * weights.sum(axis=-1, keepdims=True) >= np.cumsum(weights[..., 1:], axis=-1)
    return (passed.sum(axis=-1) + 1) % 3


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
        self.rates = self.model.rate_prior / self.model.rate_prior.sum()
        self.probability = np.zeros(self.states.shape)
        self.bin = np.arange(self.values.shape[3]) * self.noise.shape[3] // self.values.shape[3]
        self.profile = np.zeros((*self.noise.shape[:3], len(self.bin)))
        if self.model.profile_prior:
            self.profile = self.model.profile_prior.mean.copy()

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
            if self.model.profile_prior:
                self.draw_profile(p, rng)
        if self.model.learn_rates:
            self.draw_rates()

    def draw_states(self, residual, chance):
        weights = likelihoods(residual, self.cell_noise(), self.model.slab_mean, self.slab) * self.rates
        self.states = choose(weights, chance)
        self.probability += weights[..., 1] / weights.sum(axis=-1)

    def draw_errors(self, residual, normal):
        noise = self.cell_noise()
        mean, slab = (of_state(part, self.states) for part in (self.model.slab_mean, self.slab))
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
        priors, calendar = self.model.profile_prior, self.calendar
        lags = np.abs(np.subtract.outer(*2 * [np.arange(len(self.bin))]))
        prior = np.linalg.inv(priors.sd[p] ** 2 * priors.correlation**lags)
        target = self.clean[p] + self.profile[p][:, calendar.group] - low_rank(self.factors[p], calendar)
        for s, g in np.ndindex(self.profile.shape[1:3]):
            days = target[s, calendar.fitted & (calendar.group == g)] - priors.mean[p, s, g]
            noise = self.noise[p, s, g, self.bin]
            precision = prior + np.diag(len(days) * noise)
            spread = np.linalg.solve(np.linalg.cholesky(precision).T, rng.standard_normal(len(noise)))
            mean = priors.mean[p, s, g] + np.linalg.solve(precision, noise * days.sum(axis=0))
            self.profile[p, s, g] = mean + spread

    def draw_rates(self):
        prior = self.model.rate_prior
        counts = np.bincount(self.states[:, self.calendar.fitted].ravel(), minlength=3)
        draws = self.rng.standard_gamma(np.where(prior > 0, prior + counts, 0))
        self.rates = draws / draws.sum()
