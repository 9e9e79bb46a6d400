"""Every day's cells as last judged. They are kept in blocks of consecutive days, so an update rewrites only its own."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.detect.methods import Fit
from sbrtf_cli.tensors.grid import COLUMNS, Cells, Grid
from sbrtf_cli.tensors.screening import spells_of
from sbrtf_cli.update.state import State, pack

DAY = pd.Timedelta(days=1)
_SINGLE_DAYS = 2  # the newest days are read at every update, so each has a block of its own


@dataclass(frozen=True)
class Judged:
    """Readings, and what was made of them."""

    grid: Grid
    fit: Fit

    def from_day(self, day: pd.Timestamp) -> "Judged":
        first = max((day - self.grid.first_day).days, 0)
        expected = {name: cells[:, first:] for name, cells in self.fit.expected.items()}
        return Judged(days_of(self.grid, first, None), Fit(expected, self.fit.probability[:, first:]))


def days_of(grid: Grid, first: int, after: int | None) -> Grid:
    values = {name: cells[:, first:after] for name, cells in grid.values.items()}
    return replace(grid, first_day=grid.first_day + first * DAY, values=values)


def with_days(state: State, judged: Judged, days: NDArray[np.bool_]) -> State:
    """Keep these days of the grid in place of whatever was kept for them."""
    grid = judged.grid
    layers: dict[str, NDArray] = {f"observed.{name}": cells for name, cells in grid.values.items()}
    layers |= {f"expected.{name}": cells for name, cells in judged.fit.expected.items()}
    layers |= {"probability": judged.fit.probability, "stations": grid.stations["station"].to_numpy(str)}
    for _, first, after in zip(*spells_of(days[None]), strict=True):
        state = _without_days(state, grid.days[first], after - first)
        for span in pairwise(sorted({first, *range(max(first, after - _SINGLE_DAYS), after + 1)})):
            state = _with_block(state, layers, grid.first_day, *span)
    if state.has("stations") and state.table("stations").to_csv() == grid.stations.to_csv():
        return replace(state, travel=grid.travel)
    known = pd.concat([state.table("stations"), grid.stations]) if state.has("stations") else grid.stations
    known = known.drop_duplicates("station", keep="last")
    known = known.iloc[np.lexsort((known["station"].to_numpy(str), grid.travel * known["postmile"].to_numpy(float)))]
    return replace(state.with_table("stations", known), travel=grid.travel, interval_min=grid.interval_min)


def _with_block(state: State, layers: dict[str, NDArray], origin: pd.Timestamp, first: int, after: int) -> State:
    piece = {name: cells if name == "stations" else cells[:, first:after] for name, cells in layers.items()}
    file, content = pack("days", piece)
    block = {"first": f"{origin + int(first) * DAY:%Y-%m-%d}", "days": int(after - first), "file": file}
    blocks = sorted([*state.sheets, block], key=lambda block: block["first"])
    return replace(state, sheets=blocks, unsaved=state.unsaved | {file: content})


def _without_days(state: State, first_day: pd.Timestamp, days: int) -> State:
    for block, offset in _overlapping(state, first_day, days):
        state = replace(state, sheets=[other for other in state.sheets if other is not block])
        for first, after in ((0, -offset), (days - offset, block["days"])):
            if first < after:
                state = _with_block(state, state.arrays(block["file"]), pd.Timestamp(block["first"]), first, after)
    return state


def _overlapping(state: State, first_day: pd.Timestamp, days: int) -> list[tuple[dict, int]]:
    """List the blocks that hold any of these days, each with the number of days by which it begins later."""
    firsts = np.array([block["first"] for block in state.sheets], "datetime64[D]")
    offsets = (firsts - np.datetime64(first_day.date())).astype(int).tolist()
    return [(block, at) for block, at in zip(state.sheets, offsets, strict=True) if -block["days"] < at < days]


def recall(state: State, like: Grid) -> Judged:
    """Give what is kept for this grid's stations and days, NaN where there is nothing, with at least its variables."""
    layers: dict[str, Cells] = {}

    def layer(name: str) -> Cells:
        if name not in layers:
            layers[name] = np.full(like.shape, np.nan, np.float32)
        return layers[name]

    ids = pd.Index(like.stations["station"])
    for block, offset in _overlapping(state, like.first_day, like.shape[1]):
        first, after = max(offset, 0), min(offset + block["days"], like.shape[1])
        saved = state.arrays(block["file"])
        rows = ids.get_indexer(saved.pop("stations"))
        for name, cells in saved.items():
            layer(name)[rows[rows >= 0], first:after] = cells[rows >= 0, first - offset : after - offset]
    names = [name for name in COLUMNS if name in like.values or f"observed.{name}" in layers]
    observed, expected = ({name: layer(f"{part}.{name}") for name in names} for part in ("observed", "expected"))
    return Judged(replace(like, values=observed), Fit(expected, layer("probability")))


def outline(state: State, since: pd.Timestamp | None = None) -> Grid:
    """Make a grid over the stations and days kept, which holds no readings and takes no memory."""
    assert state.interval_min
    stations, first = state.table("stations"), pd.Timestamp(state.sheets[0]["first"])
    last = pd.Timestamp(state.sheets[-1]["first"]) + (state.sheets[-1]["days"] - 1) * DAY
    first = min(max(first, (since or first).normalize()), last)
    blank = np.broadcast_to(np.float32(np.nan), (len(stations), (last - first).days + 1, 1440 // state.interval_min))
    return Grid(state.corridor, stations, state.travel, first, state.interval_min, {"none": blank})
