"""Searching some scored days for events, and revising the cumulative ones whose readings are new or unsettled."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.find import build_diagram
from sbrtf_cli.events.live import find_live_events
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.statistics import WindowStatistics
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.update.alarms import NO_ALARMS
from sbrtf_cli.update.cumulative import ONGOING, SETTLING, WITHDRAWN, CumulativeEvents, complete, revise
from sbrtf_cli.update.history import DAY, ScoredDays
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.visibility import join_across_silence, silence_min, with_status


@dataclass(frozen=True)
class EventSearch:
    """Scored days, and masks of the times in them whose events may change."""

    scored: ScoredDays
    changed: NDArray[np.bool_]
    """The times with new or corrected readings."""
    unsettled: NDArray[np.bool_]
    """The times that had not settled at the last update."""
    as_of: pd.Timestamp
    statistics: WindowStatistics | None = None
    """None if the days are enough to measure their own."""
    alarms: pd.DataFrame = field(default_factory=NO_ALARMS.copy)


def unsettled_times(times: pd.DatetimeIndex, as_of: pd.Timestamp) -> NDArray[np.bool_]:
    """Mark the times whose events have not settled by `as_of`."""
    return np.asarray(times >= as_of - SETTLING)


def unsettled_events(events: pd.DataFrame, as_of: pd.Timestamp) -> pd.Series:
    """Mark the events that are ongoing, or ended too recently to have settled."""
    return (events["status"] != WITHDRAWN) & ((events["status"] == ONGOING) | (events["end"] > as_of - SETTLING))


def diagram(search: EventSearch, setup: Setup) -> tuple[TimeSpace, QueueRecurrence, pd.DataFrame]:
    """Return the days' time-space diagram, how its queues recur, and its lone jumps."""
    grid = search.scored.grid
    fit = search.scored.fit
    kept = search.statistics
    statistics = (kept.levels, kept.usual) if kept else (None, None)
    return build_diagram(grid, fit.expected, fit.probability, setup.detection.events, *statistics)


def revise_events(
    tables: CumulativeEvents | None, search: EventSearch, road: TimeSpace, recurrence: QueueRecurrence, setup: Setup
) -> CumulativeEvents:
    """Revise the events at the search's times, and add the new ones."""
    found = _find(search, road, recurrence, setup)
    times = search.changed | search.unsettled
    tables = tables or CumulativeEvents(found.events[:0], found.cells[:0])
    old = tables.events
    grid = road.grid
    # The grid shows only a part of an event that crosses one of its ends.
    whole = (old["start"] >= grid.first_day) & (old["end"] <= grid.first_day + grid.shape[1] * DAY)
    listed = old[whole & (old["status"] != WITHDRAWN)]
    corrected = _during(listed, search.changed, road)
    ongoing = (listed["status"] == ONGOING).to_numpy(bool) & search.unsettled.any()
    # A new reading just beside an event may lengthen it, or join it to another.
    beside = ndimage.maximum_filter1d(search.changed, 2 * road.intervals(setup.detection.events.bridge_min) + 3)
    open_ = _during(listed, beside | search.unsettled, road) | ongoing
    # Missing readings do not show that a queue has cleared, so one that cannot be seen stays as it was last seen.
    hidden = np.zeros(len(listed), bool)
    if (candidates := open_ & ~corrected).any():
        recent = tables.cells[tables.cells["timestamp"] >= grid.first_day]
        hidden[candidates] = silence_min(listed[candidates], recent, road) > setup.update.unseen_min
    wanted = set(found.events["event_id"][_during(found.events, times, road)])
    tables = revise(tables, found, set(listed["event_id"][open_ & ~hidden]), wanted, grid)
    if not hidden.any():
        return tables
    events = tables.events.copy()
    rows = tables.events["event_id"].isin(listed["event_id"][hidden])
    current = with_status(events[rows], recent, road, search.as_of, setup)
    events.loc[rows, ["status", "unseen"]] = current[["status", "unseen"]]
    return CumulativeEvents(events, tables.cells)


def _during(events: pd.DataFrame, times: NDArray[np.bool_], road: TimeSpace) -> NDArray[np.bool_]:
    """Return for each event whether any of the marked times falls within it."""
    marked = road.grid.times[times].to_numpy("datetime64[ms]")
    first, after = (marked.searchsorted(events[name].to_numpy("datetime64[ms]")) for name in ("start", "end"))
    return after > first


def _find(search: EventSearch, road: TimeSpace, recurrence: QueueRecurrence, setup: Setup) -> CumulativeEvents:
    """Find the events, each with its status. One that is ongoing raises its new alarm."""
    events, cells = find_live_events(road, recurrence, search.alarms, setup.detection.events, setup.detection.weights)
    events, cells = join_across_silence(events, cells, road, setup)
    events = with_status(events.drop(columns=["start_unseen", "end_unseen"]), cells, road, search.as_of, setup)
    raised = events.pop("alarming") & (events["status"] == ONGOING)
    alarmed_at = pd.Series(search.as_of, events.index, "datetime64[ms]").where(raised)
    return CumulativeEvents(complete(events.assign(alarmed_at=alarmed_at)), cells)
