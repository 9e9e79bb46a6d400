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
        waiting = timed & incidents["postmile"].isna() & incidents["state_postmile"].notna()
        marks = dict(list(stations.dropna(subset=["postmile", "state_postmile"]).groupby(["corridor", "county"])))
        for place, group in incidents[waiting].groupby(["corridor", "county"]):
            if place in marks:
                incidents.loc[group.index, "postmile"] = _absolute(group["state_postmile"], marks[place])
    # The log's mileposts mean nothing on a road whose positions count from its first station.
    waiting = incidents["postmile"].isna() | incidents["corridor"].isin(without_mileposts(stations))
    waiting &= timed & has_coordinates(incidents) & incidents["corridor"].isin(stations["corridor"].dropna())
    for corridor, group in incidents[waiting].groupby("corridor"):
        incidents.loc[group.index, "postmile"] = postmiles_at(
            coordinates(group), stations[stations["corridor"] == corridor]
        )


def has_coordinates(incidents: pd.DataFrame) -> np.ndarray:
    return ~np.isnan(coordinates(incidents)[:, 0])


def without_mileposts(stations: pd.DataFrame) -> set[str]:
    """The corridors whose positions sbrtf worked out itself."""
    return set(stations["corridor"][stations["derived"]]) if "derived" in stations else set()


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
