"""The one place that commits a state, and derives the feed and the run's files from it. Doing it twice does no harm."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli.detect.corridor import count_without_speed
from sbrtf_cli.detect.settings import Settings
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.events.delay import cell_delay, split_delay, stretch_mi
from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.output import to_json, write_csv, write_json, write_parquet
from sbrtf_cli.runs import Run, read_info, write_run
from sbrtf_cli.tensors.calendar import holidays_among
from sbrtf_cli.update import feed
from sbrtf_cli.update.history import Judged, outline, recall
from sbrtf_cli.update.ledger import Ledger
from sbrtf_cli.update.state import State, remove_unused, save

_FILES = (
    "events.csv",
    "events.parquet",
    "event_cells.parquet",
    "faults.csv",
    "faults.parquet",
    "stations.parquet",
    "expected.parquet",
)


def commit(state: State, lines: list[dict[str, Any]]) -> State:
    """Make this the corridor's state, and add its lines to the feed. The caller holds the update's lock."""
    path = state.run_folder.parent / feed.FEED
    if lines or (state.info and not path.exists()):
        state = replace(
            state, unpublished={"lines": [to_json(line, None) for line in lines], "offset": feed.size(path)}
        )
    return finish_feed(save(state))


def finish_feed(state: State) -> State:
    """Write the lines that a committed state still holds."""
    if not state.unpublished:
        return state
    feed.append(state.run_folder.parent / feed.FEED, state.unpublished["lines"], state.unpublished["offset"])
    return save(replace(state, unpublished=None))


def publish(state: State, settings: Settings) -> None:
    """Bring the run's files up to a committed state, writing only those that are missing or out of date."""
    written = _written_run(state)
    if state.info and not (written and written.get("run_id") == state.info["run_id"]):
        progress, wanted = written.get("update", {}), state.info["update"]
        if "tables" in progress and "tables" in wanted and progress["cells"] == state.cells_version:
            _write_tables(state, written)
        else:
            _write_all(state, settings)
    remove_unused(state)


def _written_run(state: State) -> dict[str, Any]:
    """Read the run.json of a complete folder."""
    with suppress(FileNotFoundError, SbrtfError):
        if all((state.run_folder / name).exists() for name in _FILES):
            return read_info(state.run_folder)
    return {}


def _info(state: State) -> dict[str, Any]:
    return state.info | {"update": state.info["update"] | {"cells": state.cells_version}}


def _write_tables(state: State, written: dict[str, Any]) -> None:
    """Write the tables that changed, and not expected.parquet, whose cost grows with the history."""
    folder, has, wanted = state.run_folder, written["update"]["tables"], state.info["update"]["tables"]
    if (has["events"], has["cells"]) != (wanted["events"], wanted["cells"]):
        events, cells = Ledger.of(state).standing()
        write_csv(folder / "events.csv", events)
        write_parquet(folder / "events.parquet", events)
        write_parquet(folder / "event_cells.parquet", cells)
    if has["faults"] != wanted["faults"]:
        write_csv(folder / "faults.csv", state.table("faults"))
        write_parquet(folder / "faults.parquet", state.table("faults"))
    write_json(folder / "run.json", written | _info(state) | {"data": written["data"]})


def _write_all(state: State, settings: Settings) -> None:
    history, (events, cells) = recall(replace(state, loaded={}), outline(state)), Ledger.of(state).standing()
    grid, fit, observed = history.grid, history.fit, history.grid.observed
    chosen_days = int((grid.days.day_of_week < (5 if settings.data.days == "weekdays" else 7)).sum())
    totals = {
        "data": {
            "variables": list(fit.expected),
            "days_observed": int(observed.any(axis=(0, 2)).sum()),
            "observed_share": round(float(observed.sum()) / max(observed[:, 0].size * chosen_days, 1), 4),
            "holidays": list(grid.days.date[holidays_among(grid.days, settings.data.holidays)]),
            "stations_without_speed": count_without_speed(grid),
        },
        "flagged_share": round(len(cells) / max(int(observed.sum()), 1), 5),
        "delay": _total_delay(history, cells, settings),
    }
    run = Run(grid, fit.expected, fit.probability, events, cells, state.table("faults"), _info(state) | totals)
    write_run(state.run_folder, run)


def _total_delay(history: Judged, cells: pd.DataFrame, settings: Settings) -> dict[str, float]:
    """Split the history's delay as `detect` does. Each cell's baseline speed is worked back from its delay."""
    grid, options = history.grid, settings.events
    road = TimeSpace.of(grid, history.fit.expected, history.fit.probability)
    station = pd.Index(grid.stations["station"]).get_indexer(cells["station"])
    time = grid.times.get_indexer(cells["timestamp"])
    inside = (station >= 0) & (time >= 0)
    where = station, time = station[inside], time[inside]
    unlimited = cell_delay(road, station, time, np.inf) * stretch_mi(road, station, time, options.bridge_mi)
    delay = cells.reindex(columns=["delay_veh_h"])["delay_veh_h"].to_numpy(float)[inside]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = road.speed[where] / (1 - delay / unlimited)
    # A standstill has no speed to work back from, and a ledger of an earlier release no delay.
    baseline_mph = np.where(share > 0, share, road.expected_speed[where]) * road.free_mph[station]
    return split_delay(road, pd.DataFrame({"station": station, "time": time, "baseline_mph": baseline_mph}), options)
