"""The simulated roads' speeds beside real congested roads', as shares of slow cells and as time-space plots.

Both pictures are written to the scratch folder.
"""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.corridors import HELD_OUT_SEEDS, PAPER_STATIONS
from benchmarks.real_roads import Road
from sbrtf_cli.simulate.scenario import simulate_grid
from sbrtf_cli.store import Store
from sbrtf_cli.tensors.assemble import read_grid
from sbrtf_cli.tensors.grid import Grid

WEEKS = 8
PEAK_HOURS = (7, 8, 16, 17, 18)
SLOW_MPH, VERY_SLOW_MPH = 45, 25


def simulated_road(congestion: str, seed: int) -> tuple[str, Grid]:
    grid, _ = simulate_grid(stations=PAPER_STATIONS, weeks=WEEKS, seed=seed, congestion=congestion)
    return f"simulated {congestion}, seed {seed}", grid


def describe_speeds(grid: Grid) -> str:
    """Give the shares of slow cells, overall and in weekday peaks, and the median speed in and out of queues."""
    speed = grid.values["speed"].reshape(grid.shape[0], -1)
    peak = speed[:, (grid.times.day_of_week < 5) & grid.times.hour.isin(PEAK_HOURS)]
    speed, peak = speed[speed > 0], peak[peak > 0]
    slow = speed < SLOW_MPH
    return (
        f"under {SLOW_MPH} and {VERY_SLOW_MPH} mph {slow.mean():.1%} and {np.mean(speed < VERY_SLOW_MPH):.1%}, "
        f"in weekday peaks {np.mean(peak < SLOW_MPH):.1%} and {np.mean(peak < VERY_SLOW_MPH):.1%}; "
        f"median {np.median(speed[slow]):.0f} mph when slow, {np.median(speed[~slow]):.0f} otherwise"
    )


def plot_week(roads: dict[str, Grid], path: Path) -> Path:
    """Draw each road's speeds in the first week that starts on a Monday after its first day."""
    figure = Figure(figsize=(13, 0.4 + 1.9 * len(roads)), layout="constrained")
    panels = figure.subplots(len(roads), sharex=True)
    for panel, (name, grid) in zip(panels, roads.items(), strict=True):
        monday = 7 - grid.days[0].day_of_week
        speed = grid.values["speed"][:, monday : monday + 7].reshape(grid.shape[0], -1)
        days = (np.arange(speed.shape[1]) + 0.5) / grid.shape[2]
        mesh = panel.pcolormesh(days, grid.along_mi - grid.along_mi[0], speed, cmap="magma", vmin=0, vmax=75)
        panel.set_title(name, loc="left", fontsize=10)
        panel.set(ylabel="miles downstream", facecolor="lightgrey", xlim=(0, 7))
        panel.set_xticks(range(7), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], ha="left")
    figure.colorbar(mesh, ax=panels, label="mph (grey: no reading)", aspect=40, pad=0.01)
    figure.savefig(path, dpi=90)
    return path


def _described(grids: dict[str, Grid], picture: Path) -> Iterator[dict]:
    for name, grid in grids.items():
        yield {"name": name, "value": describe_speeds(grid)}
    yield {"name": "a week of each", "value": plot_week(grids, picture)}


def measure(scratch: Path) -> Iterator[dict]:
    grids = dict(
        [simulated_road("light", HELD_OUT_SEEDS[0]), *(simulated_road("heavy", seed) for seed in HELD_OUT_SEEDS)]
    )
    yield from _described(grids, scratch / "heavy-road.png")


def measure_real(roads: Sequence[Road]) -> Iterator[dict]:
    grids = {}
    for road in roads:
        with Store.open(road.store) as store:
            grids |= {f"{road.name} {corridor}": read_grid(store, corridor) for corridor in store.corridors()}
    grids |= [simulated_road("heavy", HELD_OUT_SEEDS[0])]
    yield from _described(grids, roads[0].folder.with_name("heavy-road-and-real.png"))
