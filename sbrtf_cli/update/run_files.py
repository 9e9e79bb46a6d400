"""Writing a corridor's run folder from its committed state. Repeating it does no harm.

expected.parquet holds the whole history, so it is rewritten only at a refit, after a change to an older day, and when
an event ends or a day begins; `defer_rewrite` skips those last two on a long history. Otherwise the newest days go into
a small file that `read_run` lays over it.
run.json records what was written under `update`, so that the next call knows what is out of date.
"""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd

from sbrtf_cli.detect.corridor import describe_data
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.events.delay import DELAY_PARTS, delay_entry, split_delay
from sbrtf_cli.events.stored import stored_cells, stored_diagram
from sbrtf_cli.model.fitting import count_days_observed
from sbrtf_cli.output import write_json
from sbrtf_cli.replacing import together
from sbrtf_cli.runs import RECENT_CELLS, RUN_FILES, Run, read_info, write_cells, write_events, write_faults, write_run
from sbrtf_cli.settings import Settings
from sbrtf_cli.tensors.calendar import holidays_among
from sbrtf_cli.update.cumulative import CumulativeEvents
from sbrtf_cli.update.history import DAY, ScoredDays, empty_grid, exceeds_window, load_days
from sbrtf_cli.update.settings import Setup
from sbrtf_cli.update.state import CorridorState, digest, remove_unused


def publish(state: CorridorState, setup: Setup) -> None:
    """Write the run's files that are missing or out of date, and delete the state's unused ones."""
    try:
        written = _written_info(state)
        if state.info and written.get("run_id") != state.info["run_id"]:
            if _needs_all(state, written, setup):
                _write_all(state, setup.detection)
            else:
                _write_changes(state, written, setup.detection)
    finally:
        remove_unused(state)


def _written_info(state: CorridorState) -> dict[str, Any]:
    """Read the folder's run.json, or return nothing if the folder is incomplete."""
    with suppress(FileNotFoundError, SbrtfError):
        info = read_info(state.run_folder)
        has_recent = info.get("update", {}).get("recent", {}).get("to")
        if all((state.run_folder / name).exists() for name in (*RUN_FILES, *([RECENT_CELLS] if has_recent else []))):
            return info
    return {}


def _needs_all(state: CorridorState, written: dict[str, Any], setup: Setup) -> bool:
    """Return whether expected.parquet must be rewritten."""
    progress = written.get("update", {})
    if "recent" not in progress or progress["recent"]["older"] != _older_digest(state, progress["recent"]["from"]):
        return True
    deferred = setup.update.defer_rewrite and exceeds_window(state, setup.update.window_days)
    return progress["cells"] != state.cells_version and not deferred


def _older_digest(state: CorridorState, recent_from: str) -> str:
    """Return a digest of the state's format, the last refit, the stations, and the days before the recent ones."""
    blocks = [block["file"] for block in state.day_blocks if block["first"] < recent_from]
    refit = state.refit_tried, state.files.get("model")
    return digest(json.dumps([state.format_version, refit, state.files["stations"], blocks]))


def _info(state: CorridorState, recent: dict[str, Any]) -> dict[str, Any]:
    return state.info | {"update": state.info["update"] | {"cells": state.cells_version, "recent": recent}}


def _write_all(state: CorridorState, settings: Settings) -> None:
    history = load_days(replace(state, loaded={}), empty_grid(state))
    events, cells = CumulativeEvents.of(state).listed()
    grid = history.grid
    fit = history.fit
    # Yesterday stays among the recent days, since the Clearinghouse's file will replace its live readings.
    first = f"{max(grid.days[-1] - DAY, grid.first_day):%Y-%m-%d}"
    sums = _sums(state, history.from_day(pd.Timestamp(first)), cells, settings)
    recent = {"from": first, "to": None, "older": _older_digest(state, first), "sums": sums}
    totals = describe_data(grid, list(fit.expected), len(cells), settings)
    totals["delay"] = _delay(state, history, cells, settings)
    run = Run(grid, fit.expected, fit.probability, events, cells, state.table("faults"), _info(state, recent) | totals)
    write_run(state.run_folder, run)


def _write_changes(state: CorridorState, written: dict[str, Any], settings: Settings) -> None:
    """Write the tables that changed, and the recent days if they were revised or the feed has new lines."""
    folder = state.run_folder
    has = written["update"]
    wanted = state.info["update"]
    with together():
        if any(has["tables"][name] != wanted["tables"][name] for name in ("events", "cells")):
            write_events(folder, *CumulativeEvents.of(state).listed())
        if has["tables"]["faults"] != wanted["tables"]["faults"]:
            write_faults(folder, state.table("faults"))
        info = written | _info(state, has["recent"])
        if (has["cells"], has["sequence"]) != (state.cells_version, wanted["sequence"]):
            info = _write_recent(state, info, settings)
        write_json(folder / "run.json", info)


def _write_recent(state: CorridorState, info: dict[str, Any], settings: Settings) -> dict[str, Any]:
    """Write the recent days' cells. Return `info` with its totals and holidays brought up to date."""
    recent = info["update"]["recent"]
    data = info["data"]
    days = load_days(state, empty_grid(state, pd.Timestamp(recent["from"])))
    grid = days.grid
    _, cells = CumulativeEvents.of(state).listed()
    write_cells(state.run_folder / RECENT_CELLS, grid, days.fit.expected, days.fit.probability)

    sums = _sums(state, days, cells, settings)
    added = {name: value - recent["sums"][name] for name, value in sums.items()}
    data = data | {"days_observed": data["days_observed"] + added["days_observed"]}
    if len(later := grid.days[grid.days > (recent["to"] or data["to"])]):
        data["holidays"] = [*data["holidays"], *later.date[holidays_among(later, settings.data.holidays)]]
    if delay := info["delay"]:
        delay = delay_entry({name: delay[name] + added[name] for name in DELAY_PARTS}, settings.events)
    recent = recent | {"to": f"{grid.days[-1]:%Y-%m-%d}", "sums": sums}
    return info | _info(state, recent) | {"data": data, "delay": delay}


def _sums(state: CorridorState, days: ScoredDays, cells: pd.DataFrame, settings: Settings) -> dict[str, float]:
    """Return these days' part of the totals in run.json that add up over days."""
    delay = _delay(state, days, cells, settings)
    return {"days_observed": count_days_observed(days.grid)} | {name: delay.get(name, 0) for name in DELAY_PARTS}


def _delay(state: CorridorState, days: ScoredDays, cells: pd.DataFrame, settings: Settings) -> dict[str, float]:
    """Split these days' delay as `detect` does."""
    road = stored_diagram(days.grid, days.fit.expected, days.fit.probability, state.table("faults"))
    cells = stored_cells(road, cells[cells["timestamp"] >= days.grid.first_day], settings.events.bridge_mi)
    return split_delay(road, cells, settings.events)
