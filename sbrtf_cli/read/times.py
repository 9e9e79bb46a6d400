"""Parsing single dates and times, as agencies write them and spreadsheets rewrite them."""

import calendar
import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise
from zoneinfo import ZoneInfo

from sbrtf_cli.read.parsed import DAY_S, Days

ORDERS = ("mdy", "dmy")
TIME_MARKS = ("start", "end")
"""Which end of its period a reading's time may stand for."""

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = r"(\d{1,2}):(\d\d)(?::(\d\d)([.,]\d+)?)?\s*(?:([ap])\.?m\.?)?"
_ZONE = r"z|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?|utc|gmt|[ecmp][sd]t"
_STAMP = re.compile(rf"(.+?)(?:(?:,?\s+|t){_CLOCK}\s*(?:{_ZONE})?)?")
_MARKED = re.compile(rf"\d:\d\d[\d:.,]*\s*(?:[ap]\.?m\.?)?\s*({_ZONE})$")
_AMERICAN_HOURS = {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
# Matched first, since most of the time that a small Clearinghouse file takes would go on the general patterns.
_AS_PEMS_WRITES = re.compile(r"(\d\d)/(\d\d)/(\d{4}) ([01]\d|2[0-3]):(\d\d):(\d\d)", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)")
_DAY_NAME = re.compile(r"(\d\d?)[-. ]*([a-z]{3})[a-z]*[-., ]*(\d{4}|\d\d)")
_NAME_DAY = re.compile(r"([a-z]{3})[a-z]*[-. ]+(\d\d?)[-, ]+(\d{4}|\d\d)")
_SERIAL = re.compile(r"[2-7]\d{4}([.,]\d+)?")
_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)[_-](\d\d)(?:[_-](\d\d))?(?!\d)")
_EXCEL_EPOCH = dt.datetime(1899, 12, 30)
_EPOCH = re.compile(r"(\d{9,10})(\d{3}|\d{6}|\d{9})?([.,]\d+)?")


def parse_time(text: str, order: str) -> dt.datetime | None:
    """Return the time as written, or None if it is invalid with day and month in this order. A zone is ignored."""
    if quick := _AS_PEMS_WRITES.fullmatch(text):
        one, other, year, hour, minute, second = map(int, quick.groups())
        month, number = (one, other) if order == "mdy" else (other, one)
        try:
            return dt.datetime(year, month, number, hour, minute, second)
        except ValueError:
            return None
    text = " ".join(text[:80].lower().split()).removesuffix(".0")
    if _SERIAL.fullmatch(text):
        return _EXCEL_EPOCH + dt.timedelta(seconds=round(float(text.replace(",", ".")) * DAY_S))
    if len(text) >= 12 and (packed := _parse_digits(text)):
        return packed
    match = _STAMP.fullmatch(text)
    with suppress(ValueError, OverflowError):
        if match and (day := _parse_day(match[1], order)):
            return day + _clock(*match.groups()[1:])
    return None


def utc_offset(text: str, zone: str | None) -> int | None:
    """Return the seconds by which a time says that it is ahead of UTC, or None if it does not say.

    An abbreviation is read as the road's `zone` uses it, if it does: CST is not the same in Taipei and Chicago.
    """
    match = not _AS_PEMS_WRITES.fullmatch(text) and _MARKED.search(text[:80].lower())
    if not match:
        return None
    if offset := re.search(r"([+-])(\d\d?):?(\d\d)?$", match[1]):
        return int(f"{offset[1]}1") * (3600 * int(offset[2]) + 60 * int(offset[3] or 0))
    for month in (1, 7) if zone else ():
        there = dt.datetime(2024, month, 1, tzinfo=ZoneInfo(zone or ""))
        if f"{there:%Z}".lower() == match[1]:
            return int((there.utcoffset() or dt.timedelta()).total_seconds())
    return 3600 * _AMERICAN_HOURS.get(match[1], 0)


def parse_epoch(text: str) -> int | None:
    """Return seconds since 1970 from a count of seconds, milliseconds, microseconds or nanoseconds, or None."""
    match = _EPOCH.fullmatch(text)
    # 2024031408 is a date and hour, and would be a count in 2034.
    return int(match[1]) if match and not (_parse_digits(text) or _parse_digits(f"{text}00")) else None


def _parse_digits(text: str) -> dt.datetime | None:
    """Parse a time written as 202403140805 or 20240314080500, with or without a T."""
    if match := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)t?(\d\d)(\d\d)(\d\d)?", text):
        with suppress(ValueError):
            return dt.datetime(*(int(part or 0) for part in match.groups()))  # type: ignore[arg-type]
    return None


def _parse_day(text: str, order: str) -> dt.datetime | None:
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "", text)
    if (match := _YEAR_FIRST.fullmatch(text)) and (match[2] or len(text) == 8):
        year, _, month, day = match.groups()
    elif match := _YEAR_LAST.fullmatch(text):
        month, _, day, year = match.groups()
        month, day = (month, day) if order == "mdy" else (day, month)
    elif match := _DAY_NAME.fullmatch(text):
        day, month, year = match.groups()
    elif match := _NAME_DAY.fullmatch(text):
        month, day, year = match.groups()
    else:
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 80 else 2000
    return dt.datetime(century + int(year), int(month) if month.isdigit() else _MONTHS.index(month) + 1, int(day))


def _clock(
    hour: str | None, minute: str | None, second: str | None, part: str | None, half: str | None
) -> dt.timedelta:
    hours, minutes, seconds = int(hour or 0), int(minute or 0), int(second or 0)
    if (hours, minutes, seconds) > (24, 0, 0) or max(minutes, seconds) > 59 or (half and hours > 12):
        raise ValueError("no such time of day")
    hours = hours % 12 + 12 * (half == "p") if half else hours
    return dt.timedelta(hours=hours, minutes=minutes, seconds=seconds + round(float(f"0.{(part or '.0')[1:]}")))


def parse_clock(text: str) -> dt.timedelta | None:
    """Parse a time of day: 8:07, 8:07:00 AM, or 807 as crash records write it. Return None if it is none."""
    text = " ".join(text.lower().split())
    if digits := re.fullmatch(r"(\d{1,4})(\.0)?", text):
        text = f"{int(digits[1]) // 100}:{int(digits[1]) % 100:02}"
    elif re.fullmatch(r"0?[.,]\d+", text):  # a spreadsheet's fraction of a day
        return dt.timedelta(seconds=round(float(text.replace(",", ".")) * DAY_S))
    match = re.fullmatch(_CLOCK, text)
    with suppress(ValueError):
        return _clock(*match.groups()) if match else None
    return None


def looks_like_time(text: str) -> bool:
    return any(parse_time(text, order) for order in ORDERS)


def runs_through_midnight(times: Sequence[dt.datetime]) -> bool:
    """Return whether two of the times lie on different days and at most an hour apart.

    A series of readings does so in only one order of day and month.
    """
    hour = dt.timedelta(hours=1)
    return any(early.date() != late.date() and late - early <= hour for early, late in pairwise(sorted(times)))


def days_in_name(name: str) -> Days | None:
    """Return the day or month in a file name such as d04_text_meta_2021_03_19.txt, or in its archive's name."""
    parts = [re.split(r"[/\\]", part)[-1] for part in name.split("!")]
    for match in filter(None, map(_IN_NAME.search, reversed(parts))):
        with suppress(ValueError):
            first = dt.date(int(match[1]), int(match[2]), int(match[3] or 1))
            return first, first if match[3] else first.replace(day=calendar.monthrange(first.year, first.month)[1])
    return None
