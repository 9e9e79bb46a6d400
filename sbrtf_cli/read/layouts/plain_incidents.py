"""The plain incident table, for logs from outside PeMS, and for weather and special events."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.corridors import normal_form
from sbrtf_cli.read.california import COUNTIES, county_code
from sbrtf_cli.read.clock import date_and_time, read_timestamps
from sbrtf_cli.read.conditions import condition_kinds, condition_named
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.numbers import NO_VALUE, bare_digits, is_yes, parse_number
from sbrtf_cli.read.parsed import ParsedTable, has_no_afternoon
from sbrtf_cli.read.raw_table import RawTable, Times
from sbrtf_cli.read.signature import Rows, simplify

_ID = "incident(id)?"
_NOT_A_LOG = re.compile(r"station(id)?|vds|(avg|total)?(flow|volume|speed|occupancy)(mph|kmh|vph|pct)?\d*")
_PLACE = ("corridor", "postmile", "county", "state_postmile", "latitude", "longitude")
_FEWEST_TO_SHOW_THE_CLOCK = 20
_TYPE = "type|category"
_POSITIONS = "position_mi", "position_km", "state_postmile", "latitude"
_ALL_ROADS = "all", "allcorridors", "allroads", "any"
_DAY_MIN = 1440


def _read_incidents(raw: RawTable) -> ParsedTable:
    raw.parsed.plain = True
    stamps, untimed = date_and_time(raw, "start", required=False)
    start = stamps.local
    duration = raw.number("duration_min", count=True)
    if "end" in raw:
        duration = np.where(
            np.isnan(duration), read_timestamps(raw, "end", required=False).minutes_since(stamps), duration
        )
    columns: dict[str, Any] = {
        "incident": None,
        "start": start,
        "duration_min": duration,
        "corridor": common.corridors(raw, california=False, keep_road="direction" in raw),
        "postmile": np.where(untimed, np.nan, common.miles(raw, "position")),
        "end_postmile": common.miles(raw, "end_position"),
        "category": raw.convert("type", lambda text: normal_form(text).lower() or "other"),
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
    is_condition = _read_conditions(raw, columns)
    if not is_condition.all():
        _check_incidents(raw, start[~is_condition], untimed[~is_condition])
    if (untimed := untimed & ~is_condition).any():
        columns["time_unknown"] = common.yes_or_none(untimed)
    table = pd.DataFrame(columns | _other_columns(raw, taken=[*columns, "withdrawn"]))
    if set(raw.coded("incident")[0]).difference(NO_VALUE):
        table["incident"] = common.id_texts(raw, "incident", numeric=False)
    elif len(table):
        table = _with_made_ids(raw, table)
    return common.finish_incidents(raw, dict(table.items()))


def _check_incidents(raw: RawTable, start: Times, untimed: NDArray[np.bool_]) -> None:
    if len(start) > 1 and not untimed.any() and (start == start.astype("datetime64[D]")).all():
        raw.parsed.warnings.append("every incident starts at midnight. Have its times of day been lost?")
    if (~untimed).sum() >= _FEWEST_TO_SHOW_THE_CLOCK and has_no_afternoon(start[~untimed]):
        raw.parsed.warnings.append(
            "its hours run from 1 to 12, so AM and PM seem to be lost. Write times like 17:05 or 5:05 PM."
        )
    if not common.corridors(raw, california=False).any():
        raise raw.fail("no row has both a freeway and a direction. Add a direction column.")


def _read_conditions(raw: RawTable, columns: dict[str, Any]) -> NDArray[np.bool_]:
    """Mark the rows that are weather or special events, and put right their `columns`."""
    # An end that is a bare date includes its day.
    whole_days = raw.convert("end", lambda text: bool(text) and ":" not in text, bool) & np.isnan(
        raw.number("duration_min", count=True)
    )
    whole_days &= (columns["start"].astype("datetime64[m]").astype(int) + columns["duration_min"]) % _DAY_MIN == 0
    duration = columns["duration_min"] + _DAY_MIN * whole_days
    table = pd.DataFrame(columns | {"duration_min": duration}, range(len(raw)))
    kind = condition_kinds(table).to_numpy()
    is_condition = pd.notna(kind)
    if not any(key in raw for key in _POSITIONS):
        needs = "is no weather or special event, so it needs a position. Add a position_mi or position_km column."
        raw.refuse("type", pd.isna(raw.convert("type", condition_named)), needs)
        raw.refuse("end" if "end" in raw else "duration_min", ~is_condition, "gives it no length. Correct that.")
    road = common.corridors(raw, california=False, keep_road=True)
    road[
        raw.convert("corridor" if "corridor" in raw else "freeway", lambda text: simplify(text) in _ALL_ROADS, bool)
    ] = None
    # Under a source of their own, their ids cannot clash with an incident log's.
    own = {
        "duration_min": duration,
        "corridor": road,
        "source": np.where(pd.isna(raw.text("source")), kind, columns["source"]),
    }
    columns |= {name: np.where(is_condition, values, columns[name]) for name, values in own.items()}
    return is_condition


def _names_a_condition(header: Sequence[str], below: Rows) -> bool:
    places = [place for place, heading in enumerate(header) if re.fullmatch(_TYPE, simplify(heading))]
    return any(condition_named(row[place]) for row in below for place in places if place < len(row))


def _with_made_ids(raw: RawTable, table: pd.DataFrame) -> pd.DataFrame:
    """Give each incident an id from its start and place, so that a later row or file about it replaces the earlier."""
    place = table.reindex(columns=_PLACE).round(dict.fromkeys(("postmile", "latitude", "longitude"), 4))
    texts = pd.Series(["|".join("" if pd.isna(cell) else str(cell) for cell in row) for row in place.to_numpy()])
    # Without a time of day or a position, nothing shows that two rows are one incident.
    vague = place[["postmile", "state_postmile", "latitude"]].isna().all(axis=1)
    vague |= table.reindex(columns=["time_unknown"])["time_unknown"].notna()
    texts += texts.groupby([texts, table["start"]]).cumcount().astype(str).where(vague, "")
    digests = texts.map(lambda text: hashlib.sha256(text.encode()).hexdigest()[:6])
    table["incident"] = table["start"].dt.strftime("%Y%m%d-%H%M%S-") + digests
    newest_first = table["start"].is_monotonic_decreasing and table["start"].nunique() > 1
    latest = ~table["incident"].duplicated("first" if newest_first else "last").to_numpy()
    raw.parsed.notes.append("it has no incident ids, so they were made from each start and place.")
    raw.parsed.left_out["earlier rows about an incident with the same start and place"] += int((~latest).sum())
    raw.keep(latest)
    return table[latest].reset_index(drop=True)


def _is_a_log(header: Sequence[str], below: Rows) -> bool:
    """Return whether a table has incident ids, or else no readings. Those may have a time and a place too."""
    names = list(map(simplify, header))
    return any(re.fullmatch(_ID, name) for name in names) or not any(map(_NOT_A_LOG.fullmatch, names))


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
    needed = not any(key in raw for key in ("position_mi", "position_km", "state_postmile")) and "latitude" in raw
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


INCIDENTS = Layout(
    "plain incidents",
    _read_incidents,
    headings=common.PLAIN_PLACE
    | common.COORDINATES
    | {"incident": _ID, "type": _TYPE, "end_position_mi": "endpositionmi|endpostmile"}
    | {key: simplify(key) for key in ("start", "end", "date", "time", "duration_min", "end_position_km")}
    | {key: simplify(key) for key in ("source", "description", "planned", "postmile_prefix")},
    needs=[
        ("start", "date"),
        ("start", "time"),
        ("freeway", "corridor"),
        _POSITIONS,
    ],
    fits=_is_a_log,
    keeps_others=True,
)
CONDITIONS = replace(
    INCIDENTS,
    name="weather and special events",
    needs=[("start", "date"), ("start", "time"), ("type",), ("end", "duration_min")],
    fits=_names_a_condition,
)
