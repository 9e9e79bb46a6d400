import numpy as np
from scipy.stats import norm

from sbrtf_kernels.mixture import state_probabilities


def test_states_weigh_their_rates_by_their_likelihoods_and_a_gap_tells_nothing():
    rng = np.random.default_rng(0)
    residual, noise = rng.standard_normal((2, 3)), rng.uniform(0.5, 1, (2, 3))
    mean, sd = rng.standard_normal((2, 2, 3)), rng.uniform(1, 2, (2, 2, 3))
    residual[:, 0] = np.nan
    rates = np.array([0.7, 0.2, 0.1])
    found = state_probabilities(residual, noise, list(zip(mean, sd, strict=True)), rates)
    densities = [norm.pdf(residual, 0, noise), *norm.pdf(residual, mean, np.hypot(noise, sd))]
    wanted = rates * np.prod(densities, axis=1)[:, 2]
    np.testing.assert_allclose(found[:, 2], wanted / wanted.sum())
    np.testing.assert_allclose(found[:, 0], rates)


def test_a_forbidden_state_is_never_chosen_however_well_it_fits():
    slabs = [(np.array(mean), np.array(0.1)) for mean in (50.0, 100.0)]
    found = state_probabilities(np.full((1, 1), 100.0), np.ones((1, 1)), slabs, np.array([0.9, 0.1, 0]))
    assert found[:, 0].tolist() == [0, 1, 0]
