"""A table whose layout is recognised but whose cells are not yet interpreted, whatever kind of file it came from."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.corridors import normal_form
from sbrtf_cli.read import times
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.read.numbers import (
    NO_VALUE,
    Floats,
    bare_digits,
    decimal_mark,
    is_ambiguous,
    look_like_thousands,
    normalise_number,
    parse_number,
)
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.read.parsed import Days, ParsedTable
from sbrtf_cli.read.signature import LayoutMatch, simplify

Times = NDArray[np.datetime64]
CodedColumn = tuple[list[str], NDArray[np.int32]]
"""A column's distinct texts, and each row's index among them. Work is done once per distinct text."""

_INVISIBLE = " \t\r\n\u00a0\u202f\u200b\ufeff"


class RawTable:
    """A table's cells, with methods that read its columns as text, ids or numbers.

    Columns are named by the layout's keys. Blank rows and repeated headers have been dropped. `parsed` is the result
    that the layout fills in, and it already counts those rows.
    """

    def __init__(
        self,
        name: str,
        match: LayoutMatch,
        table: pa.Table,
        options: ReadOptions,
        line_of: Callable[[int], int],
        above: Sequence[Sequence[str]],
        delimiter: str | None = None,
        description: Sequence[Sequence[str]] = (),
        file: str | None = None,
    ) -> None:
        self.name = name
        self.match = match
        self.options = options
        self.delimiter = delimiter
        self.parsed = ParsedTable(name, match.signature.name)
        self.unused = list(match.ignored)  # headings
        self.read_as = {key: key for key in match.positions}  # what each column of the file has turned out to hold
        self._table = table
        self._line_of = line_of
        self._coded: dict[str, CodedColumn] = {}
        self._kept: NDArray[np.intp] | None = None
        labelled = ([cell.strip() for cell in row if cell.strip()] for row in [*above, *description])
        self.about = {simplify(cells[0]): cells[1] for cells in labelled if len(cells) == 2}
        self.parsed.left_out["title or added header lines"] = sum(map(any, above)) - bool(match.header)
        self.above = above
        self.file = file or name
        self._drop_blank_and_header_rows()
        self.parsed.rows = len(self)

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
        """Return a column's heading as the file writes it, for messages."""
        header = self.match.header
        place = self.match.positions.get(key)
        return (header[place] if header and place is not None else "") or key.replace("_", " ")

    def _header_cell(self, key: str) -> str:
        """Return what a header line holds in a column. In a layout without one, pandas writes the column's position."""
        return self.heading(key) if self.match.header else str(self.match.signature.positions.get(key))

    def _drop_blank_and_header_rows(self) -> None:
        blank = np.ones(len(self), bool)
        again = np.full(len(self), bool(self.match.header or self.match.signature.positions))
        for key in self.keys:
            if not (blank.any() or again.any()):
                return
            if self._is_text(key):
                texts = self.coded(key)[0]
                heading = self._header_cell(key)
                blank &= "" in texts and self.convert(key, "".__eq__, bool)
                again &= heading in texts and self.convert(key, heading.__eq__, bool)
            else:
                blank &= self._table[key].is_null().to_numpy()
                number = (
                    parse_number(self._header_cell(key), ".") if pa.types.is_floating(self._table[key].type) else None
                )
                again &= number is not None and self._table[key].to_numpy() == number
        self.parsed.left_out.update({"blank rows": int(blank.sum()), "repeated header lines": int(again.sum())})
        self.keep(~(blank | again))

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        """Keep the wanted rows and drop the others."""
        rows = np.flatnonzero(wanted)
        self._kept = rows if self._kept is None else self._kept[rows]
        # Without dictionaries, which would still list the dropped rows' texts.
        texts = pa.schema({key: pa.string() if self._is_text(key) else self._table[key].type for key in self.keys})
        self._table = self._table.cast(texts).take(rows)
        self._coded = {}

    def stack(self, name_key: str, names: Sequence[str], measures: Mapping[str, Sequence[str]]) -> None:
        """Turn columns into rows, as pandas's `melt` does. Each row becomes one for each of `names`, under `name_key`.

        `measures` gives each new column's key, and the column from which it is filled for each name.
        """
        rows = np.tile(np.arange(len(self)), len(names))
        stacked = {key: measure for measure, keys in measures.items() for key in keys if key in self}
        table = self._table.drop_columns([key for key in self.keys if key in stacked or key == name_key]).take(rows)
        for measure, keys in measures.items():
            empty = pa.chunked_array([pa.nulls(len(self), pa.float64())])
            cells = [self._table[key] if key in stacked else empty for key in keys]
            kind = pa.float64() if all(pa.types.is_floating(column.type) for column in cells) else pa.string()
            chunks = [chunk for column in cells for chunk in column.cast(kind).chunks]
            table = table.append_column(measure, pa.chunked_array(chunks, kind))
        codes = np.repeat(np.arange(len(names), dtype=np.int32), len(self))
        self._table = table.append_column(name_key, pa.DictionaryArray.from_arrays(codes, list(names)))
        self._kept = rows if self._kept is None else self._kept[rows]
        self._coded = {}
        self.read_as |= {column: f"{stacked[key]}:{name_key}" for column, key in self.read_as.items() if key in stacked}

    def rename(self, key: str, new: str) -> None:
        self._table = self._table.rename_columns([new if name == key else name for name in self.keys])
        self._coded.pop(key, None)
        self.read_as = {
            column: new + meaning[len(key) :] if key in (meaning, meaning.partition(":")[0]) else meaning
            for column, meaning in self.read_as.items()
        }

    def drop(self, keys: Sequence[str]) -> None:
        self._table = self._table.drop_columns(list(keys))
        self._coded = {key: coded for key, coded in self._coded.items() if key not in keys}

    def ignore(self, keys: Sequence[str]) -> None:
        """Drop columns that the layout knows but has no use for, and list them as unused."""
        self.unused += map(self.heading, keys)
        self.read_as = {column: key for column, key in self.read_as.items() if key not in keys}
        self.drop(keys)

    def fail(self, cause: str, row: int | None = None) -> BadFileError:
        """Return a BadFileError for this table, with the line number of `row` if one is given."""
        if row is not None and self._kept is not None:
            row = self._kept[row]
        return BadFileError(self.name, cause, None if row is None else self._line_of(int(row)))

    def refuse(self, key: str, bad: NDArray[np.bool_], cause: str) -> None:
        """Raise BadFileError if any row is `bad`, quoting the first such row's value and line."""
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

    def coded(self, key: str) -> CodedColumn:
        """Return a column's distinct texts, and each row's index among them. An absent column counts as empty."""
        if key not in self or not len(self):
            return [""] if len(self) else [], np.zeros(len(self), np.int32)
        if key not in self._coded:
            column = self._table[key]
            column = (column if pa.types.is_dictionary(column.type) else column.dictionary_encode()).combine_chunks()
            texts = [_cell_text(cell) for cell in column.dictionary.to_pylist()]
            codes = column.indices.fill_null(len(texts)) if column.null_count else column.indices
            self._coded[key] = texts + [""] * bool(column.null_count), codes.to_numpy()
        return self._coded[key]

    def convert(self, key: str, convert: Callable[[str], Any], dtype: Any = object) -> NDArray[Any]:
        """Return `convert(text)` for each row of a column, calling it once for each distinct text."""
        texts, codes = self.coded(key)
        return np.array([convert(text) for text in texts], dtype)[codes]

    def text(self, key: str) -> NDArray[np.object_]:
        """Return a column's texts, with None where a cell is empty or the column is absent."""
        return self.convert(key, lambda text: text or None)

    def ids(self, key: str, *, numeric: bool = True) -> CodedColumn:
        """Return a column of identifiers, and refuse the file if one is empty or was rounded by a spreadsheet.

        `numeric` ids are reduced to their digits. Others are only if they were plainly saved as numbers.
        """
        texts, codes = self.coded(key)
        rounded = re.compile(r"\d[.,]\d+E\+\d+|")
        if any(map(rounded.fullmatch, texts)):
            cause = "was rounded by a spreadsheet. Use the original file."
            self.refuse(key, self.convert(key, lambda text: bool(rounded.fullmatch(text)), bool), cause)
        texts = list(map(normal_form, texts))
        digits = [bare_digits(text) if numeric or self._was_saved_as_number(text) else text for text in texts]
        cleaned, merged = np.unique(digits, return_inverse=True)
        return cleaned.tolist(), merged.astype(np.int32)[codes]

    def _was_saved_as_number(self, text: str) -> bool:
        """Return whether an id is a whole number that gained a decimal or thousands separators when it was saved.

        With one separator it could be a name such as the milepost 90.400, unless the file shows that it cannot.
        """
        if re.fullmatch(r"\d{4,}\.0|[1-9]\d{0,2}([, \u00a0\u202f]\d{3}){2,}", text):
            return True
        if self.delimiter == ";":
            return bool(re.fullmatch(r"[1-9]\d{0,2}(\.\d{3}){2,}", text))
        return self.delimiter == "," and "," in text and is_ambiguous(text) and not self._has_decimal_commas

    @cached_property
    def _has_decimal_commas(self) -> bool:
        return self.file_decimal_mark() == ","

    def number(self, key: str, *, count: bool = False, percent: float = 1.0) -> Floats:
        """Return a column's numbers, with NaN for an empty cell, and refuse the file if a cell is not a number.

        In a `count`, 1,234 is taken for over a thousand. A value with a % sign is divided by `percent`.
        """
        if key in self and not self._is_text(key):
            self.refuse(key, np.full(len(self), pa.types.is_timestamp(self._table[key].type)), "is not a number.")
            values = self._table[key].to_numpy()
        else:
            mark = self._decimal_mark(key, count)
            values = self.convert(key, lambda text: _value(text, mark, percent), float)
        self.refuse(key, np.isinf(values), "is not a number. Correct it or leave it empty.")
        return values

    def number_or_nan(self, key: str, what: str, *, count: bool = True) -> Floats:
        """Return a column's numbers, with NaN for cells that cannot be read, which are counted as left out.

        This is for a minor column, over which a file should not be refused.
        """
        with suppress(BadFileError):
            return self.number(key, count=count)
        values = self.convert(key, lambda text: _value(bare_digits(text) if count else text, ".", 1.0), float)
        self.parsed.left_out[f"unreadable {what} (their rows are kept)"] += int(np.isinf(values).sum())
        return np.where(np.isinf(values), np.nan, values)

    def _decimal_mark(self, key: str, count: bool) -> str:
        """Return a column's decimal mark.

        It is taken from the column's own unambiguous numbers, then from --decimal, then from the delimiter and the
        other columns. If none of these decides, the file is refused.
        """
        texts = [normalise_number(text) for text in self.coded(key)[0]]
        unsure = [text for text in texts if is_ambiguous(text)]
        if (mark := decimal_mark(texts)) or not unsure:
            return mark or "."
        self.parsed.used.add("decimal")
        if self.options.decimal:
            return self.options.decimal
        points = self.delimiter != ";" and all("." in text for text in unsure)
        if points and not count:
            return "."
        mark = self.file_decimal_mark() or ("." if points or (count and self.delimiter != ";") else None)
        if mark and not (mark == "." and count and self.delimiter not in (",", None) and look_like_thousands(texts)):
            return mark
        cause = "may hold a decimal mark or a thousands separator. Say which with --decimal point or --decimal comma."
        self.refuse(key, self.convert(key, lambda text: is_ambiguous(normalise_number(text)), bool), cause)
        raise AssertionError("an ambiguous value is always refused")

    def file_decimal_mark(self) -> str | None:
        """Return the decimal mark that the table's columns show together, or None if they show none."""
        return decimal_mark(
            normalise_number(text) for key in self.keys if self._is_text(key) for text in self.coded(key)[0][:2000]
        )

    def stated_time(self, label: str) -> dt.datetime | None:
        """Return the time beside a label on a PeMS report's description sheet."""
        return times.parse_time(self.about.get(label, ""), "mdy")

    def stated_days(self) -> Days | None:
        """Return the days that the file says it covers, in its description or its name."""
        first, last = self.stated_time("startdate"), self.stated_time("enddate")
        return (first.date(), (last or first).date()) if first else times.days_in_name(self.name)


def _cell_text(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else f"{cell:.15g}"
    return "" if cell is None else str(cell).strip(_INVISIBLE)


def _value(text: str, mark: str, percent: float) -> float:
    """Return the number in a cell: NaN if it is empty, and infinity if it is not a number."""
    if text in NO_VALUE:
        return np.nan
    value = parse_number(normalise_number(text), mark)
    return np.inf if value is None else round(value / percent, 12) if text.endswith("%") else value
