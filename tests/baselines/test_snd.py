import numpy as np
from numpy.testing import assert_allclose

from sbrtf_kernels.baselines.snd import standard_normal_deviate


def test_a_case_worked_out_on_paper():
    # Mean 55; deviations 5, 10, 5, −20; variance (25 + 100 + 25 + 400) / 4 = 137.5; sd 11.726.
    mean, z = standard_normal_deviate(np.array([60, 65, np.nan, 60, 35]), axis=0)
    assert_allclose(mean, 55)
    assert_allclose(z, [0.4264, 0.8528, np.nan, 0.4264, -1.7056], atol=1e-4)


def test_constant_lone_and_empty_slots_are_not_deviant():
    values = np.array([[0.1, 0.1, 0.1], [np.nan, 7, np.nan], [np.nan] * 3])
    mean, z = standard_normal_deviate(values, axis=1)
    assert_allclose(mean[:, 0], [0.1, 7, np.nan])
    assert_allclose(z, values * 0)


def test_planted_dips_stand_out_from_gaussian_noise():
    rng = np.random.default_rng(0)
    pattern = rng.uniform(30, 70, (3, 1, 50))
    dips = np.zeros((3, 40, 50), bool)
    dips[:, 5, ::4] = dips[:, 22, ::5] = True
    values = (pattern + rng.normal(size=dips.shape) - 20 * dips).astype(np.float32)
    values[rng.random(dips.shape) < 0.2] = np.nan
    mean, z = standard_normal_deviate(values, axis=1)
    assert np.all(z[dips & ~np.isnan(values)] < -3)
    assert np.mean(z[~dips] < -3) < 0.002
    assert np.abs(mean - pattern).mean() < 0.5
