"""The record of ingested files, by which a file seen before changes nothing."""

import hashlib
import json
import time
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli.store.manifest import Manifest, read_table, write_table

_SCHEMA = pa.schema(
    dict.fromkeys(["digest", "stamp", "place"], pa.binary())
    | dict.fromkeys(["name", "settings"], pa.string())
    | {"revision": pa.int64()}
)
_SETTLED_S = 2
_SCANS_BEFORE_INDEX = 20


def _short_hash(value: object) -> bytes:
    return hashlib.sha256(repr(value).encode(errors="replace")).digest()[:12]


class Fingerprint:
    """A file's identity: `stamp` from its `place`, size and times; `digest`, which takes a read, from its content."""

    def __init__(self, path: Path) -> None:
        self.path, self._stat = path, path.stat()
        identity = str(path.absolute()), self._stat.st_size, self._stat.st_mtime_ns, self._stat.st_ctime_ns
        self.place, self.stamp = _short_hash(identity[0]), _short_hash(identity)
        # A file written just now could change again within one tick of the file system's clock.
        self.settled = time.time() - self._stat.st_ctime > _SETTLED_S

    @cached_property
    def digest(self) -> bytes:
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").digest()[:16]

    def changed(self) -> bool:
        now = self.path.stat()
        return (now.st_size, now.st_mtime_ns) != (self._stat.st_size, self._stat.st_mtime_ns)


class SeenFiles:
    def __init__(self, root: Path, manifest: Manifest) -> None:
        name = manifest.tables.get("files")
        self._table = read_table(root, name) if name else _SCHEMA.empty_table()
        self._indexes: dict[tuple[str, str], dict[bytes, list[Any]]] = {}
        self._scans = 0
        self.added: dict[bytes, list[dict[str, Any]]] = {}

    def _find(self, wanted: str, column: str, value: bytes) -> list[Any]:
        """Oldest first. A few look-ups are cheapest as scans, and a whole inbox's through an index."""
        self._scans += 1
        if self._scans <= _SCANS_BEFORE_INDEX:
            return self._table[wanted].filter(pc.equal(self._table[column], value)).to_pylist()
        if (wanted, column) not in self._indexes:
            index: dict[bytes, list[Any]] = {}
            for key, item in zip(self._table[column].to_pylist(), self._table[wanted].to_pylist(), strict=True):
                index.setdefault(key, []).append(item)
            self._indexes[wanted, column] = index
        return self._indexes[wanted, column].get(value, [])

    def has(self, file: Fingerprint, settings: Mapping[str, Any]) -> bool:
        """Whether the file was ingested, and these settings would not get more or other rows from it."""
        if any(_covers(json.loads(earlier), settings) for earlier in self._find("settings", "stamp", file.stamp)):
            return True
        return any(_covers(json.loads(earlier), settings) for earlier in self._find("settings", "digest", file.digest))

    def changed_in_place(self, file: Fingerprint) -> bool:
        """Whether what was last ingested from this path was something else, as when a correction is undone."""
        if self._find("settings", "stamp", file.stamp):
            return False
        return self._find("digest", "place", file.place)[-1:] not in ([], [file.digest])

    def just_added(self, file: Fingerprint, settings: Mapping[str, Any]) -> bool:
        return any(_covers(json.loads(row["settings"]), settings) for row in self.added.get(file.digest, []))

    def add(self, file: Fingerprint, settings: Mapping[str, Any], revision: int) -> None:
        name = file.path.name.encode(errors="replace").decode()
        row = {"digest": file.digest, "stamp": file.stamp if file.settled else None, "place": file.place, "name": name}
        row |= {"settings": json.dumps(settings, sort_keys=True), "revision": revision}  # type: ignore[dict-item]
        self.added.setdefault(file.digest, []).append(row)

    def write(self, root: Path, manifest: Manifest) -> None:
        rows = pa.Table.from_pylist([row for rows in self.added.values() for row in rows], _SCHEMA)
        table = pa.concat_tables([self._table, rows])
        options = {"use_dictionary": ["settings"], "write_statistics": False}
        manifest.tables["files"] = write_table(root, "tables/files", table, **options)


def _covers(earlier: Mapping[str, Any], now: Mapping[str, Any]) -> bool:
    """`earlier` holds only the settings that the first reading depended on."""
    kept: Sequence[str] | None = earlier.get("corridors")
    if kept and not (now.get("corridors") and set(now["corridors"]) <= set(kept)):
        return False
    return all(not now.get(name) or now[name] == value for name, value in earlier.items() if name != "corridors")
