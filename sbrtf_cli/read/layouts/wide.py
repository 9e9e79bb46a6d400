"""Tables with a column for each station."""

import re
from collections import Counter

import numpy as np

from sbrtf_cli.read.formats import OTHER
from sbrtf_cli.read.layouts import plain
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.model import Reading
from sbrtf_cli.read.sheet import Sheet
from sbrtf_cli.read.sources import bare_name

_WORDS = {"flow": "flow|volume", "speed": "speed", "occupancy": "occ"}


def stack_stations(sheet: Sheet, stations: dict[str, str], measure: str) -> None:
    """Make a row of each cell that is not empty. `stations` gives each column's station."""
    sheet.stack(stations, "station", measure)
    sheet.keep(~np.isnan(sheet.number(measure, count=measure.startswith("flow"))))
    sheet.reading.rows = len(sheet)


def _read(sheet: Sheet) -> Reading:
    measure = sheet.options.wide
    assert measure
    sheet.reading.used.add("wide")
    # One flag serves a whole folder, in which flow.csv may lie beside speed.csv.
    named = [name for name, words in _WORDS.items() if re.search(rf"(?i)(?<![a-z])({words})", bare_name(sheet.name))]
    if named and not any(map(measure.startswith, named)):
        raise sheet.fail(
            f"its name speaks of {named[0]}, but --wide says {measure}. Ingest each measure's files with a --wide of "
            "their own, or rename this one."
        )
    if "timestamp" not in sheet and not ("date" in sheet and "time" in sheet):
        sheet.rename("date" if "date" in sheet else "time", "timestamp")
    stations = {key: sheet.heading(key) for key in sheet.keys if key.startswith(OTHER)}
    if not stations:
        raise sheet.fail("has times but no column for a station. Add them, or remove the file.")
    name, times = Counter(stations.values()).most_common(1)[0]
    if times > 1:
        raise sheet.fail(f"has two columns named '{name}'. Remove or rename one.")
    stack_stations(sheet, stations, measure)
    return plain.read_observations(sheet)


WIDE = Layout(
    "wide observations",
    _read,
    headings={"timestamp": "timestamp|datetime|5minutes|15minutes", "date": "date", "time": "time"},
    needs=[("timestamp", "date", "time")],
    unless=r"station(id)?|incident(id)?|flow(vph)?|volume|speed(mph|kmh)?|occupancy(pct)?",
    bulk_numbers=[OTHER],
    keeps_others=True,
)
