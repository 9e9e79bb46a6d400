"""Small models, and data drawn from them."""

from dataclasses import replace

import numpy as np

from sampler import naive
from sbrtf_kernels.sampler.chunks import unpack
from sbrtf_kernels.sampler.model import Calendar, Factors, Model, ProfilePrior


def with_profiles(model, sites, intervals):
    variables = len(model.noise_rate)
    mean = np.random.default_rng(4).normal(0, 1, (variables, sites, 2, intervals))
    return replace(model, profile_prior=ProfilePrior(mean, np.array([0.8, 0.4, 0.6])[:variables], 0.6))


def field_model(variables, **changes):
    model = Model(
        shrinkage_shape=np.full(variables, 3.0),
        week_mean=1.0,
        week_precision=10.0,
        noise_shape=6.0,
        noise_rate=np.full(variables, 3.0),
        noise_floor=np.full(variables, 0.3),
        local_floor=0.0,
        noise_bins=2,
        slab_mean=np.array([[-1.5, 0.0], [1.0, 0.0], [-0.5, 0.0]])[:variables],
        slab_prior=np.tile([[5.0, 6.0], [5.0, 12.0]], (variables, 1, 1)),
        rate_prior=np.array([12.0, 3, 2]),
        learn_rates=True,
    )
    return replace(model, **changes)


def paper_model(variables, rate=0.1, **changes):
    structure = {
        "week_mean": 0.0,
        "week_precision": 1.0,
        "noise_floor": np.zeros(variables),
        "noise_bins": 0,
        "slab_mean": np.zeros((variables, 2)),
        "rate_prior": np.array([1 - rate, rate, 0]),
        "learn_rates": False,
    }
    return field_model(variables, **(structure | changes))


def calendar_for(model, days, per_week=7, holidays=()):
    day = np.arange(days)
    group = (day % per_week >= per_week - 2) * bool(model.noise_bins)
    return Calendar(day // per_week, day % per_week, group.astype(int), ~np.isin(day, holidays))


def noise_shape(model, calendar, sites):
    return len(model.noise_rate), sites, calendar.group.max() + 1, max(model.noise_bins, 1)


def prior_factors(model, p, calendar, sites, intervals, rank, rng):
    shrinkage = rng.gamma(model.shrinkage_shape[p], size=rank)
    return Factors(
        rng.standard_normal((sites, rank)),
        rng.normal(model.week_mean, model.week_precision**-0.5, (calendar.week.max() + 1, rank)),
        rng.standard_normal((calendar.weekday.max() + 1, rank)),
        rng.standard_normal((intervals, rank)),
        rng.normal(0, np.cumprod(shrinkage) ** -0.5),
        shrinkage,
    )


def prior_states(rates, shape, rng):
    return naive.choose(np.asarray(rates, float), rng.random(shape))


def draw_values(model, calendar, factors, states, noise, slab, rng, profile=None):
    """Y given everything else; `noise` is (P, S, G, B) and `profile` (P, S, G, T)."""
    expected = np.stack([naive.low_rank(one, calendar) for one in factors])
    expected += 0 if profile is None else profile[:, :, calendar.group]
    noise = np.repeat(noise[:, :, calendar.group], states.shape[2] // noise.shape[3], axis=3)
    mean, slab = (naive.of_state(part, states) for part in (model.slab_mean, slab))
    return (expected + (states > 0) * mean + rng.normal(0, (1 / noise + (states > 0) / slab) ** 0.5)).astype(np.float32)


def states_of(chain):
    """A chain's states as (S, N, T) of 0 to 2."""
    bits = chain.cells.states[..., None] >> np.arange(16) & 1
    return unpack(np.einsum("sctkl,k->sctl", bits, [1, 2]), chain.chunks)
