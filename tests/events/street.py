"""A made-up corridor whose normal traffic is known, to plant queues and faults on."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.find import find_events
from sbrtf_cli.events.weights import Weights
from sbrtf_cli.settings import load_settings
from sbrtf_cli.tensors.grid import Grid

MONDAY = pd.Timestamp("2023-04-03")
NORMAL = {"flow": 400.0, "speed": 65.0, "occupancy": 0.08}
NOON = 144
BLOCKED = {"speed": 20, "flow": 200, "occupancy": 0.3}
GONE = dict.fromkeys(BLOCKED, np.nan)

# Weights that can be read at a glance, so that a rule's test does not hang on what was learned: a fall of 30% is a
# likely onset, and likelier still if the road ahead is faster.
_FALL = ["fall_now", 0.3, "low", -6.0, ["front_now", 0.05, "high", 0.5, 2.0]]
PLAIN = Weights([_FALL], [_FALL, -1.0], [])
NO_INCIDENTS = Weights([-9.0], [-9.0], [])


def street(stations=12, days=14, travel=1, spacing=0.5, noise=0.0):
    """Station 0 is upstream. Every cell reads NORMAL, give or take the share `noise`."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"station": [f"s{n}" for n in range(stations)], "length_mi": spacing, "lanes": 4.0})
    table["postmile"] = 50 + travel * spacing * np.arange(stations)
    shape = stations, days, 288
    values = {name: rng.normal(level, noise * level, shape).astype(np.float32) for name, level in NORMAL.items()}
    return Grid("SR1-N", table, travel, MONDAY, 5, values)


def plant(grid, stations, day, first, after, **readings):
    for name, value in readings.items():
        grid.values[name][stations, day, first:after] = value
    return grid


def crash(grid, stations=slice(4, 8), day=2, first=NOON, after=NOON + 6, **changes):
    return plant(grid, stations, day, first, after, **BLOCKED | changes)


def rush_hours(grid, stations=slice(6, 9), first=200, after=230):
    return plant(grid, stations, np.flatnonzero(~grid.weekend), first, after, speed=35)


def found(grid, variables=tuple(NORMAL), weights=PLAIN, normal=None, probability=1.0, **options):
    """The events of a detector that expects the grid `normal`, or NORMAL, and gives every cell one probability."""
    expected = {name: np.full(grid.shape, NORMAL[name], np.float32) for name in variables}
    expected = {name: normal.values[name] for name in variables} if normal else expected
    settings = load_settings(overrides={"events": options})
    cells = np.full(grid.shape, probability, np.float32)
    return find_events(grid, expected, cells, settings.events, weights or settings.weights)


def listed(grid, *columns, **options):
    """These columns of the events, in order of their start, with times as HH:MM."""
    events = found(grid, **options).events.sort_values(["start", "head_station"])
    events = events.assign(start=events["start"].dt.strftime("%H:%M"), end=events["end"].dt.strftime("%H:%M"))
    return events[list(columns)].to_numpy().tolist() if len(columns) > 1 else events[columns[0]].tolist()
