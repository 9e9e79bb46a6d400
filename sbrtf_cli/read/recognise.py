"""Recognising a table's layout, and where its data starts, from its first rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

from sbrtf_cli.read.errors import BadFileError, SuspectFileError, UnknownFileError
from sbrtf_cli.read.numbers import NO_VALUE, bare_digits, looks_like_number
from sbrtf_cli.read.signature import OTHER, LayoutMatch, Signature, simplify
from sbrtf_cli.read.times import looks_like_time

HEAD_ROWS = 40

_INDEX = re.compile(r"unnamed\d+|indexlevel\d+")
_TIME = re.compile(r"timestamp|(date)?time|date|start")

Rows = Sequence[Sequence[str]]


@dataclass(frozen=True)
class Recogniser:
    """The signatures of the layouts to look for, grouped in the order in which they are tried."""

    from_mapping: Sequence[Signature]
    by_shape: Sequence[Signature]
    by_header: Sequence[Signature]
    by_shape_alone: Sequence[Signature]
    wide: Sequence[Signature]

    def match(self, name: str, rows: Rows) -> LayoutMatch | None:
        """Return the first layout that fits these rows, or None."""
        rows = _label_time_column([[cell.strip() for cell in row] for row in rows])
        return (
            _by_header(name, rows, self.from_mapping)
            or _by_column_numbers(rows, [*self.by_shape, *self.by_shape_alone])
            or _by_shape(rows, self.by_shape)
            or _after_index(rows, self.by_shape)
            or _by_header(name, rows, self.by_header)
            or _by_shape(rows, self.by_shape_alone)
            or _after_index(rows, self.by_shape_alone)
            or (_by_header(name, _label_time_column(rows, any_heading=True), self.wide) if self.wide else None)
        )

    def explain_unknown(self, name: str, rows: Rows) -> UnknownFileError:
        """Return the error for a table in no known layout, saying what it lacks if it nearly fits one."""
        near = [
            (len(columns), layout, missing)
            for row in rows
            for layout in [*self.from_mapping, *self.by_header]
            if len(columns := _find_columns(layout, row)) >= 2
            and len(missing := _missing(layout, columns)) * 2 <= len(layout.needs)
        ]
        remedy = "Rename its columns, or map them with --columns (see docs/input-formats.md)."
        if _is_wide(rows):
            flag = "Say what its cells hold with --wide speed_mph, or speed_kmh, flow, flow_vph or occupancy."
            return SuspectFileError(name, f"seems to have a column for each station. {flag}")
        if near:
            _, layout, missing = max(near, key=lambda item: (item[1] in self.from_mapping, -len(item[2]), item[0]))
            lacking = "; ".join(" or ".join(group[:6]) for group in missing)
            return SuspectFileError(name, f"looks like {layout.name} but has no column for {lacking}. {remedy}")
        if sum(_is_data(row) or any(map(_is_timestamp, row)) for row in rows) * 2 > sum(map(any, rows)):
            remedy = "Give it a header (see docs/input-formats.md)." if _is_data(rows[0]) else remedy
            return SuspectFileError(name, f"is a table in no layout that sbrtf knows. {remedy}")
        return UnknownFileError(name, "is in no layout that sbrtf knows (see docs/input-formats.md).")


def _by_shape(rows: Rows, layouts: Sequence[Signature]) -> LayoutMatch | None:
    """Find a layout without a header, by what its rows look like."""
    for layout in layouts:
        for index, row in enumerate(rows):
            if layout.looks_like and layout.looks_like(row):
                # A damaged first row must fail as data, not pass for a title.
                start = next(number for number in range(index + 1) if number == index or _is_data(rows[number]))
                if layout.title and not any(map(layout.title, rows[:start])):
                    break
                positions = {
                    key: place for key, place in layout.positions.items() if place < len(row) or layout.join_rows
                }
                return LayoutMatch(
                    layout, start, max(positions.values()) + 1 if layout.join_rows else len(row), positions
                )
    return None


def _label_time_column(rows: Rows, *, any_heading: bool = False) -> Rows:
    """Give the heading `timestamp` to a first column of times that has none, as pandas writes its index.

    With `any_heading`, a heading that it has is replaced too.
    """
    named = [list(row) for row in rows]
    for above, row in pairwise(named):
        if len(above) == len(row) > 1 and all(above[1:]) and (any_heading or above[0] in ("", "Unnamed: 0")):
            is_header = not looks_like_time(above[0]) and not any(map(_TIME.fullmatch, map(simplify, above)))
            if is_header and _is_timestamp(row[0]):
                above[0] = "timestamp"
                break
    return named


def _after_index(rows: Rows, layouts: Sequence[Signature]) -> LayoutMatch | None:
    """Find a layout without a header behind the row numbers that pandas adds each time that it saves a table."""
    for count in (1, 2):
        numbered = [row[count:] if all(bare_digits(cell).isdigit() for cell in row[:count]) else [] for row in rows]
        if match := _by_shape(numbered, layouts):
            positions = {key: place + count for key, place in match.positions.items()}
            quoted = replace(match.signature, join_rows=None)
            return LayoutMatch(quoted, match.start, match.width + count, positions, added_columns=count)
    return None


def _by_column_numbers(rows: Rows, layouts: Sequence[Signature]) -> LayoutMatch | None:
    """Find a layout without a header in a table that pandas saved with columns moved or dropped.

    pandas heads each column of such a table with its original position, counted from 0.
    """
    header = rows[0] if rows else []
    places = {int(cell): place for place, cell in enumerate(header) if re.fullmatch(r"[0-9]{1,2}", cell)}
    index_columns = sum(not cell or bool(_INDEX.fullmatch(simplify(cell))) for cell in header)
    if 0 not in places or len(places) + index_columns != len(header):
        return None
    if list(places.items()) == list(enumerate(range(index_columns, len(header)))):
        return None  # nothing has moved
    original = [places.get(number) for number in range(max(places) + 1)]
    restored = [["" if at is None or at >= len(row) else row[at] for at in original] for row in rows[1:]]
    if not (match := _by_shape([[], *restored], layouts)):
        return None
    positions = {key: places[number] for key, number in match.positions.items() if number in places}
    quoted = replace(match.signature, join_rows=None)
    return LayoutMatch(quoted, match.start, len(header), positions, added_columns=len(header) - len(original))


def _is_data(row: Sequence[str]) -> bool:
    numbers = sum(looks_like_number(cell) for cell in row)
    counting = list(row) in ([str(n + first) for n in range(len(row))] for first in (0, 1))  # pandas's own header
    return not counting and numbers >= (1 if row and looks_like_time(row[0]) else 3)


def _by_header(name: str, rows: Rows, layouts: Sequence[Signature]) -> LayoutMatch | None:
    """Find the first row that is the header of a layout, and the layout that knows most of its columns."""
    for index, row in enumerate(rows):
        if len(row) < 2 or (index and not any(map(str.isalpha, "".join(row)))):
            continue  # a row of data, which is not worth matching
        found = [(layout, _find_columns(layout, row)) for layout in layouts]
        fitting = [
            (layout, columns) for layout, columns in found if not (_missing(layout, columns) or _ruled_out(layout, row))
        ]
        if not fitting:
            continue
        layout, columns = max(fitting, key=lambda pair: len(pair[1]))
        positions = {key: places[0] for key, places in columns.items()}
        for places in columns.values():
            if len({simplify(row[place]) for place in places}) < len(places):
                raise BadFileError(name, f"has two columns named '{row[places[0]]}'. Remove or rename one.")
        for line, above in enumerate(rows[:index], 1):
            if len(above) == len(row) and 2 * sum(map(bool, above)) > len(row) and _is_data(above):
                raise BadFileError(
                    name, "is data above the header, as after sorting. Move the header to the top.", line
                )
        others = {place: heading for place, heading in enumerate(row) if heading and place not in positions.values()}
        others = {place: heading for place, heading in others.items() if not _INDEX.fullmatch(simplify(heading))}
        if not layout.keeps_others:
            return LayoutMatch(layout, index + 1, len(row), positions, row, list(others.values()))
        for place, heading in others.items():
            key = OTHER + heading
            positions[f"{key}_{place + 1}" if key in positions else key] = place
        return LayoutMatch(layout, index + 1, len(row), positions, row)
    return None


def _is_timestamp(cell: str) -> bool:
    return ":" in cell and looks_like_time(cell)


def _is_wide(rows: Rows) -> bool:
    """Return whether a table has a time and then columns of numbers, either many or headed by ids with digits."""
    rows = _label_time_column([[cell.strip() for cell in row] for row in rows], any_heading=True)
    for row, below in zip(rows, [*rows[1:], []], strict=True):
        others = [heading for heading in row if heading and not _TIME.fullmatch(simplify(heading))]
        if len(others) >= 2 and len(others) < sum(map(bool, row)):
            ids = sum(bool(re.search(r"\d", heading)) for heading in others)
            numbers = sum(cell in NO_VALUE or looks_like_number(cell) for cell in below)
            return numbers >= len(others) * bool(below) and (ids > 0.75 * len(others) or numbers > 8)
    return False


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
    return [key for key, pattern in patterns if simple and re.fullmatch(pattern, simple)]


def _ruled_out(layout: Signature, row: Sequence[str]) -> bool:
    return bool(layout.unless) and any(re.fullmatch(layout.unless or "", simplify(heading)) for heading in row)


def _missing(layout: Signature, columns: dict[str, list[int]]) -> list[Sequence[str]]:
    return [group for group in layout.needs if not any(key in columns for key in group)]
