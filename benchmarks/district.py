"""The cost of a 5-minute `update`, as a whole process: 40 corridors against one, and a year's history against 8 weeks.

The corridors are different weeks of one simulated road, timed in a weekday's evening peak. The sites take turns, so
each ratio is of runs made side by side. The two histories then get a planted queue, and are timed from its start until
it has ended. The fits are cut short, which does not change the cost of a step.
"""

import os
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import with_byte_code
from sbrtf_cli.simulate.scenario import simulate_grid
from sbrtf_cli.tensors.grid import COLUMNS, Grid
from sbrtf_cli.update import update

STATIONS, CORRIDORS, SEED = 25, 40, 11
YEAR_DAYS, MONTHS_DAYS, DISTRICT_DAYS = 364, 56, 21
TODAY = YEAR_DAYS + 2
TIMED_STEPS = range(204, 212)  # from 17:00
QUEUE_STEPS, QUEUE_STATIONS = range(212, 215), ["0-10", "0-11", "0-12"]
CLEARING_STEPS = range(215, 218)
SETTINGS = (
    "[sbrtf]\nburn_in = 10\nsamples = 10\n[update]\nsettle_s = 0\nstore = 'store'\ninbox = 'inbox'\nout = 'live'\n"
)


def rows(grid: Grid, corridor: int, first: int, after: int) -> pd.DataFrame:
    """Return a corridor's readings between two interval numbers. Each corridor runs a week behind the one before."""
    shift = corridor * 7 * grid.shape[2]
    source = slice(first - shift, after - shift)
    values = {COLUMNS[name]: cells.reshape(STATIONS, -1)[:, source].T.ravel() for name, cells in grid.values.items()}
    names = [f"{corridor}-{station}" for station in range(STATIONS)]
    stations = pd.Categorical.from_codes(np.tile(np.arange(STATIONS), after - first), names)
    table = pd.DataFrame({"timestamp": grid.times[first:after].repeat(STATIONS), "station": stations, **values})
    return table.dropna(subset="flow")


def establish(site: Path, grid: Grid, corridors: int, days: int) -> None:
    """Make a site that has been updated to the first timed step."""
    shutil.rmtree(site, ignore_errors=True)
    (site / "inbox").mkdir(parents=True)
    (site / "update.toml").write_text(SETTINGS)
    places = [
        (f"{corridor}-{station}", f"SR{corridor + 1}", "N", mile, "increasing")
        for corridor in range(corridors)
        for station, mile in enumerate(grid.along_mi)
    ]
    columns = ["station", "freeway", "direction", "position_mi", "travel"]
    pd.DataFrame(places, columns=columns).to_csv(site / "inbox" / "stations.csv", index=False)
    span = (TODAY - days) * grid.shape[2], TODAY * grid.shape[2] + TIMED_STEPS[0]
    for corridor in range(corridors):
        rows(grid, corridor, *span).to_parquet(site / "inbox" / f"history-{corridor}.parquet", index=False)
    update(config=site / "update.toml")


def step_seconds(site: Path, grid: Grid, corridors: int, step: int) -> tuple[float, float]:
    """Deliver one interval, and return the wall and CPU seconds of the command."""
    at = TODAY * grid.shape[2] + step
    table = pd.concat(rows(grid, corridor, at, at + 1) for corridor in range(corridors))
    if step in QUEUE_STEPS:
        table.loc[table["station"].isin(QUEUE_STATIONS), ["flow", "speed_mph", "occupancy"]] *= np.float32(
            [0.5, 0.2, 2.5]
        )
    table.to_csv(site / "inbox" / f"step-{step}.csv", index=False)
    environment = with_byte_code(os.environ)
    command = [sys.executable, "-m", "sbrtf_cli", "update", "--quiet", "--config", str(site / "update.toml")]
    began, cpu = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, env=environment, check=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - cpu


def measure(scratch: Path) -> Iterator[dict]:
    grid, _ = simulate_grid(stations=STATIONS, weeks=TODAY // 7 + 1, seed=SEED)
    sizes = {
        "one": (1, DISTRICT_DAYS),
        "district": (CORRIDORS, DISTRICT_DAYS),
        "months": (1, MONTHS_DAYS),
        "year": (1, YEAR_DAYS),
    }
    for name, size in sizes.items():
        if not (scratch / "district" / name / "done").exists():
            establish(scratch / "district" / name, grid, *size)
            (scratch / "district" / name / "done").touch()
        shutil.rmtree(scratch / "timed" / name, ignore_errors=True)
        shutil.copytree(scratch / "district" / name, scratch / "timed" / name)
    steps = [
        {name: step_seconds(scratch / "timed" / name, grid, size[0], step) for name, size in sizes.items()}
        for step in TIMED_STEPS
    ]
    with_queue = [
        {name: step_seconds(scratch / "timed" / name, grid, 1, step) for name in ("months", "year")}
        for step in (*QUEUE_STEPS, *CLEARING_STEPS)
    ]
    for place, clock in enumerate(("wall", "CPU")):
        median = {name: statistics.median(step[name][place] for step in steps[1:]) for name in sizes}
        for name, label, reference in (
            ("district", f"{CORRIDORS} corridors of {STATIONS} stations against one", "one"),
            ("year", "a year's history against 8 weeks'", "months"),
        ):
            yield {
                "name": f"5-minute update, {label}, {clock}",
                "value": median[name],
                "unit": "s",
                "reference": median[reference],
            }
        slowest = {name: max(step[name][place] for step in with_queue) for name in ("months", "year")}
        yield {
            "name": f"slowest update during a queue, a year's history against 8 weeks', {clock}",
            "value": slowest["year"],
            "unit": "s",
            "reference": slowest["months"],
        }
