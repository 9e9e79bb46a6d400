"""One writer's turn: the lock, and leaving the store whole however the turn ends."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import manifest
from sbrtf_cli.store.reader import Store

log = logging.getLogger(__name__)
_LOCK = "writer.lock"


class StoreBusyError(SbrtfError):
    """Another process is writing to the store."""


@contextmanager
def writing(root: Path, wait_s: float) -> Iterator[None]:
    """Hold the store, making it if need be. Whatever the block has not published is removed afterwards."""
    if root.exists() and not root.is_dir():
        raise SbrtfError(f"{root} is a file, and a store is a folder. Give --store another path.")
    manifest.current_revision(root)  # a newer format is refused before the lock file touches it
    existed = root.exists()
    root.mkdir(parents=True, exist_ok=True)
    lock = _acquire(root, wait_s)
    try:
        new = _create(root)
        try:
            yield
        except BaseException:
            _tidy(root)
            if new and not manifest.current_revision(root):
                _remove(root, keep_folder=existed)
            raise
        _tidy(root)
    finally:
        lock.release()


def _acquire(root: Path, wait_s: float) -> FileLock:
    lock = FileLock(root / _LOCK)
    with suppress(Timeout):
        lock.acquire(timeout=0)
        return lock
    if wait_s:
        log.info("another ingest is writing to %s; waiting up to %g s for it.", root, wait_s)
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        remedy = "Try again when it has finished, or give a longer --wait."
        raise StoreBusyError(f"another ingest is writing to {root}. {remedy}") from None
    return lock


def _create(root: Path) -> bool:
    if manifest.current_revision(root) is not None:
        Store.open(root).close()  # never clean up on the word of a damaged manifest
        return False
    if any(path.stem.isdigit() for path in root.glob("snapshots/*.json")):
        raise manifest.damaged(root / manifest.POINTER, "the store's other files are there")
    manifest.publish(root, manifest.Manifest())
    return True


def _tidy(root: Path) -> None:
    try:
        manifest.clean(root)
    except (OSError, ValueError) as error:
        log.warning("could not delete unused files in %s (%s). The next ingest will try again.", root, error)


def _remove(root: Path, *, keep_folder: bool) -> None:
    with suppress(OSError):
        (root / manifest.POINTER).unlink()
        (root / _LOCK).unlink()
        if not keep_folder:
            root.rmdir()
