"""Describing each queue: where, when, how long, how bad."""

import numpy as np
import pandas as pd

from sbrtf_cli.events.delay import cell_delay, stretch_mi
from sbrtf_cli.events.fronts import RARE
from sbrtf_cli.events.habit import QUEUED
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.scene import Scene

SEVERITIES = ("minor", "moderate", "major", "severe")
_SEVERITY_VEH_H = (10, 100, 1000)
_SEVERITY_MILE_HOURS = (0.25, 2.5, 25)  # stands in for delay where flow or speed is absent
_HEAD_WINDOW_MIN = 15


def measure_cells(scene: Scene, cells: pd.DataFrame, options: EventOptions) -> pd.DataFrame:
    """Add each linked cell's readings, the road that it stands for, and its delay."""
    where = station, time = cells["station"].to_numpy(), cells["time"].to_numpy()
    unknown = np.full(len(cells), np.nan)
    expected = scene.expected["speed"][where] if "speed" in scene.expected else unknown
    miles = stretch_mi(scene, station, time, options.bridge_mi)
    return cells.assign(
        slowdown=scene.slowdown[where],
        probability=scene.probability[where],
        speed=scene.observed["speed"][where] if "speed" in scene.observed else unknown,
        expected_speed=expected,
        miles=miles,
        delay=cell_delay(scene.grid, station, time, expected) * miles,
    )


def describe(scene: Scene, cells: pd.DataFrame) -> pd.DataFrame:
    """One row for each queue, indexed by it. `first`, `last`, `head` and `tail` are indices into the grid."""
    grid, by_queue = scene.grid, cells.groupby("queue")
    queues = by_queue.agg(
        first=("time", "min"),
        last=("time", "max"),
        tail=("station", "min"),
        front=("station", "max"),
        cells=("time", "size"),
        peak_slowdown=("slowdown", "max"),
        probability=("probability", "max"),
        miles=("miles", "sum"),
    )
    worst = (
        cells.sort_values(["speed", "slowdown"], ascending=[True, False]).groupby("queue").head(1).set_index("queue")
    )
    head = _heads(cells, grid.interval_min)
    standing = cells[(cells["station"] <= cells["queue"].map(head)) | (cells["slowdown"] >= QUEUED)]
    ends = standing.groupby(["queue", "time"])["station"].agg(["min", "max"])
    along, half = grid.along_mi, grid.length_mi / 2
    reach = pd.Series((along + half)[ends["max"]] - (along - half)[ends["min"]], ends.index)
    delay = by_queue["delay"].sum(min_count=1)
    level = np.where(
        delay.isna(),
        np.searchsorted(_SEVERITY_MILE_HOURS, queues["miles"] * grid.interval_min / 60, "right"),
        np.searchsorted(_SEVERITY_VEH_H, delay, "right"),
    )
    return queues.assign(
        head=head,
        duration_min=(queues["last"] - queues["first"] + 1) * grid.interval_min,
        max_queue_mi=reach.groupby("queue").max(),
        min_speed_mph=worst["speed"],
        expected_speed_mph=worst["expected_speed"],
        delay_veh_h=delay,
        severity=np.array(SEVERITIES)[level],
    )


def _heads(cells: pd.DataFrame, interval_min: int) -> pd.Series:
    """Where each queue first stood, since a released platoon can later slow stations past the cause.

    A rare front settles it: beyond one, a slow station is rush hour's queue draining.
    """
    early = cells[(cells["time"] - cells.groupby("queue")["time"].transform("min")) * interval_min <= _HEAD_WINDOW_MIN]
    early = early[early["slowdown"] >= early.groupby("queue")["slowdown"].transform("max") / 2]
    rare = early["novelty"] >= RARE
    return early[rare | ~rare.groupby(early["queue"]).transform("any")].groupby("queue")["station"].max()


def event_tables(scene: Scene, queues: pd.DataFrame, cells: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The published event and cell tables, the surest event first."""
    grid = scene.grid
    queues = queues.sort_values(["score", "first", "head"], ascending=[False, True, True])
    ids, postmiles = grid.stations["station"].to_numpy(str), grid.stations["postmile"].to_numpy(float)
    start = pd.Series(grid.times[queues["first"]], queues.index)
    head_station = pd.Series(ids[queues["head"]], queues.index, str)
    name = f"{grid.corridor}-" + start.dt.strftime("%Y%m%d-%H%M").astype(str) + "-" + head_station
    rounded = {
        "max_queue_mi": 2,
        "min_speed_mph": 1,
        "expected_speed_mph": 1,
        "delay_veh_h": 1,
        "probability": 3,
        "score": 4,
    }
    figures = queues[list(rounded)].astype(float).round(rounded)
    events = pd.DataFrame(
        {
            "event_id": name,
            "corridor": grid.corridor,
            "start": start,
            "end": start + pd.to_timedelta(queues["duration_min"], unit="min"),
            "duration_min": queues["duration_min"],
            "head_postmile": postmiles[queues["head"]],
            "tail_postmile": postmiles[queues["tail"]],
            "head_station": head_station,
            **figures[["max_queue_mi", "min_speed_mph", "expected_speed_mph", "delay_veh_h"]],
            **queues[["severity", "kind"]].astype(str),
            **figures[["probability", "score"]],
        }
    )
    event_cells = pd.DataFrame(
        {
            "event_id": name.loc[cells["queue"]].array,
            "station": pd.array(ids[cells["station"]], "str"),
            "timestamp": grid.times[cells["time"]],
        }
    )
    return events.reset_index(drop=True), event_cells.sort_values(["event_id", "timestamp"], ignore_index=True)
