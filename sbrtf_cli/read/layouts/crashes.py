"""SWITRS crash records, from the Highway Patrol or from TIMS. They are placed by county and state postmile."""

from collections.abc import Sequence

import numpy as np

from sbrtf_cli.read.california import county_code
from sbrtf_cli.read.clock import date_and_time
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.numbers import bare_digits
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.times import looks_like_time

_COLUMNS = {
    "incident": ("CASE_ID", 1),
    "date": ("COLLISION_DATE", 5),
    "time": ("COLLISION_TIME", 6),
    "road": ("PRIMARY_RD", 19),
    "cross_road": ("SECONDARY_RD", 20),
    "state_highway": ("STATE_HWY_IND", 26),
    "county": ("CALTRANS_COUNTY", 27),
    "freeway": ("STATE_ROUTE", 29),
    "postmile_prefix": ("POSTMILE_PREFIX", 31),
    "state_postmile": ("POSTMILE", 32),
    "location_type": ("LOCATION_TYPE", 33),
    "direction": ("SIDE_OF_HWY", 35),
    "severity": ("COLLISION_SEVERITY", 37),
    "killed": ("NUMBER_KILLED", 38),
    "injured": ("NUMBER_INJURED", 39),
    "latitude": ("LATITUDE", 75),
    "longitude": ("LONGITUDE", 76),
}
_SEVERITIES = {"0": "damage only", "1": "fatal", "2": "severe injury", "3": "visible injury", "4": "complaint of pain"}
_PLACES = {"H": "highway", "R": "ramp", "I": "intersection"}


def _read(raw: RawTable) -> ParsedTable:
    stamps, untimed = date_and_time(raw, "start", required=False)
    severity = raw.convert("severity", lambda text: _SEVERITIES.get(bare_digits(text)))
    roads = zip(raw.text("road"), raw.text("cross_road"), strict=True)
    columns = {
        "incident": common.id_texts(raw, "incident"),
        "start": stamps.local,
        "corridor": common.corridors(raw, california=True),
        "category": "collision",
        "source": "SWITRS",
        "description": [f"Collision, {text}" if text else "Collision" for text in severity],
        "location": [" / ".join(filter(None, pair)) or None for pair in roads],
        "county": raw.convert("county", county_code),
        "state_postmile": common.state_postmiles(raw, strict=True),
        "state_highway": raw.convert("state_highway", lambda text: {"Y": "yes", "N": "no"}.get(text.upper())),
        "location_type": raw.convert("location_type", lambda text: _PLACES.get(text.upper())),
        "severity": severity,
        "killed": raw.number("killed"),
        "injured": raw.number("injured"),
        "latitude": raw.number("latitude"),
        "longitude": -np.abs(raw.number("longitude")),  # the Highway Patrol leaves the sign out
        "time_unknown": common.yes_or_none(untimed),
    }
    return common.finish_incidents(raw, columns)


def _is_record(row: Sequence[str]) -> bool:
    return len(row) >= 76 and row[0].isdigit() and row[1].isdigit() and len(row[1]) == 4 and looks_like_time(row[4])


SWITRS = Layout(
    "SWITRS crashes",
    _read,
    headings={key: simplify(heading) for key, (heading, _) in _COLUMNS.items()},
    needs=[(key,) for key in ("incident", "date", "time", "freeway", "direction", "county", "state_postmile")],
)

SWITRS_HEADERLESS = Layout(
    SWITRS.name, _read, positions={key: number - 1 for key, (_, number) in _COLUMNS.items()}, looks_like=_is_record
)
