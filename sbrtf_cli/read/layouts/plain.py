"""The plain observation and incident tables, for data from outside PeMS."""

import re
from typing import Any

import numpy as np

from sbrtf_cli.read.california import county_code
from sbrtf_cli.read.clock import read_times
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.model import KM_PER_MILE, Reading, simplify
from sbrtf_cli.read.numbers import NO_VALUE, parse_number, whole
from sbrtf_cli.read.sheet import Sheet, Times
from sbrtf_cli.read.times import parse_clock

_MEASURES = ("flow", "speed_mph", "speed_kmh", "occupancy", "occupancy_pct", "observed_pct")
_UNKNOWN_CLOCK = ("2500", "25:00", *NO_VALUE)


def _read_observations(sheet: Sheet) -> Reading:
    if "speed" in map(simplify, sheet.match.ignored) and "speed_mph" not in sheet and "speed_kmh" not in sheet:
        raise sheet.fail("its speed column has no unit. Name it speed_mph or speed_kmh.")
    common.note_unused_columns(sheet)
    occupancy = sheet.number("occupancy", percent=100)
    common.check_fractions(sheet, occupancy, "If the column is in percent, name it occupancy_pct.")
    values = {
        "flow": sheet.number("flow", count=True),
        "speed_mph": sheet.number("speed_mph") if "speed_mph" in sheet else sheet.number("speed_kmh") / KM_PER_MILE,
        "occupancy": occupancy if "occupancy" in sheet else common.from_percent(sheet.number("occupancy_pct")),
        "observed_pct": sheet.number("observed_pct"),
    }
    times = date_and_time(sheet, "timestamp", required=True)[0]
    _doubt_percents(sheet, times)
    return common.finish_observations(sheet, sheet.ids("station", numeric=False), times, values)


def _doubt_percents(sheet: Sheet, times: Times) -> None:
    """Occupancy can stay under 1% for a night, but hardly through a day."""
    long = len(times) and np.ptp(times) >= np.timedelta64(12, "h")
    for key in ("observed_pct", "occupancy_pct") if long else ("observed_pct",):
        if key in sheet and 0 < np.nanmax(sheet.number(key), initial=0) <= 1:
            remedy = "If it holds fractions, multiply them by 100 and ingest it again."
            sheet.reading.warnings.append(f"{sheet.heading(key)} is never above 1, and was read as percent. {remedy}")


def date_and_time(sheet: Sheet, both: str, *, required: bool) -> tuple[Times, np.ndarray]:
    """Times from the column `both`, or else from a date and a time column; and which rows have only the date."""
    if both in sheet:
        return read_times(sheet, both, series=required), np.zeros(len(sheet), bool)
    unknown = sheet.mapped("time", lambda text: whole(text) in _UNKNOWN_CLOCK and not required, bool)
    clock = np.where(unknown, np.timedelta64(0, "s"), sheet.mapped("time", parse_clock, "timedelta64[s]"))
    sheet.refuse("time", np.isnat(clock), "is not a time of day like 17:05 or 1705.")
    return read_times(sheet, "date").astype("datetime64[D]") + clock, unknown


def _read_incidents(sheet: Sheet) -> Reading:
    start, untimed = date_and_time(sheet, "start", required=False)
    if len(start) > 1 and not untimed.any() and (start == start.astype("datetime64[D]")).all():
        sheet.reading.warnings.append("every incident starts at midnight. Have its times of day been lost?")
    duration = sheet.number("duration_min", count=True)
    if "end" in sheet:
        duration = np.where(
            np.isnan(duration), common.minutes(read_times(sheet, "end", required=False) - start), duration
        )
    corridor = common.corridors(sheet, california=False)
    if len(sheet) and not corridor.any():
        raise sheet.fail("no row has both a freeway and a direction. Add a direction column.")
    columns: dict[str, Any] = {
        "incident": common.id_texts(sheet, "incident", numeric=False),
        "start": start,
        "duration_min": duration,
        "corridor": corridor,
        "postmile": np.where(untimed, np.nan, common.miles(sheet, "position")),
        "end_postmile": common.miles(sheet, "end_position"),
        "category": sheet.mapped("type", lambda text: text.lower() or "other"),
        "source": sheet.mapped("source", common.source_name),
        "description": sheet.text("description"),
        "planned": sheet.mapped("planned", lambda text: text.lower() in ("true", "yes", "y", "1"), bool),
    }
    if "state_postmile" in sheet:
        if "county" not in sheet and np.isnan(columns["postmile"]).all():
            raise sheet.fail("state postmiles start again in each county. Add a county column.")
        columns["state_postmile"] = common.state_postmiles(sheet, strict=True)
    if "county" in sheet:
        columns["county"] = sheet.mapped("county", county_code)
    if untimed.any():
        columns["time_unknown"] = common.yes_or_none(untimed)
    return common.finish_incidents(sheet, columns | _other_columns(sheet, taken=[*columns, "withdrawn"]))


def _other_columns(sheet: Sheet, taken: list[str]) -> dict[str, Any]:
    """The user's own columns, named in lower case with underscores, and with decimal points."""
    columns: dict[str, Any] = {}
    for key in sheet.keys:
        if key not in INCIDENTS.headings:
            name = re.sub(r"\W+", "_", key.partition(":")[2].lower()).strip("_") or "column"
            while name in taken or name in columns:
                name += "_"
            texts = [text for text in sheet.coded(key)[0] if text not in NO_VALUE]
            commas = any("," in text for text in texts) and all(parse_number(text, ",") is not None for text in texts)
            if commas and sheet.file_decimal_mark() == ",":
                columns[name] = [None if np.isnan(value) else str(value) for value in sheet.number(key)]
            else:
                columns[name] = sheet.text(key)
    return columns


OBSERVATIONS = Layout(
    "plain observations",
    _read_observations,
    headings={"timestamp": "timestamp", "date": "date", "time": "time", "station": "station(id)?"}
    | {key: simplify(key) for key in _MEASURES}
    | {"observed_pct": "observedpct|pctobserved"},
    needs=[("timestamp", "date"), ("timestamp", "time"), ("station",), _MEASURES[:-1]],
    bulk_numbers=_MEASURES,
)

INCIDENTS = Layout(
    "plain incidents",
    _read_incidents,
    headings=common.PLAIN_PLACE
    | {"incident": "incident(id)?", "type": "type|category", "end_position_mi": "endpositionmi|endpostmile"}
    | {key: simplify(key) for key in ("start", "end", "date", "time", "duration_min", "end_position_km")}
    | {key: simplify(key) for key in ("source", "description", "planned", "postmile_prefix")},
    needs=[
        ("incident",),
        ("start", "date"),
        ("start", "time"),
        ("freeway", "corridor"),
        ("position_mi", "position_km", "state_postmile"),
    ],
    keeps_others=True,
)
