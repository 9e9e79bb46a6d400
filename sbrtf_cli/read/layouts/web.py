"""Detector reports exported from the PeMS web site, as workbooks or text: time series and contours."""

import re

import numpy as np

from sbrtf_cli.corridors import corridor_name, split_name
from sbrtf_cli.read.california import lane_type
from sbrtf_cli.read.clock import read_times
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.model import Reading, simplify
from sbrtf_cli.read.sheet import Coded, Floats, Sheet
from sbrtf_cli.read.times import parse_clock

_LANES = range(1, 13)
_QUANTITIES = {"flow": r"flowveh\w+", "speed": "speedmph", "occupancy": "occupancypct"}
_INTERVALS = {"5minutes": 5, "15minutes": 15, "hour": 60}
_QUALITY = {"lane_points": "lanepoints", "observed_pct": "pctobserved"}


def _read_time_series(sheet: Sheet) -> Reading:
    stations, times = _stations(sheet), read_times(sheet, "timestamp", series=True)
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
    common.remark_on_stations(sheet, stations[0], times, lanes=lanes, lane_type=kind, name=name)
    common.note_unused_columns(sheet)
    reading = common.finish_observations(sheet, stations, times, values, interval)
    _check_flow_unit(sheet, reading.interval_min)
    return reading


def _check_flow_unit(sheet: Sheet, interval: int | None) -> None:
    for heading in map(sheet.heading, sheet.keys):
        unit = re.search(r"flowveh(?:icles)?(?:per)?(?:(\d+)m|h)", simplify(heading))
        if unit and interval and (minutes := int(unit[1] or 60)) != interval:
            remedy = "Give vehicles per row, or the true --interval."
            raise sheet.fail(f"{heading} is per {minutes} minutes, but the rows are {interval} minutes apart. {remedy}")


def _stations(sheet: Sheet) -> Coded:
    if "station" in sheet:
        return sheet.ids("station")
    stated = re.search(r"VDS (\d+)", sheet.about.get("segmentname", ""))
    stated = stated or re.search(r"station_id=(\d+)", sheet.about.get("reportlink", ""))
    station = stated[1] if stated else sheet.options.station
    if not station:
        raise sheet.fail("this PeMS export does not say which station it is for. Ingest it with --station ID.")
    if not stated:
        sheet.reading.used.add("station")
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
        return common.from_percent(values) if (values > 1).sum() > 0.25 * (values > 0).sum() else values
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
    reading = common.finish_observations(sheet, stations, times, common.pems_values(sheet))
    segment = sheet.about.get("segmentname", "") if sheet.about.get("segmenttype", "Freeway") == "Freeway" else ""
    kind = re.search(r"station_type=(\w\w)\b", sheet.about.get("reportlink", ""))
    common.remark_on_stations(
        sheet,
        stations[0],
        times,
        corridor=corridor_name(*split_name(segment), california=True),
        postmile=sheet.number("postmile")[common.last_rows(stations)],
        lanes=_lanes(sheet, stations, reading.interval_min),
        lane_type=kind[1].upper() if kind else None,
    )
    return reading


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
