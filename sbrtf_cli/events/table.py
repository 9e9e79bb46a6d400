"""Build the output tables of events and of their cells."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from sbrtf_cli.events.timespace import TimeSpace
from sbrtf_cli.tensors.grid import Grid

SEVERITIES = ("minor", "moderate", "major", "severe")
_SEVERITY_VEH_H = (10, 100, 1000)
_SEVERITY_MILE_HOURS = (0.25, 2.5, 25)  # used instead of delay where flow or speed is absent


def event_ids(grid: Grid, queues: pd.DataFrame) -> pd.Series:
    """Name each queue by its corridor, start and head. Of two that share these, the second gets a number."""
    starts = grid.times[queues["first"]].strftime("%Y%m%d-%H%M")
    heads = grid.stations["station"].to_numpy(str)[queues["head"]]
    names = [f"{grid.corridor}-{start}-{head}" for start, head in zip(starts, heads, strict=True)]
    seen: Counter[str] = Counter()
    for place, name in enumerate(names):
        seen[name] += 1
        names[place] = name if seen[name] == 1 else f"{name}-{seen[name]}"
    return pd.Series(names, queues.index, str)


def event_tables(
    road: TimeSpace, queues: pd.DataFrame, cells: pd.DataFrame, flags: Sequence[str] = ()
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the table of events, the highest score first, and that of their cells. Events keep the queues' `flags`."""
    grid = road.grid
    queues = queues.sort_values(["score", "first", "head"], ascending=[False, True, True])
    ids = grid.stations["station"].to_numpy(str)
    postmiles = grid.stations["postmile"].to_numpy(float)
    start = pd.Series(grid.times[queues["first"]], queues.index)
    head_station = pd.Series(ids[queues["head"]], queues.index, str)
    name = event_ids(grid, queues)
    rounded = {
        "max_queue_mi": 2,
        "queued_mi": 2,
        "min_speed_mph": 1,
        "expected_speed_mph": 1,
        "delay_veh_h": 1,
        "probability": 3,
        "score": 4,
        "incident_probability": 3,
    }
    figures = queues[list(rounded)].astype(float).round(rounded)
    level = np.where(
        queues["delay_veh_h"].isna(),
        np.searchsorted(_SEVERITY_MILE_HOURS, queues["mile_hours"], "right"),
        np.searchsorted(_SEVERITY_VEH_H, queues["delay_veh_h"], "right"),
    )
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
            "severity": pd.Series(np.array(SEVERITIES)[level], queues.index, str),
            "kind": queues["kind"].astype(str),
            **figures[["probability", "score", "incident_probability"]],
            "within": name.reindex(queues["within"]).set_axis(queues.index),
            "at_edge": queues["at_edge"],
            "evidence": queues["evidence"].astype(str),
            "queued_mi": figures[["queued_mi", "max_queue_mi"]].min(axis=1),
            "cut_off": (queues["start_unseen"] | queues["end_unseen"]).astype(bool),
            **queues[list(flags)].astype(bool),
        }
    )
    event_cells = pd.DataFrame(
        {
            "event_id": name.loc[cells["queue"]].array,
            "station": pd.array(ids[cells["station"]], "str"),
            "timestamp": grid.times[cells["time"]],
            "delay_veh_h": cells["delay"].to_numpy(np.float32),
            "baseline_mph": cells["baseline_mph"].to_numpy(np.float32),
        }
    )
    return events.reset_index(drop=True), event_cells.sort_values(["event_id", "timestamp"], ignore_index=True)
