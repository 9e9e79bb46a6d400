"""Numba's options and its cache, for every kernel."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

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


class _KernelCache(FunctionCache):
    """Numba's disk cache, without its loading of the whole compiler, which takes 0.4 s and only compiling needs."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


def kernel(function: Callable[..., Any], **changed: Any) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk where possible."""
    compiled = _njit(**_OPTIONS | changed)(function)
    if CACHE is not None:
        previous, _config.CACHE_DIR = _config.CACHE_DIR, str(CACHE)
        try:
            compiled._cache = _KernelCache(function)
        finally:
            _config.CACHE_DIR = previous
    return compiled


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a kernel that makes arrays of its own."""
    return kernel(function, _nrt=True)


def subroutine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. It compiles faster for having no entry point for Python."""
    return _njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a helper on vectors into its callers, so that they stay in registers. Python cannot call it."""
    return _njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
