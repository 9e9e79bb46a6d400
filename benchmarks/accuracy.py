"""The accuracy figures of docs/accuracy.md. The real data sets and their scorer are looked for in ../shared."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import HELD_OUT_SEEDS, simulated_store
from sbrtf_cli.detect.job import detect
from sbrtf_cli.runs import Run, find_runs, read_run
from sbrtf_cli.simulate import score_against_truth
from sbrtf_cli.store import ingest

SHARED = Path(__file__).resolve().parents[2] / "shared"
TAIWAN, ORANGE = "taiwan-2024", "orange-2022"
DETECTORS = {"field": {}, "median": {"settings": {"method": "median"}}, "paper": {"config": "paper"}}
MONTHS = {"January": ("--to", "2024-01-31"), "February": ("--from", "2024-02-01")}


def detect_real(scratch: Path, data: str, **options: object) -> Path:
    if not (SHARED / "data").is_dir():
        raise SystemExit("The real data sets are not in ../shared/data. They belong to others and are not distributed.")
    ingest([SHARED / "data" / data / "files"], scratch / data / "store")
    detect(scratch / data / "store", scratch / data / "run", **options)
    return scratch / data / "run"


def yardstick(data: str, run: Path, *dates: str) -> str:
    command = [sys.executable, SHARED / "yardstick.py", SHARED / "data" / data / "truth", run, *dates]
    score = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return "found {found}, chance {chance}, skill {skill} ± {error}, {reported} events".format(**score)


def against_truth(folder: Path, **options: object) -> str:
    found = detect(folder / "store", folder / "run", **options)
    cells = pd.read_parquet(find_runs(folder / "run")[0] / "event_cells.parquet")
    score = score_against_truth(folder / "files" / "truth", found.events, cells)
    return (
        "found {found} of {incidents} ({found_share:.3f}), {false_per_true:.2f} false per true, "
        "delay error {median_delay_error:.2f}".format(**score)
    )


def rush_hour_flagged(run: Run) -> tuple[float, float]:
    """Of the cells under 45 mph in slots that are so on most weekdays: the share flagged, and the share in events."""
    grid, weekdays = run.grid, run.grid.days.day_of_week < 5
    speed = grid.values["speed"][:, weekdays]
    usually_slow = (speed < 45).sum(axis=1) > (~np.isnan(speed)).sum(axis=1) / 2
    rush_hour = (speed < 45) & usually_slow[:, None]
    in_event = np.zeros((grid.shape[0], len(grid.times)), bool)
    in_event[
        pd.Index(grid.stations["station"]).get_indexer(run.cells["station"]),
        grid.times.get_indexer(run.cells["timestamp"]),
    ] = True
    flagged, listed = (
        mask[:, weekdays][rush_hour].mean() for mask in (run.probability > 0.5, in_event.reshape(grid.shape))
    )
    return float(flagged), float(listed)


def top_cells(out: Path, count: int = 50) -> pd.DataFrame:
    runs = [read_run(folder) for folder in find_runs(out)]
    top = pd.concat(run.events for run in runs).nlargest(count, "score")
    return pd.concat(run.cells for run in runs).merge(top["event_id"])


def agreement(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The share of one run's top events that share a cell with a top event of the other."""
    return one.merge(other[["station", "timestamp"]])["event_id"].nunique() / one["event_id"].nunique()


def measure(scratch: Path) -> Iterator[dict]:
    for data in (TAIWAN, ORANGE):
        for name, options in DETECTORS.items():
            run = detect_real(scratch, data, **options)
            yield {"name": f"{data}, {name}", "value": yardstick(data, run)}
            for month, dates in MONTHS.items() if data == TAIWAN else ():
                yield {"name": f"  {month}", "value": yardstick(data, run, *dates)}
            if data == ORANGE:
                shares = "{:.3f} flagged, {:.3f} in events".format(*rush_hour_flagged(read_run(run / "SR57-S")))
                yield {"name": "  SR57-S rush hour", "value": shares}
        seeds = [top_cells(detect_real(scratch, data, settings={"seed": seed})) for seed in (0, 1)]
        yield {"name": f"{data}, two seeds agree on the top 50", "value": agreement(*seeds), "target": "at least 0.9"}
    for seed in HELD_OUT_SEEDS:
        for name in ("field", "median"):
            score = against_truth(simulated_store(scratch, seed=seed), **DETECTORS[name])
            yield {"name": f"simulated, seed {seed}, {name}", "value": score}
