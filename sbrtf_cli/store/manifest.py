"""The store's files on disk: manifests, the leases that keep a reader's files from being deleted, and clean-up.

store.json names the current revision, and snapshots/<revision>.json holds its manifest. No file is ever changed: an
ingest writes new ones and then replaces store.json.
"""

import json
import os
import re
import sys
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from pathlib import Path
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format
from sbrtf_cli.locks import uses_marker
from sbrtf_cli.output import open_for_arrow, write_text
from sbrtf_cli.replacing import TEMPORARY_NAME, discard, open_to_read, sync_file

FORMAT_VERSION = 2
POINTER = "store.json"
WRITER_LOCK = "writer.lock"
FOLDERS = ("snapshots", "observations", "incidents", "tables")
UNPLACED = "_unplaced"
"""Stands for the corridor of stations that no file has placed yet."""

_TABLE_NAME = re.compile(r"[\w-]+\.[0-9a-f]{12}\.parquet")
_KEPT_WITHOUT_LOCKS_S = 86400
_FILES_PER_SYNC_THREAD, _MAX_SYNC_THREADS = 10, 16


class Part(NamedTuple):
    """One file of a corridor's observations, within one month. Times are seconds since 1970, in local time."""

    file: str
    first: int
    last: int
    rows: int
    observed: int
    last_observed: int | None


@dataclass
class Corridor:
    """A corridor's entry in the manifest.

    `parts` are in order and never overlap in time. `days` gives the revision that last changed each day.
    """

    parts: list[Part] = field(default_factory=list)
    stations: list[str] = field(default_factory=list)
    days: dict[str, int] = field(default_factory=dict)


@dataclass
class Manifest:
    """The files and settings of one revision of a store."""

    revision: int = 0
    interval_min: int | None = None
    interval_settled: bool = False
    corridors: dict[str, Corridor] = field(default_factory=dict)
    incidents: dict[str, str] = field(default_factory=dict)  # a file per month
    log_days: dict[str, list[list[str]]] = field(default_factory=dict)  # first and last days, per source
    tables: dict[str, str] = field(default_factory=dict)
    # Format 1 lacks the rest.
    timezone: str | None = None
    combine_lanes: bool = False
    last_file_number: int = 0

    def files(self) -> set[str]:
        parts = {part.file for corridor in self.corridors.values() for part in corridor.parts}
        return parts | {*self.incidents.values(), *self.tables.values()}

    def stations_with_data(self) -> set[str]:
        return {name for corridor in self.corridors.values() for name in corridor.stations}

    def anchor(self, root: Path) -> None:
        """Name every file by its absolute path under `root`, so that the manifest holds in any folder."""
        for corridor in self.corridors.values():
            corridor.parts = [part._replace(file=str(root.absolute() / part.file)) for part in corridor.parts]
        for names in (self.incidents, self.tables):
            names |= {key: str(root.absolute() / name) for key, name in names.items()}

    def to_json(self) -> str:
        return json.dumps(vars(self), default=vars, separators=(",", ":"))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Manifest":
        document = json.loads(text)
        corridors = {
            name: Corridor([Part(*part) for part in entry["parts"]], entry["stations"], entry["days"])
            for name, entry in document.pop("corridors").items()
        }
        return cls(corridors=corridors, **document)


def damaged(path: Path, cause: object) -> SbrtfError:
    """Return the error for a file of the store that is missing or damaged."""
    return SbrtfError(f"{path} is missing or damaged ({cause}). Restore it from a backup, or ingest into a new store.")


def _read_pointer(root: Path) -> Any:
    with open_to_read(root / POINTER) as file:
        return json.load(file)


def current_revision(root: Path) -> int | None:
    """Return the store's current revision, or None if there is no store in this folder."""
    try:
        pointer = _read_pointer(root)
        check_format(root, pointer["format_version"], FORMAT_VERSION)
        return int(pointer["revision"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (ValueError, KeyError, TypeError) as error:
        raise damaged(root / POINTER, error) from error


def format_version(root: Path) -> int:
    """Return the store's format. An older store keeps its format until the next ingest changes it."""
    return int(_read_pointer(root)["format_version"])


def _snapshot_path(root: Path, revision: int) -> Path:
    return root / "snapshots" / f"{revision}.json"


def lease(root: Path, revision: int | None = None) -> tuple[Manifest, IO[bytes] | None]:
    """Return a revision's manifest, by default the current one, and an open file that keeps its files from deletion."""
    while True:
        current = current_revision(root)
        if current is None:
            raise SbrtfError(f"there is no store in {root}. Make one with `sbrtf ingest FILES --store {root}`.")
        wanted = current if revision is None else revision
        if wanted == 0:
            return Manifest(), None
        path = _snapshot_path(root, wanted)
        try:
            return _open_leased(path)
        except FileNotFoundError as error:
            if wanted == current_revision(root):
                raise damaged(path, error.strerror) from error
            revision = None  # a writer has just deleted this revision


def _open_leased(path: Path) -> tuple[Manifest, IO[bytes]]:
    file = open_to_read(path)
    try:
        with suppress(OSError):
            _lock(file, exclusive=False)
        path.stat()
        return Manifest.from_json(file.read()), file
    except BaseException as error:
        file.close()
        if isinstance(error, ValueError | KeyError | TypeError):
            raise damaged(path, error) from error
        raise


def _lock(file: IO[bytes], *, exclusive: bool) -> None:
    """Lock an open snapshot: shared for a reader, and exclusively and without waiting for the clean-up.

    filelock is not used, since its locks need the right to write. Windows needs no lock, since an open file cannot be
    deleted there.
    """
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if exclusive else fcntl.LOCK_SH)


def publish(root: Path, manifest: Manifest) -> None:
    """Make the manifest current, in one step."""
    if manifest.revision:
        write_text(_snapshot_path(root, manifest.revision), manifest.to_json())
        _sync_folder(root / "snapshots")
    write_text(root / POINTER, json.dumps({"format_version": FORMAT_VERSION, "revision": manifest.revision}) + "\n")
    _sync_folder(root)


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # Windows and some file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sync(root: Path, files: set[str]) -> None:
    """Wait until new files are safely on the disk. This comes before a manifest names them."""
    folders = {parent for name in files for parent in Path(name).parents}
    # Each sync mostly waits for the disk, so many are done at once.
    with ThreadPoolExecutor(min(1 + len(files) // _FILES_PER_SYNC_THREAD, _MAX_SYNC_THREADS)) as pool:
        list(pool.map(sync_file, map(root.joinpath, files)))
        list(pool.map(_sync_folder, map(root.joinpath, folders)))


def clean(root: Path) -> None:
    """Delete the files that neither the current snapshot nor a leased one needs. The caller holds the writer's lock.

    A file that cannot be deleted now is left for the next ingest.
    """
    current = current_revision(root)
    revisions = sorted(int(path.stem) for path in (root / "snapshots").glob("*.json") if path.stem.isdecimal())
    needed: set[str] = set()
    for revision, successor in zip_longest(revisions, revisions[1:]):
        path = _snapshot_path(root, revision)
        if revision == current or not _delete_unless_leased(root, path, _snapshot_path(root, successor or revision)):
            needed |= Manifest.from_json(path.read_bytes()).files()
    for top in FOLDERS:
        for folder, _, names in os.walk(root / top, topdown=False):
            prefix = Path(folder).relative_to(root).as_posix()
            for name in names:
                if f"{prefix}/{name}" not in needed and (_TABLE_NAME.fullmatch(name) or TEMPORARY_NAME.fullmatch(name)):
                    discard(Path(folder, name))
            with suppress(OSError):
                Path(folder).rmdir()
    for path in root.glob(f".{POINTER}.*.tmp"):
        discard(path)


def _delete_unless_leased(root: Path, snapshot: Path, successor: Path) -> bool:
    """Delete an old snapshot unless a reader holds it, and return whether it is gone.

    Where the file system has no locks a lease cannot be seen, so a snapshot is kept for a day after it was superseded.
    """
    no_locks = uses_marker(root / WRITER_LOCK)
    if no_locks and time.time() - successor.stat().st_mtime < _KEPT_WITHOUT_LOCKS_S:
        return False
    with suppress(OSError):
        if no_locks or sys.platform == "win32":
            snapshot.unlink()
        else:
            with snapshot.open("rb+") as file:
                _lock(file, exclusive=True)
                snapshot.unlink()
    return not snapshot.exists()


def write_table(root: Path, stem: str, table: pa.Table, **options: Any) -> str:
    """Write a new file and return its name within the store. Nobody reads it until a manifest names it."""
    name = f"{stem}.{uuid.uuid4().hex[:12]}.parquet"
    (root / name).parent.mkdir(parents=True, exist_ok=True)
    with (root / name).open("wb") as file:
        pq.write_table(table, file, write_page_checksum=True, **options)
    return name


@contextmanager
def open_table(root: Path, name: str, **options: Any) -> Iterator[pq.ParquetFile]:
    try:
        with open_for_arrow(root / name) as source:
            file = pq.ParquetFile(source, page_checksum_verification=True, **options)
            yield file
    except (pa.ArrowInvalid, OSError) as error:
        if isinstance(error, PermissionError):
            raise
        raise damaged(root / name, error) from error


def read_table(root: Path, name: str, columns: list[str] | None = None) -> pa.Table:
    with open_table(root, name) as file:
        return file.read(columns, use_threads=False)
