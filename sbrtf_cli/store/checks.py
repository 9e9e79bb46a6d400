"""Choosing what to check after an ingest. The checks themselves are of readings, of stations and of the log."""

import logging
from collections import Counter

import pandas as pd

from sbrtf_cli.read.parsed import ParsedTable, spans_a_day
from sbrtf_cli.store import log_checks
from sbrtf_cli.store.manifest import Manifest
from sbrtf_cli.store.reader import Store
from sbrtf_cli.store.reading_checks import ReadingChecks
from sbrtf_cli.store.station_checks import check_stations, spacing_mi

log = logging.getLogger(__name__)
_MIN_ROWS = 12
_TABLES_OF_A_FIXED_LAYOUT = 3  # whose units are the same in every file
_LONG_LOG = pd.Timedelta(days=2)


class IngestChecks:
    """Notes what an ingest reads, and afterwards checks that part of the store.

    Only what is new is checked, so that a feed's small files cost little and repeat no warning. What is new
    is judged by the manifest `before`. A `thorough` check, as of a dry run, takes everything for new.
    """

    def __init__(self, before: Manifest, *, thorough: bool) -> None:
        self.check_all_stations = False
        before = Manifest() if thorough else before
        self._known = before.stations_with_data()
        self._known_logs = set(before.log_days)
        self._new_log = False  # some days of a source that the store did not have
        self._thorough = thorough
        self._readings = ReadingChecks()
        self._sampled: Counter[str] = Counter()
        self._new_road = False  # stations or their first readings have come, against which the whole log is checked
        self._plain_history = False  # a day or more of readings, or stations, from outside PeMS
        self._described: set[str] = set()
        self._starts: list[pd.Series] = []
        self._plain_log = False

    def note(self, table: ParsedTable) -> None:
        if table.observations is None and table.stations is not None:
            self._described.update(table.stations["station"].tolist())
            self._new_road |= self._known.isdisjoint(table.stations["station"].tolist())
            self._plain_history |= table.plain or bool(table.stations["postmile"].isna().any())
        if table.incidents is not None:
            self._starts.append(table.incidents["start"])
            self._new_log |= any(
                source not in self._known_logs and last - first >= _LONG_LOG
                for source, (first, last) in table.log_days.items()
            )
            unplaced = table.incidents.reindex(columns=["postmile", "latitude"])
            self._plain_log |= table.plain or bool((unplaced["postmile"].isna() & unplaced["latitude"].notna()).any())
        if table.observations is None or not (table.plain or self._sampled[table.layout] < _TABLES_OF_A_FIXED_LAYOUT):
            return
        first = self._known.isdisjoint(table.observations["station"].chunk(0).dictionary.to_pylist())
        whole_day = spans_a_day(table.observations["timestamp"].to_numpy())
        self._new_road |= first and whole_day
        self._plain_history |= table.plain and whole_day
        if (table.plain or first) and (self._thorough or len(table.observations) >= _MIN_ROWS):
            self._sampled[table.layout] += 1
            self._readings.note(table, first=first)

    def warn(self, store: Store, has_plain_files: bool) -> dict[str, str]:
        """Log a warning for whatever is implausible, and return what was found for each check that was made."""
        found = self._readings.warn(store.mapped_stations) if self._sampled else {}
        if self._described or self.check_all_stations:
            stations = store.mapped_stations
            roads = stations["corridor"][stations["station"].isin(self._described) | self.check_all_stations]
            stations = stations[stations["corridor"].isin(roads) | stations["station"].isin(self._described)]
            check_stations(store, stations)
            if len(gaps := spacing_mi(stations)):
                found["Spacing"] = f"stations usually {gaps.median():,.2f} miles apart, and at most {gaps.max():,.2f}."
        return found | (self._check_log(store, has_plain_files) if store.manifest.incidents else {})

    def _check_log(self, store: Store, has_plain_files: bool) -> dict[str, str]:
        starts = pd.concat(self._starts) if self._starts else pd.Series([], dtype="datetime64[s]")
        is_plain = self._plain_log or has_plain_files
        whole_log = self._new_road or self._new_log or self._thorough
        if not (whole_log or self._plain_history or (is_plain and len(starts))):
            return {}
        incidents = store.placed_incidents()
        new = incidents[incidents["start"].isin(starts)]
        if is_plain:
            conditions = store.conditions()
            log_checks.check_conditions(
                conditions[conditions["start"].isin(starts) | self._new_road], store.mapped_stations
            )
            log_checks.check_roads(incidents if self._new_road else new, store.mapped_stations)
        if is_plain or self._plain_history:
            checked = incidents if self._plain_history else new
            log_checks.check_places(checked, store.mapped_stations)
            log_checks.check_clocks(store, checked[~checked["planned"]])
        if not (whole_log and store.corridors() and len(incidents)):
            return {}
        overlap = log_checks.check_overlap(store, incidents)
        if is_plain and not self._thorough and not incidents["corridor"].isin(store.corridors()).all():
            log.info("the log has %s", overlap)
        return {"Log": overlap}
