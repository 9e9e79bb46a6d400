"""The last steps of reading any table of observations, which leave one row for each station and interval."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.read import error_codes, limits
from sbrtf_cli.read.clock import Timestamps
from sbrtf_cli.read.combining import combine_classes, combine_lanes, combine_samples, count_vehicles, groups_of
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.intervals import Seconds, find_interval, has_a_row_per_vehicle, time_key, usual_steps
from sbrtf_cli.read.layouts.lanes import refuse_total
from sbrtf_cli.read.layouts.repeats import AUTUMN_HOUR, first_of_repeats
from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import INTERVALS, ParsedTable, spans_a_day
from sbrtf_cli.read.raw_table import CodedColumn, RawTable

_PARTS = ("lane", "vehicle_class")
_FEWEST_READINGS = 12  # fewer can all be one faulty detector's
_FEW_SAMPLES_PCT = 50


@dataclass(frozen=True)
class _Rows:
    """Rows of readings on their way to being combined.

    `series` numbers the detectors: the stations, or each lane and class of them. `source` is the row in the raw table.
    """

    source: NDArray[np.intp]
    series: NDArray[np.integer]
    seconds: Seconds
    values: dict[str, Floats]

    def grouped(self, series: NDArray[np.integer]) -> tuple[NDArray[np.integer], "_Rows"]:
        """Return each row's group by time and `series`, and one row without values for each group."""
        group, first = groups_of(self.seconds, series)
        return group, _Rows(self.source[first], series[first], self.seconds[first], {})


def finish_observations(
    raw: RawTable,
    stations: CodedColumn,
    stamps: Timestamps,
    values: Mapping[str, Floats],
    interval_min: int | None = None,
    *,
    flow_per_min: int | None = None,
) -> ParsedTable:
    """Check the rows, drop repeats, and combine them into stations and intervals.

    `interval_min` is given if the layout fixes it, and `flow_per_min` if flow is a rate over that many minutes.
    """
    parsed = raw.parsed
    if not len(stamps.local):
        return parsed
    values = {name: column for name, column in values.items() if not np.isnan(column).all()}
    _check(raw, stamps, values)
    series = _series(raw, stations[1], _PARTS)
    seconds = stamps.local.view(np.int64)
    is_count = parsed.plain and "flow" in values and not flow_per_min
    if is_count and has_a_row_per_vehicle(values["flow"], series, seconds):
        rows = _count_vehicles(raw, stations, stamps, values)
    else:
        rows = _without_repeats(raw, series, stamps, values)
        if not len(rows.source):
            return parsed
        interval = parsed.interval_min = interval_min or find_interval(raw, stations, series, seconds)
        lanes = _count_lanes(raw, rows, stations)  # one that sends only error codes is still there
        if any(key in raw for key in _PARTS) or (rows.seconds % (60 * (interval or INTERVALS[0]))).any():
            rows = _without_error_codes(raw, rows, flow_per_min)
        rows = _combine_classes(raw, rows, stations)
        rows = _combine_into_intervals(raw, rows, interval, flow_per_min)
        rows = rows if lanes is None else _combine_lanes(raw, rows, stations, lanes)
    station = pa.DictionaryArray.from_arrays(
        rows.series.astype(np.int32, copy=False), pa.array(stations[0], pa.string())
    )
    parsed.observations = pa.table({"station": station, "timestamp": rows.seconds.view("datetime64[s]")} | rows.values)
    return parsed


def _check(raw: RawTable, stamps: Timestamps, values: Mapping[str, Floats]) -> None:
    first, last = stamps.local.min().item(), stamps.local.max().item()
    if (last - first).days > limits.MAX_SPAN_YEARS * 366:
        span = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"
        raise raw.fail(f"runs from {span}, past the limit of {limits.MAX_SPAN_YEARS} years. Correct the stray date.")
    if "observed_pct" in values and "observed_pct" in raw:
        share = values["observed_pct"]
        raw.refuse("observed_pct", (share < 0) | (share > 100), "is not between 0 and 100. Correct it.")
    _refuse_impossible(raw, values)


def _refuse_impossible(raw: RawTable, values: Mapping[str, Floats]) -> None:
    """Refuse a table in which most of a measure's values cannot be traffic. Two or fewer such values are codes."""
    for name, highest, said, remedy in (
        ("speed_mph", error_codes.FASTEST_MPH, "speeds are over {} mph", "If it is in km/h, name it speed_kmh."),
        ("occupancy", 1, "occupancies are over {:.0%}", "If it is in tenths of a percent, divide it by 10."),
        ("flow", error_codes.MAX_ROAD_VPH, "flows are over {:,}", "If it is a running total, give its steps."),
    ):
        column = values.get(name, np.empty(0))
        over = column > highest
        count = np.count_nonzero(over)
        if count >= _FEWEST_READINGS and 2 * count > (column > 0).sum() and len(np.unique(column[over])) > 2:
            cause = f"most of its {said.format(highest)}, which cannot be. Check that this is the right column."
            raise raw.fail(f"{cause} {remedy}", int(over.argmax()) if len(over) == len(raw) else None)


def _without_error_codes(raw: RawTable, rows: _Rows, flow_per_min: int | None) -> _Rows:
    """Blank the values that are no readings, before they are combined with ones that are."""
    wrong = {name: error_codes.out_of_range(name, column) for name, column in rows.values.items()}
    if "flow" in rows.values:
        longest = 60 * (raw.parsed.interval_min or INTERVALS[-1])
        period_s = (
            60 * flow_per_min if flow_per_min else np.fmin(usual_steps(rows.series, rows.seconds), longest)[rows.series]
        )
        # A lane with a name, such as ML, may be several.
        numbered = raw.convert("lane", lambda name: any(map(str.isdigit, name)), bool)
        one_lane = numbered[rows.source] & (len(raw.coded("lane")[0]) > 1)
        wrong["flow"] = error_codes.false_counts(rows.values["flow"], rows.series, period_s, one_lane)
    raw.parsed.left_out[error_codes.LEFT_OUT] += sum(int(mask.sum()) for mask in wrong.values())
    return replace(rows, values={name: np.where(wrong[name], np.nan, column) for name, column in rows.values.items()})


def _count_vehicles(raw: RawTable, stations: CodedColumn, stamps: Timestamps, values: dict[str, Floats]) -> _Rows:
    """Count the rows of a table with one for each vehicle. Two in one second are two vehicles, not a repeat."""
    parsed = raw.parsed
    parsed.used.add("interval_min")
    parsed.interval_min = raw.options.interval_min or INTERVALS[0]
    parsed.interval_inferred = True
    parsed.notes.append(f"it has a row for each vehicle. They were counted in {parsed.interval_min}-minute intervals.")
    if values.pop("occupancy", None) is not None:
        parsed.left_out["occupancies of single vehicles (their rows are kept)"] += len(raw)
    kept = np.flatnonzero(~stamps.in_repeated_hour(raw.options.timezone))
    parsed.left_out[AUTUMN_HOUR] += len(raw) - len(kept)
    seconds = stamps.local.view(np.int64)[kept]
    rows = _Rows(kept, stations[1][kept], seconds, {name: column[kept] for name, column in values.items()})
    if "speed_mph" in values:
        too_fast = error_codes.out_of_range("speed_mph", rows.values["speed_mph"])
        parsed.left_out[error_codes.LEFT_OUT] += int(too_fast.sum())
        rows.values["speed_mph"][too_fast] = np.nan
    group, starts = replace(rows, seconds=seconds - seconds % (60 * parsed.interval_min)).grouped(rows.series)
    return replace(starts, values=count_vehicles(group, rows.values))


def _series(raw: RawTable, stations: NDArray[np.integer], parts: tuple[str, ...]) -> NDArray[np.integer]:
    for key in filter(raw.__contains__, parts):
        stations = groups_of(stations, raw.coded(key)[1])[0]
    return stations


def _without_repeats(
    raw: RawTable, series: NDArray[np.integer], stamps: Timestamps, values: dict[str, Floats]
) -> _Rows:
    zone = raw.options.timezone
    if raw.options.times_end:
        stamps = stamps.a_second_earlier(zone)
    in_repeated_hour = stamps.in_repeated_hour(zone)
    raw.parsed.left_out[AUTUMN_HOUR] += int(in_repeated_hour.sum())
    among = np.flatnonzero(~in_repeated_hour) if in_repeated_hour.any() else slice(None)
    kept = first_of_repeats(raw, series, stamps.local, values, among)
    columns = {name: column[kept] for name, column in values.items()}
    return _Rows(np.arange(len(series))[kept], series[kept], stamps.local.view(np.int64)[kept], columns)


def _combine_classes(raw: RawTable, rows: _Rows, stations: CodedColumn) -> _Rows:
    """Add up the vehicle classes. This comes first, so that a class with no row is not taken for a lost sample."""
    if "vehicle_class" not in raw:
        return rows
    group, lanes = rows.grouped(_series(raw, stations[1], ("lane",))[rows.source])
    refuse_total(raw, "vehicle_class", rows.source, rows.values.get("flow"), group)
    return replace(lanes, values=combine_classes(group, rows.values))


def _combine_into_intervals(raw: RawTable, rows: _Rows, interval: int | None, flow_per_min: int | None) -> _Rows:
    """Put each reading in the interval that holds it, and combine those that share one."""
    length = 60 * (interval or INTERVALS[0])
    late = rows.seconds % length
    if not interval and (late.any() or (flow_per_min and "flow" in rows.values)):
        bad = np.isin(np.arange(len(raw)), rows.source[late > 0])
        remedy = "Its rows are too few to show their step. Give --interval if each covers one, or else join the files."
        raw.refuse(time_key(raw), bad, f"is not the start of a 5-minute interval. {remedy}")
        raise raw.fail(f"its flow is a rate. {remedy}")
    expected_count: Any = 1
    if late.any():
        steps = usual_steps(rows.series, rows.seconds)
        group, starts = replace(rows, seconds=rows.seconds - late).grouped(rows.series)
        expected_count = np.fmax(length / steps[starts.series], 1)
        rows = replace(starts, values=combine_samples(group, rows.values, expected_count))
        if (expected_count > 1).any():
            raw.parsed.notes.append(f"its readings were combined into {interval}-minute intervals.")
            received = np.median(100 * np.bincount(group) / expected_count)
            is_count = "flow" in rows.values and not flow_per_min
            if is_count and received < _FEW_SAMPLES_PCT and spans_a_day(rows.seconds.view("datetime64[s]")):
                raw.parsed.warnings.append(
                    "most intervals have under half their rows, and their flows were scaled up. If a missing row "
                    "means no vehicles, add it with a flow of 0."
                )
        elif not raw.options.times_end:
            raw.parsed.notes.append(f"each reading went to the {interval}-minute interval that holds its time.")
    if flow_per_min:
        counts = (name for name in ("flow", "max_lane_flow") if name in rows.values)
        scaled = {name: rows.values[name] * (length // 60) / (flow_per_min * expected_count) for name in counts}
        rows = replace(rows, values=rows.values | scaled)
    return rows


def _count_lanes(raw: RawTable, rows: _Rows, stations: CodedColumn) -> NDArray[np.intp] | None:
    """Return each station's number of lanes with flows, or None if the rows are not by lane."""
    if "lane" not in raw:
        return None
    counted = rows.source[rows.values["flow"] >= 0] if "flow" in rows.values else rows.source
    station = stations[1][counted]
    one_each = groups_of(station, raw.coded("lane")[1][counted])[1]
    return np.bincount(station[one_each], minlength=len(stations[0]))


def _combine_lanes(raw: RawTable, rows: _Rows, stations: CodedColumn, count: NDArray[np.intp]) -> _Rows:
    group, combined = rows.grouped(stations[1][rows.source])
    refuse_total(raw, "lane", rows.source, rows.values.get("flow"), group)
    times = rows.seconds.view("datetime64[s]")
    names = raw.coded("lane")[0]
    common.record_station_facts(raw, stations[0], times, lanes=np.where(count > 1, count, np.nan))
    if len(names) == 1 and any(map(str.isdigit, names[0])):
        raw.parsed.warnings.append(
            "all its rows are for one lane, which was taken as the whole station. If other files hold the other "
            "lanes, join them into one."
        )
    return replace(combined, values=combine_lanes(group, rows.values, np.maximum(count, 1.0)[combined.series]))
