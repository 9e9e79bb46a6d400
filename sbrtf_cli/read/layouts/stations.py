"""Station metadata: Clearinghouse snapshots, the web site's station list, and the plain table."""

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.corridors import means_unknown, normal_form, usual_travel
from sbrtf_cli.geography import course_along, heading_of, is_on_earth
from sbrtf_cli.phrases import first_few
from sbrtf_cli.read.california import COUNTIES, LANE_TYPES, county_code, lane_type
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.parsed import METADATA_ORIGIN, ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.times import days_in_name, parse_time

_UNDATED = dt.date(1900, 1, 1)
_TRAVEL = {"increasing": 1, "decreasing": -1, "1": 1, "+1": 1, "-1": -1, "": np.nan}
_CLEAR_COURSE = 0.5  # the cosine between the signed direction and the way in which positions rise
_NOT_MAINLINE = re.compile(
    r"ramp|entr|exit|slip|ho[vt]|express|managed|toll|bus|aux|shoulder|connector|collector|front"
)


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
    travel = raw.convert("travel", lambda text: _TRAVEL.get(normal_form(text).lower(), 0), float)
    raw.refuse("travel", travel == 0, "is neither increasing nor decreasing.")
    for name in filter(None, dict.fromkeys(names)):
        stated = np.flatnonzero((names == name) & ~np.isnan(travel))
        if not positioned and usual_travel(name) is None:
            cause = f"{name} is no compass direction, so coordinates cannot show which way it runs. Add position_mi."
            raise raw.fail(cause, int((names == name).argmax()))
        shown = _travel_by_coordinates(raw, name, names == name) if positioned else None
        if len(stated):
            if shown == -travel[stated[0]]:
                raw.parsed.notes.append(
                    f"the travel given for {name} is kept, though its coordinates suggest the other."
                )
            cause = f"differs from an earlier row's for {name}. A corridor has one direction of travel."
            raw.refuse("travel", (names == name) & (travel == -travel[stated[0]]), cause)
        elif usual_travel(name) is None:
            cause = f"{name} is no compass direction. Add a travel column: increasing or decreasing."
            raise raw.fail(cause, int((names == name).argmax()))
        elif shown == -(usual_travel(name) or 0):
            travel[names == name] = shown
            way = "rise" if shown == 1 else "fall"
            raw.parsed.notes.append(
                f"by their coordinates, positions on {name} {way} as you drive. If they do not, add a travel column."
            )
        elif positioned and not shown:
            rule = "positions are taken to rise northward and eastward. If they do not, add a travel column."
            raw.parsed.notes.append(rule)
    return _finish(raw, pems=False, travel=travel, lane_type=_lane_types(raw))


def _travel_by_coordinates(raw: RawTable, corridor: str, rows: np.ndarray) -> int | None:
    """Return +1 if the coordinates show positions to rise in a corridor's signed direction, and −1 if to fall."""
    heading = heading_of(corridor)
    points = np.column_stack([raw.number("latitude"), raw.number("longitude")])
    positions = common.miles(raw, "position")
    rows = np.flatnonzero(rows & is_on_earth(points) & ~np.isnan(positions))
    points = points[rows[np.unique(positions[rows], return_index=True)[1]]]
    if re.match(r"(I|US|SR)\d", corridor) and (points[:, 1] > 60).all():
        points = points * [1, -1]  # American lists often leave the sign out
    course = float(course_along(points) @ heading) if heading else 0.0
    return int(np.sign(course)) if abs(course) >= _CLEAR_COURSE else None


def _lane_types(raw: RawTable) -> np.ndarray:
    """Return each station's kind of lane, which is mainline unless stated, and warn of words that say neither."""
    unstated = [
        text for text in raw.coded("lane_type")[0] if not simplify(text) or means_unknown(simplify(text).upper())
    ]
    if words := list(filter(simplify, unstated)):
        raw.parsed.notes.append(f"stations whose lane_type is {' or '.join(words)} were taken as mainline.")
    kinds = {text: "ML" if text in unstated else lane_type(text) for text in raw.coded("lane_type")[0]}
    strange = [
        text for text, kind in kinds.items() if kind not in LANE_TYPES and not _NOT_MAINLINE.search(simplify(text))
    ]
    if strange:
        raw.parsed.warnings.append(
            f"stations whose lane_type is {first_few(strange)} are not taken as mainline, so `detect` leaves them out. "
            'If they are, write ML, or use a --columns file that says table = "stations" and, under '
            f'[values.lane_type], "{strange[0]}" = "ML".'
        )
    return raw.convert("lane_type", kinds.get)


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
