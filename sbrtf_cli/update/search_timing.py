"""Deciding whether to search for events on a corridor that has no unsettled event.

A search costs more than the rest of a step together, and at most times it would list nothing.
"""

import zlib

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.events.onsets import find_onsets
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.scoring import score_onsets
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.unusual import unusual_cells

Mask = NDArray[np.bool_]

_ONSET_MARGIN = 1.0  # log-odds below `events.min_score`, since a queue's own features add to its onset's score
_EXCESS_MARGIN = 0.8  # of `events.min_excess`, since an onset's baseline may be faster than the expected speed
_EXCESS_OVER_MIN = 180
_SEARCH_EVERY_MIN = 30


def search_is_due(road: TimeSpace, recurrence: QueueRecurrence, new: Mask, unsettled: Mask, settings: Settings) -> bool:
    """Return whether a queue could now be listed. `new` and `unsettled` mark the road's times.

    It could if a recent onset's score is high enough, or if unusually slow cells are growing and their excess is nearly
    large enough. While there are any such cells, there is also a search every half hour, before they could settle.
    """
    options = settings.events
    cells = unusual_cells(road, recurrence, options).query("excess > 0")
    time = cells["time"].to_numpy()
    recent_excess = cells["excess"][time > new.argmax() - road.intervals(_EXCESS_OVER_MIN)].sum()
    slow_now = bool(
        ((road.probability > options.min_probability) & (road.slowdown >= options.min_slowdown))[:, new].any()
    )
    return (
        (unsettled[time].any() and _is_scheduled(road, new))
        or (new[time].any() and recent_excess >= _EXCESS_MARGIN * options.min_excess)
        or _has_likely_onset(road, recurrence, unsettled, slow_now, settings)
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
