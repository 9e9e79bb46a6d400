"""Detector reports exported from the PeMS web site, as workbooks or text: time series, contours and Multistation."""

import re

import numpy as np

from sbrtf_cli.corridors import corridor_name, split_name
from sbrtf_cli.read.california import LANE_TYPES, lane_type
from sbrtf_cli.read.clock import Stamps, read_stamps
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.layouts.plain import NAME_THE_STATION, plain_values, station_of_file
from sbrtf_cli.read.layouts.wide import stack_stations
from sbrtf_cli.read.model import Reading, simplify
from sbrtf_cli.read.sheet import Coded, Floats, Sheet
from sbrtf_cli.read.times import parse_clock

_LANES = range(1, 13)
_QUANTITIES = {"flow": r"flowveh\w+", "speed": "speedmph", "occupancy": "occupancypct"}
_INTERVALS = {"5minutes": 5, "15minutes": 15, "hour": 60}
_QUALITY = {"lane_points": "lanepoints", "observed_pct": "pctobserved"}


def _read_time_series(sheet: Sheet) -> Reading:
    stations, stamps = _stations(sheet), read_stamps(sheet, "timestamp", series=True)
    interval = _INTERVALS.get(simplify(sheet.heading("timestamp")))
    flows = _by_lane(sheet, "flow")
    lanes = _lanes(sheet, stations, interval)
    if len(flows) and "flow" not in sheet and (lanes > len(flows)).any():
        raise sheet.fail(f"has flows for {len(flows)} of {np.nanmax(lanes):g} lanes and no total. Export it with all.")
    values = {
        "flow": sheet.number("flow", count=True) if "flow" in sheet or not len(flows) else flows.sum(axis=0),
        "speed_mph": _speed(sheet, flows),
        "occupancy": _occupancy(sheet),
        "observed_pct": sheet.number("observed_pct"),
    }
    if len(flows):
        values["max_lane_flow"] = np.fmax.reduce(flows)
    segment = re.fullmatch(r"(.*?) VDS \d+(?: - (.*))?", sheet.about.get("segmentname", ""))
    kind, name = (lane_type(segment[1]), segment[2]) if segment else (None, None)
    common.remark_on_stations(sheet, stations[0], stamps.local, lanes=lanes, lane_type=kind, name=name)
    common.note_unused_columns(sheet)
    return finish_observations(sheet, stations, stamps, values, interval, flow_per_min=_flow_period(sheet))


def _flow_period(sheet: Sheet) -> int | None:
    """The minutes over which a flow heading says that it counts, which need not be the rows' interval."""
    for heading in map(sheet.heading, sheet.keys):
        if unit := re.search(r"flowveh(?:icles)?(?:per)?(?:([1-9]\d*)m|h)", simplify(heading)):
            return int(unit[1] or 60)
    return None


def _stations(sheet: Sheet) -> Coded:
    if "station" in sheet:
        return sheet.ids("station")
    stated = re.search(r"VDS (\d+)", sheet.about.get("segmentname", ""))
    stated = stated or re.search(r"station_id=(\d+)", sheet.about.get("reportlink", ""))
    station = stated[1] if stated else station_of_file(sheet)
    if not station:
        raise sheet.fail(f"this PeMS export does not say which station it is for. {NAME_THE_STATION}")
    return [station], np.zeros(len(sheet), np.int32)


def _lanes(sheet: Sheet, stations: Coded, interval: int | None) -> Floats:
    """A lane point is one lane for 5 minutes."""
    points = np.full(len(stations[0]), np.nan)
    np.fmax.at(points, stations[1], sheet.number("lane_points"))
    return np.where(points > 0, np.ceil(points / ((interval or 5) / 5)), np.nan)


def _by_lane(sheet: Sheet, quantity: str) -> Floats:
    keys = [key for lane in _LANES if (key := f"lane_{lane}_{quantity}") in sheet]
    return np.array([sheet.number(key, count=quantity == "flow") for key in keys])


def _speed(sheet: Sheet, flows: Floats) -> Floats:
    speeds = _by_lane(sheet, "speed")
    if "speed" in sheet or not len(speeds):
        return sheet.number("speed")
    weights = np.where(flows.sum(axis=0) > 0, flows, 1) if flows.shape == speeds.shape else np.ones_like(speeds)
    return np.round((speeds * weights).sum(axis=0) / weights.sum(axis=0), 1)


def _occupancy(sheet: Sheet) -> Floats:
    if "occ" in sheet:  # labelled as percent, but PeMS writes a fraction here
        values = sheet.number("occ", percent=100)
        return common.from_percent(values) if common.mostly_above_one(values) else values
    lanes = _by_lane(sheet, "occupancy")
    return common.from_percent(sheet.number("occupancy") if "occupancy" in sheet or not len(lanes) else lanes.mean(0))


def _read_contours(sheet: Sheet) -> Reading:
    days = sheet.stated_days()
    if "startdate" not in sheet.about:
        sheet.reading.used.add("date")
        days = (sheet.options.date, sheet.options.date) if sheet.options.date else days
    if not days or days[0] != days[1]:
        raise sheet.fail("this contour export does not say which day it is for. Ingest it with --date YYYY-MM-DD.")
    clock = sheet.mapped("timestamp", parse_clock, "timedelta64[s]")
    sheet.refuse("timestamp", np.isnat(clock), "is not a time of day like 17:05.")
    stations, times = sheet.ids("station"), np.datetime64(days[0], "s") + clock
    reading = finish_observations(sheet, stations, Stamps(times), common.pems_values(sheet))
    kind = re.search(r"station_type=(\w\w)\b", sheet.about.get("reportlink", ""))
    common.remark_on_stations(
        sheet,
        stations[0],
        times,
        corridor=_corridor(sheet),
        postmile=sheet.number("postmile")[common.last_rows(stations)],
        lanes=_lanes(sheet, stations, reading.interval_min),
        lane_type=kind[1].upper() if kind else None,
    )
    return reading


def _corridor(sheet: Sheet) -> str | None:
    segment = sheet.about.get("segmentname", "") if sheet.about.get("segmenttype", "Freeway") == "Freeway" else ""
    return corridor_name(*split_name(segment), california=None)


def _read_multistation(sheet: Sheet) -> Reading:
    quantity = simplify(sheet.about.get("quantity", ""))
    if not quantity:
        sheet.reading.used.add("wide")
    measure = {"flow": "flow", "speed": "speed_mph", "occupancy": "occupancy"}.get(quantity)
    if quantity and not measure:
        raise sheet.fail(f"holds {sheet.about['quantity']}. Export the report for flow, speed or occupancy.")
    if not (measure := measure or sheet.options.wide):
        raise sheet.fail(
            "this Multistation export does not say what it holds. Give --wide flow, speed_mph or occupancy."
        )
    columns = {key: found for key in sheet.keys if (found := _STATION.fullmatch(simplify(sheet.heading(key))))}
    stack_stations(sheet, {key: found[1] for key, found in columns.items()}, measure)
    if quantity == "occupancy" and common.mostly_above_one(sheet.number("occupancy")):
        sheet.rename("occupancy", "occupancy_pct")
    stations, stamps = sheet.ids("station"), read_stamps(sheet, "timestamp", series=True)
    kinds = {found[1]: found[2].upper() for found in columns.values()}
    lane_types = [kinds[name] for name in stations[0]]
    common.remark_on_stations(sheet, stations[0], stamps.local, corridor=_corridor(sheet), lane_type=lane_types)
    sheet.reading.notes.append("% Observed is given for a whole row, so every station in the row gets that value.")
    values, per_min = plain_values(sheet)
    interval = _INTERVALS.get(simplify(sheet.heading("timestamp")))
    return finish_observations(sheet, stations, stamps, values, interval, flow_per_min=per_min)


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
