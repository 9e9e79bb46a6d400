"""A recognised table, whatever file it came from, and its columns as text or numbers."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.read import times
from sbrtf_cli.read.formats import Match
from sbrtf_cli.read.model import BadFileError, Days, Reading, ReadOptions, simplify
from sbrtf_cli.read.numbers import NO_VALUE, decimal_mark, is_ambiguous, parse_number, tidy, whole

Floats = NDArray[np.float64]
Times = NDArray[np.datetime64]
Coded = tuple[list[str], NDArray[np.int32]]
"""A column's distinct texts, and each row's index among them. Work is done once per distinct text."""

_INVISIBLE = " \t\r\n\u00a0\u202f\u200b\ufeff"


class Sheet:
    """Columns are named by the layout's keys. Blank rows and repeated headers are gone, and counted in `reading`."""

    def __init__(
        self,
        name: str,
        match: Match,
        table: pa.Table,
        options: ReadOptions,
        line_of: Callable[[int], int],
        above: Sequence[Sequence[str]],
        delimiter: str | None = None,
        description: Sequence[Sequence[str]] = (),
        file: str | None = None,
    ) -> None:
        self.name, self.match, self.options, self.delimiter = name, match, options, delimiter
        self.reading = Reading(name, match.format.name)
        self._table, self._line_of = table, line_of
        self._coded: dict[str, Coded] = {}
        self._kept: NDArray[np.intp] | None = None
        labelled = ([cell.strip() for cell in row if cell.strip()] for row in [*above, *description])
        self.about = {simplify(cells[0]): cells[1] for cells in labelled if len(cells) == 2}
        self.reading.left_out["title or added header lines"] = sum(map(any, above)) - bool(match.header)
        self.above, self.file = above, file or name
        self._drop_filler()
        self.reading.rows = len(self)

    def __len__(self) -> int:
        return self._table.num_rows

    def __contains__(self, key: str) -> bool:
        return key in self._table.column_names

    @property
    def keys(self) -> list[str]:
        return self._table.column_names

    def column(self, key: str) -> pa.ChunkedArray:
        return self._table[key]

    def heading(self, key: str) -> str:
        header, place = self.match.header, self.match.positions.get(key)
        return (header[place] if header and place is not None else "") or key.replace("_", " ")

    def _drop_filler(self) -> None:
        blank, again = np.ones(len(self), bool), np.full(len(self), bool(self.match.header))
        for key in self.keys:
            if not (blank.any() or again.any()):
                return
            if self._is_text(key):
                texts, heading = self.coded(key)[0], self.heading(key)
                blank &= "" in texts and self.mapped(key, "".__eq__, bool)
                again &= heading in texts and self.mapped(key, heading.__eq__, bool)
            else:
                blank &= self._table[key].is_null().to_numpy()
                # Only a wide table has numbers for headings.
                number = parse_number(self.heading(key), ".") if pa.types.is_floating(self._table[key].type) else None
                again &= number is not None and self._table[key].to_numpy() == number
        self.reading.left_out.update({"blank rows": int(blank.sum()), "repeated header lines": int(again.sum())})
        self.keep(~(blank | again))

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        """Drop the other rows."""
        rows = np.flatnonzero(wanted)
        self._kept = rows if self._kept is None else self._kept[rows]
        # Without dictionaries, which would still list the dropped rows' texts.
        texts = pa.schema({key: pa.string() if self._is_text(key) else self._table[key].type for key in self.keys})
        self._table, self._coded = self._table.cast(texts).take(rows), {}

    def stack(self, names: dict[str, str], name_key: str, value_key: str) -> None:
        """Turn the columns that are keys of `names` into rows, each with its column's name and its cell."""
        cells = [self._table[key] for key in names]
        kind = pa.float64() if all(pa.types.is_floating(column.type) for column in cells) else pa.string()
        values = pa.chunked_array([chunk for column in cells for chunk in column.cast(kind).chunks], kind)
        rows = np.tile(np.arange(len(self)), len(names))
        codes = np.repeat(np.arange(len(names), dtype=np.int32), len(self))
        table = self._table.drop_columns(list(names)).take(rows).append_column(value_key, values)
        self._table = table.append_column(name_key, pa.DictionaryArray.from_arrays(codes, list(names.values())))
        self._kept, self._coded = rows if self._kept is None else self._kept[rows], {}

    def rename(self, key: str, new: str) -> None:
        self._table = self._table.rename_columns([new if name == key else name for name in self.keys])
        self._coded.pop(key, None)

    def fail(self, cause: str, row: int | None = None) -> BadFileError:
        if row is not None and self._kept is not None:
            row = self._kept[row]
        return BadFileError(self.name, cause, None if row is None else self._line_of(int(row)))

    def refuse(self, key: str, bad: NDArray[np.bool_], cause: str) -> None:
        """Fail at the first bad row, quoting its value."""
        if bad.any():
            row = int(bad.argmax())
            texts, codes = self.coded(key)
            value = texts[codes[row]]
            said = f"'{value[:60]}' {cause}" if value else "is empty. Fill it in or remove the row."
            raise self.fail(f"{self.heading(key)} {said}", row)

    def set_column(self, key: str, texts: Sequence[str]) -> None:
        others = self._table.drop_columns([key] if key in self else [])
        self._table = others.append_column(key, pa.array(texts, pa.string()))
        self._coded.pop(key, None)

    def _is_text(self, key: str) -> bool:
        kind = self._table[key].type
        return not (pa.types.is_floating(kind) or pa.types.is_timestamp(kind))

    def coded(self, key: str) -> Coded:
        if key not in self or not len(self):
            return [""] if len(self) else [], np.zeros(len(self), np.int32)
        if key not in self._coded:
            column = self._table[key]
            column = (column if pa.types.is_dictionary(column.type) else column.dictionary_encode()).combine_chunks()
            texts = [_cell_text(cell) for cell in column.dictionary.to_pylist()]
            codes = column.indices.fill_null(len(texts)) if column.null_count else column.indices
            self._coded[key] = texts + [""] * bool(column.null_count), codes.to_numpy()
        return self._coded[key]

    def mapped(self, key: str, convert: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
        texts, codes = self.coded(key)
        return np.array([convert(text) for text in texts], dtype)[codes]

    def text(self, key: str) -> NDArray[np.object_]:
        """None where a cell is empty or the column absent."""
        return self.mapped(key, lambda text: text or None)

    def ids(self, key: str, *, numeric: bool = True) -> Coded:
        """Identifiers, none empty. Unless they are known to be `numeric`, 90.0 and 90.400 are names like any other."""
        texts, codes = self.coded(key)
        rounded = re.compile(r"\d[.,]\d+E\+\d+|")
        if any(map(rounded.fullmatch, texts)):
            cause = "was rounded by a spreadsheet. Use the original file."
            self.refuse(key, self.mapped(key, lambda text: bool(rounded.fullmatch(text)), bool), cause)
        cleaned, merged = np.unique(
            [whole(text) if numeric or re.fullmatch(r"\d{4,}\.0", text) else text for text in texts],
            return_inverse=True,
        )
        return cleaned.tolist(), merged.astype(np.int32)[codes]

    def number(self, key: str, *, count: bool = False, percent: float = 1.0) -> Floats:
        """NaN where empty. A `count` may run to thousands; a value with a % sign is divided by `percent`."""
        if key in self and not self._is_text(key):
            self.refuse(key, np.full(len(self), pa.types.is_timestamp(self._table[key].type)), "is not a number.")
            values = self._table[key].to_numpy()
        else:
            mark = self._decimal_mark(key, count)
            values = self.mapped(key, lambda text: _value(text, mark, percent), float)
        self.refuse(key, np.isinf(values), "is not a number. Correct it or leave it empty.")
        return values

    def number_or_nan(self, key: str, what: str, *, count: bool = True) -> Floats:
        """For a side column that is not worth refusing a file over. Cells that cannot be read are counted."""
        with suppress(BadFileError):
            return self.number(key, count=count)
        values = self.mapped(key, lambda text: _value(whole(text) if count else text, ".", 1.0), float)
        self.reading.left_out[f"unreadable {what} (their rows are kept)"] += int(np.isinf(values).sum())
        return np.where(np.isinf(values), np.nan, values)

    def _decimal_mark(self, key: str, count: bool) -> str:
        texts = [tidy(text) for text in self.coded(key)[0]]
        unsure = [text for text in texts if is_ambiguous(text)]
        if (mark := decimal_mark(texts)) or not unsure:
            return mark or "."
        self.reading.used.add("decimal")
        if self.options.decimal:
            return self.options.decimal
        if self.delimiter != ";" and all("." in text for text in unsure) and not count:
            return "."
        if mark := self.file_decimal_mark():
            return mark
        if self.delimiter != ";" and (count or all("." in text for text in unsure)):
            return "."
        cause = "may hold a decimal mark or a thousands separator. Say which with --decimal point or --decimal comma."
        self.refuse(key, self.mapped(key, lambda text: is_ambiguous(tidy(text)), bool), cause)
        raise AssertionError("an ambiguous value is always refused")

    def file_decimal_mark(self) -> str | None:
        return decimal_mark(tidy(text) for key in self.keys if self._is_text(key) for text in self.coded(key)[0][:2000])

    def stated_time(self, label: str) -> dt.datetime | None:
        """A time on a PeMS report's description sheet."""
        return times.parse_time(self.about.get(label, ""), "mdy")

    def stated_days(self) -> Days | None:
        """The days that the file says it covers, in its description or its name."""
        first, last = self.stated_time("startdate"), self.stated_time("enddate")
        return (first.date(), (last or first).date()) if first else times.days_in_name(self.name)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell).strip(_INVISIBLE)


def _value(text: str, mark: str, percent: float) -> float:
    """Infinity stands for text that is no number."""
    if text in NO_VALUE:
        return np.nan
    value = parse_number(tidy(text), mark)
    return np.inf if value is None else round(value / percent, 12) if text.endswith("%") else value
