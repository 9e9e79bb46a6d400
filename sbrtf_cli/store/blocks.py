"""Observations in memory, as arrays that are quick to split and merge."""

import pickle
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.read.parsed import MEASURES

SCHEMA = pa.schema(
    [("station", pa.dictionary(pa.int32(), pa.string())), ("timestamp", pa.timestamp("ms"))]
    + [(name, pa.float64()) for name in MEASURES]
)
FILE_NUMBER = "_file"
"""The column that gives the number of a station's or an incident's input file. No user's column can have this name."""
_CODE_BITS = 28
_ONE_FILE, _FILE_PER_MEASURE = ["file"], [f"{name}_file" for name in MEASURES]
_TRAFFIC_MEASURES = ("flow", "speed_mph", "occupancy")

Overwrites = set[tuple[int, int]]
"""Pairs of file numbers: a later file, and one whose values it took over."""


def overwrites(records: pd.DataFrame, keys: Any) -> Overwrites:
    """Return which file overwrites which, if of the records with one key the last is kept."""
    numbers = records[FILE_NUMBER].fillna(0).astype(int)
    last = numbers.groupby(keys).transform("last")
    return set(zip(last[last != numbers].tolist(), numbers[last != numbers].tolist(), strict=True))


@dataclass(frozen=True)
class Block:
    """Rows with station codes and times in seconds. `values` has only the measures that the rows' file gave.

    `files` numbers the input file that each row came from: in one column, or in one per measure if they differ.
    The number is 0 in a store of format 1, and negative for provisional readings.
    """

    station: NDArray[np.int32]
    time: NDArray[np.int64]
    values: dict[str, NDArray[np.float64]]
    files: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Block":
        values = {name: column[rows] for name, column in self.values.items()}
        # Indexing a flat array is several times quicker.
        files = self.files[:, 0][rows][:, None] if self.files.shape[1] == 1 else self.files[rows]
        return Block(self.station[rows], self.time[rows], values, files)

    @property
    def keys(self) -> NDArray[np.int64]:
        """A number for each row that sorts by time and then station."""
        return self.time << _CODE_BITS | self.station

    def without(self, gone: NDArray[np.bool_]) -> "Block":
        """Blank the values marked in a (row, measure) mask, and drop the rows that this leaves with no reading."""
        values = {name: np.where(gone[:, at], np.nan, self.values[name]) for at, name in enumerate(MEASURES)}
        files = np.broadcast_to(self.files, gone.shape)
        survivor = files[np.arange(len(self)), gone.argmin(axis=1)]
        rest = Block(self.station, self.time, values, np.where(gone, survivor[:, None], files))
        return rest[rest.measured | ~gone.any(axis=1)]

    @property
    def measured(self) -> NDArray[np.bool_]:
        return np.logical_or.reduce([~np.isnan(self.values[name]) for name in _TRAFFIC_MEASURES])

    def split(self, labels: NDArray[Any]) -> Iterator[tuple[int, "Block"]]:
        """Yield each label and its rows, in their order. Labels are small whole numbers."""
        if not len(self):
            return
        if (labels == labels[0]).all():
            yield int(labels[0]), self
            return
        order = np.argsort(labels.astype(np.uint16), kind="stable")  # a radix sort, at this width
        edges = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        ordered = self[order]  # in one pass, which is twice as fast as a pass for each label
        for label, (start, end) in enumerate(pairwise(edges)):
            if end > start:
                yield label, ordered[start:end]

    def by_month(self) -> Iterator[tuple[int, "Block"]]:
        first, last = month_of(self.time.min()), month_of(self.time.max())
        if first == last:
            return iter([(first, self)])
        return self.split(self.time.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64))

    @property
    def observed(self) -> NDArray[np.bool_]:
        """Which rows hold a real measurement, rather than nothing or PeMS's estimate."""
        return self.measured & (self.values["observed_pct"] != 0)


def month_of(seconds: Any) -> int:
    return int(np.datetime64(int(seconds), "s").astype("datetime64[M]").astype(np.int64))


class StationCodes:
    """Integer codes for station ids. They hold for one ingest only, and are never stored."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._codes: dict[str, int] = {}

    def of(self, names: Sequence[str]) -> NDArray[np.int32]:
        for name in names:
            if name not in self._codes:
                self._codes[name] = len(self.names)
                self.names.append(name)
        return np.array([self._codes[name] for name in names], np.int32)

    def block(self, table: pa.Table, file: int = 0) -> Block:
        """Convert a table to a block. Its rows get this `file` number unless they have their own."""
        station = table["station"].combine_chunks()
        codes = self.of(station.dictionary.to_pylist())[station.indices.to_numpy()]
        seconds = table["timestamp"].cast(pa.timestamp("s")).to_numpy().view(np.int64)
        values = {name: table[name].to_numpy() for name in MEASURES if name in table.column_names}
        numbers = [table[name].to_numpy() for name in _ONE_FILE + _FILE_PER_MEASURE if name in table.column_names]
        files = np.column_stack(numbers) if numbers else np.broadcast_to(np.int32(file), (len(codes), 1))
        return Block(codes, seconds, values, files)

    def table(self, block: Block) -> pa.Table:
        present = np.bincount(block.station) > 0
        names = pa.array([self.names[code] for code in np.flatnonzero(present)], pa.string())
        station = pa.DictionaryArray.from_arrays((np.cumsum(present, dtype=np.int32) - 1)[block.station], names)
        values = [pa.array(block.values[name], from_pandas=True) for name in MEASURES]
        table = pa.table([station, (block.time * 1000).view("datetime64[ms]"), *values], schema=SCHEMA)
        alike = block.files.shape[1] == 1 or (block.files == block.files[:, :1]).all()
        for place, name in enumerate(_ONE_FILE if alike else _FILE_PER_MEASURE):
            table = table.append_column(name, pa.array(block.files[:, place]))
        return table


class WaitingBlocks:
    """Batches of blocks that wait on disk, in a file that has no name and goes when it is closed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None
        self._batches = 0

    def __len__(self) -> int:
        return self._batches

    def add(self, blocks: list[Block]) -> None:
        self._file = self._file or tempfile.TemporaryFile(dir=self._folder)  # noqa: SIM115 - open until `close`
        pickle.dump(blocks, self._file, pickle.HIGHEST_PROTOCOL)
        self._batches += 1

    def __iter__(self) -> Iterator[list[Block]]:
        if self._file:
            self._file.seek(0)
            for _ in range(self._batches):
                yield pickle.load(self._file)

    def close(self) -> None:
        if self._file:
            self._file.close()


@dataclass(frozen=True)
class Merged:
    block: Block
    changed: NDArray[np.bool_]  # rows that are new or differ from the stored ones
    replaced: int = 0  # times that a row's value gave way to another
    overwrote: Overwrites = field(default_factory=set)


def merge(stored: Sequence[Block], new: Sequence[Block]) -> Merged:
    """Merge blocks into one row per station and time, in time order. A later block's measures overwrite."""
    blocks = [*stored, *new]
    keys = np.concatenate([block.keys for block in blocks])
    edges = list(pairwise(np.cumsum([0, *map(len, blocks)])))
    places: list[Any] = [slice(start, end) for start, end in edges]
    if not (keys[1:] > keys[:-1]).all():
        keys, inverse = np.unique(keys, return_inverse=True)
        places = [inverse[place] for place in places]
    overlapping = len(keys) < edges[-1][1]
    width = len(MEASURES) if overlapping else max(block.files.shape[1] for block in blocks)
    station = (keys & ((1 << _CODE_BITS) - 1)).astype(np.int32)
    values = {name: np.full(len(keys), np.nan) for name in MEASURES}
    rows = Block(station, keys >> _CODE_BITS, values, np.zeros((len(keys), width), np.int32))
    changed = np.ones(len(keys), bool)
    taken = np.zeros(len(keys), bool)
    replaced = np.zeros(len(keys), bool)
    overwrote: Overwrites = set()
    for number, (block, place) in enumerate(zip(blocks, places, strict=True)):
        if number < len(stored):
            changed[place] = False
        if overlapping and (again := taken[place]).any():
            # A provisional reading gives way to a final one, whichever came first.
            wins = again & ~((block.files < 0).all(axis=1) & (rows.files[place] >= 0).any(axis=1))
            overwrote |= _overwrite(rows, place[wins], block[wins], changed, replaced)
            block = block[~again]
            place = place[~again]
        for name, column in block.values.items():
            values[name][place] = column
        rows.files[place] = block.files
        taken[place] = True
    return Merged(rows, changed, int(replaced.sum()), overwrote)


def _overwrite(
    rows: Block, place: NDArray[np.intp], block: Block, changed: NDArray[np.bool_], replaced: NDArray[np.bool_]
) -> Overwrites:
    """Write a block over existing rows, mark those that differ, and return which file overwrote which."""
    if "flow" in block.values and "max_lane_flow" not in block.values:
        # The lanes of a flow that has since been corrected no longer describe it.
        same = rows.values["flow"][place] == block.values["flow"]
        rows.values["max_lane_flow"][place[~same]] = np.nan
    pairs: set[int] = set()
    for name, column in block.values.items():
        old = rows.values[name][place]
        at = MEASURES.index(name)
        had = ~np.isnan(old)
        differs = (old != column) & (had | ~np.isnan(column))
        changed[place] |= differs
        replaced[place] |= differs & had
        files = block.files[:, min(at, block.files.shape[1] - 1)]
        if name in _TRAFFIC_MEASURES:
            pairs.update(pd.unique((abs(files).astype(np.int64) << 32 | abs(rows.files[place, at]))[had]).tolist())
        rows.values[name][place] = column
        rows.files[place, at] = files
    return {divmod(pair, 1 << 32) for pair in pairs}
