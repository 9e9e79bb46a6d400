"""The steps that every table of observations takes, to end with one row per station and interval."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.read import limits
from sbrtf_cli.read.clock import Stamps
from sbrtf_cli.read.combining import combine_classes, combine_lanes, combine_samples, groups_of
from sbrtf_cli.read.layouts import common
from sbrtf_cli.read.layouts.intervals import Seconds, find_interval, time_key, usual_steps
from sbrtf_cli.read.layouts.repeats import AUTUMN_HOUR, first_of_repeats
from sbrtf_cli.read.model import INTERVALS, Reading, simplify
from sbrtf_cli.read.sheet import Coded, Floats, Sheet

_PARTS = ("lane", "vehicle_class")
_TOTALS = ("all", "any", "total", "sum", "anyvehicle", "allvehicles", "alllanes", "allclasses")


@dataclass(frozen=True)
class _Rows:
    """`series` numbers the detectors: the stations, or each lane and class of them. `source` is the sheet's row."""

    source: NDArray[np.intp]
    series: NDArray[np.integer]
    seconds: Seconds
    values: dict[str, Floats]

    def grouped(self, series: NDArray[np.integer]) -> tuple[NDArray[np.integer], "_Rows"]:
        """Each row's group by time and `series`, and a row without values for each group."""
        group, first = groups_of(self.seconds, series)
        return group, _Rows(self.source[first], series[first], self.seconds[first], {})


def finish_observations(
    sheet: Sheet,
    stations: Coded,
    stamps: Stamps,
    values: Mapping[str, Floats],
    interval_min: int | None = None,
    *,
    flow_per_min: int | None = None,
) -> Reading:
    """Check the rows, drop repeats, and combine them into stations and intervals.

    `interval_min` is given if the layout fixes it, and `flow_per_min` if flow is a rate over that many minutes.
    """
    reading = sheet.reading
    if not len(stamps.local):
        return reading
    values = {name: column for name, column in values.items() if not np.isnan(column).all()}
    _check(sheet, stamps, values)
    series = _series(sheet, stations[1], _PARTS)
    rows = _without_repeats(sheet, series, stamps, values)
    if not len(rows.source):
        return reading
    seconds = stamps.local.view(np.int64)
    interval = reading.interval_min = interval_min or find_interval(sheet, stations, series, seconds)
    rows = _into_lanes(sheet, rows, stations)
    rows = _into_intervals(sheet, rows, interval, flow_per_min)
    rows = _into_stations(sheet, rows, stations)
    station = pa.DictionaryArray.from_arrays(
        rows.series.astype(np.int32, copy=False), pa.array(stations[0], pa.string())
    )
    reading.observations = pa.table({"station": station, "timestamp": rows.seconds.view("datetime64[s]")} | rows.values)
    return reading


def _check(sheet: Sheet, stamps: Stamps, values: Mapping[str, Floats]) -> None:
    first, last = stamps.local.min().item(), stamps.local.max().item()
    if (last - first).days > limits.MAX_SPAN_YEARS * 366:
        span = f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"
        raise sheet.fail(f"runs from {span}, past the limit of {limits.MAX_SPAN_YEARS} years. Correct the stray date.")
    if "observed_pct" in values and "observed_pct" in sheet:
        share = values["observed_pct"]
        sheet.refuse("observed_pct", (share < 0) | (share > 100), "is not between 0 and 100. Correct it.")


def _series(sheet: Sheet, stations: NDArray[np.integer], parts: tuple[str, ...]) -> NDArray[np.integer]:
    for key in filter(sheet.__contains__, parts):
        stations = groups_of(stations, sheet.coded(key)[1])[0]
    return stations


def _without_repeats(sheet: Sheet, series: NDArray[np.integer], stamps: Stamps, values: dict[str, Floats]) -> _Rows:
    zone = sheet.options.timezone
    if sheet.options.times_end:
        stamps = stamps.a_second_earlier(zone)
    second_pass = stamps.second_pass(zone)
    sheet.reading.left_out[AUTUMN_HOUR] += int(second_pass.sum())
    among = np.flatnonzero(~second_pass) if second_pass.any() else slice(None)
    kept = first_of_repeats(sheet, series, stamps.local, values, among)
    columns = {name: column[kept] for name, column in values.items()}
    return _Rows(np.arange(len(series))[kept], series[kept], stamps.local.view(np.int64)[kept], columns)


def _into_lanes(sheet: Sheet, rows: _Rows, stations: Coded) -> _Rows:
    """Add up the vehicle classes. This comes first, so that a class with no row is not taken for a lost sample."""
    if "vehicle_class" not in sheet:
        return rows
    group, lanes = rows.grouped(_series(sheet, stations[1], ("lane",))[rows.source])
    _refuse_total(sheet, "vehicle_class", rows, group)
    return replace(lanes, values=combine_classes(group, rows.values))


def _into_intervals(sheet: Sheet, rows: _Rows, interval: int | None, flow_per_min: int | None) -> _Rows:
    """Put each reading in the interval that holds it, and combine those that share one."""
    length = 60 * (interval or INTERVALS[0])
    late = rows.seconds % length
    if not interval and (late.any() or (flow_per_min and "flow" in rows.values)):
        bad = np.isin(np.arange(len(sheet)), rows.source[late > 0])
        remedy = "Its rows are too few to show their step. Give --interval if each covers one, or else join the files."
        sheet.refuse(time_key(sheet), bad, f"is not the start of a 5-minute interval. {remedy}")
        raise sheet.fail(f"its flow is a rate. {remedy}")
    due: Any = 1
    if late.any():
        steps = usual_steps(rows.series, rows.seconds)
        group, starts = replace(rows, seconds=rows.seconds - late).grouped(rows.series)
        due = np.fmax(length / steps[starts.series], 1)
        rows = replace(starts, values=combine_samples(group, rows.values, due))
        if (due > 1).any():
            sheet.reading.notes.append(f"its readings were combined into {interval}-minute intervals.")
        elif not sheet.options.times_end:
            sheet.reading.notes.append(f"each reading went to the {interval}-minute interval that holds its time.")
    if flow_per_min:
        counts = (name for name in ("flow", "max_lane_flow") if name in rows.values)
        scaled = {name: rows.values[name] * (length // 60) / (flow_per_min * due) for name in counts}
        rows = replace(rows, values=rows.values | scaled)
    return rows


def _into_stations(sheet: Sheet, rows: _Rows, stations: Coded) -> _Rows:
    if "lane" not in sheet:
        return rows
    station = stations[1][rows.source]
    group, whole = rows.grouped(station)
    _refuse_total(sheet, "lane", rows, group)
    counted = rows.values["flow"] >= 0 if "flow" in rows.values else np.ones(len(station), bool)
    one_each = np.unique(rows.series[counted], return_index=True)[1]
    count = np.bincount(station[counted][one_each], minlength=len(stations[0]))
    times, names = rows.seconds.view("datetime64[s]"), sheet.coded("lane")[0]
    common.remark_on_stations(sheet, stations[0], times, lanes=np.where(count > 1, count, np.nan))
    if len(names) == 1 and any(map(str.isdigit, names[0])):
        sheet.reading.warnings.append(
            "all its rows are for one lane, which was taken as the whole station. If other files hold the other "
            "lanes, join them into one."
        )
    return replace(whole, values=combine_lanes(group, rows.values, np.maximum(count, 1.0)[whole.series]))


def _refuse_total(sheet: Sheet, key: str, rows: _Rows, group: NDArray[np.integer]) -> None:
    """A row that is the sum of the others would count every vehicle twice. Its name or its flows give it away."""
    names, codes = sheet.coded(key)
    totals = [code for code, name in enumerate(names) if simplify(name) in _TOTALS] if len(names) > 1 else []
    if "flow" in rows.values and len(names) > 2:
        flow = np.nan_to_num(rows.values["flow"])
        telling = (np.bincount(group, flow > 0)[group] > 2) & (flow > 0)
        is_sum = telling & np.isclose(2 * flow, np.bincount(group, flow)[group])
        seen, summing = (np.bincount(codes[rows.source], mask, len(names)) for mask in (telling, is_sum))
        totals += np.flatnonzero((seen >= 10) & (summing > 0.9 * seen)).tolist()
    if totals:
        mapping = f'table = "observations" and, under [keep], {key} = "{names[totals[0]]}"'
        remedy = f"Keep only its rows, with a --columns file that says {mapping}."
        sheet.refuse(key, codes == totals[0], f"is the total of the others. {remedy}")
