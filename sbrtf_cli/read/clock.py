"""A table's time columns, on the road's clock."""

from contextlib import suppress
from typing import NamedTuple
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbrtf_cli.read import date_order, limits, times
from sbrtf_cli.read.numbers import NO_VALUE, whole
from sbrtf_cli.read.sheet import Sheet, Times

_GIVE_ZONE = "the road's zone, as in --timezone America/Los_Angeles"
_UNKNOWN_CLOCK = ("2500", "25:00", *NO_VALUE)
_SECOND = np.timedelta64(1, "s")
_NAT = np.datetime64("NaT", "s")


class Stamps(NamedTuple):
    """Times on the road's clock, and in UTC where the file gave their zone (else NaT, or None for all)."""

    local: Times
    utc: Times | None = None

    def second_pass(self, zone: str | None) -> NDArray[np.bool_]:
        """Which times fall in the repeat of the hour that the autumn clock change shows twice."""
        if self.utc is None or not zone:
            return np.zeros(len(self.local), bool)
        return _to_utc(self.local, zone) < self.utc

    def a_second_earlier(self, zone: str | None) -> "Stamps":
        """One second before each time, which at a clock change is an hour away on the clock."""
        local, utc = self.local - _SECOND, None if self.utc is None else self.utc - _SECOND
        return Stamps(local, utc) if utc is None or not zone else _in_zone(local, utc, zone)

    def minutes_since(self, start: "Stamps") -> NDArray[np.float64]:
        """Elapsed time, which differs from the clock's across a clock change."""
        elapsed = self.local - start.local
        if self.utc is not None and start.utc is not None:
            elapsed = np.where(np.isnat(self.utc - start.utc), elapsed, self.utc - start.utc)
        return elapsed / np.timedelta64(60, "s")


def is_zone(name: str) -> bool:
    try:
        return bool(ZoneInfo(name))
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return False


def read_times(sheet: Sheet, key: str, *, required: bool = True, series: bool = False) -> Times:
    """A column's times in whole seconds. A `series` has regular steps, which can tell the order of day and month."""
    return read_stamps(sheet, key, required=required, series=series).local


def read_stamps(sheet: Sheet, key: str, *, required: bool = True, series: bool = False) -> Stamps:
    return _on_the_road(sheet, key, *_as_written(sheet, key, required, series))


def date_and_time(sheet: Sheet, both: str, *, required: bool) -> tuple[Stamps, NDArray[np.bool_]]:
    """Times from the column `both`, or else from a date and a time column; and which rows have only the date."""
    if both in sheet:
        return read_stamps(sheet, both, series=required), np.zeros(len(sheet), bool)
    unknown = sheet.mapped("time", lambda text: whole(text) in _UNKNOWN_CLOCK and not required, bool)
    clock = np.where(unknown, np.timedelta64(0, "s"), sheet.mapped("time", times.parse_clock, "timedelta64[s]"))
    sheet.refuse("time", np.isnat(clock), "is not a time of day like 17:05 or 1705.")
    days = _as_written(sheet, "date", True, False)[0].astype("datetime64[D]")
    return _on_the_road(sheet, "time", days + clock, None), unknown


def _as_written(sheet: Sheet, key: str, required: bool, series: bool) -> tuple[Times, Times | None]:
    """What the cells show, and the same in UTC if any names its zone."""
    utc = None
    if key in sheet and pa.types.is_timestamp(sheet.column(key).type):
        column = sheet.column(key)
        shown = _whole_seconds(pc.local_timestamp(column) if column.type.tz else column)
        utc = _whole_seconds(column.cast(pa.timestamp(column.type.unit))) if column.type.tz else None
        sheet.refuse(key, np.isnat(shown) & required, "")
    else:
        shown, utc = _parse(sheet, key, series)
        codes = sheet.coded(key)[1]
        shown, utc = shown[codes], None if utc is None else utc[codes]
        bad = np.isnat(shown) if required else np.isnat(shown) & sheet.mapped(key, bool, bool)
        sheet.refuse(key, bad, "is not a date and time. Write it like 2024-01-31 17:05.")
    first, last = (np.datetime64(f"{year}-01-01", "s") for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1))
    cause = f"is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct it."
    sheet.refuse(key, (shown < first) | (shown >= last), cause)
    return shown if utc is not None else date_order.follow_stated_days(sheet, shown), utc


def _whole_seconds(column: pa.ChunkedArray) -> Times:
    return pc.round_temporal(column, unit="second").to_numpy().astype("datetime64[s]")


def _parse(sheet: Sheet, key: str, series: bool) -> tuple[Times, Times | None]:
    """Each distinct text's time as shown, and in UTC."""
    texts = sheet.coded(key)[0]
    with suppress(pa.ArrowInvalid):
        return pa.array(texts, pa.string()).cast(pa.timestamp("s")).to_numpy(), None
    epochs = [None if ":" in text else times.parse_epoch(whole(text)) for text in texts]
    if 2 * sum(map(bool, epochs)) > sum(map(bool, texts)):
        if not sheet.options.timezone:
            sheet.refuse(key, sheet.mapped(key, bool, bool), f"counts from 1970 in UTC. Give {_GIVE_ZONE}.")
        counted = np.array(epochs, "datetime64[s]")
        return counted, counted
    shown = date_order.parse_times(sheet, key, series)
    offsets = np.array([times.utc_offset(text, sheet.options.timezone) for text in texts], "timedelta64[s]")
    return shown, None if np.isnat(offsets).all() else shown - offsets


def _on_the_road(sheet: Sheet, key: str, shown: Times, utc: Times | None) -> Stamps:
    zone, written_in = sheet.options.timezone, sheet.options.written_in
    if written_in and key in sheet:
        if not zone:
            raise sheet.fail(f"its mapping says that its times are in {written_in}. Give {_GIVE_ZONE}.")
        unmarked = _to_utc(shown, written_in)
        utc = unmarked if utc is None else np.where(np.isnat(utc), unmarked, utc)
    if utc is None:
        return Stamps(shown)
    sheet.reading.used.add("timezone")
    if zone:
        return _in_zone(shown, utc, zone)
    if len(offsets := (shown - utc)[~np.isnat(utc)].astype(int)):
        hours, minutes = divmod(abs(offsets[0]) // 60, 60)
        mark = f"UTC{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}" if offsets[0] else "UTC"
        warning = f"its times are marked {mark}, and were kept as written. To be sure of them, give {_GIVE_ZONE}."
        sheet.reading.warnings += [warning] * (warning not in sheet.reading.warnings)
    return Stamps(shown, utc)


def _in_zone(shown: Times, utc: Times, zone: str) -> Stamps:
    local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy("datetime64[s]")
    return Stamps(np.where(np.isnat(utc), shown, local), utc)


def _to_utc(local: Times, zone: str) -> Times:
    """A time that the clock shows twice is taken as the first, and one that it skips as the moment it jumps."""
    codes, distinct = pd.factorize(local)
    marked = pd.DatetimeIndex(distinct).tz_localize(zone, np.ones(len(distinct), bool), "shift_forward")
    return np.append(marked.tz_convert(None).to_numpy("datetime64[s]"), _NAT)[codes]
