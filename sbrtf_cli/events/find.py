"""The whole stage: link, measure, weed, rank."""

from dataclasses import dataclass

import pandas as pd
from numpy.typing import NDArray

from sbrtf_cli.events.delay import split_delay
from sbrtf_cli.events.linking import link
from sbrtf_cli.events.options import EventOptions
from sbrtf_cli.events.ranking import score
from sbrtf_cli.events.scene import Scene
from sbrtf_cli.events.table import describe, event_tables, measure_cells
from sbrtf_cli.tensors.grid import Cells, Grid
from sbrtf_cli.tensors.screening import fault_table


@dataclass(frozen=True)
class Findings:
    events: pd.DataFrame
    cells: pd.DataFrame
    faults: pd.DataFrame
    delay: dict[str, float]


def find_events(
    grid: Grid, expected: dict[str, Cells], probability: Cells, holidays: NDArray, options: EventOptions
) -> Findings:
    """`holidays` says for each of the grid's days whether it is one."""
    scene = Scene.of(grid, expected, probability)
    flagged = (scene.probability > options.min_probability) & (scene.slowdown >= options.min_slowdown)
    cells = measure_cells(scene, link(grid, flagged, scene.seen, options), options)
    queues = describe(scene, cells)
    queues = queues[
        (queues["peak_slowdown"] >= options.min_peak_slowdown)
        & (queues["duration_min"] >= options.min_duration_min)
        & ~(queues["delay_veh_h"] < options.min_delay_veh_h)
    ]
    cells = cells[cells["queue"].isin(queues.index)]
    queues = queues.assign(score=score(scene, cells, queues, options), kind="blockage")
    where = cells["station"].to_numpy(), cells["time"].to_numpy(), cells["expected_speed"].to_numpy()
    delay = split_delay(grid, scene.seen, where, options.reference_mph, options.bridge_mi)
    return Findings(*event_tables(scene, queues, cells), fault_table(grid, flagged & False, "lone jump"), delay)
