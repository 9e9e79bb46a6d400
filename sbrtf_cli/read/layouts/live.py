"""PeMS's live file, 5minagg_latest.txt: a time on the first line, then a line for each station."""

import re
from collections.abc import Sequence

import numpy as np

from sbrtf_cli.read.clock import Stamps, read_stamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.model import Reading
from sbrtf_cli.read.numbers import NO_VALUE, whole
from sbrtf_cli.read.sheet import Sheet
from sbrtf_cli.read.times import looks_like_time

_FIELDS = 11


def _is_time_line(row: Sequence[str]) -> bool:
    return bool(row) and not any(cell.strip() for cell in row[1:]) and len(row[0]) > 5 and looks_like_time(row[0])


def _is_station_line(row: Sequence[str]) -> bool:
    numbers = all(cell in NO_VALUE or re.fullmatch(r"-?[\d.,]+([eE][+-]?\d+)?", cell) for cell in row[1:])
    return len(row) >= _FIELDS and not any(row[_FIELDS:]) and whole(row[0]).isdigit() and numbers


def _read(sheet: Sheet) -> Reading:
    time = next(row[0].strip() for row in reversed(sheet.above) if _is_time_line(row))
    sheet.reading.left_out["title or added header lines"] -= 1
    sheet.set_column("timestamp", [time] * len(sheet))
    stamps = read_stamps(sheet, "timestamp")
    sheet.reading.used.add("live_time")
    sheet.reading.provisional = True
    # Some seconds past the mark still mean that mark.
    mark = stamps.local - stamps.local.view(np.int64) % 300
    start = mark - np.timedelta64(5 if sheet.options.live_time == "end" else 0, "m")
    return finish_observations(sheet, sheet.ids("station"), Stamps(start), common.pems_values(sheet), 5)


LIVE = Layout(
    "PeMS live feed",
    _read,
    positions={"station": 0, "flow": 1, "occupancy": 2, "speed": 3, "observed_pct": 10},
    looks_like=_is_station_line,
    title=_is_time_line,
    own_time=common.CLEARINGHOUSE_TIME,
)
