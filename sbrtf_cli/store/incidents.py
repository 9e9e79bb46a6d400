"""Incident records, kept in one file per month, and the days that their logs cover."""

import datetime as dt
import logging
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli.read.california import chp_category
from sbrtf_cli.read.parsed import AGENCY_SOURCES, Days, incident_keys
from sbrtf_cli.store.blocks import FILE_NUMBER, Overwrites, overwrites
from sbrtf_cli.store.manifest import Manifest, read_table, write_table

log = logging.getLogger(__name__)
_ORPHANS = "CHP detail notes whose incident is not in the store"
_COPIES = "earlier copies of incidents that came again"
_TEXT, _NUMBER = pa.string(), pa.float64()
_CORE = {"incident": _TEXT, "start": pa.timestamp("ms"), "duration_min": _NUMBER, "corridor": _TEXT}
_CORE |= {"postmile": _NUMBER, "end_postmile": _NUMBER, "category": _TEXT, "source": _TEXT, "description": _TEXT}
_CORE |= {"planned": pa.bool_(), "withdrawn": pa.bool_(), FILE_NUMBER: _NUMBER}
_ALWAYS_TEXT = ("county", "state_postmile", "location", "area", "details")
_NUMBER_PATTERN = r"^-?(0|[1-9]\d{0,14}|(0|[1-9]\d*)?\.\d+)([eE][+-]?\d+)?$"


def _to_table(frame: pd.DataFrame) -> pa.Table:
    """Convert incidents to a table for storing.

    Columns beyond the core ones are stored as text, since two logs may use one name for different things.
    """
    others = sorted(name for name in frame if name not in _CORE and frame[name].notna().any())
    types = _CORE | dict.fromkeys(others, _TEXT)
    return pa.table(
        {
            name: pa.array(frame[name], from_pandas=True).cast(kind) if name in frame else pa.nulls(len(frame), kind)
            for name, kind in types.items()
        }
    )


def _concat(tables: Iterable[pa.Table]) -> pa.Table:
    return pa.concat_tables([pa.schema(_CORE).empty_table(), *tables], promote_options="default")


def add(
    root: Path, manifest: Manifest, new: Sequence[pd.DataFrame], details: Sequence[pd.DataFrame], overwrote: Overwrites
) -> Counter[str]:
    """Store records; a later one's values replace an earlier one's. Returns the rows left out, by reason."""
    tables = [_to_table(frame) for frame in new]
    ids = pa.array([name for frame in [*new, *details] for name in frame["incident"].tolist()], _TEXT)
    months = {month for frame in new for month in _months(frame)}
    stored = {
        month: read_table(root, name)
        for month, name in manifest.incidents.items()
        if month in months or pc.any(pc.is_in(read_table(root, name, ["incident"])["incident"], ids)).as_py()
    }
    records = _concat([*stored.values(), *tables]).to_pandas()
    if records.empty:
        return Counter({_ORPHANS: sum(int(frame["notes"].sum()) for frame in details)})
    keys = incident_keys(records)
    _warn_of_reused_ids(records, keys)
    overwrote |= overwrites(records, keys)
    records = records.groupby(keys.to_numpy()).last().sort_values("start", kind="stable")
    orphans = _attach(records, pd.concat(details).drop_duplicates("incident", keep="last")) if details else 0
    by_month = dict(list(records.groupby(_months(records))))
    for month in stored.keys() - by_month.keys():
        del manifest.incidents[month]
    for month, frame in by_month.items():
        table = _to_table(frame)
        if month not in stored or not table.equals(stored[month]):
            manifest.incidents[month] = write_table(root, f"incidents/{month}", table)
    return Counter({_ORPHANS: orphans, _COPIES: len(keys) - len(records)})


def remove(root: Path, manifest: Manifest, choose: Callable[[pd.DataFrame], pd.Series]) -> int:
    """Take out the records that `choose` marks, and return how many."""
    count = 0
    for month, name in list(manifest.incidents.items()):
        records = _concat([read_table(root, name)]).to_pandas()
        gone = choose(records)
        count += int(gone.sum())
        if gone.all():
            del manifest.incidents[month]
        elif gone.any():
            manifest.incidents[month] = write_table(root, f"incidents/{month}", _to_table(records[~gone]))
    return count


def _warn_of_reused_ids(records: pd.DataFrame, keys: pd.Series) -> None:
    """Warn of incidents that replace another with the same id but another start.

    Two logs that both count from 1 would otherwise pass for one log and its correction.
    """
    moved = keys.duplicated() & ~records.assign(key=keys).duplicated(["key", "start"])
    moved &= ~records["source"].isin(AGENCY_SOURCES)
    if moved.any():
        log.warning(
            "incidents that replace an earlier one with the same id, corridor and day, but start at another time: %d "
            "(such as id %s). If they come from different logs, give each log a source column and ingest both again.",
            moved.sum(),
            records["incident"][moved].iloc[0],
        )


def _months(frame: pd.DataFrame) -> np.ndarray:
    return frame["start"].to_numpy().astype("datetime64[M]").astype(str)


def _attach(records: pd.DataFrame, details: pd.DataFrame) -> int:
    """Attach CHP's dispatch notes to their incidents, and return the number of notes that have no incident."""
    ids = records["incident"].where(records["source"] == "CHP")
    text = ids.map(details.set_index("incident")["details"])
    records["details"] = text.fillna(records["details"]) if "details" in records else text
    return int(details.loc[~details["incident"].isin(ids), "notes"].sum())


def add_log_days(manifest: Manifest, source: str, days: Days) -> None:
    ranges: list[list[str]] = []
    for first, last in sorted([*manifest.log_days.get(source, []), [str(days[0]), str(days[1])]]):
        if ranges and str(dt.date.fromisoformat(first) - dt.timedelta(days=1)) <= ranges[-1][1]:
            ranges[-1][1] = max(ranges[-1][1], last)
        else:
            ranges.append([first, last])
    manifest.log_days[source] = ranges


def drop_log_days(manifest: Manifest, source: str, first: str, last: str) -> None:
    before = str(np.datetime64(first) - np.timedelta64(1, "D"))
    after = str(np.datetime64(last) + np.timedelta64(1, "D"))
    ranges = manifest.log_days.pop(source, [])
    pieces = [piece for start, end in ranges for piece in ([start, min(end, before)], [max(start, after), end])]
    if kept := [piece for piece in pieces if piece[0] <= piece[1]]:
        manifest.log_days[source] = kept


def load(root: Path, manifest: Manifest) -> pd.DataFrame:
    tables = (read_table(root, name).filter(~pc.field("withdrawn")) for _, name in sorted(manifest.incidents.items()))
    table = _concat(tables).drop_columns(["withdrawn", FILE_NUMBER])
    others = sorted(name for name in table.column_names if name not in _CORE)
    columns = {name: table[name] for name in _CORE if name in table.column_names}
    columns["description"] = columns["description"].fill_null("")
    # Earlier releases stored CHP's car fires as breakdowns.
    fire = pc.and_(
        pc.equal(columns["source"], "CHP"), pc.starts_with(columns["description"], "CFIRE", ignore_case=True)
    )
    columns["category"] = pc.if_else(fire.fill_null(False), chp_category("CFIRE"), columns["category"])
    return pa.table(columns | {name: _typed(name, table[name]) for name in others}).to_pandas()


def _typed(name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
    numeric = name not in _ALWAYS_TEXT and pc.all(pc.match_substring_regex(column, _NUMBER_PATTERN)).as_py()
    return column.cast(_NUMBER) if numeric else column
