"""Read one corridor from the store into a grid."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.grid import COLUMNS, Cells, Grid
from sbrtf_cli.tensors.screening import IMPOSSIBLE_LANE_VPH, screen

Day: TypeAlias = date | pd.Timestamp | None

_STATION_COLUMNS = ["station", "postmile", "length_mi", "lanes", "name", "latitude", "longitude"]
_DEFAULT_LENGTH_MI = 0.5  # typical of PeMS; for a station with neither a length nor a neighbour


def date_range(store: Store, corridor: str, first_day: Day, last_day: Day) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last day to read: the dates asked for, limited to those in the store."""
    earliest, latest = (time.normalize() for time in store.span(corridor))
    first = max(earliest, pd.Timestamp(first_day or earliest).normalize())
    last = min(latest, pd.Timestamp(last_day or latest).normalize())
    if first > last:
        raise SbrtfError(f"{corridor} has data from {earliest:%Y-%m-%d} to {latest:%Y-%m-%d}, none on those dates.")
    return first, last


def station_table(
    store: Store, corridor: str, as_of: pd.Timestamp, wanted: Sequence[str] | None = None
) -> tuple[pd.DataFrame, int]:
    """Return the stations from upstream to downstream, and the direction of travel.

    They are the `wanted` ones, or else all on the mainline. One with no length gets it from the station spacing.
    """
    # In NumPy, since `update` asks for every corridor every five minutes, and pandas takes five times as long.
    table = store.stations(corridor, as_of=as_of)
    ids, lane_type = (np.array(table[name].fillna("").tolist(), str) for name in ("station", "lane_type"))
    postmile, length = (table[name].to_numpy(float, na_value=np.nan) for name in ("postmile", "length_mi"))
    placed = ~np.isnan(postmile)
    chosen = np.flatnonzero(placed & (np.isin(ids, list(wanted)) if wanted else lane_type == "ML"))
    if not len(chosen):
        remedy = "Ingest its station list, with ML as the lane_type, or name other lanes' stations with --stations."
        raise SbrtfError(f"{corridor} has no {'such' if wanted else 'mainline'} station with a postmile. {remedy}")
    travel = int(table["travel"].iloc[chosen[0]])
    along = travel * postmile
    spacing = np.full(len(table), np.nan)
    for name in set(lane_type[chosen]) - {""}:
        alike = placed & (lane_type == name)
        spacing[alike] = _spacing(along[alike])
    chosen = chosen[np.lexsort((ids[chosen], along[chosen]))]
    columns = {name: table[name].array[chosen] for name in _STATION_COLUMNS}
    columns["length_mi"] = np.where(length > 0, length, spacing)[chosen]
    return pd.DataFrame(columns, copy=False), travel


def _spacing(along: np.ndarray) -> np.ndarray:
    """Return the length of road that each station covers, from midpoint to midpoint between its neighbours.

    Stations at the same postmile share that length equally.
    """
    places, place_of, sharing = np.unique(along, return_inverse=True, return_counts=True)
    spans = np.gradient(places) if len(places) > 1 else np.array([_DEFAULT_LENGTH_MI])
    return (spans / sharing)[place_of]


def read_grid(
    store: Store,
    corridor: str,
    *,
    first_day: Day = None,
    last_day: Day = None,
    stations: Sequence[str] | None = None,
    variables: Sequence[str] = tuple(COLUMNS),
    min_observed_pct: float = 50,
) -> Grid:
    """Read a corridor's stored readings into a grid, with the imputed ones blank.

    Variables and stations that have no rows are left out.
    """
    first, last = date_range(store, corridor, first_day, last_day)
    table, travel = station_table(store, corridor, last, stations)
    interval = store.interval_min or 5
    days = (last - first).days + 1
    slots = days * 1440 // interval
    row_of = {name: row for row, name in enumerate(table["station"].tolist())}
    values = {name: np.full((len(table), slots), np.nan, np.float32) for name in COLUMNS if name in variables}
    has_rows = np.zeros(len(table), bool)
    has_column = set()
    for batch in store.observations(corridor, first, last + pd.Timedelta(days=1), list(row_of)):
        names = (
            batch["station"] if pa.types.is_dictionary(batch["station"].type) else batch["station"].dictionary_encode()
        )
        row = np.array([row_of.get(name, -1) for name in names.dictionary.to_pylist()])[names.indices.to_numpy()]
        slot = (batch["timestamp"].to_numpy() - first.to_datetime64()) // np.timedelta64(interval, "m")
        has_rows[row] = True
        measured = ~(batch["observed_pct"].to_numpy(zero_copy_only=False) < min_observed_pct)
        place = (row * slots + slot)[measured]
        for name, cells in values.items():
            column = batch[COLUMNS[name]]
            if column.null_count < len(column):
                has_column.add(name)
                cells.ravel()[place] = column.to_numpy(zero_copy_only=False)[measured]
        if "flow" in values:
            # The grid holds only totals. Where one lane's count is impossible, make the total so for screening to find.
            busiest = batch["max_lane_flow"].to_numpy(zero_copy_only=False)[measured]
            values["flow"].ravel()[place[busiest >= IMPOSSIBLE_LANE_VPH * interval / 60]] = np.inf
    if not has_column:
        raise SbrtfError(
            f"{corridor} has no {' or '.join(variables)} readings for these stations from {first:%Y-%m-%d} to "
            f"{last:%Y-%m-%d}. `sbrtf status` shows what is stored."
        )
    kept: dict[str, Cells] = {
        name: (cells if has_rows.all() else cells[has_rows]).reshape(has_rows.sum(), days, -1)
        for name, cells in values.items()
        if name in has_column
    }
    table = table if has_rows.all() else table[has_rows].reset_index(drop=True)
    return Grid(corridor, table, travel, first, interval, kept)


def load_grid(store: Store, corridor: str, **selection: Any) -> Grid:
    """Read a grid as `read_grid` does, and blank its faulty readings."""
    return screen(read_grid(store, corridor, **selection))[0]


def weekdays_only(grid: Grid) -> Grid:
    """Return the grid with Saturdays and Sundays blank."""
    weekend = grid.weekend[:, None]
    return replace(grid, values={name: np.where(weekend, np.nan, cells) for name, cells in grid.values.items()})
