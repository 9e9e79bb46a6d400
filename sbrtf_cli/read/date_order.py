"""Telling day from month, also where a spreadsheet has mixed them up."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence

import numpy as np

from sbrtf_cli.read import times
from sbrtf_cli.read.raw_table import RawTable, Times

_SPELLED = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)\b")
_SIX_DIGITS = re.compile(r"([0-9]{2})([0-9]{2})([0-9]{2})(?= |$)")
_SWAPPED = "a spreadsheet had swapped day and month in its dates, and they were put back. Check them with `status`."
_MAYBE_SWAPPED = "only its dates after the 12th are text. If a spreadsheet swapped the others, use the original file."


def parse_times(raw: RawTable, key: str, series: bool) -> Times:
    """Return the time of each distinct text in a column, in the order of day and month that fails least."""
    texts = raw.coded(key)[0]
    if any(texts) and all(_SIX_DIGITS.match(text) for text in texts if text):
        return _parse_six_digits(raw, key)
    both = {order: [times.parse_time(text, order) for text in texts] for order in times.ORDERS}
    failures = {order: parsed.count(None) for order, parsed in both.items()}
    if failures["dmy"] < failures["mdy"]:
        _refuse_year_first(raw, key, both["dmy"])
    if failures["mdy"] != failures["dmy"]:
        parsed = np.array(both[min(failures, key=failures.__getitem__)], "datetime64[s]")
        return _undo_half_conversion(raw, texts, parsed)
    return np.array(
        both["mdy" if both["mdy"] == both["dmy"] else _choose_order(raw, key, both, series)], "datetime64[s]"
    )


def _parse_six_digits(raw: RawTable, key: str) -> Times:
    """Parse dates such as 240313, in the order of year, month and day that puts them far closer than any other."""
    texts, codes = raw.coded(key)
    raw.parsed.used.add("date_order")
    spellings = {"ymd": r"20\1-\2-\3", "dmy": r"20\3-\2-\1", "mdy": r"20\3-\1-\2"}
    readings = []
    for order in [raw.options.date_order] if raw.options.date_order else spellings:
        parsed = [times.parse_time(_SIX_DIGITS.sub(spellings[order], text, 1), "mdy") for text in texts]
        if parsed.count(None) == texts.count(""):
            readings.append(np.array(parsed, "datetime64[s]"))
    spans = [np.nanmax(parsed) - np.nanmin(parsed) for parsed in readings]
    if spans and sum(span <= 10 * min(spans) for span in spans) == 1:
        return readings[spans.index(min(spans))]
    cause = "does not show its year, month and day. Write it like 2024-01-31."
    raw.refuse(key, np.array(list(map(bool, texts)))[codes], cause)
    raise AssertionError("an ambiguous date is always refused")


def _choose_order(raw: RawTable, key: str, both: Mapping[str, Sequence[dt.datetime | None]], series: bool) -> str:
    """Choose the order of day and month for a column that can be read either way.

    The evidence, in order: the days that the file says it covers, a series that runs through midnight, the other time
    columns, --date-order, and the agency's own spelling. If none decides, the file is refused.
    """
    found = {order: list(filter(None, parsed)) for order, parsed in both.items()}
    days = raw.stated_days()
    for fits in (
        lambda order: days and all(days[0] <= time.date() <= days[1] for time in found[order]),
        lambda order: series and times.runs_through_midnight(found[order]),
        lambda order: _other_columns_show(raw, order),
    ):
        if len(orders := list(filter(fits, found))) == 1:
            return orders[0]
    raw.parsed.used.add("date_order")
    if raw.options.date_order:
        return raw.options.date_order
    layout = raw.match.signature
    texts, codes = raw.coded(key)
    as_written = raw.delimiter is None or raw.delimiter in layout.own_delimiters
    if layout.own_time and as_written and all(re.fullmatch(layout.own_time, text) for text in texts if text):
        if raw.delimiter:
            note = "dates that could be read either way were read month first, as PeMS writes them (see --date-order)."
            raw.parsed.notes.append(note)
        return "mdy"
    differs = np.array([one != other for one, other in zip(*both.values(), strict=True)])
    cause = "could be month first or day first. Say which with --date-order mdy or --date-order dmy."
    raw.refuse(key, differs[codes], cause)
    raise AssertionError("an ambiguous date is always refused")


def _refuse_year_first(raw: RawTable, key: str, day_first: Sequence[dt.datetime | None]) -> None:
    """Refuse dates that seem to have a two-digit year first.

    Read day first, 24-03-14 and 24-03-15 would lie a year apart.
    """
    texts, codes = raw.coded(key)
    short = np.array([bool(re.match(r"\d\d([-/.])\d\d\1\d\d\b", text)) for text in texts])
    year_first = [times.parse_time(f"20{text}", "dmy") for text in texts if text]
    one, other = ({time.date() for time in parsed if time} for parsed in (year_first, day_first))
    if short.sum() < len(year_first) or None in year_first or raw.options.date_order == "dmy":
        return
    stated = raw.stated_days()
    named = stated and all(stated[0] <= day <= stated[1] for day in one - other) and one - other
    if named or 10 * (max(one) - min(one)) < max(other) - min(other):
        cause = "seems to have its year first. Save it with four-digit years or, if not, give --date-order dmy."
        raw.refuse(key, short[codes], cause)


def _other_columns_show(raw: RawTable, order: str) -> bool:
    """Return whether any of the layout's time columns has a date that can only be read in this order."""
    return any(
        [other for other in times.ORDERS if times.parse_time(text, other)] == [order]
        for key in ("start", "end", "began", "ended", "cancelled")
        for text in raw.coded(key)[0]
    )


def _undo_half_conversion(raw: RawTable, texts: Sequence[str], parsed: Times) -> Times:
    """Swap day and month back in the dates that a spreadsheet converted in the wrong order.

    A spreadsheet set to the other order turns days 1 to 12 into wrong dates, and leaves the rest as text.
    """
    spelled = np.array([bool(_SPELLED.match(text)) for text in texts])
    converted = ~spelled & ~np.isnat(parsed)
    left = parsed[spelled & ~np.isnat(parsed)]
    if not (converted.any() and len(left)) or not np.isnat(_swapped(left)).all():
        return parsed
    undone = np.where(converted, _swapped(parsed), parsed)
    if np.isnat(undone[converted]).any() or (undone == parsed)[converted].all():
        return parsed
    closer = np.nanmax(undone) - np.nanmin(undone) < np.nanmax(parsed) - np.nanmin(parsed)
    raw.parsed.warnings.append(_SWAPPED if closer else _MAYBE_SWAPPED)
    return undone if closer else parsed


def undo_swap_by_file_name(raw: RawTable, values: Times) -> Times:
    """Swap day and month back if only then the times lie within the days in a Clearinghouse file's name."""
    days = times.days_in_name(raw.name) if re.search(r"(d\d\d|all)_text_", raw.name) else None
    if not days or not raw.match.signature.own_time or not len(values) or "date_order" in raw.parsed.used:
        return values
    first, end = np.datetime64(days[0], "s"), np.datetime64(days[1] + dt.timedelta(days=1), "s")
    if first <= values.min() and values.max() < end:
        return values
    undone = _swapped(values)
    if not (first <= undone.min() and undone.max() < end):
        return values
    raw.parsed.warnings.append(_SWAPPED)
    return undone


def _swapped(values: Times) -> Times:
    """Return the times with day and month exchanged, or NaT where the day is past 12."""
    year, month, day = (values.astype(f"datetime64[{unit}]") for unit in "YMD")
    months = (month - year).astype(np.int64)
    days = (day - month).astype(np.int64)
    swapped = (year + days.astype("timedelta64[M]")) + months.astype("timedelta64[D]") + (values - day)
    return np.where(days < 12, swapped, np.datetime64("NaT", "s"))
