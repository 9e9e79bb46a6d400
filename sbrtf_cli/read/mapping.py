"""Column mappings: a TOML file that turns another agency's table into one of the plain tables."""

import hashlib
import re
import tomllib
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.read.layouts import PLAIN
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.model import Reading, simplify
from sbrtf_cli.read.sheet import Sheet
from sbrtf_cli.read.times import ORDERS

FORMAT_VERSION = 1
_SETTINGS = ("format_version", "table", "date_order", "columns", "constants", "values")


def load_mapping(path: str | Path) -> tuple[Layout, str]:
    """The layout that a mapping describes, and a digest of it."""
    try:
        document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        layout = _layout(document, Path(path).name)
    except ValueError as error:
        raise SbrtfError(f"{path}: {error}. docs/input-formats.md describes column mappings.") from error
    return layout, hashlib.sha256(repr(document).encode()).hexdigest()[:16]


def _check_among(what: str, given: Iterable[Any], known: Iterable[str]) -> None:
    known = list(known)
    for name in given:
        if name not in known:
            raise ValueError(f"{what} '{name}' is not one of {', '.join(known)}")


def _section(parent: dict[str, Any], name: str) -> dict[str, str]:
    section = parent.get(name, {})
    if not isinstance(section, dict) or not all(isinstance(value, str | int | float) for value in section.values()):
        raise ValueError(f'[{name}] must hold lines like name = "text"')
    return {key: str(value) for key, value in section.items()}


def _layout(document: dict[str, Any], name: str) -> Layout:
    if document.get("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise ValueError(f"this sbrtf reads only format_version {FORMAT_VERSION}; upgrade it")
    _check_among("setting", document, _SETTINGS)
    _check_among("table", [document.get("table", "")], PLAIN)
    _check_among("date_order", [document.get("date_order", ORDERS[0])], ORDERS)
    if not isinstance(document.get("values", {}), dict):
        raise ValueError("values must be sections like [values.direction]")
    plain = PLAIN[document["table"]]
    columns, constants = _section(document, "columns"), _section(document, "constants")
    values = {key: _section(document["values"], key) for key in document.get("values", {})}
    _check_among("column", [*columns, *constants, *values], plain.headings)
    for group in plain.needs:
        if not any(key in columns or key in constants for key in group):
            raise ValueError(f"[columns] or [constants] must give {' or '.join(group)}")
    if not columns:
        raise ValueError("[columns] is empty")
    return replace(
        plain,
        name=f"{document['table']} mapped by {name}",
        read=partial(_read, plain, document, constants, values),
        headings={key: re.escape(simplify(heading)) for key, heading in columns.items()},
        needs=[(key,) for key in columns],
        bulk_numbers=[key for key in plain.bulk_numbers if key not in values],
    )


def _read(
    plain: Layout, document: dict[str, Any], constants: dict[str, str], values: dict[str, dict[str, str]], sheet: Sheet
) -> Reading:
    for key, table in values.items():
        folded = {old.casefold(): new for old, new in table.items()}
        sheet.set_column(key, [folded.get((text or "").casefold(), text) for text in sheet.text(key)])
    for key, value in constants.items():
        sheet.set_column(key, [text or value for text in sheet.text(key)])
    sheet.options = replace(sheet.options, date_order=document.get("date_order", sheet.options.date_order))
    sheet.reading.used.add("columns")
    return plain.read(sheet)
