"""PeMS's live file, 5minagg_latest.txt: a time on the first line, then a line for each station."""

from collections.abc import Sequence

import numpy as np

from sbrtf_cli.read.clock import Timestamps, read_timestamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.numbers import NO_VALUE, bare_digits, looks_like_number
from sbrtf_cli.read.parsed import PEMS_INTERVAL_S, ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.times import looks_like_time

_FIELDS = 11


def _is_time_line(row: Sequence[str]) -> bool:
    return bool(row) and not any(cell.strip() for cell in row[1:]) and len(row[0]) > 5 and looks_like_time(row[0])


def _is_station_line(row: Sequence[str]) -> bool:
    numbers = all(cell in NO_VALUE or looks_like_number(cell) for cell in row[1:])
    return len(row) >= _FIELDS and not any(row[_FIELDS:]) and bare_digits(row[0]).isdigit() and numbers


def _read(raw: RawTable) -> ParsedTable:
    time = next(row[0].strip() for row in reversed(raw.above) if _is_time_line(row))
    raw.parsed.left_out["title or added header lines"] -= 1
    raw.set_column("timestamp", [time] * len(raw))
    stamps = read_timestamps(raw, "timestamp")
    raw.parsed.used.add("live_time")
    raw.parsed.provisional = True
    # A time some seconds past a 5-minute boundary means that boundary.
    boundary = stamps.local - stamps.local.view(np.int64) % PEMS_INTERVAL_S
    start = boundary - np.timedelta64(5 if raw.options.live_time == "end" else 0, "m")
    return finish_observations(raw, raw.ids("station"), Timestamps(start), common.pems_values(raw), 5)


LIVE = Layout(
    "PeMS live feed",
    _read,
    positions={"station": 0, "flow": 1, "occupancy": 2, "speed": 3, "observed_pct": 10},
    looks_like=_is_station_line,
    title=_is_time_line,
    own_time=common.CLEARINGHOUSE_TIME,
)
