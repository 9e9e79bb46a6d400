"""Bringing one corridor up to date: judge, revise the ledger, commit, publish."""

import json
import logging
import time
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import pandas as pd

from sbrtf_cli.detect.corridor import make_run
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.output import to_json
from sbrtf_cli.runs import Run
from sbrtf_cli.store import Store
from sbrtf_cli.update import feed
from sbrtf_cli.update.history import Judged, outline, remember
from sbrtf_cli.update.judging import Judge, Revision, Task
from sbrtf_cli.update.ledger import ONGOING, Ledger, revise, with_causes, with_status
from sbrtf_cli.update.publish import ledger_of, publish, whole_history
from sbrtf_cli.update.state import Memory, digest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outcome:
    """`action` is unchanged, waiting, scored, refitted or matched; `entries` are the lines added to the feed."""

    action: str
    entries: list[dict[str, Any]] = field(default_factory=list)
    waiting_for: str | None = None


def advance(task: Task, memory: Memory) -> Outcome:
    store, state, name = task.store, memory.state, memory.run_folder.name
    rebuilt = state.revision > store.revision
    touched = store.changed_since(0 if rebuilt else state.revision).get(name, [])
    if touched or task.refit or state.settings != task.settings_digest:
        return _judge(task, memory, touched)
    if state.revision == store.revision:
        return Outcome("unchanged")
    entries = _conclude(task, memory, ledger_of(memory))
    _commit(task, memory, entries, None, {})
    return Outcome("matched" if entries else "unchanged", entries)


def _judge(task: Task, memory: Memory, touched: list[date]) -> Outcome:
    store, state, name = task.store, memory.state, memory.run_folder.name
    if state.interval_min not in (None, store.interval_min):
        raise SbrtfError(f"{memory.run_folder} was made from {state.interval_min}-minute data. Give another --out.")
    stations = store.stations(name).dropna(subset="postmile")
    if not set(stations.loc[stations["lane_type"] == "ML", "station"]) & set(store.stations_with_data(name)):
        return Outcome("waiting", waiting_for="readings from mainline stations whose postmiles are known")

    began, judge = time.perf_counter(), Judge(task, memory, _clock(store, name, touched))
    window = judge.window()
    if window is None:
        needed = task.settings.data.min_days
        return Outcome("waiting", waiting_for=f"history: it has {judge.days_observed} of the {needed} days it needs")
    grid, ledger = window.judged.grid, ledger_of(memory) if memory.has("events") else None
    routine = not judge.refitted and not window.days[:-1].any() and _day_of(state.as_of) == grid.days[-1]
    for revision in judge.older(touched, grid.first_day):
        ledger, routine = _apply(task, memory, ledger, revision)[0], False
    judged = time.perf_counter()
    ledger, run = _apply(task, memory, ledger, window)
    state.as_of = str(judge.as_of)
    entries = _conclude(task, memory, ledger)

    history, summary = None, {}
    everything = outline(memory)
    if (everything.first_day, everything.shape) == (grid.first_day, grid.shape):
        history, summary = window.judged, run.info
    elif not routine or any(entry["change"] == "ended" for entry in entries):
        history = whole_history(memory)
        summary = make_run(history.grid, ledger.faults, history.fit, task.settings).info
    seconds = {"judge": judged - began, "events": time.perf_counter() - judged}
    _commit(task, memory, entries, history, summary | {"timings_s": {k: round(v, 3) for k, v in seconds.items()}})
    return Outcome("refitted" if judge.refitted else "scored", entries)


def _day_of(as_of: str | None) -> pd.Timestamp | None:
    """The day of the interval that ends then."""
    return (pd.Timestamp(as_of) - pd.Timedelta(minutes=1)).normalize() if as_of else None


def _clock(store: Store, name: str, touched: list[date]) -> pd.Timestamp:
    """The end of the newest interval. A row dated in the future must not carry the window off with it."""
    last = store.newest(name, date.today())
    if last is None:
        raise SbrtfError(f"All of {name}'s readings are dated in the future. Check them and this machine's clock.")
    if store.span(name)[1] > last and touched and touched[-1] > last.date():
        log.warning("%s has readings dated in the future, up to %s. They are not used.", name, touched[-1])
    return last + pd.Timedelta(minutes=store.interval_min or 5)


def _apply(task: Task, memory: Memory, ledger: Ledger | None, revision: Revision) -> tuple[Ledger, Run]:
    run = make_run(revision.judged.grid, revision.faults, revision.judged.fit, task.settings)
    remember(memory, revision.judged, revision.days)
    return revise(ledger or Ledger.empty(run), run, revision.days), run


def _conclude(task: Task, memory: Memory, ledger: Ledger) -> list[dict[str, Any]]:
    """Give the events their status and cause, save the tables, and say what is news."""
    state = memory.state
    as_of, records = pd.Timestamp(str(state.as_of)), task.store.incidents(memory.run_folder.name)
    ledger = replace(ledger, events=with_status(ledger.events, as_of, task.settings.events.bridge_min))
    memory.save_table("events", with_causes(ledger, outline(memory), records[records["start"] <= as_of]))
    memory.save_table("cells", ledger.cells)
    memory.save_table("faults", ledger.faults)
    events = memory.table("events")
    told = memory.table("told") if memory.has("told") else events[:0]
    changed = feed.changes(events, told)
    if len(changed):
        memory.save_table("told", pd.concat([told, changed[events.columns]]).drop_duplicates("event_id", keep="last"))
    return json.loads(to_json(feed.entries(changed, state.sequence, str(as_of))))


def _commit(
    task: Task, memory: Memory, entries: list[dict[str, Any]], history: Judged | None, summary: dict[str, Any]
) -> None:
    state, ledger = memory.state, ledger_of(memory)
    state.revision, state.settings = task.store.revision, task.settings_digest
    state.sequence += len(entries)
    if summary or entries:
        state.unpublished = {
            "lines": [to_json(entry, indent=None) for entry in entries],
            "offset": feed.size(task.options.out / feed.FEED),
            "cells": history is not None,
            "replaces": state.info.get("run_id"),
        }
        events = ledger.standing()[0]
        progress = {"as_of": state.as_of, "fitted_through": state.fitted_through, "sequence": state.sequence}
        progress |= {"window_days": task.options.window_days, "ongoing": int((events["status"] == ONGOING).sum())}
        counts = {"events": len(events), "faults": len(ledger.faults), "store": str(task.store.path.resolve())}
        run_id = digest(to_json([state.files, state.sheets, progress]))
        state.info = json.loads(to_json(state.info | summary | state.fit | counts | {"run_id": run_id}))
        state.info["update"] = progress
    memory.commit()
    publish(memory, history)
