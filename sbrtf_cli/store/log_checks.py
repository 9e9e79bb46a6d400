"""Checking an incident log against the stations and readings: its roads, its positions, its dates and its clock."""

import logging

import numpy as np
import pandas as pd

from sbrtf_cli.corridors import OPPOSITE, freeway_of, means_unknown, way_of, without_prefix
from sbrtf_cli.geography import KM_PER_MILE
from sbrtf_cli.phrases import counted, first_few
from sbrtf_cli.read.parsed import AGENCY_SOURCES
from sbrtf_cli.store.incident_roads import LOGGED_AS, covers, roads_alongside
from sbrtf_cli.store.locating import has_coordinates, without_mileposts
from sbrtf_cli.store.log_clock import estimate_clock_offset
from sbrtf_cli.store.reader import Store

log = logging.getLogger(__name__)
_MAX_NAMES = 4
_BEYOND_STATIONS_MI = 3.0  # an incident this far past the last station can still back traffic up to it
_FEWEST_INCIDENTS = 3
_WEEK = pd.Timedelta(days=7)
_MAPPING = 'ingest the log again with a --columns file that says table = "incidents" and, under'
_OTHER_UNITS = {
    "They may be kilometres: call them position_km.": 1 / KM_PER_MILE,
    "They may be miles: call them position_mi.": KM_PER_MILE,
    "They may be metres: divide them by 1,000.": 1 / 1000,
}


def check_roads(incidents: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Say which incidents were put on another corridor than the log's, and warn of those that may belong on one."""
    moved = incidents[incidents["corridor"].notna() & (incidents["corridor"] != incidents[LOGGED_AS])]
    if moves := [f"{len(rows):,} of {old} on {new}" for (old, new), rows in moved.groupby([LOGGED_AS, "corridor"])]:
        log.info("incidents were placed by the stations' names or coordinates: %s.", first_few(moves, _MAX_NAMES))
    roads = set(stations["corridor"].dropna())
    unmatched = incidents[LOGGED_AS][~incidents["corridor"].isin(roads)].value_counts()
    lost = [name for name in sorted(unmatched.index) if _lacks_a_direction(name, roads, set(incidents[LOGGED_AS]))]
    if lost:
        log.warning(
            "incidents with a direction that no station on their road has: %d (%s). They are kept but not scored. Give "
            'each the stations\' direction or Both, or %s [values.direction], a line like "%s" = "Both".',
            *(unmatched[lost].sum(), first_few(lost, _MAX_NAMES), _MAPPING, way_of(lost[0]).lower()),
        )
    if beside := sorted(roads_alongside(incidents, stations), key=lambda road: -len(road.postmiles)):
        log.warning(
            "incidents on roads without stations lie along a corridor: %s. If that is one road, %s [values.corridor], "
            'a line like "%s" = "%s", with the first spelled as in the log. For a freeway column, use [values.freeway] '
            "and no directions.",
            first_few([f"{len(road.postmiles):,} of {road.name} on {road.corridor}" for road in beside], _MAX_NAMES),
            *(_MAPPING, beside[0].name, beside[0].corridor),
        )


def check_conditions(conditions: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Warn of weather and special events on a road that has no stations."""
    roads = sorted(stations["corridor"].dropna().unique())
    unused = conditions[~np.any([covers(conditions, road) for road in roads], axis=0)] if roads else conditions[:0]
    if len(unused):
        log.warning(
            "weather and special events on roads without stations: %d (%s). Spell each road as the stations do (%s), "
            "or leave it empty for all roads, and ingest the file with --replace.",
            *(len(unused), first_few(sorted(set(unused["corridor"])), _MAX_NAMES), first_few(roads, _MAX_NAMES)),
        )


def _lacks_a_direction(name: str, roads: set[str], logged: set[str]) -> bool:
    """Return whether a name is that of a road with stations, but of neither their direction nor the opposite one."""
    ways = {way_of(road) for road in roads if freeway_of(road) == freeway_of(name)}
    if not ways or means_unknown(way_of(name)):
        return bool(ways)
    if len(ways) == 1 and ways.isdisjoint(OPPOSITE):  # of INNER and OUTER, only the log shows that they are a pair
        others = {way_of(other) for other in logged if isinstance(other, str) and freeway_of(other) == freeway_of(name)}
        return others != {*ways, way_of(name)}
    return OPPOSITE.get(way_of(name)) not in ways


def check_overlap(store: Store, incidents: pd.DataFrame) -> str:
    """Return how much of the log lies on a road with readings, and warn of a log that misses them altogether."""
    reach = store.mapped_stations.groupby("corridor")["postmile"].agg(["min", "max"]).reindex(store.corridors())
    first, last = (reach[end].reindex(incidents["corridor"]).to_numpy() for end in ("min", "max"))
    on_road = ~np.isnan(first)

    def among_stations(factor: float) -> np.ndarray:
        postmile = incidents["postmile"].to_numpy() * factor
        return (postmile >= first - _BEYOND_STATIONS_MI) & (postmile <= last + _BEYOND_STATIONS_MI)

    near = among_stations(1)
    spans = [store.span(name) for name in reach.index]
    began = min(start for start, _ in spans)
    ended = max(end for _, end in spans)
    during = incidents["start"].between(began.normalize(), ended.normalize() + pd.Timedelta(days=1)).to_numpy()
    for source, rows in incidents.groupby("source").indices.items():
        starts = incidents["start"].iloc[rows]
        if len(rows) < _FEWEST_INCIDENTS or reach["min"].isna().all():
            continue
        is_own = source not in AGENCY_SOURCES  # California's logs name roads and places as PeMS does
        if is_own and not on_road[rows].any():
            log.warning(
                "no incident of the log (%s) is on a road with readings. It has %s, and the readings are on %s. If a "
                "road has two names, %s [values.freeway] or [values.corridor], a line that translates it.",
                source,
                first_few(incidents["corridor"].iloc[rows].value_counts().index.tolist(), _MAX_NAMES) or "no corridor",
                *(first_few(store.corridors(), _MAX_NAMES), _MAPPING),
            )
        elif is_own and not near[rows].any() and (on_road & incidents["postmile"].notna().to_numpy())[rows].sum() > 1:
            hits = {remedy: among_stations(factor)[rows].sum() for remedy, factor in _OTHER_UNITS.items()}
            remedy = max(hits, key=hits.__getitem__) if any(hits.values()) else "Count both from the same place."
            log.warning("the positions of the log (%s) all lie far from the stations'. %s", source, remedy)
        elif (
            on_road[rows].any() and not during[rows].any() and min(ended - began, starts.max() - starts.min()) >= _WEEK
        ):
            log.warning(
                "the log (%s) runs from %s to %s, and the readings from %s to %s. Check the years and --date-order, or "
                "ingest the same days of both.",
                *(source, starts.min().date(), starts.max().date(), began.date(), ended.date()),
            )
    elsewhere = incidents["corridor"][~on_road].value_counts().index.tolist()
    return (
        f"{on_road.sum():,} of {counted(len(incidents), 'incident')} on a road with readings, {near.sum():,} near its "
        f"stations, and {(near & during).sum():,} of those within the readings' dates."
    ) + f" Others are on {first_few(elsewhere, _MAX_NAMES)}." * bool(elsewhere)


def check_places(incidents: pd.DataFrame, stations: pd.DataFrame) -> None:
    """Warn of a route with another prefix than the stations', and of incidents that cannot be given a position."""
    roads = set(stations["corridor"].dropna())
    logged = set(incidents["corridor"].dropna())
    without_incidents = {without_prefix(name): name for name in roads - logged}
    for name in sorted(logged - roads):
        if other := without_incidents.get(without_prefix(name)):
            log.warning(
                "the log has incidents on %s, which has no stations, and none on %s. If that is one road, spell it "
                "alike in both tables and ingest the changed one with --replace.",
                *(name, other),
            )
    here = incidents["corridor"].isin(roads)
    has_point = has_coordinates(incidents)
    if "time_unknown" in incidents:
        here &= incidents["time_unknown"].isna()
    if lost := int((here & has_point & incidents["postmile"].isna()).sum()):
        log.warning(
            "incidents whose coordinates are too far from their corridor's stations to be given a position: %d of %d. "
            "They are kept but not scored. If they should be near, check the coordinates of both.",
            *(lost, (here & has_point).sum()),
        )
    unaligned = incidents["corridor"].isin(without_mileposts(stations)) & incidents["postmile"].notna() & ~has_point
    if unaligned.any():
        log.warning(
            "incidents on %s have mileposts, but its stations have none, so the two may not line up. Give the "
            "incidents a latitude and longitude, or the stations a position_mi.",
            first_few(sorted(set(incidents["corridor"][unaligned])), _MAX_NAMES),
        )


def check_clocks(store: Store, incidents: pd.DataFrame) -> None:
    for source, records in incidents.groupby("source"):
        if found := estimate_clock_offset(store, records):
            hours, shifted, unshifted = found
            log.warning(
                "the clock of the incident log (%s) seems %d h %s the traffic's: moved by that much, %d incidents meet "
                "a sudden slowdown, against %d now. One of the two is probably in another zone, such as UTC. Ingest "
                "that one again with the road's --timezone and, if its times carry no mark, a --columns file that "
                'says table = "observations" (or "incidents") and timezone = "UTC".',
                *(source, abs(hours), "behind" if hours > 0 else "ahead of", shifted, unshifted),
            )
