"""`update`: one turn over the inbox and every corridor."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sbrtf_cli.corridors import same_corridor
from sbrtf_cli.detect.job import usable_cores
from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.store import Store
from sbrtf_cli.store.manifest import UNPLACED, current_revision
from sbrtf_cli.update.corridor import advance
from sbrtf_cli.update.inbox import take_in
from sbrtf_cli.update.judging import Task
from sbrtf_cli.update.publish import publish
from sbrtf_cli.update.settings import UpdateOptions, load_options
from sbrtf_cli.update.state import FOLDER, POINTER, Memory, remove_scratch

log = logging.getLogger(__name__)

LOCK = ".update.lock"


@dataclass
class Update:
    """What one `update` did."""

    out: Path
    busy: bool = False
    """Another update had the folder, so this one did nothing."""
    files_read: int = 0
    files_left: list[str] = field(default_factory=list)
    """Still being written, and left for next time."""
    files_bad: dict[str, str] = field(default_factory=dict)
    """Why each was refused. A file is listed once, unless it changes."""
    corridors: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Each one's `action`, `waiting_for`, `as_of`, `fitted_through`, and numbers of `events` and `ongoing` ones."""
    failures: dict[str, str] = field(default_factory=dict)
    """Why each of the other corridors failed."""
    changes: list[dict[str, Any]] = field(default_factory=list)
    """The lines added to the feed."""


def update(
    store: str | Path | None = None,
    inbox: str | Path | None = None,
    out: str | Path | None = None,
    *,
    corridors: Sequence[str] = (),
    config: str | Path | None = None,
    settings: Mapping[str, Any] | None = None,
    refit: bool = False,
    threads: int | None = None,
    timezone: str | None = None,
    progress: Progress = no_progress,
) -> Update:
    """Ingest the inbox's new files, judge the new readings, and bring `out`/<corridor>/ and the feed up to date.

    What is not given comes from the SBRTF_ environment variables, or else from `config`, a preset or a TOML file.
    `settings` has that file's shape, as in {"update": {"window_days": 28}}. `refit` refits even if it is not due.
    `timezone` is the road's, and the store remembers it. If every corridor fails, that is an error.
    """
    names = [corridors] if isinstance(corridors, str) else list(corridors)
    given = {"store": store, "inbox": inbox, "out": out, "corridors": names or None, "threads": threads}
    options, chosen = load_options(config, given | {"timezone": timezone}, settings)
    if not options.inbox.is_dir():
        raise SbrtfError(f"The inbox {options.inbox} is not a folder. Make it, or check the path.")
    options.out.mkdir(parents=True, exist_ok=True)
    lock = FileLock(options.out / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        log.info("Another update is working on %s, so this one leaves it alone.", options.out)
        return Update(options.out, busy=True)
    try:
        return _take_turn(options, chosen, refit, progress)
    finally:
        lock.release()


def _take_turn(options: UpdateOptions, settings: Settings, refit: bool, progress: Progress) -> Update:
    done = Update(options.out)
    remove_scratch(options.out)
    # All that a killed run owes the feed goes in before anything newer.
    for pointer in sorted(options.out.glob(f"*/{FOLDER}/{POINTER}")):
        try:
            publish(Memory(pointer.parents[1]))
        except SbrtfError as error:
            done.failures[pointer.parents[1].name] = str(error)
    intake = take_in(options, progress)
    done.files_read, done.files_left, done.files_bad = intake.read, intake.left, intake.bad
    if current_revision(options.store) is not None:
        with Store.open(options.store) as store:
            _advance_all(Task(store, options, settings, options.threads or usable_cores(), refit, progress), done)
    if done.failures and not done.corridors:
        raise SbrtfError(" ".join(done.failures.values()))
    return done


def _advance_all(task: Task, done: Update) -> None:
    store, wanted = task.store, task.options.corridors
    names = [name for name in store.corridors() if not wanted or any(same_corridor(typed, name) for typed in wanted)]
    if missing := [typed for typed in wanted if not any(same_corridor(typed, name) for name in names)]:
        # Readings on other roads suggest a mistyped name. With nothing new, cron still hears nothing.
        level = logging.WARNING if done.files_read and store.corridors() else logging.INFO
        known = ", ".join(store.corridors()) or "none"
        log.log(level, "No readings yet on %s. The store has %s.", ", ".join(missing), known)
    if UNPLACED in store.manifest.corridors:
        log.info("Some stations have readings but no metadata yet. Put their station metadata in the inbox.")
    for name in names:
        if name in done.failures:
            continue
        try:
            memory = Memory(task.options.out / name)
            outcome = advance(task, memory)
        except UsageError:
            raise
        except SbrtfError as error:
            done.failures[name] = str(error)
            continue
        state = memory.state
        done.changes += outcome.entries
        done.corridors[name] = {
            "action": outcome.action,
            "waiting_for": outcome.waiting_for,
            "as_of": state.as_of,
            "fitted_through": state.fitted_through,
            "events": state.info.get("events", 0),
            "ongoing": state.info.get("update", {}).get("ongoing", 0),
        }
