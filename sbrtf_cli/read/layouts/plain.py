"""The plain observation and incident tables, for data from outside PeMS."""

import re
from functools import partial
from typing import Any

import numpy as np

from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.read.california import COUNTIES, county_code
from sbrtf_cli.read.clock import date_and_time, read_timestamps
from sbrtf_cli.read.errors import SuspectFileError
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.numbers import NO_VALUE, Floats, bare_digits, is_yes, parse_number
from sbrtf_cli.read.parsed import PLAIN_MEASURES, ParsedTable, spans_a_day
from sbrtf_cli.read.raw_table import CodedColumn, RawTable, Times
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.sources import bare_name, partitions

NAME_THE_STATION = "Give --station ID or, if each file is named after its station, --station-from-name."
_LOW_TOP_SPEED_KMH = 76  # a road posted at 80 km/h passes this at night; one at 65 mph never does in mph


def read_observations(raw: RawTable) -> ParsedTable:
    if "speed" in map(simplify, raw.match.ignored) and "speed_mph" not in raw and "speed_kmh" not in raw:
        raise raw.fail("its speed column has no unit. Name it speed_mph or speed_kmh.")
    stations = _stations(raw)
    common.note_unused_columns(raw)
    values, per_min = plain_values(raw)
    stamps = date_and_time(raw, "timestamp", required=True)[0]
    _warn_of_fractions(raw, stamps.local)
    _warn_of_mph_as_kmh(raw, stamps.local)
    raw.parsed.plain = True
    return finish_observations(raw, stations, stamps, values, flow_per_min=per_min)


def plain_values(raw: RawTable) -> tuple[dict[str, Floats], int | None]:
    """Return the measures in the store's units and, if flow is a rate, the minutes that it is a rate over."""
    occupancy = raw.number("occupancy", percent=100)
    remedy = "give --wide occupancy_pct" if "wide" in raw.parsed.used else "name it occupancy_pct"
    common.check_fractions(raw, occupancy, f"If the column is in percent, {remedy}.")
    is_rate = "flow_vph" in raw and "flow" not in raw
    values = {
        "flow": raw.number("flow_vph" if is_rate else "flow", count=True),
        "speed_mph": raw.number("speed_mph") if "speed_mph" in raw else raw.number("speed_kmh") / KM_PER_MILE,
        "occupancy": occupancy if "occupancy" in raw else common.from_percent(raw.number("occupancy_pct")),
        "observed_pct": raw.number("observed_pct"),
    }
    return values, 60 if is_rate else None


def station_of_file(raw: RawTable) -> str | None:
    """Return the station of a table with no column for it: from a station= folder, the file's name or the user."""
    raw.parsed.used.update(("station", "station_from_name"))
    folders = {simplify(key): value for key, value in partitions(raw.name).items()}
    named = bare_name(raw.file) if raw.options.station_from_name else None
    return folders.get("station") or folders.get("stationid") or named or raw.options.station


def _stations(raw: RawTable) -> CodedColumn:
    if "station" in raw:
        return raw.ids("station", numeric=False)
    if station := station_of_file(raw):
        return [station], np.zeros(len(raw), np.int32)
    cause = "looks like plain observations but has no column for station."
    if raw.match.ignored:
        rename = f"If that is one of {', '.join(raw.match.ignored[:6])}, name it station or map it with --columns."
        raise SuspectFileError(raw.name, f"{cause} {rename} If not: {NAME_THE_STATION}")
    raise raw.fail(f"{cause} {NAME_THE_STATION}")


def _warn_of_mph_as_kmh(raw: RawTable, times: Times) -> None:
    """Warn of speeds that seem to be in mph under a heading that says km/h.

    The check is here because the store sees only the converted speeds.
    """
    if "speed_kmh" in raw and "speed_mph" not in raw and spans_a_day(times):
        speeds = raw.number("speed_kmh")
        if (speeds > 0).any() and (top := np.percentile(speeds[speeds > 0], 90)) < _LOW_TOP_SPEED_KMH:
            raw.parsed.warnings.append(
                f"nine speeds in ten are under {top:.0f} km/h, which is slow for a freeway. If they are in mph, "
                "call them speed_mph and ingest the file again."
            )


def _warn_of_fractions(raw: RawTable, times: Times) -> None:
    """Warn of a column in percent that is never above 1.

    Occupancy can stay under 1% for a night, so it is checked only in a table of 12 hours or more.
    """
    long = len(times) and np.ptp(times) >= np.timedelta64(12, "h")
    for key in ("observed_pct", "occupancy_pct") if long else ("observed_pct",):
        if key in raw and 0 < np.nanmax(raw.number(key), initial=0) <= 1:
            remedy = "If it holds fractions, multiply them by 100 and ingest it again."
            raw.parsed.warnings.append(f"{raw.heading(key)} is never above 1, and was read as percent. {remedy}")


def _read_incidents(raw: RawTable) -> ParsedTable:
    stamps, untimed = date_and_time(raw, "start", required=False)
    start = stamps.local
    raw.parsed.plain = True
    if len(start) > 1 and not untimed.any() and (start == start.astype("datetime64[D]")).all():
        raw.parsed.warnings.append("every incident starts at midnight. Have its times of day been lost?")
    duration = raw.number("duration_min", count=True)
    if "end" in raw:
        duration = np.where(
            np.isnan(duration), read_timestamps(raw, "end", required=False).minutes_since(stamps), duration
        )
    corridor = common.corridors(raw, california=False)
    if len(raw) and not corridor.any():
        raise raw.fail("no row has both a freeway and a direction. Add a direction column.")
    columns: dict[str, Any] = {
        "incident": common.id_texts(raw, "incident", numeric=False),
        "start": start,
        "duration_min": duration,
        "corridor": corridor,
        "postmile": np.where(untimed, np.nan, common.miles(raw, "position")),
        "end_postmile": common.miles(raw, "end_position"),
        "category": raw.convert("type", lambda text: text.lower() or "other"),
        "source": raw.convert("source", common.source_name),
        "description": raw.text("description"),
        "planned": raw.convert("planned", is_yes, bool),
    }
    if "state_postmile" in raw:
        if "county" not in raw and np.isnan(columns["postmile"]).all():
            raise raw.fail("state postmiles start again in each county. Add a county column.")
        columns["state_postmile"] = common.state_postmiles(raw, strict=True)
    if "county" in raw:
        columns["county"] = raw.convert("county", partial(county_code, numbering=_county_numbering(raw)))
    columns |= _coordinates(raw)
    if untimed.any():
        columns["time_unknown"] = common.yes_or_none(untimed)
    return common.finish_incidents(raw, columns | _other_columns(raw, taken=[*columns, "withdrawn"]))


def _county_numbering(raw: RawTable) -> str:
    """Return how a column numbers California's counties: by FIPS code (1, 3 … 115) or alphabetically (1 … 58)."""
    texts = [text for text in map(bare_digits, raw.coded("county")[0]) if text.isdecimal() and int(text)]
    if raw.options.county_numbers or not texts or "state_postmile" not in raw:
        return raw.options.county_numbers or "fips"
    if "fips" in simplify(raw.heading("county")) or any(len(text) > 2 or int(text) > len(COUNTIES) for text in texts):
        return "fips"
    if even := [text for text in texts if int(text) % 2 == 0]:
        raw.parsed.notes.append(f"counties were read as numbered 1 to 58 alphabetically: {even[0]} is no FIPS code.")
        return "alphabetical"
    if (last := max(texts, key=int)).lstrip("0") != "1":
        raw.parsed.warnings.append(
            f"its counties were read as FIPS codes, so {last} is {county_code(last)}. If they are numbered 1 to 58, "
            f"and {last} is {county_code(last, 'alphabetical')}, ingest it with a --columns file that says "
            'table = "incidents" and county_numbers = "alphabetical".'
        )
    return "fips"


def _coordinates(raw: RawTable) -> dict[str, Any]:
    """Return the latitude and longitude columns. They must be numbers only if nothing else gives a position."""
    needed = not any(key in raw for key in ("position_mi", "position_km", "state_postmile"))
    if needed and "longitude" not in raw:
        raise raw.fail("has a latitude but no longitude. Add that column, or a position_mi.")
    columns: dict[str, Any] = {}
    for key in filter(raw.__contains__, common.COORDINATES):
        columns[key] = raw.number(key) if needed else raw.number_or_nan(key, "coordinates", count=False)
        if (own := simplify(raw.heading(key))) in ("lat", "lng", "lon", "long"):
            columns[own] = columns[key]  # so that --where can use the file's own heading
    return columns


def _other_columns(raw: RawTable, taken: list[str]) -> dict[str, Any]:
    """Return the user's own columns, named in lower case with underscores, and with decimal points."""
    columns: dict[str, Any] = {}
    for key in raw.keys:
        if key not in INCIDENTS.headings:
            name = re.sub(r"\W+", "_", key.partition(":")[2].lower()).strip("_") or "column"
            while name in taken or name in columns:
                name += "_"
            texts = [text for text in raw.coded(key)[0] if text not in NO_VALUE]
            commas = any("," in text for text in texts) and all(parse_number(text, ",") is not None for text in texts)
            if commas and raw.file_decimal_mark() == ",":
                columns[name] = [None if np.isnan(value) else str(value) for value in raw.number(key)]
            else:
                columns[name] = raw.text(key)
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
