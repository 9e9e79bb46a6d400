"""Reading one file on disk, which may be an archive of many."""

from collections.abc import Iterator
from pathlib import Path

from sbrtf_cli.read.model import BadFileError, Reading, ReadOptions, SuspectFileError, UnknownFileError
from sbrtf_cli.read.sheet import Sheet
from sbrtf_cli.read.sources import Source, sources_in
from sbrtf_cli.read.text import read_text
from sbrtf_cli.read.workbooks import read_parquet, read_workbook


def read_file(path: str | Path, options: ReadOptions | None = None) -> Iterator[Reading | UnknownFileError]:
    """Give each table in the file, and the reason for each member or sheet that is in no known layout.

    Raises BadFileError if a table is damaged.
    """
    path, options = Path(path), options or ReadOptions()
    empty = True
    try:
        for source in sources_in(path):
            empty = False
            try:
                for sheet in _sheets(source, options):
                    yield _read(sheet) if isinstance(sheet, Sheet) else sheet
            except UnknownFileError as unknown:
                yield unknown
    except BadFileError as error:
        error.path = path
        raise
    if empty:
        yield SuspectFileError(str(path), "is an empty archive. Download it again or remove it.")


def _sheets(source: Source, options: ReadOptions) -> Iterator[Sheet | UnknownFileError]:
    if source.kind == "workbook":
        yield from read_workbook(source, options)
    else:
        yield (read_parquet if source.kind == "parquet" else read_text)(source, options)


def _read(sheet: Sheet) -> Reading:
    reading = sheet.match.layout.read(sheet)
    reading.left_out = +reading.left_out
    return reading
