"""`update` on simulated data in 5-minute steps: how soon a queue is reported, how often falsely, and at what cost.

The cost is that of the real command. Weeks of such steps would take an hour, so the reports come from the same
stages (screen, filter, link, name) run in memory, with nothing from after each step. The settings are the defaults,
except that the model is refitted weekly. Steps at which no new event can appear are passed over.
"""

import gzip
import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from sbrtf_cli.detect.corridor import make_run
from sbrtf_cli.detect.job import usable_cores
from sbrtf_cli.detect.methods import Fit
from sbrtf_cli.detect.settings import Settings, load_settings
from sbrtf_cli.simulate import simulate
from sbrtf_cli.simulate.scoring import MIN_DELAY_VEH_H
from sbrtf_cli.simulate.truth import Truth, read_truth
from sbrtf_cli.store import Store, ingest
from sbrtf_cli.tensors.assemble import read_grid
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.screening import screen
from sbrtf_cli.tensors.slowdown import slowdown
from sbrtf_cli.update import update
from sbrtf_cli.update.ledger import Ledger, revise
from sbrtf_cli.update.scoring import fit_model, score

STATIONS, SEED = 25, 11
WINDOW_DAYS, REPLAYED_DAYS, REFIT_DAYS = 56, 56, 7
TIMED_STEPS = range(204, 212)  # from 17:00
STEP = pd.Timedelta(minutes=5)
RECENT_STEPS = 3


def days_of(grid: Grid, first: int, after: int) -> Grid:
    values = {name: cells[:, first:after].copy() for name, cells in grid.values.items()}
    return replace(grid, first_day=grid.days[first], values=values)


def judge(grid: Grid, model: dict, settings: Settings) -> Fit:
    fit = Fit({name: np.full(grid.shape, np.nan, np.float32) for name in grid.values}, np.zeros(grid.shape, np.float32))
    score(grid, fit, model, np.ones(grid.shape[1:], bool), settings)
    return fit


def steps_to_take(day: Grid, model: dict, settings: Settings) -> np.ndarray:
    """Those within 15 minutes of a flagged cell, from the first cell of that spell that is slow enough for an event.

    Screening may later blank a reading that it passes at first, so the raw readings count too.
    """
    slowest, limits = np.zeros(day.shape[2]), settings.events
    for grid in (day, screen(day)[0]):
        fit = judge(grid, model, settings)
        flagged = np.where(fit.probability > limits.min_probability, slowdown(grid.values, fit.expected), 0)
        slowest = np.maximum(slowest, np.nan_to_num(flagged).max(axis=(0, 1)))
    recent = np.convolve(slowest >= limits.min_slowdown, np.ones(RECENT_STEPS))[: len(slowest)] > 0
    peak_so_far = pd.Series(slowest).groupby(np.cumsum(~recent)).cummax()
    return np.flatnonzero(recent & (peak_so_far >= limits.min_peak_slowdown))


def replay_day(history: Grid, day: Grid, model: dict, settings: Settings) -> Iterator[pd.DataFrame]:
    """At each step, the cells of the day's events as they then stand, with the time of the report."""

    def joined(earlier: dict[str, Cells], today: dict[str, Cells]) -> dict[str, Cells]:
        return {name: np.hstack([cells, today[name]]) for name, cells in earlier.items()}

    fit = judge(history, model, settings)
    ledger, is_today = None, np.arange(history.shape[1] + 1) == history.shape[1]
    for step in steps_to_take(day, model, settings):
        known = days_of(day, 0, 1)
        for cells in known.values.values():
            cells[..., step + 1 :] = np.nan
        known, faults = screen(known)
        live = judge(known, model, settings)
        both = Fit(joined(fit.expected, live.expected), np.hstack([0 * fit.probability, live.probability]))
        run = make_run(replace(history, values=joined(history.values, known.values)), faults, both, settings)
        if len(run.events) or ledger:
            ledger = revise(ledger or Ledger.empty(run), run, is_today)
            yield ledger.standing()[1].assign(reported=day.first_day + (step + 1) * STEP)


def replay(grid: Grid) -> pd.DataFrame:
    settings, model, reports = load_settings(), {}, []
    for today in range(WINDOW_DAYS, WINDOW_DAYS + REPLAYED_DAYS):
        history = screen(days_of(grid, today - WINDOW_DAYS, today))[0]
        if (today - WINDOW_DAYS) % REFIT_DAYS == 0:
            model = fit_model(history, settings, usable_cores(), warm=model).model
        reports += replay_day(history, days_of(grid, today, today + 1), model, settings)
    return pd.concat(reports).astype({"station": str, "timestamp": "datetime64[ms]"})


def figures(reports: pd.DataFrame, truth: Truth, first_day: pd.Timestamp) -> list[dict]:
    """An incident that is never reported counts as infinitely late. An event is false if it never shares a cell."""
    incidents = truth.incidents.set_index("incident_id")
    replayed = incidents["start"].between(first_day, first_day + pd.Timedelta(days=REPLAYED_DAYS))
    due = incidents[replayed & (incidents["delay_veh_h"] >= MIN_DELAY_VEH_H) & (incidents["observed_cells"] > 0)]
    hits = reports.merge(truth.cells, on=["station", "timestamp"])
    first = hits.groupby("incident_id")["reported"].min().reindex(due.index)
    minutes = ((first - due["reaches_detector"]) / pd.Timedelta(minutes=1)).fillna(np.inf)
    false = set(reports["event_id"]) - set(hits["event_id"])
    return [
        {
            "name": f"median time from a queue's reaching a detector to its report, {len(due)} simulated incidents",
            "value": float(minutes.median()),
            "unit": "min",
            "target": "at most 10",
        },
        {"name": "those incidents reported live", "value": 100 * float(first.notna().mean()), "unit": "%"},
        {
            "name": f"live false alarms, withdrawn ones included, {STATIONS} stations over {REPLAYED_DAYS} days",
            "value": len(false) / REPLAYED_DAYS,
            "unit": "per corridor-day",
        },
    ]


def process_seconds(folder: Path, days: list[Path]) -> float:
    """The median of whole `sbrtf update` processes, each given one new Clearinghouse file, after a full window."""
    inbox = folder / "inbox"
    shutil.copytree(folder / "simulated", inbox, ignore=shutil.ignore_patterns("truth", "station_5min"))
    for day in days[:-1]:
        shutil.copy2(day, inbox)
    lines = gzip.decompress(days[-1].read_bytes()).splitlines(keepends=True)
    (inbox / "so_far.txt").write_bytes(b"".join(lines[: STATIONS * TIMED_STEPS[0]]))
    update(folder / "store", inbox, folder / "live")
    command = [sys.executable, "-m", "sbrtf_cli", "update", "--quiet", "--store=store", "--inbox=inbox", "--out=live"]
    # An installed package has its byte code; the first, untimed run writes it here.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    seconds = []
    for step in TIMED_STEPS:
        (inbox / f"step_{step}.txt").write_bytes(b"".join(lines[STATIONS * step : STATIONS * (step + 1)]))
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, env=environment, check=True)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:])


def measure(scratch: Path) -> list[dict]:
    folder = scratch / "replay"
    shutil.rmtree(folder, ignore_errors=True)
    corridor = simulate(
        folder / "simulated", stations=STATIONS, weeks=-(-(WINDOW_DAYS + REPLAYED_DAYS) // 7), seed=SEED
    )
    seconds = process_seconds(folder, sorted((folder / "simulated" / "station_5min").iterdir())[: WINDOW_DAYS + 1])
    ingest(folder / "simulated" / "station_5min", folder / "store")
    with Store.open(folder / "store") as store:
        grid = read_grid(store, corridor["corridor"])
    timing = {"name": f"one 5-minute update of {STATIONS} stations, whole process", "value": seconds, "unit": "s"}
    found = figures(replay(grid), read_truth(folder / "simulated" / "truth"), grid.days[WINDOW_DAYS])
    return [*found, timing | {"target": "at most 3"}]
