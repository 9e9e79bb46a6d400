"""The next revision of a store, built up from parsed tables and published in one step."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from sbrtf_cli.corridors import normal_form, resolve, same_corridor
from sbrtf_cli.read.conditions import condition_kinds
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.read.parsed import DAY_S, INTERVALS, ParsedTable
from sbrtf_cli.store import incidents, stations
from sbrtf_cli.store.blocks import FILE_NUMBER, Block, WaitingBlocks
from sbrtf_cli.store.manifest import UNPLACED, Manifest, publish, sync, write_table
from sbrtf_cli.store.observations import ObservationWriter
from sbrtf_cli.store.positions import locate_stations
from sbrtf_cli.store.removal import Removal
from sbrtf_cli.store.seen import FileRecord, SeenFiles

BUFFER_ROWS = 2_000_000
"""Observations are written out whenever this many are waiting, so memory does not grow with the number of files."""

_ROWS_PER_RECORD = 10  # a station or an incident takes about this many observations' memory
_OTHER_CORRIDORS = "rows of other corridors"


class Draft:
    """A revision that is being written. It buffers new rows, and no reader sees it until `publish`."""

    def __init__(self, root: Path, manifest: Manifest, only: Sequence[str]) -> None:
        self.root = root
        self.manifest = manifest
        self._only = only
        self._files_before = manifest.files()
        self._rows_before = self._rows()
        manifest.revision += 1
        self.writer = ObservationWriter(root, manifest)
        self.left_out: Counter[str] = Counter()
        self._stored_stations = self._stations = stations.load(root, manifest)
        self._view: pd.DataFrame | None = None
        self._corridors_seen: dict[str, bool] = {}  # each corridor that the files name, and whether it is wanted
        self._unwanted_stations: set[str] = set()
        self._blocks: list[Block] = []
        self._waiting = WaitingBlocks(root)
        self._new_stations: list[pd.DataFrame] = []
        self._incidents: list[pd.DataFrame] = []
        self._details: list[pd.DataFrame] = []
        self._buffered_rows = 0
        stored = manifest.stations_with_data().union(self._stations["station"].tolist())
        self._stored_spelling = {normal_form(name): name for name in sorted(stored) if normal_form(name) not in stored}
        self.removal = Removal()
        self._records_removed = 0  # how many of the removal's files have had their stations and incidents taken out

    def _rows(self) -> int:
        return sum(part.rows for corridor in self.manifest.corridors.values() for part in corridor.parts)

    @property
    def rows_added(self) -> int:
        return self._rows() - self._rows_before + self.removal.removed["observations"]

    @property
    def station_view(self) -> pd.DataFrame:
        if self._view is None:
            self._view = stations.view(self._stations)
        return self._view

    def _set_stations(self, records: pd.DataFrame) -> None:
        self._stations = records
        self._view = None

    def check(self, tables: Sequence[ParsedTable]) -> None:
        """Check that one file's tables have the store's interval, and adopt theirs if the store has none yet."""
        state = self.manifest.interval_min, self.manifest.interval_settled
        for parsed in tables:
            if parsed.observations is not None:
                state = _fit_interval(parsed, *state)
        self.manifest.interval_min, self.manifest.interval_settled = state

    def add(self, parsed: ParsedTable, entry: FileRecord) -> None:
        parsed = self._with_stored_spelling(parsed) if self._stored_spelling else parsed
        number = entry.number or 0
        numbered = {FILE_NUMBER: number}
        entry.plain = entry.plain or parsed.plain
        if parsed.stations is not None:
            wanted = self._wanted(parsed.stations, keep_unknown=True)
            self._unwanted_stations.update(parsed.stations["station"][~wanted].tolist())
            if parsed.observations is None:
                self.left_out[_OTHER_CORRIDORS] += int((~wanted).sum())
            snapshot = parsed.observations is None
            self._new_stations.append(
                parsed.stations[wanted].assign(**numbered) if snapshot else parsed.stations[wanted]
            )
            self._buffered_rows += _ROWS_PER_RECORD * int(wanted.sum())
        if parsed.observations is not None:
            block = self.writer.codes.block(parsed.observations, -number if parsed.provisional else number)
            entry.cover(int(block.time.min()), int(block.time.max()))
            self._blocks.append(self._on_wanted_roads(block))
            self._buffered_rows += len(self._blocks[-1])
        if parsed.incidents is not None:
            wanted = (
                self._wanted(parsed.incidents, keep_unknown=False)
                | condition_kinds(parsed.incidents).notna().to_numpy()
            )
            self.left_out[_OTHER_CORRIDORS] += int((~wanted).sum())
            self._incidents.append(parsed.incidents[wanted].assign(**numbered))
            self._buffered_rows += _ROWS_PER_RECORD * int(wanted.sum())
        if parsed.details is not None:
            self._details.append(parsed.details)
        for source, days in parsed.log_days.items():
            incidents.add_log_days(self.manifest, source, days)
        if parsed.log_days or parsed.incidents is not None:
            entry.log_days = json.dumps(
                entry.logged + [[source, *map(str, days)] for source, days in parsed.log_days.items()]
            )

    def _with_stored_spelling(self, parsed: ParsedTable) -> ParsedTable:
        """Keep the ids of stations that an earlier release stored in another Unicode form, lest they become two."""
        spelling = self._stored_spelling
        if parsed.stations is not None:
            parsed = replace(parsed, stations=parsed.stations.replace({"station": spelling}))
        if parsed.observations is not None:
            ids = parsed.observations["station"].combine_chunks()
            names = [spelling.get(name, name) for name in ids.dictionary.to_pylist()]
            ids = pa.DictionaryArray.from_arrays(ids.indices, names)
            parsed = replace(parsed, observations=parsed.observations.set_column(0, "station", ids))
        return parsed

    def _wanted(self, table: pd.DataFrame, *, keep_unknown: bool) -> np.ndarray:
        if not self._only or "corridor" not in table:
            return np.ones(len(table), bool)
        for name in set(table["corridor"].dropna().unique()) - self._corridors_seen.keys():
            self._corridors_seen[name] = any(same_corridor(typed, name) for typed in self._only)
        wanted = table["corridor"].isin([name for name, is_wanted in self._corridors_seen.items() if is_wanted])
        return (wanted | (table["corridor"].isna() & keep_unknown)).to_numpy(bool)

    def _on_wanted_roads(self, block: Block) -> Block:
        if not self._unwanted_stations:
            return block
        wanted = np.array([name not in self._unwanted_stations for name in self.writer.codes.names])[block.station]
        self.left_out[_OTHER_CORRIDORS] += int((~wanted).sum())
        return block[wanted]

    def flush_if_full(self) -> None:
        if self._buffered_rows >= BUFFER_ROWS:
            self._flush()

    def _flush(self, *, last: bool = False) -> None:
        details = self._details if last else []  # only then have all their incidents arrived
        if len(self.removal.entries) > self._records_removed:
            self._records_removed = len(self.removal.entries)
            self._set_stations(self.removal.from_stations(self._stations))
            self.removal.from_incidents(self.root, self.manifest)
        if self._new_stations:
            new = [table[~table["station"].isin(self._unwanted_stations)] for table in self._new_stations]
            self._set_stations(stations.combine(self._stations, new, self.writer.overwrote))
        if self._new_stations or self._blocks or self._waiting or self.removal.entries:
            view = self.station_view
            self._unwanted_stations.update(view["station"][~self._wanted(view, keep_unknown=True)].tolist())
            corridor_of = stations.corridor_of(view)
            self.writer.move_stations(corridor_of)
            self._write_blocks(corridor_of, last=last)
        if self._incidents or details:
            self.left_out += incidents.add(self.root, self.manifest, self._incidents, details, self.writer.overwrote)
        self._new_stations = []
        self._incidents = []
        self._buffered_rows = 0

    def _write_blocks(self, corridor_of: dict[str, str], *, last: bool) -> None:
        """Write the buffered rows, unless a later file may yet give their corridors.

        Stored now, they would be merged with those of every other road, and then moved. All rows after them wait too,
        since later files correct earlier ones.
        """
        if not last and (self._waiting or self._are_mostly_unplaced(corridor_of)):
            self._waiting.add(self._blocks)
        else:
            for blocks in chain(self._waiting, [self._blocks]):
                blocks[:] = [block for block in map(self._on_wanted_roads, blocks) if len(block)]
                self.writer.add(blocks, corridor_of)
        self._blocks = []

    def _are_mostly_unplaced(self, corridor_of: dict[str, str]) -> bool:
        names = set(self.writer.codes.names) - self._unwanted_stations
        return 2 * len(names - corridor_of.keys()) > len(names)

    def close(self) -> None:
        self._waiting.close()

    def finish(self, seen: SeenFiles) -> None:
        """Write all that is left, without publishing it."""
        self._flush(last=True)
        if self._corridors_seen:
            for typed in self._only:
                resolve(typed, self._corridors_seen.keys() | self.manifest.corridors.keys() - {UNPLACED})
        if self.removal.entries:
            self._finish_removal(seen)
        self._record_overwrites(seen)
        self.removal.allow_rereading_overwritten(seen)
        seen.write(self.root, self.manifest)
        self.writer.compact()
        if not self._stations.equals(self._stored_stations):
            self.manifest.tables["stations"] = write_table(
                self.root, "tables/stations", stations.to_table(self._stations)
            )
            self._mark_changed_stations()
        spans = (corridor.parts[-1].last - corridor.parts[0].first for corridor in self.manifest.corridors.values())
        self.manifest.interval_settled |= max(spans, default=0) >= DAY_S

    def _finish_removal(self, seen: SeenFiles) -> None:
        self.removal.from_observations(self.writer)
        self.removal.from_log_days(self.root, self.manifest, seen)
        with_data = self.manifest.stations_with_data()
        self._set_stations(stations.drop_facts_without_data(self._stations, with_data))
        if not with_data:
            self.manifest.interval_min = None
            self.manifest.interval_settled = False

    def _record_overwrites(self, seen: SeenFiles) -> None:
        """Record which earlier files each new file overwrote.

        A file that takes the place of a removed one inherits what that one had overwritten.
        """
        inherited = {entry.number: entry.overwrote or [] for entry in self.removal.entries}
        earlier: dict[int | None, set[int]] = defaultdict(set)
        for later, number in self.writer.overwrote:
            earlier[later].update(inherited.get(number or None, [number]))
        by_place = {entry.place: entry.overwrote or [] for entry in self.removal.entries}
        for entry in seen.new:
            earlier[entry.number].update(by_place.get(entry.place, []))
            entry.overwrote = sorted(earlier[entry.number]) or None

    def set_combine_lanes(self, wanted: bool) -> None:
        self.manifest.combine_lanes = wanted
        for name in self.manifest.corridors:
            self._mark_all_days(name)

    def _mark_all_days(self, name: str) -> None:
        corridor = self.manifest.corridors[name]
        corridor.days = dict.fromkeys(corridor.days, self.manifest.revision)
        self.writer.touched.add(name)

    def _mark_changed_stations(self) -> None:
        changed = stations.changed_stations(self._stored_stations, self._stations)
        for name, corridor in self.manifest.corridors.items():
            if changed.intersection(corridor.stations):
                self._mark_all_days(name)

    def unplaced(self) -> list[str]:
        """Return the stations that have data but no known corridor or postmile."""
        view = self.station_view
        if (view["postmile"].isna() & view["latitude"].notna()).any():
            view = locate_stations(view)
        placed = set(view.dropna(subset=["corridor", "postmile"])["station"].tolist())
        return sorted(self.manifest.stations_with_data() - placed)

    def publish(self) -> None:
        sync(self.root, self.manifest.files() - self._files_before)
        publish(self.root, self.manifest)


def _fit_interval(parsed: ParsedTable, stored: int | None, settled: bool) -> tuple[int, bool]:
    """Return the store's interval after this table, and whether it is certain. Refuse a table that does not fit.

    A file with a single time tells only which intervals it could be. A store fed with such files takes the longest that
    fits them all, until a day of data settles it.
    """
    assert parsed.observations is not None
    interval = parsed.interval_min
    if interval is None:
        seconds = parsed.observations["timestamp"].to_numpy().view(np.int64)
        longest = max(minutes for minutes in INTERVALS if not (seconds % (60 * minutes)).any())
        if stored is None or not settled or longest >= stored:
            fitted = min(longest, stored or longest)
            return fitted, settled or fitted == INTERVALS[0]
        interval = longest
    elif stored is None or interval == stored or (not settled and interval < stored):
        return interval, True
    cause = f"has {interval}-minute data, and the store has {stored}-minute data. Use a separate --store for it."
    if parsed.interval_min and interval > stored and parsed.interval_inferred:
        cause += f" If it is {stored}-minute data with gaps, say so with --interval {stored}."
    elif parsed.interval_inferred:
        cause += f" Or combine its rows with --interval {stored}."
    raise BadFileError(parsed.name, cause)
