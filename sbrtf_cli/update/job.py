"""`update`: one pass over the inbox and every corridor."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from sbrtf_cli.corridors import same_corridor
from sbrtf_cli.errors import SbrtfError, UsageError
from sbrtf_cli.locks import UpdateLock
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import discard_temporary_files
from sbrtf_cli.sharing.choice import Runner, choose_runner
from sbrtf_cli.sharing.machine import usable_cores
from sbrtf_cli.sharing.outcomes import attempt, in_order
from sbrtf_cli.sharing.processes import each_corridor
from sbrtf_cli.sharing.tasks import Task
from sbrtf_cli.store import Store
from sbrtf_cli.store.manifest import UNPLACED, current_revision
from sbrtf_cli.update.corridor import StepResult, apply_refit, routine_step
from sbrtf_cli.update.feed import commit, finish_feed
from sbrtf_cli.update.inbox import REFUSED, ingest_inbox
from sbrtf_cli.update.refit import Refit, RefitPlan, is_due, plan_refit, refit, refit_size
from sbrtf_cli.update.run_files import publish
from sbrtf_cli.update.settings import Setup, load_options
from sbrtf_cli.update.state import FOLDER, POINTER, load
from sbrtf_cli.update.upgrade import upgrade

log = logging.getLogger(__name__)

LOCK = ".update.lock"
WAITING_LOCK = ".waiting.lock"
REFIT_LOCK = ".refit.lock"
_WAIT_S = 30  # for the lock, while a refit is committing its results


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
    """Why each corridor failed. One that only failed to refit or to write its files is in `corridors` too."""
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
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Update:
    """Ingest the inbox's new files, score the new readings, and bring `out`/<corridor>/ and the feed up to date.

    What is not given comes from the SBRTF_ environment variables, or else from `config`, a preset or a TOML file.
    `settings` has that file's shape, as in {"update": {"window_days": 28}}. `refit` refits now, and finds
    the window's events again. `timezone` is the road's, and the store remembers it. With the address of a Dask
    `scheduler`, refits run there. If every corridor fails, that is an error.
    """
    names = [corridors] if isinstance(corridors, str) else list(corridors)
    given = {"store": store, "inbox": inbox, "out": out, "corridors": names or None, "threads": threads}
    setup = Setup(*load_options(config, given | {"timezone": timezone, "scheduler": scheduler}, settings))
    options = setup.update
    if not options.inbox.is_dir():
        raise SbrtfError(f"The inbox {options.inbox} is not a folder. Make it, or check the path.")
    run = choose_runner(options.scheduler or None)
    options.out.mkdir(parents=True, exist_ok=True)
    with _refit_lock(setup).holding(0) as free:
        wait_s = 0 if free else _WAIT_S
    done = Update(options.out)
    lock = _update_lock(setup)
    with lock.holding(wait_s) as held:
        if not held:
            lock.require_progress()
            log.info("Another update is working on %s, so this one leaves it alone.", options.out)
            return Update(options.out, busy=True)
        due = _update_corridors(setup, refit, lock.noting(progress), done)
    try:
        if due:
            _refit_unless_busy(due, setup, refit, run, progress, done)
    except UsageError:
        raise
    except SbrtfError as error:  # of the cluster or of a lock, and so no reason to hide the steps that were taken
        done.failures = dict.fromkeys(due, str(error)) | done.failures
    if done.failures and not done.corridors:
        raise SbrtfError(" ".join(dict.fromkeys(done.failures.values())))
    return done


def _update_lock(setup: Setup) -> UpdateLock:
    return UpdateLock(setup.update.out / LOCK, setup.update.hung_min, setup.update.out / WAITING_LOCK)


def _refit_lock(setup: Setup) -> UpdateLock:
    return UpdateLock(setup.update.out / REFIT_LOCK, setup.update.hung_min)


def _update_corridors(setup: Setup, whole_window: bool, progress: Progress, done: Update) -> list[str]:
    """Ingest, take every corridor's step, and write its run's files. Return the corridors that are due for a refit."""
    options = setup.update
    cores = options.threads or usable_cores()
    discard_temporary_files(options.out, [REFUSED])
    done.failures |= _recover(setup)
    inbox = ingest_inbox(options, progress)
    done.files_read = inbox.read
    done.files_left = inbox.left
    done.files_bad = inbox.bad
    due = _step_all(setup, whole_window, cores, done) if current_revision(options.store) is not None else []
    # The files wait until every corridor's lines are in the feed. One that cannot be written stops no alarm or refit.
    names = _corridors_with_state(options.out)
    for name, error in each_corridor(lambda name: publish(load(options.out / name), setup), names, cores):
        _update_lock(setup).note_progress()
        if error:
            done.failures.setdefault(name, str(error))
    return due


def _step_all(setup: Setup, whole_window: bool, cores: int, done: Update) -> list[str]:
    """Take and commit each watched corridor's step. Return those that are due for a refit."""
    due = []
    with Store.open(setup.update.store) as store:
        names = [name for name in _watched(store, setup, done) if name not in done.failures]
        store.stations()  # read once, and not by each process
        steps = each_corridor(lambda name: routine_step(store, load(done.out / name), setup), names, cores)
        with closing(steps):
            for name, result in steps:
                _update_lock(setup).note_progress()
                _record(name, result, done)
                if isinstance(result, StepResult) and is_due(result.state, setup, whole_window):
                    due.append(name)
    return due


def _corridors_with_state(out: Path) -> list[str]:
    return sorted(pointer.parents[1].name for pointer in out.glob(f"*/{FOLDER}/{POINTER}"))


def _recover(setup: Setup) -> dict[str, str]:
    """Write the lines that a killed run committed, and upgrade old states. Return why any corridor's could not be.

    Those lines must precede newer ones, and a commit would replace them.
    """
    out = setup.update.out
    states = each_corridor(lambda name: upgrade(finish_feed(load(out / name)), setup), _corridors_with_state(out), 1)
    return {name: str(state) for name, state in states if isinstance(state, SbrtfError)}


def _watched(store: Store, setup: Setup, done: Update) -> list[str]:
    """Return the store's corridors that the settings choose, and report any chosen one that has no readings."""
    wanted = setup.update.corridors
    names = [name for name in store.corridors() if not wanted or any(same_corridor(typed, name) for typed in wanted)]
    if missing := [typed for typed in wanted if not any(same_corridor(typed, name) for name in names)]:
        # Readings on other roads suggest a mistyped name. With nothing new, cron still hears nothing.
        level = logging.WARNING if done.files_read and store.corridors() else logging.INFO
        known = ", ".join(store.corridors()) or "none"
        log.log(level, "No readings yet on %s. The store has %s.", ", ".join(missing), known)
    if UNPLACED in store.manifest.corridors:
        log.info("Some stations have readings but no metadata yet. Put their station metadata in the inbox.")
    return names


def _refit_unless_busy(
    names: list[str], setup: Setup, whole_window: bool, run: Runner, progress: Progress, done: Update
) -> None:
    """Refit these corridors, unless an earlier update is still refitting. A refit that was asked for waits its turn.

    Refits hold the update's lock only to plan and to commit, so the updates that follow go on raising alarms meanwhile.
    """
    lock = _refit_lock(setup)
    with ExitStack() as held:
        if whole_window:
            held.enter_context(lock.waiting())
        elif not held.enter_context(lock.holding(0)):
            lock.require_progress()
            return
        with _update_lock(setup).waiting():
            store = held.enter_context(Store.open(setup.update.store))
            tasks = _refit_tasks(store, names, setup, whole_window, done)
        if not tasks:
            return
        # Committed in the order in which they start, so that few results wait and timing does not shape the feed.
        tasks.sort(key=lambda task: -task.size.memory)
        refits = run(store, tasks, setup.update.threads, lock.noting(progress))
        for name, result in held.enter_context(closing(in_order(refits, [task.corridor for task in tasks]))):
            lock.note_progress()
            if isinstance(result, SbrtfError):
                done.failures[name] = str(result)
            elif error := attempt(name, _commit_refit, result, setup, done):
                _record(name, error, done)


def _refit_tasks(store: Store, names: list[str], setup: Setup, whole_window: bool, done: Update) -> list[Task[Refit]]:
    """Plan the refits that are still due. Another update may have made them since."""
    tasks = []

    def add(name: str) -> None:
        state = load(done.out / name)
        if is_due(state, setup, whole_window):
            plan = plan_refit(state, whole_window)
            tasks.append(Task(name, refit_size(store, plan, setup), partial(_run_refit, plan, setup)))

    for name in names:
        if error := attempt(name, add, name):
            _record(name, error, done)
    return tasks


def _run_refit(plan: RefitPlan, setup: Setup, store: Store, threads: int, progress: Progress) -> Refit:
    return refit(store, plan, setup, threads, progress)


def _commit_refit(result: Refit, setup: Setup, done: Update) -> None:
    out = setup.update.out
    name = result.plan.corridor
    with _update_lock(setup).waiting(), Store.open(setup.update.store) as store:
        # Another update may have left lines unwritten since this one let go of the lock.
        if failure := _recover(setup).get(name):
            raise SbrtfError(failure)
        _record(name, apply_refit(store, load(out / name), result, setup), done)
        if error := attempt(name, publish, load(out / name), setup):
            done.failures[name] = str(error)


def _record(name: str, result: StepResult | SbrtfError, done: Update) -> None:
    """Commit a corridor's step, and note it in the update's result."""
    if isinstance(result, SbrtfError):
        done.failures[name] = str(result)
        done.corridors.pop(name, None)
        return
    for warning in result.warnings:
        log.warning("%s", warning)
    state = commit(result.state, result.lines) if result.changed else result.state
    done.changes += result.lines
    done.corridors[name] = {
        "action": result.action,
        "waiting_for": result.waiting_for,
        "as_of": state.as_of if state.info else None,
        "fitted_through": state.fitted_through,
        "events": state.info.get("events", 0),
        "ongoing": state.info.get("update", {}).get("ongoing", 0),
    }
