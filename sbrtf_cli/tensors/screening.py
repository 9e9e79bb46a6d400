"""Blanking readings that no traffic could have produced, and listing them as detector faults."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from sbrtf_cli.tensors.grid import Grid

Mask = NDArray[np.bool_]

_STANDSTILL_OCCUPANCY = 0.5
MOST_PER_LANE_HOUR = 3300  # capacity is about 2,400; five-minute peaks reach 3,000
_FASTEST_MPH = 120
_SLOW_MPH = 35
_STUCK_MIN = 30
_STUCK_SPEED_ALONE_MIN = 240  # an empty road's estimated speed can be constant for hours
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
        "stuck": _stuck(values, grid.interval_min) & ~empty & ~standstill,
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
