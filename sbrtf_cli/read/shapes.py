"""Finding a layout that has no header of its own. A header that someone has added says where its fields now are."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

from sbrtf_cli.read.numbers import bare_digits, looks_like_number
from sbrtf_cli.read.signature import LayoutMatch, Rows, Signature, is_index_heading, simplify
from sbrtf_cli.read.times import looks_like_time

Places = dict[int, int]
"""For each field, by its position in the layout, the column in which a header puts it."""

_INDEX_COLUMNS = (0, 1, 2)  # pandas adds one each time that it saves a table
_LEADING_FIELDS = frozenset(range(5))


def by_shape(rows: Rows, layouts: Sequence[Signature], *, only_named: bool = False) -> LayoutMatch | None:
    """Return the first layout whose shape the rows have. With `only_named`, a header must name its leading fields."""
    for layout in layouts:
        line, places = _numbered_fields(rows) or _named_fields(layout, rows) or (None, {})
        if only_named and not places.keys() >= _LEADING_FIELDS:
            continue
        if line is None:
            match = next(filter(None, (_in_place(rows, layout, count) for count in _INDEX_COLUMNS)), None)
        else:
            match = None if layout.rules_out(rows[line]) else _under_header(rows, layout, line, places)
        if match:
            return match
    return None


def is_data(row: Sequence[str]) -> bool:
    """Return whether a row has too many numbers to be a title or a header."""
    numbers = sum(looks_like_number(cell) for cell in row)
    counting = list(row) in ([str(n + first) for n in range(len(row))] for first in (0, 1))  # pandas's own header
    return not counting and numbers >= (1 if row and looks_like_time(row[0]) else 3)


def _numbered_fields(rows: Rows) -> tuple[int, Places] | None:
    """Read the header that pandas gives such a table: each column's original position, counted from 0."""
    header = rows[0] if rows else []
    places = {int(cell): place for place, cell in enumerate(header) if re.fullmatch(r"[0-9]{1,2}", cell)}
    return (0, places) if 0 in places and len(places) + sum(map(is_index_heading, header)) == len(header) else None


def _named_fields(layout: Signature, rows: Rows) -> tuple[int, Places] | None:
    """Find a line above the data that names some of the layout's fields."""
    for line, row in enumerate(takewhile(lambda row: not is_data(row), rows if layout.field_names else [])):
        names = [simplify(heading) for heading in row[:100]]
        places: Places = {}
        for field, pattern in layout.field_names.items():
            if found := [place for place, name in enumerate(names) if re.fullmatch(pattern, name)]:
                places[field] = found[0]
        if len(places) >= 2:
            return line, places
    return None


def _in_place(rows: Rows, layout: Signature, index_columns: int) -> LayoutMatch | None:
    """Match rows whose fields are in the layout's own order, after so many columns of row numbers."""
    rows = [row[index_columns:] if all(bare_digits(n).isdigit() for n in row[:index_columns]) else [] for row in rows]
    first = next((line for line, row in enumerate(rows) if layout.looks_like and layout.looks_like(row)), None)
    if first is None:
        return None
    # A damaged first row must fail as data, not pass for a title.
    start = next(line for line in range(first + 1) if line == first or is_data(rows[line]))
    if layout.title and not any(map(layout.title, rows[:start])):
        return None
    width = max(layout.positions.values()) + 1 if layout.join_rows else len(rows[first])
    positions = {key: place + index_columns for key, place in layout.positions.items() if place < width}
    layout = replace(layout, join_rows=None) if index_columns else layout  # pandas has quoted the text
    return LayoutMatch(layout, start, width + index_columns, positions, added_columns=index_columns)


def _under_header(rows: Rows, layout: Signature, line: int, places: Places) -> LayoutMatch | None:
    """Match rows whose fields are where a header says."""
    header = rows[line]
    below = [row if number > line else [] for number, row in enumerate(rows)]
    shifts = {place - field for field, place in places.items()}
    if len(shifts) == 1 and (shift := min(shifts)) in _INDEX_COLUMNS:
        return _in_place(below, layout, shift)
    index_columns = len(list(takewhile(is_index_heading, header)))
    numbered = _numbered_fields(rows) is not None
    width = max(places) + 1 if numbered else len(header) - index_columns
    if {field + index_columns for field in places} == set(places.values()):
        # The named columns have only changed places with each other, so the others are where they were.
        places = {field: field + index_columns for field in range(width)} | places
    original = [places.get(field) for field in range(max(width, max(places) + 1))]
    restored = [["" if at is None or at >= len(row) else row[at] for at in original] for row in below]
    if not (match := _in_place(restored, replace(layout, join_rows=None), 0)):
        return None
    positions = {key: places[field] for key, field in match.positions.items() if field in places}
    unused = [name for at, name in enumerate(header) if at not in places.values() and not is_index_heading(name)]
    return LayoutMatch(
        match.signature, match.start, len(header), positions, () if numbered else header, unused, len(header) - width
    )
