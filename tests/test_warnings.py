"""A deprecated call of ours fails the tests, and one within a library does not."""

import warnings

import pytest

each_category = pytest.mark.parametrize("category", [DeprecationWarning, FutureWarning])


def warn_in(module, category):
    warnings.warn_explicit("this will go", category, "caller.py", 1, module)


@each_category
@pytest.mark.parametrize("module", ["sbrtf_cli.store.reader", "sbrtf_kernels.windows", __name__])
def test_our_own_deprecated_call_is_an_error(module, category):
    with pytest.raises(category):
        warn_in(module, category)


@each_category
def test_a_librarys_deprecated_call_is_only_shown(category):
    with warnings.catch_warnings(record=True) as shown:
        warn_in("pandas.core.frame", category)
    assert len(shown) == 1
