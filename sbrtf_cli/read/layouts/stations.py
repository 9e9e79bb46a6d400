"""Station metadata: Clearinghouse snapshots, the web site's station list, and the plain table."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.corridors import usual_travel
from sbrtf_cli.read.california import COUNTIES, county_code, lane_type
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.parsed import METADATA_ORIGIN, ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.times import days_in_name, parse_time

_UNDATED = dt.date(1900, 1, 1)
_TRAVEL = {"increasing": 1, "decreasing": -1, "1": 1, "+1": 1, "-1": -1, "": np.nan}


def snapshot_day(raw: RawTable) -> dt.date:
    asked = re.search(r"_time_id_f=(\d\d)%2F(\d\d)%2F(\d{4})", raw.about.get("reportlink", ""))
    if stated := parse_time("/".join(asked.groups()), "mdy") if asked else raw.stated_time("reportgenerated"):
        return stated.date()
    raw.parsed.used.add("date")
    named = days_in_name(raw.name)
    return raw.options.date or (named[0] if named else _UNDATED)


def _finish(raw: RawTable, *, pems: bool, **columns: Any) -> ParsedTable:
    table = pd.DataFrame(
        {
            "station": common.id_texts(raw, "station", numeric=pems),
            "as_of": np.datetime64(snapshot_day(raw), "s"),
            "origin": METADATA_ORIGIN,
            "corridor": common.corridors(raw, california=pems and _in_california(raw)),
            "postmile": common.miles(raw, "position"),
            "length_mi": common.miles(raw, "length"),
            "lane_type": raw.convert("lane_type", lane_type),
            "lanes": raw.number("lanes"),
            "name": raw.text("name"),
            "latitude": raw.number("latitude"),
            "longitude": raw.number("longitude"),
            "county": raw.convert("county", county_code),
            "state_postmile": common.state_postmiles(raw),
        }
        | columns
    )
    raw.parsed.stations = common.without_repeats(raw, table, table["station"], "station id")
    return raw.parsed


def _in_california(raw: RawTable) -> bool | None:
    """Other states run PeMS too, and their counties show it. None if the table names no county."""
    counties = [county_code(text) for text in raw.coded("county")[0] if text]
    return all(county in COUNTIES for county in counties) if counties else None


def _read_pems(raw: RawTable) -> ParsedTable:
    for key in ("freeway", "direction") if "freeway" in raw else ("corridor",):
        raw.refuse(key, ~raw.convert(key, bool, bool), "")
    return _finish(raw, pems=True)


def _read_plain(raw: RawTable) -> ParsedTable:
    raw.parsed.plain = True
    names = common.corridors(raw, california=False)
    if "freeway" in raw:
        raw.refuse("freeway", ~raw.convert("freeway", bool, bool), "")
        raw.refuse("direction" if "direction" in raw else "freeway", pd.isna(names), "names no direction. Add one.")
    elif pd.isna(names).any():
        cause = "names no direction. Add one, as in I35W-N."
        raw.refuse("corridor", pd.isna(names) & raw.convert("corridor", bool, bool), cause)
    positioned = "position_mi" in raw or "position_km" in raw
    travel = raw.convert("travel", lambda text: _TRAVEL.get(text.lower(), 0), float)
    raw.refuse("travel", travel == 0, "is neither increasing nor decreasing.")
    for name in filter(None, dict.fromkeys(names)):
        stated = np.flatnonzero((names == name) & ~np.isnan(travel))
        if not positioned and usual_travel(name) is None:
            cause = f"{name} is no compass direction, so coordinates cannot show which way it runs. Add position_mi."
            raise raw.fail(cause, int((names == name).argmax()))
        if len(stated):
            cause = f"differs from an earlier row's for {name}. A corridor has one direction of travel."
            raw.refuse("travel", (names == name) & (travel == -travel[stated[0]]), cause)
        elif usual_travel(name) is None:
            cause = f"{name} is no compass direction. Add a travel column: increasing or decreasing."
            raise raw.fail(cause, int((names == name).argmax()))
        elif positioned:
            rule = "positions are taken to rise northward and eastward. If they do not, add a travel column."
            raw.parsed.notes.append(rule)
    kinds = raw.convert("lane_type", lambda text: lane_type(text) or "ML")
    return _finish(raw, pems=False, travel=travel, lane_type=kinds)


_PEMS = {"station": "id", "position_mi": "abspm", "length_mi": "length", "lane_type": "type", "lanes": "lanes"}
_PEMS |= {"name": "name", "county": "county", "state_postmile": "statepm|capm"}
_PEMS |= common.COORDINATES

METADATA = Layout(
    "Clearinghouse station metadata",
    _read_pems,
    headings=_PEMS | {"freeway": "fwy", "direction": "dir"},
    needs=[("station",), ("freeway",), ("direction",), ("position_mi", "latitude")],
    min_fields=13,
)

WEB_LIST = Layout(
    "PeMS station list",
    _read_pems,
    headings=_PEMS | {"corridor": "fwy"},
    needs=[("station",), ("corridor",), ("position_mi", "latitude"), ("lane_type",)],
    min_fields=11,
)

PLAIN = Layout(
    "plain stations",
    _read_plain,
    headings=common.PLAIN_PLACE
    | {"station": "station(id)?", "length_mi": "lengthmi", "length_km": "lengthkm", "lane_type": "lanetype"}
    | {key: key for key in ("travel", "lanes", "name")}
    | common.COORDINATES,
    needs=[("station",), ("freeway", "corridor"), ("position_mi", "position_km", "latitude")],
)
