"""Faults of other platforms, injected on this one."""

import errno
import os
from pathlib import Path

import pytest

from sbrtf_cli import replacing


class OpenFiles:
    """Behaves as Windows does towards files that another program has open: they can be read, and nothing else."""

    def __init__(self, monkeypatch):
        self.refusals = {}
        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, name, self._guarded(getattr(os, name)))
        real_open = Path.open

        def guarded_open(path, mode="r", *arguments, **options):
            if set(mode) & set("wa+"):
                self._check(path)
            return real_open(path, mode, *arguments, **options)

        monkeypatch.setattr(Path, "open", guarded_open)

    def hold(self, pattern, refusals=float("inf"), after=0):
        """Refuse that many operations on existing files that match, having let the first `after` pass."""
        self.refusals[str(pattern)] = [after, refusals]

    def close(self):
        self.refusals.clear()

    def _guarded(self, function):
        def guarded(*paths, **options):
            for path in dict.fromkeys(paths):
                self._check(Path(path))
            return function(*paths, **options)

        return guarded

    def _check(self, path):
        for pattern, counts in self.refusals.items():
            if path.match(pattern) and path.exists():
                counts[0] -= 1
                if -counts[1] <= counts[0] < 0:
                    raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))


@pytest.fixture
def open_files(monkeypatch):
    monkeypatch.setattr(replacing, "RETRY_WAITS_S", [0] * len(replacing.RETRY_WAITS_S))
    return OpenFiles(monkeypatch)
