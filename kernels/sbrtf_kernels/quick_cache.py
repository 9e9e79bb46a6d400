"""A disk cache built on private parts of Numba. Importing it raises ImportError or AttributeError if one is absent."""

import pickle
import zlib
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

_start_runtime = rtsys.initialize
_load = FunctionCache._load_overload
_flush = FunctionCache.flush
_reduce, _rebuild = CompileResultCacheImpl.reduce, CompileResultCacheImpl.rebuild


class _CheckedEntries(CompileResultCacheImpl):
    """Adds a checksum, since damaged machine code still unpickles, and then crashes the process."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        content = dumps(_reduce(self, compiled))
        return zlib.crc32(content), content

    def rebuild(self, context: Any, entry: tuple[int, bytes]) -> Any:
        checksum, content = entry
        return _rebuild(self, context, pickle.loads(content)) if zlib.crc32(content) == checksum else None


class QuickCache(FunctionCache):
    """Numba's disk cache, without its loading of the whole compiler, which takes 0.4 s and only compiling needs.

    An entry that cannot be read is a miss.
    """

    _impl_class = _CheckedEntries

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            _start_runtime(context)
            return _load(self, signature, context)
        except Exception:  # unpickling damaged bytes can raise anything
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception:  # saving reads the index first, so a damaged one has to go
            _flush(self)
            super().save_overload(signature, compiled)
