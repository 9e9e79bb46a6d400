"""The event figures of docs/accuracy.md. Each real road is scored with weights that never saw it."""

import sys
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from benchmarks.corridors import HELD_OUT_SEEDS, simulated_store
from benchmarks.real_roads import CITY, LOGGED, RURAL, UNLOGGED, large_queues, real_store, rush_hour, yardstick
from benchmarks.weights import without
from sbrtf_cli.calibrate.job import calibrate_from
from sbrtf_cli.detect.job import detect
from sbrtf_cli.events.weights import read_weights
from sbrtf_cli.runs import find_runs, read_run
from sbrtf_cli.simulate import score_against_truth

DETECTORS = {"field": {}, "median": {"settings": {"method": "median"}}}
WEEKS = {"light": 48, "heavy": 16}
FEBRUARY = "--from", "2024-02-01"


def detect_real(scratch: Path, data: str, name: str = "run", **options: object) -> Path:
    folder = real_store(scratch, data)
    detect(
        folder / "store", folder / name, **{"calibration": without(scratch, data) if data in LOGGED else None} | options
    )
    return folder / name


def in_words(score: dict) -> str:
    rates = "found {found}, chance {chance}, skill {skill} ± {error}"
    events = "{reported} events, calibration {calibration}".format(**score)
    return f"{rates.format(**score)}; pinned: {rates.format(**score['pinned'])}; {events}"


def against_truth(folder: Path, **options: object) -> str:
    found = detect(folder / "store", folder / "run", **options)
    cells = pd.read_parquet(find_runs(folder / "run")[0] / "event_cells.parquet")
    score = score_against_truth(folder / "files" / "truth", found.events, cells)
    return (
        "found {found} of {incidents} ({found_share:.3f}), {false_per_true:.2f} false per true, "
        "delay error {median_delay_error:.2f}".format(**score)
    )


def top_cells(out: Path, count: int) -> pd.DataFrame:
    runs = [read_run(folder) for folder in find_runs(out)]
    top = pd.concat(run.events for run in runs).nlargest(count, "score")
    return pd.concat(run.cells for run in runs).merge(top["event_id"])


def agreement(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """Return the share of one run's top events that share a cell with a top event of the other."""
    return one.merge(other[["station", "timestamp"]])["event_id"].nunique() / one["event_id"].nunique()


def _calibrated_on_january(scratch: Path, data: str, run: Path) -> Iterator[dict]:
    file = scratch / f"january-{data}.json"
    fitted = calibrate_from(read_weights(without(scratch, data)), run, file, last_day="2024-01-31")["fitted"]
    yield {"name": "  February", "value": in_words(yardstick(data, run, *FEBRUARY))}
    again = detect_real(scratch, data, "calibrated", calibration=file)
    yield {"name": f"  February, with January's {fitted}", "value": in_words(yardstick(data, again, *FEBRUARY))}


def measure(scratch: Path) -> Iterator[dict]:
    for data in LOGGED:
        runs = {name: detect_real(scratch, data, name, **options) for name, options in DETECTORS.items()}
        for name, run in runs.items():
            yield {"name": f"{data}, {name}", "value": in_words(yardstick(data, run))}
        yield {"name": "  rush hour", "value": rush_hour(runs["field"])}
        yield {"name": "  large queues", "value": large_queues(runs["field"])}
        seeds = runs["field"], detect_real(scratch, data, settings={"seed": 1})
        for name, count in ("the top 50", 50), ("all events", sys.maxsize):
            yield {
                "name": f"  two seeds agree on {name}",
                "value": agreement(*(top_cells(run, count) for run in seeds)),
            }
        if data in (CITY, RURAL):
            yield from _calibrated_on_january(scratch, data, runs["field"])
    for data in UNLOGGED:
        run = detect_real(scratch, data, "field")
        yield {"name": f"{data}, rush hour", "value": rush_hour(run)}
        yield {"name": "  large queues", "value": large_queues(run)}
    for congestion, weeks in WEEKS.items():
        for seed in HELD_OUT_SEEDS:
            folder = simulated_store(scratch, weeks=weeks, seed=seed, congestion=congestion)
            yield {"name": f"simulated, {congestion}, seed {seed}", "value": against_truth(folder)}
