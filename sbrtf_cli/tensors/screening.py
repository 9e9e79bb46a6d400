"""Blanking readings that no traffic could have produced, and listing them as detector faults."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import QUEUED, free_flow_speed

Mask = NDArray[np.bool_]

_STANDSTILL_OCCUPANCY = 0.5
MOST_PER_LANE_HOUR = 3300  # capacity is about 2,400; five-minute peaks reach 3,000
_FASTEST_MPH = 120
_SLOW_MPH = 35
_STUCK_MIN = 30
_STUCK_SPEED_ALONE_MIN = 240  # an empty road's estimated speed can be constant for hours
_WOBBLE = {"flow": 2.0, "speed": 1.0, "occupancy": 0.002}  # the range within which a held value may stray
_FEWEST_VEHICLES = 50  # a smaller count is that steady by chance
_FINE_STEPS = 0.1  # of a station's changes in speed, the share within the wobble if it does not round coarsely
_HELD_SLOW_MIN = 60
_HELD_SLOWDOWN = 0.15
_TOGETHER_STATIONS, _TOGETHER_SHARE = 3, 0.75
_ALL_ZERO_MIN = 30
_COARSE_READINGS, _COARSE_WINDOW = 9, 11  # so many multiples of ten come by chance once in 20 million windows


def screen(grid: Grid) -> tuple[Grid, pd.DataFrame]:
    """The grid without its faulty readings, and a row for each spell of them."""
    values = {name: cells.reshape(len(cells), -1).copy() for name, cells in grid.values.items()}
    absent = np.broadcast_to(np.float32(np.nan), (grid.shape[0], len(grid.times)))
    flow, speed, occupancy = (values.get(name, absent) for name in ("flow", "speed", "occupancy"))

    stopped = (flow == 0) & (occupancy >= _STANDSTILL_OCCUPANCY)
    standstill = _near_slow_traffic(
        stopped, (flow > 0) & (speed > 0) & (speed < _SLOW_MPH) | (flow > 0) & (occupancy > 0.25)
    )
    # With no vehicle there is no speed, whatever the file says.
    empty = ((flow == 0) | np.isnan(flow) & (speed == 0)) & ~stopped
    faults = {
        "impossible": _impossible(grid, flow, speed, occupancy) | stopped & ~standstill,
        "all zero": _lasting(empty, _ALL_ZERO_MIN / grid.interval_min),
        "stuck": (_stuck(values, grid.interval_min) | _held(values, grid.interval_min)) & ~empty & ~standstill,
        "coarse": _coarse(flow),
    }
    blank, spells = np.zeros_like(empty), []
    for name, mask in faults.items():
        spells.append(fault_table(grid, mask & ~blank, name))
        blank |= mask
    if "speed" in values:
        speed[standstill] = 0
    for cells in values.values():
        cells[blank | empty] = np.nan
    clean = replace(grid, values={name: cells.reshape(grid.shape) for name, cells in values.items()})
    return clean, pd.concat(spells).sort_values(["start", "station"], ignore_index=True)


def spells_of(mask: Mask) -> tuple[NDArray, NDArray, NDArray]:
    """Each unbroken run of True along the rows: its row, first column, and the column after its last."""
    row, column = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    return row[::2], column[::2], column[1::2]


def fault_table(grid: Grid, mask: Mask, fault: str) -> pd.DataFrame:
    """One row for each spell in a (station, time) mask."""
    row, first, after = spells_of(mask)
    stations = grid.stations.iloc[row].reset_index(drop=True)
    duration = (after - first) * grid.interval_min
    start = grid.times[first]
    spell = {"start": start, "end": start + pd.to_timedelta(duration, unit="min"), "duration_min": duration}
    return stations[["station", "postmile"]].assign(corridor=grid.corridor, **spell, fault=fault)


def _lasting(mask: Mask, readings: float) -> Mask:
    kept = np.zeros_like(mask)
    row, first, after = spells_of(mask)
    for index in np.flatnonzero(after - first >= readings):
        kept[row[index], first[index] : after[index]] = True
    return kept


def _impossible(grid: Grid, flow: NDArray, speed: NDArray, occupancy: NDArray) -> Mask:
    lanes = grid.stations["lanes"].to_numpy(float, na_value=np.nan)
    most = np.where(lanes > 0, lanes, np.inf)[:, None] * MOST_PER_LANE_HOUR * grid.interval_min / 60
    out_of_range = (
        (flow < 0) | (flow >= most) | (speed < 0) | (speed > _FASTEST_MPH) | (occupancy < 0) | (occupancy > 1)
    )
    return out_of_range | (speed == 0) & (flow > 0) & ~(occupancy >= _STANDSTILL_OCCUPANCY)


def _stuck(values: dict[str, NDArray], interval_min: int) -> Mask:
    """Readings repeated unchanged in every variable. A lone variable repeats by chance, so it must last longer."""
    series = list(values.values())
    repeats = np.logical_and.reduce([(cells[:, 1:] == cells[:, :-1]) | np.isnan(cells[:, 1:]) for cells in series])
    compared = sum((cells[:, 1:] == cells[:, :-1]).astype(np.int8) for cells in series)
    stuck = _lasting(repeats & (compared > 1), max(_STUCK_MIN / interval_min - 1, 3))
    stuck |= _lasting(repeats & (compared > 0), _STUCK_SPEED_ALONE_MIN / interval_min - 1)
    return np.pad(stuck, ((0, 0), (1, 0))) | np.pad(stuck, ((0, 0), (0, 1)))


def _held(values: dict[str, NDArray], interval_min: int) -> Mask:
    """Readings that a feed holds at their last value, give or take a wobble.

    Free flow can be as steady as that, but a queue is not. So half an hour is enough if flow is steady too, or if
    most of the corridor is steady with a queue on it. Otherwise a slow speed is held after an hour, or after four
    if the other variables move.
    """
    readings = max(_STUCK_MIN // interval_min, 4)
    steady = {name: _steady(cells, _WOBBLE[name], readings) for name, cells in values.items()}
    held = np.zeros(next(iter(steady.values())).shape, bool)
    if "flow" in values and len(values) > 1:
        held = np.logical_and.reduce([steady[name] | np.isnan(cells) for name, cells in values.items()])
        held &= (values["flow"] > _FEWEST_VEHICLES) & (sum(steady.values()) > 1)
    if "speed" in values:
        speed = values["speed"]
        share = speed / free_flow_speed(speed)[:, None]
        needed = np.maximum(_TOGETHER_SHARE * (speed == speed).sum(axis=0), _TOGETHER_STATIONS)
        held |= (
            steady["speed"] & (steady["speed"].sum(axis=0) >= needed) & (steady["speed"] & (share < 1 - QUEUED)).any(0)
        )
        # A speed rounded to more than the wobble can stand still in a real queue.
        step = np.abs(np.diff(speed))
        fine = ((step > 0) & (step <= _WOBBLE["speed"])).sum(axis=1) > _FINE_STEPS * (step > 0).sum(axis=1)
        slow = np.where((share < 1 - _HELD_SLOWDOWN) & fine[:, None], speed, np.nan)
        alone = np.logical_and.reduce([np.isnan(cells) | (name == "speed") for name, cells in values.items()])
        for cells, minutes in (np.where(alone, slow, np.nan), _HELD_SLOW_MIN), (slow, _STUCK_SPEED_ALONE_MIN):
            held |= _steady(cells, _WOBBLE["speed"], max(minutes // interval_min, 6))
    return held


@np.errstate(invalid="ignore")  # an impossible flow is infinite
def _steady(cells: NDArray, wobble: float, readings: int) -> Mask:
    """The cells in any run of so many readings whose range is within `wobble`. A gap ends a run."""
    length = cells.shape[1] - readings + 1
    steady = np.zeros(cells.shape, bool)
    if length > 0:
        row, first = np.nonzero(np.abs(cells[:, :length] - cells[:, readings - 1 :]) <= wobble)
        for step in range(1, readings - 1):
            near = np.abs(cells[row, first + step] - cells[row, first]) <= wobble
            row, first = row[near], first[near]
        runs = row[:, None], first[:, None] + np.arange(readings)
        narrow = np.ptp(cells[runs], axis=1) <= wobble
        steady[runs[0][narrow], runs[1][narrow]] = True
    return steady


def _coarse(flow: NDArray) -> Mask:
    """Spells in which one 30-second sample was scaled up to a whole interval, leaving flows in multiples of ten."""
    tens = (flow > 0) & (np.rint(flow / 10) * 10 == flow)
    # A station that always reports so is rounding, not failing.
    tens &= tens.sum(axis=1, keepdims=True) < (flow > 0).sum(axis=1, keepdims=True) / 2
    dense = ndimage.convolve1d(tens.view(np.uint8), np.ones(_COARSE_WINDOW), mode="constant") >= _COARSE_READINGS
    return dense | (tens | np.isnan(flow)) & ndimage.maximum_filter1d(dense, _COARSE_WINDOW)


def _near_slow_traffic(stopped: Mask, slow: Mask) -> Mask:
    """The stopped cells whose block of stopped cells borders on slow traffic at a neighbouring station."""
    if not stopped.any():
        return stopped
    blocks, _ = ndimage.label(stopped)
    witnesses = np.concatenate([blocks[1:][slow[:-1]], blocks[:-1][slow[1:]]])
    return stopped & np.isin(blocks, witnesses)
