"""The event figures of docs/accuracy.md. Each real road is scored with weights that never saw it."""

import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from benchmarks.corridors import HELD_OUT_SEEDS, simulated_store
from benchmarks.queues import large_queues, rush_hour
from benchmarks.real_roads import Road
from benchmarks.skill import skill
from benchmarks.weights import without
from sbrtf_cli.calibrate.job import calibrate_from
from sbrtf_cli.detect.job import detect
from sbrtf_cli.errors import SbrtfError
from sbrtf_cli.evaluate import Log
from sbrtf_cli.events.weights import read_weights
from sbrtf_cli.runs import find_runs, read_run
from sbrtf_cli.simulate import score_against_truth

WEEKS = {"light": 48, "heavy": 16}


def skill_rows(name: str, scores: dict[str, dict[str, float]]) -> Iterator[dict]:
    return ({"name": f"{name}, {part}", "value": figures} for part, figures in scores.items())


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


def _calibrated_on_first_half(road: Road, log: Log, run: Path, weights: Path) -> Iterator[dict]:
    """Score the second half of the logged days, before and after calibrating on the first."""
    file = road.folder / "first-half.json"
    middle = log.days[len(log.days) // 2]
    try:
        fitted = calibrate_from(read_weights(weights), run, file, last_day=middle - pd.Timedelta(days=1))["fitted"]
    except SbrtfError as error:
        yield {"name": "  not calibrated", "value": error}
        return
    yield from skill_rows("  second half", skill(run, log, middle))
    again = road.detect("calibrated", calibration=file)
    yield from skill_rows(f"  with the first half's {fitted}", skill(again, log, middle))


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    for road in roads:
        weights = without(road, roads)
        run = road.detect("field", calibration=weights)
        yield {"name": f"{road.name}, daily queues", "value": rush_hour(run)}
        yield {"name": "  large queues", "value": large_queues(run)}
        if not road.log:
            continue
        yield from skill_rows("  field", skill(run, road.log))
        median = road.detect("median", {"method": "median"}, calibration=weights)
        yield from skill_rows("  median", skill(median, road.log))
        seeds = run, road.detect(settings={"seed": 1}, calibration=weights)
        for name, count in ("the top 50", 50), ("all events", sys.maxsize):
            shared = agreement(*(top_cells(each, count) for each in seeds))
            yield {"name": f"  two seeds agree on {name}", "value": shared}
        yield from _calibrated_on_first_half(road, road.log, run, weights)


def measure(scratch: Path) -> Iterator[dict]:
    for congestion, weeks in WEEKS.items():
        for seed in HELD_OUT_SEEDS:
            folder = simulated_store(scratch, weeks=weeks, seed=seed, congestion=congestion)
            yield {"name": f"simulated, {congestion}, seed {seed}", "value": against_truth(folder)}
