"""Numba's options and its cache, for every kernel."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core import event

_njit: Any = numba.njit  # its annotation lacks some of the options
_config: Any = numba.config
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Full fastmath would assume that there is no NaN, and NaN marks a missing cell.
    "fastmath": {"nsz", "arcp", "contract", "reassoc"},
    "no_cfunc_wrapper": True,
    # Counting references to arrays is much of what Numba compiles. Without it, a kernel cannot allocate one.
    "_nrt": False,
}
_PRIVATE_OPTIONS = {"_nrt", "no_cfunc_wrapper", "no_cpython_wrapper"}  # these only make compiling quicker


def _cache_roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / "sbrtf"
    home = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 - never raises
    if home.is_absolute():
        yield home / "sbrtf"
    if hasattr(os, "getuid"):
        yield Path(tempfile.gettempdir()) / f"sbrtf-{os.getuid()}"


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _find_cache() -> Path | None:
    """Find a private, writable folder (entries are pickles), named after the sources.

    Numba notices edits to a kernel's own file but not to its callees in other files; the name covers them all.
    """
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    name = hashlib.sha256(sources + numba.__version__.encode()).hexdigest()[:16]
    for root in _cache_roots():
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(root):
                (root / name).mkdir(exist_ok=True)
                tempfile.TemporaryFile(dir=root / name).close()
                return root / name
        except OSError:
            continue
    return None


CACHE = _find_cache()


class _FirstCompile(event.Listener):
    callback: Callable[[], None] | None = None
    called = False

    def on_start(self, started: event.Event) -> None:
        if self.callback and not self.called and started.data["dispatcher"].__module__.startswith(__package__):
            self.called = True
            self.callback()

    def on_end(self, ended: event.Event) -> None:
        pass


_first_compile = _FirstCompile()
event.register("numba:compile", _first_compile)


def on_first_compile(callback: Callable[[], None]) -> None:
    """Have `callback` called, once in this process, if a kernel is not in the cache and has to be compiled."""
    _first_compile.callback = callback


def _absent_options() -> set[str]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return _PRIVATE_OPTIONS
    return {name for name in _PRIVATE_OPTIONS if not hasattr(CPUTargetOptions, name)}


_ABSENT_OPTIONS = _absent_options()


def _compile(function: Callable[..., Any], **changed: Any) -> Any:
    options = {name: value for name, value in (_OPTIONS | changed).items() if name not in _ABSENT_OPTIONS}
    return _njit(**options)(function)


def _discard_unfinished_entries(folder: Path, function: Callable[..., Any]) -> None:
    """Delete the kernel's files that were emptied or cut short, on which Numba's own cache would raise."""
    for path in folder.glob(f"*/*.{function.__name__}-*.nb[ic]"):
        with suppress(OSError):
            if not path.read_bytes().endswith(pickle.STOP):
                path.unlink()


def _cached(function: Callable[..., Any], cache: Path, **changed: Any) -> Any:
    """Give the kernel the quick cache, or Numba's public one if a private part is absent."""
    with suppress(ImportError, AttributeError, TypeError):
        from sbrtf_kernels.quick_cache import QuickCache

        compiled = _compile(function, **changed)
        if hasattr(compiled, "_cache"):
            _config.CACHE_DIR = str(cache)
            compiled._cache = QuickCache(function)
            return compiled
    public = cache / "public"  # its entries have another format
    _discard_unfinished_entries(public, function)
    _config.CACHE_DIR = str(public)
    return _compile(function, cache=True, **changed)


def kernel(function: Callable[..., Any], **changed: Any) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk where possible."""
    if CACHE is None:
        return _compile(function, **changed)
    previous = _config.CACHE_DIR
    try:
        return _cached(function, CACHE, **changed)
    finally:
        _config.CACHE_DIR = previous


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes arrays of its own."""
    return kernel(function, _nrt=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It compiles faster for having no entry point for Python."""
    return _compile(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper on vectors into its callers, so that they stay in registers. Python cannot call it."""
    return _compile(function, no_cpython_wrapper=True, forceinline=True)
