"""Each day's readings, expected traffic and probabilities, as kept in a corridor's state.

They are stored in blocks of consecutive days, so that an update rewrites only the days that it changes.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.model.methods import Fit
from sbrtf_cli.tensors.grid import COLUMNS, Cells, Grid
from sbrtf_cli.tensors.screening import spells_of
from sbrtf_cli.update.state import CorridorState, pack

DAY = pd.Timedelta(days=1)
_SINGLE_DAYS = 2  # the newest days are read at every update, so each has a block of its own


@dataclass(frozen=True)
class ScoredDays:
    """Readings, with the expected traffic and the probabilities that a model gave them."""

    grid: Grid
    fit: Fit

    def from_day(self, day: pd.Timestamp) -> "ScoredDays":
        first = max((day - self.grid.first_day).days, 0)
        expected = {name: cells[:, first:] for name, cells in self.fit.expected.items()}
        return ScoredDays(days_of(self.grid, first, None), Fit(expected, self.fit.probability[:, first:]))


def days_of(grid: Grid, first: int, after: int | None) -> Grid:
    """Return the grid's days from number `first` up to `after`."""
    values = {name: cells[:, first:after] for name, cells in grid.values.items()}
    return replace(grid, first_day=grid.first_day + first * DAY, values=values)


def with_days(state: CorridorState, scored: ScoredDays, days: NDArray[np.bool_]) -> CorridorState:
    """Return the state with these days of the grid in place of whatever it held for them."""
    grid = scored.grid
    layers: dict[str, NDArray] = {f"observed.{name}": cells for name, cells in grid.values.items()}
    layers |= {f"expected.{name}": cells for name, cells in scored.fit.expected.items()}
    layers |= {"probability": scored.fit.probability, "stations": grid.stations["station"].to_numpy(str)}
    for _, first, after in zip(*spells_of(days[None]), strict=True):
        state = _without_days(state, grid.days[first], after - first)
        for span in pairwise(sorted({first, *range(max(first, after - _SINGLE_DAYS), after + 1)})):
            state = _with_block(state, layers, grid.first_day, *span)
    if state.has("stations") and _as_text(state.table("stations")) == _as_text(grid.stations):
        return replace(state, travel=grid.travel)
    known = pd.concat([state.table("stations"), grid.stations]) if state.has("stations") else grid.stations
    known = known.drop_duplicates("station", keep="last")
    known = known.iloc[np.lexsort((known["station"].to_numpy(str), grid.travel * known["postmile"].to_numpy(float)))]
    return replace(state.with_table("stations", known), travel=grid.travel, interval_min=grid.interval_min)


def _as_text(table: pd.DataFrame) -> str:
    """Return a table's values in a form that compares equal whatever their types of missing value."""
    return str([[None if pd.isna(value) else value for value in column.tolist()] for _, column in table.items()])


def _with_block(
    state: CorridorState, layers: dict[str, NDArray], origin: pd.Timestamp, first: int, after: int
) -> CorridorState:
    piece = {name: cells if name == "stations" else cells[:, first:after] for name, cells in layers.items()}
    file, content = pack("days", piece)
    block = {"first": f"{origin + int(first) * DAY:%Y-%m-%d}", "days": int(after - first), "file": file}
    blocks = sorted([*state.day_blocks, block], key=lambda block: block["first"])
    return replace(state, day_blocks=blocks, unsaved=state.unsaved | {file: content})


def _without_days(state: CorridorState, first_day: pd.Timestamp, days: int) -> CorridorState:
    for block, offset in _overlapping(state, first_day, days):
        state = replace(state, day_blocks=[other for other in state.day_blocks if other is not block])
        for first, after in ((0, -offset), (days - offset, block["days"])):
            if first < after:
                state = _with_block(state, state.arrays(block["file"]), pd.Timestamp(block["first"]), first, after)
    return state


def _overlapping(state: CorridorState, first_day: pd.Timestamp, days: int) -> list[tuple[dict, int]]:
    """List the blocks that hold any of these days, each with the number of days by which it begins later."""
    firsts = np.array([block["first"] for block in state.day_blocks], "datetime64[D]")
    offsets = (firsts - np.datetime64(first_day.date())).astype(int).tolist()
    return [(block, at) for block, at in zip(state.day_blocks, offsets, strict=True) if -block["days"] < at < days]


def load_days(state: CorridorState, like: Grid) -> ScoredDays:
    """Load the stored cells for this grid's stations and days, with at least its variables; NaN where none."""
    layers: dict[str, Cells] = {}

    def layer(name: str) -> Cells:
        if name not in layers:
            layers[name] = np.full(like.shape, np.nan, np.float32)
        return layers[name]

    row_of = {station: row for row, station in enumerate(like.stations["station"].tolist())}
    for block, offset in _overlapping(state, like.first_day, like.shape[1]):
        first, after = max(offset, 0), min(offset + block["days"], like.shape[1])
        saved = state.arrays(block["file"])
        rows = np.array([row_of.get(station, -1) for station in saved.pop("stations").tolist()])
        for name, cells in saved.items():
            layer(name)[rows[rows >= 0], first:after] = cells[rows >= 0, first - offset : after - offset]
    names = [name for name in COLUMNS if name in like.values or f"observed.{name}" in layers]
    observed, expected = ({name: layer(f"{part}.{name}") for name in names} for part in ("observed", "expected"))
    return ScoredDays(replace(like, values=observed), Fit(expected, layer("probability")))


def stored_span(state: CorridorState) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and the last day that the state holds."""
    first, last = state.day_blocks[0], state.day_blocks[-1]
    return pd.Timestamp(first["first"]), pd.Timestamp(last["first"]) + (last["days"] - 1) * DAY


def exceeds_window(state: CorridorState, window_days: int) -> bool:
    """Return whether the state holds more than the window's days and today."""
    first, last = stored_span(state)
    return (last - first).days > window_days


def empty_grid(state: CorridorState, since: pd.Timestamp | None = None) -> Grid:
    """Return a grid over the stored stations and days, which holds no readings and takes no memory."""
    assert state.interval_min
    stations = state.table("stations")
    first, last = stored_span(state)
    first = min(max(first, (since or first).normalize()), last)
    blank = np.broadcast_to(np.float32(np.nan), (len(stations), (last - first).days + 1, 1440 // state.interval_min))
    return Grid(state.corridor, stations, state.travel, first, state.interval_min, {"none": blank})
