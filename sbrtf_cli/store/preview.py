"""Describing how a table was read, for `ingest --dry-run`."""

import json
from itertools import groupby
from typing import Any

from sbrtf_cli.read.parsed import ParsedTable

_ROWS = 3
_INTERNAL = ["as_of", "origin", "derived", "withdrawn"]
_MEANINGS = {
    "": "not used",
    "other": "kept, to filter on",
    "timestamp": "date and time",
    "start": "date and time of the start",
    "time": "time of day",
    "flow": "flow, vehicles in the row's period",
    "flow_vph": "flow, vehicles an hour",
    "speed": "speed, mph",
    "speed_mph": "speed, mph",
    "speed_kmh": "speed, km/h",
    "occ": "occupancy, 0 to 1",
    "occupancy": "occupancy, 0 to 1",
    "occupancy_pct": "occupancy, percent",
    "observed_pct": "observed, percent",
    "confidence": "confidence that the speed was measured",
    "postmile": "position, miles",
    "end_postmile": "end position, miles",
    "length": "length, miles",
    "duration": "duration, minutes",
    "latitude": "latitude, degrees",
    "longitude": "longitude, degrees",
}
_UNITS = {"mi": "miles", "km": "km", "min": "minutes"}


def describe(table: ParsedTable) -> dict[str, Any]:
    """Return a table's layout, what each column was read as, and its first rows as they would be stored."""
    columns = []
    for meaning, alike in groupby(table.columns, lambda column: _meaning(column[1])):
        columns.append({"headings": [heading for heading, _ in alike], "meaning": meaning})
    rows = table.incidents if table.incidents is not None else table.stations
    if table.observations is not None:
        rows = table.observations.slice(0, _ROWS).to_pandas()
    first = (
        None if rows is None else rows.head(_ROWS).drop(columns=_INTERNAL, errors="ignore").dropna(axis=1, how="all")
    )
    if first is not None:
        first = first.assign(**{name: first[name].map(str) for name in ("timestamp", "start") if name in first})
    return {
        "name": table.name,
        "layout": table.layout,
        "rows": table.rows,
        "interval_min": table.interval_min,
        "columns": columns,
        "first_rows": [] if first is None else json.loads(first.to_json(orient="records", double_precision=5)),
    }


def _meaning(key: str) -> str:
    name, _, across = key.partition(":")
    if name.startswith("lane_") and name[5].isdigit():
        name = name.split("_", 2)[2]
        across = "lane"
    stem, _, unit = name.rpartition("_")
    meaning = _MEANINGS.get(name) or (f"{stem}, {_UNITS[unit]}" if unit in _UNITS else name).replace("_", " ")
    return f"{meaning}, of one {across}" if across and name != "other" else meaning
