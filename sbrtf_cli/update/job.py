"""`update`: one turn over the inbox and every corridor."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sbrtf_cli.corridors import same_corridor
from sbrtf_cli.detect.machine import usable_cores
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.store import Store
from sbrtf_cli.store.manifest import UNPLACED, current_revision
from sbrtf_cli.update.commit import commit, finish_feed, publish
from sbrtf_cli.update.corridor import Turn, after_refit, routine_turn
from sbrtf_cli.update.inbox import take_in
from sbrtf_cli.update.refit import Refit, RefitPlan, is_due, plan_refit
from sbrtf_cli.update.settings import Setup, load_options
from sbrtf_cli.update.sharing import attempt, each_corridor, refit_here, refit_on_cluster
from sbrtf_cli.update.state import FOLDER, POINTER, load, remove_scratch

log = logging.getLogger(__name__)

LOCK, REFIT_LOCK = ".update.lock", ".refit.lock"
_WAIT_S = 30  # for the lock, while a refit is entering its results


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
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> Update:
    """Ingest the inbox's new files, judge the new readings, and bring `out`/<corridor>/ and the feed up to date.

    What is not given comes from the SBRTF_ environment variables, or else from `config`, a preset or a TOML file.
    `settings` has that file's shape, as in {"update": {"window_days": 28}}. `refit` refits now, and judges
    the window's events again. `timezone` is the road's, and the store remembers it. With the address of a Dask
    `scheduler`, refits run there. If every corridor fails, that is an error.
    """
    names = [corridors] if isinstance(corridors, str) else list(corridors)
    given = {"store": store, "inbox": inbox, "out": out, "corridors": names or None, "threads": threads}
    setup = Setup(*load_options(config, given | {"timezone": timezone, "scheduler": scheduler}, settings))
    options, done = setup.options, Update(setup.options.out)
    if not options.inbox.is_dir():
        raise SbrtfError(f"The inbox {options.inbox} is not a folder. Make it, or check the path.")
    if options.scheduler and not find_spec("distributed"):
        raise SbrtfError("--scheduler needs Dask, which is not installed. Run `pip install 'sbrtf[cluster]'`.")
    options.out.mkdir(parents=True, exist_ok=True)
    with _holding(options.out / REFIT_LOCK, 0) as free:
        wait_s = 0 if free else _WAIT_S
    with _holding(options.out / LOCK, wait_s) as held:
        if not held:
            log.info("Another update is working on %s, so this one leaves it alone.", options.out)
            return Update(options.out, busy=True)
        due = _judge_all(setup, refit, progress, done)
    if due:
        # Refits hold only their own lock, so the updates that follow go on raising alarms meanwhile.
        with _holding(options.out / REFIT_LOCK, -1 if refit else 0) as held:
            if held:
                _refit_all(due, setup, refit, progress, done)
    if done.failures and not done.corridors:
        raise SbrtfError(" ".join(dict.fromkeys(done.failures.values())))
    return done


@contextmanager
def _holding(path: Path, wait_s: float) -> Iterator[bool]:
    """Hold a lock if it can be had in that time, and say whether it was. A negative time has no limit."""
    lock = FileLock(path)
    try:
        lock.acquire(timeout=wait_s)
    except Timeout:
        yield False
        return
    try:
        yield True
    finally:
        lock.release()


def _judge_all(setup: Setup, again: bool, progress: Progress, done: Update) -> list[str]:
    """Ingest, and judge every corridor's new readings by its saved model. Returns those that are due for a refit."""
    options, cores = setup.options, setup.options.threads or usable_cores()
    remove_scratch(options.out)
    _recover(setup, done)
    intake = take_in(options, progress)
    done.files_read, done.files_left, done.files_bad = intake.read, intake.left, intake.bad
    if current_revision(options.store) is None:
        return []
    due = []
    with Store.open(options.store) as store:
        names = [name for name in _watched(store, setup, done) if name not in done.failures]
        store.stations()  # read once, and not by each process
        turns = each_corridor(lambda name: routine_turn(store, load(options.out / name), setup), names, cores)
        with closing(turns):
            for name, turn in zip(names, turns, strict=True):
                _record(name, turn, done)
                if isinstance(turn, Turn) and turn.state.as_of and (again or is_due(turn.state, setup)):
                    due.append(name)
    # The tables wait until every corridor's lines are in the feed.
    names = [name for name, corridor in done.corridors.items() if corridor["action"] != "unchanged"]
    results = each_corridor(lambda name: publish(load(options.out / name), setup.settings), names, cores)
    for name, error in zip(names, results, strict=True):
        if error:
            _record(name, error, done)
    return [name for name in due if name not in done.failures]


def _recover(setup: Setup, done: Update) -> None:
    """Finish what a killed run committed, before anything newer, and write again any result that was deleted."""
    for pointer in sorted(setup.options.out.glob(f"*/{FOLDER}/{POINTER}")):
        try:
            publish(finish_feed(load(pointer.parents[1])), setup.settings)
        except SbrtfError as error:
            done.failures[pointer.parents[1].name] = str(error)


def _watched(store: Store, setup: Setup, done: Update) -> list[str]:
    wanted = setup.options.corridors
    names = [name for name in store.corridors() if not wanted or any(same_corridor(typed, name) for typed in wanted)]
    if missing := [typed for typed in wanted if not any(same_corridor(typed, name) for name in names)]:
        # Readings on other roads suggest a mistyped name. With nothing new, cron still hears nothing.
        level = logging.WARNING if done.files_read and store.corridors() else logging.INFO
        known = ", ".join(store.corridors()) or "none"
        log.log(level, "No readings yet on %s. The store has %s.", ", ".join(missing), known)
    if UNPLACED in store.manifest.corridors:
        log.info("Some stations have readings but no metadata yet. Put their station metadata in the inbox.")
    return names


def _refit_all(names: list[str], setup: Setup, again: bool, progress: Progress, done: Update) -> None:
    """Refit these corridors, holding the update's lock only to plan and to enter each result."""
    options, plans = setup.options, list[RefitPlan]()
    with _holding(options.out / LOCK, -1):
        store = Store.open(options.store)
        for name in names:
            state = load(options.out / name)
            if again or is_due(state, setup):
                plan = attempt(plan_refit, state, again)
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
            elif error := attempt(_enter_refit, result, setup, done):
                _record(plan.corridor, error, done)


def _enter_refit(result: Refit, setup: Setup, done: Update) -> None:
    folder = setup.options.out / result.plan.corridor
    with _holding(setup.options.out / LOCK, -1), Store.open(setup.options.store) as store:
        # An update may have been killed since this one let go of the lock.
        for pointer in sorted(setup.options.out.glob(f"*/{FOLDER}/{POINTER}")):
            attempt(lambda path: finish_feed(load(path)), pointer.parents[1])
        _record(folder.name, after_refit(store, load(folder), result, setup), done)
        publish(load(folder), setup.settings)


def _record(name: str, turn: Turn | SbrtfError, done: Update) -> None:
    """Commit a corridor's turn, and note it in the update's result."""
    if isinstance(turn, SbrtfError):
        done.failures[name] = str(turn)
        done.corridors.pop(name, None)
        return
    for warning in turn.warnings:
        log.warning("%s", warning)
    state = commit(turn.state, turn.lines) if turn.changed else turn.state
    done.changes += turn.lines
    done.corridors[name] = {
        "action": turn.action,
        "waiting_for": turn.waiting_for,
        "as_of": state.as_of if state.info else None,
        "fitted_through": state.fitted_through,
        "events": state.info.get("events", 0),
        "ongoing": state.info.get("update", {}).get("ongoing", 0),
    }
