import numpy as np
import pytest

from sampler import naive, planted
from sbrtf_kernels.sampler.chain import Chain
from sbrtf_kernels.sampler.chunks import unpack
from sbrtf_kernels.sampler.model import Factors
from sbrtf_kernels.sampler.rank import adapt_rank, component_sizes
from sbrtf_kernels.workers import workers

MODELS = {
    "paper": planted.paper_model(3),
    "field": planted.with_profiles(planted.field_model(3), 5, 12),
    "no profiles": planted.field_model(3),
    "local floors": planted.field_model(2, noise_floor=np.linspace(0, 1, 40).reshape(2, 5, 2, 2)),
    "learned rate of one state": planted.paper_model(1, rate_prior=np.array([9.0, 1, 0]), learn_rates=True),
}


def problem(model):
    """Several chunks, a part week, holidays, gaps, and ranks on both sides of the vector width."""
    rng = np.random.default_rng(1)
    calendar, sites, intervals = planted.calendar_for(model, 31, holidays=(3, 12)), 5, 12
    ranks = (3, 18, 1)[: len(model.noise_rate)]
    factors = [planted.prior_factors(model, p, calendar, sites, intervals, rank, rng) for p, rank in enumerate(ranks)]
    noise = rng.gamma(6, 1 / 3, planted.noise_shape(model, calendar, sites))
    noise = noise if model.noise_bins else np.full(noise.shape, 2.0)
    states = planted.prior_states(model.rate_prior, (sites, 31, intervals), rng)
    values = planted.draw_values(model, calendar, factors, states, noise, np.full((len(ranks), 2), 0.3), rng)
    values[rng.random(values.shape) < 0.15] = np.nan
    return values, calendar, model, factors, noise, 5


@pytest.mark.parametrize("name", MODELS)
def test_every_conditional_draws_what_its_twin_draws(name):
    twin, chain = naive.Twin(*problem(MODELS[name])), Chain(*problem(MODELS[name]))
    fitted = twin.calendar.fitted
    for _ in range(3):
        twin.sweep()
        chain.sweep()
        np.testing.assert_array_equal(planted.states_of(chain), twin.states)
        np.testing.assert_allclose(chain.now.noise, twin.noise, rtol=1e-3)
        np.testing.assert_allclose(chain.now.slab, twin.slab, rtol=1e-3)
        np.testing.assert_allclose(chain.now.rates, twin.rates, rtol=1e-3)
        np.testing.assert_allclose(chain.now.profile, twin.profile, atol=1e-3)
        np.testing.assert_allclose(unpack(chain.cells.probability, chain.chunks), twin.probability, atol=2e-3)
        for p, wanted in enumerate(twin.factors):
            clean = unpack(chain.cells.clean[:, :, p], chain.chunks)
            np.testing.assert_allclose(clean[:, fitted], twin.clean[p][:, fitted], atol=1e-3)
            for part in Factors._fields:
                found = getattr(chain.factors[p], part)
                np.testing.assert_allclose(found, getattr(wanted, part), rtol=1e-3, atol=1e-3, err_msg=part)
    assert (twin.states == 1).mean() > 0.02
    assert ((twin.states == 2).mean() > 0.02) == (twin.model.rate_prior[2] > 0)


@pytest.mark.parametrize("name", ["paper", "field"])
def test_the_thread_count_changes_nothing(name):
    chains = {threads: Chain(*problem(MODELS[name])) for threads in (1, 3)}
    for threads, chain in chains.items():
        with workers(threads) as each:
            for _ in range(20):
                chain.sweep(each)
    np.testing.assert_array_equal(chains[1].cells.clean, chains[3].cells.clean)
    np.testing.assert_array_equal(chains[1].cells.states, chains[3].cells.states)


def test_holidays_inform_no_parameter():
    values, *rest = problem(MODELS["field"])
    plain = Chain(values, *rest)
    values, *rest = problem(MODELS["field"])
    values[:, :, [3, 12]] -= 9
    wild = Chain(values, *rest)
    for _ in range(5):
        plain.sweep()
        wild.sweep()
    np.testing.assert_array_equal(plain.factors[0].interval, wild.factors[0].interval)
    np.testing.assert_array_equal(plain.now.profile, wild.now.profile)
    np.testing.assert_array_equal(plain.now.noise, wild.now.noise)
    assert (planted.states_of(wild)[:, [3, 12]] > 0).mean() > 0.95


def test_components_are_judged_by_their_whole_size():
    _, calendar, model, *_ = problem(MODELS["field"])
    calendar, rng = planted.calendar_for(model, 14), np.random.default_rng(0)
    factors = planted.prior_factors(model, 0, calendar, 4, 6, 3, rng)
    factors.weight[:] = 1e-4, 1, 1
    factors.site[:, 0] *= 1e4
    factors.interval[:, 1] *= 1e-4
    alone = [naive.low_rank(factors._replace(weight=factors.weight * keep), calendar) for keep in np.eye(3)]
    np.testing.assert_allclose(component_sizes(factors), [np.sqrt(np.mean(part**2)) for part in alone])

    def adapted(threshold, most):
        return adapt_rank(factors, threshold, most, (1.0, 10.0), 3.0, rng)

    np.testing.assert_array_equal(adapted(0.01, 9).interval, factors.interval[:, [0, 2]])
    np.testing.assert_array_equal(adapted(1e-9, 9).site[:, :3], factors.site)
    assert [len(adapted(*limits).weight) for limits in ((1e-9, 9), (1e-9, 3), (1e9, 9))] == [4, 3, 1]
