"""`update`: one pass over the inbox and every corridor."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sbrtf_cli.corridors import same_corridor
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.locks import holding
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.replacing import discard_temporary_files
from sbrtf_cli.sharing.machine import usable_cores
from sbrtf_cli.sharing.processes import attempt, each_corridor
from sbrtf_cli.store import Store
from sbrtf_cli.store.manifest import UNPLACED, current_revision
from sbrtf_cli.update.commit import commit, finish_feed
from sbrtf_cli.update.corridor import StepResult, apply_refit, routine_step
from sbrtf_cli.update.inbox import REFUSED, ingest_inbox
from sbrtf_cli.update.refit import Refit, RefitPlan, is_due, plan_refit
from sbrtf_cli.update.run_files import publish
from sbrtf_cli.update.settings import Setup, load_options
from sbrtf_cli.update.sharing import refit_here, refit_on_cluster
from sbrtf_cli.update.state import FOLDER, POINTER, load

log = logging.getLogger(__name__)

LOCK, WAITING_LOCK, REFIT_LOCK = ".update.lock", ".waiting.lock", ".refit.lock"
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
    options, done = setup.update, Update(setup.update.out)
    if not options.inbox.is_dir():
        raise SbrtfError(f"The inbox {options.inbox} is not a folder. Make it, or check the path.")
    if options.scheduler and not find_spec("distributed"):
        raise SbrtfError("--scheduler needs Dask, which is not installed. Run `pip install 'sbrtf[cluster]'`.")
    options.out.mkdir(parents=True, exist_ok=True)
    with holding(options.out / REFIT_LOCK, 0) as free:
        wait_s = 0 if free else _WAIT_S
    with _holding_update_lock(options.out, wait_s) as held:
        if not held:
            log.info("Another update is working on %s, so this one leaves it alone.", options.out)
            return Update(options.out, busy=True)
        due = _update_corridors(setup, refit, progress, done)
    if due:
        # Refits hold only their own lock, so the updates that follow go on raising alarms meanwhile.
        with holding(options.out / REFIT_LOCK, -1 if refit else 0) as held:
            if held:
                _refit_all(due, setup, refit, progress, done)
    if done.failures and not done.corridors:
        raise SbrtfError(" ".join(dict.fromkeys(done.failures.values())))
    return done


@contextmanager
def _holding_update_lock(out: Path, wait_s: float) -> Iterator[bool]:
    """Hold the update's lock if it can be had in that time, and yield whether it was.

    A process holds a second lock while it waits. A refit with many results therefore cannot take the update's lock
    again and again while an update waits for it.
    """
    with ExitStack() as locks:
        with holding(out / WAITING_LOCK, wait_s) as is_next:
            held = is_next and locks.enter_context(holding(out / LOCK, wait_s))
        yield held


def _update_corridors(setup: Setup, whole_window: bool, progress: Progress, done: Update) -> list[str]:
    """Ingest, take every corridor's step, and write its run's files. Return the corridors that are due for a refit."""
    options, cores = setup.update, setup.update.threads or usable_cores()
    discard_temporary_files(options.out, [REFUSED])
    done.failures |= _finish_feeds(options.out)
    inbox = ingest_inbox(options, progress)
    done.files_read, done.files_left, done.files_bad = inbox.read, inbox.left, inbox.bad
    due = _step_all(setup, whole_window, cores, done) if current_revision(options.store) is not None else []
    # The files wait until every corridor's lines are in the feed. One that cannot be written stops no alarm or refit.
    names = _corridors_with_state(options.out)
    results = each_corridor(lambda name: publish(load(options.out / name), setup), names, cores)
    for name, error in zip(names, results, strict=True):
        if error:
            done.failures.setdefault(name, str(error))
    return due


def _step_all(setup: Setup, whole_window: bool, cores: int, done: Update) -> list[str]:
    """Take and commit each watched corridor's step. Return those that are due for a refit."""
    options, due = setup.update, []
    with Store.open(options.store) as store:
        names = [name for name in _watched(store, setup, done) if name not in done.failures]
        store.stations()  # read once, and not by each process
        results = each_corridor(lambda name: routine_step(store, load(options.out / name), setup), names, cores)
        with closing(results):
            for name, result in zip(names, results, strict=True):
                _record(name, result, done)
                if (
                    isinstance(result, StepResult)
                    and result.state.as_of
                    and (whole_window or is_due(result.state, setup))
                ):
                    due.append(name)
    return due


def _corridors_with_state(out: Path) -> list[str]:
    return sorted(pointer.parents[1].name for pointer in out.glob(f"*/{FOLDER}/{POINTER}"))


def _finish_feeds(out: Path) -> dict[str, str]:
    """Write the lines that a killed run committed, before any newer ones. Return why a corridor's could not be."""
    results = {
        name: attempt(name, lambda name: finish_feed(load(out / name)), name) for name in _corridors_with_state(out)
    }
    return {name: str(result) for name, result in results.items() if isinstance(result, SbrtfError)}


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


def _refit_all(names: list[str], setup: Setup, whole_window: bool, progress: Progress, done: Update) -> None:
    """Refit these corridors, holding the update's lock only to plan and to commit each result."""
    options, plans = setup.update, list[RefitPlan]()
    with _holding_update_lock(options.out, -1):
        store = Store.open(options.store)
        for name in names:
            state = load(options.out / name)
            if whole_window or is_due(state, setup):
                plan = attempt(name, plan_refit, state, whole_window)
                if isinstance(plan, SbrtfError):
                    _record(name, plan, done)
                else:
                    plans.append(plan)
    run = partial(refit_on_cluster, options.scheduler) if options.scheduler else refit_here
    threads = options.threads or (1 if options.scheduler else usable_cores())
    with store, closing(run(store, plans, setup, threads, progress)) as results:
        for plan, result in zip(plans, results, strict=False):
            if isinstance(result, SbrtfError):
                done.failures[plan.corridor] = str(result)
            elif error := attempt(plan.corridor, _commit_refit, result, setup, done):
                _record(plan.corridor, error, done)


def _commit_refit(result: Refit, setup: Setup, done: Update) -> None:
    out, name = setup.update.out, result.plan.corridor
    with _holding_update_lock(out, -1), Store.open(setup.update.store) as store:
        # Another update may have left lines unwritten since this one let go of the lock. A commit would replace them.
        if failure := _finish_feeds(out).get(name):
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
