"""Taking out of a store what some files put in."""

import datetime as dt
import json
import logging
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from sbrtf_cli.read.conditions import condition_kinds
from sbrtf_cli.read.errors import BadFileError
from sbrtf_cli.read.files import read_file
from sbrtf_cli.read.parsed import MEASURES, ParsedTable, incident_keys
from sbrtf_cli.store import incidents
from sbrtf_cli.store.blocks import FILE_NUMBER, Block
from sbrtf_cli.store.manifest import Manifest
from sbrtf_cli.store.observations import ObservationWriter
from sbrtf_cli.store.options import IngestSettings, options_as_recorded
from sbrtf_cli.store.seen import FileRecord, Fingerprint, SeenFiles

log = logging.getLogger(__name__)


def unnumbered_tables(entry: FileRecord, path: Path, request: IngestSettings) -> list[ParsedTable]:
    """Read again the tables that a file gave to a store of format 1, which did not record its rows' files."""
    if entry.number:
        return []
    mapping_digest = json.loads(entry.settings).get("columns")
    if (
        not path.is_file()
        or Fingerprint(path).digest != entry.digest
        or mapping_digest not in (None, request.mapping_digest)
    ):
        raise BadFileError(
            str(path),
            "was ingested by an older sbrtf, so its rows can be found only by reading it as it was then. Give "
            "--remove with that content and the same --columns, or ingest into a new store.",
        )
    tables = read_file(path, options_as_recorded(entry.settings), request.mapping if mapping_digest else None)
    return [table for table in tables if isinstance(table, ParsedTable)]


@dataclass
class Removal:
    """The files whose rows are to go.

    Rows are known by their file's number. Format 1 kept none, so such a file is read once more, and its `unnumbered`
    tables say which rows were its own.
    """

    entries: list[FileRecord] = field(default_factory=list)
    unnumbered: list[ParsedTable] = field(default_factory=list)
    removed: Counter[str] = field(default_factory=Counter)
    _emptied: set[int] = field(default_factory=set)  # files whose observations nothing new took over

    @property
    def _numbers(self) -> list[int]:
        return [entry.number for entry in self.entries if entry.number]

    def from_observations(self, writer: ObservationWriter) -> None:
        """Remove the files' observations.

        This runs after the new rows are in, so that what they overwrite with the same values counts as unchanged.
        """
        blocks = [writer.codes.block(table.observations) for table in self.unnumbered if table.observations]
        times = [time for entry in self.entries for time in (entry.first, entry.last) if time]
        times += [int(time) for block in blocks for time in (block.time.min(), block.time.max())]
        old = [[block.keys for block in blocks if name in block.values] for name in MEASURES]
        old_keys = [np.concatenate(keys) if keys else np.array([], np.int64) for keys in old]

        def choose(block: Block) -> NDArray[np.bool_]:
            files = np.broadcast_to(abs(block.files), (len(block), len(MEASURES)))
            gone = np.isin(files, self._numbers)
            if blocks:
                gone |= (files == 0) & np.column_stack([np.isin(block.keys, keys) for keys in old_keys])
            values = np.column_stack([block.values[name] for name in MEASURES])
            self._emptied.update(np.unique(files[gone & ~np.isnan(values)]).tolist())
            return gone

        if times:
            self.removed["observations"] += writer.remove(choose, min(times), max(times))

    def from_stations(self, records: pd.DataFrame) -> pd.DataFrame:
        gone = records[FILE_NUMBER].isin(self._numbers)
        for table in self.unnumbered:
            if table.stations is not None and table.observations is None:
                snapshot = (records["as_of"] == table.stations["as_of"].max()) & records[FILE_NUMBER].isna()
                gone |= snapshot & records["station"].isin(table.stations["station"])
        self.removed["station records"] += int(gone.sum())
        return records[~gone].reset_index(drop=True)

    def from_incidents(self, root: Path, manifest: Manifest) -> None:
        logs = [table.incidents for table in self.unnumbered if table.incidents is not None]
        keys = {key for table in logs for key in incident_keys(table)}

        def choose(records: pd.DataFrame) -> pd.Series:
            numbers = records[FILE_NUMBER]
            return numbers.isin(self._numbers) | (numbers.isna() & incident_keys(records).isin(keys))

        if logs or any(entry.log_days for entry in self.entries):
            self.removed["incidents"] += incidents.remove(root, manifest, choose)

    def from_log_days(self, root: Path, manifest: Manifest, seen: SeenFiles) -> None:
        """Remove the days that the files' logs covered, but for those that another file or a record still covers."""
        gone = [days for entry in self.entries for days in entry.logged]
        gone += [[source, *map(str, days)] for table in self.unnumbered for source, days in table.log_days.items()]
        if not gone:
            return
        for source, first, last in gone:
            incidents.drop_log_days(manifest, source, first, last)
        others = [*seen.kept(pc.field("log_days").is_valid()).values(), *seen.new]
        for source, first, last in (days for entry in others for days in entry.logged):
            incidents.add_log_days(manifest, source, (dt.date.fromisoformat(first), dt.date.fromisoformat(last)))
        records = incidents.load(root, manifest)
        records = records[condition_kinds(records).isna()]
        for source, first, last in gone:
            days = records["start"][(records["source"] == source) & ~records["planned"]].dt.date.unique()
            for day in days:
                if first <= str(day) <= last:
                    incidents.add_log_days(manifest, source, (day, day))

    def allow_rereading_overwritten(self, seen: SeenFiles) -> None:
        """Let the files whose values a removed file had overwritten be read again, since those values are lost."""
        places = {entry.place for entry in seen.new}
        digests = {entry.digest for entry in seen.new}
        emptied = [
            entry
            for entry in self.entries
            if entry.number in self._emptied or not (entry.place in places or entry.digest in digests)
        ]
        numbers = {number for entry in emptied for number in entry.overwrote or ()}
        earlier = seen.kept(pc.field("number").isin(sorted(numbers))) if numbers else {}
        seen.allow_rereading(earlier)
        if names := list(dict.fromkeys(entry.name for entry in earlier.values())):
            named = names[0] if len(names) == 1 else f"{names[0]} and {len(names) - 1} more files"
            log.warning("what was taken out had replaced values from %s. To get those back, ingest again.", named)
        if 0 in numbers:
            log.warning(
                "what was taken out had replaced values that an older sbrtf stored. To get those back, ingest their "
                "files again with --force."
            )
