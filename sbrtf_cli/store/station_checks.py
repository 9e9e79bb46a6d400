"""Checking station metadata: coordinates, spacing, lengths, and lanes that were given as stations."""

import logging

import numpy as np
import pandas as pd

from sbrtf_cli.geography import displacement, distance_mi, heading_of
from sbrtf_cli.phrases import first_few
from sbrtf_cli.store.locating import without_mileposts
from sbrtf_cli.store.plausibility import split_lanes_warning
from sbrtf_cli.store.positions import coordinates
from sbrtf_cli.store.reader import Store

log = logging.getLogger(__name__)
_MAX_NAMES = 4
_CLEAR_HEADING = 0.3  # the cosine between a corridor's signed direction and the line from its first station to its last
_WIDEST_SPACING_MI = 40.0  # 100 metres, read as kilometres, are 62 miles
_CLOSEST_SPACING_MI = 0.01
_FEWEST_GAPS = 2
_SHORTEST_LEG_MI = 0.1
_ROAD_TO_STRAIGHT = 0.75, 1.45  # kilometres as miles give 1.61, and the reverse 0.62


def spacing_mi(stations: pd.DataFrame) -> pd.Series:
    """Return the miles from each mainline position to the one before it on its corridor."""
    places = stations[stations["lane_type"] == "ML"].drop_duplicates(["corridor", "postmile"]).sort_values("postmile")
    return places.groupby("corridor")["postmile"].diff().dropna()


def _scale_warning(road: pd.DataFrame) -> str | None:
    """Warn if one corridor's positions or lengths seem to be in another unit than their heading's."""
    road = road.dropna(subset="postmile").drop_duplicates("postmile").sort_values("postmile")
    gaps = np.diff(road["postmile"])
    spacing = np.median(gaps) if len(gaps) else np.nan
    if spacing > _WIDEST_SPACING_MI:
        return (
            f"its stations' spacing is about {spacing:,.0f} miles, so their positions are probably in metres or feet. "
            "Divide metres by 1,000 for position_km, or feet by 5,280 for position_mi"
        )
    if len(gaps) >= _FEWEST_GAPS and spacing < _CLOSEST_SPACING_MI:
        return f"its stations' spacing is about {spacing:.2g} miles. Give their positions in miles or kilometres"
    if (length := road["length_mi"].dropna().median()) > _WIDEST_SPACING_MI:
        return f"its stations are about {length:,.0f} miles long. If that is metres, divide them by 1,000 for length_km"
    points = road[["latitude", "longitude"]].to_numpy(float)
    straight = distance_mi(points[:-1], points[1:])
    ratios = gaps[straight > _SHORTEST_LEG_MI] / straight[straight > _SHORTEST_LEG_MI]
    if len(ratios) >= _FEWEST_GAPS and not _ROAD_TO_STRAIGHT[0] < (ratio := np.median(ratios)) < _ROAD_TO_STRAIGHT[1]:
        unit = "kilometres, call them position_km" if ratio > 1 else "miles, call them position_mi"
        return f"its stations' spacing is {ratio:.2g} times what their coordinates show. If the positions are {unit}"
    return None


def check_stations(store: Store, stations: pd.DataFrame) -> None:
    """Warn of stray coordinates, and of corridors whose stations are implausible together."""
    if misplaced := stations["station"][stations["misplaced"]].tolist():
        log.warning(
            "these stations' coordinates lie far from their neighbours', and are left out: %s. Check their signs, "
            "that latitude and longitude are not exchanged, and their positions, then ingest the stations again.",
            first_few(misplaced, _MAX_NAMES),
        )
    if derived := sorted(without_mileposts(stations)):
        log.info(
            "positions on %s were worked out by sbrtf: they are miles along the road, not mileposts.",
            first_few(derived, _MAX_NAMES),
        )
    off_scale = {}
    for corridor, road in stations[stations["lane_type"] == "ML"].groupby("corridor"):
        if not store.manifest.combine_lanes and (warning := split_lanes_warning(road)):
            log.warning("%s: %s", corridor, warning)
        if corridor not in derived and (warning := _scale_warning(road)):
            off_scale[str(corridor)] = warning
        if corridor in derived and _crosses_signed_direction(str(corridor), road):
            log.warning(
                "%s runs across its signed direction here, so its stations may be in reverse order. Give them a "
                "position_mi and a travel column.",
                corridor,
            )
    # In a district's list, a route with two stations far apart is nothing odd.
    if off_scale and 2 * len(off_scale) >= (stations["corridor"].value_counts() > 1).sum():
        first = next(iter(off_scale.values()))
        log.warning("%s: %s, and ingest the stations again.", first_few(list(off_scale), 1), first)


def _crosses_signed_direction(corridor: str, road: pd.DataFrame) -> bool:
    points = coordinates(road.dropna(subset=["postmile", "latitude"]).sort_values("postmile"))
    heading = heading_of(corridor)
    if len(points) < 2 or not heading:
        return False
    course = displacement(points[0], points[-1])
    return bool(abs(course @ heading) < _CLEAR_HEADING * np.linalg.norm(course))
