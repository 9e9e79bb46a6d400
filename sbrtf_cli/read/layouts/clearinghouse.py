"""PeMS Clearinghouse station data: 5-minute, hour and raw 30-second files. None has a header."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce

import numpy as np
import pandas as pd

from sbrtf_cli.read import error_codes
from sbrtf_cli.read.california import LANE_TYPES
from sbrtf_cli.read.clock import Timestamps, read_timestamps
from sbrtf_cli.read.combining import scale_for_missing
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.read.layouts import common, repeats
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.numbers import Floats, bare_digits, looks_like_number
from sbrtf_cli.read.parsed import PEMS_INTERVAL_S, ParsedTable
from sbrtf_cli.read.raw_table import CodedColumn, RawTable, Times
from sbrtf_cli.read.times import looks_like_time

_FIVE_MINUTE_FIELDS, _HOUR_FIELDS, _30_SECOND_FIELDS = 52, 42, 26
_FIVE_MINUTE_LANE_FLOWS, _HOUR_LANE_FLOWS = range(13, _FIVE_MINUTE_FIELDS, 5), range(18, _HOUR_FIELDS, 3)
_LANES = range(8)
_LANE_QUANTITIES = ("flow", "occupancy", "speed")
_SAMPLES_PER_INTERVAL = 10
_SAMPLE_S = PEMS_INTERVAL_S // _SAMPLES_PER_INTERVAL
_FRACTION = re.compile(r"|[01]([.,]0*)?|0?[.,]\d+|[\d.,]+[eE]-\d+")

# The names in PeMS's description of the fields, and the usual short forms of them.
_FLOW = "(flow|volume)"
_OCCUPANCY = "(avg|average|mean)?occ(upancy)?"
_SPEED = "(avg|average|mean)?speed"
_FIELD_NAMES = (
    *("timestamp|(date)?time", "station(id)?|vds(id)?|id", "district", "(freeway|fwy|route)(no|num|number)?"),
    *("dir(ection)?(oftravel)?", "(lane)?type", "(station)?length", "samples", "(pct|percent)?obs(erved)?(pct)?"),
    *(f"(total)?{_FLOW}(veh5min(utes)?)?", _OCCUPANCY, f"{_SPEED}(mph)?"),
)
_NOT_PEMS = r"\w*(kmh|kph|vph)\d*|occupancypct|lane|vehicleclass"


def _is_station_data(row: Sequence[str]) -> bool:
    return (
        len(row) >= 12
        and row[4].upper() in ("N", "S", "E", "W")
        and row[5].upper() in LANE_TYPES
        and (row[2] or row[7])[:1].isdigit()  # the district or, if that was dropped, the samples
        and looks_like_time(row[0])
    )


def _read_station_data(raw: RawTable) -> ParsedTable:
    if not any(key in raw for key in ("flow", "occupancy", "speed")):
        raise raw.fail("its columns have moved, and none is named Total Flow, Avg Occupancy or Avg Speed. Name them.")
    common.note_unused_columns(raw)
    stations = raw.ids("station")
    stamps = read_timestamps(raw, "timestamp", series=True)
    times = stamps.local
    width = raw.match.width - raw.match.added_columns
    # A file cut down to six lanes has 42 fields too, so the times must be whole hours as well.
    hourly = width in (_HOUR_FIELDS, _HOUR_FIELDS + 1) and not (times.view(np.int64) % 3600).any()
    interval = 5 if width >= _FIVE_MINUTE_FIELDS else 60 if hourly else None
    rows = common.last_rows(stations)
    lane_types, codes = raw.coded("lane_type")
    common.record_station_facts(
        raw,
        stations[0],
        times,
        corridor=common.corridors(raw, california=True, rows=rows),
        lane_type=[lane_types[code].upper() or None for code in codes[rows]],
        length_mi=raw.number("length")[rows],
    )
    values = common.pems_values(raw)
    places = (
        _HOUR_LANE_FLOWS if hourly else _FIVE_MINUTE_LANE_FLOWS if interval else _find_lane_flows(raw, values["flow"])
    )
    lanes = [key for key in _lane_fields(places) if key in raw and raw.column(key).null_count < len(raw)]
    raw.read_as = {key: key for key in raw.read_as if not key.startswith("field_")} | dict.fromkeys(lanes, "flow:lane")
    if lanes:
        values["max_lane_flow"] = reduce(np.fmax, (raw.number_or_nan(key, "lane flows") for key in lanes))
    parsed = finish_observations(raw, stations, stamps, values, interval)
    parsed.layout = "Clearinghouse hour data" if parsed.interval_min == 60 else parsed.layout
    return parsed


def _lane_fields(places: Iterable[int]) -> dict[str, int]:
    return {f"field_{place + 1}": place for place in places}


def _find_lane_flows(raw: RawTable, total: Floats) -> Sequence[int]:
    """Return the positions of the lane flows in a file with columns cut off, or none if they cannot be found.

    They are the fields that add up to the total flow in most rows.
    """
    for places in (_FIVE_MINUTE_LANE_FLOWS, _HOUR_LANE_FLOWS):
        with suppress(BadFileError):
            lanes = sum(np.nan_to_num(raw.number(key, count=True)) for key in _lane_fields(places))
            if 2 * (np.abs(lanes - total) < 0.05 * total).sum() > (total > 0).sum():
                return places
    return ()


def _is_30_second_data(row: Sequence[str]) -> bool:
    """Return whether a row is from a raw 30-second file.

    Other tables have 26 numbers too, so it must have a station's id and an occupancy for each lane. A spreadsheet drops
    the lanes that no station has. Such a row is known by the seconds in its time.
    """
    trimmed = len(row) >= 5 and re.search(r":\d\d:(?!00)\d\d", row[0]) and row[3]
    return (
        (len(row) >= _30_SECOND_FIELDS or bool(trimmed))
        and not any(row[_30_SECOND_FIELDS:])
        and bool(re.fullmatch(r"\d{3,}|\d[.,]\d+E\+\d+", bare_digits(row[1])))
        and all(map(_FRACTION.fullmatch, row[3::3]))
        and all(not cell or looks_like_number(cell) for cell in row[2:])
        and looks_like_time(row[0])
    )


def _read_30_second_data(raw: RawTable) -> ParsedTable:
    """Sum the samples to 5 minutes, as PeMS does: flow added up, occupancy averaged, speed weighted by flow."""
    stations = raw.ids("station")
    stamps = read_timestamps(raw, "timestamp", series=True)
    times = stamps.local
    if not (times.view(np.int64) % 60).any() and pd.MultiIndex.from_arrays([stations[1], times]).has_duplicates:
        raise raw.fail("its 30-second times have lost their seconds, as in a spreadsheet. Use the original file.")
    steps = np.diff(np.unique(pd.unique(times.view(np.int64))))
    if len(steps) > 1 and steps.min() >= 2 * _SAMPLE_S:
        remedy = (
            "If it is another table of lanes, head it timestamp, station, flow_1, occupancy_1, speed_mph_1 and so on."
        )
        raise raw.fail(f"has the columns of PeMS's raw data, but its rows are not 30 seconds apart. {remedy}")
    sums, lane_flows = _sum_lanes(raw, stations)
    first_pass = _rows_without_repeated_hour(raw, stations, times)
    kept = repeats.first_of_repeats(raw, stations[1], times, sums, among=first_pass)
    samples = pd.DataFrame(
        sums | {"station": stations[1], "slot": times.view(np.int64) // PEMS_INTERVAL_S * PEMS_INTERVAL_S}
    ).iloc[kept]
    lanes = samples.groupby("station")["lanes"].max().reindex(range(len(stations[0]))).replace(0, np.nan).to_numpy()
    groups = samples.groupby(["slot", "station"], as_index=False)
    total = groups.sum()
    group = groups.ngroup().to_numpy()
    flows = [_lane_flow(group, flow[kept]) for flow in lane_flows]
    counted = sum(~np.isnan(flow) for flow in flows)
    codes = total["station"].to_numpy(np.int32)
    values = {
        "flow": scale_for_missing(np.nansum(flows, axis=0), counted, np.fmax(lanes[codes], counted)).round(1),
        "speed_mph": (total["speed"] / total["timed_flow"]).round(1),
        "occupancy": (total["occupancy"] / total["occupied_lanes"]).round(4),
        "observed_pct": (100 * total["lanes"] / (_SAMPLES_PER_INTERVAL * lanes[codes])).fillna(0).clip(0, 100).round(1),
        "max_lane_flow": reduce(np.fmax, flows).round(1),
    }
    common.record_station_facts(raw, stations[0], times, lanes=lanes)
    slots = total["slot"].to_numpy().astype("datetime64[s]")
    arrays = {name: np.asarray(column, float) for name, column in values.items()}
    return finish_observations(raw, (stations[0], codes), Timestamps(slots), arrays, 5)


def _lane_flow(group: np.ndarray, flow: Floats) -> Floats:
    """Return a lane's vehicles in each interval, scaled up if some of its ten samples are missing."""
    received = np.bincount(group, ~np.isnan(flow))
    return scale_for_missing(
        np.bincount(group, np.nan_to_num(flow)), received, np.maximum(received, _SAMPLES_PER_INTERVAL)
    )


def _sum_lanes(raw: RawTable, stations: CodedColumn) -> tuple[dict[str, Floats], list[Floats]]:
    """Return each sample's sums over the lanes, and the flows of the lanes that are in use."""
    flows: list[Floats] = []
    names = ("flow", "lanes", "occupancy", "occupied_lanes", "speed", "timed_flow")
    sums = {name: np.zeros(len(raw)) for name in names}
    for lane in _LANES:
        flow, occupancy, speed = (raw.number(f"lane_{lane + 1}_{quantity}") for quantity in _LANE_QUANTITIES)
        if flows and np.isnan(flow).all() and np.isnan(occupancy).all():
            continue
        readings = flow, occupancy, speed
        wrong = (
            error_codes.false_counts(flow, stations[1], _SAMPLE_S, one_lane=True),
            error_codes.out_of_range("occupancy", occupancy),
            error_codes.is_code(speed),  # a lone vehicle is now and then timed far too fast, and weighs little
        )
        raw.parsed.left_out[error_codes.LEFT_OUT] += int(np.sum(wrong))
        flow, occupancy, speed = (
            np.where(bad | (column < 0), np.nan, column) for bad, column in zip(wrong, readings, strict=True)
        )
        flows.append(flow)
        timed = (speed > 0) & (flow > 0)
        sums["flow"] += np.nan_to_num(flow)
        sums["lanes"] += ~np.isnan(flow)
        sums["occupancy"] += np.nan_to_num(occupancy)
        sums["occupied_lanes"] += ~np.isnan(occupancy)
        sums["speed"] += np.where(timed, speed * flow, 0)
        sums["timed_flow"] += np.where(timed, flow, 0)
    return sums, flows


def _rows_without_repeated_hour(raw: RawTable, stations: CodedColumn, times: Times) -> np.ndarray:
    """Return the row numbers, less those of the second occurrence of the repeated autumn hour.

    Those rows are found by the jump back in time, since their times may differ from the first occurrence's by a second.
    """
    rows = np.flatnonzero(repeats.in_autumn_hour(times, raw.options.timezone))
    seconds = pd.Series(times.view(np.int64)[rows])
    groups = [stations[1][rows], seconds // 3600]
    in_repeated_hour = (seconds.groupby(groups).diff() < -1800).groupby(groups).cummax().to_numpy(bool)
    raw.parsed.left_out[repeats.AUTUMN_HOUR] += int(in_repeated_hour.sum())
    return np.delete(np.arange(len(times)), rows[in_repeated_hour])


def _lane_name(lane: int, quantity: str) -> str:
    return f"(lane|l)?{lane + 1}{quantity}|{quantity}(lane|l)?{lane + 1}"


def _station_data_layout(least_fields: int, lane_flows: Iterable[int], lane_names: dict[int, str]) -> Layout:
    numbers = {"length": 6, "observed_pct": 8, "flow": 9, "occupancy": 10, "speed": 11} | _lane_fields(lane_flows)
    return Layout(
        "Clearinghouse 5-minute data",
        _read_station_data,
        positions={"timestamp": 0, "station": 1, "freeway": 3, "direction": 4, "lane_type": 5} | numbers,
        looks_like=lambda row: len(row) >= least_fields and _is_station_data(row),
        field_names=dict(enumerate(_FIELD_NAMES)) | lane_names,
        unless=_NOT_PEMS,
        bulk_numbers=tuple(numbers),
        own_time=common.CLEARINGHOUSE_TIME,
    )


_LANE_FLOW_NAMES = {place: _lane_name(lane, _FLOW) for lane, place in enumerate(_FIVE_MINUTE_LANE_FLOWS)}
FIVE_MINUTE = _station_data_layout(_FIVE_MINUTE_FIELDS, _FIVE_MINUTE_LANE_FLOWS, _LANE_FLOW_NAMES)
HOUR_OR_CUT = _station_data_layout(0, [*_FIVE_MINUTE_LANE_FLOWS, *_HOUR_LANE_FLOWS], {})

_LANE_KEYS = [f"lane_{lane + 1}_{quantity}" for lane in _LANES for quantity in _LANE_QUANTITIES]
THIRTY_SECOND = Layout(
    "Clearinghouse raw data",
    _read_30_second_data,
    positions={key: place for place, key in enumerate(["timestamp", "station", *_LANE_KEYS])},
    looks_like=_is_30_second_data,
    field_names=dict(
        enumerate([*_FIELD_NAMES[:2], *(_lane_name(n, name) for n in _LANES for name in (_FLOW, _OCCUPANCY, _SPEED))])
    ),
    unless=r"\w*(kmh|kph|mph|vph|pct|samples|observed)\d*|lanetype|direction",
    bulk_numbers=_LANE_KEYS,
    own_time=common.CLEARINGHOUSE_TIME,
)
