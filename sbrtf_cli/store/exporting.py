"""Exporting one of the store's tables as a CSV or Parquet file."""

import datetime as dt
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from sbrtf_cli.corridors import resolve
from sbrtf_cli.errors import UsageError
from sbrtf_cli.output import escape_formula, write_csv, write_parquet
from sbrtf_cli.replacing import atomic
from sbrtf_cli.store.blocks import SCHEMA
from sbrtf_cli.store.options import parse_day
from sbrtf_cli.store.reader import Store

_TABLES = ("observations", "stations", "incidents")
_PLAIN = SCHEMA.set(0, pa.field("station", pa.string())).remove(SCHEMA.get_field_index("max_lane_flow"))
_Range = tuple[pd.Timestamp | None, pd.Timestamp | None]


def export(
    table: str,
    store: str | Path,
    out: str | Path,
    *,
    corridors: Sequence[str] = (),
    first_day: str | dt.date | None = None,
    last_day: str | dt.date | None = None,
) -> int:
    """Write `observations`, `stations` or `incidents` to a .csv or .parquet file, and return the number of rows.

    `first_day` and `last_day` are days, both included. Stations are described as they were on `last_day`.
    """
    out = Path(out)
    if table not in _TABLES:
        raise UsageError(f"there is no table '{table}'. Choose from {', '.join(_TABLES)}.")
    if out.suffix.lower() not in (".csv", ".parquet"):
        raise UsageError(f"--out {out} must end in .csv or .parquet.")
    start, final = _day("--from", first_day), _day("--to", last_day)
    if start and final and start > final:
        raise UsageError(f"--from {first_day} is after --to {last_day}.")
    days = start, final and final + pd.Timedelta(days=1)
    as_csv = out.suffix.lower() == ".csv"
    corridors = [corridors] if isinstance(corridors, str) else corridors
    with Store.open(store) as opened:
        if table == "observations":
            names = sorted({opened.resolve(name) for name in corridors} or opened.manifest.corridors)
            return _write_observations(opened, names, days, out, as_csv)
        frame = opened.stations(as_of=final) if table == "stations" else _within(_records(opened), days)
        if corridors:
            known = {*frame["corridor"].dropna(), *opened.corridors()}
            frame = frame[frame["corridor"].isin([resolve(name, known) for name in corridors])]
    (write_csv if as_csv else write_parquet)(out, frame)
    return len(frame)


def _day(option: str, day: str | dt.date | None) -> pd.Timestamp | None:
    return None if day is None else pd.Timestamp(parse_day(option, day))


def _records(store: Store) -> pd.DataFrame:
    """Return the incidents and closures with the weather and special events, in time order."""
    records = store.incidents()
    conditions = store.conditions()
    return pd.concat([records, conditions]).sort_values("start", kind="stable") if len(conditions) else records


def _within(incidents: pd.DataFrame, days: _Range) -> pd.DataFrame:
    start, end = days
    incidents = incidents[incidents["start"] >= start] if start else incidents
    return incidents[incidents["start"] < end] if end else incidents


def _batches(store: Store, corridors: Sequence[str], days: _Range, as_csv: bool) -> Iterator[pa.RecordBatch]:
    for corridor in corridors:
        for batch in store.observations(corridor, *days):
            station, time = batch["station"], batch["timestamp"]
            names = pa.array(map(escape_formula, station.dictionary.to_pylist())) if as_csv else station.dictionary
            columns = [names.take(station.indices), time.cast(pa.timestamp("s")) if as_csv else time]
            yield pa.record_batch([*columns, *batch.select(_PLAIN.names[2:]).columns], names=_PLAIN.names)


def _write_observations(store: Store, corridors: Sequence[str], days: _Range, out: Path, as_csv: bool) -> int:
    """Write the observations a batch at a time, so that any store fits in memory. Return the number of rows."""
    rows = 0
    with atomic(out) as temporary, temporary.open("wb") as file:
        if as_csv:
            ids = "".join(station for name in corridors for station in store.stations_with_data(name))
            quoting = "needed" if re.search(r'[,"\r\n]', ids) else "none"
            file.write(f"{','.join(_PLAIN.names)}\n".encode())
            options = arrow_csv.WriteOptions(include_header=False, quoting_style=quoting)
            schema = _PLAIN.set(1, pa.field("timestamp", pa.timestamp("s")))
            writer = arrow_csv.CSVWriter(file, schema, write_options=options)
        else:
            writer = pq.ParquetWriter(file, _PLAIN)
        with writer:
            for batch in _batches(store, corridors, days, as_csv):
                writer.write_batch(batch)
                rows += len(batch)
    return rows
