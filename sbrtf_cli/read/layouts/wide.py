"""Tables of one measure, which --wide names, with a column for each station, each lane or each time of day."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sbrtf_cli.read.clock import mark_period_ends
from sbrtf_cli.read.errors import SuspectFileError
from sbrtf_cli.read.layouts import plain
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import OTHER, Rows, measures_in, simplify, stem
from sbrtf_cli.read.sources import bare_name
from sbrtf_cli.read.time_headings import clock_times, times_of_day

CELLS = "cells:"
_SAY_WHAT = "Say what its cells hold with --wide flow, or flow_vph, speed_mph, speed_kmh or occupancy."


def stack_cells(raw: RawTable, name_key: str, names: dict[str, str], measure: str) -> None:
    """Make a row of each cell that is not empty. `names` gives each column's station or time."""
    raw.stack(name_key, list(names.values()), {measure: list(names)})
    raw.keep(~np.isnan(raw.number(measure, count=measure.startswith("flow"))))
    raw.parsed.rows = len(raw)


def _measure(raw: RawTable) -> str:
    """Return what --wide says that the cells hold."""
    measure = raw.options.wide
    assert measure
    raw.parsed.used.add("wide")
    # One flag serves a whole folder, in which flow.csv may lie beside speed.csv.
    words = re.sub(r"(?i)(flow|volume|speed|occ)[a-z]+", r"\1", bare_name(raw.name))  # as in flowrate.csv
    named = sorted(measures_in(words))
    if named and not any(map(measure.startswith, named)):
        raise raw.fail(
            f"its name speaks of {named[0]}, but --wide says {measure}. Ingest each measure's files with a --wide of "
            "their own, or rename this one."
        )
    return measure


def _read_by_station(raw: RawTable) -> ParsedTable:
    measure = _measure(raw)
    if "timestamp" not in raw and not ("date" in raw and "time" in raw):
        raw.rename("date" if "date" in raw else "time", "timestamp")
    stations = {key: raw.heading(key) for key in raw.keys if key.startswith(OTHER)}
    if not stations:
        raise raw.fail("has times but no column for a station. Add them, or remove the file.")
    name, times = Counter(stations.values()).most_common(1)[0]
    if times > 1:
        raise raw.fail(f"has two columns named '{name}'. Remove or rename one.")
    stack_cells(raw, "station", stations, measure)
    return plain.read_observations(raw)


def _read_by_day(raw: RawTable) -> ParsedTable:
    if not raw.options.wide:
        station = "" if "station" in raw else " If it names no station, give --station ID too."
        raise SuspectFileError(raw.name, f"has a row for each day and a column for each time. {_SAY_WHAT}{station}")
    seconds = times_of_day(raw.match.header)
    others = {key: seconds.get(raw.match.positions[key]) for key in raw.keys if key.startswith(OTHER)}
    raw.ignore([key for key, time in others.items() if time is None])
    clocks = {key: f"{time // 3600}:{time // 60 % 60:02}" for key, time in others.items() if time is not None}
    mark_period_ends(raw, np.array(list(seconds.values()), "timedelta64[s]"))
    stack_cells(raw, "time", clocks, _measure(raw))
    return plain.read_observations(raw)


def _read_by_lane(raw: RawTable) -> ParsedTable:
    if not raw.options.wide:
        raise SuspectFileError(raw.name, f"has a column for each lane. {_SAY_WHAT}")
    for key in [key for key in raw.keys if stem(key) == CELLS]:
        raw.rename(key, key.replace(CELLS, f"{_measure(raw)}:"))
    return plain.read_observations(raw)


def _has_a_column_for_each_station(header: Sequence[str], below: Rows) -> bool:
    """Return whether the columns can be stations: not times of day, nor several measures."""
    return not clock_times(header) and len(measures_in(" ".join(header))) < 2


def _has_a_row_for_each_day(header: Sequence[str], below: Rows) -> bool:
    """Return whether the columns are times of day. Numbered ones are stations if the rows have times of their own."""
    if clock_times(header):
        return True
    clocks = [found[0] for row in below for cell in row if (found := re.search(r"\d+:\d\d", cell))]
    timed = len(clocks) == 1 or any(clock.strip("0:") for clock in clocks)
    return not timed and {"time", "hour"}.isdisjoint(map(simplify, header)) and bool(times_of_day(header))


WIDE = Layout(
    "wide observations",
    _read_by_station,
    headings={"timestamp": "timestamp|datetime|5minutes|15minutes", "date": "date", "time": "time|hour"}
    | {"minute": "minute"},
    needs=[("timestamp", "date", "time")],
    unless=r"(station|detector|sensor|site)(id)?|incident(id)?|flow(vph)?|volume|speed(mph|kmh)?|occupancy(pct)?",
    fits=_has_a_column_for_each_station,
    bulk_numbers=[OTHER],
    keeps_others=True,
)

BY_LANE = Layout(
    "observations by lane",
    _read_by_lane,
    headings={
        key: plain.OBSERVATIONS.headings[key] for key in ("timestamp", "date", "time", "minute", "station", "direction")
    }
    | {CELLS: r"(lane|ln)\d\d?"},
    needs=[("timestamp", "date"), ("timestamp", "time"), (CELLS,)],
    unless=r"(flow|speed|occupancy)\w*",
    bulk_numbers=[CELLS],
)

BY_DAY = replace(
    WIDE,
    name="observations by day",
    read=_read_by_day,
    headings={key: plain.OBSERVATIONS.headings[key] for key in ("station", "direction", "lane", "vehicle_class")}
    | {"date": "date|day|timestamp"},
    needs=[("date",)],
    unless=None,
    fits=_has_a_row_for_each_day,
)
