"""Running one variant on one corridor, and keeping its events so that it never runs twice."""

import hashlib
import json
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli import __version__
from sbrtf_cli.detect.corridor import make_run
from sbrtf_cli.model.fitting import fit_in_sections
from sbrtf_cli.output import read_parquet, to_json, write_json, write_parquet
from sbrtf_cli.progress import Progress
from sbrtf_cli.settings import Settings
from sbrtf_cli.tensors.grid import COLUMNS, Grid

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Trial:
    """The events of one variant on one corridor. `reused` is true if they were read from an earlier comparison."""

    events: pd.DataFrame
    cells: pd.DataFrame
    seconds: float
    converged: bool
    reused: bool


def with_noise(grid: Grid, share: float, seed: int) -> Grid:
    """Add Gaussian noise with `share` of each variable's variance. A variable's noise does not depend on the others."""
    if not share:
        return grid
    values = {}
    for name, cells in grid.values.items():
        noise = np.random.default_rng([seed, list(COLUMNS).index(name)]).standard_normal(cells.shape, np.float32)
        values[name] = (cells + float(share * np.nanvar(cells, dtype=np.float64)) ** 0.5 * noise).clip(0)
    return replace(grid, values=values)


def run_trial(
    runs: Path, grid: Grid, faults: pd.DataFrame, settings: Settings, threads: int, progress: Progress
) -> Trial:
    """Run one variant on a grid, or read its saved result.

    Its folder under `runs` is named after everything that decides the events, so a stale one is never reused.
    """
    folder = runs / f"{grid.corridor}-{settings.method}-{_fingerprint(grid, settings)}"
    if kept := _read(folder):
        return kept
    began = time.perf_counter()
    run = make_run(grid, faults, fit_in_sections(grid, settings, threads=threads, progress=progress), settings)
    seconds = round(time.perf_counter() - began, 3)
    write_parquet(folder / "events.parquet", run.events)
    write_parquet(folder / "event_cells.parquet", run.cells)
    header = {"format_version": FORMAT_VERSION, "corridor": grid.corridor, "stations": grid.stations["station"]}
    write_json(folder / "trial.json", header | {"seconds": seconds} | run.info)
    return Trial(run.events, run.cells, seconds, _converged(run.info), reused=False)


def _fingerprint(grid: Grid, settings: Settings) -> str:
    geometry = grid.first_day, grid.shape, grid.travel, list(grid.values), grid.stations.to_dict("list")
    digest = hashlib.sha256(
        to_json([FORMAT_VERSION, __version__, settings.as_tables(), settings.weights.digest, geometry]).encode()
    )
    for cells in grid.values.values():
        digest.update(np.ascontiguousarray(cells).data)
    return digest.hexdigest()[:16]


def _read(folder: Path) -> Trial | None:
    """Read a saved trial. Returns None if it is unfinished or damaged; trial.json is written last."""
    try:
        info = json.loads((folder / "trial.json").read_text(encoding="utf-8"))
        events, cells = (read_parquet(folder / f"{name}.parquet") for name in ("events", "event_cells"))
        return Trial(events, cells, info["seconds"], _converged(info), reused=True)
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _converged(info: dict[str, Any]) -> bool:
    return info.get("convergence", {}).get("converged", True)
