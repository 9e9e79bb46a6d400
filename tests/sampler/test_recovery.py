from dataclasses import replace

import numpy as np
import pytest

from sampler import naive, planted
from sbrtf_kernels.mixture import state_probabilities
from sbrtf_kernels.sampler.fit import fit
from sbrtf_kernels.sampler.model import Schedule
from sbrtf_kernels.sampler.scales import draw_slab

SITES, DAYS, INTERVALS, RANK = 10, 40, 48, 4
SCHEDULE = Schedule(10, 16, True, 0.02, 0.1, 5e-4, burn_in=600, samples=100, settle=False)
# The two outlier states overlap. With a third as many of the second, the true parameters flag with precision 0.87.
RARE = np.array([968.0, 30, 2])
SLAB = np.array([1.0, 0.3])
VAGUE = {"noise_shape": 1e-6, "noise_rate": np.full(3, 1e-6), "noise_floor": np.zeros(3)}
MODELS = {
    "paper": planted.paper_model(3, rate=0.02, slab_prior=np.full((3, 2, 2), 1e-6), **VAGUE),
    "field": planted.field_model(3, rate_prior=RARE, week_precision=100.0, **VAGUE),
}


def plant(model, missing):
    rng, calendar = np.random.default_rng(2), planted.calendar_for(model, DAYS)
    factors = [planted.prior_factors(model, p, calendar, SITES, INTERVALS, RANK, rng) for p in range(3)]
    factors = [one._replace(weight=np.array([1, 0.8, 0.6, 0.4])) for one in factors]
    shape = planted.noise_shape(model, calendar, SITES)
    noise_sd = rng.uniform(0.05, 0.2, shape) if model.noise_bins else np.full(shape, 0.1)
    states = planted.prior_states(model.rate_prior, (SITES, DAYS, INTERVALS), rng)
    values = planted.draw_values(model, calendar, factors, states, noise_sd**-2, np.tile(SLAB, (3, 1)), rng)
    values[:, rng.random(states.shape) < missing] = np.nan
    return values, calendar, factors, states, noise_sd


def by_true_parameters(model, values, calendar, factors, noise_sd):
    residual = values - np.stack([naive.low_rank(one, calendar) for one in factors])
    noise_sd = noise_sd[:, :, calendar.group].repeat(INTERVALS // noise_sd.shape[3], axis=3)
    slabs = [(model.slab_mean[:, k, None, None, None], SLAB[k] ** -0.5) for k in range(2)]
    return state_probabilities(residual, noise_sd, slabs, model.rate_prior)[1]


@pytest.mark.long
@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("name", MODELS)
def test_planted_structure_is_recovered(name, missing):
    values, calendar, factors, states, noise_sd = plant(MODELS[name], missing)
    posterior = fit(values, calendar, MODELS[name], SCHEDULE, seed=0)
    for p, truth in enumerate(factors):
        error = posterior.low_rank(p, calendar.week, calendar.weekday) - naive.low_rank(truth, calendar)
        assert error.std() < 0.03  # a third of the noise, in missing cells too
        assert RANK <= len(posterior.draws[p][-1].weight) <= RANK + 3
    assert np.median(np.abs(posterior.noise_sd / noise_sd - 1)) < 0.05
    np.testing.assert_allclose(posterior.slab_sd[:, 0], 1, rtol=0.15)
    seen = ~np.isnan(values[0])
    flagged, true = posterior.probability[seen] > 0.5, states[seen] == 1
    assert flagged[true].mean() > 0.93
    assert true[flagged].mean() > 0.93
    best = by_true_parameters(MODELS[name], values, calendar, factors, noise_sd)
    assert np.abs(posterior.probability - best)[seen & (states > 0)].mean() < 0.02


def test_a_vague_slab_keeps_its_value_while_it_has_no_outliers():
    slab, sums = np.array([0.25, 0.25]), np.array([[[0.0, 0.0], [4000.0, 1000.0]]])
    draw_slab(slab, sums, np.full((2, 2), 1e-6), np.random.default_rng(0))
    assert slab[0] == 0.25
    assert slab[1] == pytest.approx(4, rel=0.1)


def test_burn_in_ends_once_the_chain_has_settled():
    values, calendar, *_ = plant(MODELS["field"], 0)
    assert fit(values, calendar, MODELS["field"], replace(SCHEDULE, settle=True), seed=0).burn_in < SCHEDULE.burn_in
