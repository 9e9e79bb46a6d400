"""Column mappings: a TOML file that turns another agency's table into one of the plain tables."""

import hashlib
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from sbrtf_cli.corridors import UNKNOWN_DIRECTION, normal_form
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format
from sbrtf_cli.output import valid_unicode
from sbrtf_cli.read.california import COUNTY_NUMBERINGS
from sbrtf_cli.read.clock import is_zone
from sbrtf_cli.read.layouts import PLAIN
from sbrtf_cli.read.layouts.lanes import warn_of_both_directions
from sbrtf_cli.read.layouts.layout import Layout
from sbrtf_cli.read.layouts.wide import BY_DAY, CELLS
from sbrtf_cli.read.numbers import bare_digits
from sbrtf_cli.read.parsed import PLAIN_MEASURES, ParsedTable
from sbrtf_cli.read.raw_table import RawTable
from sbrtf_cli.read.signature import OTHER, Signature, simplify, stem
from sbrtf_cli.read.times import ORDERS, TIME_MARKS
from sbrtf_cli.read.toml_files import read_toml

FORMAT_VERSION = 1
_SETTINGS = ("format_version", "table", "date_order", "timezone", "times", "county_numbers")
_SECTIONS = ("columns", "constants", "values", "keep")
_FILTER = "keep:"  # starts the key of a column that only chooses rows


def load_mapping(path: str | Path) -> tuple[Layout, str]:
    """Return the layout that a mapping file describes, and a digest of the mapping."""
    try:
        document = read_toml(Path(path))
        layout = _layout(document, valid_unicode(Path(path).name))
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


def _columns(document: dict[str, Any]) -> dict[str, str]:
    """Return each key's heading. A list of headings for a measure gives its lanes."""
    section = document.get("columns", {})
    if isinstance(section, dict):
        lists = {name: value for name, value in section.items() if name in PLAIN_MEASURES and isinstance(value, list)}
        lanes = {f"{name}:{lane}": heading for name in lists for lane, heading in enumerate(lists[name], 1)}
        section = {name: value for name, value in section.items() if name not in lists} | lanes
    return _section({"columns": section}, "columns")


def _layout(document: dict[str, Any], name: str) -> Layout:
    check_format(name, document.get("format_version", FORMAT_VERSION), FORMAT_VERSION)
    _check_among("setting", document, (*_SETTINGS, *_SECTIONS))
    _check_among("table", [document.get("table", "")], PLAIN)
    _check_among("date_order", [document.get("date_order", ORDERS[0])], ORDERS)
    _check_among("times", [document.get("times", "start")], TIME_MARKS)
    _check_among("county_numbers", [document.get("county_numbers", "fips")], COUNTY_NUMBERINGS)
    if not is_zone(str(document.get("timezone", "UTC"))):
        raise ValueError(f"timezone '{document['timezone']}' is not a zone's name like UTC or Europe/Paris")
    if not isinstance(document.get("values", {}), dict):
        raise ValueError("values must be sections like [values.direction]")
    plain = PLAIN[document["table"]]
    columns = _columns(document)
    constants = _section(document, "constants")
    values = {key: _section(document["values"], key) for key in document.get("values", {})}
    known = [key for key in plain.headings if not key.endswith(":")]
    _check_among("column", [*document.get("columns", {}), *constants, *values], known)
    if "incident" not in columns:
        constants.pop("incident", None)  # one id for all would leave one incident a day
    if "date" in columns and columns.keys() <= BY_DAY.headings.keys() and document["table"] == "observations":
        plain = plain if constants.keys() & set(PLAIN_MEASURES) else BY_DAY
    needs = [group for group in plain.needs if not constants.keys() & set(group)]
    for group in needs if columns else ():
        if set(map(stem, columns)).isdisjoint(group):
            raise ValueError(f"[columns] or [constants] must give {' or '.join(filter(known.__contains__, group))}")

    def applied_to(base: Layout) -> Layout:
        headings = {key: re.escape(simplify(heading)) for key, heading in columns.items()} or dict(base.headings)
        keep = {key if key in headings else _FILTER + key: wanted for key, wanted in _kept_values(document).items()}
        headings |= {key: re.escape(simplify(key.removeprefix(_FILTER))) for key in keep if key not in headings}
        own_needs = [(key,) for key in columns] or (needs if base is plain else base.needs)
        return replace(
            base,
            name=f"{document['table']} mapped by {name}",
            read=partial(_read, base, document, constants, values, keep),
            headings=headings,
            needs=[*own_needs, *((key,) for key in keep)],
            fits=base.fits if base is BY_DAY or not columns else Signature.fits,
            bulk_numbers=[key for key in base.bulk_numbers if key.rstrip(":") not in {*values, *keep}],
        )

    any_shape = document["table"] == "observations" and not columns
    return replace(applied_to(plain), applied_to=applied_to if any_shape else None)


def _kept_values(document: dict[str, Any]) -> dict[str, list[str]]:
    section = document.get("keep", {})
    if not isinstance(section, dict):
        raise ValueError('[keep] must hold lines like heading = "value" or heading = ["one", "other"]')
    return {
        key: [str(one) for one in (value if isinstance(value, list) else [value])] for key, value in section.items()
    }


def _fold(text: str) -> str:
    return normal_form(text).casefold()


def _translated(raw: RawTable, key: str, table: dict[str, str]) -> list[str]:
    """Return a column with its codes translated. A road or direction may be spelled as sbrtf's messages spell it."""
    exact = {_fold(old): new for old, new in table.items()}
    is_name = key in ("freeway", "direction", "corridor")
    loose = {simplify(old): new for old, new in table.items() if is_name and any(map(str.isalpha, old))}

    def translate(text: str) -> str:
        return exact.get(_fold(text), loose.get(simplify(text or UNKNOWN_DIRECTION), text))

    return raw.convert(key, translate).tolist()


def _keep_rows(raw: RawTable, key: str, wanted: list[str]) -> None:
    folded = {_fold(bare_digits(value)) for value in wanted}
    kept = raw.convert(key, lambda text: _fold(bare_digits(text)) in folded, bool)
    if key == "lane":
        warn_of_both_directions(raw, wanted)
    if len(raw) and not kept.any():
        found = ", ".join(raw.coded(key)[0][:6])
        raw.parsed.warnings.append(f"no row has {raw.heading(key)} {' or '.join(wanted)}. It has {found}.")
    raw.parsed.left_out["rows that the mapping does not keep"] += int((~kept).sum())
    raw.keep(kept)


def _read(
    plain: Layout,
    document: dict[str, Any],
    constants: dict[str, str],
    values: dict[str, dict[str, str]],
    keep: dict[str, list[str]],
    raw: RawTable,
) -> ParsedTable:
    for key, wanted in keep.items():
        _keep_rows(raw, key, wanted)
    for name, table in values.items():
        stems = (name, f"{name}:", *((OTHER, CELLS) if name == raw.options.wide else ()))
        for key in [key for key in raw.keys if stem(key) in stems]:
            raw.set_column(key, _translated(raw, key, table))
    for key, value in constants.items():
        raw.set_column(key, [text or value for text in raw.text(key)])
    raw.options = replace(
        raw.options,
        date_order=document.get("date_order", raw.options.date_order),
        written_in=document.get("timezone"),
        times_end=document.get("times") == "end",
        county_numbers=document.get("county_numbers"),
    )
    raw.parsed.used.add("columns")
    return plain.read(raw)
