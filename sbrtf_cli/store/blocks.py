"""Observations in memory, as arrays that are quick to split and merge."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from sbrtf_cli.read import MEASURES

SCHEMA = pa.schema(
    [("station", pa.dictionary(pa.int32(), pa.string())), ("timestamp", pa.timestamp("ms"))]
    + [(name, pa.float64()) for name in MEASURES]
)
DAY_S = 86400
_CODE_BITS = 28


@dataclass(frozen=True)
class Block:
    """Rows with station codes and times in seconds. `values` has only the measures that the rows' file gave."""

    station: NDArray[np.int32]
    time: NDArray[np.int64]
    values: dict[str, NDArray[np.float64]]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Block":
        return Block(self.station[rows], self.time[rows], {name: column[rows] for name, column in self.values.items()})

    def split(self, labels: NDArray[Any]) -> Iterator[tuple[int, "Block"]]:
        """The rows of each label, in their order. Labels are small whole numbers."""
        if not len(self):
            return
        if (labels == labels[0]).all():
            yield int(labels[0]), self
            return
        order = np.argsort(labels.astype(np.uint16), kind="stable")  # a radix sort, at this width
        edges = np.concatenate([[0], np.cumsum(np.bincount(labels))])
        for label, (start, end) in enumerate(pairwise(edges)):
            if end > start:
                yield label, self[order[start:end]]

    def by_month(self) -> Iterator[tuple[int, "Block"]]:
        first, last = month_of(self.time.min()), month_of(self.time.max())
        if first == last:
            return iter([(first, self)])
        return self.split(self.time.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64))

    @property
    def observed(self) -> NDArray[np.bool_]:
        """Rows that hold a measurement rather than nothing or PeMS's estimate."""
        measured = [~np.isnan(self.values[name]) for name in ("flow", "speed_mph", "occupancy")]
        return np.logical_or.reduce(measured) & (self.values["observed_pct"] != 0)


def month_of(seconds: Any) -> int:
    return int(np.datetime64(int(seconds), "s").astype("datetime64[M]").astype(np.int64))


class StationCodes:
    """Numbers for station ids, good for the length of one ingest."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self._codes: dict[str, int] = {}

    def of(self, names: Sequence[str]) -> NDArray[np.int32]:
        for name in names:
            if name not in self._codes:
                self._codes[name] = len(self.names)
                self.names.append(name)
        return np.array([self._codes[name] for name in names], np.int32)

    def block(self, table: pa.Table) -> Block:
        station = table["station"].combine_chunks()
        codes = self.of(station.dictionary.to_pylist())[station.indices.to_numpy()]
        seconds = table["timestamp"].cast(pa.timestamp("s")).to_numpy().view(np.int64)
        return Block(codes, seconds, {name: table[name].to_numpy() for name in MEASURES if name in table.column_names})

    def table(self, block: Block) -> pa.Table:
        present = np.bincount(block.station) > 0
        names = pa.array([self.names[code] for code in np.flatnonzero(present)], pa.string())
        station = pa.DictionaryArray.from_arrays((np.cumsum(present, dtype=np.int32) - 1)[block.station], names)
        values = [pa.array(block.values[name], from_pandas=True) for name in MEASURES]
        return pa.table([station, (block.time * 1000).view("datetime64[ms]"), *values], schema=SCHEMA)


@dataclass(frozen=True)
class Merged:
    block: Block
    changed: NDArray[np.bool_]  # rows that are new or differ from the stored ones
    replaced: int  # times that a row's value gave way to another


def merge(stored: Sequence[Block], new: Sequence[Block]) -> Merged:
    """One row per station and time, in time order. Each block overwrites the measures that it has."""
    blocks = [*stored, *new]
    keys = np.concatenate([block.time << _CODE_BITS | block.station for block in blocks])
    edges = list(pairwise(np.cumsum([0, *map(len, blocks)])))
    places: list[Any] = [slice(start, end) for start, end in edges]
    if not (keys[1:] > keys[:-1]).all():
        keys, inverse = np.unique(keys, return_inverse=True)
        places = [inverse[place] for place in places]
    overlapping = len(keys) < edges[-1][1]
    values = {name: np.full(len(keys), np.nan) for name in MEASURES}
    changed, replaced = np.ones(len(keys), bool), np.zeros(len(keys), bool)
    for number, (block, place) in enumerate(zip(blocks, places, strict=True)):
        is_new = number >= len(stored)
        if not is_new:
            changed[place] = False
        if is_new and overlapping and "flow" in block.values and "max_lane_flow" not in block.values:
            # The lanes of a flow that has since been corrected no longer describe it.
            same = values["flow"][place] == block.values["flow"]
            values["max_lane_flow"][place] = np.where(same, values["max_lane_flow"][place], np.nan)
        for name, column in block.values.items():
            if is_new and overlapping:
                old = values[name][place]
                had = ~np.isnan(old)
                differs = (old != column) & (had | ~np.isnan(column))
                changed[place] |= differs
                replaced[place] |= differs & had
            values[name][place] = column
    station = (keys & ((1 << _CODE_BITS) - 1)).astype(np.int32)
    return Merged(Block(station, keys >> _CODE_BITS, values), changed, int(replaced.sum()))
