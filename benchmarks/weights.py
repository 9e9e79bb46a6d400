"""Train the event stage's weights on the real roads and the simulator. `make weights` replaces the shipped file."""

import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import simulated_store
from benchmarks.real_roads import CITY, ORANGE, RURAL, real_store
from sbrtf_cli.calibrate.examples import LoggedCorridor
from sbrtf_cli.calibrate.training import calibrated, train
from sbrtf_cli.detect.job import detect
from sbrtf_cli.evaluate import read_log
from sbrtf_cli.events.weights import SHIPPED, Weights
from sbrtf_cli.output import write_text
from sbrtf_cli.runs import Run, find_runs, read_run
from sbrtf_cli.settings import load_settings
from sbrtf_cli.simulate.scoring import MIN_DELAY_VEH_H
from sbrtf_cli.simulate.truth import read_truth
from sbrtf_cli.store import Store

SOURCES = {
    CITY: "Freeway 1 through Taipei and Kaohsiung, January and February 2024: Taiwan's Freeway Bureau",
    RURAL: "Freeway 1 between those cities, January and February 2024: Taiwan's Freeway Bureau",
    ORANGE: "SR57-S, SR55-N and I5-N, January 2022: Caltrans PeMS and the California Highway Patrol",
}
TRAINING_SEEDS, _WEEKS = (1, 2, 3), 16
_SMOOTHING, _MILDER, _FREE_MPH = 0.55, 0.7, 68
_SIMULATED_WEIGHT = 0.15  # simulated queues are cleaner than real ones
_LOG_LAG = pd.Timedelta(minutes=3)


def _runs(folder: Path) -> list[Run]:
    """Only expected traffic is used, which no weight affects. So earlier runs serve again."""
    if not (folder / "training").exists():
        detect(folder / "store", folder / "training")
    return [read_run(run) for run in find_runs(folder / "training")]


@cache
def _real(scratch: Path, data: str) -> list[LoggedCorridor]:
    folder = real_store(scratch, data)
    with Store.open(folder / "store") as store:
        log = read_log(store)
    records = log.records
    if "queue_km" in records:
        records = records.assign(queued=records["queue_km"].astype(float).fillna(0) > 0)
    days = log.days
    assert days is not None
    return [
        LoggedCorridor.of(run, load_settings().events, records[records["corridor"] == run.grid.corridor], days)
        for run in _runs(folder)
    ]


@cache
def _simulated(scratch: Path, congestion: str, seed: int) -> list[LoggedCorridor]:
    """Labelled by the truth, since the simulated log leaves incidents out."""
    folder = simulated_store(scratch, weeks=_WEEKS, seed=seed, congestion=congestion)
    (run,), true = _runs(folder), read_truth(folder / "files" / "truth").incidents.query("capacity_lost > 0")
    records = true[["postmile"]].assign(
        start=true["reaches_detector"].fillna(true["start"]) + _LOG_LAG,
        duration_min=(true["end"] - true["start"]) / pd.Timedelta(minutes=1),
        planned=False,
        queued=(true["delay_veh_h"] >= MIN_DELAY_VEH_H) & (true["observed_cells"] > 0),
    )
    options = load_settings().events
    return [
        LoggedCorridor.of(each, options, records, run.grid.days, _SIMULATED_WEIGHT) for each in (run, _blurred(run))
    ]


def _blurred(run: Run) -> Run:
    """The run with speeds as PeMS's single loops give them: smoothed over time, and less slow in a queue."""
    speed = run.grid.values["speed"]
    smooth = pd.DataFrame(speed.reshape(len(speed), -1).T).ewm(alpha=_SMOOTHING, ignore_na=True).mean()
    speed = np.where(np.isnan(speed), np.nan, smooth.to_numpy(np.float32).T.reshape(speed.shape))
    observed, expected = (_FREE_MPH * (part / _FREE_MPH) ** _MILDER for part in (speed, run.expected["speed"]))
    grid = replace(run.grid, values=run.grid.values | {"speed": observed})
    return replace(run, grid=grid, expected=run.expected | {"speed": expected})


def train_on(scratch: Path, roads: Sequence[str]) -> Weights:
    """The probabilities are calibrated on the real roads alone."""
    real = [corridor for data in roads for corridor in _real(scratch, data)]
    simulated = [each for road in product(("light", "heavy"), TRAINING_SEEDS) for each in _simulated(scratch, *road)]
    weights, queues = train(real + simulated)
    sources = [*(SOURCES[data] for data in roads), f"The simulator's light and heavy roads, seeds {TRAINING_SEEDS}"]
    return replace(calibrated(weights, pd.concat(queues[: len(real)])), about={"trained_on": sources})


@cache
def without(scratch: Path, data: str) -> Path:
    """A file of weights that never saw this road."""
    path = scratch / f"weights-without-{data}.json"
    if not path.exists():
        write_text(path, train_on(scratch, [other for other in SOURCES if other != data]).to_text())
    return path


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        write_text(SHIPPED, train_on(Path(sys.argv[1] if sys.argv[1:] else temporary), list(SOURCES)).to_text())
    print(f"Wrote {SHIPPED}")
