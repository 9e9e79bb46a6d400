from itertools import product

import numpy as np
from scipy.stats import norm

from sbrtf_kernels.filtering import filter_states, weigh


def test_likelihoods_are_those_of_the_states_and_a_gap_tells_nothing():
    rng = np.random.default_rng(0)
    residual, noise = rng.standard_normal((2, 3, 1, 4)), rng.uniform(0.5, 1, (2, 3, 1, 4))
    mean, sd = rng.standard_normal((2, 3, 2)), rng.uniform(1, 2, (2, 3, 2))
    residual[:, 0, 0, 0] = np.nan
    found = weigh(residual, noise, [(mean[:, :, k, None, None], sd[:, :, k, None, None]) for k in range(2)])
    r, e = residual[:, 2, 0, 1], noise[:, 2, 0, 1]
    densities = [norm.pdf(r, 0, e), *(norm.pdf(r, mean[:, 2, k], np.hypot(e, sd[:, 2, k])) for k in range(2))]
    wanted = np.prod(densities, axis=1)
    np.testing.assert_allclose(found[2, 0, 1], wanted / wanted.max())
    np.testing.assert_array_equal(found[0, 0, 0], 1)


def test_the_filter_equals_a_sum_over_all_paths():
    rng = np.random.default_rng(1)
    likelihood, table = rng.random((2, 1, 5, 3)), rng.dirichlet(np.ones(3), 3)
    entry = rng.random((2, 1, 5))
    filtered = filter_states(likelihood, np.stack([table, table]), entry)
    steps = np.tile(table, (5, 1, 1))
    steps[:, 0] = steps[:, 0] * (1 - entry[0].T) + entry[0].T * [0, 0, 1]
    for length in range(1, 6):
        total = np.zeros(3)
        for path in product(range(3), repeat=length):
            total[path[-1]] += np.prod(
                steps[range(length), (0, *path[:-1]), path] * likelihood[0, 0, range(length), path]
            )
        np.testing.assert_allclose(filtered[0, 0, length - 1], total / total.sum())


def test_a_queue_pushes_only_the_site_behind_it_and_only_afterwards():
    calm, pushed = np.array([[0.98, 0.01, 0.01]] * 3), np.array([[0.4, 0.5, 0.1]] * 3)
    likelihood = np.ones((3, 1, 2, 3))
    likelihood[1, 0, 0] = 0, 1, 0
    congested = filter_states(likelihood, np.stack([calm, pushed]), np.zeros((3, 1, 2)))[:, 0, :, 1]
    np.testing.assert_allclose(congested[0], [0.01, 0.5])
    np.testing.assert_allclose(congested[2], [0.01, 0.01])
