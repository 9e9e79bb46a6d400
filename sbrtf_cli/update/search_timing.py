"""Deciding whether to search for events on a corridor that has no unsettled event.

A search costs more than the rest of a step together, and at most times it would list nothing.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.events.growth import NO_QUEUE, CellAssignment
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.queues import measure_cells
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.scoring import score_onsets, size_score
from sbrtf_cli.events.timespace import TimeSpace

Mask = NDArray[np.bool_]

# Log-odds below `events.min_score`. A queue's score combines its onset's, its size's and its own features.
_ONSET_MARGIN, _SIZE_MARGIN = 1.0, 0.5
_SIZE_OVER_MIN = 120
_SEARCH_EVERY_MIN = 30


def search_is_due(road: TimeSpace, recurrence: QueueRecurrence, new: Mask, unsettled: Mask, settings: Settings) -> bool:
    """Return whether a queue could now be listed. `new` and `unsettled` mark the road's times.

    It could if a recent onset's score is high enough, or if the slow cells outside usual queues are growing and nearly
    large enough. While there are any such cells, there is also a search every half hour, before they could settle.
    """
    options = settings.events
    slow = (road.probability > options.min_probability) & (road.slowdown >= options.min_slowdown)
    unusual, slow_now = slow & (recurrence.bottleneck_share <= options.max_habit), bool(slow[:, new].any())
    return (
        (unusual[:, unsettled].any() and _is_scheduled(road, new))
        or (slow_now and _size(road, recurrence, unusual, new, settings) >= options.min_score - _SIZE_MARGIN)
        or _has_likely_onset(road, recurrence, unsettled, slow_now, settings)
    )


def _is_scheduled(road: TimeSpace, new: Mask) -> bool:
    """Return whether a half-hourly search falls in the new times. Corridors are staggered, to spread the load."""
    turns = np.flatnonzero(new) + zlib.crc32(road.grid.corridor.encode())
    return bool((turns % road.intervals(_SEARCH_EVERY_MIN) == 0).any())


def _size(road: TimeSpace, recurrence: QueueRecurrence, unusual: Mask, new: Mask, settings: Settings) -> float:
    """Return the size score of all the recent `unusual` cells, taken as one queue."""
    recent = unusual & (np.arange(len(new)) > new.argmax() - road.intervals(_SIZE_OVER_MIN))
    if not recent.any():
        return -np.inf
    assigned = CellAssignment(np.where(recent, 0, NO_QUEUE).astype(np.int32), road.expected_speed)
    return float(size_score(measure_cells(road, recurrence, assigned, 0, settings.events)["unusual_mile_hours"].sum()))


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
