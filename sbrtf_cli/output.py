"""Writing files so that a reader sees the old one or the new one, and text stays text."""

from __future__ import annotations

import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

# What a spreadsheet would run as a formula; a plain signed number is harmless.
_FORMULA = re.compile(r"^(?![+-]?\d*\.?\d+$)(?=\s*[=+\-@]|[\t\r])")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Give a scratch path to write to, which takes the place of `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def printable(text: object) -> str:
    """Spell out control characters, so that text from a file cannot drive the terminal."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def defuse(value: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return _FORMULA.sub("'", value) if isinstance(value, str) else value


def to_json(document: Any, indent: int | None = 2) -> str:
    """Strict JSON: NumPy values become plain ones, times and paths become text, NaN becomes null."""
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


def write_text(path: Path, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def write_json(path: Path, document: Any) -> None:
    write_text(path, to_json(document) + "\n")


def write_csv(path: Path, table: pd.DataFrame) -> None:
    table = table.rename(columns=defuse)
    text = {name: column.map(defuse) for name, column in table.items() if column.dtype.kind in "OSU"}
    with atomic(path) as scratch:
        table.assign(**text).to_csv(scratch, index=False, date_format="%Y-%m-%d %H:%M:%S")


def write_parquet(path: Path, table: pd.DataFrame) -> None:
    with atomic(path) as scratch:
        table.to_parquet(scratch, index=False)
