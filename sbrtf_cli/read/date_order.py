"""Telling day from month, also where a spreadsheet has mixed them up."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence

import numpy as np

from sbrtf_cli.read import times
from sbrtf_cli.read.sheet import Sheet, Times

_SPELLED = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b")
_SWAPPED = "a spreadsheet had swapped day and month in its dates, and they were put back. Check them with `status`."
_MAYBE_SWAPPED = "only its dates after the 12th are text. If a spreadsheet swapped the others, use the original file."


def parse_times(sheet: Sheet, key: str, series: bool) -> Times:
    """The time of each distinct text in a column."""
    texts = sheet.coded(key)[0]
    both = {order: [times.parse_time(text, order) for text in texts] for order in times.ORDERS}
    failures = {order: parsed.count(None) for order, parsed in both.items()}
    if failures["dmy"] < failures["mdy"]:
        _refuse_year_first(sheet, key, both["dmy"])
    if failures["mdy"] != failures["dmy"]:
        parsed = np.array(both[min(failures, key=failures.__getitem__)], "datetime64[s]")
        return _undo_half_conversion(sheet, texts, parsed)
    return np.array(both["mdy" if both["mdy"] == both["dmy"] else _settle(sheet, key, both, series)], "datetime64[s]")


def _settle(sheet: Sheet, key: str, both: Mapping[str, Sequence[dt.datetime | None]], series: bool) -> str:
    """Ask the file's stated dates, its steps, its other columns, the user, and last its spelling."""
    found = {order: list(filter(None, parsed)) for order, parsed in both.items()}
    days = sheet.stated_days()
    for fits in (
        lambda order: days and all(days[0] <= time.date() <= days[1] for time in found[order]),
        lambda order: series and times.runs_through_midnight(found[order]),
        lambda order: _shown_elsewhere(sheet, order),
    ):
        if len(orders := list(filter(fits, found))) == 1:
            return orders[0]
    sheet.reading.used.add("date_order")
    if sheet.options.date_order:
        return sheet.options.date_order
    layout, (texts, codes) = sheet.match.format, sheet.coded(key)
    as_written = sheet.delimiter is None or sheet.delimiter in layout.own_delimiters
    if layout.own_time and as_written and all(re.fullmatch(layout.own_time, text) for text in texts if text):
        if sheet.delimiter:
            note = "dates that could be read either way were read month first, as PeMS writes them (see --date-order)."
            sheet.reading.notes.append(note)
        return "mdy"
    differs = np.array([one != other for one, other in zip(*both.values(), strict=True)])
    cause = "could be month first or day first. Say which with --date-order mdy or --date-order dmy."
    sheet.refuse(key, differs[codes], cause)
    raise AssertionError("an ambiguous date is always refused")


def _refuse_year_first(sheet: Sheet, key: str, day_first: Sequence[dt.datetime | None]) -> None:
    """Read day first, 24-03-14 and 24-03-15 would lie a year apart."""
    texts, codes = sheet.coded(key)
    short = np.array([bool(re.match(r"\d\d([-/.])\d\d\1\d\d\b", text)) for text in texts])
    year_first = [times.parse_time(f"20{text}", "dmy") for text in texts if text]
    one, other = ({time.date() for time in parsed if time} for parsed in (year_first, day_first))
    if short.sum() < len(year_first) or None in year_first or sheet.options.date_order == "dmy":
        return
    stated = sheet.stated_days()
    named = stated and all(stated[0] <= day <= stated[1] for day in one - other) and one - other
    if named or 10 * (max(one) - min(one)) < max(other) - min(other):
        cause = "seems to have its year first. Save it with four-digit years or, if not, give --date-order dmy."
        sheet.refuse(key, short[codes], cause)


def _shown_elsewhere(sheet: Sheet, order: str) -> bool:
    """Whether another of the layout's time columns has a date that can only be read in this order."""
    return any(
        [other for other in times.ORDERS if times.parse_time(text, other)] == [order]
        for key in ("start", "end", "began", "ended", "cancelled")
        for text in sheet.coded(key)[0]
    )


def _undo_half_conversion(sheet: Sheet, texts: Sequence[str], parsed: Times) -> Times:
    """A spreadsheet set to the other order turns days 1 to 12 into wrong dates, and leaves the rest as text."""
    spelled = np.array([bool(_SPELLED.match(text)) for text in texts])
    converted = ~spelled & ~np.isnat(parsed)
    left = parsed[spelled & ~np.isnat(parsed)]
    if not (converted.any() and len(left)) or not np.isnat(_swapped(left)).all():
        return parsed
    undone = np.where(converted, _swapped(parsed), parsed)
    if np.isnat(undone[converted]).any() or (undone == parsed)[converted].all():
        return parsed
    closer = np.nanmax(undone) - np.nanmin(undone) < np.nanmax(parsed) - np.nanmin(parsed)
    sheet.reading.warnings.append(_SWAPPED if closer else _MAYBE_SWAPPED)
    return undone if closer else parsed


def follow_stated_days(sheet: Sheet, values: Times) -> Times:
    """A Clearinghouse name gives the file's days, and so shows when a spreadsheet has converted every date wrongly."""
    days = times.days_in_name(sheet.name) if re.search(r"(d\d\d|all)_text_", sheet.name) else None
    if not days or not sheet.match.format.own_time or not len(values) or "date_order" in sheet.reading.used:
        return values
    first, end = np.datetime64(days[0], "s"), np.datetime64(days[1] + dt.timedelta(days=1), "s")
    if first <= values.min() and values.max() < end:
        return values
    undone = _swapped(values)
    if not (first <= undone.min() and undone.max() < end):
        return values
    sheet.reading.warnings.append(_SWAPPED)
    return undone


def _swapped(values: Times) -> Times:
    """With day and month exchanged, or NaT where the day is past 12."""
    year, month, day = (values.astype(f"datetime64[{unit}]") for unit in "YMD")
    months, days = (month - year).astype(np.int64), (day - month).astype(np.int64)
    swapped = (year + days.astype("timedelta64[M]")) + months.astype("timedelta64[D]") + (values - day)
    return np.where(days < 12, swapped, np.datetime64("NaT", "s"))
