"""How a layout is recognised, and where its columns were found in a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

from sbrtf_cli.corridors import normal_form

Rows = Sequence[Sequence[str]]

OTHER = "other:"
"""Starts the key of a column that the layout does not know."""

_MEASURE_WORDS = {
    "flow": "flow(s|vph|data)?|vol(umes?)?",
    "speed": "speed(s|mph|kmh|data)?|spd",
    "occupancy": "occ(upancy|upancies)?",
}


@dataclass(frozen=True)
class Signature:
    """How to recognise a layout and split its rows into columns.

    A layout with a header gives `headings` (a pattern for each column key, matched against `simplify(heading)`) and
    `needs` (groups of keys, one of each group being required). A key that ends in a colon stands for a numbered set of
    columns, whose own keys add their numbers. A layout without a header gives `positions` and `looks_like`.
    """

    name: str
    _: KW_ONLY
    headings: Mapping[str, str] = field(default_factory=dict)
    needs: Sequence[Sequence[str]] = ()
    positions: Mapping[str, int] = field(default_factory=dict)
    looks_like: Callable[[Sequence[str]], bool] | None = None
    field_names: Mapping[int, str] = field(default_factory=dict)  # by position: the headings that people add
    title: Callable[[Sequence[str]], bool] | None = None  # a line that must stand above the data
    bulk_numbers: Sequence[str] = ()  # set for layouts that come in millions of rows: their numeric columns
    keeps_others: bool = False
    unless: str | None = None  # the pattern of a heading that rules this layout out
    fits: Callable[[Sequence[str], Rows], bool] = lambda header, below: True  # any other test of a header
    min_fields: int | None = None  # set where fields past this many may be absent or surplus
    typed_by_hand: bool = False  # so a row may leave out its last fields
    own_time: str | None = None  # the pattern of the month-first times that the agency itself writes
    own_delimiters: str = ",\t|"  # with any other, a spreadsheet may have rewritten those times
    join_rows: Callable[[Sequence[str], Sequence[str], str], list[str] | None] | None = None  # joins a broken row

    def rules_out(self, header: Sequence[str]) -> bool:
        return bool(self.unless) and any(re.fullmatch(self.unless or "", simplify(heading)) for heading in header)


@dataclass(frozen=True)
class LayoutMatch:
    """A layout as found in one table. `start` is the first row of data; `header` is empty if there is none."""

    signature: Signature
    start: int
    width: int
    positions: dict[str, int]
    header: Sequence[str] = ()
    ignored: Sequence[str] = ()
    added_columns: int = 0  # in a layout without a header: the columns of row numbers, less the columns dropped


def simplify(heading: str) -> str:
    """Return a heading without case, spaces or punctuation: `% Observed` gives pctobserved."""
    return re.sub(r"[\W_]+", "", normal_form(heading).casefold().replace("%", "pct"))


def measures_in(text: str) -> set[str]:
    """Return the measures that a heading or a file's name speaks of: flow, speed or occupancy."""
    return {name for name, words in _MEASURE_WORDS.items() if re.search(rf"(?i)(?<![a-z])({words})(?![a-z])", text)}


def stem(key: str) -> str:
    """Return what the keys of a set of columns share: `flow:` for flow:2. Any other key is unchanged."""
    return "".join(key.partition(":")[:2])


def is_index_heading(heading: str) -> bool:
    """Return whether a heading is empty, or one that pandas gives its row numbers."""
    return not heading or bool(re.fullmatch(r"unnamed\d+|indexlevel\d+", simplify(heading)))
