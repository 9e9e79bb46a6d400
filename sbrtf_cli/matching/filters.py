"""Choose which incidents a method is expected to find."""

import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from sbrtf_cli.errors import UsageError

_ORDERINGS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
_CONDITION = re.compile(r"\s*([^<>=!~]+?)\s*(<=|>=|!=|==|=|<|>|~)\s*(.*?)\s*")


@dataclass(frozen=True, kw_only=True)
class Filters:
    """The conditions that an incident must meet to be scored. An empty one passes everything.

    Each of `where` reads like "queue_km>0" or "description~fire".
    """

    categories: Sequence[str] = ()
    sources: Sequence[str] = ()
    min_duration_min: float | None = None
    where: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name in ("categories", "sources", "where"):
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
        for condition in self.where:
            _parse(condition)
        if self.min_duration_min is not None and not self.min_duration_min >= 0:
            raise UsageError(f"The least duration cannot be {self.min_duration_min:g}. Give 0 minutes or more.")

    def check(self, records: pd.DataFrame) -> None:
        """Refuse a column, category or source that the log never uses, since it would silently select nothing."""
        self.passes_records(records[:1])
        for column, wanted in ("category", self.categories), ("source", self.sources):
            known = sorted(records[column].dropna().unique())
            for name in wanted:
                if name.lower() not in map(str.lower, known):
                    raise UsageError(f"No incident has the {column} {name!r}. Choose from {', '.join(known)}.")

    def passes_records(self, records: pd.DataFrame) -> pd.Series:
        """Mark the records that meet `sources` and `where`. An incident passes if any one of its records does."""
        passes = _among(records["source"], self.sources)
        for condition in self.where:
            passes &= _meets(records, condition)
        return passes

    def passes_incidents(self, incidents: pd.DataFrame) -> pd.Series:
        """Mark the incidents that meet `categories` and `min_duration_min`, once their records are merged."""
        passes = _among(incidents["category"], self.categories)
        return passes & (incidents["duration_min"] >= self.min_duration_min) if self.min_duration_min else passes


def _among(column: pd.Series, wanted: Sequence[str]) -> pd.Series:
    return _text(column).isin([name.lower() for name in wanted]) | (not wanted)


def _text(column: pd.Series) -> pd.Series:
    return column.astype("string").fillna("").str.lower()


def _parse(condition: str) -> tuple[str, str, str]:
    parts = _CONDITION.fullmatch(condition)
    if not parts:
        raise UsageError(f"Cannot read the condition {condition!r}. Write a column, one of = != < <= > >= ~, a value.")
    return parts[1], parts[2], parts[3]


def _meets(records: pd.DataFrame, condition: str) -> pd.Series:
    name, test, value = _parse(condition)
    columns = {known.lower(): known for known in records.columns}
    if name.lower() not in columns:
        raise UsageError(f"The incident log has no column {name!r}. Choose from {', '.join(records.columns)}.")
    column = records[columns[name.lower()]]
    if test == "~":
        return _text(column).str.contains(value.lower(), regex=False).astype(bool)
    if column.dtype.kind == "M":
        cells = column
        wanted = pd.to_datetime(value, errors="coerce", format="ISO8601", utc=True).tz_localize(None)
    else:
        cells = pd.to_numeric(column, errors="coerce").astype(float)
        wanted = pd.to_numeric(value, errors="coerce")
    if test in _ORDERINGS:
        if pd.isna(wanted):
            raise UsageError(f"In {condition!r}, {test} needs a number, or a date (2024-01-31) for a column of times.")
        return _ORDERINGS[test](cells, wanted)
    equal = ((_text(column) == value.lower()) | (cells == wanted)).astype(bool)
    return ~equal if test == "!=" else equal
