"""Plant blockages of known cost in a road's readings. They are too simple to train on: there is no capacity drop."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks.queues import MOVING_MPH, QUEUE_MPH, daily_queue, slow_day
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import free_flow_speed

_PASSING = 0.45, 0.8  # the share of the flow that gets by
_BLOCKED_MIN = 10, 40
_LONGEST_MIN = 180  # until the last held vehicle has left
_HOURS = 6, 21
_RECORDS_A_DAY = 1.6
_TRIES_A_RECORD = 100
_WAVE_MPH = 12  # the speed at which a change of flow travels back through a queue
_CAPACITY_QUANTILE = 0.99
_LEAST_DISCHARGE = 1.1  # of the flow that arrives
_FELT_DOWNSTREAM_MI = 5
_LOG_LATE_MIN = 8
_LOG_OFF_MI = 0.25
_LOG_DURATION_SD = 0.4  # of the logarithm


@dataclass(frozen=True)
class Traffic:
    """Vehicles an hour and vehicles a mile by (station, time), with gaps filled from the neighbouring stations."""

    grid: Grid
    flow: NDArray
    density: NDArray
    capacity: NDArray
    free_mph: NDArray

    @classmethod
    def of(cls, grid: Grid) -> "Traffic":
        count, speed = (
            pd.DataFrame(grid.values[name].reshape(grid.shape[0], -1)).bfill().ffill().to_numpy(float)
            for name in ("flow", "speed")
        )
        flow = count * 60 / grid.interval_min
        capacity = np.nanquantile(flow, _CAPACITY_QUANTILE, axis=1)
        return cls(grid, flow, flow / speed.clip(1), capacity, free_flow_speed(speed))


def held_back(arriving: NDArray, passing: float, blocked: int, capacity: float) -> NDArray:
    """Return the vehicles that wait at the start and after each interval, given the count that arrives in each."""
    change = arriving - np.maximum(capacity, _LEAST_DISCHARGE * arriving)
    change[:blocked] = (1 - passing) * arriving[:blocked]
    return np.append(0, change.cumsum().clip(0))


def queue_up(traffic: Traffic, head: int, times: slice, passing: float, blocked: int) -> NDArray | None:
    """Return the vehicles held on each station's stretch, as `held_back` does. None if they do not fit or clear."""
    grid = traffic.grid
    hours = grid.interval_min / 60
    held = held_back(traffic.flow[head, times] * hours, passing, blocked, traffic.capacity[head] * hours)
    flow = traffic.flow[:, times.start]
    # The queue is as dense as a triangular fundamental diagram says for the flow that gets by.
    queued = traffic.capacity / traffic.free_mph + (traffic.capacity - passing * flow) / _WAVE_MPH
    room = np.maximum(queued - traffic.density[:, times.start], (1 - passing) * flow / _WAVE_MPH) * grid.length_mi
    room[head + 1 :] = 0
    if not (held[-1] == 0 < held.max() <= room.sum()):
        return None
    room_ahead = room.sum() - room.cumsum()
    return (held - room_ahead[:, None]).clip(0, room[:, None])


def _add_queue(traffic: Traffic, head: int, times: slice, held: NDArray) -> None:
    """Change the grid's readings so that they show the held vehicles, and none is made or lost."""
    grid = traffic.grid
    hours = grid.interval_min / 60
    felt = slice(0, np.count_nonzero(grid.starts_mi <= grid.ends_mi[head] + _FELT_DOWNSTREAM_MI))
    before_middle = held.cumsum(axis=0) - held / 2
    flow = (traffic.flow[:, times] - np.diff(before_middle) / hours).clip(1)
    flow_ratio = flow / traffic.flow[:, times].clip(1)
    added = (held[:, 1:] + held[:, :-1]) / 2 / grid.length_mi[:, None]
    density_ratio = np.where(added > 0, 1 + added / traffic.density[:, times].clip(1), flow_ratio)
    ratios = {"flow": flow_ratio, "speed": np.minimum(flow_ratio / density_ratio, 1), "occupancy": density_ratio}
    for name, cells in grid.values.items():
        cells.reshape(len(cells), -1)[felt, times] *= ratios[name][felt]


def _backgrounds(grid: Grid) -> Iterator[tuple[str, float, NDArray]]:
    """Yield each kind of traffic to plant in, rarest first, with its share of the records and its cells."""
    speed = grid.values["speed"]
    yield "unusual queue", 0.25, (speed < QUEUE_MPH) & (slow_day(grid) > MOVING_MPH)
    yield "daily queue", 0.25, (speed < QUEUE_MPH) & daily_queue(grid)
    yield "free flow", 0.5, speed > MOVING_MPH


def plant(grid: Grid, rng: np.random.Generator) -> tuple[Grid, pd.DataFrame]:
    """Return a copy of the grid with blockages, and a rough log with each record's `background` and `true_veh_h`.

    Every second record is harmless, though it is placed in the same way. The road's own incidents stay, unlogged.
    """
    grid = replace(grid, values={name: cells.copy() for name, cells in grid.values.items()})
    traffic = Traffic.of(grid)
    observed = ~np.isnan(grid.values["speed"] + grid.values["flow"]).reshape(grid.shape[0], -1)
    span = _LONGEST_MIN // grid.interval_min
    vacant = (grid.times.hour >= _HOURS[0]) & (grid.times.hour < _HOURS[1])
    vacant[-span:] = False
    days = grid.observed.any(axis=(0, 2)).sum()
    records = []
    for background, share, cells in list(_backgrounds(grid)):
        wanted = len(records) + round(share * _RECORDS_A_DAY * days)
        places = rng.permutation(np.argwhere(cells.reshape(observed.shape) & vacant))
        for head, first in places[: wanted * _TRIES_A_RECORD]:
            times = slice(first, first + span)
            if len(records) == wanted or not vacant[first] or not observed[head, times].all():
                continue
            blocked = max(round(rng.uniform(*_BLOCKED_MIN) / grid.interval_min), 1)
            held = queue_up(traffic, head, times, rng.uniform(*_PASSING), blocked)
            if held is None:
                continue
            harmless = len(records) % 2
            if not harmless:
                _add_queue(traffic, head, times, held)
            vacant[max(first - span, 0) : first + span] = False
            truth = {"background": background, "true_veh_h": 0 if harmless else held.sum() * grid.interval_min / 60}
            records.append(_record(grid, head, first, blocked, rng) | truth)
    if "occupancy" in grid.values:
        grid.values["occupancy"] = grid.values["occupancy"].clip(0, 1)
    return grid, pd.DataFrame(records)


def _record(grid: Grid, head: int, first: int, blocked: int, rng: np.random.Generator) -> dict[str, object]:
    return {
        "incident": f"{grid.corridor}-{first}",
        "corridor": grid.corridor,
        "type": "collision",
        "start": grid.times[first] + pd.Timedelta(minutes=rng.integers(_LOG_LATE_MIN + 1)),
        "duration_min": round(blocked * grid.interval_min * rng.lognormal(0, _LOG_DURATION_SD)),
        "position_mi": grid.travel * grid.ends_mi[head] + rng.uniform(-_LOG_OFF_MI, _LOG_OFF_MI),
    }
