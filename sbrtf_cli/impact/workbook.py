"""Write the impact tables as one workbook, with real dates and numbers, and units in the headings."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from sbrtf_cli.impact import wording
from sbrtf_cli.impact.cost import PRICED
from sbrtf_cli.replacing import atomic
from sbrtf_cli.units import units_named

# By the pattern of a column's name: its unit, which replaces the part in brackets, and its number format.
_UNITS = {
    r".*(_veh_h)": ("veh-h", "#,##0.0"),
    r"cost.*()": ("{currency}", "#,##0"),
    r".*(_min)(_per_vehicle)?": ("min", "#,##0.0"),
    r".*(_mile_hours)": ("mile-hours", "#,##0.00"),
    r".*(_km_hours)": ("km-hours", "#,##0.00"),
    r".*(_mi)|.*postmile()": ("mi", "0.0##"),
    r".*(_km)": ("km", "0.0##"),
    r"(?:.*share|coverage|.*probability)()": ("", "0%"),
    r"(?:lottr.*|.*_index|before|after|change_.*|daily_events)()": ("", "#,##0.00"),
    r"month()": ("", "mmm yyyy"),
    r"(?:start|end|recovered_at)()": ("", "yyyy-mm-dd hh:mm"),
}
_YES_OR_NO = '"yes"_W;;"no"_W'
_WORDS = {"lottr": "LOTTR", "p80": "80th percentile", "p95": "95th percentile", "low": "low end", "high": "high end"}
# What XML cannot hold, and what a spreadsheet would take for its own escape of that.
_ILLEGAL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_NARROWEST, _WIDEST, _NOTE_WIDTH = 13, 60, 90  # in characters
_LINE_POINTS = 15


def write_workbook(path: Path, tables: Mapping[str, pd.DataFrame], summary: dict[str, Any]) -> None:
    """Write a sheet of the main figures of summary.json, and then a sheet for each table."""
    currency = summary["value_of_time"]["currency"] or "currency"
    book = Workbook(write_only=True)
    _add_summary(book.create_sheet("summary"), summary, currency)
    for name, table in tables.items():
        if "month" in table:
            table = table.assign(month=pd.to_datetime(table["month"], format="%Y-%m"))
        _add_table(book.create_sheet(name), table, currency)
    with atomic(path) as temporary:
        book.save(temporary)


def _add_summary(sheet: Any, summary: dict[str, Any], currency: str) -> None:
    units = units_named(summary["units"])
    dates = {"From": summary["from"], "To": summary["to"], "Change on": summary["change_on"]}
    figures = ["events", "incidents", *PRICED, "in_events_veh_h", "outside_events_veh_h"]
    notes = ["Low and high ends bound an 80% range.", wording.price_sentence(summary["value_of_time"])]
    notes += [f"{name}: {wording.trend_sentence(each['trend'], units)}" for name, each in summary["corridors"].items()]
    if summary["change"]:
        notes.append(f"{wording.change_sentence(summary['change'], summary['change_on'])} The ranges there are 95%.")
    notes += filter(None, [wording.corrections_sentence(summary["corrections"])])
    notes += wording.notes_once({name: each["notes"] for name, each in summary["corridors"].items()})

    rows = [("Corridors", ", ".join(summary["corridors"]), "General")]
    rows += [(label, day, "yyyy-mm-dd") for label, day in dates.items() if day]
    for name in figures:
        heading, number_format = _column_style(name, currency)
        rows.append((heading, summary[name], number_format))
    rows += [("Note", note, "General") for note in notes]
    _lay_out(sheet, [28, _NOTE_WIDTH + 10])
    sheet.append([_heading(sheet, "Item"), _heading(sheet, "Value")])
    for number, (label, value, number_format) in enumerate(rows, 2):
        sheet.row_dimensions[number].height = _LINE_POINTS * (1 + len(str(value)) // _NOTE_WIDTH)
        cells = _cell(sheet, label), _cell(sheet, value, number_format)
        for cell in cells:
            cell.alignment = Alignment(horizontal="left", vertical="top", wrap_text=True)
        sheet.append(cells)


def _add_table(sheet: Any, table: pd.DataFrame, currency: str) -> None:
    headings, formats = zip(*(_column_style(name, currency) for name in table.columns), strict=True)
    _lay_out(sheet, [_width(column) for _, column in table.items()])
    sheet.freeze_panes = "B2"
    sheet.print_title_rows = "1:1"
    sheet.row_dimensions[1].height = 4 * _LINE_POINTS
    sheet.auto_filter.ref = f"A1:{get_column_letter(table.shape[1])}{len(table) + 1}"
    sides = ["left" if column.dtype.kind == "O" else "right" for _, column in table.items()]
    sheet.append([_heading(sheet, *pair) for pair in zip(headings, sides, strict=True)])
    for row in table.astype(object).itertuples(index=False):
        sheet.append([_cell(sheet, *pair) for pair in zip(row, formats, strict=True)])


def _lay_out(sheet: Any, widths: list[int]) -> None:
    """Set the columns' widths, and print them on one page across."""
    for number, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.page_setup.orientation = "landscape"
    sheet.page_setup.fitToHeight = 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _column_style(name: str, currency: str) -> tuple[str, str]:
    """Return a column's heading and its number format."""
    unit = ""
    number_format = "General"
    for pattern, style in _UNITS.items():
        if found := re.fullmatch(pattern, name):
            unit, number_format = style
            first, last = next(found.span(group) for group, text in enumerate(found.groups(), 1) if text is not None)
            name = name[:first] + name[last:]
            break
    words = " ".join(_WORDS.get(word, word) for word in name.replace("non_", "non-").split("_"))
    return words[0].upper() + words[1:] + f" ({unit.format(currency=currency)})" * bool(unit), number_format


def _width(column: pd.Series) -> int:
    longest = 0 if column.dtype.kind == "f" else max((len(str(value)) for value in column.dropna()), default=0)
    return min(max(longest + 2, _NARROWEST), _WIDEST)


def _heading(sheet: Any, text: str, side: str = "left") -> Cell:
    cell = _cell(sheet, text)
    cell.font = Font(name="Calibri", bold=True)
    cell.fill = PatternFill("solid", fgColor="DDE5EE")
    cell.alignment = Alignment(horizontal=side, vertical="top", wrap_text=True)
    return cell


def _cell(sheet: Any, value: Any, number_format: str = "General") -> Cell:
    if isinstance(value, str) and value:
        cell = WriteOnlyCell(sheet, _ESCAPE.sub("_x005F_", _ILLEGAL.sub("\ufffd", value)))
        if cell.data_type != "s":  # it looks like a formula or an error, and must stay text even if it is edited
            cell.data_type = "s"
            cell.quotePrefix = True
        return cell
    cell = WriteOnlyCell(sheet, None if pd.isna(value) or value == "" else value)
    cell.number_format = _YES_OR_NO if isinstance(value, bool) else number_format
    return cell
