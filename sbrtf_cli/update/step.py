"""One corridor's steps. Each takes a state and returns another, and none writes anything."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.corridor import describe_run
from sbrtf_cli.events.statistics import WindowStatistics
from sbrtf_cli.model.methods import Fit
from sbrtf_cli.model.saved import score
from sbrtf_cli.output import to_json
from sbrtf_cli.update import alarms, feed
from sbrtf_cli.update.cumulative import (
    ONGOING,
    SETTLING,
    WITHDRAWN,
    CumulativeEvents,
    with_faults,
    with_matched_records,
)
from sbrtf_cli.update.history import DAY, ScoredDays, empty_grid, exceeds_window, load_days, with_days
from sbrtf_cli.update.readings import DayRange, NewReadings, day_of
from sbrtf_cli.update.refit import Refit
from sbrtf_cli.update.search import EventSearch, diagram, revise_events, unsettled_events, unsettled_times
from sbrtf_cli.update.search_timing import search_is_due
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import ANNOUNCED, CorridorState, digest

Lines = list[dict[str, Any]]
_CONTEXT = pd.Timedelta(hours=6)  # the event stage sees at least this much before the first time that it may revise


@dataclass(frozen=True)
class IncidentLog:
    """The store's file of incidents for each month, and a way to read the corridor's records if they are needed."""

    files: dict[str, str]
    records: Callable[[], pd.DataFrame]


def step(state: CorridorState, readings: NewReadings, log: IncidentLog, setup: Setup) -> tuple[CorridorState, Lines]:
    """Score the new readings with the saved model. Return the new state, and the lines for the feed."""
    clock = readings.clock
    new = replace(
        state, revision=readings.revision, as_of=str(clock.as_of), ahead=clock.ahead, backlog=readings.backlog
    )
    for day_range in readings.ranges:
        new = _score_range(new, day_range, min(pd.Timestamp(state.as_of or clock.as_of), clock.as_of), setup)
    return _with_feed_lines(state, new, log, setup)


def step_after_refit(
    state: CorridorState, refit: Refit, ranges: list[DayRange], log: IncidentLog, setup: Setup
) -> tuple[CorridorState, Lines]:
    """Store a refit's model, find the events on the days that it fitted, and score `ranges` with it."""
    as_of = pd.Timestamp(str(state.as_of))
    whole_window = refit.plan.whole_window
    new = replace(state, settings=setup.digest, refit_tried=f"{refit.plan.last_whole:%Y-%m-%d}")
    if refit.model:
        new = new.with_arrays("model", refit.model).with_arrays("statistics", refit.statistics)
        new = new.with_arrays(alarms.MODEL, refit.alarm)
        new = replace(new, basis=refit.basis, fit=json.loads(to_json(refit.details)), fitted_through=new.refit_tried)
    for day_range, fit in refit.fits:
        changed = day_range.changed(load_days(new, day_range.screened).grid) | (whole_window & day_range.due)[:, None]
        if changed.any():
            scored = ScoredDays(day_range.screened, fit)
            days = np.asarray(changed.any(axis=1))
            search = EventSearch(scored, changed.ravel(), np.zeros(changed.size, bool), refit.plan.as_of)
            new = _with_cells_outdated(
                with_days(_revise_tables(new, search, day_range.faults, days, setup), scored, days)
            )
    for day_range in ranges if new.has("model") else ():
        new = _score_range(new, day_range, as_of, setup, whole_window)
    return _with_feed_lines(state, new, log, setup)


def _score_range(
    state: CorridorState, day_range: DayRange, before: pd.Timestamp, setup: Setup, whole_window: bool = False
) -> CorridorState:
    """Score each day from its first changed reading on, and revise its events. `before` is the last update's "now"."""
    grid = day_range.screened
    as_of = pd.Timestamp(str(state.as_of))
    kept = load_days(state, grid)
    changed = day_range.changed(kept.grid) | (whole_window & day_range.due)[:, None]
    fit = Fit({name: kept.fit.expected[name] for name in grid.values}, kept.fit.probability)
    for cells in fit.expected.values() if whole_window else ():
        cells[:, day_range.due] = np.nan
    unscored = np.logical_and.reduce([np.isnan(cells).all(axis=(0, 2)) for cells in fit.expected.values()])
    due = np.logical_or.accumulate(changed, axis=1) | unscored[:, None]
    score(grid, fit, state.arrays(state.files["model"]), due, setup.detection)
    scored = ScoredDays(grid, fit)
    days = day_range.due & (due.any(axis=1) | (grid.days >= day_of(before)))
    if days.any():
        corrected = (grid.times[changed.ravel()] < before - SETTLING).any()
        state = with_days(state, scored, days)
        state = _with_cells_outdated(state) if corrected or unscored[days].any() else state

    unsettled = unsettled_times(grid.times, before) & day_range.due.repeat(grid.shape[2])
    if not (times := changed.ravel() | unsettled).any():
        return state
    since = min(grid.times[times][0], pd.Timestamp(state.unsettled_since or as_of))
    scored = scored.from_day((since - _CONTEXT).normalize())
    arrays = state.arrays(state.files["statistics"])
    tail = slice(-len(scored.grid.times), None)
    state, recent = alarms.recent_alarms(state, day_range.stored, changed.ravel(), setup)
    search = EventSearch(
        scored, changed.ravel()[tail], unsettled[tail], as_of, WindowStatistics.on(grid, arrays), recent
    )
    return _revise_tables(state, search, day_range.faults, day_range.due[-scored.grid.shape[1] :], setup)


def _revise_tables(
    state: CorridorState, search: EventSearch, faults: pd.DataFrame, days: NDArray[np.bool_], setup: Setup
) -> CorridorState:
    """Revise the faults on these days, and the events at the search's times."""
    road, recurrence, jumps = diagram(search, setup)
    dates = road.grid.days[days]
    state = with_faults(state, [faults, jumps], dates[0], dates[-1] + DAY)
    settled = state.has("events") and not state.unsettled_since
    routine = settled and not (search.changed & ~search.unsettled).any() and not search.alarms["new"].any()
    if routine and not search_is_due(road, recurrence, search.changed, search.unsettled, setup.detection):
        return state
    tables = revise_events(CumulativeEvents.of(state) if state.has("events") else None, search, road, recurrence, setup)
    return state.with_table("events", tables.events).with_table("cells", tables.cells)


def _with_cells_outdated(state: CorridorState) -> CorridorState:
    """Mark the run's cells as due to be written again."""
    return replace(state, cells_version=digest(json.dumps([state.day_blocks, state.files], sort_keys=True)))


def _with_feed_lines(
    before: CorridorState, state: CorridorState, log: IncidentLog, setup: Setup
) -> tuple[CorridorState, Lines]:
    """Finish a step from the state `before`: match the events to the log, and return the state and the feed's lines."""
    if not state.has("events"):
        return state, []
    as_of = pd.Timestamp(str(state.as_of))
    lines = Lines()
    months = [month for month in {*log.files, *state.log} if log.files.get(month) != state.log.get(month)]
    counts = {"events": state.info.get("events", 0), "ongoing": state.info.get("update", {}).get("ongoing", 0)}
    if months or state.unsettled_since or state.files["events"] != before.files.get("events"):
        if since := _first_affected_day(before, state, months):
            state = _matched(state, since, log) if log.files or months else state
            state, lines = _announced(state, since)
        events = state.table("events")
        unsettled = events["start"][unsettled_events(events, as_of)]
        state = replace(state, log=log.files, unsettled_since=str(unsettled.min()) if len(unsettled) else None)
        counts = {
            "events": int((events["status"] != WITHDRAWN).sum()),
            "ongoing": int((events["status"] == ONGOING).sum()),
        }
    changes = {line["change"] for line in lines}
    if "ended" in changes or ("new" in changes and not exceeds_window(state, setup.update.window_days)):
        state = _with_cells_outdated(state)
    same = all(getattr(state, name) == getattr(before, name) for name in ("files", "day_blocks", "as_of"))
    return state if same else replace(state, info=_info(state, counts, setup)), lines


def _first_affected_day(before: CorridorState, state: CorridorState, months: list[str]) -> pd.Timestamp | None:
    """Return the first day with an event that is changed or unsettled, or that the log's changed `months` may match."""
    events = state.table("events")
    changed = _changed_rows(events, before.table("events") if before.has("events") else None)
    starts = [*events["start"][changed].nsmallest(1), *(pd.Timestamp(month) - DAY for month in months)]
    if state.unsettled_since:
        starts.append(pd.Timestamp(state.unsettled_since))
    return min(starts).normalize() if starts else None


def _matched(state: CorridorState, since: pd.Timestamp, log: IncidentLog) -> CorridorState:
    """Match the events from this day on to the incidents that have happened by now."""
    records = log.records()
    records = records[records["start"] <= pd.Timestamp(str(state.as_of))]
    events = with_matched_records(CumulativeEvents.of(state), empty_grid(state, since), records)
    return state.with_table("events", events)


def _announced(state: CorridorState, since: pd.Timestamp) -> tuple[CorridorState, Lines]:
    """Return the feed's lines for the events from this day on, and the state that records them as announced."""
    as_of = pd.Timestamp(str(state.as_of))
    events = state.table("events")
    announced = state.table(ANNOUNCED) if state.has(ANNOUNCED) else events[:0]
    changes = feed.changes(events[events["start"] >= since], announced, as_of)
    lines = json.loads(to_json(feed.numbered(changes, state.sequence, str(as_of))))
    if lines:
        ids = [line["event_id"] for line in lines]
        rows = [announced[~announced["event_id"].isin(ids)], events[events["event_id"].isin(ids)]]
        state = state.with_table(ANNOUNCED, pd.concat(rows))
    return replace(state, sequence=state.sequence + len(lines)), lines


def _changed_rows(events: pd.DataFrame, earlier: pd.DataFrame | None) -> NDArray[np.bool_]:
    """Mark the events that are new, or that differ from their earlier row."""
    if earlier is None:
        return np.ones(len(events), bool)
    columns = ["event_id", "start", "end", "score", "delay_veh_h", "status", "incident"]
    return ~pd.concat([earlier[columns], events[columns]]).duplicated().to_numpy()[len(earlier) :]


def _info(state: CorridorState, counts: dict[str, int], setup: Setup) -> dict[str, Any]:
    """Return the entries of run.json, except the totals over the whole history."""
    options = setup.update
    progress = {
        "as_of": state.as_of,
        "fitted_through": state.fitted_through,
        "sequence": state.sequence,
        "window_days": options.window_days,
        "ongoing": counts["ongoing"],
        "alarm_threshold": alarms.alarm_threshold(state, setup),
        "tables": {name: state.files[name] for name in ("events", "cells", "faults")},
    }
    info = {
        **describe_run(digest(json.dumps([state.files, state.day_blocks, progress], sort_keys=True)), setup.detection),
        "events": counts["events"],
        "faults": len(state.table("faults")),
        "store": str(options.store.resolve()),
    }
    return json.loads(to_json(info | state.fit | {"update": progress}))
