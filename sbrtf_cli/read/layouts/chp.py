"""California Highway Patrol incidents: Clearinghouse files, their details, and the web site's incident list."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.read.california import chp_category, county_code
from sbrtf_cli.read.clock import read_times
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.numbers import bare_digits
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.times import looks_like_time

_FIELDS, _LOCATION = 20, 5
_DETAIL_FIELDS = 4


def _columns(raw: RawTable, california: bool | None) -> dict[str, Any]:
    return {
        "incident": common.id_texts(raw, "incident"),
        "start": read_times(raw, "start"),
        "duration_min": raw.number("duration", count=True),
        "corridor": common.corridors(raw, california=california),
        "postmile": raw.number("postmile"),
        "category": raw.convert("description", chp_category),
        "source": "CHP",
        "description": raw.text("description"),
        "location": raw.convert("location", lambda text: " ".join(text.split()) or None),
        "area": raw.text("area"),
        "state_postmile": common.state_postmiles(raw),
    }


def _read_incidents(raw: RawTable) -> ParsedTable:
    more = {name: raw.number(name) for name in ("latitude", "longitude", "district")}
    more |= {"county": raw.convert("county", county_code), "severity": raw.text("severity")}
    return common.finish_incidents(raw, _columns(raw, True) | more, "CHP")


def _read_web_list(raw: RawTable) -> ParsedTable:
    columns = _columns(raw, None)
    columns["source"] = raw.convert("source", lambda text: common.source_name(text or "CHP"))
    columns["category"] = np.where(columns["source"] == "TASAS", "collision", columns["category"])
    return common.finish_incidents(raw, columns, "CHP")


def _starts_incident(row: Sequence[str]) -> bool:
    return (
        len(row) >= 5
        and bare_digits(row[0].strip()).isdigit()
        and bool(re.fullmatch(r"[A-Za-z]\w{1,5}", row[1].strip()))
        and bare_digits(row[2].strip()).isalnum()
        and looks_like_time(row[3])
    )


def _join_incident_rows(held: Sequence[str], row: Sequence[str], delimiter: str) -> list[str] | None:
    """Join a row to the one before it if it continues that one, and return None if it does not.

    The location is free text: a line break in it splits the row, and a comma in it adds a field.
    """
    if held and (len(held) >= _FIELDS or _starts_incident(row)):
        return None
    joined = [*held[:-1], " ".join([held[-1], row[0]]).strip('"'), *row[1:]] if held else list(row)
    surplus = len(joined) - _FIELDS
    if surplus > 0 and _is_aligned(joined[surplus:]) and (any(joined[_FIELDS:]) or not _is_aligned(joined)):
        joined[_LOCATION : _LOCATION + surplus + 1] = [delimiter.join(joined[_LOCATION : _LOCATION + surplus + 1])]
    return joined


def _is_aligned(row: Sequence[str]) -> bool:
    """Return whether the two empty map fields, the route and the direction are in their usual positions."""
    return not (row[7] + row[8]).strip() and row[14].strip().isdigit() and row[15].strip().upper() in "NSEW"


def _starts_detail(row: Sequence[str]) -> bool:
    ids = all(cell.strip().isdigit() for cell in row[:2])
    return len(row) >= _DETAIL_FIELDS and ids and ":" in row[2] and looks_like_time(row[2])


def _is_detail(row: Sequence[str]) -> bool:
    return _starts_detail(row) and len(row[0]) >= 6 and bool(re.search("[A-Za-z]{2}", row[3]))


def _join_detail_rows(held: Sequence[str], row: Sequence[str], delimiter: str) -> list[str] | None:
    if not held:
        return [*row[:3], delimiter.join(row[3:])]
    return None if _starts_detail(row) else [*held[:-1], f"{held[-1]} {delimiter.join(row)}"]


def _read_details(raw: RawTable) -> ParsedTable:
    """Read the dispatcher's notes if --keep-details was given. They can hold names, plates and phone numbers."""
    parsed = raw.parsed
    parsed.used.add("keep_details")
    if not raw.options.keep_details:
        parsed.left_out["CHP detail notes, which may hold personal data (--keep-details keeps them)"] = len(raw)
        return parsed
    notes = pd.DataFrame({"incident": common.id_texts(raw, "incident"), "time": read_times(raw, "time")})
    notes["details"] = notes["time"].dt.strftime("%H:%M ") + raw.convert("text", str)
    notes = notes.sort_values("time", kind="stable").groupby("incident")["details"]
    parsed.details = notes.agg(details=" | ".join, notes="size").reset_index()
    return parsed


INCIDENTS = Layout(
    "CHP incidents",
    _read_incidents,
    positions={"incident": 0, "start": 3, "description": 4, "location": _LOCATION, "area": 6, "latitude": 9}
    | {"longitude": 10, "district": 11, "county": 12, "freeway": 14, "direction": 15, "state_postmile": 16}
    | {"postmile": 17, "severity": 18, "duration": 19},
    looks_like=_starts_incident,
    field_names={0: "(incident)?id", 1: "cc(code)?", 2: "incident(number|num|no)", 3: "timestamp", 4: "description"}
    | {_LOCATION: "location", 6: "area", 9: "lat(itude)?", 10: "lng|lon|long|longitude", 11: "district"}
    | {12: "county(fips)?(id)?", 14: "(freeway|fwy)(number|no)?", 15: "(freeway|fwy)?dir(ection)?"}
    | {16: "state(postmile|pm)", 17: "abs(olute)?(postmile|pm)", 18: "severity", 19: "duration(mins?)?"},
    own_time=common.CLEARINGHOUSE_TIME,
    join_rows=_join_incident_rows,
)

DETAILS = Layout(
    "CHP incident details",
    _read_details,
    positions={"incident": 0, "time": 2, "text": 3},
    looks_like=_is_detail,
    own_time=common.CLEARINGHOUSE_TIME,
    join_rows=_join_detail_rows,
)

WEB_LIST = Layout(
    "PeMS incident list",
    _read_web_list,
    headings={"incident": "incidentid", "start": "starttime", "duration": "durationmins", "corridor": "freeway"}
    | {"state_postmile": "capm", "postmile": "abspm"}
    | {key: key for key in ("source", "area", "location", "description")},
    needs=[("incident",), ("start",), ("corridor",), ("postmile",)],
    own_time=r"\d\d-\d\d-\d\d \d\d:\d\d",
)
