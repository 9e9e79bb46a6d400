"""Train the event stage's weights on the real roads and the simulator. `make weights` replaces the shipped file."""

import argparse
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import simulated_store
from benchmarks.real_roads import Road, read_roads
from sbrtf_cli.calibrate.examples import LoggedCorridor
from sbrtf_cli.calibrate.training import calibrated, train
from sbrtf_cli.events.weights import SHIPPED, Weights, shipped_weights
from sbrtf_cli.output import write_text
from sbrtf_cli.runs import Run, find_runs, read_run
from sbrtf_cli.settings import load_settings
from sbrtf_cli.simulate.scoring import MIN_DELAY_VEH_H
from sbrtf_cli.simulate.truth import read_truth

TRAINING_SEEDS, _WEEKS = (1, 2, 3), 16
_SMOOTHING, _MILDER, _FREE_MPH = 0.55, 0.7, 68
_SIMULATED_WEIGHT = 0.15  # simulated queues are cleaner than real ones
_LOG_LAG = pd.Timedelta(minutes=3)


def _runs(road: Road) -> list[Run]:
    """Only expected traffic is used, which no weight affects. So earlier runs serve again."""
    if not (road.folder / "training").exists():
        road.detect("training")
    return [read_run(run) for run in find_runs(road.folder / "training")]


@cache
def _real(road: Road) -> list[LoggedCorridor]:
    log = road.log
    assert log is not None
    records = log.records
    if "queue_km" in records:
        records = records.assign(queued=records["queue_km"].astype(float).fillna(0) > 0)
    days = log.days
    assert days is not None
    return [
        LoggedCorridor.of(run, load_settings().events, records[records["corridor"] == run.grid.corridor], days)
        for run in _runs(road)
    ]


@cache
def _simulated(scratch: Path, congestion: str, seed: int) -> list[LoggedCorridor]:
    """Labelled by the truth, since the simulated log leaves incidents out."""
    folder = simulated_store(scratch, weeks=_WEEKS, seed=seed, congestion=congestion)
    (run,) = _runs(Road(folder))
    true = read_truth(folder / "files" / "truth").incidents.query("capacity_lost > 0")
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


def train_on(scratch: Path, roads: Sequence[Road]) -> Weights:
    """Train on those of the roads that have a log, and on the simulator. Calibrate on the real ones, if any."""
    logged = [road for road in roads if road.log]
    real = [corridor for road in logged for corridor in _real(road)]
    simulated = [each for road in product(("light", "heavy"), TRAINING_SEEDS) for each in _simulated(scratch, *road)]
    # Simulated queues show at once, and would make the alarm later on real roads.
    weights, queues = train(real + simulated, for_alarm=len(real))
    sources = [*(road.source for road in logged), f"The simulator's light and heavy roads, seeds {TRAINING_SEEDS}"]
    return replace(calibrated(weights, pd.concat(queues[: len(real)] or queues)), about={"trained_on": sources})


def without(road: Road, roads: Sequence[Road]) -> Path:
    """Return a file of weights that never saw this road. No training uses a road without a log."""
    if not road.log:
        return SHIPPED
    scratch = road.folder.parent
    path = scratch / f"weights-without-{road.name}.json"
    if not path.exists():
        write_text(path, train_on(scratch, [other for other in roads if other != road]).to_text())
    return path


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.weights", description=__doc__)
    parser.add_argument("--roads", type=Path, required=True, help="a folder with a subfolder of files for each road")
    parser.add_argument("--scratch", type=Path, help="keep stores and fits here, and use them again")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = arguments.scratch or Path(temporary)
        roads = read_roads(arguments.roads, scratch)
        if not any(road.log for road in roads):
            parser.error(f"no road in {arguments.roads} has an incident log")
        weights = train_on(scratch, roads)
    if weights.digest == shipped_weights().digest:
        print(f"The trees are those of {SHIPPED}, which is left as it is")
    else:
        write_text(SHIPPED, weights.to_text())
        print(f"Wrote {SHIPPED}")


if __name__ == "__main__":
    main()
