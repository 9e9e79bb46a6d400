"""What reading a table gives: its content in the store's own columns and units."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

MEASURES = ("flow", "speed_mph", "occupancy", "observed_pct", "max_lane_flow")
PLAIN_MEASURES = ("flow", "flow_vph", "speed_mph", "speed_kmh", "occupancy", "occupancy_pct")
INTERVALS = (5, 15, 60)
DAY_S = 86400
PEMS_INTERVAL_S = 300
METADATA_ORIGIN = "metadata"
"""The `origin` of a station record that comes from a metadata file, rather than from a data file."""
AGENCY_SOURCES = ("CHP", "TASAS", "SWITRS", "CCRS", "LCS")
"""Logs whose ids are unique for ever. Another log may number each file's rows from 1."""


Days = tuple[dt.date, dt.date]
"""A first and a last day, both included."""


@dataclass
class ParsedTable:
    """One table's content, in the store's columns and units, with notes on how it was read.

    `observations` has `station` (dictionary), `timestamp` (seconds) and those of MEASURES that the file gives, each
    (station, timestamp) once. `interval_min` is None if the rows are too few to tell it. `stations` are metadata, or
    what a data file says in passing. `used` names the options that the result depends on. A `plain` table is not in one
    of California's fixed layouts, so its units and its clock may be other than they seem. `provisional` readings never
    replace final ones. `columns` pairs each column's heading with the key that it was read as, or "" if it was not.
    """

    name: str = ""
    layout: str = ""
    rows: int = 0
    observations: pa.Table | None = None
    interval_min: int | None = None
    interval_inferred: bool = False
    stations: pd.DataFrame | None = None
    incidents: pd.DataFrame | None = None
    details: pd.DataFrame | None = None
    log_days: dict[str, Days] = field(default_factory=dict)
    left_out: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    plain: bool = False
    provisional: bool = False
    columns: list[tuple[str, str]] = field(default_factory=list)

    def without_rows(self) -> ParsedTable:
        """Return a copy without the rows, which is still enough to tell whether the table fits a store."""
        few = self.observations
        if few is not None and self.interval_min:
            few = few.schema.empty_table()
        return replace(self, observations=few, stations=None, incidents=None, details=None)


def spans_a_day(times: NDArray[np.datetime64]) -> bool:
    """Return whether the times cover a whole day. Hourly readings then lie 23 hours apart."""
    return bool(len(times) and np.ptp(times) >= np.timedelta64(23, "h"))


def hours_of_day(times: NDArray[np.datetime64]) -> NDArray[np.int64]:
    return times.astype("datetime64[h]").view(np.int64) % 24


def has_no_afternoon(times: NDArray[np.datetime64]) -> bool:
    """Return whether the hours run from 1 to 12, as those of a 12-hour clock do without AM and PM."""
    hours = hours_of_day(times)
    return bool(len(hours) and hours.min() == 1 and hours.max() == 12)


def incident_keys(table: pd.DataFrame) -> pd.Series:
    """Return a key for each incident. Records with the same key are the same incident."""
    source = table["source"].astype(str)
    where = table["corridor"].fillna("").astype(str) + "|" + table["start"].to_numpy("datetime64[D]").astype(str)
    return source + "|" + table["incident"].astype(str) + "|" + where.where(~source.isin(AGENCY_SOURCES), "")
