"""A run's readings and event cells, in the form that delay and travel times are worked out from."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.scene import Scene
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid


@dataclass(frozen=True)
class Traffic:
    """`grid` is the run's without detector faults. `miles` is the road that each (station, time) cell stands for.

    `cells` are the events' cells on the grid: `event` (a row of the run's events), `station` and `time` indices,
    `miles`, `delay_veh_h`, and `delay_min` for one vehicle. An event's cells add up to its own `delay_veh_h`.
    """

    run: Run
    grid: Grid
    miles: NDArray[np.float32]
    cells: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> "Traffic":
        grid = _without_faults(run.grid, run.faults)
        miles = _cell_miles(replace(run, grid=grid))
        return cls(run, grid, miles, _event_cells(run, miles))

    @property
    def has_delay(self) -> bool:
        return {"flow", "speed"} <= self.grid.values.keys() and "speed" in self.run.expected


def by_time(cells: NDArray) -> NDArray:
    """Reshape (station, day, interval) to (station, time)."""
    return cells.reshape(len(cells), -1)


def locate(grid: Grid, cells: pd.DataFrame) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The station and time indices of event cells; −1 where the grid has no such station or time."""
    return pd.Index(grid.stations["station"]).get_indexer(cells["station"]), grid.times.get_indexer(cells["timestamp"])


def event_setting(run: Run, name: str) -> float:
    return run.info["settings"]["events"][name]


def _without_faults(grid: Grid, faults: pd.DataFrame) -> Grid:
    """Blank the faults that were found after the fit, whose readings a run keeps."""
    faulty = np.zeros((grid.shape[0], len(grid.times)), bool)
    stations = pd.Index(grid.stations["station"]).get_indexer(faults["station"])
    firsts, stops = (grid.times.searchsorted(faults[name].to_numpy("M8[s]")) for name in ("start", "end"))
    for station, first, stop in zip(stations, firsts, stops, strict=True):
        faulty[station, first:stop] |= station >= 0
    blank = faulty.reshape(grid.shape)
    return replace(
        grid, values={name: np.where(blank, np.float32("nan"), cells) for name, cells in grid.values.items()}
    )


def _cell_miles(run: Run) -> NDArray[np.float32]:
    """An unobserved cell stands for no road, and one beside it for more than its own."""
    scene = Scene.of(run.grid, run.expected, run.probability)
    miles = scene.seen * run.grid.length_mi.astype(np.float32)[:, None]
    unseen = np.pad(~scene.seen, ((1, 1), (0, 0)))
    station, time = np.nonzero(scene.seen & (unseen[:-2] | unseen[2:]))
    miles[station, time] = stretch_mi(scene, station, time, event_setting(run, "bridge_mi"))
    return miles


def _event_cells(run: Run, miles: NDArray) -> pd.DataFrame:
    event, (station, time) = (
        pd.Index(run.events["event_id"]).get_indexer(run.cells["event_id"]),
        locate(run.grid, run.cells),
    )
    on_grid = (event >= 0) & (station >= 0) & (time >= 0)
    event, station, time = event[on_grid], station[on_grid], time[on_grid]
    cells = pd.DataFrame(
        {"event": event, "station": station, "time": time, "miles": miles[station, time].astype(float)}
    )
    if "speed" not in run.expected:
        return cells.assign(delay_veh_h=np.nan, delay_min=np.nan)
    speed, expected = (by_time(each["speed"])[station, time].clip(1) for each in (run.grid.values, run.expected))
    delay = cell_delay(run.grid, station, time, expected) * cells["miles"]
    # An event inside another queue is charged less than its cells' whole delay.
    whole = delay.groupby(event).transform("sum")
    charged = (run.events["delay_veh_h"].to_numpy(float)[event] / whole.where(whole > 0)).fillna(1)
    minutes = 60 * cells["miles"] * (1 / speed - 1 / expected).clip(0)
    return cells.assign(delay_veh_h=delay * charged, delay_min=minutes * charged.clip(upper=1))
