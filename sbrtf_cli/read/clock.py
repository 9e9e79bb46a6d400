"""Reading a table's time columns, and converting them to the road's local time."""

import re
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbrtf_cli.read import date_order, limits, times
from sbrtf_cli.read.numbers import NO_VALUE, bare_digits
from sbrtf_cli.read.raw_table import RawTable, Times
from sbrtf_cli.read.signature import simplify

_GIVE_ZONE = "the road's zone, as in --timezone America/Los_Angeles"
_UNKNOWN_CLOCK = ("2500", "25:00", *NO_VALUE)
_SECOND = np.timedelta64(1, "s")
_HOUR = np.timedelta64(1, "h")
_NAT = np.datetime64("NaT", "s")


class Timestamps(NamedTuple):
    """Times in the road's local time, and in UTC where the file gave their zone (else NaT, or None for all)."""

    local: Times
    utc: Times | None = None

    def in_repeated_hour(self, zone: str | None) -> NDArray[np.bool_]:
        """Return which times fall in the second occurrence of the hour that the autumn clock change repeats."""
        if self.utc is None or not zone:
            return np.zeros(len(self.local), bool)
        return _to_utc(self.local, zone) < self.utc

    def a_second_earlier(self, zone: str | None) -> "Timestamps":
        """Return the times one second earlier. At a clock change, the local time then differs by an hour."""
        local = self.local - _SECOND
        utc = None if self.utc is None else self.utc - _SECOND
        return Timestamps(local, utc) if utc is None or not zone else _in_zone(local, utc, zone)

    def minutes_since(self, start: "Timestamps") -> NDArray[np.float64]:
        """Return the minutes elapsed since `start`, allowing for a clock change if the zone is known."""
        elapsed = self.local - start.local
        if self.utc is not None and start.utc is not None:
            elapsed = np.where(np.isnat(self.utc - start.utc), elapsed, self.utc - start.utc)
        return elapsed / np.timedelta64(60, "s")


def is_zone(name: str) -> bool:
    try:
        return bool(ZoneInfo(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False


def read_times(raw: RawTable, key: str, *, required: bool = True, series: bool = False) -> Times:
    """Return a column's local times in whole seconds.

    A `series` has regular steps, which can tell the order of day and month.
    """
    return read_timestamps(raw, key, required=required, series=series).local


def read_timestamps(raw: RawTable, key: str, *, required: bool = True, series: bool = False) -> Timestamps:
    """Return a column's times as `read_times` does, together with their UTC times if the file gives them."""
    return _to_road_time(raw, key, *_parse_column(raw, key, required, series))


def date_and_time(raw: RawTable, both: str, *, required: bool) -> tuple[Timestamps, NDArray[np.bool_]]:
    """Return the times in the column `both`, or else in a date and a time column, and which rows lack a time."""
    if both in raw:
        if required and not pa.types.is_timestamp(raw.column(both).type):
            _mark_period_ends_in_text(raw, raw.coded(both)[0])
        return read_timestamps(raw, both, series=required), np.zeros(len(raw), bool)
    unknown = raw.convert("time", lambda text: bare_digits(text) in _UNKNOWN_CLOCK and not required, bool)
    days = _parse_column(raw, "date", True, False)[0].astype("datetime64[D]")
    clock = raw.convert("time", times.parse_clock, "timedelta64[s]")
    if raw.parsed.plain and _holds_hours(raw, days, series=required):
        clock = clock * 60  # 17 was parsed as 00:17
    if "minute" in raw and all(bare_digits(text).isdigit() for text in raw.coded("time")[0]):
        minutes = raw.number("minute")
        raw.refuse("minute", ~np.isin(minutes, range(60)), "is not a minute from 0 to 59.")
        clock = clock - clock % _HOUR + minutes.astype("timedelta64[m]")
    clock = np.where(unknown, np.timedelta64(0, "s"), clock)
    raw.refuse("time", np.isnat(clock), "is not a time of day like 17:05 or 1705.")
    if required:
        mark_period_ends(raw, clock)
    return _to_road_time(raw, "time", days + clock, None), unknown


def _holds_hours(raw: RawTable, days: Times, *, series: bool) -> bool:
    """Return whether a time column numbers the hours. Among times like 1705, 17 is that many minutes after midnight."""
    texts = [text for text in map(bare_digits, raw.coded("time")[0]) if text not in _UNKNOWN_CLOCK]
    if not all(re.fullmatch(r"\d\d?", text) for text in texts) or not 0 < max(map(int, texts), default=0) <= 24:
        return False
    if "minute" in raw or re.fullmatch(r"hours?|hr", simplify(raw.heading("time"))):
        return True
    if not series and len(raw) == 1:
        cause = "could be an hour, or minutes after midnight. Write it like 17:00 or 00:17."
        raw.refuse("time", np.ones(1, bool), cause)
    if series and days.min() == days.max():
        # The first minutes of a day's readings look the same.
        raw.parsed.used.add("interval_min")
        stated = raw.options.interval_min
        is_finer = stated != 60 if stated else all(int(text) % 5 == 0 for text in texts)
        if is_finer:
            raw.parsed.notes.append("its times were read as minutes after midnight. For hours, give --interval 60.")
            return False
    raw.parsed.notes.append(f"its column {raw.heading('time')} was read as hours, so 17 is 17:00.")
    return True


def _mark_period_ends_in_text(raw: RawTable, texts: list[str]) -> None:
    if any(" 24:00" in text or "T24:00" in text for text in texts):
        clocks = (times.parse_clock(found[0]) for text in texts if (found := re.search(r"\d\d?:\d\d", text)))
        mark_period_ends(raw, np.array([clock for clock in clocks if clock is not None], "timedelta64[s]"))


def mark_period_ends(raw: RawTable, clock: NDArray[np.timedelta64]) -> None:
    """Take times for the ends of their periods if a day runs up to 24:00, and from after 00:00."""
    if len(clock) and clock.max() == 24 * _HOUR and 0 * _HOUR < clock.min() <= _HOUR and not raw.options.times_end:
        raw.options = replace(raw.options, times_end=True)
        raw.parsed.notes.append("its days end at 24:00 and have no 00:00, so each time was read as its period's end.")


def _parse_column(raw: RawTable, key: str, required: bool, series: bool) -> tuple[Times, Times | None]:
    """Return a column's times as written, and in UTC if any cell names its zone."""
    utc = None
    if key in raw and pa.types.is_timestamp(raw.column(key).type):
        column = raw.column(key)
        shown = _whole_seconds(column.cast(pa.timestamp(column.type.unit)))
        if zone := column.type.tz:  # converted by pandas, since on Windows Arrow may have no time-zone database
            shown, utc = _in_zone(shown, shown, zone)
        raw.refuse(key, np.isnat(shown) & required, "")
    else:
        shown, utc = _parse(raw, key, series)
        codes = raw.coded(key)[1]
        shown = shown[codes]
        utc = None if utc is None else utc[codes]
        bad = np.isnat(shown) if required else np.isnat(shown) & raw.convert(key, bool, bool)
        raw.refuse(key, bad, "is not a date and time. Write it like 2024-01-31 17:05.")
    first, last = (np.datetime64(f"{year}-01-01", "s") for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1))
    cause = f"is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct it."
    raw.refuse(key, (shown < first) | (shown >= last), cause)
    return shown if utc is not None else date_order.undo_swap_by_file_name(raw, shown), utc


def _whole_seconds(column: pa.ChunkedArray) -> Times:
    return pc.round_temporal(column, unit="second").to_numpy().astype("datetime64[s]")


def _parse(raw: RawTable, key: str, series: bool) -> tuple[Times, Times | None]:
    """Return each distinct text's time as written, and in UTC."""
    texts = raw.coded(key)[0]
    with suppress(pa.ArrowInvalid):
        return pa.array(texts, pa.string()).cast(pa.timestamp("s")).to_numpy(), None
    epochs = [None if ":" in text else times.parse_epoch(bare_digits(text)) for text in texts]
    if 2 * sum(map(bool, epochs)) > sum(map(bool, texts)):
        if not raw.options.timezone:
            raw.refuse(key, raw.convert(key, bool, bool), f"counts from 1970 in UTC. Give {_GIVE_ZONE}.")
        counted = np.array(epochs, "datetime64[s]")
        return counted, counted
    shown = date_order.parse_times(raw, key, series)
    offsets = np.array([times.utc_offset(text, raw.options.timezone) for text in texts], "timedelta64[s]")
    return shown, None if np.isnat(offsets).all() else shown - offsets


def _to_road_time(raw: RawTable, key: str, shown: Times, utc: Times | None) -> Timestamps:
    """Convert times whose zone is known to the road's zone, or warn if the road's zone is not known."""
    zone = raw.options.timezone
    written_in = raw.options.written_in
    if written_in and key in raw:
        if not zone:
            raise raw.fail(f"its mapping says that its times are in {written_in}. Give {_GIVE_ZONE}.")
        unmarked = _to_utc(shown, written_in)
        utc = unmarked if utc is None else np.where(np.isnat(utc), unmarked, utc)
    if utc is None:
        return Timestamps(shown)
    raw.parsed.used.add("timezone")
    if zone:
        return _in_zone(shown, utc, zone)
    if len(offsets := (shown - utc)[~np.isnat(utc)].astype(int)):
        hours, minutes = divmod(abs(offsets[0]) // 60, 60)
        mark = f"UTC{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}" if offsets[0] else "UTC"
        warning = f"its times are marked {mark}, and were kept as written. To be sure of them, give {_GIVE_ZONE}."
        raw.parsed.warnings += [warning] * (warning not in raw.parsed.warnings)
    return Timestamps(shown, utc)


def _in_zone(shown: Times, utc: Times, zone: str) -> Timestamps:
    local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]")
    return Timestamps(np.where(np.isnat(utc), shown, local), utc)


def _to_utc(local: Times, zone: str) -> Times:
    """Convert local times to UTC.

    A time that the clock shows twice is taken as the first, and one that it skips as the moment of the change.
    """
    codes, distinct = pd.factorize(local)
    marked = pd.DatetimeIndex(distinct).tz_localize(zone, np.ones(len(distinct), bool), "shift_forward")
    return np.append(marked.tz_convert(None).to_numpy("datetime64[s]"), _NAT)[codes]
