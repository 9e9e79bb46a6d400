"""Incident records, kept in one file per month, and the days that their logs cover."""

import datetime as dt
import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli.read.california import split_state_postmile
from sbrtf_cli.read.layouts.common import AGENCY_SOURCES, incident_keys
from sbrtf_cli.read.model import Days
from sbrtf_cli.store.manifest import Manifest, read_table, write_table

log = logging.getLogger(__name__)
_ORPHANS = "CHP detail notes whose incident is not in the store"
_COPIES = "earlier copies of incidents that came again"
_TEXT, _NUMBER = pa.string(), pa.float64()
_CORE = {"incident": _TEXT, "start": pa.timestamp("ms"), "duration_min": _NUMBER, "corridor": _TEXT}
_CORE |= {"postmile": _NUMBER, "end_postmile": _NUMBER, "category": _TEXT, "source": _TEXT, "description": _TEXT}
_CORE |= {"planned": pa.bool_(), "withdrawn": pa.bool_()}
_ALWAYS_TEXT = ("county", "state_postmile", "location", "area", "details")
_NUMBER_PATTERN = r"^-?(0|[1-9]\d{0,14}|(0|[1-9]\d*)?\.\d+)([eE][+-]?\d+)?$"
MAX_STATION_GAP_MI = 3.0


def _to_table(frame: pd.DataFrame) -> pa.Table:
    """Columns beyond the core ones are stored as text, since two logs may use one name for different things."""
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


def add(root: Path, manifest: Manifest, new: Sequence[pd.DataFrame], details: Sequence[pd.DataFrame]) -> Counter[str]:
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


def _warn_of_reused_ids(records: pd.DataFrame, keys: pd.Series) -> None:
    """Two logs that both count from 1 look like one log and its correction."""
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


def load(root: Path, manifest: Manifest, corridor: str | None) -> pd.DataFrame:
    wanted = ~pc.field("withdrawn")
    if corridor:
        wanted &= pc.field("corridor") == corridor
    tables = (read_table(root, name).filter(wanted) for _, name in sorted(manifest.incidents.items()))
    table = _concat(tables).drop_columns("withdrawn")
    others = sorted(name for name in table.column_names if name not in _CORE)
    columns = {name: table[name] for name in _CORE if name != "withdrawn"}
    columns["description"] = columns["description"].fill_null("")
    return pa.table(columns | {name: _typed(name, table[name]) for name in others}).to_pandas()


def _typed(name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
    numeric = name not in _ALWAYS_TEXT and pc.all(pc.match_substring_regex(column, _NUMBER_PATTERN)).as_py()
    return column.cast(_NUMBER) if numeric else column


def locate(incidents: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Fill in absolute postmiles from county and state postmile, by way of the nearest station.

    This is done on reading, so that crashes and station metadata can be ingested in either order.
    """
    if not {"county", "state_postmile"} <= set(incidents):
        return
    waiting = incidents["postmile"].isna() & incidents["state_postmile"].notna()
    if "time_unknown" in incidents:
        waiting &= incidents["time_unknown"].isna()  # placed, it would be scored as a crash at midnight
    marks = dict(list(stations.dropna(subset=["postmile", "state_postmile"]).groupby(["corridor", "county"])))
    for place, group in incidents[waiting].groupby(["corridor", "county"]):
        if place in marks:
            incidents.loc[group.index, "postmile"] = _absolute(group["state_postmile"], marks[place])


def _split(state_postmiles: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    prefixes, miles = zip(*(split_state_postmile(text) or ("", np.nan) for text in state_postmiles), strict=True)
    return np.array(prefixes), np.array(miles)


def _absolute(state_postmiles: pd.Series, stations: pd.DataFrame) -> np.ndarray:
    (prefix, miles), (mark_prefix, mark_miles) = _split(state_postmiles), _split(stations["state_postmile"])
    absolute = stations["postmile"].to_numpy()
    order = np.argsort(absolute)
    slope = -1 if np.sign(np.diff(mark_miles[order])).sum() < 0 else 1
    gap = np.abs(miles[:, None] - mark_miles)
    # A realigned stretch (R) can repeat the numbers of the old one, so a station with the same prefix goes first.
    cost = np.where(gap <= MAX_STATION_GAP_MI, gap + MAX_STATION_GAP_MI * (prefix[:, None] != mark_prefix), np.inf)
    nearest = cost.argmin(axis=1)
    found = np.round(absolute[nearest] + slope * (miles - mark_miles[nearest]), 3)
    return np.where(np.isfinite(cost.min(axis=1)), found, np.nan)
