"""Put a stored run's faults and event cells back on its time-space diagram."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.tensors.grid import Cells, Grid


def stored_diagram(grid: Grid, expected: dict[str, Cells], probability: Cells, faults: pd.DataFrame) -> TimeSpace:
    """Build the diagram in which the events were found. A run keeps the readings of its lone jumps, so blank those."""
    faulty = np.zeros((grid.shape[0], len(grid.times)), bool)
    stations = pd.Index(grid.stations["station"]).get_indexer(faults["station"])
    firsts, stops = (grid.times.searchsorted(faults[name].to_numpy("M8[s]")) for name in ("start", "end"))
    for station, first, stop in zip(stations, firsts, stops, strict=True):
        faulty[station, first:stop] |= station >= 0
    return TimeSpace.of(grid, expected, probability).without(faulty)


def stored_cells(road: TimeSpace, cells: pd.DataFrame, bridge_mi: float) -> pd.DataFrame:
    """Return those of a table of event cells that lie on the diagram.

    The columns are `event_id`, the `station` and `time` indices, `miles`, `delay_veh_h` and `baseline_mph`.
    """
    station, time = road.grid.locate(cells)
    cells = cells.reindex(columns=["event_id", "delay_veh_h", "baseline_mph"]).assign(station=station, time=time)
    cells = cells[(station >= 0) & (time >= 0)].astype({"delay_veh_h": float, "baseline_mph": float})
    where = station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    miles = stretch_mi(road, station, time, bridge_mi) * road.seen[where]
    # Release 0.2 kept each cell's delay but no baseline. Release 0.1 kept neither, and used the expected speed.
    with np.errstate(invalid="ignore", divide="ignore"):
        share = road.speed[where] / (1 - cells["delay_veh_h"] / (cell_delay(road, station, time, np.inf) * miles))
    implied_mph = share.where(np.isfinite(share) & (share > 0), road.expected_speed[where]) * road.free_mph[station]
    baseline_mph = cells["baseline_mph"].fillna(implied_mph)
    implied_delay = pd.Series(cell_delay(road, station, time, baseline_mph.to_numpy()) * miles, cells.index)
    delay = cells["delay_veh_h"].fillna(implied_delay)
    return cells.assign(miles=miles, delay_veh_h=delay, baseline_mph=baseline_mph).reset_index(drop=True)
