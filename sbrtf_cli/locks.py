"""Locks that keep two processes from writing to one folder, also on file systems that have no locks of their own.

Some network drives refuse every lock. There a marker file, which only one process can create, serves as the lock. The
operating system does not remove a killed process's marker: the next process on the same machine does.
"""

import errno
import logging
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress
from sbrtf_cli.replacing import discard

log = logging.getLogger(__name__)

MARKER_SUSPECT_AFTER_S = 3600
_CHECK_EVERY_S = 30
_UNSUPPORTED_ERRNOS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)
_UNSUPPORTED_ON_WINDOWS = (1, 50)  # ERROR_INVALID_FUNCTION, ERROR_NOT_SUPPORTED


@contextmanager
def holding(path: Path, wait_s: float) -> Iterator[bool]:
    """Hold the lock `path` if it can be had within `wait_s` seconds, and yield whether it was.

    A negative time means no limit.
    """
    from filelock import FileLock, Timeout  # readers take no lock, and need not wait for this import

    with ExitStack() as locks:
        held = True
        try:
            locks.enter_context(FileLock(path, fallback_to_soft=False).acquire(timeout=wait_s))
        except Timeout:
            held = False
        except OSError as error:
            if error.errno not in _UNSUPPORTED_ERRNOS and getattr(error, "winerror", 0) not in _UNSUPPORTED_ON_WINDOWS:
                raise
            marker_of(path).parent.mkdir(exist_ok=True)
        yield held and (not uses_marker(path) or _take_marker(marker_of(path), wait_s, locks))


@dataclass(frozen=True)
class UpdateLock:
    """A lock of `update`, whose holder shows its progress so that the others can tell when it hangs.

    A process holds the lock `queue`, if there is one, while it waits. One that takes the lock again and again
    therefore cannot keep another waiting.
    """

    path: Path
    hung_min: float
    queue: Path | None = None

    @property
    def _progress_file(self) -> Path:
        """The file that names the holder, and whose age is the time since its last progress."""
        return self.path.with_name(f"{self.path.name}.progress")

    @contextmanager
    def holding(self, wait_s: float) -> Iterator[bool]:
        """Hold the lock if it can be had in that time, and yield whether it was."""
        with ExitStack() as locks:
            with holding(self.queue, wait_s) if self.queue else nullcontext(True) as is_next:
                if held := is_next and locks.enter_context(holding(self.path, wait_s)):
                    locks.callback(discard, self._progress_file)
                    self._progress_file.write_text(f"process {os.getpid()} on {socket.gethostname()}", encoding="utf-8")
            yield held

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Hold the lock, waiting for as long as its holder makes progress."""
        while True:
            with self.holding(_CHECK_EVERY_S) as held:
                if held:
                    yield
                    return
            self.require_progress()

    def note_progress(self) -> None:
        with suppress(OSError):
            os.utime(self._progress_file)

    def noting(self, progress: Progress) -> Progress:
        """Return a `Progress` that also notes the holder's."""

        def report(label: str, done: int, total: int) -> None:
            self.note_progress()
            progress(label, done, total)

        return report

    def require_progress(self) -> None:
        """Fail if the holder has made no progress for over `hung_min`."""
        with suppress(OSError):  # it has just ended
            idle_min = (time.time() - self._progress_file.stat().st_mtime) / 60
            if idle_min > self.hung_min:
                holder = self._progress_file.read_text(encoding="utf-8", errors="replace")
                raise SbrtfError(
                    f"An earlier update, {holder}, holds {self.path} and has made no progress for {idle_min:,.0f} "
                    "minutes. End that process, and the next update carries on. If it is only slow, raise hung_min."
                )


def marker_of(path: Path) -> Path:
    """Return the marker file that serves as the lock `path` where the file system has no locks."""
    return path.with_name(f".{path.name}.marker") / "held"


def uses_marker(path: Path) -> bool:
    """Return whether any process has found that it cannot lock `path`.

    From then on every process takes the marker, since a drive may have locks on one machine and none on another.
    """
    return marker_of(path).parent.is_dir()


def _take_marker(marker: Path, wait_s: float, locks: ExitStack) -> bool:
    """Create the marker within `wait_s` seconds, and have `locks` remove it. Say what to do if it may be stale."""
    from filelock import SoftFileLock, Timeout

    lock = SoftFileLock(marker)

    def acquire(timeout: float) -> bool:
        with suppress(Timeout):
            # A killed process's marker is removed by one attempt, and replaced by the next.
            locks.enter_context(lock.acquire(timeout=timeout if timeout else 2 * lock.poll_interval))
        return lock.is_locked

    if acquire(0):
        return True
    with suppress(FileNotFoundError):
        suspect = time.time() - marker.stat().st_mtime > MARKER_SUSPECT_AFTER_S
        log.log(
            logging.WARNING if suspect else logging.INFO,
            "this file system has no locks, so the file %s shows that another sbrtf is at work. "
            "If none is, on any machine, one was killed: delete that file.",
            marker,
        )
    return bool(wait_s) and acquire(wait_s)
