"""The cores and the memory that this process may use, which in a container are less than the machine has."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil
import pyarrow as pa

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
_MEMORY_FILES = (
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),  # version 1
)
_M_ARENA_MAX = -8  # from malloc.h
_RESERVED_PER_THREAD = 64 * 2**20  # stack, malloc arena and BLAS buffer: address space that is hardly touched


class Room(NamedTuple):
    """The bytes of memory left under one limit."""

    free: int
    limit: str


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_cpu_quotas()])


def free_memory(threads: int = 1) -> Room:
    """Return the memory left under the tightest limit, for work on this many threads."""
    return min([Room(psutil.virtual_memory().available, "on this machine"), *_cgroup_rooms(), *_ulimit_rooms(threads)])


def _read(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="surrogateescape")


def _cgroups(controller: str) -> Iterator[Path]:
    """Yield this process's control groups and their ancestors, whose limits hold too."""
    with suppress(OSError):
        for line in _read(_MEMBERSHIP).splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                group = Path(path.lstrip("/"))
                yield from (_CGROUPS / controllers / folder for folder in (group, *group.parents))


def _cpu_quotas() -> Iterator[int]:
    for group in _cgroups("cpu"):
        for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # no such file, or "max"
                quota, period = (int(word) for name in names for word in _read(group / name).split())
                if quota > 0:
                    yield math.ceil(quota / period)


def _cgroup_rooms() -> Iterator[Room]:
    for group in _cgroups("memory"):
        for limit, usage, idle_cache in _MEMORY_FILES:
            with suppress(OSError, ValueError):
                free = int(_read(group / limit)) - int(_read(group / usage))
                counts = dict(line.split() for line in _read(group / "memory.stat").splitlines())
                yield Room(free + int(counts.get(idle_cache, 0)), "under the container's memory limit")


def _ulimit_rooms(threads: int) -> Iterator[Room]:
    if sys.platform == "linux":  # other systems do not enforce these
        import resource

        used = psutil.Process().memory_info()
        for kind, taken, flag in (resource.RLIMIT_AS, used.vms, "-v"), (resource.RLIMIT_DATA, used.data, "-d"):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                yield Room(limit - taken - threads * _RESERVED_PER_THREAD, f"under `ulimit {flag}`")


def share_one_heap() -> None:
    """Have all threads allocate from one heap. glibc gives each its own, which keeps what its thread has freed."""
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def release_freed_memory() -> None:
    """Return to the system what Arrow's and C's allocators keep of freed memory, which would add to the next peak."""
    pa.default_memory_pool().release_unused()
    pa.system_memory_pool().release_unused()
