"""Finding the corridor of an incident whose log names one without stations.

This is done on reading, so that a log and station metadata can be ingested in either order.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.corridors import OPPOSITE, freeway_of, means_both, means_unknown, way_of, without_accents
from sbrtf_cli.read.parsed import AGENCY_SOURCES
from sbrtf_cli.store.positions import coordinates, postmiles_at

LOGGED_AS = "_logged_as"
"""The column with the corridor that the log gave. No user's column can have this name."""

_MARGIN_DEGREES = 0.05
_MIN_STRETCH_MI = 0.2  # a road that only crosses the corridor has its incidents at one place
_STREET = re.compile(r".*(RD|ROAD|ST|STREET|AVE|AVENUE|BLVD|DR|DRIVE|RAMP)|.*(FRONTAGE|SERVICE|FEEDER).*")


class RoadAlongside(NamedTuple):
    """A road in the log whose incidents lie along a corridor's stations. It `is_same` if they lie right on them."""

    name: str
    corridor: str
    postmiles: pd.Series  # on the corridor, of the incidents that are near it
    is_same: bool


def assign_corridors(incidents: pd.DataFrame, stations: pd.DataFrame) -> pd.DataFrame:
    """Return the incidents under the corridors that they lie on. One in both directions gets a row for each."""
    roads = sorted(stations["corridor"].dropna().unique())
    incidents = incidents.assign(**{LOGGED_AS: incidents["corridor"]})
    meant = {name: _corridors_meant(name, roads) for name in set(incidents["corridor"].dropna().unique()) - set(roads)}
    if meant := {name: names for name, names in meant.items() if names != [name]}:
        names = pd.Series([meant.get(name, [name]) for name in incidents["corridor"]], incidents.index).explode()
        incidents = incidents.loc[names.index].assign(corridor=pd.array(names, incidents["corridor"].dtype))
        incidents = incidents.reset_index(drop=True)
    for road in list(roads_alongside(incidents, stations)):
        if road.is_same:
            incidents.loc[road.postmiles.index, "corridor"] = road.corridor
            incidents.loc[road.postmiles.index, ["postmile", "end_postmile"]] = np.nan  # another road's mileposts
    return incidents


def covers(conditions: pd.DataFrame, corridor: str) -> NDArray[np.bool_]:
    """Mark the records of weather and special events that name this corridor, or its road, or no road at all."""
    return np.array(
        [pd.isna(name) or corridor in _corridors_meant(name, [corridor]) for name in conditions["corridor"]], bool
    )


def _corridors_meant(name: str, roads: list[str]) -> list[str]:
    """Return the corridors that a name stands for, which are none if its direction is unknown and could be either."""
    plain = without_accents(name)
    sides = [road for road in roads if without_accents(freeway_of(road)) == freeway_of(plain)]
    if means_both(way_of(name)):
        return sides or [name]
    if means_unknown(way_of(name)):
        return sides if len(sides) == 1 else []
    return [road for road in sides if without_accents(road) == plain][:1] or [name]


def roads_alongside(incidents: pd.DataFrame, stations: pd.DataFrame) -> Iterator[RoadAlongside]:
    """Yield the roads without stations that may be a corridor under another name. California's logs have none."""
    stations = stations.dropna(subset=["corridor", "postmile", "latitude", "longitude"])
    if "latitude" not in incidents or stations.empty:
        return
    freeways = set(map(freeway_of, stations["corridor"].unique()))
    names = [name for name in incidents["corridor"].dropna().unique() if freeway_of(name) not in freeways]
    strays = incidents[incidents["corridor"].isin(names) & ~incidents["source"].isin(AGENCY_SOURCES)]
    points = coordinates(strays)
    for corridor, road in stations.groupby("corridor") if len(strays) else ():
        line = coordinates(road)
        close = ((points > line.min(axis=0) - _MARGIN_DEGREES) & (points < line.max(axis=0) + _MARGIN_DEGREES)).all(1)
        found = strays[close].assign(
            postmile=postmiles_at(points[close], road), on_line=postmiles_at(points[close], road, exactly=True)
        )
        for name, near in found.dropna(subset="postmile").groupby("corridor"):
            way = way_of(str(name))
            on_line = near["on_line"].dropna()
            follows = way == way_of(str(corridor))
            is_same = follows and 2 * len(on_line) > len(near) and np.ptp(on_line) >= _MIN_STRETCH_MI
            is_same &= not _STREET.fullmatch(freeway_of(str(name)))
            runs_along = np.ptp(near["postmile"]) >= _MIN_STRETCH_MI and (follows or way not in OPPOSITE)
            if runs_along or (follows and len(on_line)):
                yield RoadAlongside(str(name), str(corridor), near["postmile"], bool(is_same))
