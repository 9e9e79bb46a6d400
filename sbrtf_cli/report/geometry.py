"""Where a run's stations, weeks and events lie on a time-space plot."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.period import Period
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid

_LEAST_SPACING_MI = 0.05  # stations that share a postmile each keep a visible band
_BLANK_MI = 1  # a longer stretch that no station stands for is drawn as missing


def bands(grid: Grid) -> tuple[list[float], list[int]]:
    """Return the postmiles that bound each band of road, upstream first, and each band's station: −1 for none."""
    nudge = np.arange(grid.shape[0]) * _LEAST_SPACING_MI
    along = np.maximum.accumulate(grid.along_mi - nudge) + nudge
    half = np.fmax(grid.length_mi, _LEAST_SPACING_MI) / 2
    edges = [along[0] - half[0]]
    stations = [0]
    for behind, apart in enumerate(np.diff(along)):
        ahead = behind + 1
        if apart - half[behind] - half[ahead] > _BLANK_MI:
            edges += [along[behind] + half[behind], along[ahead] - half[ahead]]
            stations.append(-1)
        else:
            edges.append(along[behind] + apart * half[behind] / (half[behind] + half[ahead]))
        stations.append(ahead)
    edges.append(along[-1] + half[-1])
    return [round(float(grid.travel * edge), 3) for edge in edges], stations


def mondays(grid: Grid) -> pd.DatetimeIndex:
    """Return the first day of every calendar week that the grid touches."""
    return pd.date_range(grid.first_day - pd.Timedelta(days=grid.first_day.day_of_week), grid.days[-1], freq="7D")


def week_of(grid: Grid, cells: NDArray, week: int) -> NDArray[np.float32]:
    """Return one calendar week of `cells` as (station, time), NaN outside the grid."""
    days = np.arange(7) + 7 * week - grid.first_day.day_of_week
    inside = (days >= 0) & (days < grid.shape[1])
    return np.where(inside[:, None], cells[:, days * inside], np.float32("nan")).reshape(grid.shape[0], -1)


def within_grid(run: Run) -> Run:
    """Drop the events and cells that `update` keeps from before the grid's first day."""
    cells = run.cells[np.minimum(*run.grid.locate(run.cells)) >= 0]
    return replace(run, cells=cells, events=run.events[run.events["event_id"].isin(cells["event_id"])])


def within_period(run: Run, period: Period) -> Run:
    """Keep the events that start in the period, and its days, with any later ones into which those events last.

    If the run has none of those days, it gets one day with no readings.
    """
    grid = run.grid
    events = run.events[period.holds(run.events["start"])]
    cells = run.cells[run.cells["event_id"].isin(events["event_id"])]
    first, last = period.within(grid.first_day, grid.days[-1])
    absent = first > last
    if absent:
        cells = cells[:0]
    last = max([last, *cells["timestamp"].nlargest(1)])
    days = slice((first - grid.first_day).days, (last - grid.first_day).days + 1)

    def cut(values: NDArray) -> NDArray:
        return np.full_like(values[:, :1], np.nan) if absent else values[:, days]

    first_day = last if absent and last < grid.first_day else first
    grid = replace(grid, first_day=first_day, values={name: cut(each) for name, each in grid.values.items()})
    expected = {name: cut(each) for name, each in run.expected.items()}
    faults = run.faults[period.holds(run.faults["start"])]
    return within_grid(Run(grid, expected, cut(run.probability), events, cells, faults, run.info))


def spans(run: Run) -> dict[str, list[list[int]]]:
    """Return each event's cells as [station, first, stop], in intervals from the first Monday."""
    station, time = run.grid.locate(run.cells)
    time = time + run.grid.first_day.day_of_week * run.grid.shape[2]
    cells = pd.DataFrame({"event": run.cells["event_id"].to_numpy(), "station": station, "time": time})
    cells = cells.sort_values(["event", "station", "time"])
    unbroken = cells["time"] - np.arange(len(cells))
    ends = cells.groupby(["event", "station", unbroken.rename("span")])["time"].agg(["min", "max"])
    found: dict[str, list[list[int]]] = {}
    for (event, at, _), first, last in ends.itertuples():
        found.setdefault(event, []).append([int(at), first, last + 1])
    return found


def station_labels(grid: Grid) -> list[str]:
    names = grid.stations.reindex(columns=["name"])["name"].astype("string").fillna("")
    return [f"{name} ({id})" if name else id for id, name in zip(grid.stations["station"], names, strict=True)]
