"""A table's time columns, on the road's clock."""

from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli.read import date_order, limits, times
from sbrtf_cli.read.sheet import Sheet, Times


def read_times(sheet: Sheet, key: str, *, required: bool = True, series: bool = False) -> Times:
    """Whole seconds. A `series` has readings at regular steps, which can tell the order of day and month."""
    if key in sheet and pa.types.is_timestamp(sheet.column(key).type):
        column = sheet.column(key)
        in_utc = column.type.tz in ("UTC", "+00:00")
        local = pc.local_timestamp(column) if column.type.tz else column
        values = pc.round_temporal(local, unit="second").to_numpy().astype("datetime64[s]")
        sheet.refuse(key, np.isnat(values) & required, "")
    else:
        texts, codes = sheet.coded(key)
        in_utc = any(map(times.UTC.search, texts[:2]))
        values = _parse_times(sheet, key, texts, series)[codes]
        bad = np.isnat(values) if required else np.isnat(values) & sheet.mapped(key, bool, bool)
        sheet.refuse(key, bad, "is not a date and time. Write it like 2024-01-31 17:05.")
    if in_utc:
        sheet.reading.warnings.append("its times are marked UTC and were kept as written; sbrtf expects local time.")
    first, last = (np.datetime64(f"{year}-01-01", "s") for year in (limits.FIRST_YEAR, limits.LAST_YEAR + 1))
    cause = f"is outside the years {limits.FIRST_YEAR} to {limits.LAST_YEAR}. Correct it."
    sheet.refuse(key, (values < first) | (values >= last), cause)
    return date_order.follow_stated_days(sheet, values)


def _parse_times(sheet: Sheet, key: str, texts: list[str], series: bool) -> Times:
    with suppress(pa.ArrowInvalid):
        return pa.array(texts, pa.string()).cast(pa.timestamp("s")).to_numpy()
    return date_order.parse_times(sheet, key, series)
