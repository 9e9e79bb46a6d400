"""Finding wrong station coordinates, and working out positions along a road from coordinates."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.geography import Floats, displacement, distance_mi, heading_of, is_on_earth, order_along_road, project

_COORDINATES = ["latitude", "longitude"]
_NEIGHBOURS = (-3, -2, -1, 1, 2, 3)
_SLACK_MI = 2.0  # by which a straight line may exceed the postmiles between two stations
_MISPLACED_MI, _MISPLACED_FACTOR = 30.0, 8  # miles, plus a multiple of the median distance from the middle
_BESIDE_MI = 0.25  # a wide interchange, and a coordinate's error
_ROADWAY_MI = 0.02
_BEND = 0.15  # how far a road strays from the straight line between two stations, as a share of that line
_LONGEST_LEG_MI = 12.0
_PAST_END_MI = 0.5
_POINTS_AT_ONCE = 2000


def coordinates(table: pd.DataFrame) -> Floats:
    """Return each row's latitude and longitude, or NaN if either is missing or out of range."""
    points = table.reindex(columns=_COORDINATES).apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.where(is_on_earth(points)[:, None], points, np.nan)


def locate_stations(stations: pd.DataFrame) -> pd.DataFrame:
    """Blank the stations' wrong coordinates, and give a position to stations that have only coordinates.

    The first are marked `misplaced`. The second are marked `derived` if their corridor has no postmile at all.
    """
    misplaced = _misplaced(stations) if stations["latitude"].notna().any() else np.zeros(len(stations), bool)
    stations = stations.assign(misplaced=misplaced, derived=stations["derived"].eq(True))
    if stations["latitude"].isna().all():
        return stations
    stations.loc[misplaced, _COORDINATES] = np.nan
    waiting = stations["postmile"].isna() & stations[_COORDINATES].notna().all(axis=1)
    for corridor, group in stations[waiting].groupby("corridor"):
        road = stations[stations["corridor"] == corridor]
        if road["postmile"].notna().any():
            stations.loc[group.index, "postmile"] = postmiles_at(coordinates(group), road)
        elif heading := heading_of(str(corridor)):
            along = _miles_along(coordinates(group), heading)
            stations.loc[group.index, "postmile"] = (
                along if group["travel"].iloc[0] > 0 else along.max() - along
            ).round(3)
            stations.loc[group.index, "derived"] = True
    return stations


def _misplaced(stations: pd.DataFrame) -> NDArray[np.bool_]:
    """Return which stations have coordinates that cannot be right.

    Those are out of range, or farther from most neighbours than the road between them is long, or far from the whole
    corridor.
    """
    points = coordinates(stations)
    known = ~np.isnan(points[:, 0])
    misplaced = stations[_COORDINATES].notna().all(axis=1).to_numpy() & ~known
    road = stations["corridor"].factorize()[0]
    postmile = stations["postmile"].to_numpy(float)
    rows = np.lexsort((postmile, road))
    rows = rows[(known & (road >= 0) & ~np.isnan(postmile))[rows]]
    neighbours = np.zeros(len(rows))
    too_far = np.zeros(len(rows))
    for step in _NEIGHBOURS:
        place = np.arange(len(rows)) + step
        other = rows[place.clip(0, len(rows) - 1)]
        beside = (place >= 0) & (place < len(rows)) & (road[other] == road[rows])
        apart = distance_mi(points[rows], points[other]) - np.abs(postmile[rows] - postmile[other])
        neighbours = neighbours + beside
        too_far = too_far + (beside & (apart > _SLACK_MI))
    misplaced[rows] = (too_far >= 2) & (too_far > 0.6 * neighbours)
    if (loose := known & (road >= 0) & np.isnan(postmile)).any():
        middle = pd.DataFrame(points).groupby(road).transform("median").to_numpy()
        away = pd.Series(distance_mi(points, middle))
        misplaced |= (
            loose & (away > _MISPLACED_MI + _MISPLACED_FACTOR * away.groupby(road).transform("median")).to_numpy()
        )
    return misplaced


def _miles_along(points: Floats, heading: tuple[float, float]) -> Floats:
    """Return each point's distance along the line through them all, from the end at which `heading` starts."""
    order = order_along_road(points)
    if displacement(points[order[0]], points[order[-1]]) @ heading < 0:
        order = order[::-1]
    along = np.empty(len(points))
    along[order] = np.append(0, distance_mi(points[order[:-1]], points[order[1:]]).cumsum())
    return along


def postmiles_at(points: Floats, road: pd.DataFrame, *, exactly: bool = False) -> Floats:
    """Return the postmile nearest each point on the line through a corridor's stations.

    It is NaN if the point is far off or, with `exactly`, not on the roadway itself.
    """
    stations = road.dropna(subset=["postmile", *_COORDINATES]).sort_values("postmile")
    stations = stations.drop_duplicates("postmile").drop_duplicates(_COORDINATES)
    if len(stations) < 2:
        return np.full(len(points), np.nan)
    line = coordinates(stations)
    postmiles = stations["postmile"].to_numpy()
    pieces = np.array_split(points, len(points) // _POINTS_AT_ONCE + 1)
    return np.concatenate([_nearest_postmiles(piece, line, postmiles, exactly) for piece in pieces])


def _nearest_postmiles(points: Floats, line: Floats, postmiles: Floats, exactly: bool) -> Floats:
    share, aside = project(points, line)
    straight = distance_mi(line[:-1], line[1:])
    # A long leg says little of where the road runs, so the line ends there as it does at the last station.
    usable = np.diff(postmiles) <= _LONGEST_LEG_MI
    opens, closes = np.append(True, ~usable[:-1]), np.append(~usable[1:], True)
    held = share.clip(np.where(opens, -_PAST_END_MI / straight, 0), np.where(closes, 1 + _PAST_END_MI / straight, 1))
    away = np.where(usable, np.hypot(aside, (share - held) * straight), np.inf)
    rows = np.arange(len(points))
    leg = away.argmin(axis=1)
    share = share[rows, leg]
    held = held[rows, leg]
    away = away[rows, leg]
    within = held.clip(0, 1)
    near = away <= (_ROADWAY_MI if exactly else _BESIDE_MI + _BEND * straight[leg] * 4 * within * (1 - within))
    near &= (held == within) | (share == held)
    found = postmiles[leg] + within * np.diff(postmiles)[leg] + (held - within) * straight[leg]
    return np.where(near, found.round(3), np.nan)
