"""Every day's cells as last judged. They are kept in sheets of consecutive days, so an update rewrites only its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.methods import Fit
from sbrtf_cli.tensors.grid import COLUMNS, Cells, Grid
from sbrtf_cli.tensors.screening import spells_of
from sbrtf_cli.update.state import Memory

_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Judged:
    """Readings, and what was made of them."""

    grid: Grid
    fit: Fit


def remember(memory: Memory, judged: Judged, days: NDArray[np.bool_]) -> None:
    """Keep these days of the grid in place of whatever was kept for them."""
    grid, state = judged.grid, memory.state
    layers = {f"observed.{name}": cells for name, cells in grid.values.items()}
    layers |= {f"expected.{name}": cells for name, cells in judged.fit.expected.items()}
    layers |= {"probability": judged.fit.probability, "stations": grid.stations["station"].to_numpy(str)}
    for _, first, after in zip(*spells_of(days[None]), strict=True):
        kept = [piece for sheet in state.sheets for piece in _outside(memory, sheet, grid.days[first], after - first)]
        state.sheets = [*kept, _save(memory, layers, grid.first_day, first, after)]
    state.sheets.sort(key=lambda sheet: sheet["first"])
    known = pd.concat([memory.table("stations"), grid.stations]) if memory.has("stations") else grid.stations
    known = known.drop_duplicates("station", keep="last").assign(along=lambda table: grid.travel * table["postmile"])
    memory.save_table("stations", known.sort_values(["along", "station"]).drop(columns="along"))
    state.travel, state.interval_min = grid.travel, grid.interval_min


def _save(memory: Memory, layers: dict[str, NDArray], origin: pd.Timestamp, first: int, after: int) -> dict:
    piece = {name: cells if name == "stations" else cells[:, first:after] for name, cells in layers.items()}
    day = origin + int(first) * _DAY
    return {"first": f"{day:%Y-%m-%d}", "days": int(after - first), "file": memory.save_arrays("days", piece)}


def _outside(memory: Memory, sheet: dict, first_day: pd.Timestamp, days: int) -> Iterator[dict]:
    """What is left of a sheet without these days."""
    origin = pd.Timestamp(sheet["first"])
    low = (first_day - origin).days
    if low >= sheet["days"] or low + days <= 0:
        yield sheet
        return
    for first, after in ((0, low), (low + days, sheet["days"])):
        if first < after:
            yield _save(memory, memory.arrays(sheet["file"]), origin, first, after)


def recall(memory: Memory, like: Grid) -> Judged:
    """What is kept for this grid's stations and days, NaN where there is nothing. It has at least its variables."""
    layers: dict[str, Cells] = {}

    def layer(name: str) -> Cells:
        if name not in layers:
            layers[name] = np.full(like.shape, np.nan, np.float32)
        return layers[name]

    ids = pd.Index(like.stations["station"])
    for sheet in memory.state.sheets:
        offset = (pd.Timestamp(sheet["first"]) - like.first_day).days
        first, after = max(offset, 0), min(offset + sheet["days"], like.shape[1])
        if first < after:
            saved = memory.arrays(sheet["file"])
            rows = ids.get_indexer(saved.pop("stations"))
            for name, cells in saved.items():
                layer(name)[rows[rows >= 0], first:after] = cells[rows >= 0, first - offset : after - offset]
    names = [name for name in COLUMNS if name in like.values or f"observed.{name}" in layers]
    observed, expected = ({name: layer(f"{part}.{name}") for name in names} for part in ("observed", "expected"))
    return Judged(replace(like, values=observed), Fit(expected, layer("probability")))


def outline(memory: Memory) -> Grid:
    """A grid over all the stations and days kept, which holds no readings and takes no memory."""
    state, stations = memory.state, memory.table("stations")
    assert state.interval_min
    first = pd.Timestamp(state.sheets[0]["first"])
    days = (pd.Timestamp(state.sheets[-1]["first"]) - first).days + state.sheets[-1]["days"]
    blank = np.broadcast_to(np.float32(np.nan), (len(stations), days, 1440 // state.interval_min))
    return Grid(memory.run_folder.name, stations, state.travel, first, state.interval_min, {"none": blank})


def differences(grid: Grid, kept: Grid) -> NDArray[np.bool_]:
    """For each (day, interval), whether any reading is not the one that was judged."""
    pairs = ((cells, kept.values[name]) for name, cells in grid.values.items())
    return np.logical_or.reduce([((new != old) & ((new == new) | (old == old))).any(axis=0) for new, old in pairs])
