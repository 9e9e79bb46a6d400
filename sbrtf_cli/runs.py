"""One corridor's results, and the folder that holds them. docs/outputs.md describes the files."""

import json
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.formats import check_format, with_later_columns
from sbrtf_cli.output import open_for_arrow, read_parquet, write_csv, write_json, write_parquet
from sbrtf_cli.replacing import atomic, delete, together
from sbrtf_cli.tensors.grid import COLUMNS, Cells, Grid

FORMAT_VERSION = 1
_BATCH_ROWS = 2**18
_CELLS = "expected.parquet"
RUN_FILES = (
    "events.csv",
    "events.parquet",
    "event_cells.parquet",
    "faults.csv",
    "faults.parquet",
    "stations.parquet",
    _CELLS,
)
"""The files that every run has, besides run.json."""
RECENT_CELLS = "expected_recent.parquet"
"""The newest days in the form of expected.parquet, which `update` writes to avoid rewriting a long history."""


@dataclass(frozen=True)
class Run:
    """What a detector saw (`grid`), what it took for normal (`expected`, by variable) and what it found.

    `probability` is each cell's probability of being non-recurrent congestion, `cells` lists each event's
    (event_id, station, timestamp), and `info` is the content of run.json.
    """

    grid: Grid
    expected: dict[str, Cells]
    probability: Cells
    events: pd.DataFrame
    cells: pd.DataFrame
    faults: pd.DataFrame
    info: dict[str, Any]


def write_run(folder: Path, run: Run) -> None:
    """Write the run's files, all or none. A folder without run.json is unfinished."""
    with together(marker=folder / "run.json"):
        write_cells(folder / _CELLS, run.grid, run.expected, run.probability)
        _write_tables(folder, run)


def _write_tables(folder: Path, run: Run) -> None:
    grid = run.grid
    extent = {
        "from": grid.first_day.date(),
        "to": grid.days[-1].date(),
        "interval_min": grid.interval_min,
        "stations": grid.shape[0],
        "travel": "increasing" if grid.travel > 0 else "decreasing",
    }
    header = {"format_version": FORMAT_VERSION, "corridor": grid.corridor}
    delete(folder / RECENT_CELLS)
    write_events(folder, run.events, run.cells)
    write_faults(folder, run.faults)
    write_parquet(folder / "stations.parquet", grid.stations)
    write_json(folder / "run.json", header | run.info | {"data": run.info.get("data", {}) | extent})


def write_events(folder: Path, events: pd.DataFrame, cells: pd.DataFrame) -> None:
    write_csv(folder / "events.csv", events)
    write_parquet(folder / "events.parquet", events)
    write_parquet(folder / "event_cells.parquet", cells)


def write_faults(folder: Path, faults: pd.DataFrame) -> None:
    write_csv(folder / "faults.csv", faults)
    write_parquet(folder / "faults.parquet", faults)


def write_cells(path: Path, grid: Grid, expected: dict[str, Cells], probability: Cells) -> None:
    """Write every cell's expected traffic, probability and readings, in order of station and then time."""
    arrays = {f"expected_{COLUMNS[name]}": cells for name, cells in expected.items()}
    arrays["probability"] = probability
    arrays |= {f"observed_{COLUMNS[name]}": cells for name, cells in grid.values.items()}
    times = pa.array(grid.times.as_unit("ms"))
    fields = [("station", pa.string()), ("timestamp", times.type), *((name, pa.float32()) for name in arrays)]
    encoding = {"timestamp": "DELTA_BINARY_PACKED"} | dict.fromkeys(arrays, "BYTE_STREAM_SPLIT")
    options = {"use_dictionary": ["station"], "write_statistics": ["station", "timestamp"], "column_encoding": encoding}
    with (
        atomic(path) as temporary,
        open_for_arrow(temporary, "wb") as file,
        pq.ParquetWriter(file, pa.schema(fields), write_batch_size=16_384, **options) as writer,
    ):
        for index, station in enumerate(grid.stations["station"]):
            values = [_with_nulls(cells[index].ravel()) for cells in arrays.values()]
            writer.write_table(pa.table([pa.repeat(station, len(times)), times, *values], schema=writer.schema))


def _with_nulls(values: NDArray) -> pa.Array:
    """Wrap values for Arrow, with NaN as null. Arrow's own conversion tests them one at a time."""
    values = values.astype(np.float32, copy=False)
    known = np.packbits(~np.isnan(values), bitorder="little")
    return pa.Array.from_buffers(pa.float32(), len(values), [pa.py_buffer(known), pa.py_buffer(values)])


def find_runs(out: Path) -> list[Path]:
    """List the corridor folders under `out`, which may itself be one."""
    folders = [out] if (out / "run.json").is_file() else sorted(path.parent for path in out.glob("*/run.json"))
    if not folders:
        raise SbrtfError(f"{out} holds no finished run. Make one with `sbrtf detect --store DIR --out {out}`.")
    return folders


def last_day_of(info: dict[str, Any]) -> str:
    """Return a run's last day. That of an `update` may be later than the last day of its expected.parquet."""
    return info.get("update", {}).get("recent", {}).get("to") or info["data"]["to"]


def read_info(folder: Path) -> dict[str, Any]:
    """Read a run's run.json, and refuse it if a later release wrote it."""
    try:
        info = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        check_format(folder, info["format_version"], FORMAT_VERSION)
    except (ValueError, KeyError, TypeError) as error:
        raise SbrtfError(f"{folder / 'run.json'} is damaged ({error}). Run `sbrtf detect` again.") from error
    return info


def read_run(folder: Path) -> Run:
    info = read_info(folder)
    data = info["data"]
    try:
        stations, events, cells, faults = (
            read_parquet(folder / f"{name}.parquet") for name in ("stations", "events", "event_cells", "faults")
        )
        shape = len(stations), -1, 1440 // data["interval_min"]
        first_day, arrays = _read_cells(folder / _CELLS, shape)
        with suppress(FileNotFoundError):
            recent_day, recent = _read_cells(folder / RECENT_CELLS, shape)
            arrays = _with_recent(arrays, recent, (recent_day - first_day).days)
    except ValueError as error:
        raise SbrtfError(f"{folder} holds a damaged file ({error}). Run `sbrtf detect` again.") from error

    def variables(prefix: str) -> dict[str, Cells]:
        return {name: arrays[prefix + column] for name, column in COLUMNS.items() if prefix + column in arrays}

    travel = 1 if data["travel"] == "increasing" else -1
    grid = Grid(info["corridor"], stations, travel, first_day, data["interval_min"], variables("observed_"))
    return Run(grid, variables("expected_"), arrays["probability"], with_later_columns(events), cells, faults, info)


def _read_cells(path: Path, shape: tuple[int, int, int]) -> tuple[pd.Timestamp, dict[str, Cells]]:
    """Return the first day of a file that `write_cells` wrote, and its arrays by column name."""
    with open_for_arrow(path) as source, pq.ParquetFile(source) as file:
        first_day = pd.Timestamp(next(file.iter_batches(1, columns=["timestamp"]))["timestamp"][0].as_py())
        names = file.schema_arrow.names[2:]
        arrays = {name: np.empty(file.metadata.num_rows, np.float32) for name in names}
        done = 0
        for batch in file.iter_batches(_BATCH_ROWS, columns=names):
            for name, values in arrays.items():
                values[done : done + len(batch)] = batch[name].to_numpy(zero_copy_only=False)
            done += len(batch)
        return first_day, {name: values.reshape(shape) for name, values in arrays.items()}


def _with_recent(arrays: dict[str, Cells], recent: dict[str, Cells], first: int) -> dict[str, Cells]:
    """Replace the days from number `first` on with the recent ones."""
    blank = np.full_like(recent["probability"], np.nan)
    return {name: np.concatenate([cells[:, :first], recent.get(name, blank)], axis=1) for name, cells in arrays.items()}
