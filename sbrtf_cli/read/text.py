"""Reading delimited text. Arrow reads large tables, and the `csv` module whatever Arrow cannot."""

import csv
import io
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice

import pyarrow as pa
import pyarrow.csv as arrow_csv

from sbrtf_cli.read import limits
from sbrtf_cli.read.decoding import MIXED_ENCODING, Utf8Stream, decoder_for, detect_encoding
from sbrtf_cli.read.errors import BadFileError, SuspectFileError, UnknownFileError
from sbrtf_cli.read.numbers import NO_VALUE
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.read_ahead import read_ahead
from sbrtf_cli.read.recognise import HEAD_ROWS, Recogniser
from sbrtf_cli.read.signature import LayoutMatch, stem
from sbrtf_cli.read.sources import Source

_HEAD_BYTES = 1 << 16
_DELIMITERS = ",\t;|"
_BATCH_ROWS = 50_000
_HIDDEN_HEADINGS = (
    "is not UTF-8, so its headings may have been misread. Give its --encoding, such as cp1250, cp932, cp949 or big5."
)


def read_text(source: Source, options: ReadOptions, recogniser: Recogniser) -> RawTable:
    """Find a text file's encoding, delimiter and layout, and return its table."""
    head = source.head(_HEAD_BYTES)
    try:
        return _read_as(source, head, detect_encoding(head), options, recogniser)
    except UnicodeDecodeError:
        try:
            raw = _read_as(source, head, options.encoding or MIXED_ENCODING, options, recogniser)
        except UnicodeError as error:
            raise BadFileError(source.name, f"is not {options.encoding} text. Give another --encoding.") from error
        except UnknownFileError as unknown:
            if options.encoding or head.isascii() or b"\0" in head:
                raise
            kind = SuspectFileError if recogniser.from_mapping else type(unknown)
            raise kind(source.name, f"{_HIDDEN_HEADINGS} Otherwise it {unknown.cause}") from None
    raw.parsed.used.add("encoding")
    if not options.encoding:
        raw.parsed.warnings.append("is not UTF-8, and was read as Windows-1252. If that is wrong, give --encoding.")
    return raw


def _read_as(source: Source, head: bytes, encoding: str, options: ReadOptions, recogniser: Recogniser) -> RawTable:
    sample = decoder_for(encoding).decode(head).lstrip("\ufeff")
    if not sample.strip("\0\x1a \t\r\n"):
        raise SuspectFileError(source.name, "is empty, as a failed download is. Download it again or remove it.")
    if sample[:200].count("\0") > 2:
        raise UnknownFileError(source.name, "is not text, a workbook, Parquet or an archive.")
    if sample.lstrip()[:14].lower().startswith(("<!doctype html", "<html")):
        raise SuspectFileError(
            source.name, "is a web page, not data. If it came from PeMS, log in and download it again."
        )
    lines = list(islice(io.StringIO(sample, newline=""), HEAD_ROWS))
    splits = {mark: [_split(line, mark) for line in lines] for mark in sorted(_DELIMITERS, key=sample.count)[::-1]}
    for delimiter, rows in splits.items():
        if match := recogniser.match(source.name, rows):
            return _Text(source, encoding, delimiter, match).read(options, rows[: match.start])
    raise recogniser.explain_unknown(source.name, next(iter(splits.values())))


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])


@dataclass(frozen=True)
class _Text:
    """A text file whose encoding, delimiter and layout are known."""

    source: Source
    encoding: str
    delimiter: str
    match: LayoutMatch

    def read(self, options: ReadOptions, above: Sequence[Sequence[str]]) -> RawTable:
        table = self._read_bulk() if self.match.signature.bulk_numbers else None
        table = self._read_rows() if table is None else table
        return RawTable(self.source.name, self.match, table, options, self._line_of, above, self.delimiter)

    def _read_bulk(self) -> pa.Table | None:
        """Read the table with Arrow, or return None if Arrow cannot.

        Numbers are parsed at once if they are all plain ones. Otherwise every column is read as text.
        """
        for typed in (True, False) if self.delimiter == "," else (False,):
            with suppress(pa.ArrowInvalid), Utf8Stream(self.source, self.encoding) as stream:
                tables = list(read_ahead(partial(self._parse, typed), enumerate(filter(None, stream.blocks()))))
                return None if stream.quotes % 2 else pa.concat_tables(tables)
        return None

    def _parse(self, typed: bool, numbered: tuple[int, bytes]) -> pa.Table:
        number, block = numbered
        match = self.match
        text = pa.dictionary(pa.int32(), pa.string())
        names = {key: str(place) for key, place in match.positions.items()}
        numbers = {key for key in names if typed and stem(key) in match.signature.bulk_numbers}
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(
                column_names=[str(place) for place in range(match.width)],
                skip_rows=match.start if number == 0 else 0,
                use_threads=False,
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
        tables: list[pa.Table] = []
        with closing(self._rows()) as rows:
            while (batch := [row for _, row in islice(rows, _BATCH_ROWS)]) or not tables:
                columns = {key: [row[place] for row in batch] for key, place in positions.items()}
                tables.append(pa.table(columns, pa.schema(dict.fromkeys(columns, pa.string()))))
        return pa.concat_tables(tables)

    def _line_of(self, row: int) -> int:
        with closing(self._rows()) as rows:
            return next(islice(rows, row, None), (0,))[0]

    def _rows(self) -> Generator[tuple[int, list[str]], None, None]:
        """Yield each record's line number and its fields, padded to the layout's width."""
        layout = self.match.signature
        width = max(self.match.width, max(self.match.positions.values()) + 1)
        stream = Utf8Stream(self.source, self.encoding)
        with io.TextIOWrapper(io.BufferedReader(stream), "utf-8", newline="") as text:
            lines = (line.lstrip("\ufeff\x1a") for line in islice(text, self.match.start, None))
            records = self._joined_rows(lines) if layout.join_rows else self._quoted(lines)
            for line, row in records:
                if layout.title and layout.title(row):
                    raise BadFileError(self.source.name, "starts a second file. Ingest them apart, not joined.", line)
                if len(row) != width and any(cell.strip() for cell in row):
                    self._check_width(line, row, width)
                yield line, row + [""] * (width - len(row))

    def _check_width(self, line: int, row: list[str], width: int) -> None:
        least = self.match.signature.min_fields
        surplus = any(cell.strip() for cell in row[width:])
        if (len(row) < min(least or width, width) and not self.match.signature.typed_by_hand) or (
            surplus and not least
        ):
            remedy = "Quote any value that holds the delimiter." if surplus else "Is the file cut short?"
            count = f"{len(row)} field{'s' * (len(row) != 1)}"
            raise BadFileError(self.source.name, f"{count} where {width} are expected. {remedy}", line)

    def _quoted(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = self.match.start + 1
        try:
            for row in reader:
                after = self.match.start + reader.line_num + 1
                if after > line + 1 and _spans_rows(row, self.delimiter, self.match.width):
                    raise csv.Error("it runs over the next rows")
                if row:
                    yield line, row
                line = after
        except csv.Error as error:
            raise BadFileError(self.source.name, f"a quotation mark is never closed ({error}).", line) from error

    def _joined_rows(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        """Yield the rows of a layout without quoting, joining those that a line break in a text field has split."""
        join_rows = self.match.signature.join_rows
        assert join_rows
        held: tuple[int, list[str]] | None = None
        for line, text in enumerate(lines, self.match.start + 1):
            if not text.strip():
                continue
            row = self._loosely_split(text)
            joined = join_rows(held[1], row, self.delimiter) if held else None
            if held and joined is None:
                yield held
            held = (
                (held[0], joined) if held and joined is not None else (line, join_rows([], row, self.delimiter) or row)
            )
        if held:
            yield held

    def _loosely_split(self, line: str) -> list[str]:
        """Split a line, honouring the quotes that a spreadsheet adds and taking any others as text."""
        line = line.rstrip("\r\n")
        with suppress(csv.Error):
            return next(csv.reader([line], delimiter=self.delimiter, strict=True))
        return line.split(self.delimiter)


def _spans_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Return whether a quoted field has taken in whole rows, as it does when its quote is never closed."""
    return any(line.count(delimiter) >= width - 1 for cell in row for line in cell.splitlines()[1:])
