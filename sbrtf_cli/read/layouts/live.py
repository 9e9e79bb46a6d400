"""PeMS's live file, such as 5minagg_latest.txt: a time on the first line, then a line for each station."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from sbrtf_cli.read.clock import Timestamps, read_timestamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.layouts.repeats import AUTUMN_HOUR
from sbrtf_cli.read.numbers import NO_VALUE, bare_digits, looks_like_number
from sbrtf_cli.read.parsed import PEMS_INTERVAL_S, ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.times import looks_like_time

_FIELDS = 11
_USUAL_ZONE = "America/Los_Angeles"
# A file is written about this long after its time. The least allows for a slow clock on this machine.
_LEAST_LAG_S, _GREATEST_LAG_S = -600, 3600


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
    shown = stamps.local[0]
    start = _interval_start(raw, (shown - shown.view(np.int64) % PEMS_INTERVAL_S).item())
    if start.fold:
        raw.parsed.left_out[AUTUMN_HOUR] += len(raw)
        return raw.parsed
    times = Timestamps(np.full(len(raw), np.datetime64(start, "s")))
    return finish_observations(raw, raw.ids("station"), times, common.pems_values(raw), 5)


def _interval_start(raw: RawTable, shown: datetime) -> datetime:
    """Return when the file's interval began, with `fold` set if that was in the second pass of autumn's repeated hour.

    The time in the file is the same in both passes. Only the time at which it was written tells them apart.
    """
    zone = ZoneInfo(raw.options.timezone or _USUAL_ZONE)
    lead = timedelta(seconds=PEMS_INTERVAL_S if raw.options.live_time == "end" else 0)
    first, second = (shown.replace(tzinfo=zone, fold=fold).astimezone(UTC) for fold in (0, 1))
    if first > second:  # the zone skips this time in spring, so the file does not follow its changes
        return shown - lead
    moment = second if first < second and _was_written_soon_after(Path(raw.file), second) else first
    return (moment - lead).astimezone(zone).replace(tzinfo=None)


def _was_written_soon_after(path: Path, time: datetime) -> bool:
    try:
        return _LEAST_LAG_S <= path.stat().st_mtime - time.timestamp() < _GREATEST_LAG_S
    except OSError:  # a member of an archive
        return False


LIVE = Layout(
    "PeMS live feed",
    _read,
    positions={"station": 0, "flow": 1, "occupancy": 2, "speed": 3, "observed_pct": 10},
    looks_like=_is_station_line,
    title=_is_time_line,
    own_time=common.CLEARINGHOUSE_TIME,
)
