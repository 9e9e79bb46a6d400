"""Blank the readings that real traffic could not have produced, and list them as detector faults."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.read.error_codes import FASTEST_MPH
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.slowdown import QUEUE_SLOWDOWN, free_flow_speed
from sbrtf_kernels.groups import in_ranges
from sbrtf_kernels.windows import centred_maximum, row_blocks, true_cells, window_extreme

Mask = NDArray[np.bool_]

# Impossible readings
IMPOSSIBLE_LANE_VPH = 3300  # capacity is about 2,400; five-minute peaks reach 3,000

# A standstill is no flow at this occupancy, beside a station whose moving traffic is this slow or this dense.
_STANDSTILL_OCCUPANCY = 0.5
_BESIDE_STANDSTILL_MPH, _BESIDE_STANDSTILL_OCCUPANCY = 35, 0.25

# Stuck readings, whether repeated exactly or with a little jitter
_STUCK_MIN, _STUCK_READINGS = 30, 4  # both are needed, since a few long intervals can agree by chance
_STUCK_ONE_VARIABLE_MIN = 240  # an empty road's estimated speed can be constant for hours
_JITTER = {"flow": 2.0, "speed": 1.0, "occupancy": 0.002}  # values within this range count as steady
_STEADY_BY_CHANCE_VEHICLES = 50  # a count of this or less can stay within the jitter by chance
_FINE_STEP_SHARE = 0.1  # speeds are not coarsely rounded if over this share of their changes is within the jitter
_STEADY_SLOW_MIN, _STEADY_SLOW_READINGS = 60, 6
_STEADY_SLOWDOWN = 0.15  # of free-flow speed: real traffic that is slower than this does not stay steady
_FROZEN_FEED_STATIONS, _FROZEN_FEED_SHARE = 3, 0.75  # of the reporting stations, steady at the same time

_ALL_ZERO_MIN = 30
_COARSE_READINGS, _COARSE_WINDOW = 9, 11  # so many multiples of ten come by chance once in 20 million windows
_ROUNDING_SEEN_MIN = 22 * 60  # well within the day before, which is all that a live reading is read with


def screen(grid: Grid) -> tuple[Grid, pd.DataFrame]:
    """Return the grid with its faulty readings blank, and a table with a row for each spell of them."""
    values, flow, speed, occupancy = _by_time(grid)
    stopped, empty, slow = _traffic_states(flow, speed, occupancy)
    standstill = _near_slow_traffic(stopped, slow)
    stuck = _repeated_exactly(values, grid.interval_min) | _repeated_with_jitter(values, grid.interval_min)
    faults = {
        "impossible": _impossible(grid, flow, speed, occupancy) | stopped & ~standstill,
        "all zero": lasting(empty, _ALL_ZERO_MIN / grid.interval_min),
        "stuck": stuck & ~empty & ~standstill,
        "coarse": _coarse(flow),
    }
    blank = np.zeros_like(empty)
    spells = []
    for mask in faults.values():
        spells.append(spells_of(mask & ~blank))
        blank |= mask
    clean = _blanked(grid, values, standstill, blank | empty)
    row, first, after = np.concatenate(spells, axis=1)
    fault = np.repeat(list(faults), [len(rows) for rows, _, _ in spells])
    order = np.lexsort((grid.stations["station"].to_numpy(str)[row], first))
    return clean, _fault_rows(grid, row[order], first[order], after[order], fault[order])


def screen_on_arrival(grid: Grid) -> Grid:
    """Return the grid with the readings blank that are seen to be faulty as they arrive. No later one is used."""
    values, flow, speed, occupancy = _by_time(grid)
    stopped, empty, slow = _traffic_states(flow, speed, occupancy)
    standstill = stopped & centred_maximum(slow.T, 3).T
    impossible = _impossible(grid, flow, speed, occupancy) | stopped & ~standstill
    return _blanked(grid, values, standstill, impossible | empty | _coarse_so_far(flow, grid.interval_min))


def _by_time(grid: Grid) -> tuple[dict[str, NDArray], NDArray, NDArray, NDArray]:
    """Copy the variables as (station, time) arrays. Return them, and flow, speed and occupancy, blank if absent."""
    values = {name: cells.reshape(len(cells), -1).copy() for name, cells in grid.values.items()}
    absent = np.broadcast_to(np.float32(np.nan), (grid.shape[0], len(grid.times)))
    return values, values.get("flow", absent), values.get("speed", absent), values.get("occupancy", absent)


def _traffic_states(flow: NDArray, speed: NDArray, occupancy: NDArray) -> tuple[Mask, Mask, Mask]:
    """Mark the cells that read as stopped, as empty, and as moving but slow or dense."""
    stopped = (flow == 0) & (occupancy >= _STANDSTILL_OCCUPANCY)
    # With no vehicle there is no speed, whatever the file says.
    empty = ((flow == 0) | np.isnan(flow) & (speed == 0)) & ~stopped
    slow_or_dense = (speed > 0) & (speed < _BESIDE_STANDSTILL_MPH) | (occupancy > _BESIDE_STANDSTILL_OCCUPANCY)
    return stopped, empty, (flow > 0) & slow_or_dense


def _blanked(grid: Grid, values: dict[str, NDArray], standstill: Mask, blank: Mask) -> Grid:
    if "speed" in values:
        values["speed"][standstill] = 0
    for cells in values.values():
        cells[blank] = np.nan
    return replace(grid, values={name: cells.reshape(grid.shape) for name, cells in values.items()})


def spells_of(mask: Mask) -> tuple[NDArray, NDArray, NDArray]:
    """Find each unbroken spell of True in the rows. Return its row, its first column and the column after its last."""
    row, column = true_cells(np.diff(mask, axis=1, prepend=False, append=False))
    return row[::2], column[::2], column[1::2]


def fault_table(grid: Grid, mask: Mask, fault: str) -> pd.DataFrame:
    """Return a row of the fault table for each spell in a (station, time) mask."""
    return _fault_rows(grid, *spells_of(mask), fault)


def _fault_rows(grid: Grid, row: NDArray, first: NDArray, after: NDArray, fault: str | NDArray) -> pd.DataFrame:
    times = grid.times.to_numpy()
    duration = (after - first) * grid.interval_min
    columns = {
        **{name: grid.stations[name].array[row] for name in ("station", "postmile")},
        "corridor": pd.array([grid.corridor] * len(row), "str"),
        "start": times[first],
        "end": times[first] + duration.astype("timedelta64[m]"),
        "duration_min": duration,
        "fault": pd.array(np.broadcast_to(fault, len(row)), "str"),
    }
    return pd.DataFrame(columns, copy=False)


def lasting(mask: Mask, readings: float) -> Mask:
    """Keep only the spells of at least so many readings."""
    kept = np.zeros_like(mask)
    row, first, after = spells_of(mask)
    spell, column = in_ranges(first, np.where(after - first >= readings, after, first))
    kept[row[spell], column] = True
    return kept


def _impossible(grid: Grid, flow: NDArray, speed: NDArray, occupancy: NDArray) -> Mask:
    """Mark readings that are out of range, or in which vehicles pass at 0 mph on a road that is not full."""
    most = np.where(grid.lanes > 0, grid.lanes, np.inf)[:, None] * IMPOSSIBLE_LANE_VPH * grid.interval_min / 60
    out_of_range = (flow < 0) | (flow >= most) | (speed < 0) | (speed > FASTEST_MPH) | (occupancy < 0) | (occupancy > 1)
    return out_of_range | (speed == 0) & (flow > 0) & ~(occupancy >= _STANDSTILL_OCCUPANCY)


def _repeated_exactly(values: dict[str, NDArray], interval_min: int) -> Mask:
    """Mark readings that repeat unchanged in every variable that is present.

    A single variable can repeat by chance, so it must do so for longer.
    """
    series = list(values.values())
    repeats = np.logical_and.reduce([(cells[:, 1:] == cells[:, :-1]) | np.isnan(cells[:, 1:]) for cells in series])
    compared = sum((cells[:, 1:] == cells[:, :-1]).astype(np.int8) for cells in series)
    stuck = lasting(repeats & (compared > 1), max(_STUCK_MIN / interval_min, _STUCK_READINGS) - 1)
    stuck |= lasting(repeats & (compared > 0), _STUCK_ONE_VARIABLE_MIN / interval_min - 1)
    return np.pad(stuck, ((0, 0), (1, 0))) | np.pad(stuck, ((0, 0), (0, 1)))


def _repeated_with_jitter(values: dict[str, NDArray], interval_min: int) -> Mask:
    """Mark readings that a feed holds at their last value, apart from a little jitter.

    Speed in free flow can be that steady, but speed in a queue is not. So a reading is stuck if:

    - flow and every other variable are steady for half an hour; or
    - speed is steady for half an hour on most of the corridor, and some of those stations show a queue; or
    - a slow speed is steady for an hour, or for four hours if the station has other variables.
    """
    readings = max(_STUCK_MIN // interval_min, _STUCK_READINGS)
    steady = {name: _steady(cells, _JITTER[name], readings) for name, cells in values.items()}
    held = np.zeros(next(iter(steady.values())).shape, bool)
    if "flow" in values:
        held = np.logical_and.reduce([steady[name] | np.isnan(cells) for name, cells in values.items()])
        held &= (values["flow"] > _STEADY_BY_CHANCE_VEHICLES) & (sum(steady.values()) > 1)
    if "speed" in values:
        speed = values["speed"]
        share = speed / free_flow_speed(speed)[:, None]
        needed = np.maximum(_FROZEN_FEED_SHARE * (~np.isnan(speed)).sum(axis=0), _FROZEN_FEED_STATIONS)
        steady_queue = (steady["speed"] & (share < 1 - QUEUE_SLOWDOWN)).any(axis=0)
        held |= steady["speed"] & (steady["speed"].sum(axis=0) >= needed) & steady_queue
        # A speed rounded in steps larger than the jitter can stay constant in a real queue.
        step = np.abs(np.diff(speed))
        fine = ((step > 0) & (step <= _JITTER["speed"])).sum(axis=1) > _FINE_STEP_SHARE * (step > 0).sum(axis=1)
        slow = np.where((share < 1 - _STEADY_SLOWDOWN) & fine[:, None], speed, np.nan)
        alone = np.logical_and.reduce([np.isnan(cells) | (name == "speed") for name, cells in values.items()])
        for cells, minutes in (np.where(alone, slow, np.nan), _STEADY_SLOW_MIN), (slow, _STUCK_ONE_VARIABLE_MIN):
            held |= _steady(cells, _JITTER["speed"], max(minutes // interval_min, _STEADY_SLOW_READINGS))
    return held


@np.errstate(invalid="ignore")  # an impossible flow is infinite
def _steady(cells: NDArray, jitter: float, readings: int) -> Mask:
    """Mark the cells in any window of so many readings that has no gap, and a range within `jitter`."""
    steady = np.zeros(cells.shape, bool)
    if cells.shape[1] >= readings:
        for block in row_blocks(cells):
            high, low = (window_extreme(extreme, cells[block], readings) for extreme in (np.maximum, np.minimum))
            narrow = np.zeros((len(high), cells.shape[1] + readings - 1), bool)
            narrow[:, readings - 1 : cells.shape[1]] = high - low <= jitter
            steady[block] = window_extreme(np.maximum, narrow, readings)
    return steady


def _coarse(flow: NDArray) -> Mask:
    """Mark spells of flows in multiples of ten, which come from scaling up one 30-second sample to five minutes."""
    tens = _in_tens(flow)
    # A station whose flows are mostly multiples of ten rounds them, which is no fault.
    tens &= tens.sum(axis=1, keepdims=True) < (flow > 0).sum(axis=1, keepdims=True) / 2
    count = tens.astype(np.uint8)
    for step in range(1, _COARSE_WINDOW // 2 + 1):
        count[:, step:] += tens[:, :-step]
        count[:, :-step] += tens[:, step:]
    dense = count >= _COARSE_READINGS
    return dense | (tens | np.isnan(flow)) & centred_maximum(dense, _COARSE_WINDOW)


def _coarse_so_far(flow: NDArray, interval_min: int) -> Mask:
    """Mark the readings that end a spell as `_coarse` finds them, by the flows up to each alone."""

    def of_last(mask: Mask, readings: int) -> NDArray:
        count = mask.cumsum(axis=1, dtype=np.int32)
        count[:, readings:] -= count[:, :-readings].copy()
        return count

    tens = _in_tens(flow)
    dense = of_last(tens, _COARSE_WINDOW) >= _COARSE_READINGS
    day = _ROUNDING_SEEN_MIN // interval_min
    return dense & (2 * of_last(tens, day) < of_last(flow > 0, day)) if dense.any() else dense


def _in_tens(flow: NDArray) -> Mask:
    return (flow > 0) & (np.rint(flow / 10) * 10 == flow)


def _near_slow_traffic(stopped: Mask, slow: Mask) -> Mask:
    """Keep the connected blocks of stopped cells that border on slow traffic at a neighbouring station."""
    if not stopped.any():
        return stopped
    blocks, _ = ndimage.label(stopped)
    bordering = np.concatenate([blocks[1:][slow[:-1]], blocks[:-1][slow[1:]]])
    return stopped & np.isin(blocks, bordering)
