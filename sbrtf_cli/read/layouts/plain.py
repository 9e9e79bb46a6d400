"""The plain table of observations, for data from outside PeMS."""

import re

import numpy as np

from sbrtf_cli.corridors import normal_form
from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.read.clock import date_and_time
from sbrtf_cli.read.errors import SuspectFileError
from sbrtf_cli.read.layouts import common, lanes
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import PLAIN_MEASURES, ParsedTable, spans_a_day
from sbrtf_cli.read.raw_table import CodedColumn, RawTable, Times
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.sources import bare_name, partitions

NAME_THE_STATION = "Give --station ID or, if each file is named after its station, --station-from-name."
_LOW_TOP_SPEED_KMH = 76  # a road posted at 80 km/h passes this at night; one at 65 mph never does in mph


def read_observations(raw: RawTable) -> ParsedTable:
    raw.parsed.plain = True
    if "timestamp" in raw:
        raw.ignore([key for key in ("time", "minute") if key in raw and simplify(raw.heading(key)) != "time"])
    lanes.stack_lanes(raw)
    if "speed_mph" not in raw and "speed_kmh" not in raw:
        if "speed" in map(simplify, raw.unused):
            raise raw.fail("its speed column has no unit. Name it speed_mph or speed_kmh.")
        if "lane" in raw and any(re.fullmatch(lanes.lane_heading("speed"), simplify(name)) for name in raw.unused):
            raise raw.fail("its lanes' speeds have no unit. Name them like speed_mph_1 or speed_kmh_1.")
    if not any(name in raw for name in PLAIN_MEASURES):
        cause = f"its columns {', '.join(raw.unused[:6])} are not lanes numbered in turn."
        raise SuspectFileError(raw.name, f"{cause} Name the one to read as docs/input-formats.md does, such as flow.")
    stations = lanes.split_directions(raw, _stations(raw))
    common.note_unused_columns(raw)
    values, per_min = plain_values(raw)
    stamps = date_and_time(raw, "timestamp", required=True)[0]
    _warn_of_fractions(raw, stamps.local)
    _warn_of_mph_as_kmh(raw, stamps.local)
    return finish_observations(raw, stations, stamps, values, flow_per_min=per_min)


def plain_values(raw: RawTable) -> tuple[dict[str, Floats], int | None]:
    """Return the measures in the store's units and, if flow is a rate, the minutes that it is a rate over."""
    occupancy = raw.number("occupancy", percent=100)
    remedy = "give --wide occupancy_pct" if "wide" in raw.parsed.used else "name it occupancy_pct"
    common.check_fractions(raw, occupancy, f"If the column is in percent, {remedy}.")
    is_rate = "flow_vph" in raw and "flow" not in raw
    values = {
        "flow": raw.number("flow_vph" if is_rate else "flow", count=True),
        "speed_mph": raw.number("speed_mph") if "speed_mph" in raw else raw.number("speed_kmh") / KM_PER_MILE,
        "occupancy": occupancy if "occupancy" in raw else common.from_percent(raw.number("occupancy_pct")),
        "observed_pct": raw.number("observed_pct"),
    }
    return values, 60 if is_rate else None


def station_of_file(raw: RawTable) -> str:
    """Return the station of a table with no column for it: from a station= folder, the file's name or the user."""
    raw.parsed.used.update(("station", "station_from_name"))
    folders = {simplify(key): value for key, value in partitions(raw.name).items()}
    named = bare_name(raw.file) if raw.options.station_from_name else None
    return normal_form(folders.get("station") or folders.get("stationid") or named or raw.options.station or "")


def _stations(raw: RawTable) -> CodedColumn:
    if "station" in raw:
        return raw.ids("station", numeric=False)
    if station := station_of_file(raw):
        return [station], np.zeros(len(raw), np.int32)
    cause = "looks like plain observations but has no column for station."
    if lanes.has_lane_columns(raw):
        cause += " If its numbered columns are stations and not lanes, give --wide."
    if raw.unused:
        rename = f"If that is one of {', '.join(raw.unused[:6])}, name it station or map it with --columns."
        raise SuspectFileError(raw.name, f"{cause} {rename} If not: {NAME_THE_STATION}")
    raise raw.fail(f"{cause} {NAME_THE_STATION}")


def _warn_of_mph_as_kmh(raw: RawTable, times: Times) -> None:
    """Warn of speeds that seem to be in mph under a heading that says km/h.

    The check is here because the store sees only the converted speeds.
    """
    if "speed_kmh" in raw and "speed_mph" not in raw and spans_a_day(times):
        speeds = raw.number("speed_kmh")
        if (speeds > 0).any() and (top := np.percentile(speeds[speeds > 0], 90)) < _LOW_TOP_SPEED_KMH:
            raw.parsed.warnings.append(
                f"nine speeds in ten are under {top:.0f} km/h, which is slow for a freeway. If they are in mph, "
                "call them speed_mph and ingest the file again."
            )


def _warn_of_fractions(raw: RawTable, times: Times) -> None:
    """Warn of a column in percent that is never above 1.

    Occupancy can stay under 1% for a night, so it is checked only in a table of 12 hours or more.
    """
    long = len(times) and np.ptp(times) >= np.timedelta64(12, "h")
    for key in ("observed_pct", "occupancy_pct") if long else ("observed_pct",):
        if key in raw and 0 < np.nanmax(raw.number(key), initial=0) <= 1:
            remedy = "If it holds fractions, multiply them by 100 and ingest it again."
            raw.parsed.warnings.append(f"{raw.heading(key)} is never above 1, and was read as percent. {remedy}")


_UNITS = {name: simplify(name.partition("_")[2]) for name in PLAIN_MEASURES}
_UNITS["flow_vph"] = "(vph|veh(icles)?(per)?h(ou)?r?)"
_WHOLE = {name: name.partition("_")[0] + unit for name, unit in _UNITS.items()}
_BY_LANE = {f"{name}:": lanes.lane_heading(name.partition("_")[0], unit) for name, unit in _UNITS.items()}

OBSERVATIONS = Layout(
    "plain observations",
    read_observations,
    headings={"timestamp": "timestamp", "date": "date", "time": "time|hour", "minute": "minute"}
    | {"station": "station(id)?|vds", "direction": "direction", "lane": "lane(id|no|number)?"}
    | {"vehicle_class": "vehicleclass", "observed_pct": "observedpct|pctobserved"}
    | _WHOLE
    | _BY_LANE,
    needs=[("timestamp", "date"), ("timestamp", "time"), (*_WHOLE, *_BY_LANE)],
    bulk_numbers=(*_WHOLE, *_BY_LANE, "observed_pct"),
)
