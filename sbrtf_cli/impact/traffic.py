"""Prepare a run's readings and event cells for working out delay and travel times."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid


@dataclass(frozen=True)
class RunTraffic:
    """A run with its time-space diagram, `road`, in which detector faults are blank.

    `miles` is the length of road that each (station, time) cell covers. `cells` are the events' cells on the grid:
    `event` (a row of the run's events), `station` and `time` indices, `miles`, `delay_veh_h`, and `delay_min` for one
    vehicle.
    """

    run: Run
    road: TimeSpace
    miles: NDArray[np.float32]
    cells: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> "RunTraffic":
        road = TimeSpace.of(_without_faults(run.grid, run.faults), run.expected, run.probability)
        miles = _cell_miles(road, event_setting(run, "bridge_mi"))
        return cls(run, road, miles, _event_cells(run, road, miles))

    @property
    def grid(self) -> Grid:
        return self.road.grid

    @property
    def has_delay(self) -> bool:
        return self.road.has_delay


def event_setting(run: Run, name: str) -> float:
    """Return one of the `[events]` settings that the run was made with."""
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


def _cell_miles(road: TimeSpace, bridge_mi: float) -> NDArray[np.float32]:
    """Return the miles that each cell covers: none if it is unobserved, and extra if a neighbour is."""
    miles = road.seen * road.grid.length_mi.astype(np.float32)[:, None]
    unseen = np.pad(~road.seen, ((1, 1), (0, 0)))
    station, time = np.nonzero(road.seen & (unseen[:-2] | unseen[2:]))
    miles[station, time] = stretch_mi(road, station, time, bridge_mi)
    return miles


def _event_cells(run: Run, road: TimeSpace, miles: NDArray) -> pd.DataFrame:
    """Return the events' cells that lie on the grid, with the columns of `RunTraffic.cells`."""
    station, time = run.grid.locate(run.cells)
    event = pd.Index(run.events["event_id"]).get_indexer(run.cells["event_id"])
    cells = run.cells.reindex(columns=["delay_veh_h"]).astype(float).assign(event=event, station=station, time=time)
    cells = cells[(event >= 0) & (station >= 0) & (time >= 0)].reset_index(drop=True)
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    length = miles[station, time].astype(float)
    mph, expected = (share[station, time] * road.free_mph[station] for share in (road.speed, road.expected_speed))
    # Earlier releases kept no delay with each cell, and measured it against the expected speed.
    delay = cells["delay_veh_h"].fillna(pd.Series(cell_delay(road, station, time, expected) * length))
    minutes = 60 * length * (1 / mph.clip(1) - 1 / expected.clip(1)).clip(0)
    if "flow" in road.observed:
        flow = pd.Series(road.observed["flow"][station, time])
        minutes = (60 * delay / flow.where(flow > 0)).fillna(pd.Series(minutes))
    return cells.assign(miles=length, delay_veh_h=delay, delay_min=minutes)
