import numpy as np
import pytest
from scipy.signal import lfilter

from sbrtf_kernels import windows
from sbrtf_kernels.convergence import effective_size, split_r_hat
from sbrtf_kernels.robust import nan_quantile


@pytest.mark.parametrize("memory", [0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(memory):
    trace = lfilter([1], [1, -memory], np.random.default_rng(0).standard_normal(40_000))
    assert effective_size(trace) == pytest.approx(len(trace) * (1 - memory) / (1 + memory), rel=0.15)
    assert split_r_hat(trace) < 1.01


def test_a_drifting_trace_has_not_converged():
    trace = np.random.default_rng(0).standard_normal(200) + np.linspace(0, 6, 200)
    assert split_r_hat(trace) > 1.5
    assert effective_size(trace) < 10


@pytest.mark.filterwarnings("ignore:All-NaN")
@pytest.mark.parametrize("share", [0.5, 0.85])
def test_nan_quantile_matches_numpy(share, monkeypatch):
    monkeypatch.setattr(windows, "_CACHED_CELLS", 150)  # several blocks, the last one short
    rng = np.random.default_rng(0)
    values = np.where(rng.random((20, 5, 9)) < 0.5, np.nan, rng.random((20, 5, 9)))
    np.testing.assert_allclose(nan_quantile(values, share, axis=1), np.nanquantile(values, share, axis=1))
