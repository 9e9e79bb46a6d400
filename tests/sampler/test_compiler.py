"""The kernels' cache, when its files are damaged and when Numba lacks a private part."""

import sys
from importlib.util import find_spec, module_from_spec

import numba
import numpy as np
import pytest
from numba.core import caching, cpu, runtime

EMPTIED = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2].rstrip(b"."),
    "zeroed": lambda content: bytes(len(content)),
}
DAMAGED = EMPTIED | {"holed": lambda content: content[:100] + bytes(len(content) - 200) + content[-100:]}


def add_one(values):
    values[0] += 1


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Import the compiler and call a kernel, as a new process would. Gives whether the kernel came from the cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.config, "reload_config", lambda: None)  # or other tests' kernels would follow it there
    numba.njit(add_one)(np.zeros(1))  # Numba imports its own parts before a test removes any

    def run():
        with monkeypatch.context() as patch:
            patch.delitem(sys.modules, "sbrtf_kernels.quick_cache", raising=False)
            spec = find_spec("sbrtf_kernels.compiler")
            spec.loader.exec_module(compiler := module_from_spec(spec))
            compiled, values = compiler.kernel(add_one), np.ones(1)
            sys.modules.pop("sbrtf_kernels.quick_cache", None)
        compiled(values)
        assert values[0] == 2
        return bool(compiled.stats.cache_hits)

    return run


def damage(folder, suffix, change):
    (path,) = folder.rglob(f"*.{suffix}")
    before = path.read_bytes()
    assert change(before) != before
    path.write_bytes(change(before))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("how", DAMAGED)
def test_a_damaged_file_is_a_miss_and_is_replaced(start, tmp_path, how, suffix):
    start()
    damage(tmp_path, suffix, DAMAGED[how])
    assert [start(), start()] == [False, True]


def test_damage_that_still_unpickles_is_a_miss(start, tmp_path):
    start()
    damage(tmp_path, "nbc", lambda content: content.replace(b"values", b"valves"))
    assert [start(), start()] == [False, True]


def rename_the_loader(monkeypatch):
    load = caching.Cache._load_overload
    monkeypatch.delattr(caching.Cache, "_load_overload")
    monkeypatch.setattr(caching.Cache, "load_overload", load)


REMOVALS = {
    "cache class": lambda patch: patch.delattr(caching, "FunctionCache"),
    "entry class": lambda patch: patch.delattr(caching, "CompileResultCacheImpl"),
    "runtime": lambda patch: patch.delattr(runtime, "rtsys"),
    "loader": rename_the_loader,
}


@pytest.mark.parametrize("part", REMOVALS)
def test_without_a_private_part_the_public_cache_serves(start, tmp_path, monkeypatch, part):
    REMOVALS[part](monkeypatch)
    assert [start(), start()] == [False, True]
    assert list(tmp_path.glob("sbrtf/*/public/*/*.nbc"))


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("how", EMPTIED)
def test_an_emptied_file_of_the_public_cache_is_a_miss_too(start, tmp_path, monkeypatch, how, suffix):
    monkeypatch.delattr(caching, "FunctionCache")
    start()
    damage(tmp_path, suffix, EMPTIED[how])
    assert [start(), start()] == [False, True]


@pytest.mark.parametrize("option", ["_nrt", "no_cfunc_wrapper"])
def test_an_option_that_numba_lacks_is_left_out(start, monkeypatch, option):
    monkeypatch.delattr(next(base for base in cpu.CPUTargetOptions.__mro__ if option in vars(base)), option)
    assert [start(), start()] == [False, True]
