"""Checking the options of an ingest, and recording those that a file's result can depend on."""

import datetime as dt
import json
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbrtf_cli.errors import UsageError
from sbrtf_cli.read.clock import is_zone
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.read.parsed import INTERVALS, PLAIN_MEASURES
from sbrtf_cli.read.sources import bare_name, partitions
from sbrtf_cli.read.times import ORDERS, TIME_MARKS, days_in_name

_DECIMAL_MARKS = {"point": ".", "comma": ","}
_AS_GIVEN = ("station", "date_order", "encoding", "interval_min", "keep_details", "timezone", "wide", "live_time")


@dataclass(frozen=True)
class IngestSettings:
    """How to read the files, and which corridors to keep."""

    options: ReadOptions
    corridors: list[str]
    mapping: Layout | None = None
    mapping_digest: str | None = None

    def settings_for(self, path: Path) -> dict[str, Any]:
        """Return everything besides its content that could change what a file gives, as the store records it."""
        given, named = vars(self.options), days_in_name(path.name)
        day = self.options.date or (named and named[0])
        return (
            {name: given[name] for name in _AS_GIVEN}
            | {
                "corridors": self.corridors,
                "columns": self.mapping_digest,
                "date": day and str(day),
                "decimal": {mark: name for name, mark in _DECIMAL_MARKS.items()}.get(self.options.decimal or ""),
            }
            | settings_in_path(path, self.options.station_from_name)
        )


def settings_in_path(path: Path, station_from_name: bool) -> dict[str, Any]:
    """Return the settings that a file's name and folders give, by which two files with one content can differ."""
    return {"station_from_name": bare_name(path.name) if station_from_name else None, "folders": partitions(str(path))}


def options_as_recorded(settings: str) -> ReadOptions:
    """Return the options with which an earlier ingest read a file."""
    earlier = json.loads(settings)
    return read_options(**{name: earlier[name] for name in (*_AS_GIVEN, "date", "decimal") if name in earlier})


def read_options(
    station: str | None = None, date: str | dt.date | None = None, decimal: str | None = None, **others: Any
) -> ReadOptions:
    """Check the options as a user gives them, and return them as ReadOptions."""
    _check_choice("--decimal", decimal, _DECIMAL_MARKS)
    options = ReadOptions(
        station and station.strip(), parse_day("--date", date), decimal=_DECIMAL_MARKS.get(decimal or ""), **others
    )
    _check_choice("--date-order", options.date_order, ORDERS)
    _check_choice("--interval", options.interval_min, INTERVALS)
    _check_choice("--wide", options.wide, PLAIN_MEASURES)
    _check_choice("--live-time", options.live_time, TIME_MARKS)
    _check_encoding(options.encoding)
    check_zone(options.timezone)
    if options.station and options.station_from_name:
        raise UsageError("give --station or --station-from-name, not both.")
    return options


def check_zone(timezone: str | None) -> None:
    if timezone and not is_zone(timezone):
        raise UsageError(f"--timezone '{timezone}' is not a zone's name like America/Los_Angeles.")


def _check_choice(option: str, value: object, choices: Iterable[object]) -> None:
    if value is not None and value not in choices:
        raise UsageError(f"{option} must be {' or '.join(map(str, choices))}, not '{value}'.")


def _check_encoding(encoding: str | None) -> None:
    try:
        "a".encode(encoding or "utf-8")
    except (LookupError, UnicodeError):
        raise UsageError(f"--encoding '{encoding}' is not an encoding's name like cp1250 or big5.") from None


def parse_day(option: str, day: str | dt.date | None) -> dt.date | None:
    """Return the date that was given for an option, or None if none was."""
    try:
        return None if day is None else dt.date.fromisoformat(str(day)[:10])
    except ValueError:
        raise UsageError(f"{option} '{day}' is not a date like 2024-01-31.") from None
