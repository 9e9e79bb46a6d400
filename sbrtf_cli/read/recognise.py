"""Recognising a table's layout, and where its data starts, from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from sbrtf_cli.phrases import first_few
from sbrtf_cli.read.errors import BadFileError, SuspectFileError, UnknownFileError
from sbrtf_cli.read.numbers import NO_VALUE, looks_like_number
from sbrtf_cli.read.shapes import by_shape, is_data
from sbrtf_cli.read.signature import OTHER, LayoutMatch, Rows, Signature, is_index_heading, measures_in, simplify, stem
from sbrtf_cli.read.time_headings import times_of_day
from sbrtf_cli.read.times import looks_like_time

HEAD_ROWS = 40

_TIME = re.compile(r"timestamp|(date)?time|date|start")
_RENAME = "Rename its columns, or map them with --columns (see docs/input-formats.md)."


@dataclass(frozen=True)
class Recogniser:
    """The signatures of the layouts to look for, in groups. `wide` is read only if the user says that it `is_wide`."""

    from_mapping: Sequence[Signature]
    by_shape: Sequence[Signature]
    by_header: Sequence[Signature]
    by_shape_alone: Sequence[Signature]
    wide: Signature
    is_wide: bool

    def match(self, name: str, rows: Rows) -> LayoutMatch | None:
        """Return the layout that fits these rows, or None. Flags and headings go before a shape that others share."""
        rows = _label_time_column(rows)
        return (
            _by_header(name, rows, self.from_mapping)
            or by_shape(rows, self.by_shape)
            or by_shape(rows, self.by_shape_alone, only_named=True)
            or _by_header(name, rows, self.by_header)
            or (self._as_wide(name, rows) if self.is_wide else None)
            or by_shape(rows, self.by_shape_alone)
        )

    def _as_wide(self, name: str, rows: Rows) -> LayoutMatch | None:
        return _by_header(name, _label_time_column(rows, any_heading=True), [self.wide])

    def explain_unknown(self, name: str, rows: Rows) -> UnknownFileError:
        """Return the error for a table in no known layout, saying what it lacks if it nearly fits one."""
        near = [
            (layout in self.from_mapping, -len(missing), len(columns), layout, missing)
            for row in rows
            for layout in [*self.from_mapping, *self.by_header]
            if len(columns := _find_columns(layout, row)) >= 2
            and 0 < len(missing := _missing(layout, columns)) * 2 <= len(layout.needs)
            and not layout.rules_out(row)
        ]
        if (wide := self._as_wide(name, rows)) and _has_stations_across(wide, rows):
            flag = "Say what its cells hold with --wide speed_mph, or speed_kmh, flow, flow_vph or occupancy."
            return SuspectFileError(name, f"seems to have a column for each station. {flag}")
        if any(times_of_day(row) for row in rows if row and not looks_like_time(row[0])):
            remedy = "Name the column of days date, or map it with --columns, and give --wide flow or what it holds."
            return SuspectFileError(name, f"seems to have a column for each time of day. {remedy}")
        if near:
            *_, layout, missing = max(near, key=lambda item: item[:3])
            lacking = "; ".join(" or ".join(group[:6]) for group in missing)
            return SuspectFileError(name, f"looks like {layout.name} but has no column for {lacking}. {_RENAME}")
        if sum(is_data(row) or any(map(_is_timestamp, row)) for row in rows) * 2 <= sum(map(any, rows)):
            return UnknownFileError(name, "is in no layout that sbrtf knows (see docs/input-formats.md).")
        remedy = _RENAME
        if is_data(rows[0]):
            remedy = "Give it a header (see docs/input-formats.md)."
        elif len(measures_in(" ".join(rows[0]))) > 1 and sum(bool(measures_in(name)) for name in rows[0]) > 3:
            remedy += " If its columns are stations, save each measure as a table of its own."
        elif self.from_mapping:
            remedy = f"If the mapping is meant for it, spell the headings as it does: {first_few(rows[0])}."
        return SuspectFileError(name, f"is a table in no layout that sbrtf knows. {remedy}")


def _label_time_column(rows: Rows, *, any_heading: bool = False) -> Rows:
    """Give the heading `timestamp` to a first column of times that has none, as pandas writes its index.

    With `any_heading`, a heading that it has is replaced too.
    """
    named = [[cell.strip() for cell in row] for row in rows]
    for above, row in pairwise(named):
        if len(above) == len(row) > 1 and all(above[1:]) and (any_heading or above[0] in ("", "Unnamed: 0")):
            is_header = not looks_like_time(above[0]) and not any(map(_TIME.fullmatch, map(simplify, above)))
            if is_header and _is_timestamp(row[0]):
                above[0] = "timestamp"
                break
    return named


def _by_header(name: str, rows: Rows, layouts: Sequence[Signature]) -> LayoutMatch | None:
    """Find the first row that is the header of a layout, and the layout that knows most of its columns."""
    for index, row in enumerate(rows):
        if len(row) < 2 or (index and not any(map(str.isalpha, "".join(row)))):
            continue  # a row of data, which is not worth matching
        found = [(layout, _find_columns(layout, row)) for layout in layouts]
        fitting = [
            (layout, columns)
            for layout, columns in found
            if not (_missing(layout, columns) or layout.rules_out(row)) and layout.fits(row, rows[index + 1 :])
        ]
        if not fitting:
            continue
        layout, columns = max(fitting, key=lambda pair: len(pair[1]))
        positions = {key: places[0] for key, places in columns.items()}
        for places in columns.values():
            if len({simplify(row[place]) for place in places}) < len(places):
                raise BadFileError(name, f"has two columns named '{row[places[0]]}'. Remove or rename one.")
        for line, above in enumerate(rows[:index], 1):
            if len(above) == len(row) and 2 * sum(map(bool, above)) > len(row) and is_data(above):
                raise BadFileError(
                    name, "is data above the header, as after sorting. Move the header to the top.", line
                )
        others = {place: heading for place, heading in enumerate(row) if place not in positions.values()}
        others = {place: heading for place, heading in others.items() if not is_index_heading(heading)}
        if not layout.keeps_others:
            return LayoutMatch(layout, index + 1, len(row), positions, row, list(others.values()))
        for place, heading in others.items():
            key = OTHER + heading
            positions[f"{key}_{place + 1}" if key in positions else key] = place
        return LayoutMatch(layout, index + 1, len(row), positions, row)
    return None


def _is_timestamp(cell: str) -> bool:
    return ":" in cell and looks_like_time(cell)


def _has_stations_across(wide: LayoutMatch, rows: Rows) -> bool:
    """Return whether the columns beside the time hold numbers, and are either many or headed by ids with digits."""
    places = [place for key, place in wide.positions.items() if stem(key) == OTHER]
    cells = (row[place].strip() for row in rows[wide.start :][:1] for place in places if place < len(row))
    ids = sum(bool(re.search(r"\d", wide.header[place])) for place in places)
    numbers = all(cell in NO_VALUE or looks_like_number(cell) for cell in cells)
    # A row needs both a day and a time of day.
    times = [
        row[place]
        for row in rows[wide.start :]
        for key, place in wide.positions.items()
        if stem(key) != OTHER and place < len(row)
    ]
    timed = (
        not times
        or {"date", "time"} <= wide.positions.keys()
        or any(_is_timestamp(cell) or cell.isdigit() for cell in times)
    )
    return numbers and timed and len(places) >= 2 and (ids > 0.75 * len(places) or len(places) > 8)


def _find_columns(layout: Signature, row: Sequence[str]) -> dict[str, list[int]]:
    columns: dict[str, list[int]] = {}
    patterns = tuple(layout.headings.items())
    for place in (place for place in range(len(row)) if not 500 <= place < len(row) - 5):
        heading = row[place]
        for key in _keys_for(heading[:200], patterns):
            columns.setdefault(key, []).append(place)
    for key, places in columns.items():  # the layout's own name for a column goes before its other names
        places.sort(key=lambda place: simplify(row[place]) != simplify(key))
    return columns


@lru_cache(maxsize=4096)
def _keys_for(heading: str, patterns: tuple[tuple[str, str], ...]) -> list[str]:
    simple = simplify(heading)
    keys = [key for key, pattern in patterns if simple and re.fullmatch(pattern, simple)]
    return [key + str(int(re.sub(r"\D", "", simple))) if key.partition(":")[1:] == (":", "") else key for key in keys]


def _missing(layout: Signature, columns: dict[str, list[int]]) -> list[Sequence[str]]:
    found = {*columns, *map(stem, columns)}
    return [group for group in layout.needs if found.isdisjoint(group)]
