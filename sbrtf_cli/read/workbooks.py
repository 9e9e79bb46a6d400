"""Reading workbooks and Parquet files, whose cells already have types."""

import datetime as dt
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from python_calamine import CalamineError, CalamineWorkbook

from sbrtf_cli.read import limits
from sbrtf_cli.read.errors import BadFileError, SuspectFileError, UnknownFileError
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.recognise import HEAD_ROWS, Recogniser
from sbrtf_cli.read.signature import simplify
from sbrtf_cli.read.sources import DAMAGE_ERRORS, Source, partitions

_DESCRIPTION = "pemsreportdescription"
_PARQUET_HEAD_ROWS = 4
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)(\d+)"')


def read_workbook(
    source: Source, options: ReadOptions, recogniser: Recogniser
) -> Iterator[RawTable | UnknownFileError]:
    """Yield the table on each sheet of a workbook, or an UnknownFileError for one in no known layout."""
    sheets = _load(source)
    description = [row for title, rows in sheets.items() if simplify(title) == _DESCRIPTION for row in _as_text(rows)]
    sheets = {title: rows for title, rows in sheets.items() if rows and simplify(title) != _DESCRIPTION}
    if not sheets:
        raise SuspectFileError(source.name, "is an empty workbook. Download it again or remove it.")
    for title, rows in sheets.items():
        name = source.name if len(sheets) == 1 else f"{source.name}!{title}"
        head = _as_text(rows[:HEAD_ROWS])
        match = recogniser.match(name, head)
        if not match:
            yield recogniser.explain_unknown(name, head)
            continue
        cells = list(zip(*rows[match.start :], strict=True))
        blank = [""] * (len(rows) - match.start)
        columns = {key: _column(cells[at] if at < len(cells) else blank) for key, at in match.positions.items()}
        line_of = (match.start + 1).__add__
        yield RawTable(
            name, match, pa.table(columns), options, line_of, head[: match.start], None, description, source.name
        )


def _load(source: Source) -> dict[str, list[list[Any]]]:
    content = source.content()
    try:
        _check_dimensions(source.name, content)
        content.seek(0)
        book = CalamineWorkbook.from_filelike(content)
        return {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in book.sheet_names}
    except (CalamineError, *DAMAGE_ERRORS) as error:
        fault = BadFileError if zipfile.is_zipfile(content) else UnknownFileError  # Word shares the old Excel format
        raise fault(source.name, f"cannot be read as a workbook ({error}). Download it again.") from error


def _check_dimensions(name: str, content: io.BytesIO) -> None:
    """Refuse a workbook with a sheet that has too many cells.

    A sheet is loaded as a full rectangle, so one stray cell far away would take all memory.
    """
    if not zipfile.is_zipfile(content):
        return
    with zipfile.ZipFile(content) as archive:
        for part in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            with archive.open(part) as stream:
                match = _DIMENSION.search(stream.read(4096))
            width = sum((letter - 64) * 26**power for power, letter in enumerate(match[1][::-1])) if match else 0
            if match and width * int(match[2]) > limits.MAX_SHEET_CELLS:
                corner = (match[1] + match[2]).decode()
                cause = f"reaches cell {corner}, past the limit of {limits.MAX_SHEET_CELLS:,} cells. Save it as CSV."
                raise BadFileError(name, cause)


def _text(cell: Any) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if cell == dt.timedelta(days=1):
        return "24:00:00"
    return str(dt.datetime.min + cell)[11:] if isinstance(cell, dt.timedelta) and cell.days == 0 else str(cell)


def _as_text(rows: Sequence[Sequence[Any]]) -> list[list[str]]:
    return [[_text(cell) for cell in row] for row in rows]


def _column(cells: Sequence[Any]) -> pa.Array:
    types = set(map(type, cells))
    if types <= {float, int}:
        return pa.array(cells, pa.float64())
    if dt.datetime in types and types <= {dt.datetime, dt.date}:  # midnight comes as a date
        midnight = dt.time()
        return pa.array([dt.datetime.combine(cell, midnight) if type(cell) is dt.date else cell for cell in cells])
    return pa.array([_text(cell) for cell in cells], pa.string())


def read_parquet(source: Source, options: ReadOptions, recogniser: Recogniser) -> RawTable:
    try:
        file = pq.ParquetFile(source.content())
        stored = file.schema_arrow.names
        folders = {key: value for key, value in partitions(source.name).items() if key not in stored}
        names = [*stored, *folders]
        header = [_heading(field) for field in file.schema_arrow] + list(folders)
        first_rows = [[*row, *folders.values()] for row in _first_rows(file)]
        match = recogniser.match(source.name, [header, *first_rows])
        if not match and options.wide:
            typed = ["timestamp" if pa.types.is_timestamp(field.type) else field.name for field in file.schema_arrow]
            match = recogniser.match(source.name, [typed + list(folders)])
        if not match or match.start != 1:
            raise recogniser.explain_unknown(source.name, [header])
        if file.metadata.num_rows * 8 * len(match.positions) > limits.MAX_EXPANDED_BYTES:
            raise BadFileError(source.name, limits.too_large(limits.MAX_EXPANDED_BYTES))
        table = file.read([names[place] for place in set(match.positions.values()) if place < len(stored)])
        for key, value in folders.items():
            table = table.append_column(key, pa.repeat(value, len(table)))
        columns = {key: _plain(table[names[place]]) for key, place in match.positions.items()}
    except (pa.ArrowException, OSError) as error:
        raise BadFileError(source.name, f"cannot be read as Parquet ({error}). Write it again.") from error
    return RawTable(source.name, match, pa.table(columns), options, (1).__add__, [])


def _first_rows(file: pq.ParquetFile) -> list[tuple[str, ...]]:
    """Return a Parquet file's first rows as text, by which a layout without a header is known."""
    columns = []
    for batch in islice(file.iter_batches(_PARQUET_HEAD_ROWS, use_threads=False), 1):
        for column in batch.columns:
            # Without its zone, since on Windows Arrow may have no time-zone database.
            plain = column.cast(pa.timestamp("s"), safe=False) if pa.types.is_timestamp(column.type) else column
            columns.append(["" if cell is None else _text(cell) for cell in plain.to_pylist()])
    return list(zip(*columns, strict=True))


def _heading(field: pa.Field) -> str:
    """Return a Parquet column's heading. An unnamed pandas index of times is called `timestamp`."""
    return "timestamp" if field.name == "__index_level_0__" and pa.types.is_timestamp(field.type) else field.name


def _plain(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Convert a column to times, doubles or text. A float32 goes by way of text, so 63.1 does not become 63.099998."""
    kind = column.type
    if pa.types.is_timestamp(kind) or pa.types.is_float64(kind):
        return column
    if pa.types.is_nested(kind):
        return pa.chunked_array([[None if cell is None else str(cell) for cell in column.to_pylist()]], pa.string())
    text = column.cast(pa.string())
    return text.cast(pa.float64()) if pa.types.is_floating(kind) else text
