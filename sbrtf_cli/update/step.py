"""One corridor's steps. Each takes a state and returns another, and none writes anything."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli import __version__
from sbrtf_cli.detect.methods import Fit
from sbrtf_cli.output import to_json
from sbrtf_cli.update import alarm, feed
from sbrtf_cli.update.history import DAY, Judged, outline, recall, with_days
from sbrtf_cli.update.ledger import ONGOING, SETTLING, WITHDRAWN, Ledger, complete, revise_faults, with_causes
from sbrtf_cli.update.readings import Period, Readings, day_of
from sbrtf_cli.update.refit import Refit
from sbrtf_cli.update.review import Review, can_wait, diagram, enter_events, unsettled_events, unsettled_times
from sbrtf_cli.update.scoring import score
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import State, digest
from sbrtf_cli.update.statistics import Statistics, measure

Lines = list[dict[str, Any]]
_CONTEXT = pd.Timedelta(hours=6)  # the event stage sees at least this much before the first time that it may revise


@dataclass(frozen=True)
class IncidentLog:
    """The store's file of incidents for each month, and a way to read the corridor's records if they are needed."""

    files: dict[str, str]
    records: Callable[[], pd.DataFrame]


def step(state: State, readings: Readings, log: IncidentLog, setup: Setup) -> tuple[State, Lines]:
    """Judge the new readings by the saved model. Returns the new state, and the lines for the feed."""
    clock = readings.clock
    new = replace(
        state, revision=readings.revision, as_of=str(clock.as_of), ahead=clock.ahead, backlog=readings.backlog
    )
    if readings.periods and not state.has("statistics"):  # an earlier release kept none
        window = recall(state, outline(state, clock.as_of - setup.options.window_days * DAY))
        new = new.with_arrays("statistics", measure(window, setup.settings))
    for period in readings.periods:
        new = _judge(new, period, min(pd.Timestamp(state.as_of or clock.as_of), clock.as_of), setup)
    return _announce(state, new, log, setup)


def adopt(state: State, refit: Refit, periods: list[Period], log: IncidentLog, setup: Setup) -> tuple[State, Lines]:
    """Take a refit's model, and its events on the days that waited for it. The saved model then judges `periods`."""
    as_of, again = pd.Timestamp(str(state.as_of)), refit.plan.again
    new = replace(state, settings=setup.digest, refit_tried=f"{refit.plan.last_whole:%Y-%m-%d}")
    if refit.model:
        new = new.with_arrays("model", refit.model).with_arrays("statistics", refit.statistics)
        new = replace(new, basis=refit.basis, fit=json.loads(to_json(refit.details)), fitted_through=new.refit_tried)
    for period, fit in refit.fits:
        changed = period.changed(recall(new, period.screened).grid) | (again & period.due)[:, None]
        if changed.any():
            judged, days = Judged(period.screened, fit), np.asarray(changed.any(axis=1))
            review = Review(judged, changed.ravel(), np.zeros(changed.size, bool), refit.plan.as_of)
            new = _expire_cells(with_days(_enter(new, review, period.faults, days, setup), judged, days))
    for period in periods if new.has("model") else ():
        new = _judge(new, period, as_of, setup, again)
    return _announce(state, new, log, setup)


def _judge(state: State, period: Period, before: pd.Timestamp, setup: Setup, again: bool = False) -> State:
    """Judge each day from its first changed reading on. `before` is the last update's "now"."""
    grid, as_of = period.screened, pd.Timestamp(str(state.as_of))
    kept = recall(state, grid)
    changed = period.changed(kept.grid) | (again & period.due)[:, None]
    fit = Fit({name: kept.fit.expected[name] for name in grid.values}, kept.fit.probability)
    for cells in fit.expected.values() if again else ():
        cells[:, period.due] = np.nan
    unjudged = np.logical_and.reduce([np.isnan(cells).all(axis=(0, 2)) for cells in fit.expected.values()])
    due = np.logical_or.accumulate(changed, axis=1) | unjudged[:, None]
    score(grid, fit, state.arrays(state.files["model"]), due, setup.settings)
    judged, days = Judged(grid, fit), period.due & (due.any(axis=1) | (grid.days >= day_of(before)))
    if days.any():
        corrected = (grid.times[changed.ravel()] < before - SETTLING).any()
        state = with_days(state, judged, days)
        state = _expire_cells(state) if corrected or unjudged[days].any() else state

    unsettled = unsettled_times(grid.times, before) & period.due.repeat(grid.shape[2])
    if not (times := changed.ravel() | unsettled).any():
        return state
    since = min(grid.times[times][0], pd.Timestamp(state.unsettled_since or as_of))
    judged = judged.from_day((since - _CONTEXT).normalize())
    arrays, tail = state.arrays(state.files["statistics"]), slice(-len(judged.grid.times), None)
    limit = _alarm_threshold(state, setup)
    review = Review(judged, changed.ravel()[tail], unsettled[tail], as_of, Statistics.on(grid, arrays), limit)
    return _enter(state, review, period.faults, period.due[-judged.grid.shape[1] :], setup)


def _enter(state: State, review: Review, faults: pd.DataFrame, days: NDArray[np.bool_], setup: Setup) -> State:
    """Enter the review's events, and its faults on these days."""
    road, recurrence, jumps = diagram(review, setup)
    faults, dates = pd.concat([faults, jumps]), road.grid.days[days]
    old = state.table("faults") if state.has("faults") else faults[:0]
    if not state.has("faults") or (faults["end"] > dates[0]).any() or (old["end"] > dates[0]).any():
        state = state.with_table("faults", revise_faults(old, faults, dates[0], dates[-1] + DAY))
    # A state of an earlier release names no tables, and does not say whether an event is unsettled.
    settled = state.has("events") and not state.unsettled_since and "tables" in state.info.get("update", {})
    if settled and not (review.changed & ~review.unsettled).any() and can_wait(review, road, recurrence, setup):
        return state
    ledger = enter_events(Ledger.of(state) if state.has("events") else None, review, road, recurrence, setup)
    return state.with_table("events", ledger.events).with_table("cells", ledger.cells)


def _alarm_threshold(state: State, setup: Setup) -> float:
    """Give the live score that raises an alarm. It is never below the score that lists an event."""
    if not state.has("statistics"):
        return np.inf
    rates = state.arrays(state.files["statistics"])["false_alarm_rates"]
    return max(alarm.threshold(rates, setup.options.false_alarms_per_week), setup.settings.events.min_score)


def _expire_cells(state: State) -> State:
    return replace(state, cells_version=digest(json.dumps([state.sheets, state.files], sort_keys=True)))


def _announce(before: State, state: State, log: IncidentLog, setup: Setup) -> tuple[State, Lines]:
    """Give the events their causes, and say what is news since the state `before`."""
    if not state.has("events"):
        return state, []
    as_of, lines = pd.Timestamp(str(state.as_of)), []
    months = [month for month in {*log.files, *state.log} if log.files.get(month) != state.log.get(month)]
    counts = {"events": state.info.get("events", 0), "ongoing": state.info.get("update", {}).get("ongoing", 0)}
    if months or state.unsettled_since or state.files["events"] != before.files.get("events"):
        ledger = Ledger.of(state)
        announced = complete(state.table("told")) if state.has("told") else ledger.events[:0]
        events = ledger.events[_differing(ledger.events, Ledger.of(before).events if before.has("events") else None)]
        starts = [*events["start"].nsmallest(1), *(pd.Timestamp(month) - DAY for month in months)]
        if state.unsettled_since:
            starts.append(pd.Timestamp(state.unsettled_since))
        since = min(starts, default=as_of).normalize()
        if starts and (log.files or months):
            records = log.records()
            state = state.with_table(
                "events", with_causes(ledger, outline(state, since), records[records["start"] <= as_of])
            )
        events = complete(state.table("events"))
        news = feed.changes(events[events["start"] >= since], announced, as_of)
        lines = json.loads(to_json(feed.entries(news, state.sequence, str(as_of))))
        if lines:
            ids = [line["event_id"] for line in lines]
            rows = [announced[~announced["event_id"].isin(ids)], events[events["event_id"].isin(ids)]]
            state = state.with_table("told", pd.concat(rows))
        unsettled = events["start"][unsettled_events(events, as_of)]
        state = replace(state, log=log.files, unsettled_since=str(unsettled.min()) if len(unsettled) else None)
        counts = {
            "events": int((events["status"] != WITHDRAWN).sum()),
            "ongoing": int((events["status"] == ONGOING).sum()),
        }
    kinds = {line["change"] for line in lines}
    if "ended" in kinds or ("new" in kinds and outline(state).shape[1] <= setup.options.window_days + 1):
        state = _expire_cells(state)
    state = replace(state, sequence=state.sequence + len(lines))
    same = all(getattr(state, name) == getattr(before, name) for name in ("files", "sheets", "as_of"))
    return state if same else replace(state, info=_info(state, counts, setup)), lines


def _differing(events: pd.DataFrame, earlier: pd.DataFrame | None) -> NDArray[np.bool_]:
    """Mark the events that were entered anew: their row is not an earlier one."""
    if earlier is None:
        return np.ones(len(events), bool)
    columns = ["event_id", "start", "end", "score", "delay_veh_h", "status", "incident"]
    return ~pd.concat([earlier[columns], events[columns]]).duplicated().to_numpy()[len(earlier) :]


def _info(state: State, counts: dict[str, int], setup: Setup) -> dict[str, Any]:
    """Make the part of run.json that does not take the whole history to work out."""
    settings, options = setup.settings, setup.options
    progress = {
        "as_of": state.as_of,
        "fitted_through": state.fitted_through,
        "sequence": state.sequence,
        "window_days": options.window_days,
        "ongoing": counts["ongoing"],
        "alarm_threshold": _alarm_threshold(state, setup),
        "tables": {name: state.files[name] for name in ("events", "cells", "faults")},
    }
    info = {
        "version": __version__,
        "run_id": digest(json.dumps([state.files, state.sheets, progress], sort_keys=True)),
        "method": settings.method,
        "seed": settings.seed,
        "settings": settings.as_tables(),
        "weights": settings.weights.digest,
        "events": counts["events"],
        "faults": len(state.table("faults")),
        "store": str(options.store.resolve()),
    }
    return json.loads(to_json(info | state.fit | {"update": progress}))
