"""Limit the vehicles that an incident adds to the road to those that it held back, for as long as they stay held.

A queue's speeds give the vehicles that it adds in each interval, but they cannot tell an incident's from those of a
queue that would have come anyway. The flow past its head can.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.impact.search import OwnQueue

_FLOW_BEFORE_MIN = (-35, -5)  # the baseline flow starts from these minutes before the queue
_FLOW_DECAY_MIN = 120  # the time constant with which it returns to the expected flow
_NEXT_STATION_MI = 1.0  # a station further ahead counts too much other traffic
_FLOW_SCATTER = 0.1  # of capacity: a smaller shortfall is no sign that the road is blocked
_STILL_BLOCKED = 0.2  # of capacity: a shortfall this large outweighs a log that says that the road was clear
_MARGIN = 1.6  # vehicles added for each one missed at the head, since counts leave out ramps, and some leave out trucks
_RELEASE_WEIGHT = 0.5  # flow above its baseline may be held vehicles leaving, or may be drift
_SCATTER = 1.3  # the vehicles in a queue that is not growing still vary by this factor
_HELD_FADE_MIN = 60  # the time constant with which held vehicles leave unseen, once the road is clear
_LASTING_FADE_MIN = 180  # and that with which a queue would have formed anyway


@dataclass(frozen=True)
class AddedVehicles:
    """Two readings of the vehicles that an incident added in each interval of its queue.

    `held` are only those that the flow shows, which suits a road that would have queued anyway. `lasting` are all that
    the speeds show, though they cannot grow once the road is clear, which suits a road that would have flowed.
    """

    held: NDArray
    lasting: NDArray


def added_vehicles(road: TimeSpace, queue: OwnQueue, vehicles: NDArray, clear_by: int) -> AddedVehicles:
    """Limit a queue's `vehicles`, which are by interval from its first. By the log, the road is `clear_by` then."""
    clear_by = min(clear_by, len(vehicles) - 1)
    missed, cleared = _missed_vehicles(road, queue, len(vehicles), clear_by)
    held = _held(road, queue, vehicles, missed, cleared)
    # A flow that never clearly fell does not say when the road was cleared, so the log must.
    fell = missed is not None and missed[cleared] > _FLOW_SCATTER * road.capacity[queue.head] * (cleared + 1)
    return AddedVehicles(held, np.maximum(_lasting(road, vehicles, cleared if fell else clear_by), held))


def _fading(road: TimeSpace, vehicles: NDArray, cleared: int, fade_min: float, most: float = np.inf) -> NDArray:
    """Return a ceiling that starts from the vehicles when the road is cleared, or from the `most`, and then decays."""
    since_min = (np.arange(len(vehicles)) - cleared) * road.grid.interval_min
    peak = min(vehicles[max(cleared - 1, 0) : cleared + 3].max(), most)
    return np.where(since_min > 0, peak * np.exp(-since_min.clip(0) / fade_min), np.inf)


def _lasting(road: TimeSpace, vehicles: NDArray, cleared: int) -> NDArray:
    smooth = np.maximum(vehicles, np.convolve(np.pad(vehicles, 1, "edge"), np.ones(3) / 3, "valid"))
    least_since = np.minimum.accumulate(np.where(np.arange(len(vehicles)) > cleared + 1, _SCATTER * smooth, np.inf))
    return np.minimum.reduce([vehicles, least_since, _fading(road, vehicles, cleared, _LASTING_FADE_MIN)])


def _held(road: TimeSpace, queue: OwnQueue, vehicles: NDArray, missed: NDArray | None, cleared: int) -> NDArray:
    if missed is None:
        return np.minimum(vehicles, _fading(road, vehicles, cleared, _HELD_FADE_MIN))
    most = _MARGIN * np.maximum.accumulate(missed).clip(0) + _FLOW_SCATTER * road.capacity[queue.head]
    released = missed[cleared] - np.minimum.accumulate(missed[cleared:])[1:]
    ceiling = _fading(road, vehicles, cleared, _HELD_FADE_MIN, most[cleared])
    ceiling[cleared + 1 :] *= (1 - _RELEASE_WEIGHT * released / max(missed[cleared], 1)).clip(0)
    return np.minimum.reduce([vehicles, most, ceiling])


def _missed_vehicles(road: TimeSpace, queue: OwnQueue, count: int, clear_by: int) -> tuple[NDArray | None, int]:
    """Return how far the flow has fallen behind by each interval, if that is known, and the last blocked interval.

    The flow is that of the head or of the next station, whichever fell further behind.
    """
    first = queue.time.min()
    ahead = road.neighbour(np.array([queue.head]), np.array([queue.onset]), 1, _NEXT_STATION_MI)
    stations = np.append(queue.head, ahead[ahead >= 0])
    excess = road.excess_flow[stations, first : first + count]
    counted = ~np.isnan(excess[:, : clear_by + 1]).all(axis=1)
    if not (road.has_delay and counted.any()):
        return None, clear_by
    stations = stations[counted]
    before = np.nan_to_num(road.mean(road.excess_flow, stations, np.full(len(stations), first), *_FLOW_BEFORE_MIN))
    baseline = before[:, None] * np.exp(-np.arange(count) * road.grid.interval_min / _FLOW_DECAY_MIN)
    shortfall = np.nan_to_num(baseline - excess[counted])
    behind = (shortfall[:, : clear_by + 1] - _FLOW_SCATTER).cumsum(axis=1)
    row, cleared = divmod(int(behind.argmax()), clear_by + 1)
    if cleared == clear_by and shortfall[row, : clear_by + 1].mean() >= _STILL_BLOCKED:
        cleared += int(np.logical_and.accumulate(shortfall[row, clear_by + 1 :] >= _STILL_BLOCKED).sum())
    return shortfall[row].cumsum() * road.capacity[stations[row]], cleared
