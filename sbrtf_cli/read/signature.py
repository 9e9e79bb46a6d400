"""How a layout is recognised, and where its columns were found in a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

OTHER = "other:"
"""Starts the key of a column that the layout does not know."""


@dataclass(frozen=True)
class Signature:
    """How to recognise a layout and split its rows into columns.

    A layout with a header gives `headings` (a pattern for each column key, matched against `simplify(heading)`) and
    `needs` (groups of keys, one of each group being required). One without gives `positions` and `looks_like`.
    """

    name: str
    _: KW_ONLY
    headings: Mapping[str, str] = field(default_factory=dict)
    needs: Sequence[Sequence[str]] = ()
    positions: Mapping[str, int] = field(default_factory=dict)
    looks_like: Callable[[Sequence[str]], bool] | None = None
    title: Callable[[Sequence[str]], bool] | None = None  # a line that must stand above the data
    bulk_numbers: Sequence[str] = ()  # set for layouts that come in millions of rows: their numeric columns
    keeps_others: bool = False
    unless: str | None = None  # the pattern of a heading that rules this layout out
    min_fields: int | None = None  # set where fields past this many may be absent or surplus
    own_time: str | None = None  # the pattern of the month-first times that the agency itself writes
    own_delimiters: str = ",\t|"  # with any other, a spreadsheet may have rewritten those times
    join_rows: Callable[[Sequence[str], Sequence[str], str], list[str] | None] | None = None  # joins a broken row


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
    return re.sub(r"[\W_]+", "", heading.casefold().replace("%", "pct"))
