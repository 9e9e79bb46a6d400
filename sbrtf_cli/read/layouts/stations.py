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
from sbrtf_cli.read.model import Reading
from sbrtf_cli.read.sheet import Sheet
from sbrtf_cli.read.times import days_in_name, parse_time

METADATA_ORIGIN = "metadata"
_UNDATED = dt.date(1900, 1, 1)
_TRAVEL = {"increasing": 1, "decreasing": -1, "1": 1, "+1": 1, "-1": -1, "": np.nan}


def snapshot_day(sheet: Sheet) -> dt.date:
    asked = re.search(r"_time_id_f=(\d\d)%2F(\d\d)%2F(\d{4})", sheet.about.get("reportlink", ""))
    if stated := parse_time("/".join(asked.groups()), "mdy") if asked else sheet.stated_time("reportgenerated"):
        return stated.date()
    sheet.reading.used.add("date")
    named = days_in_name(sheet.name)
    return sheet.options.date or (named[0] if named else _UNDATED)


def _finish(sheet: Sheet, *, pems: bool, **columns: Any) -> Reading:
    table = pd.DataFrame(
        {
            "station": common.id_texts(sheet, "station", numeric=pems),
            "as_of": np.datetime64(snapshot_day(sheet), "s"),
            "origin": METADATA_ORIGIN,
            "corridor": common.corridors(sheet, california=pems and _in_california(sheet)),
            "postmile": common.miles(sheet, "position"),
            "length_mi": common.miles(sheet, "length"),
            "lane_type": sheet.mapped("lane_type", lane_type),
            "lanes": sheet.number("lanes"),
            "name": sheet.text("name"),
            "latitude": sheet.number("latitude"),
            "longitude": sheet.number("longitude"),
            "county": sheet.mapped("county", county_code),
            "state_postmile": common.state_postmiles(sheet),
        }
        | columns
    )
    sheet.reading.stations = common.without_repeats(sheet, table, table["station"], "station id")
    return sheet.reading


def _in_california(sheet: Sheet) -> bool | None:
    """Other states run PeMS too, and their counties show it. None if the table names no county."""
    counties = [county_code(text) for text in sheet.coded("county")[0] if text]
    return all(county in COUNTIES for county in counties) if counties else None


def _read_pems(sheet: Sheet) -> Reading:
    for key in ("freeway", "direction") if "freeway" in sheet else ("corridor",):
        sheet.refuse(key, ~sheet.mapped(key, bool, bool), "")
    return _finish(sheet, pems=True)


def _read_plain(sheet: Sheet) -> Reading:
    sheet.reading.plain = True
    names = common.corridors(sheet, california=False)
    if "freeway" in sheet:
        sheet.refuse("freeway", ~sheet.mapped("freeway", bool, bool), "")
        sheet.refuse("direction" if "direction" in sheet else "freeway", pd.isna(names), "names no direction. Add one.")
    elif pd.isna(names).any():
        cause = "names no direction. Add one, as in I35W-N."
        sheet.refuse("corridor", pd.isna(names) & sheet.mapped("corridor", bool, bool), cause)
    positioned = "position_mi" in sheet or "position_km" in sheet
    travel = sheet.mapped("travel", lambda text: _TRAVEL.get(text.lower(), 0), float)
    sheet.refuse("travel", travel == 0, "is neither increasing nor decreasing.")
    for name in filter(None, dict.fromkeys(names)):
        stated = np.flatnonzero((names == name) & ~np.isnan(travel))
        if not positioned and usual_travel(name) is None:
            cause = f"{name} is no compass direction, so coordinates cannot show which way it runs. Add position_mi."
            raise sheet.fail(cause, int((names == name).argmax()))
        if len(stated):
            cause = f"differs from an earlier row's for {name}. A corridor has one direction of travel."
            sheet.refuse("travel", (names == name) & (travel == -travel[stated[0]]), cause)
        elif usual_travel(name) is None:
            cause = f"{name} is no compass direction. Add a travel column: increasing or decreasing."
            raise sheet.fail(cause, int((names == name).argmax()))
        elif positioned:
            rule = "positions are taken to rise northward and eastward. If they do not, add a travel column."
            sheet.reading.notes.append(rule)
    kinds = sheet.mapped("lane_type", lambda text: lane_type(text) or "ML")
    return _finish(sheet, pems=False, travel=travel, lane_type=kinds)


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
