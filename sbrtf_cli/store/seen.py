"""The record of ingested files, which lets an ingest skip a file that it has seen, and take one out again."""

import hashlib
import json
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli.output import valid_unicode
from sbrtf_cli.store.manifest import Manifest, read_table, write_table

_SCHEMA = pa.schema(
    dict.fromkeys(["digest", "stamp", "place"], pa.binary())
    | dict.fromkeys(["name", "settings"], pa.string())
    | {"revision": pa.int64()}
    # Format 1 lacks the rest.
    | {"number": pa.int32(), "first": pa.int64(), "last": pa.int64(), "log_days": pa.string(), "plain": pa.bool_()}
    | {"overwrote": pa.list_(pa.int32()), "read_again": pa.bool_()}
)
_IDENTITY = ("station", "date", "station_from_name", "folders")
_STAMP_RELIABLE_AFTER_S = 2
_SCANS_BEFORE_INDEX = 20


def _short_hash(value: object) -> bytes:
    return hashlib.sha256(repr(value).encode(errors="replace")).digest()[:12]


def _place(path: Path) -> bytes:
    return _short_hash(str(path.absolute()))


@dataclass
class FileRecord:
    """The record of one ingest of one file.

    Stored rows carry its `number`, which is None in a store of format 1. `first` and `last` bound its observations.
    `overwrote` numbers the files whose values it took over; once it is removed, those are to be `read_again`.
    """

    digest: bytes
    stamp: bytes | None
    place: bytes
    name: str
    settings: str
    revision: int
    number: int | None = None
    first: int | None = None
    last: int | None = None
    log_days: str | None = None
    plain: bool | None = None
    overwrote: list[int] | None = None
    read_again: bool | None = None

    def cover(self, first: int, last: int) -> None:
        """Widen `first` and `last` to include these times."""
        self.first, self.last = min(first, self.first or first), max(last, self.last or last)

    @property
    def logged(self) -> list[list[str]]:
        """The source, first day and last day of each log in the file."""
        return json.loads(self.log_days or "[]")

    def differs(self, settings: Mapping[str, Any], names: Iterable[str] | None = None) -> bool:
        """Return whether the file was read with other settings than these, apart from how much of it was kept."""
        earlier = json.loads(self.settings)
        names = {*earlier, *settings} - {"corridors", "keep_details"} if names is None else names
        return any((earlier.get(name) or None) != (settings.get(name) or None) for name in names)


class Fingerprint:
    """What identifies a file.

    `place` is a hash of its path, `stamp` a hash of its path, size and times, and `digest` a hash of its content, which
    takes a read of the file. A file in memory has only its `content`, which then stands for all three.
    """

    def __init__(self, path: Path, content: bytes | None = None) -> None:
        self.path = path
        self._stat = path.stat() if content is None else None
        if self._stat is None:
            self.digest = self.place = self.stamp = hashlib.sha256(content or b"").digest()[:16]
            self.stamp_is_reliable = True
            return
        self.place = _place(path)
        self.stamp = _short_hash(
            (str(path.absolute()), self._stat.st_size, self._stat.st_mtime_ns, self._stat.st_ctime_ns)
        )
        # A file written just now could change again within one tick of the file system's clock.
        self.stamp_is_reliable = time.time() - self._stat.st_ctime > _STAMP_RELIABLE_AFTER_S

    @cached_property
    def digest(self) -> bytes:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()[:16]

    def changed(self) -> bool:
        if self._stat is None:
            return False
        now = self.path.stat()
        return (now.st_size, now.st_mtime_ns) != (self._stat.st_size, self._stat.st_mtime_ns)


class SeenFiles:
    """The store's table of FileRecords, and the changes that an ingest makes to it."""

    def __init__(self, root: Path, manifest: Manifest) -> None:
        name = manifest.tables.get("files")
        stored = [read_table(root, name)] if name else []
        self._table = pa.concat_tables([_SCHEMA.empty_table(), *stored], promote_options="default")
        self._indexes: dict[str, dict[bytes, list[int]]] = {}
        self._scans = 0
        self.added: dict[bytes, list[FileRecord]] = {}
        self.removed: set[int] = set()  # rows of the table
        self._to_read_again: set[int] = set()

    def _find(self, column: str, value: bytes) -> list[int]:
        """Return the rows with this value, oldest first.

        A few look-ups are cheapest as scans, and those for a whole inbox through an index.
        """
        self._scans += 1
        if self._scans <= _SCANS_BEFORE_INDEX:
            return np.flatnonzero(pc.equal(self._table[column], value).fill_null(False).to_numpy()).tolist()
        if column not in self._indexes:
            index: dict[bytes, list[int]] = {}
            for row, key in enumerate(self._table[column].to_pylist()):
                index.setdefault(key, []).append(row)
            self._indexes[column] = index
        return self._indexes[column].get(value, [])

    def _cell(self, column: str, row: int) -> Any:
        return self._table[column][row].as_py()

    def entry(self, row: int) -> FileRecord:
        return FileRecord(**self._table.slice(row, 1).to_pylist()[0])

    def has(self, file: Fingerprint, settings: Mapping[str, Any]) -> bool:
        """Return whether the file was ingested, and these settings would not get more or other rows from it."""

        def among(rows: list[int]) -> bool:
            complete = (row for row in rows if not self._cell("read_again", row))
            return any(_covers(json.loads(self._cell("settings", row)), settings) for row in complete)

        return among(self._find("stamp", file.stamp)) or among(self._find("digest", file.digest))

    def changed_in_place(self, file: Fingerprint) -> bool:
        """Return whether the content last ingested from this path was another, as when a correction is undone."""
        if self._find("stamp", file.stamp):
            return False
        return any(self._cell("digest", row) != file.digest for row in self._find("place", file.place)[-1:])

    def just_added(self, file: Fingerprint, settings: Mapping[str, Any]) -> bool:
        return any(_covers(json.loads(entry.settings), settings) for entry in self.added.get(file.digest, []))

    def read_from(self, path: Path, content: bytes | None = None) -> list[int]:
        """Return the rows for every content that this path has had or, if none, for its content under another name."""
        if content is not None:
            return self._find("digest", Fingerprint(path, content).digest)
        return self._find("place", _place(path)) or (
            self._find("digest", Fingerprint(path).digest) if path.is_file() else []
        )

    def read_otherwise(self, file: Fingerprint, settings: Mapping[str, Any]) -> list[int]:
        """Return the rows for this content that were read with other settings.

        A copy that stands for another station or day does not count.
        """
        entries = {row: self.entry(row) for row in self._find("digest", file.digest)}
        same = (
            row for row, entry in entries.items() if entry.place == file.place or not entry.differs(settings, _IDENTITY)
        )
        return [row for row in same if entries[row].differs(settings)]

    def kept(self, wanted: pc.Expression) -> dict[int, FileRecord]:
        """Return the stored records that meet a condition and are not being removed, by row."""
        rows = self._table.append_column("row", pa.array(np.arange(len(self._table)))).filter(wanted)["row"]
        return {row: self.entry(row) for row in rows.to_pylist() if row not in self.removed}

    def allow_rereading(self, entries: Mapping[int, FileRecord]) -> None:
        """Let these files be read again, and with them the later ones that corrected them."""
        self._to_read_again.update(entries)
        numbers = {entry.number for entry in entries.values()}
        stored = self.kept(pc.field("overwrote").is_valid()) if entries else {}
        for row, entry in [*stored.items(), *((-1, entry) for entry in self.new)]:  # oldest first
            if numbers.intersection(entry.overwrote or ()):
                numbers.add(entry.number)
                self._to_read_again.add(row)
                entry.read_again = True

    @property
    def any_plain(self) -> bool:
        return bool(pc.any(self._table["plain"]).as_py())

    @property
    def new(self) -> list[FileRecord]:
        return sorted((entry for same in self.added.values() for entry in same), key=lambda entry: entry.number or 0)

    def add(self, file: Fingerprint, settings: Mapping[str, Any], manifest: Manifest) -> FileRecord:
        name = valid_unicode(file.path.name)
        manifest.last_file_number += 1
        stamp = file.stamp if file.stamp_is_reliable else None
        how = json.dumps(settings, sort_keys=True)
        entry = FileRecord(file.digest, stamp, file.place, name, how, manifest.revision, manifest.last_file_number)
        self.added.setdefault(file.digest, []).append(entry)
        return entry

    def write(self, root: Path, manifest: Manifest) -> None:
        table = self._table
        if self.removed:
            rows = np.arange(len(table))
            again = np.isin(rows, list(self._to_read_again)) | table["read_again"].fill_null(False).to_numpy()
            table = table.drop_columns("read_again").append_column("read_again", pa.array(again))
            table = table.filter(~np.isin(rows, list(self.removed)))
        table = pa.concat_tables([table, pa.Table.from_pylist(list(map(vars, self.new)), _SCHEMA)])
        options = {"use_dictionary": ["settings"], "write_statistics": False}
        manifest.tables["files"] = write_table(root, "tables/files", table, **options)


def _covers(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """Return whether an ingest with the `earlier` settings gave all that one with the settings `now` would.

    `earlier` holds only the settings that its result depended on.
    """
    kept: Sequence[str] | None = earlier.get("corridors")
    if kept and not (now.get("corridors") and set(now["corridors"]) <= set(kept)):
        return False
    return all(not now.get(name) or now[name] == value for name, value in earlier.items() if name != "corridors")
