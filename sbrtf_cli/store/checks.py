"""Checking what an ingest has stored, and warning of implausible units, positions and times."""

import logging

import numpy as np
import pandas as pd

from sbrtf_cli.corridors import without_prefix
from sbrtf_cli.geography import displacement
from sbrtf_cli.output import valid_unicode
from sbrtf_cli.phrases import first_few
from sbrtf_cli.read.parsed import ParsedTable, spans_a_day
from sbrtf_cli.store.locating import has_coordinates, without_mileposts
from sbrtf_cli.store.log_clock import estimate_clock_offset
from sbrtf_cli.store.plausibility import BUSY_QUANTILE, flow_unit_warning, speed_unit_warning, split_lanes_warning
from sbrtf_cli.store.positions import coordinates, heading_of
from sbrtf_cli.store.reader import Store

log = logging.getLogger(__name__)
_MAX_NAMES = 4
_MIN_ROWS = 12
_SAMPLED_ROWS = 200_000
_CLEAR_HEADING = 0.3  # the cosine between a corridor's signed direction and the line from its first station to its last


class IngestChecks:
    """Notes what an ingest reads, and afterwards checks that part of the store.

    Only what is new is checked, so that a feed's small files cost little and repeat no warning.
    """

    def __init__(self) -> None:
        self.check_all_stations = False
        self._plain_history = False  # a day or more of readings, or stations, against which the whole log is checked
        self._levels: list[pd.DataFrame] = []
        self._described: set[str] = set()
        self._incidents: list[pd.Series] = []
        self._plain_log = False

    def note(self, table: ParsedTable) -> None:
        if table.observations is None and table.stations is not None:
            self._described.update(table.stations["station"].tolist())
            self._plain_history |= table.plain or bool(table.stations["postmile"].isna().any())
        if table.incidents is not None:
            self._incidents.append(table.incidents["start"])
            unplaced = table.incidents.reindex(columns=["postmile", "latitude"])
            self._plain_log |= table.plain or bool((unplaced["postmile"].isna() & unplaced["latitude"].notna()).any())
        if table.plain and table.observations is not None:
            times = table.observations["timestamp"].to_numpy()
            self._plain_history |= spans_a_day(times)
            if len(times) >= _MIN_ROWS:
                self._levels.append(_levels(table))

    def warn(self, store: Store, has_plain_files: bool) -> None:
        if self._levels:
            _check_units(pd.concat(self._levels), store.mapped_stations)
        if self._described or self.check_all_stations:
            stations = store.mapped_stations
            roads = stations["corridor"][stations["station"].isin(self._described) | self.check_all_stations]
            _check_stations(
                store, stations[stations["corridor"].isin(roads) | stations["station"].isin(self._described)]
            )
        new_log = self._incidents and (self._plain_log or has_plain_files)
        if store.manifest.incidents and (self._plain_history or new_log):
            incidents = store.incidents()
            if not self._plain_history:
                incidents = incidents[incidents["start"].isin(pd.concat(self._incidents))]
            _check_places(incidents, store.mapped_stations)
            if self._plain_history or self._plain_log or has_plain_files:
                _check_clocks(store, incidents[~incidents["planned"]])


def _levels(table: ParsedTable) -> pd.DataFrame:
    """Return each station's busy flow in vehicles an hour, and its median speed."""
    rows = table.observations
    assert rows is not None
    if len(rows) > _SAMPLED_ROWS:
        rows = rows.take(np.random.default_rng(0).integers(len(rows), size=_SAMPLED_ROWS))
    frame = rows.to_pandas().reindex(columns=["station", "flow", "speed_mph"])
    by_station = frame.groupby("station", observed=True)
    # An interval that is still unknown may be the longest.
    busy = by_station["flow"].quantile(BUSY_QUANTILE) * 60 / (table.interval_min or 60)
    levels = pd.DataFrame(
        {"busy_vph": busy, "median_mph": by_station["speed_mph"].median(), "file": valid_unicode(table.name)}
    )
    return levels.set_axis(levels.index.astype(str))


def _check_units(levels: pd.DataFrame, stations: pd.DataFrame) -> None:
    levels["lanes"] = stations.set_index("station")["lanes"].reindex(levels.index).to_numpy()
    for warning_for in (
        lambda rows: flow_unit_warning(rows["busy_vph"], rows["lanes"]),
        lambda rows: speed_unit_warning(rows["median_mph"]),
    ):
        suspect = {str(name): rows for name, rows in levels.groupby("file", sort=False) if warning_for(rows)}
        # Among a file for each station, one odd file is a faulty detector.
        if len(suspect) > 1 or any(len(rows) > 1 or len(levels) == 1 for rows in suspect.values()):
            rows = pd.concat(suspect.values())
            log.warning(
                "%s: %s", first_few(list(suspect), 1), warning_for(rows.groupby(level=0).max(numeric_only=True))
            )


def _check_stations(store: Store, stations: pd.DataFrame) -> None:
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
    for corridor, road in stations[stations["lane_type"] == "ML"].groupby("corridor"):
        if not store.manifest.combine_lanes and (warning := split_lanes_warning(road)):
            log.warning("%s: %s", corridor, warning)
        if corridor in derived and _crosses_signed_direction(str(corridor), road):
            log.warning(
                "%s runs across its signed direction here, so its stations may be in reverse order. Give them a "
                "position_mi and a travel column.",
                corridor,
            )


def _crosses_signed_direction(corridor: str, road: pd.DataFrame) -> bool:
    points, heading = (
        coordinates(road.dropna(subset=["postmile", "latitude"]).sort_values("postmile")),
        heading_of(corridor),
    )
    if len(points) < 2 or not heading:
        return False
    course = displacement(points[0], points[-1])
    return bool(abs(course @ heading) < _CLEAR_HEADING * np.linalg.norm(course))


def _check_places(incidents: pd.DataFrame, stations: pd.DataFrame) -> None:
    roads, logged = set(stations["corridor"].dropna()), set(incidents["corridor"].dropna())
    without_incidents = {without_prefix(name): name for name in roads - logged}
    for name in sorted(logged - roads):
        if other := without_incidents.get(without_prefix(name)):
            log.warning(
                "the log has incidents on %s, which has no stations, and none on %s. If that is one road, spell it "
                "alike in both tables and ingest the changed one with --replace.",
                *(name, other),
            )
    here, has_point = incidents["corridor"].isin(roads), has_coordinates(incidents)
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


def _check_clocks(store: Store, incidents: pd.DataFrame) -> None:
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
