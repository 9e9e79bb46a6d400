"""The parts of a station in a plain table: lanes in columns, the two directions, and rows of totals."""

import json
import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sbrtf_cli.corridors import OPPOSITE, direction_name
from sbrtf_cli.phrases import first_few
from sbrtf_cli.read.combining import groups_of
from sbrtf_cli.read.numbers import Floats
from sbrtf_cli.read.parsed import PLAIN_MEASURES
from sbrtf_cli.read.raw_table import CodedColumn, RawTable
from sbrtf_cli.read.signature import simplify, stem

_LANE = r"(?:lane|ln|l)?[01]?\d"
_TOTALS = ("all", "any", "total", "totalt", "sum", "anyvehicle", "allvehicles", "alllanes", "allclasses")
_TOTAL_OF = re.compile(r"(?i)(totalt?|sum|all)\b.+|.+\b(total|sum)")
_BOTH = re.compile(r"(?i)\bboth\b|\ball (lanes|directions)\b")
_DIRECTION = re.compile(r"(?i)(?<![a-z])(?:[nsew]b?|(?:north|south|east|west)(?:bound)?)(?![a-z])")


def lane_heading(quantity: str, unit: str = "") -> str:
    """Return the pattern of one lane's heading, such as lane_1_speed_mph, speed_mph_1 or speed_1_mph."""
    return f"{_LANE}{quantity}{unit}|{quantity}{unit}{_LANE}|{quantity}{_LANE}{unit}"


def stack_lanes(raw: RawTable) -> None:
    """Turn a column for each lane into a row for each, unless other columns already give the whole station."""
    keys = [key for key in raw.keys if stem(key)[:-1] in PLAIN_MEASURES]
    lanes = sorted({int(key.partition(":")[2]) for key in keys})
    measures = {stem(key)[:-1] for key in keys}
    by_lane = {name.partition("_")[0] for name in measures}
    whole = {name.partition("_")[0] for name in PLAIN_MEASURES if name in raw}
    # Numbers that skip, as in flow_5 and flow_15, are not lanes. And a station's flow cannot be shared among its lanes.
    if by_lane <= whole or lanes[-1] - lanes[0] >= len(lanes) or "flow" in whole - by_lane or "lane" in raw:
        raw.ignore(keys)
        return
    raw.ignore([name for name in PLAIN_MEASURES if name in raw and name.partition("_")[0] in by_lane])
    raw.stack("lane", list(map(str, lanes)), {name: [f"{name}:{lane}" for lane in lanes] for name in measures})
    # A station with fewer lanes leaves the last columns empty.
    filled = [~np.isnan(raw.number(name, count=name.startswith("flow"))) for name in measures]
    raw.keep(np.logical_or.reduce([raw.coded("lane")[1] == 0, *filled]))


def has_lane_columns(raw: RawTable) -> bool:
    return any(meaning.endswith(":lane") for meaning in raw.read_as.values())


def split_directions(raw: RawTable, stations: CodedColumn) -> CodedColumn:
    """Make a station of each direction where a site counts both, as its direction column or its lanes' names show."""
    lanes, codes = raw.coded("lane")
    if "direction" in raw:
        texts, codes = raw.coded("direction")
        ways = list(map(direction_name, texts))
    elif lanes and all(map(_is_total_of_a_direction, lanes)):
        ways = lanes
        raw.drop(["lane"])
    else:
        ways = _directions_of(lanes)
    if len(set(ways) - {""}) < 2:
        return stations
    names, way = np.unique(ways, return_inverse=True)
    group, first = groups_of(stations[1], way[codes])
    site = stations[1][first]
    own = names[way[codes[first]]]
    split = (np.bincount(site, own != "")[site] > 1) & (own != "")
    ids = [
        f"{stations[0][code]}-{name}" if two else stations[0][code]
        for code, name, two in zip(site, own, split, strict=True)
    ]
    if split.any():
        made = first_few(np.array(ids)[split].tolist(), 4)
        raw.parsed.notes.append(f"each direction of a site became a station. List them by these ids: {made}.")
    distinct, code = np.unique(ids, return_inverse=True)
    return distinct.tolist(), code.astype(np.int32)[group]


def _directions_of(lanes: Sequence[str]) -> list[str]:
    """Return the direction in each lane's name, as in NB 1, if another lane has the opposite one."""
    ways = [direction_name(found[0]) if (found := _DIRECTION.search(name)) else "" for name in lanes]
    return [way if OPPOSITE.get(way) in ways else "" for way in ways]


def _is_total_of_a_direction(name: str) -> bool:
    return simplify(name) not in _TOTALS and bool(_TOTAL_OF.fullmatch(name)) and not _BOTH.search(name)


def _keep_only(key: str, names: Sequence[str]) -> str:
    wanted = json.dumps(names if len(names) > 1 else names[0], ensure_ascii=False)
    return f'a --columns file that says table = "observations" and, under [keep], {key} = {wanted}'


def _by_direction(lanes: Sequence[str]) -> list[str]:
    """Return the lanes that give each direction once: the directions' totals, or else the lanes that name theirs."""
    named = [name for name, way in zip(lanes, _directions_of(lanes), strict=True) if way]
    return list(filter(_is_total_of_a_direction, lanes)) or named


def warn_of_both_directions(raw: RawTable, kept: Sequence[str]) -> None:
    """Warn if the only lane that a mapping keeps is a total, though the table gives each direction."""
    apart = _by_direction(raw.coded("lane")[0])
    if len(apart) > 1 and kept and all(simplify(name) in _TOTALS for name in kept):
        remedy = f"To keep them apart, use {_keep_only('lane', apart)}."
        raw.parsed.warnings.append(f"'{kept[0]}' seems to add up both directions. {remedy}")


def refuse_total(
    raw: RawTable, key: str, rows: NDArray[np.intp], flow: Floats | None, group: NDArray[np.integer]
) -> None:
    """Refuse a table in which one lane or class is the total of others, by its name or by its flows.

    Adding it in would count every vehicle twice. `group` numbers the `rows` that would be added up. Columns that
    are headed as lanes 1, 2 and 3 are lanes, whatever their flows.
    """
    names, codes = raw.coded(key)
    named = (simplify(name) in _TOTALS or (key == "lane" and _TOTAL_OF.fullmatch(name)) for name in names)
    totals = [code for code, is_total in enumerate(named) if is_total] if len(names) > 1 else []
    if flow is not None and len(names) > 2 and not (key == "lane" and has_lane_columns(raw) and "0" not in names):
        flow = np.nan_to_num(flow)
        telling = (np.bincount(group, flow > 0)[group] > 2) & (flow > 0)
        is_sum = telling & np.isclose(2 * flow, np.bincount(group, flow)[group])
        seen, summing = (np.bincount(codes[rows], mask, len(names)) for mask in (telling, is_sum))
        totals += np.flatnonzero((seen >= 10) & (summing > 0.9 * seen)).tolist()
    if not totals:
        return
    remedy = f"Keep only its rows, with {_keep_only(key, [names[totals[0]]])}."
    if key == "lane" and (apart := _by_direction(names)):
        remedy = f"To make a station of each direction, use {_keep_only(key, apart)}."
    elif key == "lane":
        remedy += " If it counts both directions, keep the lanes of one instead."
    raw.refuse(key, codes == totals[0], f"is the total of others. {remedy}")
