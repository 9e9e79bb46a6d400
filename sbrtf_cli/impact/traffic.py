"""Prepare a run's readings and event cells for working out delay and travel times."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.recurrence import QueueRecurrence
from sbrtf_cli.events.stored import stored_cells, stored_diagram
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.events.weights import Weights, read_weights, shipped_weights
from sbrtf_cli.runs import Run
from sbrtf_cli.settings import load_settings
from sbrtf_cli.tensors.grid import Grid
from sbrtf_kernels.windows import true_cells

logger = logging.getLogger(__name__)

_PAST_STRETCH_MI = 0.5  # an incident may lie this far beyond the road that its nearest station covers
_USUAL_FREE_MPH = 65  # only to weigh one cell against another on a road with no speeds


@dataclass(frozen=True)
class RunTraffic:
    """A run with its time-space diagram, `road`, in which detector faults are blank.

    `miles` is the length of road that each (station, time) cell covers. `cells` are the events' cells on the grid:
    `event` (a row of the run's events), `station` and `time` indices, `miles`, `baseline_mph`, `delay_veh_h`, and
    `delay_min` for one vehicle. `rejected` marks the cells of events that a person found not to be real.
    """

    run: Run
    options: EventOptions
    road: TimeSpace
    miles: NDArray[np.float32]
    cells: pd.DataFrame
    rejected: NDArray[np.bool_]

    @classmethod
    def of(cls, run: Run, not_real: Collection[str] = ()) -> "RunTraffic":
        road = stored_diagram(run.grid, run.expected, run.probability, run.faults)
        options = event_options(run)
        cells = stored_cells(road, run.cells, options.bridge_mi)
        event = pd.Index(run.events["event_id"]).get_indexer(cells.pop("event_id"))
        cells = cells.assign(event=event)[event >= 0].reset_index(drop=True)
        traffic = cls(run, options, road, _cell_miles(road, options.bridge_mi), cells, np.zeros((0, 0), bool))
        station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
        baseline = cells["baseline_mph"].to_numpy() / road.free_mph[station]
        cells["delay_min"] = traffic.added_minutes(station, time, baseline).clip(0)
        rejected = run.events["event_id"].isin(not_real).to_numpy()
        return replace(traffic, rejected=traffic.by_cell(rejected, False)).keeping(~rejected)

    def keeping(self, wanted: NDArray[np.bool_]) -> "RunTraffic":
        """Return the same road with only the wanted ones of its events."""
        if wanted.all():
            return self
        events = self.run.events[wanted].reset_index(drop=True)
        run = replace(
            self.run, events=events, cells=self.run.cells[self.run.cells["event_id"].isin(events["event_id"])]
        )
        cells = self.cells[wanted[self.cells["event"]]].reset_index(drop=True)
        return replace(self, run=run, cells=cells.assign(event=(wanted.cumsum() - 1)[cells["event"]]))

    def by_cell(self, values: NDArray, elsewhere: Any) -> NDArray:
        """Return a (station, time) array with each event's value in its cells."""
        spread = np.full(self.miles.shape, elsewhere, values.dtype)
        spread[self.cells["station"], self.cells["time"]] = values[self.cells["event"]]
        return spread

    @property
    def grid(self) -> Grid:
        return self.road.grid

    @property
    def has_delay(self) -> bool:
        return self.road.has_delay

    @cached_property
    def recurrence(self) -> QueueRecurrence:
        return QueueRecurrence.of(self.road, self.options.bridge_mi)

    def nearest_observed(self, along: NDArray, time: NDArray) -> NDArray[np.intp]:
        """Return the nearest station that was reporting at each place and time, or −1 if none is near."""
        on_grid = (time >= 0) & (time < self.miles.shape[1])
        miles = self.miles[:, time * on_grid].T
        # A station beside an unobserved one covers more road, all of it on that side.
        past = np.abs(along[:, None] - self.grid.along_mi) - self.grid.length_mi / 2
        reaches = (miles > 0) & (past <= miles - self.grid.length_mi + _PAST_STRETCH_MI)
        return np.where(on_grid & reaches.any(axis=1), np.where(reaches, past, np.inf).argmin(axis=1), -1)

    def added_minutes(self, station: NDArray, time: NDArray, baseline: NDArray) -> NDArray:
        """Return the minutes that these cells add to a driver's trip at the `baseline` share of free-flow speed."""
        free_mph = np.nan_to_num(self.road.free_mph, nan=_USUAL_FREE_MPH)[station]
        mph, baseline_mph = ((share * free_mph).clip(1) for share in (self.road.speed[station, time], baseline))
        return 60 * self.miles[station, time] * (1 / mph - 1 / baseline_mph)

    def added_delay(self, station: NDArray, time: NDArray, baseline: NDArray) -> NDArray:
        """Return these cells' vehicle-hours beyond those at the `baseline`, or without flow their `added_minutes`.

        A cell that is faster than its baseline counts as negative.
        """
        minutes = self.added_minutes(station, time, baseline)
        if not self.has_delay:
            return minutes
        slower = (
            cell_delay(self.road, station, time, baseline * self.road.free_mph[station]) * self.miles[station, time]
        )
        return np.where(minutes > 0, slower, minutes / 60 * self.road.observed["flow"][station, time])


def event_options(run: Run) -> EventOptions:
    """Return the `[events]` settings that the run was made with, and the defaults of any that are newer than it."""
    used = {name: value for name, value in run.info["settings"]["events"].items() if name in EventOptions.model_fields}
    return load_settings(overrides={"events": used | {"calibration": ""}}).events


def run_weights(run: Run) -> Weights:
    """Return the weights that the run was made with, or the shipped ones if its calibration file cannot be read."""
    if file := run.info["settings"]["events"].get("calibration"):
        try:
            return read_weights(Path(file))
        except SbrtfError:
            logger.warning("The calibration %s cannot be read, so the shipped weights judge the incidents.", file)
    return shipped_weights()


def _cell_miles(road: TimeSpace, bridge_mi: float) -> NDArray[np.float32]:
    """Return the miles that each cell covers: none if it is unobserved, and extra if a neighbour is."""
    miles = road.seen * road.grid.length_mi.astype(np.float32)[:, None]
    unseen = np.pad(~road.seen, ((1, 1), (0, 0)))
    station, time = true_cells(road.seen & (unseen[:-2] | unseen[2:]))
    miles[station, time] = stretch_mi(road, station, time, bridge_mi)
    return miles
