from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal, norm

from sbrtf_kernels.baselines.brpca import brpca, draw_factor, draw_weights, outlier_probability


def planted(groups=2, streams=3, missing=0.0, size=3.0):
    """Rank 3, noise of sd 0.1, and outliers in the same cells of every stream."""
    rng = np.random.default_rng(0)
    low_rank = rng.standard_normal((groups, streams, 80, 3)) @ rng.standard_normal((groups, streams, 3, 60))
    flagged = rng.random((groups, 80, 60)) < 0.05
    outliers = flagged[:, None] * rng.choice([-size, size], low_rank.shape)
    values = low_rank + outliers + 0.1 * rng.standard_normal(low_rank.shape)
    return np.where(rng.random(values.shape) < missing, np.nan, values), low_rank, flagged


def sample(values, **options):
    return brpca(values, **{"max_rank": 10, "burn_in": 150, "samples": 50} | options)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_planted_structure_is_recovered(missing):
    values, low_rank, flagged = planted(missing=missing)
    found, seen = sample(values), ~np.isnan(values).all(axis=1)
    assert np.sqrt(np.mean((found.low_rank - low_rank) ** 2)) < 0.06
    assert np.array_equal(np.isnan(found.probability), ~seen)
    assert np.mean((found.probability > 0.5)[seen] != flagged[seen]) < 0.002
    assert np.all((found.rank >= 3) & (found.rank <= 4.5))  # centring adds one faint component


def test_coupling_finds_faint_outliers_that_one_stream_misses():
    values, _, flagged = planted(groups=1, size=0.3)
    together, alone = (np.mean(sample(part).probability[flagged] > 0.5) for part in (values, values[:, :1]))
    assert together > 0.85 > 0.65 > alone


def test_the_seed_decides_the_result_and_threads_do_not():
    values, _, _ = planted(groups=30, missing=0.1)
    first, again, other = (
        sample(values, burn_in=2, samples=2, seed=seed, threads=threads).low_rank
        for seed, threads in ((0, 1), (0, 2), (1, 1))
    )
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_an_empty_or_constant_stream_does_not_spoil_its_group():
    values, _, flagged = planted(groups=1)
    values[:, 1], values[:, 2] = np.nan, 5
    found = sample(values)
    assert np.isnan(found.low_rank[:, 1]).all()
    assert_allclose(found.low_rank[:, 2], 5, atol=0.01)
    assert np.mean((found.probability > 0.5) != flagged) < 0.01


def test_a_factor_row_is_drawn_from_its_regression_posterior():
    rng = np.random.default_rng(2)
    other, weight, row = rng.standard_normal((6, 2)) + 1, np.array([1.5, -0.5]), rng.standard_normal(6)
    draws = draw_factor(np.tile(row @ other, (100_000, 1)), other, weight, np.array(2.0), 3, rng)
    design = other * weight
    covariance = np.linalg.inv(2 * design.T @ design + 3 * np.eye(2))
    assert_allclose(draws.mean(axis=0), 2 * covariance @ design.T @ row, atol=0.005)
    assert_allclose(np.cov(draws.T), covariance, atol=0.003)


def test_a_component_is_kept_as_often_as_its_evidence_says():
    component, data, copies = np.array([1.0, 2, -1]), np.array([1.0, 2.2, -0.9]), 100_000
    gram, fit = np.full((copies, 1, 1), component @ component), np.full((copies, 1), component @ data)
    weight = draw_weights(np.ones((copies, 1)), gram, fit, np.full(copies, 2.0), np.random.default_rng(3))
    kept = multivariate_normal(cov=np.eye(3) / 2 + np.outer(component, component)).pdf(data) / 150
    dropped = multivariate_normal(cov=np.eye(3) / 2).pdf(data) * 149 / 150
    assert np.mean(weight != 0) == pytest.approx(kept / (kept + dropped), abs=0.005)
    assert weight[weight != 0].mean() == pytest.approx(2 * 6.3 / 13, abs=0.005)


def test_outlier_probability_is_bayes_rule_over_the_observed_streams():
    residual, seen = np.float32([0.9, -1.2, 0]), np.array([True, True, False])
    noise, slab = np.array([4.0, 9, 1]), np.array([0.5, 1, 2])
    state = SimpleNamespace(
        noise_precision=noise[None], slab_precision=slab[None], outlier_rate=np.full((1, 1, 1), 0.1)
    )
    outlier = 0.1 * norm.pdf(residual, scale=np.sqrt(1 / noise + 1 / slab))[seen].prod()
    calm = 0.9 * norm.pdf(residual, scale=np.sqrt(1 / noise))[seen].prod()
    got = outlier_probability(residual.reshape(1, 3, 1, 1), seen.reshape(1, 3, 1, 1), state)
    assert got.item() == pytest.approx(outlier / (outlier + calm), rel=1e-5)
