import numba
import numpy as np
import pytest
from scipy import special, stats

from sampler import naive
from sbrtf_kernels import vector_math
from sbrtf_kernels.simd import load, store


def elementwise(function, values):
    @numba.njit
    def apply(values, out):
        for start in range(0, len(values), 16):
            store(out, (start,), function(load(values, (start,))))

    out = np.empty_like(values)
    apply(values, out)
    return out


@numba.njit
def draws(key, vectors):
    out = np.empty((2, vectors, 16), np.float32)
    for draw in range(vectors):
        store(out, (0, draw, 0), vector_math.uniform(key, draw))
    vector_math.scatter_normals(out[1], key, np.arange(vectors * 16).astype(np.uint32), out[1].ravel().copy())
    return out.reshape(2, -1)


@numba.njit
def multiply(out, left, right, add):
    vector_math.multiply(out, left, right, out.shape[1], add, (0, 0))


def test_exp():
    x = np.linspace(-40, 40, 16000, dtype=np.float32)
    np.testing.assert_allclose(elementwise(vector_math.exp, x), np.exp(x.astype(float)), rtol=4e-6)


def test_log():
    x = np.geomspace(1e-8, 1e3, 16000, dtype=np.float32)
    np.testing.assert_allclose(elementwise(vector_math.log, x), np.log(x.astype(float)), rtol=1e-6, atol=1e-6)


def test_random_numbers_match_their_twins():
    key = 0x1234_5678_FFFF_FF00  # the counter wraps
    uniform, normal = draws(key, 50_000)
    np.testing.assert_array_equal(uniform, naive.uniform(key, np.arange(len(uniform))))
    np.testing.assert_allclose(normal, special.ndtri(uniform.astype(float)), atol=5e-6)


def test_streams_are_uniform_and_unrelated():
    one, other = draws(7 << 32, 20_000)[0], draws(8 << 32, 20_000)[0]
    assert stats.kstest(one, "uniform").pvalue > 0.01
    for first, second in ((one, other), (one[1:], one[:-1]), (one[16:], one[:-16])):
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / len(first) ** 0.5


@pytest.mark.parametrize(("rows", "inner", "columns"), [(1, 1, 16), (5, 3, 16), (13, 17, 48)])
@pytest.mark.parametrize("add", [False, True])
def test_multiply(rows, inner, columns, add):
    rng = np.random.default_rng(0)
    left, right, out = (rng.random(shape, "f4") for shape in ((rows, inner), (inner, columns), (rows, columns)))
    wanted = left @ right + add * out
    multiply(out, left, right, add)
    np.testing.assert_allclose(out, wanted, rtol=1e-5)
