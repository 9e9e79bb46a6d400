"""Saving a pandas DataFrame as a Parquet file in memory, so that it is read and checked as any file is."""

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from sbrtf_cli.read.errors import BadFileError


def as_parquet(frame: pd.DataFrame, name: str) -> bytes:
    """Return a frame as Parquet. Its index is kept if it has a name or holds times."""
    columns: list[tuple[object, pd.Series]] = []
    for level, label in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if label is None and isinstance(values, pd.DatetimeIndex | pd.PeriodIndex):
            label = None if {"timestamp", "start", "date"} & set(frame.columns) else "timestamp"
        if label is not None and label not in list(frame.columns):
            columns.append((label, values.to_series()))
    columns += frame.items()
    headings = ["_".join(map(str, label)) if isinstance(label, tuple) else str(label) for label, _ in columns]
    if not headings:
        raise BadFileError(name, "has no columns. Give it those that docs/input-formats.md lists.")
    if twice := [heading for heading, again in zip(headings, pd.Index(headings).duplicated(), strict=True) if again]:
        raise BadFileError(name, f"has two columns named '{twice[0]}'. Remove or rename one.")
    content = pa.BufferOutputStream()
    pq.write_table(pa.table([_array(values) for _, values in columns], names=headings), content)
    return content.getvalue().to_pybytes()


def _array(values: pd.Series) -> pa.Array:
    """Convert a column to times, numbers or text, as a file would hold it."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.start_time
    if values.dtype.kind == "m":  # a time of day, as databases give it
        values = (pd.Timestamp(0) + values).dt.strftime("%H:%M:%S").where(values < pd.Timedelta(days=1))
    if values.dtype == object or values.dtype.kind not in "MfiubOU":
        values = values.map(str, na_action="ignore").astype("string")
    return pa.array(values, from_pandas=True)
