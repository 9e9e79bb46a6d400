"""Replacing and deleting files so that a failure leaves the old ones whole.

On Windows and on its network shares, a file that another program has open can be neither replaced nor deleted. A virus
scanner lets go within a moment, so each step is retried; a spreadsheet does not, so the error names the file.
"""

import errno
import os
import re
import time
import uuid
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import IO, TypeVar

from sbrtf_cli.errors import FileInUseError

Result = TypeVar("Result")
Changes = dict[Path, Path | None]
"""For each path, the temporary file that is to replace it, or None if it is to be deleted."""

TEMPORARY_NAME = re.compile(r"\.(.+)\.[0-9a-f]{8}\.tmp")
RETRY_WAITS_S = (0.02, 0.05, 0.1, 0.2, 0.4, 0.6, 0.6)
ABANDONED_AFTER_S = 3600
_IN_USE_ERRNOS = (errno.EACCES, errno.EBUSY, errno.ETXTBSY)
_ERROR_USER_MAPPED_FILE = 1224

_pending: ContextVar[Changes | None] = ContextVar("pending", default=None)


@contextmanager
def together(marker: Path | None = None) -> Iterator[None]:
    """Make the block's `atomic` writes and `delete` calls take effect at its end, all of them or none.

    `marker` is the file whose presence says that its folder is complete. It is taken away first and put in place last,
    so that even a killed process leaves no mixture that passes for a result. A block inside another joins the outer.
    """
    if _pending.get() is not None:
        yield
        return
    changes: Changes = {}
    token = _pending.set(changes)
    try:
        yield
        _apply(changes, marker)
    finally:
        _pending.reset(token)
        for temporary in filter(None, changes.values()):
            discard(temporary)
    _discard_abandoned(changes)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = _temporary_beside(path)
    with together():
        try:
            yield temporary
            sync_file(temporary)
        except BaseException:
            discard(temporary)
            raise
        _record(path, temporary)


def delete(path: Path) -> None:
    """Delete a result that must not outlive the run that it belongs to, if it exists."""
    with together():
        _record(path, None)


def discard(path: Path) -> None:
    """Delete a file that nothing needs, if possible. One that cannot be deleted now is left for a later run."""
    with suppress(OSError):
        path.unlink()


def discard_temporary_files(folder: Path, names: Collection[str] | None = None) -> None:
    """Delete the temporary files that earlier runs left in a folder, for these names or else for all.

    The caller must be the only writer of those files.
    """
    for path in folder.glob(".*.tmp"):
        if (match := TEMPORARY_NAME.fullmatch(path.name)) and (names is None or match[1] in names):
            discard(path)


def sync_file(path: Path) -> None:
    """Wait until a written file is safely on the disk."""
    with retry_while_in_use(path, partial(path.open, "rb+")) as file:
        os.fsync(file.fileno())


def open_to_read(path: Path) -> IO[bytes]:
    """Open a file that another process may be replacing or deleting, during which Windows refuses to open it."""
    try:
        return retry_while_in_use(path, lambda: path.open("rb"))
    except FileInUseError:
        return path.open("rb")  # a lasting refusal is about permissions, and raises its own error


def retry_while_in_use(path: Path, action: Callable[[], Result]) -> Result:
    """Call `action`, retrying for about two seconds while another program has `path` open."""
    waits = iter(RETRY_WAITS_S)
    while True:
        try:
            return action()
        except OSError as error:
            if error.errno not in _IN_USE_ERRNOS and getattr(error, "winerror", None) != _ERROR_USER_MAPPED_FILE:
                raise
            if (wait := next(waits, None)) is None:
                raise FileInUseError(
                    f"{path} is open in another program, or is read-only. "
                    "Close it or make it writable, then run the command again."
                ) from error
            time.sleep(wait)


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")


def _record(path: Path, temporary: Path | None) -> None:
    changes = _pending.get()
    assert changes is not None
    if earlier := changes.pop(path, None):
        discard(earlier)
    changes[path] = temporary


def _apply(changes: Changes, marker: Path | None) -> None:
    """Carry out the changes. If one fails, undo those already made."""
    if folder := next(filter(Path.is_dir, changes), None):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(folder))
    if len(changes) == 1:
        _put(*next(iter(changes.items())))
        return
    backups = {path: _temporary_beside(path) for path in changes if path.exists()}
    for path in backups:
        _put(path, path)  # renaming a file to its own name changes nothing, but is refused if it is open
    changed: dict[Path, None] = {}  # in the order of their first change
    try:
        if marker and marker in backups:
            retry_while_in_use(marker, partial(marker.replace, backups[marker]))
            changed[marker] = None
        for path in sorted(changes, key=lambda path: path == marker):
            if path in backups and path != marker and not _link(path, backups[path]):
                retry_while_in_use(path, partial(path.replace, backups[path]))
                changed[path] = None
            _put(path, changes[path])
            changed[path] = None
    except BaseException:
        with suppress(OSError, FileInUseError):  # if undoing fails too, the marker stays away
            for path in reversed(changed):
                _put(path, backups.get(path))
        raise
    finally:
        for backup in backups.values():
            discard(backup)


def _put(path: Path, source: Path | None) -> None:
    """Rename `source` to `path` or, if there is no source, delete `path`."""
    retry_while_in_use(path, partial(source.replace, path) if source else partial(path.unlink, missing_ok=True))


def _link(path: Path, backup: Path) -> bool:
    """Give a file a second name, so that readers never find it missing. Return False if the file system cannot."""
    try:
        os.link(path, backup)
    except OSError:
        return False
    return True


def _discard_abandoned(changes: Changes) -> None:
    """Delete the temporary files that earlier runs left for these paths. A recent one may be another process's."""
    for folder in {path.parent for path in changes}:
        with suppress(OSError), os.scandir(folder) as entries:
            for entry in entries:
                match = TEMPORARY_NAME.fullmatch(entry.name)
                if match and folder / match[1] in changes and time.time() - entry.stat().st_mtime > ABANDONED_AFTER_S:
                    discard(Path(entry.path))
