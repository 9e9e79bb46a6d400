"""Writing results as text, JSON, CSV and Parquet, and making text from input files safe to show."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from sbrtf_cli.replacing import atomic

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

# A file name that is not valid Unicode is escaped.
_ENCODING = {"encoding": "utf-8", "errors": "backslashreplace"}
# What a spreadsheet would run as a formula; a plain signed number is harmless.
FORMULA = re.compile(r"^(?![+-]?\d*\.?\d+$)(?=\s*[=+\-@]|[\t\r])")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: object) -> str:
    """Escape control characters, so that text from a file cannot control the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def valid_unicode(name: str) -> str:
    """Escape the bytes of a file's name that are not valid Unicode, which a table's column cannot hold."""
    return name.encode(**_ENCODING).decode()


def escape_formula(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return FORMULA.sub("'", value) if isinstance(value, str) else value


def to_json(document: Any, indent: int | None = 2) -> str:
    """Return strict JSON. NumPy values become plain ones, times and paths become text, NaN becomes null."""
    return json.dumps(_plain(document), indent=indent, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if value is None or str(value) in ("nan", "inf", "-inf", "NaT", "<NA>"):
        return value if isinstance(value, str) else None
    return value if isinstance(value, str | int | float) else str(value)


def open_for_arrow(path: Path, mode: str = "rb") -> pa.NativeFile | IO[bytes]:
    """Open a file for Arrow to read or write. Arrow's own files are faster, but need a path that is valid Unicode."""
    import pyarrow as pa

    try:
        return pa.OSFile(str(path), mode)
    except UnicodeError:
        return path.open(mode)


def write_text(path: Path, text: str) -> None:
    with atomic(path) as temporary:
        temporary.write_text(text, newline="\n", **_ENCODING)


def write_json(path: Path, document: Any) -> None:
    write_text(path, to_json(document) + "\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    table = table.rename(columns=escape_formula)
    text = {name: column.map(escape_formula) for name, column in table.items() if column.dtype.kind in "OSU"}
    with atomic(path) as temporary:
        table.assign(**text).to_csv(temporary, index=False, date_format="%Y-%m-%d %H:%M:%S", **_ENCODING)


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    with atomic(path) as temporary:
        temporary.write_bytes(table.to_parquet(index=False))  # Arrow cannot open a path that is not valid Unicode


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file. Unlike `pandas.read_parquet`, this takes a path that is not valid Unicode."""
    import pyarrow.parquet as pq

    with open_for_arrow(path) as file:
        return pq.ParquetFile(file).read(use_pandas_metadata=True, use_threads=False).to_pandas(use_threads=False)
