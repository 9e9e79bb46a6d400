"""PeMS Clearinghouse station data: 5-minute, hour and raw 30-second files. None has a header."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import reduce

import numpy as np
import pandas as pd

from sbrtf_cli.read.california import LANE_TYPES
from sbrtf_cli.read.clock import Stamps, read_stamps
from sbrtf_cli.read.combining import make_up_for_lost
from sbrtf_cli.read.layouts import common, repeats
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.observations import finish_observations
from sbrtf_cli.read.model import BadFileError, Reading
from sbrtf_cli.read.sheet import Coded, Floats, Sheet, Times
from sbrtf_cli.read.times import looks_like_time

_FIVE_MINUTE_FIELDS, _HOUR_FIELDS, _RAW_FIELDS = 52, 42, 26
_FIVE_MINUTE_LANE_FLOWS, _HOUR_LANE_FLOWS = range(13, _FIVE_MINUTE_FIELDS, 5), range(18, _HOUR_FIELDS, 3)
_RAW_LANES = range(8)
_RAW_QUANTITIES = ("flow", "occupancy", "speed")
_SAMPLES_PER_INTERVAL = 10


def _is_station_data(row: Sequence[str]) -> bool:
    return (
        len(row) >= 12
        and row[4].upper() in ("N", "S", "E", "W")
        and row[5].upper() in LANE_TYPES
        and row[2][:1].isdigit()
        and looks_like_time(row[0])
    )


def _read_station_data(sheet: Sheet) -> Reading:
    stations, stamps = sheet.ids("station"), read_stamps(sheet, "timestamp", series=True)
    times = stamps.local
    width = sheet.match.width - sheet.match.index_columns
    # A file cut down to six lanes has 42 fields too, so the times have a say.
    hourly = width in (_HOUR_FIELDS, _HOUR_FIELDS + 1) and not (times.view(np.int64) % 3600).any()
    interval = 5 if width >= _FIVE_MINUTE_FIELDS else 60 if hourly else None
    rows = common.last_rows(stations)
    lane_types, codes = sheet.coded("lane_type")
    common.remark_on_stations(
        sheet,
        stations[0],
        times,
        corridor=common.corridors(sheet, california=True, rows=rows),
        lane_type=[lane_types[code].upper() or None for code in codes[rows]],
        length_mi=sheet.number("length")[rows],
    )
    values = common.pems_values(sheet)
    places = _HOUR_LANE_FLOWS if hourly else _FIVE_MINUTE_LANE_FLOWS if interval else _adding_up(sheet, values["flow"])
    lanes = [key for key in _lane_fields(places) if key in sheet and sheet.column(key).null_count < len(sheet)]
    if lanes:
        values["max_lane_flow"] = reduce(np.fmax, (sheet.number_or_nan(key, "lane flows") for key in lanes))
    reading = finish_observations(sheet, stations, stamps, values, interval)
    reading.layout = "Clearinghouse hour data" if reading.interval_min == 60 else reading.layout
    return reading


def _lane_fields(places: Iterable[int]) -> dict[str, int]:
    return {f"field_{place + 1}": place for place in places}


def _adding_up(sheet: Sheet, total: Floats) -> Sequence[int]:
    """Where a file with columns cut off has its lane flows: in the fields that mostly add up to the total, if any."""
    for places in (_FIVE_MINUTE_LANE_FLOWS, _HOUR_LANE_FLOWS):
        with suppress(BadFileError):
            lanes = sum(np.nan_to_num(sheet.number(key, count=True)) for key in _lane_fields(places))
            if 2 * (np.abs(lanes - total) < 0.05 * total).sum() > (total > 0).sum():
                return places
    return ()


def _is_raw(row: Sequence[str]) -> bool:
    """A spreadsheet drops the lanes that no station has. What is left shows by its odd seconds and its occupancy."""
    trimmed = len(row) >= 5 and re.search(r":\d\d:(?!00)\d\d", row[0]) and re.fullmatch(r"[01]|0?[.,]\d+", row[3])
    return (
        (len(row) >= _RAW_FIELDS or bool(trimmed))
        and not any(row[_RAW_FIELDS:])
        and row[1][:1].isdigit()
        and all(re.fullmatch(r"(-?[\d.,]+([eE][+-]?\d+)?)?", cell) for cell in row[2:])
        and looks_like_time(row[0])
    )


def _read_raw(sheet: Sheet) -> Reading:
    """Sum the samples to 5 minutes, as PeMS does: flow added up, occupancy averaged, speed weighted by flow."""
    stations, stamps = sheet.ids("station"), read_stamps(sheet, "timestamp", series=True)
    times = stamps.local
    if not (times.view(np.int64) % 60).any() and pd.MultiIndex.from_arrays([stations[1], times]).has_duplicates:
        raise sheet.fail("its 30-second times have lost their seconds, as in a spreadsheet. Use the original file.")
    sums, lane_flows = _sum_lanes(sheet)
    first_pass = _first_pass(sheet, stations, times)
    kept = repeats.first_of_repeats(sheet, stations[1], times, sums, among=first_pass)
    samples = pd.DataFrame(sums | {"station": stations[1], "slot": times.view(np.int64) // 300 * 300}).iloc[kept]
    lanes = samples.groupby("station")["lanes"].max().reindex(range(len(stations[0]))).replace(0, np.nan).to_numpy()
    groups = samples.groupby(["slot", "station"], as_index=False)
    total, group = groups.sum(), groups.ngroup().to_numpy()
    flows = [_lane_flow(group, flow[kept]) for flow in lane_flows]
    counted = sum(~np.isnan(flow) for flow in flows)
    codes = total["station"].to_numpy(np.int32)
    values = {
        "flow": make_up_for_lost(np.nansum(flows, axis=0), counted, np.fmax(lanes[codes], counted)).round(1),
        "speed_mph": (total["speed"] / total["timed_flow"]).round(1),
        "occupancy": (total["occupancy"] / total["occupied_lanes"]).round(4),
        "observed_pct": (100 * total["lanes"] / (_SAMPLES_PER_INTERVAL * lanes[codes])).fillna(0).clip(0, 100).round(1),
        "max_lane_flow": reduce(np.fmax, flows).round(1),
    }
    common.remark_on_stations(sheet, stations[0], times, lanes=lanes)
    slots = total["slot"].to_numpy().astype("datetime64[s]")
    arrays = {name: np.asarray(column, float) for name, column in values.items()}
    return finish_observations(sheet, (stations[0], codes), Stamps(slots), arrays, 5)


def _lane_flow(group: np.ndarray, flow: Floats) -> Floats:
    """A lane's vehicles in each interval, scaled up if fewer than ten samples came."""
    came = np.bincount(group, ~np.isnan(flow))
    return make_up_for_lost(np.bincount(group, np.nan_to_num(flow)), came, np.maximum(came, _SAMPLES_PER_INTERVAL))


def _sum_lanes(sheet: Sheet) -> tuple[dict[str, Floats], list[Floats]]:
    """Each sample's sums over the lanes, and the flows of the lanes that are in use."""
    flows: list[Floats] = []
    names = ("flow", "lanes", "occupancy", "occupied_lanes", "speed", "timed_flow")
    sums = {name: np.zeros(len(sheet)) for name in names}
    for lane in _RAW_LANES:
        flow, occupancy, speed = (sheet.number(f"lane_{lane + 1}_{quantity}") for quantity in _RAW_QUANTITIES)
        if flows and np.isnan(flow).all() and np.isnan(occupancy).all():
            continue
        flows.append(flow)
        timed = (speed > 0) & (flow > 0)
        sums["flow"] += np.nan_to_num(flow)
        sums["lanes"] += ~np.isnan(flow)
        sums["occupancy"] += np.nan_to_num(occupancy)
        sums["occupied_lanes"] += ~np.isnan(occupancy)
        sums["speed"] += np.where(timed, speed * flow, 0)
        sums["timed_flow"] += np.where(timed, flow, 0)
    return sums, flows


def _first_pass(sheet: Sheet, stations: Coded, times: Times) -> np.ndarray:
    """The rows but those of the autumn hour's second pass, whose stamps may differ from the first's by a second."""
    rows = np.flatnonzero(repeats.in_autumn_hour(times, sheet.options.timezone))
    seconds = pd.Series(times.view(np.int64)[rows])
    groups = [stations[1][rows], seconds // 3600]
    second_pass = (seconds.groupby(groups).diff() < -1800).groupby(groups).cummax().to_numpy(bool)
    sheet.reading.left_out[repeats.AUTUMN_HOUR] += int(second_pass.sum())
    return np.delete(np.arange(len(times)), rows[second_pass])


def _station_data(least_fields: int, lane_flows: Iterable[int]) -> Layout:
    numbers = {"length": 6, "observed_pct": 8, "flow": 9, "occupancy": 10, "speed": 11} | _lane_fields(lane_flows)
    return Layout(
        "Clearinghouse 5-minute data",
        _read_station_data,
        positions={"timestamp": 0, "station": 1, "freeway": 3, "direction": 4, "lane_type": 5} | numbers,
        looks_like=lambda row: len(row) >= least_fields and _is_station_data(row),
        bulk_numbers=tuple(numbers),
        own_time=common.CLEARINGHOUSE_TIME,
    )


FIVE_MINUTE = _station_data(_FIVE_MINUTE_FIELDS, _FIVE_MINUTE_LANE_FLOWS)
HOUR_OR_CUT = _station_data(0, [*_FIVE_MINUTE_LANE_FLOWS, *_HOUR_LANE_FLOWS])

_RAW_KEYS = [f"lane_{lane + 1}_{quantity}" for lane in _RAW_LANES for quantity in _RAW_QUANTITIES]
RAW = Layout(
    "Clearinghouse raw data",
    _read_raw,
    positions={key: place for place, key in enumerate(["timestamp", "station", *_RAW_KEYS])},
    looks_like=_is_raw,
    bulk_numbers=_RAW_KEYS,
    own_time=common.CLEARINGHOUSE_TIME,
)
