"""The plain observation and incident tables, for data from outside PeMS."""

import re
from functools import partial
from typing import Any

import numpy as np

from sbrtf_cli.read.california import COUNTIES, county_code
from sbrtf_cli.read.clock import date_and_time, read_stamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.model import KM_PER_MILE, PLAIN_MEASURES, Reading, SuspectFileError, simplify
from sbrtf_cli.read.numbers import NO_VALUE, parse_number, whole
from sbrtf_cli.read.sheet import Coded, Floats, Sheet, Times
from sbrtf_cli.read.sources import bare_name, partitions

NAME_THE_STATION = "Give --station ID or, if each file is named after its station, --station-from-name."
_LOW_TOP_SPEED_KMH = 76  # a road posted at 80 km/h passes this at night; one at 65 mph never does in mph


def read_observations(sheet: Sheet) -> Reading:
    if "speed" in map(simplify, sheet.match.ignored) and "speed_mph" not in sheet and "speed_kmh" not in sheet:
        raise sheet.fail("its speed column has no unit. Name it speed_mph or speed_kmh.")
    stations = _stations(sheet)
    common.note_unused_columns(sheet)
    values, per_min = plain_values(sheet)
    stamps = date_and_time(sheet, "timestamp", required=True)[0]
    _doubt_percents(sheet, stamps.local)
    _doubt_kilometres(sheet, stamps.local)
    sheet.reading.plain = True
    return finish_observations(sheet, stations, stamps, values, flow_per_min=per_min)


def plain_values(sheet: Sheet) -> tuple[dict[str, Floats], int | None]:
    """The measures in the store's units, and the minutes that flow is a rate over, if it is one."""
    occupancy = sheet.number("occupancy", percent=100)
    remedy = "give --wide occupancy_pct" if "wide" in sheet.reading.used else "name it occupancy_pct"
    common.check_fractions(sheet, occupancy, f"If the column is in percent, {remedy}.")
    is_rate = "flow_vph" in sheet and "flow" not in sheet
    values = {
        "flow": sheet.number("flow_vph" if is_rate else "flow", count=True),
        "speed_mph": sheet.number("speed_mph") if "speed_mph" in sheet else sheet.number("speed_kmh") / KM_PER_MILE,
        "occupancy": occupancy if "occupancy" in sheet else common.from_percent(sheet.number("occupancy_pct")),
        "observed_pct": sheet.number("observed_pct"),
    }
    return values, 60 if is_rate else None


def station_of_file(sheet: Sheet) -> str | None:
    """The station of a table that has no column for it: from a station= folder, the file's name or the user."""
    sheet.reading.used.update(("station", "station_from_name"))
    folders = {simplify(key): value for key, value in partitions(sheet.name).items()}
    named = bare_name(sheet.file) if sheet.options.station_from_name else None
    return folders.get("station") or folders.get("stationid") or named or sheet.options.station


def _stations(sheet: Sheet) -> Coded:
    if "station" in sheet:
        return sheet.ids("station", numeric=False)
    if station := station_of_file(sheet):
        return [station], np.zeros(len(sheet), np.int32)
    cause = "looks like plain observations but has no column for station."
    if sheet.match.ignored:
        rename = f"If that is one of {', '.join(sheet.match.ignored[:6])}, name it station or map it with --columns."
        raise SuspectFileError(sheet.name, f"{cause} {rename} If not: {NAME_THE_STATION}")
    raise sheet.fail(f"{cause} {NAME_THE_STATION}")


def _doubt_kilometres(sheet: Sheet, times: Times) -> None:
    """Warn of miles an hour under a heading in km/h. The store sees only the converted speeds, so cannot."""
    if "speed_kmh" in sheet and "speed_mph" not in sheet and len(times) and np.ptp(times) >= np.timedelta64(23, "h"):
        speeds = sheet.number("speed_kmh")
        if (speeds > 0).any() and (top := np.percentile(speeds[speeds > 0], 90)) < _LOW_TOP_SPEED_KMH:
            sheet.reading.warnings.append(
                f"nine speeds in ten are under {top:.0f} km/h, which is slow for a freeway. If they are in mph, "
                "call them speed_mph and ingest the file again."
            )


def _doubt_percents(sheet: Sheet, times: Times) -> None:
    """Occupancy can stay under 1% for a night, but hardly through a day."""
    long = len(times) and np.ptp(times) >= np.timedelta64(12, "h")
    for key in ("observed_pct", "occupancy_pct") if long else ("observed_pct",):
        if key in sheet and 0 < np.nanmax(sheet.number(key), initial=0) <= 1:
            remedy = "If it holds fractions, multiply them by 100 and ingest it again."
            sheet.reading.warnings.append(f"{sheet.heading(key)} is never above 1, and was read as percent. {remedy}")


def _read_incidents(sheet: Sheet) -> Reading:
    stamps, untimed = date_and_time(sheet, "start", required=False)
    start = stamps.local
    sheet.reading.plain = True
    if len(start) > 1 and not untimed.any() and (start == start.astype("datetime64[D]")).all():
        sheet.reading.warnings.append("every incident starts at midnight. Have its times of day been lost?")
    duration = sheet.number("duration_min", count=True)
    if "end" in sheet:
        duration = np.where(
            np.isnan(duration), read_stamps(sheet, "end", required=False).minutes_since(stamps), duration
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
        columns["county"] = sheet.mapped("county", partial(county_code, numbering=_county_numbering(sheet)))
    columns |= _coordinates(sheet)
    if untimed.any():
        columns["time_unknown"] = common.yes_or_none(untimed)
    return common.finish_incidents(sheet, columns | _other_columns(sheet, taken=[*columns, "withdrawn"]))


def _county_numbering(sheet: Sheet) -> str:
    """How a column numbers California's counties: by FIPS code (1, 3 … 115) or alphabetically (1, 2 … 58)."""
    texts = [text for text in map(whole, sheet.coded("county")[0]) if text.isdecimal() and int(text)]
    if sheet.options.county_numbers or not texts or "state_postmile" not in sheet:
        return sheet.options.county_numbers or "fips"
    if "fips" in simplify(sheet.heading("county")) or any(len(text) > 2 or int(text) > len(COUNTIES) for text in texts):
        return "fips"
    if even := [text for text in texts if int(text) % 2 == 0]:
        sheet.reading.notes.append(f"counties were read as numbered 1 to 58 alphabetically: {even[0]} is no FIPS code.")
        return "alphabetical"
    if (last := max(texts, key=int)).lstrip("0") != "1":
        sheet.reading.warnings.append(
            f"its counties were read as FIPS codes, so {last} is {county_code(last)}. If they are numbered 1 to 58, "
            f"and {last} is {county_code(last, 'alphabetical')}, ingest it with a --columns file that says "
            'table = "incidents" and county_numbers = "alphabetical".'
        )
    return "fips"


def _coordinates(sheet: Sheet) -> dict[str, Any]:
    """Latitude and longitude. They must be numbers only if nothing else gives a position."""
    needed = not any(key in sheet for key in ("position_mi", "position_km", "state_postmile"))
    if needed and "longitude" not in sheet:
        raise sheet.fail("has a latitude but no longitude. Add that column, or a position_mi.")
    columns: dict[str, Any] = {}
    for key in filter(sheet.__contains__, common.COORDINATES):
        columns[key] = sheet.number(key) if needed else sheet.number_or_nan(key, "coordinates", count=False)
        if (own := simplify(sheet.heading(key))) in ("lat", "lng", "lon", "long"):
            columns[own] = columns[key]  # filters may name it
    return columns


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
    read_observations,
    headings={"timestamp": "timestamp", "date": "date", "time": "time", "station": "station(id)?|vds"}
    | {key: simplify(key) for key in (*PLAIN_MEASURES, "vehicle_class")}
    | {"flow_vph": "flowvph|flowveh(icles)?(per)?h(ou)?r?", "lane": "lane(id|no|number)?"}
    | {"observed_pct": "observedpct|pctobserved"},
    needs=[("timestamp", "date"), ("timestamp", "time"), PLAIN_MEASURES],
    bulk_numbers=(*PLAIN_MEASURES, "observed_pct"),
)

INCIDENTS = Layout(
    "plain incidents",
    _read_incidents,
    headings=common.PLAIN_PLACE
    | common.COORDINATES
    | {"incident": "incident(id)?", "type": "type|category", "end_position_mi": "endpositionmi|endpostmile"}
    | {key: simplify(key) for key in ("start", "end", "date", "time", "duration_min", "end_position_km")}
    | {key: simplify(key) for key in ("source", "description", "planned", "postmile_prefix")},
    needs=[
        ("incident",),
        ("start", "date"),
        ("start", "time"),
        ("freeway", "corridor"),
        ("position_mi", "position_km", "state_postmile", "latitude"),
    ],
    keeps_others=True,
)
