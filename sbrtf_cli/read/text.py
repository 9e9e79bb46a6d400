"""Delimited text: its encoding, its delimiter and its rows. Arrow reads bulk data, `csv` whatever Arrow cannot."""

import codecs
import csv
import io
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.csv as arrow_csv

from sbrtf_cli.read import limits
from sbrtf_cli.read.model import BadFileError, ReadOptions, SuspectFileError, UnknownFileError
from sbrtf_cli.read.numbers import NO_VALUE
from sbrtf_cli.read.recognise import HEAD_ROWS, Match, explain_unknown, recognise
from sbrtf_cli.read.sheet import Sheet
from sbrtf_cli.read.sources import Source

_HEAD_BYTES = 1 << 16
_DELIMITERS = ",\t;|"
_BATCH_ROWS = 50_000
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_WINDOWS = "sbrtf-windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS, _as_windows_1252)


def read_text(source: Source, options: ReadOptions) -> Sheet:
    head = source.head(_HEAD_BYTES)
    encoding = _encoding(head)
    sample = head.decode(encoding, _WINDOWS).lstrip("\ufeff")
    if not sample.strip("\0\x1a \t\r\n"):
        raise SuspectFileError(source.name, "is empty, as a failed download is. Download it again or remove it.")
    if "\0" in sample[:200]:
        raise UnknownFileError(source.name, "is not text, a workbook, Parquet or an archive.")
    if sample.lstrip()[:14].lower().startswith(("<!doctype html", "<html")):
        raise SuspectFileError(source.name, "is a web page, not data. Log in to PeMS and download it again.")
    lines = list(islice(io.StringIO(sample, newline=""), HEAD_ROWS))
    splits = {mark: [_split(line, mark) for line in lines] for mark in sorted(_DELIMITERS, key=sample.count)[::-1]}
    for delimiter, rows in splits.items():
        if match := recognise(source.name, rows, options):
            return _Text(source, encoding, delimiter, match).sheet(options, rows[: match.start])
    raise explain_unknown(source.name, next(iter(splits.values())), options)


def _encoding(head: bytes) -> str:
    for mark, encoding in _BOMS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > len(head[:400]) // 4 > 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])


class _Stream(io.RawIOBase):
    """A source as UTF-8 or Windows-1252 bytes, with no byte-order mark and no overlong line."""

    def __init__(self, source: Source, encoding: str) -> None:
        self.source, self.quotes, self.ends_line = source, 0, True
        self._chunks = self._checked(encoding)
        self._rest = memoryview(b"")

    def _checked(self, encoding: str) -> Any:
        decoder = None if encoding == "utf-8" else codecs.getincrementaldecoder(encoding)("replace")
        run = 0
        for number, chunk in enumerate(self.source.chunks()):
            chunk = decoder.decode(chunk).encode() if decoder else chunk
            while number == 0 and chunk.startswith(codecs.BOM_UTF8):
                chunk = chunk[3:]
            ending = b"\n" if b"\n" in chunk else b"\r"
            first = chunk.find(ending)
            if run + (len(chunk) if first < 0 else first) > limits.MAX_LINE_BYTES:
                raise BadFileError(self.source.name, "has a line longer than the limit of 1 MB. Is it damaged?")
            run = run + len(chunk) if first < 0 else len(chunk) - chunk.rfind(ending) - 1
            self.quotes += chunk.count(b'"') if b'"' in chunk else 0
            self.ends_line = run == 0
            yield chunk

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._rest = self._rest or memoryview(next(filter(None, self._chunks), b""))
        size = min(len(buffer), len(self._rest))
        buffer[:size], self._rest = self._rest[:size], self._rest[size:]
        return size

    def blocks(self) -> Iterator[bytes]:
        """Several megabytes of whole lines at a time."""
        pieces: list[bytes] = []
        for chunk in self._chunks:
            cut = chunk.rfind(b"\n") + 1 if len(pieces) >= 8 else 0
            if cut:
                yield b"".join([*pieces, chunk[:cut]])
                pieces = []
            pieces.append(chunk[cut:])
        yield b"".join(pieces)

    def close(self) -> None:
        self._chunks.close()
        super().close()


@dataclass(frozen=True)
class _Text:
    source: Source
    encoding: str
    delimiter: str
    match: Match

    def sheet(self, options: ReadOptions, above: Sequence[Sequence[str]]) -> Sheet:
        table = self._read_bulk() if self.match.layout.bulk_numbers else None
        table = self._read_rows() if table is None else table
        return Sheet(self.source.name, self.match, table, options, self._line_of, above, self.delimiter)

    def _read_bulk(self) -> pa.Table | None:
        """Parse numbers in Arrow where they can only be plain ones, and fall back on text, then on `_read_rows`."""
        for typed in (True, False) if self.delimiter == "," else (False,):
            with suppress(pa.ArrowInvalid), _Stream(self.source, self.encoding) as stream:
                blocks = enumerate(stream.blocks())
                tables = [self._parse(block, typed, first=number == 0) for number, block in blocks if block]
                return None if stream.quotes % 2 else pa.concat_tables(tables)
        return None

    def _parse(self, block: bytes, typed: bool, first: bool) -> pa.Table:
        match, text = self.match, pa.dictionary(pa.int32(), pa.string())
        names = {key: str(place) for key, place in match.positions.items()}
        numbers = match.layout.bulk_numbers if typed else ()
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(
                column_names=[str(place) for place in range(match.width)],
                skip_rows=match.start if first else 0,
                block_size=2 * limits.MAX_LINE_BYTES,
            ),
            arrow_csv.ParseOptions(delimiter=self.delimiter),
            arrow_csv.ConvertOptions(
                include_columns=list(dict.fromkeys(names.values())),
                column_types={name: pa.float64() if key in numbers else text for key, name in names.items()},
                null_values=list(NO_VALUE),
            ),
        )
        return pa.table({key: table[name] for key, name in names.items()})

    def _read_rows(self) -> pa.Table:
        positions = self.match.positions
        tables = []
        with closing(self._rows()) as rows:
            while (batch := [row for _, row in islice(rows, _BATCH_ROWS)]) or not tables:
                columns = {key: [row[place] for row in batch] for key, place in positions.items()}
                tables.append(pa.table(columns, pa.schema(dict.fromkeys(columns, pa.string()))))
        return pa.concat_tables(tables)

    def _line_of(self, row: int) -> int:
        with closing(self._rows()) as rows:
            return next(islice(rows, row, None), (0,))[0]

    def _rows(self) -> Any:
        """Each record's line number and its fields, as many as the layout has."""
        layout = self.match.layout
        width = max(self.match.width, max(self.match.positions.values()) + 1)
        stream = _Stream(self.source, self.encoding)
        with io.TextIOWrapper(io.BufferedReader(stream), "utf-8", _WINDOWS, newline="") as text:
            lines = (line.lstrip("\ufeff\x1a") for line in islice(text, self.match.start, None))
            records = self._mended(lines) if layout.mend else self._quoted(lines)
            for line, row in records:
                if len(row) != width and any(cell.strip() for cell in row):
                    self._check_width(line, row, width)
                yield line, row + [""] * (width - len(row))

    def _check_width(self, line: int, row: list[str], width: int) -> None:
        least = self.match.layout.min_fields
        surplus = any(cell.strip() for cell in row[width:])
        if len(row) < min(least or width, width) or (surplus and not least):
            remedy = "Quote any value that holds the delimiter." if surplus else "Is the file cut short?"
            count = f"{len(row)} field{'s' * (len(row) != 1)}"
            raise BadFileError(self.source.name, f"{count} where {width} are expected. {remedy}", line)

    def _quoted(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.match.start + 1
        try:
            for row in reader:
                after = self.match.start + reader.line_num + 1
                if after > line + 1 and _swallows_rows(row, self.delimiter, self.match.width):
                    raise csv.Error("it runs over the next rows")
                if row:
                    yield line, row
                line = after
        except csv.Error as error:
            raise BadFileError(self.source.name, f"a quotation mark is never closed ({error}).", line) from error

    def _mended(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        """Rows of a layout that has no quoting, so that a line break in its text splits a row."""
        mend = self.match.layout.mend
        assert mend
        held: tuple[int, list[str]] | None = None
        for line, text in enumerate(lines, self.match.start + 1):
            if not text.strip():
                continue
            row = self._loosely_split(text)
            joined = mend(held[1], row, self.delimiter) if held else None
            if held and joined is None:
                yield held
            held = (held[0], joined) if held and joined is not None else (line, mend([], row, self.delimiter) or row)
        if held:
            yield held

    def _loosely_split(self, line: str) -> list[str]:
        """Honour the quotes that a spreadsheet adds, and take any others as text."""
        line = line.rstrip("\r\n")
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=self.delimiter, strict=True))
        return line.split(self.delimiter)


def _swallows_rows(row: list[str], delimiter: str, width: int) -> bool:
    return any(line.count(delimiter) >= width - 1 for cell in row for line in cell.splitlines()[1:])
