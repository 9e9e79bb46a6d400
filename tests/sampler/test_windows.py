import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from sbrtf_kernels.windows import centred_maximum, circular_mean, running_mean, true_cells, window_extreme

VALUES = np.random.default_rng(0).random((3, 20))


@pytest.mark.parametrize("width", [1, 2, 5, 8, 20])
def test_a_window_with_a_gap_has_no_extreme(width):
    values = np.where(VALUES < 0.05, np.nan, VALUES)
    wanted = sliding_window_view(values, width, axis=1).min(axis=2)
    np.testing.assert_array_equal(window_extreme(np.minimum, values, width), wanted)


@pytest.mark.parametrize("width", [1, 3, 13, 51])
def test_centred_maximum_matches_scipy(width):
    np.testing.assert_array_equal(centred_maximum(VALUES, width), ndimage.maximum_filter1d(VALUES, width))


def test_true_cells_matches_numpy():
    np.testing.assert_array_equal(true_cells(VALUES.T > 0.5), np.nonzero(VALUES.T > 0.5))


def test_the_circular_mean_joins_the_ends_and_keeps_a_gap():
    np.testing.assert_allclose(circular_mean(np.array([1, 2, np.nan, 4, 7]), 3), [10 / 3, 1.5, np.nan, 5.5, 4])


def test_the_running_mean_looks_at_its_offsets_alone():
    series = np.array([1, 2, np.nan, 4, 8])
    np.testing.assert_allclose(running_mean(series, range(-2, 0)), [np.nan, 1, 1.5, 2, 4])
    np.testing.assert_allclose(running_mean(series, range(2)), [1.5, 2, 4, 6, 8])
