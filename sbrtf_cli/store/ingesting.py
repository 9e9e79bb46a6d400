"""Ingesting files into the store: all of them, or none."""

import dataclasses
import datetime as dt
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow.compute as pc

from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.read.errors import BadFileError, UnknownFileError
from sbrtf_cli.read.files import read_file
from sbrtf_cli.read.mapping import load_mapping
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.read_ahead import read_ahead
from sbrtf_cli.store.checks import IngestChecks
from sbrtf_cli.store.draft import BUFFER_ROWS, Draft
from sbrtf_cli.store.inputs import Input, check_exist, find_files, paths_and_frames
from sbrtf_cli.store.manifest import UNPLACED, Manifest
from sbrtf_cli.store.options import IngestSettings, read_options
from sbrtf_cli.store.preview import describe
from sbrtf_cli.store.reader import Store
from sbrtf_cli.store.removal import unnumbered_tables
from sbrtf_cli.store.seen import Fingerprint, SeenFiles
from sbrtf_cli.store.summary import IngestSummary
from sbrtf_cli.store.transaction import dry_running, writing

log = logging.getLogger(__name__)
_MAX_FILES_NAMED = _MAX_REPEATED_WARNINGS = 3


def ingest(
    paths: Input | Iterable[Input],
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
    timezone: str | None = None,
    wide: str | None = None,
    station_from_name: bool = False,
    live_time: str | None = None,
    combine_lanes: bool | None = None,
    keep_details: bool = False,
    skip_bad: bool = False,
    force: bool = False,
    replace: bool = False,
    remove: bool = False,
    dry_run: bool = False,
    wait_s: float = 600,
    progress: Progress = no_progress,
) -> IngestSummary:
    """Read files, folders, archives and DataFrames into a store, which is made if need be.

    A bad file raises BadFileError and leaves the store as it was. With `skip_bad` it is left out whole and listed,
    unlogged, in the summary's `failed`. `remove` takes out what the files gave earlier, and `replace` then reads them
    again. `dry_run` reads and checks every file, seen or not, and leaves the store alone. The store remembers
    `timezone` and `combine_lanes`. The other options are those of `sbrtf ingest`.
    """
    given, frames = paths_and_frames(paths)
    options = read_options(
        station,
        date,
        decimal,
        date_order=date_order,
        encoding=encoding,
        interval_min=interval_min,
        keep_details=keep_details,
        timezone=timezone,
        wide=wide,
        station_from_name=station_from_name,
        live_time=live_time,
    )
    if wait_s < 0:
        raise UsageError("--wait cannot be negative.")
    only = [corridors] if isinstance(corridors, str) else sorted(corridors)
    if remove and (replace or only):
        raise UsageError("--remove takes out all that a file gave. To keep a part, use --replace with --corridor.")
    if replace and frames:
        raise UsageError(
            "replace finds what a file gave by its path. Ingest the earlier DataFrame with remove instead."
        )
    request = IngestSettings(options, only, *(load_mapping(columns) if columns else (None, None)))
    if remove:
        Store.open(store).close()  # never make a store only to remove from it
    elif not skip_bad:
        check_exist([path for path in given if path not in frames])
    files = find_files(given)
    with dry_running(Path(store)) if dry_run else writing(Path(store), wait_s) as root:
        job = _Ingest(root, request, frames, skip_bad=skip_bad, force=force, replace=replace, dry_run=dry_run)
        job.remember(timezone, combine_lanes)
        with closing(job.draft):
            return job.remove(files) if remove else job.run(files, progress)


@dataclass
class _File:
    """The result of reading one input file.

    The rows of a `large` archive are not all held in memory. Its tables are read again, one by one, when they are
    stored.
    """

    path: Path
    fingerprint: Fingerprint | None = None
    seen: bool = False
    large: bool = False
    tables: list[ParsedTable] = field(default_factory=list)
    unknown: list[UnknownFileError] = field(default_factory=list)
    error: BadFileError | None = None
    replaces: dict[int, list[ParsedTable]] = field(default_factory=dict)  # earlier ingests of it, by row of SeenFiles


class _Ingest:
    """One ingest: it reads the files in threads, adds them to a draft in order, and publishes the draft."""

    def __init__(
        self,
        root: Path,
        request: IngestSettings,
        frames: dict[Path, bytes],
        *,
        skip_bad: bool,
        force: bool,
        replace: bool,
        dry_run: bool,
    ) -> None:
        self.request = request
        self.frames = frames
        self.skip_bad = skip_bad
        self.force = force or replace or dry_run
        self.replace = replace
        self.dry_run = dry_run
        with Store.open(root) as before:
            manifest = before.manifest
        self.summary = IngestSummary(revision=manifest.revision)
        self.seen = SeenFiles(root, manifest)
        self.draft = Draft(root, manifest, request.corridors)
        self.checks = IngestChecks(Manifest() if replace else manifest, thorough=dry_run)
        self._noted: set[str] = set()
        self._warned: Counter[str] = Counter()
        self._settings_changed = self._zone_changed = False

    def remember(self, timezone: str | None, combine_lanes: bool | None) -> None:
        """Record the settings that the store keeps, and read the files with its time zone."""
        manifest = self.draft.manifest
        if timezone and timezone != manifest.timezone:
            manifest.timezone = timezone
            self._settings_changed = True
            self._zone_changed = True
        if combine_lanes is not None and combine_lanes != manifest.combine_lanes:
            self.draft.set_combine_lanes(combine_lanes)
            self._settings_changed = self.checks.check_all_stations = True
        options = dataclasses.replace(self.request.options, timezone=manifest.timezone)
        self.request = dataclasses.replace(self.request, options=options)

    def remove(self, files: dict[Path, bool]) -> IngestSummary:
        for path, named in files.items():
            rows = self.seen.read_from(path, self.frames.get(path))
            if named and not rows:
                raise SbrtfError(f"the store has nothing from {path}. Give the path from which it was ingested.")
            for row in rows:
                self._mark_for_removal(row, unnumbered_tables(self.seen.entry(row), path, self.request))
        if not self.seen.removed:
            raise SbrtfError("the store has nothing from these files. Give the paths from which they were ingested.")
        self._commit()
        return self.summary

    def _to_replace(self, rows: list[int], path: Path) -> dict[int, list[ParsedTable]]:
        try:
            return {row: unnumbered_tables(self.seen.entry(row), path, self.request) for row in rows}
        except BadFileError as error:
            if self.replace:
                raise
            log.warning("what this file gave before may stay in part. %s", error)
            return {}

    def _mark_for_removal(self, row: int, old_tables: list[ParsedTable]) -> None:
        if row not in self.seen.removed:
            self.seen.removed.add(row)
            self.draft.removal.entries.append(self.seen.entry(row))
            self.draft.removal.unnumbered += old_tables
            self.draft.removal.removed["files"] += 1

    def run(self, files: dict[Path, bool], progress: Progress) -> IngestSummary:
        with closing(read_ahead(self._read, files)) as loaded:
            for done, file in enumerate(loaded):
                progress("Reading files", done, len(files))
                try:
                    self._accept(file, named=files[file.path])
                except BadFileError as error:
                    error.path = file.path
                    if not self.skip_bad:
                        raise
                    self.summary.failed.append(error)
                else:
                    self._store(file)
        self._log_unrelated_files()
        for warning, files_with in self._warned.items():
            if files_with > _MAX_REPEATED_WARNINGS:
                log.warning("and %d more tables: %s", files_with - _MAX_REPEATED_WARNINGS, warning)
        if self.summary.read or (self._settings_changed and (self.summary.seen or self.skip_bad)):
            self._commit()
        elif not (self.summary.seen or self.skip_bad):
            raise SbrtfError("found no file that sbrtf can read. docs/input-formats.md lists the layouts it takes.")
        progress("Reading files", len(files), len(files))
        return self.summary

    def _read(self, path: Path) -> _File:
        """Read one file unless it was seen before. This runs in a worker thread, so errors are returned, not raised."""
        file = _File(path)
        try:
            if path.exists() and not path.is_file():
                raise BadFileError(str(path), "is a pipe or a device. Save its content to a file first.")
            file.fingerprint = Fingerprint(path, self.frames.get(path))
            file.seen = not self.force and self.seen.has(file.fingerprint, self.request.settings_for(path))
            if not file.seen:
                self._load(file)
                if file.fingerprint.digest and file.fingerprint.changed():
                    raise BadFileError(str(path), "changed while it was being read. Try again when it is complete.")
        except BadFileError as error:
            file.error = error
        except OSError as error:
            file.error = BadFileError(str(path), f"cannot be read ({error.strerror}). Check it and its permissions.")
        return file

    def _parse(self, path: Path) -> Iterator[ParsedTable | UnknownFileError]:
        return read_file(path, self.request.options, self.request.mapping, self.frames.get(path))

    def _load(self, file: _File) -> None:
        held = 0
        for item in self._parse(file.path):
            if isinstance(item, UnknownFileError):
                item.path = file.path
                file.unknown.append(item)
                continue
            file.large |= held > BUFFER_ROWS
            held += item.rows
            file.tables.append(item.without_rows() if file.large else item)

    def _accept(self, file: _File, *, named: bool) -> None:
        """Check a file before any of it goes into the draft, so that a bad one can be left out whole."""
        if file.error:
            raise file.error
        assert file.fingerprint
        settings = self._settings_used(file)
        # A mapping that turns out not to apply is no reason to read a file again.
        file.seen |= bool(file.tables) and not self.force and self.seen.has(file.fingerprint, settings)
        if file.seen or (file.tables and self.seen.just_added(file.fingerprint, settings)):
            if file.seen and self.seen.changed_in_place(file.fingerprint):
                log.warning("%s has gone back to a content seen before. To use it again, give --force.", file.path)
            self.summary.seen += 1
            file.tables = []
            return
        if named and not file.tables:
            raise file.unknown[0]
        if file.tables:
            rows = (
                self.seen.read_from(file.path) if self.replace else self.seen.read_otherwise(file.fingerprint, settings)
            )
            file.replaces = self._to_replace(rows, file.path)
        self.draft.check(file.tables)
        for unknown in file.unknown:
            if unknown.suspect:
                log.warning("skipped %s", unknown)
        self.summary.skipped += file.unknown

    def _log_unrelated_files(self) -> None:
        unrelated = [unknown for unknown in self.summary.skipped if not unknown.suspect]
        if len(unrelated) <= _MAX_FILES_NAMED:
            for unknown in unrelated:
                log.info("skipped %s", unknown)
        else:
            note = "skipped %s and %d more files in no layout that sbrtf knows. --json lists them."
            log.info(note, unrelated[0].name, len(unrelated) - 1)

    def _settings_used(self, file: _File) -> dict[str, Any]:
        used = {"corridors", "folders"}.union(*(table.used for table in file.tables))
        if any(unknown.suspect for unknown in file.unknown):
            used |= {"columns", "wide", "station_from_name", "encoding"}  # these may yet make its other tables readable
        settings = {name: value for name, value in self.request.settings_for(file.path).items() if name in used}
        # A later mapping may yet apply to a plain table.
        return {"columns": None} | settings if any(table.plain for table in file.tables) else settings

    def _store(self, file: _File) -> None:
        if not file.tables or not file.fingerprint:
            return
        for row, old_tables in file.replaces.items():
            self._mark_for_removal(row, old_tables)
        entry = self.seen.add(file.fingerprint, self._settings_used(file), self.draft.manifest)
        self.summary.read += 1
        for table in self._tables(file):
            self._count(table)
            self.checks.note(table)
            if self.dry_run:
                self.summary.tables.append(describe(table))
            self.draft.add(table, entry)
            self.draft.flush_if_full()

    def _tables(self, file: _File) -> Iterator[ParsedTable]:
        tables = file.tables
        file.tables = []
        if file.large:
            yield from (item for item in self._parse(file.path) if isinstance(item, ParsedTable))
        else:
            yield from tables

    def _count(self, table: ParsedTable) -> None:
        self.summary.layouts.setdefault(table.layout, Counter()).update(tables=1, rows=table.rows)
        self.summary.left_out += table.left_out
        for warning in table.warnings:
            self._warned[warning] += 1
            if self._warned[warning] <= _MAX_REPEATED_WARNINGS:
                log.warning("%s: %s", table.name, warning)
        for note in (note for note in dict.fromkeys(table.notes) if note not in self._noted):
            log.info("%s: %s", table.name, note)
        self._noted.update(table.notes)

    def _commit(self) -> None:
        draft = self.draft
        summary = self.summary
        draft.finish(self.seen)
        summary.removed = +draft.removal.removed
        summary.revision = summary.revision if self.dry_run else draft.manifest.revision
        summary.observations_added = draft.rows_added
        summary.replaced = draft.writer.replaced
        summary.left_out += draft.left_out
        summary.corridors = sorted(draft.writer.touched & draft.manifest.corridors.keys() - {UNPLACED})
        summary.unplaced = draft.unplaced()
        draft.publish()
        if self._zone_changed:
            self._warn_of_other_zones()
        with Store.open(draft.root) as store:
            found = self.checks.warn(store, self.seen.any_plain)
        summary.checks = found if self.dry_run else {}

    def _warn_of_other_zones(self) -> None:
        zone = self.request.options.timezone
        converted = self.seen.kept(pc.match_substring(pc.field("settings"), '"timezone"')).values()
        if names := [entry.name for entry in converted if entry.differs({"timezone": zone}, ["timezone"])]:
            others = f" and {len(names) - 1} more files" * (len(names) > 1)
            log.warning(
                "the store's zone is now %s, but %s%s went in without it. Ingest again.", zone, names[0], others
            )
