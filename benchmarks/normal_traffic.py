"""How good expected traffic is: on hidden station-days against a median day, and on short records."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.corridors import HELD_OUT_SEEDS
from benchmarks.real_roads import Road
from sbrtf_cli.model.fitting import fit_in_sections
from sbrtf_cli.settings import load_settings
from sbrtf_cli.simulate.scenario import simulate_grid
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.screening import screen

HIDDEN_SHARE, VARIABLES = 0.1, ("speed", "flow")
RECORD_DAYS = (5, 7, 14, 28)


def hidden_errors(grid: Grid) -> np.ndarray:
    """Summed absolute errors on the hidden station-days: (variable, [the model, the median day])."""
    hidden = np.random.default_rng(0).random(grid.shape[:2]) < HIDDEN_SHARE
    shown = replace(
        grid, values={name: np.where(hidden[..., None], np.nan, cells) for name, cells in grid.values.items()}
    )
    fits = [
        fit_in_sections(shown, load_settings(overrides={"method": name}), threads=2) for name in ("sbrtf", "median")
    ]
    errors = np.array([[np.abs(fit.expected[name] - grid.values[name])[hidden] for fit in fits] for name in VARIABLES])
    return errors.sum(axis=(2, 3), where=~np.isnan(errors).any(axis=1, keepdims=True))


def incidents_learned(days: int) -> float:
    """The share of the cells that incidents halve in speed where expected speed has gone over halfway down too."""
    grid, truth = simulate_grid(stations=12, weeks=12, seed=HELD_OUT_SEEDS[0])
    grid, cells = screen(grid)[0], truth.cells.query("observed and true_mph < incident_free_mph / 2")
    station = pd.Index(grid.stations["station"]).get_indexer(cells["station"])
    expected = np.full(grid.shape, np.nan)
    for first in range(0, grid.shape[1] - days + 1, days):
        part = {name: values[:, first : first + days] for name, values in grid.values.items()}
        fit = fit_in_sections(replace(grid, first_day=grid.days[first], values=part), load_settings())
        expected[:, first : first + days] = fit.expected["speed"]
    found = expected.reshape(len(expected), -1)[station, grid.times.get_indexer(cells["timestamp"])]
    return float((found < (cells["true_mph"] + cells["incident_free_mph"]) / 2)[~np.isnan(found)].mean())


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    for road in roads:
        errors = sum(map(hidden_errors, road.grids()))
        for name, (model, median) in zip(VARIABLES, errors, strict=True):
            yield {"name": f"{road.name}, hidden {name}, error over the median day's", "value": float(model / median)}


def measure(scratch: Path) -> Iterator[dict]:
    for days in RECORD_DAYS:
        yield {
            "name": f"simulated, {days} days at a time, incident cells taken for normal",
            "value": incidents_learned(days),
        }
