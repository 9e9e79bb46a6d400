"""Detection on one corridor."""

import time
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbrtf_cli import __version__
from sbrtf_cli.events.find import find_events
from sbrtf_cli.model.fitting import count_days_observed, fit_in_sections
from sbrtf_cli.model.methods import Fit
from sbrtf_cli.progress import Progress, no_progress
from sbrtf_cli.runs import Run, write_run
from sbrtf_cli.settings import Settings
from sbrtf_cli.sharing.machine import release_freed_memory
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import Day, read_grid, weekdays_only
from sbrtf_cli.tensors.calendar import holidays_among
from sbrtf_cli.tensors.grid import Grid
from sbrtf_cli.tensors.plausibility import warn_of_implausible
from sbrtf_cli.tensors.screening import screen


@dataclass(frozen=True)
class Selection:
    corridor: str
    first_day: Day = None
    last_day: Day = None
    stations: Sequence[str] | None = None


def prepare(store: Store, selection: Selection, settings: Settings, *, warn: bool = False) -> tuple[Grid, pd.DataFrame]:
    """Read and screen a corridor. Return its grid and the faults taken out; `warn` checks that it is plausible."""
    grid = read_grid(
        store,
        selection.corridor,
        first_day=selection.first_day,
        last_day=selection.last_day,
        stations=selection.stations,
        variables=settings.data.variables,
        min_observed_pct=settings.data.min_observed_pct,
    )
    grid = weekdays_only(grid) if settings.data.days == "weekdays" else grid
    screened, faults = screen(grid)
    if warn:
        warn_of_implausible(grid, screened, faults)
    return screened, faults


def make_run(grid: Grid, faults: pd.DataFrame, fit: Fit, settings: Settings) -> Run:
    """Find a fit's events. The caller adds the store's path and the timings to `info`."""
    found = find_events(grid, fit.expected, fit.probability, settings.events, settings.weights)
    faults = pd.concat([faults, found.faults]).sort_values(["start", "station"], ignore_index=True)
    info: dict[str, Any] = {
        **describe_run(uuid.uuid4().hex, settings),
        **describe_data(grid, list(fit.expected), len(found.cells), settings),
        "events": len(found.events),
        "faults": len(faults),
        "delay": found.delay,
    }
    return Run(grid, fit.expected, fit.probability, found.events, found.cells, faults, info | fit.details)


def describe_run(run_id: str, settings: Settings) -> dict[str, Any]:
    """Return the entries of run.json that say what made the run."""
    return {
        "version": __version__,
        "run_id": run_id,
        "method": settings.method,
        "seed": settings.seed,
        "settings": settings.as_tables(),
        "weights": settings.weights.digest,
    }


def describe_data(grid: Grid, variables: list[str], event_cells: int, settings: Settings) -> dict[str, Any]:
    """Return the entries of run.json that say how much was observed, and what share of it lies in events."""
    observed = grid.observed
    count = int(np.count_nonzero(observed))
    chosen_days = int((~grid.weekend).sum()) if settings.data.days == "weekdays" else grid.shape[1]
    data = {
        "variables": variables,
        "days_observed": count_days_observed(grid),
        "observed_share": round(count / max(observed[:, 0].size * chosen_days, 1), 4),
        "stations_without_speed": count_without_speed(grid),
        "holidays": list(grid.days.date[holidays_among(grid.days, settings.data.holidays)]),
    }
    return {"data": data, "flagged_share": round(event_cells / max(count, 1), 5)}


def count_without_speed(grid: Grid) -> dict[str, int]:
    """Count the stations that lack the speed which others have: those with occupancy to stand in, and the rest."""
    has = {name: ~np.isnan(cells).all(axis=(1, 2)) for name, cells in grid.values.items()}
    lacking = np.logical_or.reduce(list(has.values())) & ~has.get("speed", np.True_)
    estimated = lacking & has.get("occupancy", np.False_)
    return {"estimated": int(estimated.sum()), "unused": int((lacking & ~estimated).sum())}


def detect_corridor(
    store: Store,
    selection: Selection,
    settings: Settings,
    *,
    threads: int = 1,
    progress: Progress = no_progress,
) -> Run:
    """Read, fit and find events."""
    began = time.perf_counter()
    grid, faults = prepare(store, selection, settings, warn=True)
    release_freed_memory()
    read = time.perf_counter()
    fit = fit_in_sections(grid, settings, threads=threads, progress=progress)
    release_freed_memory()
    fitted = time.perf_counter()
    run = make_run(grid, faults, fit, settings)
    return with_timings(run, read=read - began, fit=fitted - read, events=time.perf_counter() - fitted)


def with_timings(run: Run, **seconds: float) -> Run:
    return replace(run, info=run.info | {"timings_s": {stage: round(spent, 3) for stage, spent in seconds.items()}})


def detect_to_folder(
    selection: Selection, settings: Settings, folder: Path, store: Store, threads: int, progress: Progress
) -> None:
    """Detect a corridor's events, and write its run."""
    run = detect_corridor(store, selection, settings, threads=threads, progress=progress)
    run.info["store"] = str(store.path.resolve())
    write_run(folder, run)
