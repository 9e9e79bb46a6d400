"""Describing a kind of table, and where a file has its columns."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field

OTHER = "other:"
"""Starts the key of a column that the format does not know."""


@dataclass(frozen=True)
class Format:
    """How to recognise one kind of table and split it into columns.

    A format with a header gives `headings` (a pattern per column key, matched against `simplify(heading)`) and `needs`
    (groups of keys, one of each group being required). One without gives `positions` and `looks_like`.
    """

    name: str
    _: KW_ONLY
    headings: Mapping[str, str] = field(default_factory=dict)
    needs: Sequence[Sequence[str]] = ()
    positions: Mapping[str, int] = field(default_factory=dict)
    looks_like: Callable[[Sequence[str]], bool] | None = None
    title: Callable[[Sequence[str]], bool] | None = None  # a line that must stand above the data
    bulk_numbers: Sequence[str] = ()  # set for formats that come in millions of rows: their numeric columns
    keeps_others: bool = False
    unless: str | None = None  # the pattern of a heading that rules this format out
    min_fields: int | None = None  # set where fields past this many may be absent or surplus
    own_time: str | None = None  # the pattern of the month-first times that the agency itself writes
    own_delimiters: str = ",\t|"  # with any other, a spreadsheet may have rewritten those times
    mend: Callable[[Sequence[str], Sequence[str], str], list[str] | None] | None = None  # joins a broken row


@dataclass(frozen=True)
class Match:
    """A format as found in one table. `start` is the first row of data; `header` is empty where there is none."""

    format: Format
    start: int
    width: int
    positions: dict[str, int]
    header: Sequence[str] = ()
    ignored: Sequence[str] = ()
    index_columns: int = 0  # row numbers that pandas put before a format without a header
