"""Deciding whether to search for events on a corridor that has no unsettled event.

A search costs more than the rest of a step together, and at most times it would list nothing.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.unusual import excess_mile_hours, in_large_queue, slower_than_heavy_day, unusual_cells
from sbrtf_cli.settings import Settings
from sbrtf_kernels.windows import true_cells

Mask = NDArray[np.bool_]

_ONSET_MARGIN = 1.0  # log-odds below `events.min_score`, since a queue's own features add to its onset's score
_EXCESS_OVER_MIN = 180
_SEARCH_EVERY_MIN = 30


def search_is_due(road: TimeSpace, recurrence: QueueRecurrence, new: Mask, unsettled: Mask, settings: Settings) -> bool:
    """Return whether a queue could now be listed. `new` and `unsettled` mark the road's times.

    It could if a recent onset's score is high enough, or if slow cells are growing and their excess may suffice.
    While there is any excess, there is also a search every half hour, before its cells could settle.
    """
    options = settings.events
    excess = _most_excess(road, recurrence)
    slow_now = bool(
        ((road.probability > options.min_probability) & (road.slowdown >= options.min_slowdown))[:, new].any()
    )
    return (
        (excess[unsettled].any() and _is_scheduled(road, new))
        or _may_be_large(road, recurrence, excess, new, options)
        or _has_likely_onset(road, recurrence, unsettled, slow_now, settings)
    )


def _most_excess(road: TimeSpace, recurrence: QueueRecurrence) -> NDArray:
    """Return for each time the excess of all its cells, whatever baseline an onset may give them."""
    station, time = true_cells(slower_than_heavy_day(road, recurrence))
    excess = excess_mile_hours(road, recurrence, station, time, np.full(len(time), np.inf))
    return np.bincount(time, excess, road.speed.shape[1])


def _may_be_large(
    road: TimeSpace, recurrence: QueueRecurrence, excess: NDArray, new: Mask, options: EventOptions
) -> bool:
    """Return whether new cells add to enough recent excess for an onset's queue, or are in a large gradual queue."""
    recent = excess[max(int(new.argmax()) - road.intervals(_EXCESS_OVER_MIN), 0) :]
    if excess[new].any() and recent.sum() >= options.min_excess:
        return True
    cells = unusual_cells(road, recurrence, options)
    is_new = new[cells["time"]]
    return bool(
        is_new.any()
        and excess.sum() >= options.min_excess
        and in_large_queue(road, recurrence, cells, options)[is_new].any()
    )


def _is_scheduled(road: TimeSpace, new: Mask) -> bool:
    """Return whether a half-hourly search falls in the new times. Corridors are staggered, to spread the load."""
    turns = np.flatnonzero(new) + zlib.crc32(road.grid.corridor.encode())
    return bool((turns % road.intervals(_SEARCH_EVERY_MIN) == 0).any())


def _has_likely_onset(
    road: TimeSpace, recurrence: QueueRecurrence, unsettled: Mask, slow_now: bool, settings: Settings
) -> bool:
    """Return whether an unsettled onset scores enough to be listed, or nearly so if its queue may add to its score."""
    onsets = find_onsets(road)
    if not (recent := unsettled[onsets["time"].to_numpy()]).any():
        return False
    scored = score_onsets(road, recurrence, settings.weights, onsets[recent])
    margin = _ONSET_MARGIN * (slow_now | ~scored["live"].to_numpy())
    return bool((scored["score"].to_numpy() >= settings.events.min_score - margin).any())
