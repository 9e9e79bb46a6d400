"""Tables with a column for each station."""

import re
from collections import Counter

import numpy as np

from sbrtf_cli.read.layouts import plain
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import OTHER
from sbrtf_cli.read.sources import bare_name

_WORDS = {"flow": "flow|volume", "speed": "speed", "occupancy": "occ"}


def stack_stations(raw: RawTable, stations: dict[str, str], measure: str) -> None:
    """Make a row of each cell that is not empty. `stations` gives each column's station."""
    raw.stack(stations, "station", measure)
    raw.keep(~np.isnan(raw.number(measure, count=measure.startswith("flow"))))
    raw.parsed.rows = len(raw)


def _read(raw: RawTable) -> ParsedTable:
    measure = raw.options.wide
    assert measure
    raw.parsed.used.add("wide")
    # One flag serves a whole folder, in which flow.csv may lie beside speed.csv.
    named = [name for name, words in _WORDS.items() if re.search(rf"(?i)(?<![a-z])({words})", bare_name(raw.name))]
    if named and not any(map(measure.startswith, named)):
        raise raw.fail(
            f"its name speaks of {named[0]}, but --wide says {measure}. Ingest each measure's files with a --wide of "
            "their own, or rename this one."
        )
    if "timestamp" not in raw and not ("date" in raw and "time" in raw):
        raw.rename("date" if "date" in raw else "time", "timestamp")
    stations = {key: raw.heading(key) for key in raw.keys if key.startswith(OTHER)}
    if not stations:
        raise raw.fail("has times but no column for a station. Add them, or remove the file.")
    name, times = Counter(stations.values()).most_common(1)[0]
    if times > 1:
        raise raw.fail(f"has two columns named '{name}'. Remove or rename one.")
    stack_stations(raw, stations, measure)
    return plain.read_observations(raw)


WIDE = Layout(
    "wide observations",
    _read,
    headings={"timestamp": "timestamp|datetime|5minutes|15minutes", "date": "date", "time": "time"},
    needs=[("timestamp", "date", "time")],
    unless=r"station(id)?|incident(id)?|flow(vph)?|volume|speed(mph|kmh)?|occupancy(pct)?",
    bulk_numbers=[OTHER],
    keeps_others=True,
)
