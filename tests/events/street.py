"""A made-up corridor whose normal traffic is known, to plant queues and faults on."""

import numpy as np
import pandas as pd

from sbrtf_cli.detect.settings import load_settings
from sbrtf_cli.events.find import find_events
from sbrtf_cli.tensors.grid import Grid

MONDAY = pd.Timestamp("2023-04-03")
NORMAL = {"flow": 400.0, "speed": 65.0, "occupancy": 0.08}
NOON = 144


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


def found(grid, holidays=(), variables=tuple(NORMAL), **options):
    """The events of a detector that knows normal traffic and flags every slower cell."""
    expected = {name: np.full(grid.shape, NORMAL[name], np.float32) for name in variables}
    settings = load_settings(overrides={"events": options}).events
    is_holiday = np.isin(np.arange(grid.shape[1]), holidays)
    return find_events(grid, expected, np.ones(grid.shape, np.float32), is_holiday, settings)
