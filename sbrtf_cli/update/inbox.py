"""Ingesting the inbox's new files. They are only read: never moved, changed or deleted."""

import json
import logging
import os
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from sbrtf_cli.errors import FileInUseError
from sbrtf_cli.formats import check_format
from sbrtf_cli.output import write_json
from sbrtf_cli.progress import Progress
from sbrtf_cli.read import BadFileError, UnknownFileError
from sbrtf_cli.store import Store, StoreBusyError, ingest
from sbrtf_cli.store.inputs import find_files
from sbrtf_cli.store.manifest import current_revision
from sbrtf_cli.store.options import settings_in_path
from sbrtf_cli.update.settings import UpdateOptions

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
REFUSED = "refused.json"
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp")
_TEXT = (".txt", ".csv", ".tsv")
_WATCH_S = 1.0
_STORE_WAIT_S = 60


@dataclass
class InboxResult:
    """The number of files `read`, those `left` for next time, and why each `bad` one was refused."""

    read: int = 0
    left: list[str] = field(default_factory=list)
    bad: dict[str, str] = field(default_factory=dict)


def ingest_inbox(options: UpdateOptions, progress: Progress) -> InboxResult:
    """Ingest the files that are new and complete. One that is refused is not tried again until it changes."""
    reading = options.reading
    files = _list(options)
    earlier = _read_refused(options.out / REFUSED)
    how = str(reading) + (options.columns.read_text(encoding="utf-8", errors="replace") if options.columns else "")

    def stamp(path: Path) -> list[Any]:
        return [files[path].st_size, files[path].st_mtime_ns, files[path].st_mode, how]

    refused = {
        str(path): earlier[str(path)] for path in files if earlier.get(str(path), {}).get("stamp") == stamp(path)
    }
    new = _not_ingested([path for path in files if str(path) not in refused], options)
    recent = {path: files[path] for path in new if abs(time.time() - files[path].st_mtime) < options.settle_s}
    growing = _being_written(recent) | {path for path in new if path.suffix.lower() in _UNFINISHED}
    result = InboxResult(left=sorted(map(str, growing)))
    for error in _ingest([path for path in new if path not in growing], options, reading, result, progress):
        if _changed(error.path, files[error.path]) or (error.path in recent and _looks_cut(error, recent[error.path])):
            result.left.append(str(error.path))
            continue
        refused[str(error.path)] = {"cause": str(error), "stamp": stamp(error.path)}
        if isinstance(error, UnknownFileError) and not error.suspect:
            log.info("skipped %s", error)
        else:
            log.warning("left out %s", error)
            result.bad[str(error.path)] = str(error)
    if refused != earlier:
        with suppress(FileInUseError):  # the same files are then reported again next time
            write_json(options.out / REFUSED, {"format_version": FORMAT_VERSION, "files": refused})
    return result


def _list(options: UpdateOptions) -> dict[Path, os.stat_result]:
    inbox = options.inbox.resolve()
    files = {}
    own = tuple(f"{path.resolve()}{os.sep}" for path in (options.out, options.store) if inbox in path.resolve().parents)
    for path in find_files([inbox]):
        if not str(path).startswith(own):
            with suppress(FileNotFoundError):  # renamed or removed since it was listed
                files[path] = path.stat()
    return files


def _read_refused(path: Path) -> dict[str, Any]:
    """Read refused.json. A damaged one counts as empty, since losing it only repeats a warning."""
    try:
        record = json.loads(path.read_bytes())
        check_format(path, record["format_version"], FORMAT_VERSION)
        return dict(record["files"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return {}


def _not_ingested(paths: list[Path], options: UpdateOptions) -> list[Path]:
    if current_revision(options.store) is None:
        return paths
    seen = set()
    with Store.open(options.store) as store:
        for path in paths:
            with suppress(OSError):  # ingest will say what is wrong
                if path.is_file() and store.has_seen(path, settings_in_path(path, options.station_from_name)):
                    seen.add(path)
    return [path for path in paths if path not in seen]


def _being_written(recent: dict[Path, os.stat_result]) -> set[Path]:
    """Return the files that a process has open for writing, that end in mid-line, or that grow while watched."""
    if not recent:
        return set()
    written = _open_for_writing()
    growing = {path for path in recent if str(path.resolve()) in written or _ends_mid_line(path)}
    newest = max((status.st_mtime for path, status in recent.items() if path not in growing), default=0)
    time.sleep(min(max(newest + _WATCH_S - time.time(), 0), _WATCH_S))
    return growing | {path for path, status in recent.items() if _changed(path, status)}


def _open_for_writing() -> set[str]:
    """Return the paths that processes have open for writing, as far as this user may see."""
    if sys.platform != "linux":  # elsewhere psutil gives no mode, and on Windows it can hang
        return set()
    import psutil

    files = (file for process in psutil.process_iter(["open_files"]) for file in process.info["open_files"] or ())
    return {file.path for file in files if file.mode != "r"}


def _ends_mid_line(path: Path) -> bool:
    if path.suffix.lower() in _TEXT and path.is_file():
        with suppress(OSError), path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            return file.read() not in b"\n\r\0"  # UTF-16 ends a line with a zero byte
    return False


def _changed(path: Path, before: os.stat_result) -> bool:
    try:
        now = path.stat()
    except OSError:
        return True
    return (now.st_size, now.st_mtime_ns) != (before.st_size, before.st_mtime_ns)


def _looks_cut(error: BadFileError, status: os.stat_result) -> bool:
    """Return whether an error suggests an incomplete file. A cut archive fails as a whole, not at a line."""
    return not status.st_size or (error.line is None and not isinstance(error, UnknownFileError))


def _has_settings(options: UpdateOptions) -> bool:
    """Return whether the store, if there is one, already has these options' time zone and lane setting."""
    if (options.timezone is None and options.combine_lanes is None) or not current_revision(options.store):
        return True
    with Store.open(options.store) as store:
        return options.timezone in (None, store.timezone) and options.combine_lanes in (
            None,
            store.manifest.combine_lanes,
        )


def _ingest(
    paths: list[Path], options: UpdateOptions, reading: dict[str, Any], result: InboxResult, progress: Progress
) -> list[BadFileError]:
    if not paths and _has_settings(options):
        return []
    try:
        # Forced, since a file that has gone back to an earlier content is among them.
        summary = ingest(
            paths, options.store, skip_bad=True, force=True, wait_s=_STORE_WAIT_S, progress=progress, **reading
        )
    except StoreBusyError:
        log.info("Another ingest is writing to %s, so the new files are left for next time.", options.store)
        return []
    result.read = summary.read
    return summary.failed
