"""Reading one file on disk, which may be an archive of many."""

from collections.abc import Iterator
from pathlib import Path

from sbrtf_cli.read.errors import BadFileError, SuspectFileError, UnknownFileError
from sbrtf_cli.read.layouts import recogniser_for
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.options import ReadOptions
from sbrtf_cli.read.parsed import ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.recognise import Recogniser
from sbrtf_cli.read.sources import Source, sources_in
from sbrtf_cli.read.text import read_text
from sbrtf_cli.read.workbooks import read_parquet, read_workbook

_ARRAYS = (
    "holds NumPy or HDF5 arrays, which name no units. Save one measure as a table with a column for each station, and "
    "ingest that with --wide speed_mph, or flow. From .h5: pandas.read_hdf(FILE).to_csv('wide.csv'). From .npz, with "
    "your own first time and measure: cells = numpy.load(FILE)['data'][:, :, 0]; pandas.DataFrame(cells, "
    "pandas.date_range('2018-01-01', periods=len(cells), freq='5min')).to_csv('wide.csv')"
)


def read_file(
    path: str | Path, options: ReadOptions | None = None, mapping: Layout | None = None, content: bytes | None = None
) -> Iterator[ParsedTable | UnknownFileError]:
    """Yield each table in the file, or an UnknownFileError for a member or sheet that is in no known layout.

    Raises BadFileError if a table is damaged. With `content` the file is in memory, and `path` is only its name.
    """
    path = Path(path)
    options = options or ReadOptions()
    recogniser = recogniser_for(mapping, is_wide=bool(options.wide))
    empty = True
    try:
        for source in sources_in(path, content):
            empty = False
            try:
                for raw in raw_tables(source, options, recogniser):
                    yield _parse(raw) if isinstance(raw, RawTable) else raw
            except UnknownFileError as unknown:
                yield unknown
    except BadFileError as error:
        error.path = path
        raise
    if empty:
        yield SuspectFileError(str(path), "is an empty archive. Download it again or remove it.")


def raw_tables(source: Source, options: ReadOptions, recogniser: Recogniser) -> Iterator[RawTable | UnknownFileError]:
    if source.kind == "array":
        raise SuspectFileError(source.name, _ARRAYS)
    if source.kind == "workbook":
        yield from read_workbook(source, options, recogniser)
    else:
        yield (read_parquet if source.kind == "parquet" else read_text)(source, options, recogniser)


def _parse(raw: RawTable) -> ParsedTable:
    layout = raw.match.signature
    assert isinstance(layout, Layout)
    parsed = layout.read(raw)
    parsed.left_out = +parsed.left_out
    positions = raw.match.positions
    for key in sorted(raw.read_as, key=positions.__getitem__):
        parsed.columns.append(
            (raw.heading(key) if raw.match.header else f"field {positions[key] + 1}", raw.read_as[key])
        )
    parsed.columns += [(heading, "") for heading in raw.unused]
    return parsed
