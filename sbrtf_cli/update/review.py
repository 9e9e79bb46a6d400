"""Finding the events in some judged days, and entering those that the readings give reason to."""

import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.events.find import list_queues, survey
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.recurrence import Recurrence
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.table import event_tables
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.update import alarm
from sbrtf_cli.update.history import DAY, Judged
from sbrtf_cli.update.ledger import ONGOING, SETTLING, WITHDRAWN, Ledger, complete, revise
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.statistics import Statistics
from sbrtf_cli.update.visibility import join_across_silence, silence_min, with_status

_SEARCH_EVERY_MIN = 30


@dataclass(frozen=True)
class Review:
    """Judged days, and the times in them, as (day × interval) masks, whose events may change."""

    judged: Judged
    changed: NDArray[np.bool_]
    """Those with new or corrected readings."""
    unsettled: NDArray[np.bool_]
    """Those that had not settled at the last update."""
    as_of: pd.Timestamp
    statistics: Statistics | None = None
    """None if the days are enough to measure their own."""
    alarm_threshold: float = np.inf


def unsettled_times(times: pd.DatetimeIndex, as_of: pd.Timestamp) -> NDArray[np.bool_]:
    return np.asarray(times >= as_of - SETTLING)


def unsettled_events(events: pd.DataFrame, as_of: pd.Timestamp) -> pd.Series:
    return (events["status"] != WITHDRAWN) & ((events["status"] == ONGOING) | (events["end"] > as_of - SETTLING))


def diagram(review: Review, setup: Setup) -> tuple[TimeSpace, Recurrence, pd.DataFrame]:
    grid, fit, kept = review.judged.grid, review.judged.fit, review.statistics
    statistics = (kept.levels, kept.usual) if kept else (None, None)
    return survey(grid, fit.expected, fit.probability, setup.settings.events, *statistics)


def can_wait(review: Review, road: TimeSpace, recurrence: Recurrence, setup: Setup) -> bool:
    """Tell whether the costly search for queues can wait: it is not due, and no recent onset could be listed.

    It is due every half hour, so a gradual queue is found before it could settle. Corridors take turns.
    """
    turn = np.flatnonzero(review.changed) + zlib.crc32(road.grid.corridor.encode())
    if (turn % road.intervals(_SEARCH_EVERY_MIN) == 0).any():
        return False
    if not review.unsettled[find_onsets(road)["time"]].any():
        return True
    onsets = score_onsets(road, recurrence, setup.settings.weights)
    return not (onsets["score"][review.unsettled[onsets["time"]]] >= setup.settings.events.min_score).any()


def enter_events(
    ledger: Ledger | None, review: Review, road: TimeSpace, recurrence: Recurrence, setup: Setup
) -> Ledger:
    """Revise the ledger's events at the review's times, and add the new ones."""
    found, times = _find(review, road, recurrence, setup), review.changed | review.unsettled
    ledger = ledger or Ledger(found.events[:0], found.cells[:0])
    old, grid = ledger.events, road.grid
    # The grid shows only a part of an event that crosses one of its ends.
    whole = (old["start"] >= grid.first_day) & (old["end"] <= grid.first_day + grid.shape[1] * DAY)
    standing = old[whole & (old["status"] != WITHDRAWN)]
    corrected = _during(standing, review.changed, road)
    watched = (standing["status"] == ONGOING).to_numpy(bool) & review.unsettled.any()
    # A new reading just beside an event may lengthen it, or join it to another.
    beside = ndimage.maximum_filter1d(review.changed, 2 * road.intervals(setup.settings.events.bridge_min) + 3)
    open_ = _during(standing, beside | review.unsettled, road) | watched
    # Silence is no evidence against a queue, so one that is out of sight stays as it was last seen.
    hidden = np.zeros(len(standing), bool)
    if (candidates := open_ & ~corrected).any():
        recent = ledger.cells[ledger.cells["timestamp"] >= grid.first_day]
        hidden[candidates] = silence_min(standing[candidates], recent, road) > setup.options.unseen_min
    wanted = set(found.events["event_id"][_during(found.events, times, road)])
    ledger = revise(ledger, found, set(standing["event_id"][open_ & ~hidden]), wanted, grid)
    if not hidden.any():
        return ledger
    events, rows = ledger.events.copy(), ledger.events["event_id"].isin(standing["event_id"][hidden])
    events.loc[rows, ["status", "unseen"]] = with_status(events[rows], recent, road, review.as_of, setup)[
        ["status", "unseen"]
    ]
    return Ledger(events, ledger.cells)


def _during(events: pd.DataFrame, times: NDArray[np.bool_], road: TimeSpace) -> NDArray[np.bool_]:
    """Tell for each event whether any of the marked times falls within it."""
    marked = road.grid.times[times].to_numpy("datetime64[ms]")
    first, after = (marked.searchsorted(events[name].to_numpy("datetime64[ms]")) for name in ("start", "end"))
    return after > first


def _find(review: Review, road: TimeSpace, recurrence: Recurrence, setup: Setup) -> Ledger:
    """Find the events, each with its status, and with an alarm if it is ongoing and its live score is high enough."""
    options, weights, grid = setup.settings.events, setup.settings.weights, road.grid
    onsets = score_onsets(road, recurrence, weights)
    queues, queue_cells = list_queues(road, recurrence, onsets, options, weights)
    events, cells = event_tables(road, queues, queue_cells)
    loud = onsets[onsets["live"] & (onsets["score"] > review.alarm_threshold)]
    alarming = alarm.onsets_in(queue_cells, loud)["queue"] if len(loud) else []

    def among(chosen: pd.DataFrame) -> NDArray[np.bool_]:
        """Mark the events that these queues became."""
        heads = set(
            zip(grid.times[chosen["first"]], grid.stations["station"].to_numpy(str)[chosen["head"]], strict=True)
        )
        return np.array([head in heads for head in zip(events["start"], events["head_station"], strict=True)], bool)

    events = events.assign(full_score=~among(queues[queues["live"].astype(bool)]), alarming=among(queues.loc[alarming]))
    events, cells = join_across_silence(events, cells, road, setup)
    events = with_status(events, cells, road, review.as_of, setup)
    raised = events.pop("alarming") & (events["status"] == ONGOING)
    alarmed_at = pd.Series(review.as_of, events.index, "datetime64[ms]").where(raised)
    return Ledger(complete(events.assign(alarmed_at=alarmed_at)), cells)
