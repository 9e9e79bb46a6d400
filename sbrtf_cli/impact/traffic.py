"""Prepare a run's readings and event cells for working out delay and travel times."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.settings import load_settings
from sbrtf_cli.events.delay import stretch_mi
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.stored import stored_cells, stored_diagram
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid


@dataclass(frozen=True)
class RunTraffic:
    """A run with its time-space diagram, `road`, in which detector faults are blank.

    `miles` is the length of road that each (station, time) cell covers. `cells` are the events' cells on the grid:
    `event` (a row of the run's events), `station` and `time` indices, `miles`, `baseline_mph`, `delay_veh_h`, and
    `delay_min` for one vehicle.
    """

    run: Run
    options: EventOptions
    road: TimeSpace
    miles: NDArray[np.float32]
    cells: pd.DataFrame

    @classmethod
    def of(cls, run: Run) -> "RunTraffic":
        road = stored_diagram(run.grid, run.expected, run.probability, run.faults)
        options = event_options(run)
        return cls(run, options, road, _cell_miles(road, options.bridge_mi), _event_cells(run, road, options.bridge_mi))

    @property
    def grid(self) -> Grid:
        return self.road.grid

    @property
    def has_delay(self) -> bool:
        return self.road.has_delay


def event_options(run: Run) -> EventOptions:
    """Return the `[events]` settings that the run was made with, and the defaults of any that are newer than it."""
    used = {name: value for name, value in run.info["settings"]["events"].items() if name in EventOptions.model_fields}
    return load_settings(overrides={"events": used | {"calibration": ""}}).events


def _cell_miles(road: TimeSpace, bridge_mi: float) -> NDArray[np.float32]:
    """Return the miles that each cell covers: none if it is unobserved, and extra if a neighbour is."""
    miles = road.seen * road.grid.length_mi.astype(np.float32)[:, None]
    unseen = np.pad(~road.seen, ((1, 1), (0, 0)))
    station, time = np.nonzero(road.seen & (unseen[:-2] | unseen[2:]))
    miles[station, time] = stretch_mi(road, station, time, bridge_mi)
    return miles


def _event_cells(run: Run, road: TimeSpace, bridge_mi: float) -> pd.DataFrame:
    """Return the events' cells that lie on the grid, with the columns of `RunTraffic.cells`."""
    cells = stored_cells(road, run.cells, bridge_mi)
    station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    mph = road.speed[station, time] * road.free_mph[station]
    minutes = 60 * cells["miles"] * (1 / mph.clip(1) - 1 / cells["baseline_mph"].clip(1)).clip(0)
    event = pd.Index(run.events["event_id"]).get_indexer(cells.pop("event_id"))
    return cells.assign(event=event, delay_min=minutes)[event >= 0].reset_index(drop=True)
