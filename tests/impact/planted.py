"""Runs built by hand: 60 mph and 100 vehicles an interval, with queues at 20 mph.

Stations stand a mile apart from postmile 10, so a queued cell holds 100 × (1/20 − 1/60) = 3⅓ vehicle-hours of delay
and costs a driver 2 minutes. The first day is Monday 1 January 2024.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from evaluate.scenes import MONDAY, at, log_of, road
from events.street import PLAIN
from sbrtf_cli.impact.corridor import assess
from sbrtf_cli.impact.scope import Scope
from sbrtf_cli.matching.run_logs import CorridorLog
from sbrtf_cli.runs import Run

CELL_VEH_H = 10 / 3
SETTINGS = {"events": {"bridge_mi": 2, "reference_mph": 60}, "data": {"days": "all", "holidays": "US"}}


def queue(head, start, minutes, stations=1, step_min=0, **columns):
    """A queue that takes in one more station upstream every `step_min`, and clears everywhere at once."""
    return head, start, minutes, stations, step_min, columns


def planted(*queues, days=7, flow=True, holidays=(), travel=1, stations=8):
    """Events are named e1, e2, ... A later queue takes its cells from an earlier one."""
    grid = road(stations, days, length=1.0, travel=travel)
    expected = {"speed": np.full(grid.shape, 60, np.float32)}
    expected |= {"flow": np.full(grid.shape, 100, np.float32)} if flow else {}
    grid = replace(grid, values={name: cells.copy() for name, cells in expected.items()})
    events, owners = [], {}
    for number, (head, start, minutes, length, step_min, columns) in enumerate(queues, 1):
        end = start + pd.Timedelta(minutes=minutes)
        row = {"event_id": f"e{number}", "start": start, "end": end, "duration_min": minutes, "head_postmile": head}
        events.append(row | {"head_station": f"s{head:g}", "max_queue_mi": length} | columns)
        for back in range(length):
            for time in pd.date_range(start + pd.Timedelta(minutes=back * step_min), end, freq="5min")[:-1]:
                owners[f"s{head - travel * back:g}", time] = row["event_id"]
    cells = pd.DataFrame(
        [(event, *cell) for cell, event in owners.items()], columns=["event_id", "station", "timestamp"]
    )
    cells = cells.astype({"timestamp": "M8[ms]"})
    station, time = (
        pd.Index(grid.stations["station"]).get_indexer(cells["station"]),
        grid.times.get_indexer(cells["timestamp"]),
    )
    speeds(grid)[station[time >= 0], time[time >= 0]] = 20
    events = pd.DataFrame(events) if events else planted(queue(10, MONDAY, 5)).events[:0]
    delay = events["event_id"].map(cells["event_id"].value_counts()).astype(float) * (CELL_VEH_H if flow else np.nan)
    events = events.assign(delay_veh_h=events.get("delay_veh_h", delay).fillna(delay).astype(float))
    if any("delay_veh_h" in each[-1] for each in queues):  # otherwise as 38d49c6 wrote them, with no delay of their own
        by_event = cells.groupby("event_id")["event_id"]
        cells["delay_veh_h"] = cells["event_id"].map(events.set_index("event_id")["delay_veh_h"]) / by_event.transform(
            "size"
        )
    faults = pd.DataFrame({"station": [], "start": grid.times[:0], "end": grid.times[:0]})
    info = {"settings": SETTINGS, "data": {"holidays": list(holidays)}}
    return Run(grid, expected, np.zeros(grid.shape, np.float32), events, cells, faults, info)


def flows(grid):
    """A view of the flows as (station, time), to write to."""
    return grid.values["flow"].reshape(grid.shape[0], -1)


def during(day, clock, minutes):
    """The time indices of so many minutes from then."""
    first = (at(day, clock) - MONDAY) // pd.Timedelta(minutes=5)
    return slice(first, first + minutes // 5)


def speeds(grid):
    """A view of the speeds as (station, time), to write to."""
    return grid.values["speed"].reshape(grid.shape[0], -1)


def blank(run, where):
    for cells in run.grid.values.values():
        cells[where] = np.nan
    return run


def assessed(run, *records, days=None, conditions=None, **scope):
    """Records are named i1, i2, ... The log covers the given day numbers, or else the whole run."""
    log = log_of(*records, days=days)
    log = CorridorLog.of(log.records, run.grid.days if days is None else log.days, conditions=conditions)
    return assess(run, log, 30, PLAIN, Scope(**scope))


def columns(table, *names):
    """Rows as lists, to two decimals, with None for what is empty."""
    rows = table[list(names)].astype(object).where(table[list(names)].notna(), None).to_numpy()
    return [[round(value, 2) if isinstance(value, float) else value for value in row] for row in rows]
