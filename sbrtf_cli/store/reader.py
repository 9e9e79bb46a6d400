"""Reading a store."""

import datetime as dt
import weakref
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from sbrtf_cli import corridors
from sbrtf_cli.read.conditions import condition_kinds
from sbrtf_cli.store import incidents, lanes, stations
from sbrtf_cli.store.blocks import SCHEMA, StationCodes
from sbrtf_cli.store.incident_roads import LOGGED_AS, assign_corridors
from sbrtf_cli.store.locating import locate
from sbrtf_cli.store.manifest import UNPLACED, Corridor, Part, lease, open_table, read_table
from sbrtf_cli.store.positions import locate_stations
from sbrtf_cli.store.seen import Fingerprint, SeenFiles

When = str | dt.date | None
_BATCH_ROWS = 65_536  # Arrow keeps the memory of the largest batch that it has read


class Store:
    """One revision of a store. Later ingests neither change it nor delete its files while this object lives."""

    def __init__(self, path: str | Path, revision: int | None = None) -> None:
        self.path = Path(path)
        self._root = self.path.absolute()
        self.manifest, held = lease(self.path, revision)
        self._release = weakref.finalize(self, held.close) if held else None

    @classmethod
    def open(cls, path: str | Path) -> "Store":
        """Open the store's current revision. This needs no right to write."""
        return cls(path)

    def close(self) -> None:
        """Let later ingests delete this revision's files. Dropping the object does the same."""
        if self._release:
            self._release()

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return Store, (self._root, self.revision)

    @property
    def revision(self) -> int:
        return self.manifest.revision

    @property
    def interval_min(self) -> int | None:
        return self.manifest.interval_min

    @property
    def timezone(self) -> str | None:
        """The road's time zone, if an ingest was given it."""
        return self.manifest.timezone

    def corridors(self) -> list[str]:
        """Return the corridors that have observations."""
        return sorted(self.manifest.corridors.keys() - {UNPLACED})

    def resolve(self, name: str) -> str:
        """Return the canonical name for `sr57s`, `57 S` and the like."""
        return corridors.resolve(name, self.corridors())

    def _corridor(self, name: str) -> Corridor:
        return self.manifest.corridors.get(name) or self.manifest.corridors[self.resolve(name)]

    def span(self, corridor: str) -> tuple[pd.Timestamp, pd.Timestamp]:
        """Return the times of a corridor's first and last observations."""
        parts = self._corridor(corridor).parts
        return pd.Timestamp(parts[0].first, unit="s"), pd.Timestamp(parts[-1].last, unit="s")

    def days(self, corridor: str, since: int = 0) -> list[dt.date]:
        """Return the days that have observations, or only those changed after revision `since`."""
        return sorted(dt.date.fromisoformat(day) for day, at in self._corridor(corridor).days.items() if at > since)

    def newest(self, corridor: str, today: dt.date, *, observed: bool = False) -> pd.Timestamp | None:
        """Return the time of the last row, or of the last `observed` one, ignoring rows dated after tomorrow.

        Tomorrow is allowed since the road's clock may be in another time zone.
        """
        horizon = pd.Timestamp(today + dt.timedelta(days=2))
        for part in reversed(self._corridor(corridor).parts):
            last = part.last_observed if observed else part.last
            if last is not None and last < horizon.timestamp():
                return pd.Timestamp(last, unit="s")
            if last is not None and part.first < horizon.timestamp():
                batches = self.observations(corridor, pd.Timestamp(part.first, unit="s"), horizon)
                rows = StationCodes().block(pa.Table.from_batches(batches))
                if len(times := rows.time[rows.observed] if observed else rows.time):
                    return pd.Timestamp(times.max(), unit="s")
        return None

    def stations_with_data(self, corridor: str) -> list[str]:
        return sorted({self._station_of_lane.get(name, name) for name in self._corridor(corridor).stations})

    @cached_property
    def _station_records(self) -> pd.DataFrame:
        return stations.load(self._root, self.manifest)

    @cached_property
    def mapped_stations(self) -> pd.DataFrame:
        """Every station's current record, before lanes are combined, with the columns that `locate_stations` adds."""
        return locate_stations(stations.view(self._station_records))

    @cached_property
    def _station_of_lane(self) -> dict[str, str]:
        return lanes.station_of_lanes(self.mapped_stations) if self.manifest.combine_lanes else {}

    def stations(self, corridor: str | None = None, as_of: When = None) -> pd.DataFrame:
        """Return one row per station, from its newest metadata not later than `as_of`, or else its earliest.

        Stations without observations are included. `postmile` is NaN for one that has data but no metadata. Coordinates
        that cannot be right are left out.
        """
        table = self.mapped_stations
        if as_of is not None and (self._station_records["as_of"] > pd.Timestamp(as_of)).any():
            table = locate_stations(stations.view(self._station_records, pd.Timestamp(as_of)))
        if corridor is not None:
            table = table[table["corridor"] == self._known_as(corridor)]
        table = table.drop(columns=["misplaced", "derived"])
        if self._station_of_lane:
            table = lanes.combine_stations(table, self._station_of_lane)
        if corridor is None and UNPLACED in self.manifest.corridors:
            unknown = sorted(set(self.manifest.corridors[UNPLACED].stations) - set(table["station"]))
            table = pd.concat([table, pd.DataFrame({"station": unknown, "travel": 1})]) if unknown else table
        return table.sort_values(["corridor", "postmile", "station"], ignore_index=True)

    def _known_as(self, name: str) -> str:
        """Return a corridor's canonical name, even if it has only stations or incidents and no observations."""
        if name in self.manifest.corridors and name != UNPLACED:
            return name
        matches = [known for known in self.corridors() if corridors.same_corridor(name, known)]
        return self.resolve(name) if matches else corridors.corridor_name(*corridors.split_name(name)) or name

    def observations(
        self, corridor: str, first: When = None, last: When = None, stations: Iterable[str] | None = None
    ) -> Iterator[pa.RecordBatch]:
        """Yield the rows with `first` <= timestamp < `last`, in time order, each (station, timestamp) once.

        `max_lane_flow` is the busiest lane's vehicles in the interval, and null where the file had no lane flows.
        """
        start, end = (None if when is None else pd.Timestamp(when).timestamp() for when in (first, last))
        wanted = None if stations is None else pa.array(list(stations), pa.string())
        for part in self._corridor(corridor).parts:
            if (start is not None and part.last < start) or (end is not None and part.first >= end):
                continue
            for batch in self._batches(part, self._corridor(corridor).stations):
                if len(batch := _select(batch, start, end, wanted)):
                    yield _with_lane_flow(batch)

    def _batches(self, part: Part, with_data: list[str]) -> Iterator[pa.RecordBatch]:
        if self._station_of_lane and not self._station_of_lane.keys().isdisjoint(with_data):
            table = read_table(self._root, part.file)
            yield from lanes.combine_observations(table, self._station_of_lane, with_data).to_batches()
            return
        with open_table(self._root, part.file) as file:
            columns = [name for name in SCHEMA.names if name in file.schema_arrow.names]
            for group in range(file.num_row_groups):
                yield from file.iter_batches(_BATCH_ROWS, [group], columns, use_threads=False)

    def incidents(self, corridor: str | None = None) -> pd.DataFrame:
        """Return incidents and lane closures in time order. `corridor` or `postmile` is empty if a record lacks it."""
        table = self.placed_incidents().drop(columns=LOGGED_AS)
        return table[table["corridor"] == self._known_as(corridor)].reset_index(drop=True) if corridor else table

    def placed_incidents(self) -> pd.DataFrame:
        """Return all incidents as `incidents` does, with the corridor that their log gave under LOGGED_AS."""
        records = self._records
        table = assign_corridors(records[condition_kinds(records).isna()].reset_index(drop=True), self.mapped_stations)
        if table["postmile"].isna().any() or "latitude" in table:
            locate(table, self.mapped_stations)
        return table

    def conditions(self) -> pd.DataFrame:
        """Return the records of weather and special events. One that is for all roads has no corridor."""
        return self._records[condition_kinds(self._records).notna()].reset_index(drop=True)

    @cached_property
    def _records(self) -> pd.DataFrame:
        return incidents.load(self._root, self.manifest)

    def log_days(self, source: str | None = None) -> pd.DatetimeIndex:
        """Return the days that the incident logs cover, or that the log of one source covers."""
        logs = self.manifest.log_days
        ranges = [days for name in logs if source is None or name.lower() == source.lower() for days in logs[name]]
        return pd.DatetimeIndex(sorted({day for first, last in ranges for day in pd.date_range(first, last)}))

    def changed_since(self, revision: int) -> dict[str, list[dt.date]]:
        """Return, for each corridor, the days whose observations or station metadata changed after that revision."""
        return {name: days for name in self.corridors() if (days := self.days(name, revision))}

    @cached_property
    def _seen(self) -> SeenFiles:
        return SeenFiles(self._root, self.manifest)

    def has_seen(self, path: str | Path, settings: Mapping[str, Any] | None = None) -> bool:
        """Return whether this file's content was ingested whole, and nothing else from its path since.

        A file that has not been touched is not even read.
        """
        file = Fingerprint(Path(path))
        return self._seen.has(file, settings or {}) and not self._seen.changed_in_place(file)


def _with_lane_flow(batch: pa.RecordBatch) -> pa.RecordBatch:
    """Add an empty `max_lane_flow` column to rows from a file that lacks it."""
    if "max_lane_flow" in batch.schema.names:
        return batch
    return batch.append_column("max_lane_flow", pa.nulls(len(batch), pa.float64()))


def _select(batch: pa.RecordBatch, start: float | None, end: float | None, wanted: pa.Array | None) -> pa.RecordBatch:
    times = batch["timestamp"].cast(pa.int64()).to_numpy()
    low = 0 if start is None else int(times.searchsorted(start * 1000))
    high = len(times) if end is None else int(times.searchsorted(end * 1000))
    batch = batch.slice(low, max(high - low, 0))
    if wanted is None:
        return batch
    is_wanted = pc.is_in(batch["station"].dictionary, wanted)
    return batch if pc.all(is_wanted).as_py() else batch.filter(is_wanted.take(batch["station"].indices))
