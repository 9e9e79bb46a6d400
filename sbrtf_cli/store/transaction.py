"""Locking the store for one writer, and leaving it whole however the write ends."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.locks import holding, marker_of
from sbrtf_cli.replacing import discard
from sbrtf_cli.store import manifest
from sbrtf_cli.store.reader import Store

log = logging.getLogger(__name__)


class StoreBusyError(SbrtfError):
    """Another process is writing to the store."""


@contextmanager
def writing(root: Path, wait_s: float) -> Iterator[Path]:
    """Lock the store for writing, creating it if need be. What the block has not published is then removed."""
    _check_is_folder(root)
    manifest.current_revision(root)  # a newer format is refused before the lock file touches it
    existed = root.exists()
    root.mkdir(parents=True, exist_ok=True)
    try:
        with _writer_lock(root, wait_s):
            new = _create(root)
            try:
                yield root
            except BaseException:
                _clean(root)
                if new and not manifest.current_revision(root):
                    discard(root / manifest.POINTER)
                    discard(root / manifest.WRITER_LOCK)  # on Windows it goes only when the lock is released
                raise
            _clean(root)
    except BaseException:
        if not existed:
            with suppress(OSError):
                root.rmdir()
        raise


@contextmanager
def dry_running(root: Path) -> Iterator[Path]:
    """Yield a temporary store that starts out as this one, by reading its files. This one is not touched or made."""
    _check_is_folder(root)
    with TemporaryDirectory(prefix="sbrtf-") as folder, ExitStack() as held:
        start = manifest.Manifest()
        if manifest.current_revision(root) is not None:
            start = held.enter_context(Store.open(root)).manifest
            start.anchor(root)
        manifest.publish(Path(folder), start)
        yield Path(folder)


def _check_is_folder(root: Path) -> None:
    if root.exists() and not root.is_dir():
        raise SbrtfError(f"{root} is a file, and a store is a folder. Give --store another path.")


@contextmanager
def _writer_lock(root: Path, wait_s: float) -> Iterator[None]:
    with holding(root / manifest.WRITER_LOCK, 0) as held:
        if held:
            yield
            return
    if wait_s:
        log.info("another ingest is writing to %s; waiting up to %g s for it.", root, wait_s)
        with holding(root / manifest.WRITER_LOCK, wait_s) as held:
            if held:
                yield
                return
    remedy = "Try again when it has finished, or give a longer --wait."
    if (marker := marker_of(root / manifest.WRITER_LOCK)).exists():
        remedy += f" If none is running, on any machine, delete {marker}."
    raise StoreBusyError(f"another ingest is writing to {root}. {remedy}")


def _create(root: Path) -> bool:
    if manifest.current_revision(root) is not None:
        Store.open(root).close()  # refuses a damaged manifest, which would make the clean-up delete good files
        return False
    if any(path.stem.isdigit() for path in root.glob("snapshots/*.json")):
        raise manifest.damaged(root / manifest.POINTER, "the store's other files are there")
    manifest.publish(root, manifest.Manifest())
    return True


def _clean(root: Path) -> None:
    try:
        manifest.clean(root)
    except (OSError, ValueError) as error:
        log.warning("could not delete unused files in %s (%s). The next ingest will try again.", root, error)
