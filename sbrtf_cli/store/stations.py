"""Station records: dated rows of metadata, and the facts that data files give about their stations."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sbrtf_cli.corridors import usual_travel
from sbrtf_cli.read.parsed import METADATA_ORIGIN
from sbrtf_cli.store.blocks import FILE_NUMBER, Overwrites, overwrites
from sbrtf_cli.store.manifest import Manifest, read_table

_TEXT, _NUMBER = pa.string(), pa.float64()
_FACTS = {"corridor": _TEXT, "postmile": _NUMBER, "length_mi": _NUMBER, "lane_type": _TEXT, "lanes": _NUMBER}
_FACTS |= {"travel": _NUMBER, "name": _TEXT, "latitude": _NUMBER, "longitude": _NUMBER}
_FACTS |= {"county": _TEXT, "state_postmile": _TEXT, "derived": pa.bool_()}
SCHEMA = pa.schema({"station": _TEXT, "as_of": pa.timestamp("ms"), "origin": _TEXT, FILE_NUMBER: _NUMBER} | _FACTS)
_ORDER = ["station", "as_of", "origin"]


def load(root: Path, manifest: Manifest) -> pd.DataFrame:
    name = manifest.tables.get("stations")
    stored = [read_table(root, name)] if name else []
    return pa.concat_tables([SCHEMA.empty_table(), *stored], promote_options="default").to_pandas()


def to_table(records: pd.DataFrame) -> pa.Table:
    columns = [
        pa.array(records[field.name], from_pandas=True).cast(field.type)
        if field.name in records
        else pa.nulls(len(records), field.type)
        for field in SCHEMA
    ]
    return pa.table(columns, schema=SCHEMA)


def combine(stored: pd.DataFrame, new: Sequence[pd.DataFrame], overwrote: Overwrites) -> pd.DataFrame:
    """Merge station records, keeping all dated metadata but only the newest facts from each layout of data file."""
    records = pa.concat_tables(map(to_table, [stored, *new])).to_pandas().sort_values(_ORDER, kind="stable")
    is_metadata = records["origin"] == METADATA_ORIGIN
    snapshots = records[is_metadata]
    if snapshots.duplicated(_ORDER).any():
        overwrote |= overwrites(snapshots, [snapshots["station"], snapshots["as_of"]])
    snapshots = snapshots.drop_duplicates(_ORDER, keep="last")
    from_data = records[~is_metadata].groupby(["station", "origin"], as_index=False).last()
    both = pa.concat_tables(map(to_table, [snapshots, from_data]))
    return both.sort_by([(name, "ascending") for name in _ORDER]).to_pandas()


def view(records: pd.DataFrame, as_of: pd.Timestamp | None = None) -> pd.DataFrame:
    """Return one row per station, as it was on the day `as_of` or as it is now.

    Its corridor is always the newest one named, since that is where its observations are kept.
    """
    if records.empty:  # grouping nothing would take a third of a small ingest's time
        return records[["station", *_FACTS]].astype({"travel": int})
    is_metadata = records["origin"] == METADATA_ORIGIN
    snapshots = records[is_metadata]
    from_data = records[~is_metadata]
    newest_corridor = snapshots.groupby("station")["corridor"].transform("last")
    snapshots = snapshots[(snapshots["corridor"] == newest_corridor) | newest_corridor.isna()]
    chosen = snapshots
    if as_of is not None:
        chosen = snapshots[(snapshots["as_of"] <= as_of) | ~snapshots["station"].duplicated()]
    chosen = chosen.drop_duplicates("station", keep="last")
    table = _last_known(pd.concat([from_data, chosen]))
    stated = snapshots.sort_values("as_of", kind="stable").groupby("corridor")["travel"].last().dropna().to_dict()
    travel = {name: stated.get(name) or usual_travel(name) or 1 for name in table["corridor"].dropna().unique()}
    table["travel"] = np.array([travel.get(name, 1) for name in table["corridor"].tolist()], int)
    table["lane_type"] = table["lane_type"].fillna("ML")
    return table


def _last_known(records: pd.DataFrame) -> pd.DataFrame:
    """Return each station's last known value of each fact. pandas' own `last` is slow on text."""
    station, ids = records["station"].factorize(sort=True)
    first = np.unique(station, return_index=True)[1]
    columns = {"station": ids.array}
    for name in _FACTS:
        facts = records[name].array
        known = np.flatnonzero(~facts.isna())
        last = first.copy()
        np.maximum.at(last, station[known], known)
        columns[name] = facts.take(last)
    return pd.DataFrame(columns, copy=False)


def drop_facts_without_data(records: pd.DataFrame, with_data: set[str]) -> pd.DataFrame:
    """Drop the facts from data files about stations that no longer have data."""
    return records[(records["origin"] == METADATA_ORIGIN) | records["station"].isin(with_data)].reset_index(drop=True)


def corridor_of(table: pd.DataFrame) -> dict[str, str]:
    """Map each station whose corridor is known to that corridor."""
    placed = table.dropna(subset="corridor")
    return dict(zip(placed["station"].tolist(), placed["corridor"].tolist(), strict=True))


def changed_stations(before: pd.DataFrame, after: pd.DataFrame) -> set[str]:
    """Return the stations whose facts differ on some date. New metadata that repeats the old changes none."""

    def facts(records: pd.DataFrame) -> pd.DataFrame:
        snapshots = records.loc[records["origin"] == METADATA_ORIGIN, ["station", *_FACTS]]
        return pd.concat([view(records).assign(now=True), snapshots.assign(now=False)]).drop_duplicates()

    if before.empty:
        return set(after["station"].tolist())
    if before.drop(columns=["as_of", FILE_NUMBER]).equals(after.drop(columns=["as_of", FILE_NUMBER])):
        return set()
    return set(pd.concat([facts(before), facts(after)]).drop_duplicates(keep=False)["station"].tolist())
