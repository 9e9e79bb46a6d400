"""Ingest: files into the store, all of them or none."""

import datetime as dt
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.read import INTERVALS, BadFileError, Reading, ReadOptions, UnknownFileError, load_mapping, read_file
from sbrtf_cli.read.ahead import read_ahead
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.times import ORDERS, days_in_name
from sbrtf_cli.store.draft import BUFFER_ROWS, Draft
from sbrtf_cli.store.inputs import check_exist, find_files
from sbrtf_cli.store.manifest import UNPLACED
from sbrtf_cli.store.reader import Store
from sbrtf_cli.store.seen import Fingerprint, SeenFiles
from sbrtf_cli.store.summary import IngestSummary
from sbrtf_cli.store.transaction import writing

log = logging.getLogger(__name__)
_DECIMAL_MARKS = {"point": ".", "comma": ","}
_STRAYS_NAMED = 3


def ingest(
    paths: str | Path | Iterable[str | Path],
    store: str | Path,
    *,
    corridors: Sequence[str] = (),
    station: str | None = None,
    date: str | dt.date | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    interval_min: int | None = None,
    columns: str | Path | None = None,
    keep_details: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    wait_s: float = 600,
    progress: Progress = no_progress,
) -> IngestSummary:
    """Read files, folders and archives into a store, which is made if need be.

    A bad file raises BadFileError and leaves the store as it was. With `skip_bad` it is left out whole and listed,
    unlogged, in the summary's `failed`. The other options are those of `sbrtf ingest`.
    """
    given = [Path(paths)] if isinstance(paths, str | Path) else [Path(path) for path in paths]
    _check_choice("--date-order", date_order, ORDERS)
    _check_choice("--decimal", decimal, _DECIMAL_MARKS)
    _check_choice("--interval", interval_min, INTERVALS)
    _check_encoding(encoding)
    if wait_s < 0:
        raise UsageError("--wait cannot be negative.")
    mapping, mapping_digest = load_mapping(columns) if columns else (None, None)
    day, mark = _parse_date(date), _DECIMAL_MARKS.get(decimal or "")
    options = ReadOptions(station and station.strip(), day, date_order, mark, encoding, interval_min, keep_details)
    only = [corridors] if isinstance(corridors, str) else sorted(corridors)
    settings: dict[str, Any] = {
        "corridors": only,
        "station": options.station,
        "date": day and str(day),
        "columns": mapping_digest,
    }
    settings |= {
        "date_order": date_order,
        "decimal": decimal,
        "encoding": encoding,
        "interval_min": interval_min,
        "keep_details": keep_details,
    }
    if not skip_bad:
        check_exist(given)
    files = find_files(given)
    with writing(Path(store), wait_s):
        return _Ingest(Path(store), options, mapping, settings, skip_bad, force).run(files, progress)


def _check_choice(option: str, value: object, choices: Iterable[object]) -> None:
    if value is not None and value not in choices:
        raise UsageError(f"{option} must be {' or '.join(map(str, choices))}, not '{value}'.")


def _check_encoding(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise UsageError(f"--encoding '{encoding}' is not an encoding's name like cp1250 or big5.") from None


def _parse_date(date: str | dt.date | None) -> dt.date | None:
    try:
        return None if date is None else dt.date.fromisoformat(str(date)[:10])
    except ValueError:
        raise UsageError(f"--date '{date}' is not a date like 2024-01-31.") from None


@dataclass
class _File:
    """A file's tables. Those of a large archive are not all held: `large` says to read them again, one by one."""

    path: Path
    fingerprint: Fingerprint | None = None
    seen: bool = False
    large: bool = False
    tables: list[Reading] = field(default_factory=list)
    unknown: list[UnknownFileError] = field(default_factory=list)
    error: BadFileError | None = None


class _Ingest:
    def __init__(
        self,
        root: Path,
        options: ReadOptions,
        mapping: Layout | None,
        settings: dict[str, Any],
        skip_bad: bool,
        force: bool,
    ) -> None:
        self.options, self.settings, self.skip_bad, self.force = options, settings, skip_bad, force
        self.mapping = mapping
        with Store.open(root) as before:
            manifest = before.manifest
        self.summary = IngestSummary(revision=manifest.revision)
        self.seen = SeenFiles(root, manifest)
        self.draft = Draft(root, manifest, settings["corridors"])
        self._noted: set[str] = set()

    def run(self, files: dict[Path, bool], progress: Progress) -> IngestSummary:
        with closing(read_ahead(self._read, files)) as loaded:
            for done, file in enumerate(loaded):
                progress("Reading files", done, len(files))
                try:
                    self._take(file, named=files[file.path])
                except BadFileError as error:
                    error.path = file.path
                    if not self.skip_bad:
                        raise
                    self.summary.failed.append(error)
                else:
                    self._store(file)
        self._note_strays()
        if self.summary.read:
            self._commit()
        elif not (self.summary.seen or self.skip_bad):
            raise SbrtfError("found no file that sbrtf can read. docs/input-formats.md lists the layouts it takes.")
        progress("Reading files", len(files), len(files))
        return self.summary

    def _settings_for(self, path: Path) -> dict[str, Any]:
        named = days_in_name(path.name)
        return self.settings | {"date": self.settings["date"] or (named and str(named[0]))}

    def _read(self, path: Path) -> _File:
        """Runs in a reader's thread."""
        file = _File(path)
        try:
            if path.exists() and not path.is_file():
                raise BadFileError(str(path), "is a pipe or a device. Save its content to a file first.")
            file.fingerprint = Fingerprint(path)
            file.seen = not self.force and self.seen.has(file.fingerprint, self._settings_for(path))
            if not file.seen:
                self._load(file)
                if file.fingerprint.digest and file.fingerprint.changed():
                    raise BadFileError(str(path), "changed while it was being read. Try again when it is complete.")
        except BadFileError as error:
            file.error = error
        except OSError as error:
            file.error = BadFileError(str(path), f"cannot be read ({error.strerror}). Check it and its permissions.")
        return file

    def _load(self, file: _File) -> None:
        held = 0
        for item in read_file(file.path, self.options, self.mapping):
            if isinstance(item, UnknownFileError):
                item.path = file.path
                file.unknown.append(item)
                continue
            file.large |= held > BUFFER_ROWS
            held += item.rows
            file.tables.append(item.outline() if file.large else item)

    def _take(self, file: _File, *, named: bool) -> None:
        """Decide on a file before any of it goes into the draft, so that a bad one can be left out whole."""
        if file.error:
            raise file.error
        assert file.fingerprint
        if file.seen or (file.tables and self.seen.just_added(file.fingerprint, self._settings_for(file.path))):
            if file.seen and self.seen.changed_in_place(file.fingerprint):
                log.warning("%s has gone back to a content seen before. To use it again, give --force.", file.path)
            self.summary.seen += 1
            file.tables = []
            return
        if named and not file.tables:
            raise file.unknown[0]
        self.draft.check(file.tables)
        for unknown in file.unknown:
            if unknown.suspect:
                log.warning("skipped %s", unknown)
        self.summary.skipped += file.unknown

    def _note_strays(self) -> None:
        strays = [unknown for unknown in self.summary.skipped if not unknown.suspect]
        if len(strays) <= _STRAYS_NAMED:
            for stray in strays:
                log.info("skipped %s", stray)
        else:
            note = "skipped %s and %d more files in no layout that sbrtf knows. --json lists them."
            log.info(note, strays[0].name, len(strays) - 1)

    def _store(self, file: _File) -> None:
        if not file.tables or not file.fingerprint:
            return
        used = {"corridors"}.union(*(table.used for table in file.tables))
        if any(unknown.suspect for unknown in file.unknown):
            used.add("columns")  # a mapping may yet make an archive's other tables readable
        settings = {name: value for name, value in self._settings_for(file.path).items() if name in used}
        self.seen.add(file.fingerprint, settings, self.draft.manifest.revision)
        self.summary.read += 1
        for table in self._tables(file):
            self._count(table)
            self.draft.add(table)
            self.draft.flush_if_full()

    def _tables(self, file: _File) -> Iterator[Reading]:
        tables, file.tables = file.tables, []
        if file.large:
            yield from (item for item in read_file(file.path, self.options, self.mapping) if isinstance(item, Reading))
        else:
            yield from tables

    def _count(self, table: Reading) -> None:
        self.summary.layouts.setdefault(table.layout, Counter()).update(tables=1, rows=table.rows)
        self.summary.left_out += table.left_out
        for warning in table.warnings:
            log.warning("%s: %s", table.name, warning)
        for note in set(table.notes) - self._noted:
            log.info("%s: %s", table.name, note)
        self._noted.update(table.notes)

    def _commit(self) -> None:
        draft, summary = self.draft, self.summary
        draft.finish()
        self.seen.write(draft.root, draft.manifest)
        summary.revision, summary.observations_added = draft.manifest.revision, draft.rows_added
        summary.replaced, summary.left_out = draft.writer.replaced, summary.left_out + draft.left_out
        summary.corridors = sorted(draft.writer.touched & draft.manifest.corridors.keys() - {UNPLACED})
        summary.unplaced = draft.unplaced()
        draft.publish()
