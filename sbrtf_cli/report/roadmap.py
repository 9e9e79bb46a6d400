"""Where a corridor's stations and worst events lie on a map."""

from typing import Any

import pandas as pd

from sbrtf_cli.tensors.grid import Grid

MAPPED_EVENTS = 10
_EVENT = ["event_id", "head_station", "start", "duration_min", "max_queue_mi", "delay_veh_h", "cause"]


def coordinates(grid: Grid) -> pd.DataFrame:
    """Return the `postmile`, `longitude` and `latitude` of the stations that have them. Feeds write 0, 0 for none."""
    table = grid.stations.reindex(columns=["postmile", "longitude", "latitude"]).astype(float).dropna()
    longitude, latitude = table["longitude"], table["latitude"]
    return table[longitude.between(-180, 180) & latitude.between(-90, 90) & ((longitude != 0) | (latitude != 0))]


def road_on_map(grid: Grid, stations: pd.DataFrame) -> dict[str, Any] | None:
    """Return one corridor's data for map.js, or None if its `stations` lie at fewer than two known places."""
    placed = coordinates(grid)[["longitude", "latitude"]]
    if len(placed.drop_duplicates()) < 2:
        return None
    placed = stations.join(placed, how="inner").to_dict("records")
    return {"name": grid.corridor, "stations": placed, "unplaced": len(stations) - len(placed)}


def map_data(roads: list[dict[str, Any] | None], events: pd.DataFrame, unit: str) -> dict[str, Any] | None:
    """Return the roads that can be drawn, and the first few `events`. `unit` is that of their delay."""
    if not (drawn := [road for road in roads if road]):
        return None
    worst = events.head(MAPPED_EVENTS)[["corridor", *_EVENT]]
    return {"roads": drawn, "unit": unit, "events": worst.assign(start=worst["start"].astype(str)).to_dict("records")}
