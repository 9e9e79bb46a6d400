"""Giving incidents a postmile from their state postmile or their coordinates, by way of the stations.

This is done on reading, so that a log and station metadata can be ingested in either order.
"""

import numpy as np
import pandas as pd

from sbrtf_cli.read.california import split_state_postmile
from sbrtf_cli.store.positions import coordinates, postmiles_at

MAX_STATION_GAP_MI = 3.0


def locate(incidents: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Fill in the postmiles that can be found. A crash with no time of day gets none, lest it be scored at midnight."""
    timed = incidents["time_unknown"].isna() if "time_unknown" in incidents else pd.Series(True, incidents.index)
    if {"county", "state_postmile"} <= set(incidents):
        unplaced = timed & incidents["postmile"].isna() & incidents["state_postmile"].notna()
        reference_stations = dict(
            list(stations.dropna(subset=["postmile", "state_postmile"]).groupby(["corridor", "county"]))
        )
        for place, group in incidents[unplaced].groupby(["corridor", "county"]):
            if place in reference_stations:
                incidents.loc[group.index, "postmile"] = _absolute(group["state_postmile"], reference_stations[place])
    # The log's mileposts mean nothing on a road whose positions count from its first station.
    unplaced = incidents["postmile"].isna() | incidents["corridor"].isin(without_mileposts(stations))
    unplaced &= timed & has_coordinates(incidents) & incidents["corridor"].isin(stations["corridor"].dropna())
    for corridor, group in incidents[unplaced].groupby("corridor"):
        incidents.loc[group.index, "postmile"] = postmiles_at(
            coordinates(group), stations[stations["corridor"] == corridor]
        )


def has_coordinates(incidents: pd.DataFrame) -> np.ndarray:
    return ~np.isnan(coordinates(incidents)[:, 0])


def without_mileposts(stations: pd.DataFrame) -> set[str]:
    """Return the corridors whose positions sbrtf worked out from coordinates."""
    return set(stations["corridor"][stations["derived"]]) if "derived" in stations else set()


def _split(state_postmiles: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    prefixes, miles = zip(*(split_state_postmile(text) or ("", np.nan) for text in state_postmiles), strict=True)
    return np.array(prefixes), np.array(miles)


def _absolute(state_postmiles: pd.Series, stations: pd.DataFrame) -> np.ndarray:
    """Convert state postmiles to absolute ones by the nearest station. NaN if no station is near enough."""
    (prefix, miles), (station_prefix, station_miles) = _split(state_postmiles), _split(stations["state_postmile"])
    absolute = stations["postmile"].to_numpy()
    order = np.argsort(absolute)
    slope = -1 if np.sign(np.diff(station_miles[order])).sum() < 0 else 1
    gap = np.abs(miles[:, None] - station_miles)
    # A realigned stretch (R) can repeat the numbers of the old one, so a station with the same prefix goes first.
    cost = np.where(gap <= MAX_STATION_GAP_MI, gap + MAX_STATION_GAP_MI * (prefix[:, None] != station_prefix), np.inf)
    nearest = cost.argmin(axis=1)
    found = np.round(absolute[nearest] + slope * (miles - station_miles[nearest]), 3)
    return np.where(np.isfinite(cost.min(axis=1)), found, np.nan)
