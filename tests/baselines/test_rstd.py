import numpy as np
import pytest
from numpy.testing import assert_allclose
from tensorly.decomposition import robust_pca

from sbrtf_kernels.baselines.rstd import balanced_rank_weights, rstd, shrink_singular_values


def planted(shape, missing=0.0, noise=0.0):
    rng = np.random.default_rng(0)
    low_rank = sum(np.prod(np.meshgrid(*map(rng.standard_normal, shape), indexing="ij"), axis=0) for _ in range(2))
    low_rank /= low_rank.std()
    spikes = (rng.random(shape) < 0.03) * rng.choice([-4, 4], shape)
    values = low_rank + spikes + noise * rng.standard_normal(shape)
    return np.where(rng.random(shape) < missing, np.nan, values), low_rank, spikes != 0


def distance(got, wanted):
    return np.linalg.norm(got - wanted) / np.linalg.norm(wanted)


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("shape", [(60, 50), (10, 8, 7, 24)])
def test_planted_structure_is_recovered(shape, missing):
    values, low_rank, spikes = planted(shape, missing, noise=0.01)
    found = rstd(values, balanced_rank_weights(shape, 0.01), 0.03)
    assert found.converged
    assert distance(found.low_rank, low_rank) < 0.03
    assert np.array_equal(np.abs(found.sparse) > 1, spikes & ~np.isnan(values))


@pytest.mark.long
@pytest.mark.parametrize("missing", [0, 0.2])
def test_the_low_rank_part_is_tensorlys(missing):
    """Small weights make the penalties constraints. The noise keeps both far from the truth, so agreeing means more."""
    values, low_rank, _ = planted((12, 14, 16), missing, noise=0.5)
    seen = ~np.isnan(values)
    theirs, _ = robust_pca(
        np.nan_to_num(values), seen.astype(float), reg_E=0.3, n_iter_max=3000, learning_rate=1.01, verbose=0
    )
    ours = rstd(values, [0.05] * 3, 0.05 * 0.3 / 3).low_rank
    assert distance(ours, theirs) < 0.01
    assert 0.2 < distance(theirs, low_rank) < 0.5


def unfolded_shrink(tensor, mode, amount):
    moved = np.moveaxis(tensor, mode, 0)
    left, singular, right = np.linalg.svd(moved.reshape(len(moved), -1), full_matrices=False)
    return np.moveaxis((left * (singular - amount).clip(0) @ right).reshape(moved.shape), 0, mode)


@pytest.mark.parametrize("shape", [(1, 6, 40), (5, 6, 8), (40, 6, 1)])
@pytest.mark.parametrize("amount", [0, 6, 100])
def test_shrinking_agrees_with_the_svd(shape, amount):
    tensor = np.random.default_rng(1).standard_normal(shape)
    out = np.full(shape, np.nan)
    shrink_singular_values(tensor, amount, out)
    assert_allclose(out, unfolded_shrink(tensor, 1, amount), atol=1e-10)


def test_the_result_is_that_of_the_plain_published_iteration():
    values, _, _ = planted((6, 7, 60), noise=0.2)
    weights, eta = [2.0, 3.0, 1.0], 0.2
    low_rank, sparse, outliers = values, 0, np.zeros((3, *values.shape))
    for _ in range(600):
        copies = [unfolded_shrink((low_rank + values - outliers[i]) / 2, i, weights[i] / 2) for i in range(3)]
        pull = (sparse + values - np.array(copies)) / 2
        outliers = np.sign(pull) * (np.abs(pull) - eta / 2).clip(0)
        low_rank, sparse = np.mean(copies, axis=0), outliers.mean(axis=0)
    found = rstd(values, weights, eta)
    assert_allclose(found.low_rank, low_rank, atol=2e-3)
    assert_allclose(found.sparse, sparse, atol=2e-3)


def test_the_iteration_limit_is_reported_and_threads_change_nothing():
    values, _, _ = planted((40, 50, 80), missing=0.1)
    one, two = (rstd(values, [1, 1, 1], 0.02, max_iterations=5, threads=threads) for threads in (1, 2))
    assert (one.iterations, one.converged) == (5, False)
    assert np.array_equal(one.low_rank, two.low_rank)
