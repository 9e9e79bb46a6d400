"""Station records: dated metadata snapshots, and what data files tell in passing."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa

from sbrtf_cli.corridors import usual_travel
from sbrtf_cli.read.layouts.stations import METADATA_ORIGIN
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
    """Keep every snapshot of metadata, but only the newest remark of each kind of data file."""
    records = pa.concat_tables(map(to_table, [stored, *new])).to_pandas().sort_values(_ORDER, kind="stable")
    is_metadata = records["origin"] == METADATA_ORIGIN
    snapshots = records[is_metadata]
    if snapshots.duplicated(_ORDER).any():
        overwrote |= overwrites(snapshots, [snapshots["station"], snapshots["as_of"]])
    snapshots = snapshots.drop_duplicates(_ORDER, keep="last")
    remarks = records[~is_metadata].groupby(["station", "origin"], as_index=False).last()
    both = pa.concat_tables(map(to_table, [snapshots, remarks]))
    return both.sort_by([(name, "ascending") for name in _ORDER]).to_pandas()


def view(records: pd.DataFrame, as_of: pd.Timestamp | None = None) -> pd.DataFrame:
    """One row per station. Its corridor is always the newest one named, since that is where its rows are kept."""
    is_metadata = records["origin"] == METADATA_ORIGIN
    snapshots, remarks = records[is_metadata], records[~is_metadata]
    home = snapshots.groupby("station")["corridor"].transform("last")
    snapshots = snapshots[(snapshots["corridor"] == home) | home.isna()]
    chosen = snapshots
    if as_of is not None:
        chosen = snapshots[(snapshots["as_of"] <= as_of) | ~snapshots["station"].duplicated()]
    chosen = chosen.drop_duplicates("station", keep="last")
    table = pd.concat([remarks, chosen]).groupby("station", as_index=False)[list(_FACTS)].last()
    stated = snapshots.sort_values("as_of", kind="stable").groupby("corridor")["travel"].last().dropna().to_dict()
    travel = {name: stated.get(name) or usual_travel(name) or 1 for name in table["corridor"].dropna().unique()}
    table["travel"] = table["corridor"].map(travel).astype(float).fillna(1).astype(int)
    table["lane_type"] = table["lane_type"].fillna("ML")
    return table


def without_remarks_on_others(records: pd.DataFrame, with_data: set[str]) -> pd.DataFrame:
    """Drop what data files told of stations that no longer have data."""
    return records[(records["origin"] == METADATA_ORIGIN) | records["station"].isin(with_data)].reset_index(drop=True)


def homes(table: pd.DataFrame) -> dict[str, str]:
    placed = table.dropna(subset="corridor")
    return dict(zip(placed["station"].tolist(), placed["corridor"].tolist(), strict=True))


def changed_stations(before: pd.DataFrame, after: pd.DataFrame) -> set[str]:
    """Stations that look different on some date. A new snapshot that says the same as the last changes none."""

    def facts(records: pd.DataFrame) -> pd.DataFrame:
        snapshots = records.loc[records["origin"] == METADATA_ORIGIN, ["station", *_FACTS]]
        return pd.concat([view(records).assign(now=True), snapshots.assign(now=False)]).drop_duplicates()

    if before.empty:
        return set(after["station"].tolist())
    if before.drop(columns=["as_of", FILE_NUMBER]).equals(after.drop(columns=["as_of", FILE_NUMBER])):
        return set()
    return set(pd.concat([facts(before), facts(after)]).drop_duplicates(keep=False)["station"].tolist())
