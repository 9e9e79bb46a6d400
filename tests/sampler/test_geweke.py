"""Geweke's joint-distribution test (Getting it right, JASA 2004).

A sweep followed by a fresh draw of the data leaves the joint distribution of data and unknowns as it is, if every
conditional is right. Each replicate starts from an exact draw of that distribution and takes a few such steps, so
replicates are independent and no statistic may drift between their starts and ends.
"""

import numpy as np
import pytest

from sampler import naive, planted
from sbrtf_kernels.sampler import factors as conditionals
from sbrtf_kernels.sampler import profiles, scales
from sbrtf_kernels.sampler.chain import Chain
from sbrtf_kernels.sampler.chunks import pack

pytestmark = pytest.mark.long

SITES, DAYS, INTERVALS, RANK = 3, 5, 4, 2
STEPS, LIMIT = 8, 4.0
EARLY_LOOKS = 60, 150, 300  # replicates; a gross error shows long before the last
MODELS = {"paper": planted.paper_model(2), "field": planted.with_profiles(planted.field_model(2), SITES, INTERVALS)}
MISSING = np.random.default_rng(0).random((2, SITES, DAYS, INTERVALS)) < 0.2


def start_from_prior(model, calendar, rng):
    factors = [planted.prior_factors(model, p, calendar, SITES, INTERVALS, RANK, rng) for p in range(2)]
    shape = planted.noise_shape(model, calendar, SITES)
    if model.noise_bins:
        by_bin = (~MISSING).reshape(2, SITES, DAYS, model.noise_bins, -1).sum(axis=4)
        observed = np.stack([by_bin[:, :, calendar.group == g].sum(axis=2) for g in range(shape[2])], axis=2)
        noise = rng.gamma(model.noise_shape, 1 / (model.noise_rate[0] + model.noise_floor[0] ** 2 * observed / 2))
    else:
        noise = rng.gamma(model.noise_shape, 1 / model.noise_rate)[:, None, None, None] * np.ones(shape)
    chain = Chain(np.where(MISSING, np.nan, 0), calendar, model, factors, noise, int(rng.integers(2**32)))
    chain.now.slab[:] = rng.gamma(model.slab_prior[..., 0], 1 / model.slab_prior[..., 1])
    if model.learn_rates:
        chain.now.rates[:] = rng.dirichlet(model.rate_prior)
    if priors := model.profile_prior:
        covariance = priors.correlation ** np.abs(np.subtract.outer(*2 * [np.arange(INTERVALS)]))
        curves = rng.standard_normal(priors.mean.shape) @ np.linalg.cholesky(covariance).T
        chain.now.profile[:] = priors.mean + priors.sd[:, None, None, None] * curves
    states = planted.prior_states(chain.now.rates, (SITES, DAYS, INTERVALS), rng)
    for k in (1, 2):
        chain.cells.states[..., k - 1] = (pack(states[None], chain.chunks)[:, :, 0] == k) @ (1 << np.arange(16))
    return chain


def redraw_data(chain, rng):
    states = planted.states_of(chain)
    values = planted.draw_values(
        chain.model, chain.calendar, chain.factors, states, chain.now.noise, chain.now.slab, rng, chain.now.profile
    )
    values[MISSING] = np.nan
    chain.cells.readings[:] = pack(values, chain.chunks)
    return values


def statistics(chain, values):
    factors, now, states = chain.factors[0], chain.now, planted.states_of(chain)
    residual = values[0] - naive.low_rank(factors, chain.calendar)
    found = {name: np.log(np.abs(part)).mean() for name, part in factors._asdict().items()}
    if priors := chain.model.profile_prior:
        departure = now.profile - priors.mean
        residual -= now.profile[0][:, chain.calendar.group]
        found |= {
            "profile": np.mean(departure**2),
            "profile's smoothness": np.mean(np.diff(departure) ** 2),
        }
    return found | {
        "week mean": factors.week.mean(),
        "last shrinkage": np.log(factors.shrinkage[-1]),
        "weight against shrinkage": np.mean(factors.weight**2 * np.cumprod(factors.shrinkage)),
        "noise": np.log(now.noise).mean(),
        "slab 1": np.log(now.slab[:, 0]).mean(),
        "slab 2": np.log(now.slab[:, 1]).mean(),
        "rate 1": now.rates[1],
        "rate 2": now.rates[2],
        "state 1": np.mean(states == 1),
        "state 2": np.mean(states == 2),
        "residual": np.nanmean(np.log(np.abs(residual) + 0.1)),
        "data": np.nanmean(np.log(np.abs(values) + 0.1)),
    }


def drifts(model, looks):
    """Yield each statistic's mean change, in standard errors, after each of these numbers of replicates."""
    rng, calendar, changes = np.random.default_rng(3), planted.calendar_for(model, DAYS, per_week=3), []
    for replicates in range(1, max(looks) + 1):
        chain = start_from_prior(model, calendar, rng)
        first = statistics(chain, redraw_data(chain, rng))
        for _ in range(STEPS):
            chain.sweep()
            values = redraw_data(chain, rng)
        last = statistics(chain, values)
        changes.append([last[name] - first[name] for name in first])
        if replicates in looks:
            errors = np.std(changes, axis=0) / replicates**0.5
            yield dict(zip(first, np.mean(changes, axis=0) / np.maximum(errors, 1e-12), strict=True))


@pytest.mark.parametrize("name", MODELS)
def test_the_joint_distribution_is_kept(name):
    for look in drifts(MODELS[name], (*EARLY_LOOKS, 1200)):
        assert {name: z for name, z in look.items() if not abs(z) < LIMIT} == {}


def noise_without_the_half(true):
    return lambda noise, squares, *rest: true(noise, 2 * squares, *rest)


def slab_from_too_many_cells(true):
    return lambda slab, sums, *rest: true(slab, sums * [2, 1], *rest)


def shrinkage_with_the_wrong_shape(true):
    return lambda factors, shape, rng: true(factors, shape + 1, rng)


def weeks_with_the_wrong_prior(true):
    return lambda own, partner, prior, *rest: true(own, partner, (0.0, prior[1]), *rest)


def outliers_counted_twice(true):
    return lambda rates, counts, *rest: true(rates, counts * [1, 2, 2], *rest)


def profiles_without_their_smoothness(true):
    return lambda profile, errors, days, noise, prior, rng: true(profile, errors, days, noise, (*prior[:2], 0.0), rng)


@pytest.mark.parametrize(
    ("module", "conditional", "break_it"),
    [
        (scales, "draw_noise", noise_without_the_half),
        (scales, "draw_slab", slab_from_too_many_cells),
        (scales, "draw_rates", outliers_counted_twice),
        (profiles, "draw_profiles", profiles_without_their_smoothness),
        (conditionals, "draw_shrinkage", shrinkage_with_the_wrong_shape),
        (conditionals, "draw_day_factor", weeks_with_the_wrong_prior),
    ],
)
def test_a_broken_conditional_is_caught(monkeypatch, module, conditional, break_it):
    monkeypatch.setattr(module, conditional, break_it(getattr(module, conditional)))
    assert any(max(map(abs, look.values())) > LIMIT for look in drifts(MODELS["field"], EARLY_LOOKS))
