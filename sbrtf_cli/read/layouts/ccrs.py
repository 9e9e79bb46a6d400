"""Crashes from the California Crash Reporting System, placed by their milepost marker or their coordinates."""

import re

import numpy as np

from sbrtf_cli.corridors import corridor_in_text, corridor_name, normal_form, usual_travel
from sbrtf_cli.read.california import COUNTIES, county_code
from sbrtf_cli.read.clock import read_times
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.numbers import bare_digits, is_yes
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable, Times
from sbrtf_cli.read.times import parse_clock

_FEET_PER_MILE = 5280
_MARKER = re.compile(rf"(?:0*(\d{{1,3}})[A-Z]? *({'|'.join(COUNTIES)}) *)?([A-Z]?) *(\d*[.,]?\d+) *[LR]?")


def _read(raw: RawTable) -> ParsedTable:
    on_route = raw.convert("road", lambda text: bool(corridor_in_text(text)), bool)
    raw.parsed.left_out["crashes that are not on a numbered route"] = int((~on_route).sum())
    raw.keep(on_route)
    roads = [corridor_in_text(text) or ("", "") for text in raw.text("road")]
    counties = raw.convert("county", lambda text: county_code(text, "alphabetical"))
    offsets = raw.number_or_nan("offset", "milepost distances", count=False)
    in_feet = raw.convert("unit", lambda text: text.upper()[:1] != "M", bool)
    # With no unit, a fraction can only be of a mile.
    in_feet &= raw.convert("unit", bool, bool) | (offsets % 1 == 0)
    offsets = np.nan_to_num(offsets) / np.where(in_feet, _FEET_PER_MILE, 1)
    markers = raw.convert("marker", lambda text: normal_form(text).upper())
    marks = zip(markers, roads, counties, offsets, raw.convert("way", str.upper), strict=True)
    places = [_place(marker, road[0], *rest) for marker, road, *rest in marks]
    start, untimed = _start(raw)
    deleted = raw.convert("deleted", is_yes, bool)
    raw.parsed.left_out["crash reports that were deleted"] = int(deleted.sum())
    columns = {
        "incident": common.id_texts(raw, "incident"),
        "start": start,
        "corridor": [corridor_name(*road, california=True) for road in roads],
        "category": "collision",
        "source": "CCRS",
        "description": "Collision",
        "withdrawn": deleted,
        "location": [" / ".join(filter(None, pair)) for pair in zip(raw.text("road"), raw.text("cross"), strict=True)],
        "county": [county for county, _ in places],
        "state_postmile": [postmile for _, postmile in places],
        "killed": raw.number_or_nan("killed", "casualty counts"),
        "injured": raw.number_or_nan("injured", "casualty counts"),
        "latitude": raw.number_or_nan("latitude", "coordinates", count=False),
        "longitude": -np.abs(raw.number_or_nan("longitude", "coordinates", count=False)),
        "time_unknown": common.yes_or_none(untimed),
    }
    return common.finish_incidents(raw, columns)


def _start(raw: RawTable) -> tuple[Times, np.ndarray]:
    """Return each crash's time, and whether it is unknown. The date column shows midnight if none was recorded."""
    stamp = read_times(raw, "start")
    day = stamp.astype("datetime64[D]")
    clock = raw.convert("clock", lambda text: parse_clock(bare_digits(text)), "timedelta64[s]")
    return np.where(np.isnat(clock), stamp, day + clock), np.isnat(clock) & (stamp == day)


def _place(marker: str, route: str, county: str | None, miles: float, way: str) -> tuple[str | None, str | None]:
    """Return the county and state postmile that lie `miles` from a marker such as `80 SAC M7.128` on this route."""
    found = _MARKER.fullmatch(marker)
    sign = usual_travel(corridor_name(route, way, california=True) or "") if miles else 0
    if not found or sign is None or int(found[1] or route) != int(route):
        return county, None
    postmile = round(float(found[4].replace(",", ".")) + sign * miles, 3)
    return (found[2] or county, f"{found[3]}{postmile:g}") if postmile >= 0 else (county, None)


CCRS = Layout(
    "CCRS crashes",
    _read,
    headings={"incident": "collisionid", "start": "crashdatetime", "clock": "crashtimedescription"}
    | {"county": "countycode", "road": "primary(road|rd)", "cross": "secondary(road|rd)", "deleted": "isdeleted"}
    | {"marker": "milepostmarker", "offset": "milepostdistance", "unit": "milepostunitofmeasure"}
    | {"way": "milepostdirection", "killed": "numberkilled", "injured": "numberinjured"}
    | common.COORDINATES,
    needs=[("incident",), ("start",), ("road",)],
    own_time=r"\d\d?/\d\d?/\d{4} \d\d?:\d\d:\d\d [AP]M",
)
