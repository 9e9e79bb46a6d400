"""Writing observations into each corridor's files, and keeping those files few."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.read.parsed import DAY_S
from sbrtf_cli.store.blocks import Block, Overwrites, StationCodes, merge, month_of
from sbrtf_cli.store.manifest import UNPLACED, Corridor, Manifest, Part, read_table, write_table

FULL_ROWS = 50_000
"""A file of this many rows is worth opening, and is never merged just for tidiness."""

MAX_ROWS = 1_000_000
"""A file is cut at about this many rows, so that merging into it takes bounded memory."""

_FAN_IN = 8
_ROW_GROUP = 1 << 18


class ObservationWriter:
    """Writes new files and enters them in a manifest that is not yet published."""

    def __init__(self, root: Path, manifest: Manifest) -> None:
        self.root = root
        self.manifest = manifest
        self.codes = StationCodes()
        self.replaced = 0
        self.touched: set[str] = set()
        self.overwrote: Overwrites = set()

    def add(self, blocks: list[Block], corridor_of: Mapping[str, str]) -> None:
        """Store blocks, later ones over earlier ones, each row in its station's corridor. Empties the list."""
        places = [corridor_of.get(station, UNPLACED) for station in self.codes.names]
        names, place_of = np.unique(places, return_inverse=True)
        place_of = place_of.astype(np.uint16)
        groups: dict[tuple[str, int], list[Block]] = defaultdict(list)
        while blocks:
            for month, rows in blocks.pop(0).by_month():
                for place, piece in rows.split(place_of[rows.station]):
                    groups[str(names[place]), month].append(piece)
        for name, month in sorted(groups):
            self._add_month(name, groups.pop((name, month)))

    def _overlapping(self, name: str, new: Sequence[Block]) -> list[Part]:
        first = min(block.time.min() for block in new)
        last = max(block.time.max() for block in new)
        parts = self.manifest.corridors.setdefault(name, Corridor()).parts
        return [part for part in parts if part.first <= last and part.last >= first]

    def _add_month(self, name: str, new: Sequence[Block]) -> None:
        """Merge a month's new rows with the files that they overlap: all at once or, if those are large, one by one."""
        old = self._overlapping(name, new)
        if sum(part.rows for part in old) <= MAX_ROWS:
            self._merge(name, new)
            return
        starts = [part.first for part in old[1:]]
        by_part: dict[int, list[Block]] = defaultdict(list)
        for block in new:
            for number, piece in block.split(np.searchsorted(starts, block.time, "right")):
                by_part[number].append(piece)
        for number in sorted(by_part):
            self._merge(name, by_part.pop(number))

    def _merge(self, name: str, new: Sequence[Block]) -> None:
        old = self._overlapping(name, new)
        corridor = self.manifest.corridors[name]
        merged = merge([self._read(part) for part in old], new)
        if not (merged.changed.any() or merged.overwrote):
            return
        self.replaced += merged.replaced
        self.overwrote |= merged.overwrote
        self._replace(name, old, merged.block)
        self._mark_days_changed(name, merged.block.time[merged.changed])
        present = (self.codes.names[code] for code in np.flatnonzero(np.bincount(merged.block.station)))
        corridor.stations = sorted({*corridor.stations, *present})

    def move_stations(self, corridor_of: Mapping[str, str]) -> None:
        """Move the rows of stations whose corridor has become known, or has changed."""
        for name, corridor in list(self.manifest.corridors.items()):
            leaving = {station for station in corridor.stations if corridor_of.get(station, UNPLACED) != name}
            if not leaving:
                continue
            for part in list(corridor.parts):
                block = self._read(part)
                moves = np.isin(block.station, self.codes.of(sorted(leaving)))
                if moves.any():
                    self._replace(name, [part], block[~moves])
                    self._mark_days_changed(name, block.time[moves])
                    self.add([block[moves]], corridor_of)
            corridor.stations = sorted(set(corridor.stations) - leaving)
            if not corridor.parts:
                del self.manifest.corridors[name]

    def remove(self, choose: Callable[[Block], NDArray[np.bool_]], first: int, last: int) -> int:
        """Take out the values between two times that `choose` marks by row and measure. Returns the rows dropped."""
        dropped = 0
        for name, corridor in list(self.manifest.corridors.items()):
            before = set(corridor.parts)
            for part in [part for part in corridor.parts if part.first <= last and part.last >= first]:
                block = self._read(part)
                if (gone := choose(block)).any():
                    rest = block.without(gone)
                    dropped += len(block) - len(rest)
                    self._replace(name, [part], rest)
                    self._mark_days_changed(name, block.time[gone.any(axis=1)])
            if not corridor.parts:
                del self.manifest.corridors[name]
            elif set(corridor.parts) != before:
                columns = (read_table(self.root, part.file, ["station"])["station"] for part in corridor.parts)
                corridor.stations = sorted({id_ for column in columns for id_ in column.unique().to_pylist()})
        return dropped

    def compact(self) -> None:
        """Merge the small files of the corridors that have changed."""
        for name in self.touched & self.manifest.corridors.keys():
            while run := _next_merge(self.manifest.corridors[name].parts):
                self._replace(name, run, merge([self._read(part) for part in run], []).block)

    def _read(self, part: Part) -> Block:
        return self.codes.block(read_table(self.root, part.file))

    def _mark_days_changed(self, name: str, times: np.ndarray) -> None:
        if not len(times):
            return
        first = times.min() // DAY_S
        days = (first + np.flatnonzero(np.bincount(times // DAY_S - first))).astype("datetime64[D]").astype(str)
        self.manifest.corridors[name].days |= dict.fromkeys(days.tolist(), self.manifest.revision)
        self.touched.add(name)

    def _replace(self, name: str, old: Iterable[Part], block: Block) -> None:
        corridor = self.manifest.corridors[name]
        parts = set(corridor.parts).difference(old)
        # Cut evenly, and between two times, since files must not overlap.
        pieces = math.ceil(len(block) / MAX_ROWS)
        cuts = {int(block.time.searchsorted(block.time[len(block) * piece // pieces])) for piece in range(pieces)}
        for start, end in pairwise(sorted({*cuts, len(block)})):
            parts.add(_write_part(self.root, name, block[start:end], self.codes.table(block[start:end])))
        corridor.parts = sorted(parts, key=lambda part: part.first)


def _write_part(root: Path, corridor: str, block: Block, table: pa.Table) -> Part:
    first, last = int(block.time[0]), int(block.time[-1])
    stem = f"observations/{corridor}/{np.datetime64(first, 's').astype('datetime64[D]')}"
    file = write_table(root, stem, table, row_group_size=_ROW_GROUP, write_statistics=["timestamp"])
    observed = block.time[block.observed]
    return Part(file, first, last, len(block), len(observed), int(observed[-1]) if len(observed) else None)


def _next_merge(parts: Sequence[Part]) -> list[Part]:
    """Return a run of neighbouring small files that should be merged next, or an empty list.

    In a past month, any two do. The newest month is still growing, so there it takes eight of about one size: a row is
    then rewritten a few times in all, not once per ingest.
    """
    newest = month_of(parts[-1].first)
    for (month, small), group in groupby(parts, lambda part: (month_of(part.first), part.rows < FULL_ROWS)):
        run = list(group)
        if not small or len(run) < 2:
            continue
        if month < newest:
            return run
        for size in sorted(set(map(_size_class, run))):
            for fits, members in groupby(run, lambda part, size=size: _size_class(part) <= size):  # type: ignore[misc]
                peers = list(members)
                if fits and sum(_size_class(part) == size for part in peers) >= _FAN_IN:
                    return peers
        if len(run) > _FAN_IN**2:  # files of alternating sizes would otherwise never be merged
            return run
    return []


def _size_class(part: Part) -> int:
    return int(math.log2(part.rows) // math.log2(_FAN_IN))
