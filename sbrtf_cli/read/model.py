"""What reading takes and gives: options, the normalised tables, and the errors."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from sbrtf_cli.errors import SbrtfError

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

MEASURES = ("flow", "speed_mph", "occupancy", "observed_pct", "max_lane_flow")
PLAIN_MEASURES = ("flow", "flow_vph", "speed_mph", "speed_kmh", "occupancy", "occupancy_pct")
INTERVALS = (5, 15, 60)
KM_PER_MILE = 1.609344

Days = tuple[dt.date, dt.date]
"""A first and a last day, both included."""


class BadFileError(SbrtfError):
    """One file cannot be taken. `path` is the file on disk; `name` also names the archive member or sheet."""

    def __init__(self, name: str, cause: str, line: int | None = None) -> None:
        super().__init__(name, cause, line)
        self.name, self.cause, self.line = name, cause, line
        self.path = Path(name)

    def __str__(self) -> str:
        return f"{self.name}{f', line {self.line}' if self.line else ''}: {self.cause}"


class UnknownFileError(BadFileError):
    """A file is in no known layout. It is `suspect` if it was probably meant as data."""

    suspect = False


class SuspectFileError(UnknownFileError):
    suspect = True


@dataclass(frozen=True)
class ReadOptions:
    """What a file may not say itself."""

    station: str | None = None
    date: dt.date | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    interval_min: int | None = None
    keep_details: bool = False
    timezone: str | None = None  # the road's
    wide: str | None = None
    station_from_name: bool = False
    live_time: str | None = None
    # The rest come from a column mapping.
    written_in: str | None = None  # the zone of times that carry no mark
    times_end: bool = False
    county_numbers: str | None = None


@dataclass
class Reading:
    """One table's content.

    `observations` has `station` (dictionary), `timestamp` (seconds) and those of MEASURES that the file gives, each
    (station, timestamp) once. `interval_min` is None if the rows are too few to tell it. `stations` are metadata, or
    what a data file says in passing. `used` names the options that the result depends on. A `plain` table is
    not in one of California's fixed layouts, so its units and its clock may be other than they seem. `provisional`
    readings never replace final ones.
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

    def outline(self) -> Reading:
        """The same without its bulk: enough to tell whether it fits a store."""
        few = self.observations
        if few is not None and self.interval_min:
            few = few.schema.empty_table()
        return replace(self, observations=few, stations=None, incidents=None, details=None)


def simplify(heading: str) -> str:
    """A heading without case, spaces or punctuation: `% Observed` is pctobserved."""
    return re.sub(r"[\W_]+", "", heading.casefold().replace("%", "pct"))
