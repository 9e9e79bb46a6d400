"""The options for reading a file."""

import datetime as dt
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file that the file may not say itself. Most are flags of `sbrtf ingest`."""

    station: str | None = None
    date: dt.date | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    interval_min: int | None = None
    keep_details: bool = False
    timezone: str | None = None  # the road's time zone
    wide: str | None = None
    station_from_name: bool = False
    live_time: str | None = None
    # The rest come from a column mapping.
    written_in: str | None = None  # the zone of times that do not name one
    times_end: bool = False
    county_numbers: str | None = None
