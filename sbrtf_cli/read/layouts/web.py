"""Detector reports exported from the PeMS web site, as workbooks or text: time series, contours and Multistation."""

import re

import numpy as np

from sbrtf_cli.corridors import corridor_name, split_name
from sbrtf_cli.read.california import LANE_TYPES, lane_type
from sbrtf_cli.read.clock import Timestamps, read_timestamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.layouts.plain import NAME_THE_STATION, plain_values, station_of_file
from sbrtf_cli.read.layouts.wide import stack_cells
from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import CodedColumn, RawTable
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.times import parse_clock

_LANES = range(1, 13)
_QUANTITIES = {"flow": r"flowveh\w+", "speed": "speedmph", "occupancy": "occupancypct"}
_INTERVALS = {"5minutes": 5, "15minutes": 15, "hour": 60}
_QUALITY = {"lane_points": "lanepoints", "observed_pct": "pctobserved"}


def _read_time_series(raw: RawTable) -> ParsedTable:
    stations = _stations(raw)
    stamps = read_timestamps(raw, "timestamp", series=True)
    interval = _INTERVALS.get(simplify(raw.heading("timestamp")))
    flows = _by_lane(raw, "flow")
    lanes = _lanes(raw, stations, interval)
    if len(flows) and "flow" not in raw and (lanes > len(flows)).any():
        raise raw.fail(f"has flows for {len(flows)} of {np.nanmax(lanes):g} lanes and no total. Export it with all.")
    values = {
        "flow": raw.number("flow", count=True) if "flow" in raw or not len(flows) else flows.sum(axis=0),
        "speed_mph": _speed(raw, flows),
        "occupancy": _occupancy(raw),
        "observed_pct": raw.number("observed_pct"),
    }
    if len(flows):
        values["max_lane_flow"] = np.fmax.reduce(flows)
    segment = re.fullmatch(r"(.*?) VDS \d+(?: - (.*))?", raw.about.get("segmentname", ""))
    kind, name = (lane_type(segment[1]), segment[2]) if segment else (None, None)
    common.record_station_facts(raw, stations[0], stamps.local, lanes=lanes, lane_type=kind, name=name)
    common.note_unused_columns(raw)
    return finish_observations(raw, stations, stamps, values, interval, flow_per_min=_flow_period(raw))


def _flow_period(raw: RawTable) -> int | None:
    """Return the minutes over which a flow heading says that it counts, which need not be the rows' interval."""
    for heading in map(raw.heading, raw.keys):
        if unit := re.search(r"flowveh(?:icles)?(?:per)?(?:([1-9]\d*)m|h)", simplify(heading)):
            return int(unit[1] or 60)
    return None


def _stations(raw: RawTable) -> CodedColumn:
    if "station" in raw:
        return raw.ids("station")
    stated = re.search(r"VDS (\d+)", raw.about.get("segmentname", ""))
    stated = stated or re.search(r"station_id=(\d+)", raw.about.get("reportlink", ""))
    station = stated[1] if stated else station_of_file(raw)
    if not station:
        raise raw.fail(f"this PeMS export does not say which station it is for. {NAME_THE_STATION}")
    return [station], np.zeros(len(raw), np.int32)


def _lanes(raw: RawTable, stations: CodedColumn, interval: int | None) -> Floats:
    """Return each station's number of lanes, from its lane points. A lane point is one lane for 5 minutes."""
    points = np.full(len(stations[0]), np.nan)
    np.fmax.at(points, stations[1], raw.number("lane_points"))
    return np.where(points > 0, np.ceil(points / ((interval or 5) / 5)), np.nan)


def _by_lane(raw: RawTable, quantity: str) -> Floats:
    keys = [key for lane in _LANES if (key := f"lane_{lane}_{quantity}") in raw]
    return np.array([raw.number(key, count=quantity == "flow") for key in keys])


def _speed(raw: RawTable, flows: Floats) -> Floats:
    speeds = _by_lane(raw, "speed")
    if "speed" in raw or not len(speeds):
        return raw.number("speed")
    weights = np.where(flows.sum(axis=0) > 0, flows, 1) if flows.shape == speeds.shape else np.ones_like(speeds)
    return np.round((speeds * weights).sum(axis=0) / weights.sum(axis=0), 1)


def _occupancy(raw: RawTable) -> Floats:
    if "occ" in raw:  # labelled as percent, but PeMS writes a fraction here
        values = raw.number("occ", percent=100)
        return common.from_percent(values) if common.mostly_above_one(values) else values
    lanes = _by_lane(raw, "occupancy")
    raw.read_as |= {key: "occupancy_pct" for key in raw.keys if key.endswith("occupancy")}
    return common.from_percent(raw.number("occupancy") if "occupancy" in raw or not len(lanes) else lanes.mean(0))


def _read_contours(raw: RawTable) -> ParsedTable:
    days = raw.stated_days()
    if "startdate" not in raw.about:
        raw.parsed.used.add("date")
        days = (raw.options.date, raw.options.date) if raw.options.date else days
    if not days or days[0] != days[1]:
        raise raw.fail("this contour export does not say which day it is for. Ingest it with --date YYYY-MM-DD.")
    clock = raw.convert("timestamp", parse_clock, "timedelta64[s]")
    raw.refuse("timestamp", np.isnat(clock), "is not a time of day like 17:05.")
    stations = raw.ids("station")
    times = np.datetime64(days[0], "s") + clock
    parsed = finish_observations(raw, stations, Timestamps(times), common.pems_values(raw))
    kind = re.search(r"station_type=(\w\w)\b", raw.about.get("reportlink", ""))
    common.record_station_facts(
        raw,
        stations[0],
        times,
        corridor=_corridor(raw),
        postmile=raw.number("postmile")[common.last_rows(stations)],
        lanes=_lanes(raw, stations, parsed.interval_min),
        lane_type=kind[1].upper() if kind else None,
    )
    return parsed


def _corridor(raw: RawTable) -> str | None:
    segment = raw.about.get("segmentname", "") if raw.about.get("segmenttype", "Freeway") == "Freeway" else ""
    return corridor_name(*split_name(segment), california=None)


def _read_multistation(raw: RawTable) -> ParsedTable:
    quantity = simplify(raw.about.get("quantity", ""))
    if not quantity:
        raw.parsed.used.add("wide")
    measure = {"flow": "flow", "speed": "speed_mph", "occupancy": "occupancy"}.get(quantity)
    if quantity and not measure:
        raise raw.fail(f"holds {raw.about['quantity']}. Export the report for flow, speed or occupancy.")
    if not (measure := measure or raw.options.wide):
        raise raw.fail("this Multistation export does not say what it holds. Give --wide flow, speed_mph or occupancy.")
    columns = {key: found for key in raw.keys if (found := _STATION.fullmatch(simplify(raw.heading(key))))}
    stack_cells(raw, "station", {key: found[1] for key, found in columns.items()}, measure)
    if quantity == "occupancy" and common.mostly_above_one(raw.number("occupancy")):
        raw.rename("occupancy", "occupancy_pct")
    stations = raw.ids("station")
    stamps = read_timestamps(raw, "timestamp", series=True)
    kinds = {found[1]: found[2].upper() for found in columns.values()}
    lane_types = [kinds[name] for name in stations[0]]
    common.record_station_facts(raw, stations[0], stamps.local, corridor=_corridor(raw), lane_type=lane_types)
    raw.parsed.notes.append("% Observed is given for a whole row, so every station in the row gets that value.")
    values, per_min = plain_values(raw)
    interval = _INTERVALS.get(simplify(raw.heading("timestamp")))
    return finish_observations(raw, stations, stamps, values, interval, flow_per_min=per_min)


_STATION = re.compile(rf"(\d+)({'|'.join(sorted(LANE_TYPES)).lower()})")
MULTISTATION = Layout(
    "PeMS Multistation",
    _read_multistation,
    headings={"timestamp": "|".join([*_INTERVALS, "timestamp", "time"]), "first_station": _STATION.pattern} | _QUALITY,
    needs=[("timestamp",), ("first_station",)],
    keeps_others=True,
    own_time=r"\d\d?/\d\d/\d{4} \d\d?:\d\d(:\d\d)?",
    own_delimiters="\t",
)

_MEASURED = _QUANTITIES | {"occ": "occpct"}
_MEASURED |= {f"lane_{lane}_{name}": f"lane{lane}{pattern}" for lane in _LANES for name, pattern in _QUANTITIES.items()}
TIME_SERIES = Layout(
    "PeMS time series",
    _read_time_series,
    headings={"timestamp": "|".join([*_INTERVALS, "timestamp"]), "station": "station|vds"} | _MEASURED | _QUALITY,
    needs=[("timestamp",), tuple(_MEASURED)],
    own_time=r"\d\d/\d\d/\d{4} \d\d:\d\d(:\d\d)?",
    own_delimiters="\t",
)

CONTOURS = Layout(
    "PeMS contours",
    _read_contours,
    headings={"timestamp": "time", "postmile": "postmileabs", "station": "vds"}
    | {name: f"agg{name}" for name in _QUANTITIES}
    | _QUALITY,
    needs=[("timestamp",), ("station",), tuple(_QUANTITIES)],
)
