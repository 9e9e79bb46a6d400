"""Combining detectors that are lanes of one station, though each has an id of its own."""

import numpy as np
import pandas as pd
import pyarrow as pa

from sbrtf_cli.read.combining import combine_lanes, groups_of
from sbrtf_cli.read.parsed import MEASURES
from sbrtf_cli.store.blocks import SCHEMA, Block, StationCodes


def station_of_lanes(stations: pd.DataFrame) -> dict[str, str]:
    """Map each one-lane station that shares its position with others to the first id among them."""
    single = stations[~(stations["lanes"] > 1)].dropna(subset=["corridor", "postmile"])
    places = single.groupby(["corridor", "lane_type", "postmile"])["station"]
    shared = places.transform("size") > 1
    return dict(zip(single["station"][shared], places.transform("min")[shared], strict=True))


def combine_stations(stations: pd.DataFrame, station_of: dict[str, str]) -> pd.DataFrame:
    """Return the station table with one row for each set of lanes."""
    lanes = pd.Series(list(station_of.values())).value_counts()
    stations = stations[stations["station"].map(station_of).fillna(stations["station"]) == stations["station"]]
    return stations.assign(lanes=stations["station"].map(lanes).fillna(stations["lanes"]))


def combine_observations(table: pa.Table, station_of: dict[str, str], with_data: list[str]) -> pa.Table:
    """Return a stored table with each set of lanes as one station. `with_data` lists the detectors with rows."""
    codes = StationCodes()
    block = codes.block(table)
    station = codes.of([station_of.get(name, name) for name in codes.names])[block.station]
    is_lane = np.array([name in station_of for name in codes.names])[block.station]
    group, first = groups_of(block.time, station)
    lanes = np.bincount(codes.of([station_of.get(name, name) for name in with_data]))[station[first]]
    values = {name: block.values.get(name, np.full(len(block), np.nan)) for name in MEASURES}
    # An imputed lane counts as missing.
    real = {name: np.where(values["observed_pct"] == 0, np.nan, column) for name, column in values.items()}
    combined = combine_lanes(group, real, lanes.astype(float))
    values = {name: np.where(is_lane[first], combined[name], values[name][first]) for name in MEASURES}
    return codes.table(Block(station[first], block.time[first], values, block.files[first])).select(SCHEMA.names)
