"""Small runs and logs built by hand. The first day is a Monday, and stations stand at postmiles 10, 11, 12, ..."""

import numpy as np
import pandas as pd

from sbrtf_cli.evaluate import Log
from sbrtf_cli.runs import Run
from sbrtf_cli.tensors.grid import Grid

MONDAY = pd.Timestamp("2024-01-01")


def at(day, clock):
    return MONDAY + pd.Timedelta(days=day) + pd.Timedelta(f"{clock}:00")


def road(stations=8, days=21, spacing=1.0, length=0.2, travel=1, interval=5, corridor="I5-N"):
    postmiles = (10 + spacing * np.arange(stations))[::travel]
    table = pd.DataFrame({"station": [f"s{mile:g}" for mile in postmiles], "postmile": postmiles, "length_mi": length})
    speed = np.full((stations, days, 1440 // interval), 65, np.float32)
    return Grid(corridor, table, travel, MONDAY, interval, {"speed": speed})


def run_of(grid, *queues, store=None):
    """Each queue is (postmiles, start, minutes, score)."""
    events, cells = [], []
    for number, (postmiles, start, minutes, score) in enumerate(queues, 1):
        events.append((f"e{number}", grid.corridor, start, start + pd.Timedelta(minutes=minutes), score))
        times = pd.date_range(start, periods=minutes // grid.interval_min, freq=f"{grid.interval_min}min")
        cells += [(f"e{number}", f"s{mile:g}", time) for mile in postmiles for time in times]
    events = pd.DataFrame(events, columns=["event_id", "corridor", "start", "end", "score"])
    events = events.astype({"start": "M8[ms]", "end": "M8[ms]", "score": float})
    cells = pd.DataFrame(cells, columns=["event_id", "station", "timestamp"]).astype({"timestamp": "M8[ms]"})
    info = {"run_id": f"run-{grid.corridor}", "store": str(store)}
    return Run(grid, grid.values, np.zeros(grid.shape, np.float32), events, cells, pd.DataFrame({"station": []}), info)


def record(start, postmile, **others):
    usual = {"duration_min": 20.0, "corridor": "I5-N", "end_postmile": np.nan, "category": "collision"}
    usual |= {"source": "CHP", "description": "", "planned": False}
    return {"start": start, "postmile": postmile} | usual | others


def log_of(*records, days=None):
    """Records are named i1, i2, ... `days` are day numbers."""
    table = pd.DataFrame(records or [record(MONDAY, 0.0)])[: len(records)]
    table.insert(0, "incident", [f"i{number + 1}" for number in range(len(table))])
    return Log(table, None if days is None else MONDAY + pd.to_timedelta(list(days), "D"))
